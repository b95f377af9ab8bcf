// A channel with a round post and, behind it, a filter. Mesh it with: gmsh -2 channel.geo -format msh41
size = 0.2;
Point(1) = {0, 0, 0, size}; Point(2) = {2.5, 0, 0, size}; Point(3) = {3, 0, 0, size}; Point(4) = {4, 0, 0, size};
Point(5) = {4, 1, 0, size}; Point(6) = {3, 1, 0, size}; Point(7) = {2.5, 1, 0, size}; Point(8) = {0, 1, 0, size};
For i In {1:8}
  Line(i) = {i, i % 8 + 1};
EndFor

// The filter fills the lower half of the channel between x = 2.5 and x = 3.
Point(9) = {2.5, 0.5, 0, size}; Point(10) = {3, 0.5, 0, size};
Line(9) = {2, 9}; Line(10) = {9, 10}; Line(11) = {10, 3};

// The post has its centre at (1, 0.5) and the radius 0.2.
Point(11) = {1, 0.5, 0}; Point(12) = {1.2, 0.5, 0, size / 2}; Point(13) = {1, 0.7, 0, size / 2};
Point(14) = {0.8, 0.5, 0, size / 2}; Point(15) = {1, 0.3, 0, size / 2};
Circle(12) = {12, 11, 13}; Circle(13) = {13, 11, 14}; Circle(14) = {14, 11, 15}; Circle(15) = {15, 11, 12};

Curve Loop(1) = {1, 9, 10, 11, 3:8}; Curve Loop(2) = {12:15}; Plane Surface(1) = {1, 2};
Curve Loop(3) = {2, -11, -10, -9}; Plane Surface(2) = {3};

// These names become the mesh's tags.
Physical Curve("inlet") = {8};
Physical Curve("outlet") = {4};
Physical Curve("wall") = {1:3, 5:7};
Physical Curve("post") = {12:15};
Physical Surface("open") = {1};
Physical Surface("filter") = {2};
