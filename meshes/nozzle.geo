// A chamber, a throat and a bell, symmetric about y = 0.
//   gmsh -2 nozzle.geo

DefineConstant[ fine = 0.045, coarse = 0.12 ];

bell_x[] = {0, 0.5, 1, 1.5, 2, 3, 4, 5, 6, 7, 8, 9, 10, 10.86};
bell_y[] = {1, 1.193, 1.382, 1.572, 1.753, 2.070, 2.327, 2.531, 2.689, 2.810, 2.896, 2.954, 2.986, 2.995};

// Points and curves of the upper half are numbered from 100, of the lower half from 200.
For half In {1:2}
  side = 3 - 2 * half;
  n = 100 * half;
  Point(n) = {-3, 2 * side, 0};
  Point(n + 1) = {-1, 2 * side, 0};
  Point(n + 2) = {-1, side, 0};
  For k In {0:13}
    Point(n + 3 + k) = {bell_x[k], side * bell_y[k], 0};
  EndFor
  Line(n) = {n, n + 1};
  Line(n + 1) = {n + 1, n + 2};
  Line(n + 2) = {n + 2, n + 3};
  Spline(n + 3) = {n + 3 : n + 16};
EndFor
Line(1) = {100, 200};
Line(2) = {216, 116};
Curve Loop(1) = {1, 200:203, 2, -103:-100};
Plane Surface(1) = {1};

Physical Curve("walls") = {1, 100:103, 200:203};
Physical Curve("outlet") = {2};
Physical Surface("gas") = {1};

// Fine where the waves pass, from x = -1 to 6, and coarser towards both ends.
Field[1] = MathEval;
Field[1].F = Sprintf("%g + %g * Max(0, Max((0 - 1 - x) / 2, (x - 6) / 4.86))", fine, coarse - fine);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
