// A body with no symmetry, made of two blocks, inside an open sphere.
SetFactory("OpenCASCADE");
Box(1) = {-0.8, -0.6, -0.6, 1.2, 1, 0.8};
Box(2) = {0, 0, -0.2, 0.8, 0.6, 1};
BooleanUnion(3) = { Volume{1}; Delete; }{ Volume{2}; Delete; };
Sphere(4) = {0, 0, 0, 1.7};
BooleanDifference(5) = { Volume{4}; Delete; }{ Volume{3}; };

// It takes the ball's place in ball.toml.
Physical Volume("ball") = {3};
Physical Volume("space") = {5};
Physical Surface("sky") = CombinedBoundary{ Volume{:}; };

MeshSize{ PointsOf{ Volume{:}; } } = 1.05;
MeshSize{ PointsOf{ Volume{3}; } } = 0.6;
Mesh.ElementOrder = 2;
