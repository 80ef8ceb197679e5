// The unit cube, with cells that shrink towards a line, as they would at the edge of a strip.
SetFactory("OpenCASCADE");
Box(1) = {0, 0, 0, 1, 1, 1};
Physical Volume("air") = {1};
Field[1] = MathEval;
Field[1].F = "Min(0.14, 0.005 + 0.45 * Sqrt((x - 0.5)^2 + (y - 0.4)^2))";
Background Field = 1;
Mesh.MeshSizeExtendFromBoundary = 0;
Mesh.MeshSizeFromPoints = 0;
