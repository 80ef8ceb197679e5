"""Asks gmsh to give the opposite faces of a periodic geometry the same mesh."""

from contextlib import suppress
from typing import Any

import numpy as np

# OpenCASCADE's bounding boxes reach a little further than this beyond their shapes.
PADDING = 1.01e-7
# Points of the geometry are the same if they are within this share of its size.
TOLERANCE = 1e-6


def ask_for_matching_faces(gmsh: Any, axis: int) -> None:
    """Pair the faces at the two ends of an axis.

    Those that have no partner are left alone. The check of the finished mesh says where they are.
    """
    model, dimension = gmsh.model, gmsh.model.getDimension() - 1
    if not 0 < dimension >= axis:
        return
    tags = [tag for _, tag in model.getEntities(dimension)]
    # A script may have paired some itself, in either direction.
    taken = paired(gmsh, dimension)
    outlines = {tag: _outline(gmsh, dimension, tag) for tag in tags}
    everywhere = np.concatenate([*outlines.values()])
    slack = TOLERANCE * np.ptp(everywhere, axis=0).max()
    ends = everywhere[:, axis].min(), everywhere[:, axis].max()
    low, high = (
        [t for t in tags if t not in taken and np.abs(outlines[t][:, axis] - end).max() <= slack]
        for end in ends
    )
    translation = np.eye(4)
    translation[axis, 3] = ends[1] - ends[0]
    for master in low:
        moved = outlines[master] + translation[:3, 3]
        for tag in high:
            distances = np.linalg.norm(moved[:, None] - outlines[tag], axis=2)
            if max(distances.min(axis=0).max(), distances.min(axis=1).max()) <= slack:
                with suppress(Exception):  # gmsh raises nothing narrower
                    model.mesh.setPeriodic(dimension, [tag], [master], translation.ravel())


def paired(gmsh: Any, dimension: int) -> set[int]:
    """The entities whose mesh is a copy of another's, or is copied."""
    tags = [tag for _, tag in gmsh.model.getEntities(dimension)]
    pairs = zip(tags, gmsh.model.mesh.getPeriodic(dimension, tags), strict=True)
    return {int(tag) for pair in pairs if pair[0] != pair[1] for tag in pair}


def _outline(gmsh: Any, dimension: int, tag: int) -> np.ndarray:
    """Points by which to know a face: its corners, and the middle of its bounding box."""
    model = gmsh.model
    corners = model.getBoundary([(dimension, tag)], combined=False, recursive=True)
    middle = np.reshape(model.getBoundingBox(dimension, tag), (2, 3)).mean(axis=0)
    return np.array([middle, *(model.getValue(*corner, []) for corner in corners)])
