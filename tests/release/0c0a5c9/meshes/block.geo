// A rectangle of width W and height H, standing on y = 0 and centred on x = 0.
W = 20;
H = 10;
size = 0.8;

Point(1) = {-W / 2, 0, 0, 2 * size};
Point(2) = {W / 2, 0, 0, 2 * size};
Point(3) = {W / 2, H, 0, size};
Point(4) = {-W / 2, H, 0, size};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 1};
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Physical Curve("bottom") = {1};
Physical Curve("right") = {2};
Physical Curve("top") = {3};
Physical Curve("left") = {4};
Physical Surface("body") = {1};
