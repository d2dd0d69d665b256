// A foundation of 500 mm x 250 mm below y = 0, with cells of 1.67 mm under the indenter (Chen,
// Hisada, Nakamura and Mori 1999, section 3.1).
fine = 1.67;

Point(1) = {-250, -250, 0, 60};
Point(2) = {250, -250, 0, 60};
Point(3) = {250, 0, 0, 40};
Point(4) = {40, 0, 0, fine};
Point(5) = {-40, 0, 0, fine};
Point(6) = {-250, 0, 0, 40};
For k In {1:6}
  Line(k) = {k, k % 6 + 1};
EndFor
Curve Loop(1) = {1:6};
Plane Surface(1) = {1};

Physical Curve("fixed") = {6, 1, 2};
Physical Curve("surface") = {4};
Physical Surface("foundation") = {1};
