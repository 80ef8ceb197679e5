"""The periodic box finite-difference scheme, in the means of each cell's corners. No DOLFINx."""
