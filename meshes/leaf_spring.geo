// Half the width of two leaves, in mm, after Chen, Hisada, Nakamura and Mori (1999). The dimensions
// are ours. y = 0 is the plane of symmetry.
L = 60;      // the upper leaf's length
along = 6;   // cells along the lower leaf
under = 16;  // cells along the last quarter of the upper leaf, under the block

// Each row: the length and the lower face's z.
leaves[] = {40, 0,  L, 2.01};
For k In {0:1}
  o = 100 * (k + 1);
  Point(o) = {0, 0, leaves[2 * k + 1]};
  If (k == 0)
    edge[] = Extrude {leaves[0], 0, 0} { Point{o}; Layers{along}; };
  Else
    edge[] = Extrude {leaves[2], 0, 0} { Point{o}; Layers{{along + 1, under}, {0.75, 1}}; };
  EndIf
  face[] = Extrude {0, 5, 0} { Curve{edge[1]}; Layers{1}; Recombine; };
  leaf[] = Extrude {0, 0, 2} { Surface{face[1]}; Layers{1}; Recombine; };
  below[k] = face[1];
  over[k] = leaf[0];
  volumes[k] = leaf[1];
EndFor

e = 1e-3;
Physical Surface("clamp") = Surface In BoundingBox{-e, -1, -1, e, 6, 5};
Physical Surface("symmetry") = Surface In BoundingBox{-1, -e, -1, 2 * L, e, 5};
Physical Surface("lower leaf") = {over[0]};
Physical Surface("underside") = {below[1]};
Physical Surface("top") = {over[1]};
Physical Volume("leaves") = {volumes[]};
