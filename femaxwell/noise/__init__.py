"""Keyed normals, and Q-Wiener processes of modes or with a correlation length. No DOLFINx."""
