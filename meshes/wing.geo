// Half a swept, tapered wing with NACA 0010 sections, in tetrahedra. The flow runs along x, the
// span along y, and lift along z. The root stands on the plane of symmetry y = 0.
//   gmsh -3 wing.geo

SetFactory("OpenCASCADE");
DefineConstant[size = 0.047];  // of the cells on the wing
span = 1.5;
sweep = 30 * Pi / 180;         // of the leading edge
chords[] = {1, 0.55};          // at the root and the tip
far = 8;

n = 24;  // points on each side of a section, closer together at its ends
For s In {0:1}
  p = 100 * (s + 1);
  For k In {0:2 * n - 1}
    u = (1 + Cos(Pi * k / n)) / 2;
    half = 0.5 * (0.2969 * Sqrt(u) - 0.126 * u - 0.3516 * u^2 + 0.2843 * u^3 - 0.1036 * u^4);
    Point(p + k) = {s * span * Tan(sweep) + chords[s] * u, s * span,
                    chords[s] * half * (k < n ? 1 : -1)};
  EndFor
  Spline(p) = {p:p + n};
  Spline(p + 1) = {p + n:p + 2 * n - 1, p};
  Wire(p) = {p, p + 1};
EndFor
Ruled ThruSections(1) = {100, 200};
Sphere(2) = {0.5, 0, 0, far, -Pi / 2, Pi / 2, Pi};
BooleanDifference(3) = {Volume{2}; Delete;}{Volume{1}; Delete;};

wing[] = Surface In BoundingBox{-1, -1, -1, 3, 3, 1};
root[] = Surface In BoundingBox{-2 * far, -0.1, -2 * far, 2 * far, 0.1, 2 * far};
outside[] = Abs(Boundary{Volume{3};});
outside[] -= {wing[], root[]};
Physical Surface("wing") = wing[];
Physical Surface("root") = root[];
Physical Surface("farfield") = outside[];
Physical Volume("air") = {3};

// Cells grow with the distance from the wing, and are smallest along its leading edge.
Field[1] = Distance;
Field[1].SurfacesList = {wing[]};
Field[1].NumPointsPerCurve = 100;
Field[2] = MathEval;
Field[2].F = Sprintf("%g * min(1 + 8 * F1, 0.3 + 8 * sqrt((x - %g * y)^2 + z^2 + max(y - %g, 0)^2))",
                     size, Tan(sweep), span);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
