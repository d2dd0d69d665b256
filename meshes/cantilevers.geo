// Two cantilevers, in mm, after Chen, Mori and Hisada (1996). Their 10 mm spacing is the paper's.
height = 20;  // of the upper one
along = 20;   // cells

// Each row: the clamped end's x, the free end's x, the lower face's y, and the height.
beams[] = {0, 200, 30, height,  340, 140, 0, 20};
For k In {0:1}
  o = 10 * (k + 1);
  Point(o) = {beams[4 * k], beams[4 * k + 2], 0};
  Point(o + 1) = {beams[4 * k + 1], beams[4 * k + 2], 0};
  Point(o + 2) = {beams[4 * k + 1], beams[4 * k + 2] + beams[4 * k + 3], 0};
  Point(o + 3) = {beams[4 * k], beams[4 * k + 2] + beams[4 * k + 3], 0};
  For j In {0:3}
    Line(o + j) = {o + j, o + (j + 1) % 4};
  EndFor
  Curve Loop(o) = {o:o + 3};
  Plane Surface(o) = {o};
  Transfinite Curve{o, o + 2} = along + 1;
  Transfinite Curve{o + 1, o + 3} = 4;
  Transfinite Surface{o};
  Recombine Surface{o};
EndFor

Physical Curve("clamps") = {13, 23};
Physical Curve("underside") = {10};
Physical Curve("tip") = {11};
Physical Curve("lower face") = {22};
Physical Surface("beams") = {10, 20};
