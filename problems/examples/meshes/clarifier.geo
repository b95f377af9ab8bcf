// Half a vertical section of a settling tank: a cylinder over a cone, with the feed and the overflow in its lid.
// Regenerate with: gmsh -2 clarifier.geo
radius = 14.6; height = 7.6; cone = 4.6; ring = 3.6;

Point(1) = {0, 0, 0}; Point(2) = {0.5, 0, 0}; Point(3) = {radius, cone, 0}; Point(4) = {radius, height, 0};
Point(5) = {radius - ring, height, 0}; Point(6) = {1.5, height, 0}; Point(7) = {0, height, 0};
For i In {1:7}
  Line(i) = {i, i % 7 + 1};
EndFor
Curve Loop(1) = {1:7};
Plane Surface(1) = {1};

// Cells grow with the distance from the axis, and from the edges of the overflow. The flow there is too slow for the
// estimator to notice that it is singular, but the balance of the fluid depends on it.
Field[1] = MathEval; Field[1].F = "0.4 + 0.25 * x";
Field[2] = Distance; Field[2].PointsList = {4, 5};
Field[3] = MathEval; Field[3].F = "0.02 + 0.5 * F2";
Field[4] = Min; Field[4].FieldsList = {1, 3};
Background Field = 4;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("underflow") = {1};
Physical Curve("overflow") = {4};
Physical Curve("feed") = {6};
Physical Curve("walls") = {2, 3, 5};
Physical Surface("tank") = {1};
