// Half of Schäfer and Turek's benchmark 2D-3, which cylinder.py mirrors. Regenerate with: gmsh -2 shedding.geo
DefineConstant[far = 0.15, wake = 0.05, inlet = 0.1, near = 0.0135, wall = 0.07];
Point(1) = {0, 0, 0, inlet}; Point(2) = {2.2, 0, 0, far}; Point(3) = {2.2, 0.2, 0, far}; Point(4) = {0.6, 0.2, 0, wake};
Point(5) = {0.25, 0.2, 0, near}; Point(6) = {0.2, 0.15, 0, near}; Point(7) = {0.15, 0.2, 0, near};
Point(8) = {0, 0.2, 0, inlet}; Point(9) = {0.2, 0.2, 0}; Point(10) = {0.3, 0, 0, wall};
Line(1) = {1, 10}; Line(2) = {10, 2}; Line(3) = {2, 3}; Line(4) = {3, 4}; Line(5) = {4, 5};
Circle(6) = {5, 9, 6}; Circle(7) = {6, 9, 7}; Line(8) = {7, 8}; Line(9) = {8, 1};
Curve Loop(1) = {1:9};
Plane Surface(1) = {1};

Physical Curve("inlet") = {9};
Physical Curve("outlet") = {3};
Physical Curve("walls") = {1, 2};
Physical Curve("cylinder") = {6, 7};
Physical Surface("fluid") = {1};
