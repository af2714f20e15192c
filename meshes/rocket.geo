// Half a section through a round nozzle, in millimetres, in quads. The x axis is its axis.
// A 30 degree cone leads from the chamber to the throat at x = 0, and a 15 degree cone from there.
//   gmsh -2 rocket.geo

DefineConstant[across = 24];  // cells from the axis to the wall
throat = 20;                  // radii
chamber = 45;
exit = 40;
bend = 2 * throat;            // of the wall at the throat
entry = 30;                   // of the wall where the chamber ends
in = 30 * Pi / 180;
out = 15 * Pi / 180;

// The wall, from the inlet to the exit.
y[] = {chamber, chamber, chamber - entry * (1 - Cos(in)), throat + bend * (1 - Cos(in)),
       throat + bend * (1 - Cos(out)), exit};
x3 = -bend * Sin(in);
x2 = x3 - (y[2] - y[3]) / Tan(in);
x1 = x2 - entry * Sin(in);
x[] = {x1 - 30, x1, x2, x3, bend * Sin(out), bend * Sin(out) + (exit - y[4]) / Tan(out)};
For k In {0:5}
  Point(1 + k) = {x[k], y[k], 0};
  Point(11 + k) = {x[k], 0, 0};
  Line(21 + k) = {11 + k, 1 + k};
EndFor
Point(7) = {x1, chamber - entry, 0};
Point(8) = {0, throat + bend, 0};
Line(1) = {1, 2};
Circle(2) = {2, 7, 3};
Line(3) = {3, 4};
Circle(4) = {4, 8, 5};
Line(5) = {5, 6};

// One block under each piece of the wall, with cells about 1.3 times as long as they are high.
Transfinite Curve{21:26} = across + 1;
For k In {0:4}
  Line(11 + k) = {11 + k, 12 + k};
  Curve Loop(1 + k) = {11 + k, 22 + k, -(1 + k), -(21 + k)};
  Plane Surface(1 + k) = {1 + k};
  Transfinite Curve{1 + k, 11 + k} = 1 + Ceil(1.5 * across * (x[k + 1] - x[k]) / (y[k] + y[k + 1]));
EndFor
Transfinite Surface{1:5};
Recombine Surface{1:5};

Physical Curve("inlet") = {21};
Physical Curve("wall") = {1:5};
Physical Curve("exit") = {26};
Physical Curve("axis") = {11:15};
Physical Surface("gas") = {1:5};
