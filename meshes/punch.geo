// Half of a flat punch that stands on a large block, in mm. x = 0 is their plane of symmetry.
a = 10;      // the punch's half width
size = 0.1;  // of the cells along its face
L = 20 * a;

Point(1) = {0, 0, 0, size};
Point(2) = {a, 0, 0, size};
Point(3) = {a, a, 0, a / 5};
Point(4) = {0, a, 0, a / 5};
For k In {1:4}
  Line(k) = {k, k % 4 + 1};
EndFor
Curve Loop(1) = {1:4};
Plane Surface(1) = {1};

Point(11) = {0, 0, 0, size};
Point(12) = {1.1 * a, 0, 0, size};
Point(13) = {L, 0, 0, L / 3};
Point(14) = {L, -L, 0, L / 3};
Point(15) = {0, -L, 0, L / 3};
For k In {1:5}
  Line(10 + k) = {10 + k, 11 + k % 5};
EndFor
Curve Loop(2) = {-15:-11};
Plane Surface(2) = {2};

Field[1] = Distance;
Field[1].CurvesList = {11};
Field[1].Sampling = 1000;
Field[2] = MathEval;
Field[2].F = Sprintf("%g + 0.8 * F1", size);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;

Physical Curve("face") = {1};
Physical Curve("back") = {3};
Physical Curve("surface") = {11};
Physical Curve("far") = {13, 14};
Physical Curve("symmetry") = {4, 15};
Physical Surface("steel") = {1, 2};
