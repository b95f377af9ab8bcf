// A settling tank: a cylinder over a cone, with the feed and the overflow in its lid.
// Regenerate with: gmsh -3 clarifier.geo
radius = 14.6; height = 7.6; cone = 4.6; ring = 3.6;

// Circles are regular polygons, so that refinement keeps the shape. Those of the underflow and the feed are drawn
// around their discs, of radii 0.5 and 1.5.
n = 16;
r[] = {0.5 / Cos(Pi / n), radius, radius, radius - ring, 1.5 / Cos(Pi / n)};
z[] = {0, cone, height, height, height};
For i In {0:4}
  c = 100 * (i + 1);
  For j In {0:n - 1}
    Point(c + j) = {r[i] * Cos(2 * Pi * j / n), r[i] * Sin(2 * Pi * j / n), z[i]};
  EndFor
  For j In {0:n - 1}
    Line(c + j) = {c + j, c + (j + 1) % n};
  EndFor
  Curve Loop(i + 1) = {c:c + n - 1};
EndFor
Plane Surface(1) = {1}; Plane Surface(2) = {3, 4}; Plane Surface(3) = {4, 5}; Plane Surface(4) = {5};

// The panels of the cone and of the cylinder.
For c In {100:200:100}
  For j In {0:n - 1}
    Line(1000 + c + j) = {c + j, c + 100 + j};
  EndFor
  For j In {0:n - 1}
    Curve Loop(c + j) = {c + j, 1000 + c + (j + 1) % n, -(c + 100 + j), -(1000 + c + j)};
    Plane Surface(c + j) = {c + j};
  EndFor
EndFor
Surface Loop(1) = {1:4, 100:100 + n - 1, 200:200 + n - 1};
Volume(1) = {1};

// Cells grow with the distance from the axis, and from the overflow.
Field[1] = MathEval;
Field[1].F = "Min(0.55 + 0.16 * Sqrt(x * x + y * y), 1.1 + 0.4 * Sqrt((Sqrt(x * x + y * y) - 12.5)^2 + (z - 7.6)^2))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Surface("underflow") = {1};
Physical Surface("overflow") = {2};
Physical Surface("feed") = {4};
Physical Surface("walls") = {3, 100:100 + n - 1, 200:200 + n - 1};
Physical Volume("tank") = {1};
