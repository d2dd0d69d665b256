// Two half rings, in mm (Neto, Oliveira, Menezes and Alves 2016).
lower_radius = 12;  // outer radii; both rings are 2 thick
upper_radius = 10;
around = 50;        // cells
across = 5;

x[] = {0, -13.964};
y[] = {0, 17};
radius[] = {lower_radius, upper_radius};
For k In {0:1}
  o = 10 * (k + 1);
  up = 1 - 2 * k;
  Point(o) = {x[k], y[k], 0};
  For j In {0:1}
    r = radius[k] - 2 * j;
    Point(o + 1 + 3 * j) = {x[k] - r, y[k], 0};
    Point(o + 2 + 3 * j) = {x[k], y[k] + up * r, 0};
    Point(o + 3 + 3 * j) = {x[k] + r, y[k], 0};
    Circle(o + 1 + 2 * j) = {o + 1 + 3 * j, o, o + 2 + 3 * j};
    Circle(o + 2 + 2 * j) = {o + 2 + 3 * j, o, o + 3 + 3 * j};
  EndFor
  Line(o + 5) = {o + 1, o + 4};
  Line(o + 6) = {o + 3, o + 6};
  Curve Loop(o) = {o + 1, o + 2, o + 6, -(o + 4), -(o + 3), -(o + 5)};
  Plane Surface(o) = {o};
  Transfinite Curve{o + 1:o + 4} = around / 2 + 1;
  Transfinite Curve{o + 5, o + 6} = across + 1;
  Transfinite Surface{o} = {o + 1, o + 3, o + 6, o + 4};
  Recombine Surface{o};
EndFor

Physical Curve("lower rim") = {11, 12};
Physical Curve("upper rim") = {21, 22};
Physical Curve("lower ends") = {15, 16};
Physical Curve("upper ends") = {25, 26};
Physical Surface("rings") = {10, 20};
