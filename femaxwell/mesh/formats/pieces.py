"""Joins the pieces of a mesh, each of which has its own copy of the points that they share."""

import numpy as np

from femaxwell.mesh.data import components, label_rows, sides_of


def places_of(points: np.ndarray) -> np.ndarray:
    """Equal labels for points that coincide."""
    return np.unique(points + 0.0, axis=0, return_inverse=True)[1].ravel()


def join_pieces(
    places: np.ndarray, pieces: np.ndarray, cells: np.ndarray, faces: np.ndarray
) -> np.ndarray:
    """For each point, the index of the one that it is merged into, given its place and piece.

    Points of one piece that coincide are the two sides of a crack. They stay apart, and each is
    joined only to those that it meets across a face.
    """
    used = np.unique(cells)
    pairs, counts = np.unique(np.c_[places[used], pieces[used]], axis=0, return_counts=True)
    is_on_crack = np.isin(places, pairs[counts > 1, 0])
    plain = np.intersect1d(np.flatnonzero(~is_on_crack), np.union1d(used, faces))
    links = [np.array([plain, plain[_firsts(places[plain])]])]

    dimension = faces.shape[1]
    near = cells[is_on_crack[cells[:, : dimension + 1]].any(axis=1)]
    faces = np.concatenate([sides_of(near, dimension), faces])
    if len(faces):
        faces = np.take_along_axis(faces, np.argsort(places[faces]), axis=1)
        met = faces[_firsts(label_rows(places[faces]))]
        across = pieces[faces[:, 0]] != pieces[met[:, 0]]
        links.append(np.array([faces[across].ravel(), met[across].ravel()]))
    return _firsts(components(np.concatenate(links, axis=1), len(places)))


def _firsts(labels: np.ndarray) -> np.ndarray:
    """For each label, where it first occurs."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True)
    return first[inverse]
