// Half the width of two leaves, in mm, after Chen, Hisada, Nakamura and Mori (1999). The dimensions
// are ours. y = 0 is the plane of symmetry.
L = 60;      // the upper leaf's length
along = 10;  // cells

// Each row: the length and the lower face's z.
leaves[] = {40, 0,  L, 2.01};
For k In {0:1}
  o = 100 * (k + 1);
  Point(o) = {0, 0, leaves[2 * k + 1]};
  edge[] = Extrude {leaves[2 * k], 0, 0} { Point{o}; Layers{along}; };
  face[] = Extrude {0, 5, 0} { Curve{edge[1]}; Layers{1}; Recombine; };
  leaf[] = Extrude {0, 0, 2} { Surface{face[1]}; Layers{1}; Recombine; };
  under[k] = face[1];
  over[k] = leaf[0];
  volumes[k] = leaf[1];
EndFor

e = 1e-3;
Physical Surface("clamp") = Surface In BoundingBox{-e, -1, -1, e, 6, 5};
Physical Surface("symmetry") = Surface In BoundingBox{-1, -e, -1, 2 * L, e, 5};
Physical Surface("lower leaf") = {over[0]};
Physical Surface("underside") = {under[1]};
Physical Surface("top") = {over[1]};
Physical Volume("leaves") = {volumes[]};
