// Half of a rubber pad with a channel through it, in mm. y = 0 is its plane of symmetry.
SetFactory("OpenCASCADE");
H = 6;
bore = 1.4;      // the channel's radius
position = 1.0;  // the x of its axis
size = 1.3;

Box(1) = {-8, 0, 0, 16, 6, H};
Cylinder(2) = {position, -1, 2.6, 0, 8, 0, bore};
BooleanDifference(3) = {Volume{1}; Delete;}{Volume{2}; Delete;};

e = 1e-3;
Physical Surface("base") = Surface In BoundingBox{-9, -1, -e, 9, 7, e};
Physical Surface("top") = Surface In BoundingBox{-9, -1, H - e, 9, 7, H + e};
Physical Surface("symmetry") = Surface In BoundingBox{-9, -e, -1, 9, e, H + 1};
Physical Volume("rubber") = {3};

Field[1] = MathEval;
Field[1].F = Sprintf("%g * (0.6 + 0.16 * Sqrt(x^2 / 2 + y^2 + (z - %g)^2))", size, H);
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromCurvature = 8;
