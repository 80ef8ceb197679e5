"""Tetrahedral meshes as plain arrays, read and checked on one rank. No DOLFINx, no MPI."""
