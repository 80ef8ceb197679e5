// The part of ball.geo where x, y and z are positive.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1, 0, Pi/2, Pi/2};
Sphere(2) = {0, 0, 0, 1.5, 0, Pi/2, Pi/2};
BooleanFragments{ Volume{1, 2}; Delete; }{}

e = 1e-3;
x() = Surface In BoundingBox{-e, -9, -9, e, 9, 9};
y() = Surface In BoundingBox{-9, -e, -9, 9, e, 9};
z() = Surface In BoundingBox{-9, -9, -e, 9, 9, e};
sky() = Abs(CombinedBoundary{ Volume{:}; });
sky() -= {x(), y(), z()};

Physical Volume("ball") = {1};
Physical Volume("air") = {2};
Physical Surface("sky") = {sky()};
Physical Surface("x") = {x()};
Physical Surface("y") = {y()};
Physical Surface("z") = {z()};

MeshSize{ PointsOf{ Volume{:}; } } = 0.8;
MeshSize{ PointsOf{ Volume{1}; } } = 0.5;
Mesh.ElementOrder = 2;
