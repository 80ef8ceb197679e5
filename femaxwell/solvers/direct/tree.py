"""The order in which faces are eliminated, and what that will cost, before any number is known.

Each face lies between two *elements*. Eliminating it joins them into a larger one, and eliminates
every other face between the two with it. Each such step is a *front*.
"""

from dataclasses import dataclass

from mpi4py import MPI
from petsc4py import PETSc

import numpy as np
from scipy import sparse

# A front joins its parent if that adds no more than so many zeros, and this share of its own size.
FREE_ZEROS, SHARE_OF_ZEROS = 200, 0.05


@dataclass
class Front:
    # The numbers of the elements that it joins, and of the earlier fronts.
    elements: list[int]
    children: list["Front"]
    # The faces that it eliminates and those around it, and their numbers of unknowns.
    pivots: list[int]
    border: set[int]
    width: int
    height: int

    @property
    def entries(self) -> int:
        return self.width * (self.width + self.height)


class Tree:
    """``pairs`` has each face's two elements, or one and −1 if the face is not to be eliminated."""

    def __init__(self, pairs: np.ndarray, sizes: np.ndarray, elements: int) -> None:
        self.sizes = sizes
        # What is left in the end, each with the faces that are kept around it.
        self.roots = _join(pairs, sizes.tolist(), elements)
        # Every front comes after its children.
        self.fronts: list[Front] = []
        waiting = list(self.roots)
        while waiting:
            self.fronts.append(waiting.pop())
            waiting += self.fronts[-1].children
        self.fronts.reverse()

        # Unknowns are numbered as they are eliminated, and those that are kept come last.
        order = [face for front in self.fronts for face in front.pivots]
        order += np.flatnonzero(pairs[:, 1] < 0).tolist()
        self.starts = np.empty(len(sizes), dtype=np.int64)
        self.starts[order] = np.cumsum(sizes[order]) - sizes[order]
        self.unknowns = int(sizes.sum())

        width, height = np.array([(f.width, f.height) for f in self.fronts], float).reshape(-1, 2).T
        self.entries = float(width @ (width + height))
        # The multiplications that make the factor.
        self.operations = float(width @ (width**2 / 3 + width * height / 2 + height**2 / 2))
        # The most entries that wait for their parents at any time.
        freed = np.array([sum(child.height**2 for child in f.children) for f in self.fronts], float)
        self.workspace = float((np.cumsum(height**2 - freed) + freed).max(initial=0))

    def rows(self, faces: np.ndarray) -> np.ndarray:
        """The unknowns of these faces, one face after another."""
        sizes = self.sizes[faces]
        return np.arange(sizes.sum()) + (self.starts[faces] - np.cumsum(sizes) + sizes).repeat(
            sizes
        )

    def border_of(self, front: Front) -> np.ndarray:
        """Its faces, in the order of their unknowns."""
        faces = np.fromiter(front.border, np.int64, len(front.border))
        return faces[np.argsort(self.starts[faces])]


def _join(pairs: np.ndarray, sizes: list[int], count: int) -> list[Front]:
    fronts = [Front([element], [], [], set(), 0, 0) for element in range(count)]
    sides = pairs.tolist()
    for face, pair in enumerate(sides):
        for element in set(pair) - {-1}:
            fronts[element].border.add(face)
            fronts[element].height += sizes[face]
    leaders = list(range(count))

    def leader_of(element: int) -> int:
        while leaders[element] != element:
            leaders[element] = element = leaders[leaders[element]]
        return element

    for face in _nested_dissection(pairs, count):
        first, second = map(leader_of, sides[face])
        if face not in fronts[first].border:
            continue
        parts = [fronts[leader] for leader in {first, second}]
        # Across periodic walls, a face may have one element on both sides.
        pivots = parts[0].border & parts[1].border if first != second else {face}
        width = sum(sizes[pivot] for pivot in pivots)
        height = sum(part.height for part in parts) - len(parts) * width
        border = (parts[0].border | parts[-1].border) - pivots
        front = fronts[first] = Front([], [], list(pivots), border, width, height)
        leaders[second] = first
        for part in parts:
            zeros = part.width * (front.width + height - part.height)
            if zeros <= FREE_ZEROS + SHARE_OF_ZEROS * part.entries:
                front.elements += part.elements
                front.children += part.children
                front.pivots += part.pivots
                front.width += part.width
            else:
                front.children.append(part)
    return [front for element, front in enumerate(fronts) if leaders[element] == element]


def _nested_dissection(pairs: np.ndarray, elements: int) -> list[int]:
    """The faces that have two elements, in the order of METIS or else of PETSc's own dissection."""
    faces = np.flatnonzero(pairs[:, 1] >= 0)
    if len(faces) < 3:
        return faces.tolist()
    places = np.arange(len(faces)).repeat(2), pairs[faces].ravel()
    incidence = sparse.csr_array((np.ones(2 * len(faces)), places), shape=(len(faces), elements))
    graph = incidence @ incidence.T
    graph.sort_indices()
    rows = graph.indptr.astype(PETSc.IntType), graph.indices.astype(PETSc.IntType), graph.data
    matrix = PETSc.Mat().createAIJ(graph.shape, csr=rows, comm=MPI.COMM_SELF)
    order, _ = matrix.getOrdering("metisnd" if PETSc.Sys.hasExternalPackage("metis") else "nd")
    return faces[order.indices].tolist()
