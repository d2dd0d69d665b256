// The section of a rubber wiper blade, in mm, after section 5.1 of Kim's chapter. The chapter
// gives no dimensions, so these are ours. The tip touches y = 0, and the holder grips the head.
tip_width = 0.8;
tip_length = 2.2;
wing_width = 4.4;
wing_height = 2.4;    // of the wedge below the wings
wing_thickness = 0.6;
neck_width = 0.6;
neck_length = 1.1;
fillet = 0.25;        // at both ends of the neck
head_width = 4.6;
size = 0.16;

r = tip_width / 2;
n = neck_width / 2;
y1 = tip_length + wing_height;
y2 = y1 + wing_thickness;
y3 = y2 + neck_length;

// The right half, from the tip upwards, and then its mirror image.
x[] = {r, r, wing_width / 2, wing_width / 2, n + fillet, n + fillet, n, n, n + fillet,
       n + fillet, head_width / 2, head_width / 2};
y[] = {r, tip_length, y1, y2, y2, y2 + fillet, y2 + fillet, y3 - fillet, y3 - fillet,
       y3, y3, y3 + 1.2};
h[] = {0.5, 1.3, 2, 2, 0.7, 1, 0.7, 0.7, 1, 0.7, 3, 3};
Point(1) = {0, 0, 0, size / 2};
Point(2) = {0, r, 0, size};
For side In {1:2}
  o = 100 * side;
  For k In {0:11}
    Point(o + k) = {(3 - 2 * side) * x[k], y[k], 0, h[k] * size};
  EndFor
  Circle(o) = {1, 2, o};
  Line(o + 1) = {o, o + 1};
  Line(o + 2) = {o + 1, o + 2};
  Line(o + 3) = {o + 2, o + 3};
  Line(o + 4) = {o + 3, o + 4};
  Circle(o + 5) = {o + 4, o + 5, o + 6};
  Line(o + 6) = {o + 6, o + 7};
  Circle(o + 7) = {o + 7, o + 8, o + 9};
  Line(o + 8) = {o + 9, o + 10};
  Line(o + 9) = {o + 10, o + 11};
EndFor
Line(1) = {111, 211};
Curve Loop(1) = {100:109, 1, -209:-200};
Plane Surface(1) = {1};

Physical Curve("tip") = {100, 101, 200, 201};
Physical Curve("holder") = {1, 109, 209};
Physical Surface("rubber") = {1};
