// A hollow rubber door seal on a flat foot, in mm, after Kim, Choi, Chen and Park (2000).
// The paper gives the area (109 mm^2) but no drawing, so these dimensions are ours.
//
// Both walls are splines. o1 to o13 move the points of the outer wall, and i1 to i12 those of
// the inner wall, away from the centre.
o1 = 0; o2 = 0; o3 = 0; o4 = 0; o5 = 0; o6 = 0; o7 = 0;
o8 = 0; o9 = 0; o10 = 0; o11 = 0; o12 = 0; o13 = 0;
i1 = 0; i2 = 0; i3 = 0; i4 = 0; i5 = 0; i6 = 0;
i7 = 0; i8 = 0; i9 = 0; i10 = 0; i11 = 0; i12 = 0;
size = 0.6;

outer_radius = 11.2;
inner_radius = 9.8;
height = 11.8; // of the centre
foot = 5;      // half its width

outer[] = {o1, o2, o3, o4, o5, o6, o7, o8, o9, o10, o11, o12, o13};
inner[] = {i1, i2, i3, i4, i5, i6, i7, i8, i9, i10, i11, i12};

For k In {0:12}
  angle = (-54 + 24 * k) * Pi / 180;
  r = outer_radius + outer[k];
  Point(10 + k) = {r * Cos(angle), height + r * Sin(angle), 0, size};
EndFor
For k In {0:11}
  angle = (-60 + 30 * k) * Pi / 180;
  r = inner_radius + inner[k];
  Point(30 + k) = {r * Cos(angle), height + r * Sin(angle), 0, size};
EndFor
Point(1) = {-foot, 0, 0, size};
Point(2) = {foot, 0, 0, size};
Point(3) = {foot, 1.2, 0, size};
Point(4) = {-foot, 1.2, 0, size};

Line(1) = {1, 2};
Spline(2) = {2, 3, 10:22, 4, 1};
Spline(3) = {30:41, 30};
Curve Loop(1) = {1, 2};
Curve Loop(2) = {3};
Plane Surface(1) = {1, 2};

Physical Curve("base") = {1};
Physical Curve("outer") = {2};
Physical Curve("inner") = {3};
Physical Surface("rubber") = {1};
