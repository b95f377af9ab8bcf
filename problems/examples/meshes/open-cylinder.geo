// A cylinder of unit diameter in the domain of Sipp and Lebedev (2007). Regenerate with: gmsh -2 open-cylinder.geo
SetFactory("OpenCASCADE");
Rectangle(1) = {-60, -30, 0, 260, 60};
Disk(2) = {0, 0, 0, 0.5};
BooleanDifference(3) = {Surface{1}; Delete;}{Surface{2}; Delete;};
Physical Curve("cylinder") = Curve In BoundingBox{-1, -1, -1, 1, 1, 1};
Physical Curve("inlet") = Curve In BoundingBox{-61, -31, -1, -59, 31, 1};
Physical Curve("outlet") = Curve In BoundingBox{199, -31, -1, 201, 31, 1};
Physical Curve("sides") = {Curve In BoundingBox{-61, 29, -1, 201, 31, 1}, Curve In BoundingBox{-61, -31, -1, 201, -29, 1}};
Physical Surface("fluid") = {3};

// The cells grow with the distance from the cylinder, and more slowly along its wake.
Field[1] = MathEval;
Field[1].F = "0.08 + 0.42 * Sqrt(y^2 + (0.65 * x - 0.35 * Abs(x))^2)";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeMax = 25;
