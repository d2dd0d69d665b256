// A square that stands in for a half-space below y = 0, finely meshed around the origin.
// x = 0 is a plane or an axis of symmetry.
L = 100;
fine = 0.02;  // the cell size near the origin
zone = 1.5;   // the length of the finely meshed surface

Point(1) = {0, 0, 0, fine};
Point(2) = {zone, 0, 0, fine};
Point(3) = {L, 0, 0, L / 4};
Point(4) = {L, -L, 0, L / 4};
Point(5) = {0, -L, 0, L / 4};
Line(1) = {1, 2};
Line(2) = {2, 3};
Line(3) = {3, 4};
Line(4) = {4, 5};
Line(5) = {5, 1};
Curve Loop(1) = {-5:-1};
Plane Surface(1) = {1};

Field[1] = Distance;
Field[1].CurvesList = {1};
Field[1].Sampling = 200;
Field[2] = MathEval;
Field[2].F = Sprintf("%g + 0.4 * F1", fine);
Background Field = 2;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;

Physical Curve("surface") = {1};
Physical Curve("far") = {3, 4};
Physical Curve("axis") = {5};
Physical Surface("body") = {1};
