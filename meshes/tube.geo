// The section of a tube in the hole of a plate, in mm, with y as the axis. After Chen, Mori and
// Hisada (1996); the dimensions are ours.
radius = 10;        // the tube's outer radius
taper_length = 4;
taper_height = 0.3;
size = 0.5;

bore = 8.8;
hole = 10.1;
thickness = 20;     // of the plate

Point(1) = {bore, 0, 0, size};
Point(2) = {radius, 0, 0, size};
Point(3) = {radius, 32, 0, size};
Point(4) = {bore, 32, 0, size};
Point(5) = {bore, thickness, 0, size};
Point(6) = {hole, 0, 0, 2 * size};
Point(7) = {20, 0, 0, 6 * size};
Point(8) = {20, thickness, 0, 6 * size};
Point(9) = {hole + taper_height, thickness, 0, size};
Point(10) = {hole, thickness - taper_length, 0, size};
For k In {1:5}
  Line(k) = {k, k % 5 + 1};
  Line(5 + k) = {5 + k, 5 + k % 5 + 1};
EndFor
Curve Loop(1) = {1:5};
Curve Loop(2) = {6:10};
Plane Surface(1) = {1};
Plane Surface(2) = {2};

Physical Curve("ends") = {1, 6};
Physical Curve("outside") = {2};
Physical Curve("pressurised") = {5};
Physical Curve("rim") = {7};
Physical Curve("hole") = {9, 10};
Physical Surface("tube") = {1};
Physical Surface("plate") = {2};
