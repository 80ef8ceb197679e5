"""What drives the field whatever it is: the current, additive noises and warm bodies."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from femaxwell.schemes.space import chunks


class Share(Protocol):
    """What one forcing adds to one batch in one step. It is a state, kept in whatever is small."""

    def add_to(self, state: np.ndarray) -> None: ...

    def work_on(self, state: np.ndarray) -> np.ndarray:
        """This rank's part of ⟨state, share⟩, for each lane."""


class Forcing(ABC):
    """One term of the step's right-hand side, w + f. All but the shares is the same on any rank."""

    # Its table in the case, as in "noise.additive.wind". A warm body may have two forcings.
    name: str
    description: str
    # The row of the budget that takes its work.
    term = "source"
    # Whether its share is a part of w, as the damping's own noise is. Otherwise it is a part of f.
    joins_damping = False
    # The mean power that it puts in whatever the field is. A current has none.
    power = 0.0
    # The bytes that it takes during a run, over the ranks of one group.
    memory = 0.0
    warnings: Sequence[str] = ()

    @abstractmethod
    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Share]:
        """A share for each batch of samples, valid until the next. Collective over the group.

        The batches follow one another without a gap. Spare lanes get no noise.
        """


class RandomForcing(Forcing):
    """Its share is B ξ, for standard normals ξ that are new in each step."""

    term = "noise"
    # Of a warm body, in the case's unit.
    temperature: float | None = None

    @abstractmethod
    def transposed(self, g: np.ndarray) -> np.ndarray:
        """Bᵀg for a state g of any number of lanes, in the shape (normals, lanes). Collective.

        Each normal has its row on one rank. The squares add up to the variance of ⟨g, share⟩.
        """


@dataclass(frozen=True)
class OnCells:
    """A share on some cells. ``values`` may have only the components of E, or only one lane."""

    cells: np.ndarray
    values: np.ndarray  # (cells, functions, 3 or 6, 1 or lanes)

    def add_to(self, state: np.ndarray) -> None:
        for part in chunks(len(self.cells), state[:1].size):
            state[as_index(self.cells[part]), :, : self.values.shape[2]] += self.values[part]

    def work_on(self, state: np.ndarray) -> np.ndarray:
        work = np.zeros(state.shape[-1])
        for part in chunks(len(self.cells), state[:1].size):
            there = state[as_index(self.cells[part]), :, : self.values.shape[2]]
            work += np.einsum("cfkl,cfkl->l", self.values[part], there)
        return work


def as_index(cells: np.ndarray) -> np.ndarray | slice:
    """Ascending cells as a slice if they have no gap, which spares NumPy two copies."""
    if len(cells) and cells[-1] - cells[0] == len(cells) - 1:
        return slice(cells[0], cells[-1] + 1)
    return cells
