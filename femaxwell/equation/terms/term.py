"""What every term provides. Steps, budgets, checkpoints and spectra see nothing else of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence

import numpy as np

from femaxwell.equation.forcings.thermal import ThermalNoise
from femaxwell.schemes.bodies import Bodies, Emission
from femaxwell.solvers.feedback import Loop
from femaxwell.solvers.system import System


class Term(ABC):
    """A loss or a memory: a part (K − BBᵀ)(u, x) of d(u, x)/dt, with K skew.

    u is the field, and x a *block* of unknowns that the term may own. A solve eliminates x, so that
    the scheme sees only the field. The defaults are those of a term without a block.
    """

    # It names the term's block in a checkpoint, and keys the normals of its thermal noise. After
    # any dot it says what kind of term this is.
    name: str
    budget_rows: Sequence[str]
    # Whether it takes energy, on any rank.
    is_lossy: bool
    # "E" or "H", if it acts on that alone, and this rank's cells within which it takes energy.
    field = ""
    lossy_cells: np.ndarray = np.empty(0, dtype=int)
    # This rank's cells in which it acts, if it acts within cells.
    cells: np.ndarray = np.empty(0, dtype=int)
    # The frequencies at which it makes waves much shorter than on either side of them.
    resonances: Sequence[float] = ()
    # The block has a row for each of ``ids``, which do not depend on the ranks, of this shape.
    ids: np.ndarray = np.empty(0, dtype=int)
    shape: tuple[int, int] = (0, 0)
    # What reversing time does to a row: 1 or −1 for each entry of its first axis.
    signs: np.ndarray = np.empty(0)
    # The bytes that it takes beside its block, over the ranks of one group.
    memory = 0.0
    # Where the block starts in a state. The equation sets it.
    offset = 0

    @property
    def size(self) -> int:
        return len(self.ids) * math.prod(self.shape)

    def block(self, state: np.ndarray) -> np.ndarray:
        """A view of x, of shape (rows, *shape, lanes)."""
        rows = state[self.offset : self.offset + self.size]
        return rows.reshape(len(self.ids), *self.shape, *state.shape[1:])

    def add_diagonal(self, tau: complex, diagonal: np.ndarray) -> None:
        """Add its part of I − τ(K − BBᵀ), with x eliminated, to each cell's factors on E and H."""

    def loops(self, tau: float) -> list[Loop]:
        """What else it adds to that matrix, if that is of low rank."""
        return []

    def condense(self, tau: float, x: np.ndarray, rhs: np.ndarray) -> None:
        """Add what the block x of a right-hand side gives to its field ``rhs``."""

    def recover(self, tau: float, v: np.ndarray, x: np.ndarray, solution: np.ndarray) -> None:
        """Fill in the solution's block, given its field v and the right-hand side's block x."""

    def rates(self, v: np.ndarray, x: np.ndarray) -> np.ndarray:
        """dx/dt, given the field v and the block x."""
        raise NotImplementedError(f"{self.name} has a block, and must give its rates")

    def emissions(self, x: np.ndarray) -> list[Emission]:
        """The waves that a block on walls sends into the mesh. Powers through those need them."""
        return []

    def add_from_emissions(self, emissions: list[Emission], x: np.ndarray) -> None:
        """Add the transpose of ``emissions`` to a block."""

    @abstractmethod
    def losses(self, v: np.ndarray, x: np.ndarray, system: System) -> np.ndarray:
        """|Bᵀ(v, x)|², the power that it takes, of shape (budget rows, lanes). Collective.

        ``system`` has just been solved for the field v.
        """

    @abstractmethod
    def noises(self, bodies: Bodies) -> Sequence[ThermalNoise]:
        """√(2kT) B dW in each warm body. Collective."""
