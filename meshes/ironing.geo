// Shallow ironing: a slab, and an indenter with a rounded face (as set up in solids4foam).
size = 0.2;

Point(1) = {0, 0, 0, 4 * size};
Point(2) = {12, 0, 0, 4 * size};
Point(3) = {12, 4, 0, size};
Point(4) = {0, 4, 0, size};
Point(5) = {0.2, 4.5, 0, size};
Point(6) = {0.8, 4.95, 0};
Point(7) = {1.4, 4.5, 0, size};
Point(8) = {1.4, 5.4, 0, size};
Point(9) = {0.2, 5.4, 0, size};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Circle(5) = {5, 6, 7};
Line(6) = {7, 8};
Line(7) = {8, 9};
Line(8) = {9, 5};
Curve Loop(1) = {1:4};
Curve Loop(2) = {5:8};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

Physical Curve("base") = {1};
Physical Curve("surface") = {3};
Physical Curve("face") = {5, 6, 8};
Physical Curve("grip") = {7};
Physical Surface("slab") = {1};
Physical Surface("indenter") = {2};
