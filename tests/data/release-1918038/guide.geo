// A lossy plug in a short guide, with a plane across it.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Box(2) = {0, 0, 1, 1, 1, 1};
BooleanFragments{ Volume{1, 2}; Delete; }{}
MeshSize{ PointsOf{ Volume{:}; } } = 1.5;
e = 1e-3;
Physical Volume("plug") = {1};
Physical Volume("air") = {2};
Physical Surface("short") = Surface In BoundingBox{-e, -e, -e, 2, 2, e};
Physical Surface("plane") = Surface In BoundingBox{-e, -e, 1 - e, 2, 2, 1 + e};
Physical Surface("outlet") = Surface In BoundingBox{-e, -e, 2 - e, 2, 2, 3};
