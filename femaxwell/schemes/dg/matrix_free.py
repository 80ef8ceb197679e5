"""The step's system, applied by the C kernel and never stored."""

from functools import cached_property

from petsc4py import PETSc

import numpy as np

from femaxwell.runtime.errors import RunError
from femaxwell.runtime.parallel import together, total
from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.halo import Halo
from femaxwell.schemes.dg.kernel.build import Kernel, Struct
from femaxwell.schemes.dg.kernel.coefficients import cell_coefficients, cell_type
from femaxwell.schemes.dg.kernel.curved import curved_matrices, curved_type
from femaxwell.schemes.dg.step_matrix import StepMatrix
from femaxwell.schemes.dg.waves import FaceWaves
from femaxwell.schemes.space import aligned_zeros, chunks
from femaxwell.solvers.vectors import squared_norms


class MatrixFreeOperator:
    """A ``StepMatrix`` for a batch of samples.

    ``double`` and ``single`` are the kernel's ``Operator`` in its two precisions, and ``theta``
    has the values of θ at the nodes.
    """

    def __init__(self, A: StepMatrix, lanes: int) -> None:
        self.A = A
        self.space = space = A.space
        self.comm = space.comm
        self.count = space.cells
        self.lanes = lanes
        is_curved = space.geometry.is_curved
        with together(self.comm):
            self.kernel = Kernel(space.cell, space.degree, lanes, space.domain.order > 1)
        self.halo = Halo(space.domain)
        # The rows of the flux's loss and of the walls'. Terms count their own.
        domain, self._resistive = space.domain, None
        self._rows = (domain.walls == Wall.ABSORBING).astype(np.uint8)
        self._rows[domain.has_term] = 2
        is_resistive = (domain.walls == Wall.RESISTIVE) & ~domain.is_metal
        if any(self.comm.allgather(is_resistive.any())):
            self._resistive = FaceWaves(space, space.upwind, is_resistive)

        self.cells = np.empty(self.count, dtype=cell_type(space.cell, np.float64))
        self.across = np.empty((self.count, *space.cell.face_nodes(space.degree).shape), np.int32)
        for part in chunks(self.count, 64):
            self.cells[part] = cell_coefficients(A, part, space.upwind)
            self.across[part] = space.domain.nodes_across(part, space.degree)
        self.cells["curved"][is_curved] = np.arange(is_curved.sum())
        self.curved = curved_matrices(A, np.flatnonzero(is_curved))
        self._roots = np.sqrt(space.geometry.flat_determinants)
        self._by_precision = [
            (self.cells, self.curved),
            (
                self.cells.astype(cell_type(space.cell, np.float32)),
                self.curved.astype(curved_type(space.cell, space.degree, np.float32)),
            ),
        ]
        self.angles = aligned_zeros((self.count, space.functions, lanes))
        self.set_rotation(None)
        self._compare_with_forms()

    def new_values(self, dtype: type = np.float64) -> np.ndarray:
        """Room for the values at the nodes of this rank's cells and of its ghosts."""
        shape = (len(self.space.domain.ids), self.space.functions, 6, self.lanes)
        return aligned_zeros(shape, dtype)

    def set_rotation(self, theta: np.ndarray | None) -> None:
        """Take the coefficients of θ, of shape (cells, functions, lanes)."""
        self.theta = None if theta is None else self.angles
        self.double, self.single = (
            Struct("Operator", self.count, *arrays, self.across, self.theta)
            for arrays in self._by_precision
        )
        if theta is not None:
            self.kernel.rotation_to_values(self.double, self._roots, theta, self.angles)

    def to_values(self, state: np.ndarray, values: np.ndarray) -> None:
        self.kernel.state_to_values(self.double, state, values)
        self.halo.update(values)

    def apply(self, values: np.ndarray, result: np.ndarray) -> None:
        """result = A v, from values at the nodes to a state."""
        self.kernel.apply(self.double, values, result)

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        """y = A x, as the context of a PETSc shell matrix."""
        self.to_values(x.array_r, self._scratch)
        self.apply(self._scratch, y.array_w)

    @cached_property
    def _scratch(self) -> np.ndarray:
        return self.new_values()

    def face_losses(self, values: np.ndarray) -> np.ndarray:
        """The powers that the flux and the walls take from the field in ``values``."""
        losses = np.zeros((3, self.lanes))
        self.to_values(values, values)
        self.kernel.face_losses(self.double, values, self._rows, losses)
        self.kernel.values_to_state(self.double, values, values)
        losses = losses[:2] / (2 * self.A.tau)
        if self._resistive is not None:
            # The kernel has counted all of these faces' loss as the flux's.
            heat = np.square(self._resistive(values[: self.count])).sum(axis=(0, 1))
            losses += [-heat, heat]
        return total(self.comm, losses)

    def _compare_with_forms(self) -> None:
        """The forms are the authority: stop unless the kernel agrees with them on this mesh."""
        random = np.random.default_rng(self.comm.rank)
        sample = random.standard_normal((self.count, self.space.functions, 6))
        theta = random.standard_normal(sample.shape[:2]) * self._roots[: self.count, None]
        expected = self.A.apply(theta, sample)[..., None]

        values = self.new_values()
        values[: self.count] = sample[..., None]
        self.to_values(values, values)
        self.set_rotation(np.repeat(theta[..., None], self.lanes, axis=2))
        error = np.empty_like(values[: self.count])
        self.apply(values, error)
        self.set_rotation(None)
        error -= expected
        ratio = np.sqrt(squared_norms(self.comm, error) / squared_norms(self.comm, expected)).max()
        if not ratio < 1e-9:
            raise RunError(
                f"the matrix-free kernel differs from the UFL forms by {ratio:.1e} on this mesh; "
                'set solver.operator = "assembled", which follows the forms'
            )
