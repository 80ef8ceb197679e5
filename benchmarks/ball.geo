// A ball of radius 1 in empty space, which a sphere closes.
SetFactory("OpenCASCADE");
DefineConstant[ sky = 1.5, far = 0.8, near = 0.5 ];
Sphere(1) = {0, 0, 0, 1};
Sphere(2) = {0, 0, 0, sky};
BooleanFragments{ Volume{1, 2}; Delete; }{}

Physical Volume("ball") = {1};
Physical Volume("air") = {2};
Physical Surface("sky") = CombinedBoundary{ Volume{:}; };

// Waves are half as long in the ball.
MeshSize{ PointsOf{ Volume{:}; } } = far;
MeshSize{ PointsOf{ Volume{1}; } } = near;
Mesh.ElementOrder = 2;
