// A slice of a plane wave's path along x: air up to x = 0, and glass beyond.
SetFactory("OpenCASCADE");
width = 0.25;
Box(1) = {-3, 0, 0, 3, width, width};
Box(2) = {0, 0, 0, 1.5, width, width};
// The two volumes must share the face between them.
BooleanFragments{ Volume{1, 2}; Delete; }{}

Physical Volume("air") = {1};
Physical Volume("glass") = {2};

e = 1e-3;
Physical Surface("ends") = {
  Surface In BoundingBox{-3 - e, -e, -e, -3 + e, 1, 1},
  Surface In BoundingBox{1.5 - e, -e, -e, 1.5 + e, 1, 1}
};
Physical Surface("sides") = {
  Surface In BoundingBox{-4, -e, -e, 2, e, 1},
  Surface In BoundingBox{-4, width - e, -e, 2, width + e, 1}
};
