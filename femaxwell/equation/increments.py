"""What a forcing adds to a batch within one step: a state, kept in whatever form is small."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from femaxwell.schemes.bodies import Emission
from femaxwell.schemes.space import as_index, chunks


class Increment(ABC):
    """Sums are this rank's part, for each lane."""

    # The waves that a warm wall sends in with it. The power through that wall needs them.
    emissions: Sequence[Emission] = ()

    @abstractmethod
    def add_to(self, state: np.ndarray, factor: float = 1.0) -> None: ...

    @abstractmethod
    def work_on(self, state: np.ndarray) -> np.ndarray:
        """The increment's inner product with a state."""

    @abstractmethod
    def energy(self) -> np.ndarray | float:
        """Half its squared norm."""


@dataclass(frozen=True)
class OnCells(Increment):
    """An array on some cells. It may have a single lane, which then serves every sample."""

    # Which part of a state: ``field``, ``electric`` or ``magnetic`` of a space, or a term's block.
    part: Callable[[np.ndarray], np.ndarray]
    # Ascending.
    cells: np.ndarray
    values: np.ndarray
    emissions: Sequence[Emission] = ()

    def add_to(self, state: np.ndarray, factor: float = 1.0) -> None:
        target = self.part(state)
        for some in chunks(len(self.cells), 2 * target[:1].size):
            values = self.values[some]
            target[as_index(self.cells[some])] += values if factor == 1 else factor * values

    def work_on(self, state: np.ndarray) -> np.ndarray:
        target, work = self.part(state), np.zeros(state.shape[-1])
        for some in chunks(len(self.cells), target[:1].size):
            work += np.einsum("cfkl,cfkl->l", self.values[some], target[as_index(self.cells[some])])
        return work

    def energy(self) -> np.ndarray:
        return np.einsum("cfkl,cfkl->l", self.values, self.values) / 2


@dataclass(frozen=True)
class InPieces(Increment):
    """A sum of increments that do not overlap. They may be made as they are used, and not kept."""

    pieces: Callable[[], Iterable[Increment]]
    emissions: Sequence[Emission] = ()

    def add_to(self, state: np.ndarray, factor: float = 1.0) -> None:
        for piece in self.pieces():
            piece.add_to(state, factor)

    def work_on(self, state: np.ndarray) -> np.ndarray:
        return sum((piece.work_on(state) for piece in self.pieces()), np.zeros(state.shape[-1]))

    def energy(self) -> np.ndarray | float:
        return sum(piece.energy() for piece in self.pieces())
