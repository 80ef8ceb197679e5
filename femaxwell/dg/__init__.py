"""The upwind dG scheme on tetrahedra. Only this package imports DOLFINx."""
