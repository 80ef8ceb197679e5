"""Q-Wiener processes: bases, keyed normals and increments. No DOLFINx."""
