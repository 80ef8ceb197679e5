"""The local systems of coordinates in which a file may give its nodes."""

from typing import NamedTuple

import numpy as np

from femaxwell.mesh.formats.deck import DeckLine


class Frame(NamedTuple):
    origin: np.ndarray = np.zeros(3)
    # One unit vector in each row.
    axes: np.ndarray = np.eye(3)
    # R for (x, y, z), C for (r, φ, z) or S for (r, θ, φ), with angles in degrees.
    kind: str = "R"

    def placed(self, points: np.ndarray) -> np.ndarray:
        """The global coordinates of points that are given in this system."""
        r, second, third = points.T
        if self.kind == "C":
            phi = np.radians(second)
            points = np.c_[r * np.cos(phi), r * np.sin(phi), third]
        elif self.kind == "S":
            theta, phi = np.radians([second, third])
            across = r * np.sin(theta)
            points = np.c_[across * np.cos(phi), across * np.sin(phi), r * np.cos(theta)]
        return self.origin + points @ self.axes


def axes_through(along: np.ndarray, beside: np.ndarray, line: DeckLine) -> np.ndarray:
    """Right-handed axes: the first along one vector, and the second towards the other's side."""
    lengths = np.linalg.norm([along, beside], axis=1)
    if lengths.all():
        first = along / lengths[0]
        normal = np.cross(first, beside / lengths[1])
        if (sine := np.linalg.norm(normal)) > 1e-9:
            return np.array([first, np.cross(normal / sine, first), normal / sine])
    raise line.fault("has a coordinate system whose points lie on one line", "move one of them")
