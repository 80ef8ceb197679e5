// A closed cylindrical cavity, as tall as it is wide. Lengths are in centimetres.
SetFactory("OpenCASCADE");
radius = 2.74;
height = 2 * radius;
Cylinder(1) = {0, 0, 0, 0, 0, height, radius};

Physical Volume("filling") = {1};
Physical Surface("wall") = Boundary{ Volume{1}; };

// Curved cells: straight ones of this size would shift the resonances by several percent.
Mesh.ElementOrder = 2;
