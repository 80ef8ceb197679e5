"""Dispersive materials: their tables, the poles that fit them, and the skin of a metal."""
