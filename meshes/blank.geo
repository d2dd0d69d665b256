// Half of a sheet metal blank, in mm. It lies on y = 0, and x = 0 is its plane of symmetry.
thickness = 1;
length = 75;
along = 150;  // cells
across = 2;

Point(1) = {0, 0, 0};
Point(2) = {length, 0, 0};
Point(3) = {length, thickness, 0};
Point(4) = {0, thickness, 0};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};
Transfinite Curve{1, 3} = along + 1;
Transfinite Curve{2, 4} = across + 1;
Transfinite Surface{1};
Recombine Surface{1};

Physical Curve("bottom") = {1};
Physical Curve("top") = {3};
Physical Curve("symmetry") = {4};
Physical Surface("blank") = {1};
