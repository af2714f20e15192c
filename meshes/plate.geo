// A flat plate of 0.5 m behind a mirror plane, under 0.2 m of air. Cells are thin at the plate.
//   gmsh -2 plate.geo

Point(1) = {-0.1, 0, 0};
Point(2) = {0, 0, 0};
Point(3) = {0.5, 0, 0};
Point(4) = {0.5, 0.2, 0};
Point(5) = {0, 0.2, 0};
Point(6) = {-0.1, 0.2, 0};

// Each line starts where its cells are smallest.
Line(1) = {2, 1};
Line(2) = {5, 6};
Line(3) = {2, 3};
Line(4) = {5, 4};
Line(5) = {1, 6};
Line(6) = {2, 5};
Line(7) = {3, 4};
Transfinite Curve{1, 2} = 19 Using Progression 1.22;
Transfinite Curve{3, 4} = 65 Using Progression 1.06;
Transfinite Curve{5, 6, 7} = 57 Using Progression 1.13;

Curve Loop(1) = {-1, 6, 2, -5};
Curve Loop(2) = {3, 7, -4, -6};
Plane Surface(1) = {1};
Plane Surface(2) = {2};
Transfinite Surface{1, 2};
Recombine Surface{1, 2};

Physical Curve("ahead") = {1};
Physical Curve("plate") = {3};
Physical Curve("inlet") = {5};
Physical Curve("outlet") = {7};
Physical Curve("top") = {2, 4};
Physical Surface("air") = {1, 2};
