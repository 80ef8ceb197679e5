// A slice of a plane wave's path along z, through air and a slab from z = 0 to 0.5.
SetFactory("OpenCASCADE");
width = 0.3;
Box(1) = {0, 0, -2.7, width, width, 2.7};
Box(2) = {0, 0, 0, width, width, 0.5};
Box(3) = {0, 0, 0.5, width, width, 0.3};
// The volumes must share the faces between them.
BooleanFragments{ Volume{1, 2, 3}; Delete; }{}
MeshSize{ PointsOf{ Volume{:}; } } = 0.4;

Physical Volume("air") = {1, 3};
Physical Volume("slab") = {2};

e = 1e-3;
Physical Surface("near") = Surface In BoundingBox{-e, -e, -3, 1, 1, -2.7 + e};
Physical Surface("far") = Surface In BoundingBox{-e, -e, 0.8 - e, 1, 1, 1};
Physical Surface("sides") = {
  Surface In BoundingBox{-e, -e, -3, 1, e, 1},
  Surface In BoundingBox{-e, width - e, -3, 1, 1, 1}
};
