// A channel whose floor turns up by 10 degrees at x = 0.5, in quads.
//   gmsh -2 wedge.geo

Point(1) = {0, 0, 0};
Point(2) = {0.5, 0, 0};
Point(3) = {1.5, Tan(10 * Pi / 180), 0};
Point(4) = {1.5, 1, 0};
Point(5) = {0, 1, 0};
For k In {1:5}
  Line(k) = {k, k % 5 + 1};
EndFor
Curve Loop(1) = {1:5};
Plane Surface(1) = {1};

Transfinite Curve{1} = 26;
Transfinite Curve{2, 3, 5} = 51;
Transfinite Curve{4} = 76;
Transfinite Surface{1} = {1, 3, 4, 5};
Recombine Surface{1};

Physical Curve("floor") = {1};
Physical Curve("ramp") = {2};
Physical Curve("outlet") = {3};
Physical Curve("top") = {4};
Physical Curve("inlet") = {5};
Physical Surface("gas") = {1};
