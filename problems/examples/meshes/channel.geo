// A bent channel with three round obstacles. Regenerate with: gmsh -2 channel.geo
h = 0.34;
Point(1) = {0, -2, 0, h}; Point(2) = {1, -2, 0, h}; Point(3) = {1, 0, 0, h}; Point(4) = {0, 1, 0, h};
Point(5) = {-2, 1, 0, h}; Point(6) = {-2, 0, 0, h}; Point(7) = {0, 0, 0, h};
Line(1) = {1, 2}; Line(2) = {2, 3}; Circle(3) = {3, 7, 4}; Line(4) = {4, 5};
Line(5) = {5, 6}; Line(6) = {6, 7}; Line(7) = {7, 1};
Curve Loop(1) = {1:7};

// The same centres and radius stand in banach_oberbeck.py, which puts new vertices on the circles.
x[] = {0.4, 0.45, -0.9}; y[] = {-1.1, 0.25, 0.45}; r = 0.18;
For i In {0:2}
  c = 10 * (i + 1);
  Point(c) = {x[i], y[i], 0};
  For j In {1:4}
    Point(c + j) = {x[i] + r * Cos(j * Pi / 2), y[i] + r * Sin(j * Pi / 2), 0, r};
  EndFor
  For j In {1:4}
    Circle(c + j) = {c + j, c, c + j % 4 + 1};
  EndFor
  Curve Loop(i + 2) = {c + 1:c + 4};
EndFor
Plane Surface(1) = {1:4};

Physical Curve("inlet") = {1};
Physical Curve("outlet") = {5};
Physical Curve("walls") = {2, 4, 6, 7};
Physical Curve("bend") = {3};
Physical Curve("obstacles") = {11:14, 21:24, 31:34};
Physical Surface("fluid") = {1};
