"""The flux through periodic walls, from the same forms as on any inner face.

UFL has no periodic facets. So each rank makes a mesh of its own, in which each seam is the face
between two cells: a copy of its own cell, and a translated copy of the one across. Only what the
forms give on the first is kept.
"""

from typing import Any

from mpi4py import MPI

import numpy as np
import ufl
from dolfinx import fem

from femaxwell.runtime.parallel import together
from femaxwell.schemes.dg.cell_blocks import CellBlocks
from femaxwell.schemes.dg.domain import Domain, Wall, cell_ids
from femaxwell.schemes.dg.forms import Forms, Side
from femaxwell.schemes.dg.halo import Halo
from femaxwell.schemes.dg.jit import compile_form
from femaxwell.schemes.dg.space import DGSpace, assign


class Seams:
    """Fields are values at the nodes of this rank's cells: (cells, nodes, 6). Collective."""

    def __init__(self, space: DGSpace) -> None:
        domain = space.domain
        self._comm, self._halo = space.comm, Halo(domain)
        cells, faces = np.nonzero(domain.is_seam)
        # Each seam's own cell and the one across it.
        self.pairs = np.array([cells, domain.neighbours[cells, faces]])
        self._forms, self._compiled = None, dict[str, Any]()
        if not len(cells):
            return
        mesh = _mesh_of_pairs(domain, cells, faces)
        # The cell that each of the mesh's is a copy of, and the copies of each pair.
        self._originals = self.pairs.ravel()[cell_ids(mesh)]
        self._copies = np.argsort(cell_ids(mesh)).reshape(2, -1)

        def sides(rule: dict[str, int]) -> list[Side]:
            measure = ufl.Measure("dS", mesh, metadata=rule)
            return [Side(Wall.NONE, measure, sign, None) for sign in "+-"]

        materials = np.c_[domain.permittivity, domain.permeability][self._originals]
        self._forms = Forms(mesh, domain.order, materials, space.degree, space.upwind, sides)
        self._u = fem.Function(self._forms.vector_space)

    def add_fluxes(self, values: np.ndarray, factor: float, moments: np.ndarray) -> None:
        """Add a multiple of the seams' part of ⟨M_h u, ·⟩ to some moments."""
        self._assign(values)
        with together(self._comm):
            if forms := self._forms:
                fluxes = forms.fluxes(self._u, ufl.TestFunction(forms.vector_space))
                found = fem.assemble_vector(compile_form(MPI.COMM_SELF, fluxes)).array
                own = forms.vector_space.dofmap.list[self._copies[0]]
                np.add.at(moments, self.pairs[0], factor * found.reshape(-1, 6)[own])

    def blocks(self) -> np.ndarray:
        """For both cells of each pair, what they add to the first one's rows: as ``CellBlocks``."""
        with together(self._comm):
            if not (forms := self._forms):
                return np.empty((2, 0))
            u, test = ufl.TrialFunction(forms.vector_space), ufl.TestFunction(forms.vector_space)
            matrix = CellBlocks(MPI.COMM_SELF, forms.fluxes(u, test))
            matrix.assemble()
            return np.array([matrix[self._copies[0], columns] for columns in self._copies])

    def loss(self, values: np.ndarray) -> float:
        """This rank's part of the power that the flux takes."""
        self._assign(values)
        with together(self._comm):
            if not (forms := self._forms):
                return 0.0
            if "loss" not in self._compiled:
                self._compiled["loss"] = compile_form(MPI.COMM_SELF, forms.face_losses(self._u)[0])
            # Each face is here twice, as a seam of the cell on either side.
            return fem.assemble_scalar(self._compiled["loss"]) / 2

    def _assign(self, values: np.ndarray) -> None:
        with_ghosts = np.concatenate([values, self._halo.ghost_rows(values)])
        if self._forms:
            assign(self._u, with_ghosts[self._originals])


def _mesh_of_pairs(domain: Domain, cells: np.ndarray, faces: np.ndarray) -> Any:
    """The own cells come first. No pair touches another."""
    count, per_cell = len(cells), domain.cell.functions(domain.order)
    rows = np.arange(count)[:, None]
    points = np.array([domain.coordinates(k) for k in (cells, domain.neighbours[cells, faces])])
    nodes = np.arange(2 * count * per_cell).reshape(2, count, per_cell)
    inside = domain.cell.face_nodes(domain.order)[faces]
    across = domain.nodes_across(cells, domain.order)[rows[:, 0], faces] % per_cell
    shifts = domain.whole_periods((points[0, rows, inside] - points[1, rows, across]).mean(axis=1))
    points[1] += shifts[:, None]
    nodes[1, rows, across] = nodes[0, rows, inside]
    used, numbers = np.unique(nodes, return_inverse=True)
    return domain.new_mesh(
        MPI.COMM_SELF, numbers.reshape(-1, per_cell), points.reshape(-1, 3)[used]
    )
