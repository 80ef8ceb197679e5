"""Finds the shape and the modes of open walls: spheres, circles and the flat ends of guides."""
