// A small ball at the centre of a large one, whose surface stands for open space.
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 0.5};
Sphere(2) = {0, 0, 0, 1.25};
BooleanDifference(3) = { Volume{2}; Delete; }{ Volume{1}; };
Coherence;

Physical Volume("emitter") = {1};
Physical Volume("space") = {3};
Physical Surface("sky") = CombinedBoundary{ Volume{:}; };
