"""What a scheme gives the solver: the step's linear system, and ways to solve it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from mpi4py import MPI  # noqa: F401  (loads libmpi for petsc4py)
from petsc4py import PETSc

import numpy as np

from femaxwell.runtime.parallel import Comm


@dataclass(frozen=True)
class Method:
    """One way to solve a system."""

    name: str
    # Gives a new KSP its operators, type and preconditioner. A direct solve has no KSP.
    configure: Callable[[PETSc.KSP], None] | None
    # Whether the KSP's own verdict is on the true residual of every sample. It then finds the
    # norms of the right-hand sides in the KSP's attribute "sizes".
    checks_samples: bool = False
    # Whether its matrix is S A, which is symmetric.
    is_symmetrised: bool = False
    # It gives way to the next method unless so many iterations always halve the residual.
    patience: int | None = None


def use_own_iteration(ksp: PETSc.KSP, matrix: PETSc.Mat, context: Any) -> None:
    """Leave the whole solve to ``context.solve``."""
    ksp.setOperators(matrix)
    ksp.setType("python")
    ksp.setPythonContext(context)
    ksp.getPC().setType("none")
    # The context ignores the guess; this only spares KSP a pass to zero it.
    ksp.setInitialGuessNonzero(True)


class System(Protocol):
    """A v = b for a batch of fields, with A = D − τ M_h − θ R.

    D multiplies E and H by a number in each cell: 1, plus what the equation's terms add.
    """

    comm: Comm
    matrix: PETSc.Mat
    # Where solutions are left.
    solution: np.ndarray
    # Room for the coefficients of θ, which ``set_rotation`` may overwrite.
    angles: np.ndarray
    # The fastest first. MINRES follows them.
    methods: list[Method]

    def set_rotation(self, theta: np.ndarray | None) -> None:
        """Take the coefficients of θ, of shape (cells, functions, lanes)."""

    def face_losses(self) -> np.ndarray:
        """The powers that the flux and the lossy walls take from each sample of the solution v.

        The two rows are summed over the group, and add up to −⟨M_h v, v⟩.
        """
