"""What every monitor provides. Statistics, files and the report see nothing else of it."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from femaxwell.runtime.diagnostics import Diagnostic
from femaxwell.runtime.parallel import Comm, total
from femaxwell.schemes.bodies import Body, Emission


@dataclass(frozen=True)
class Batch:
    """Some samples, just after a step.

    Lanes beyond the samples are spare, and whatever is measured in them is dropped.
    """

    samples: range
    # Of shape (cells, functions, 6, lanes).
    field: np.ndarray
    # The unknowns that the equation's terms own.
    blocks: Sequence[np.ndarray] = ()
    # The field v in the middle of that step. There is none at t = 0.
    midpoint: np.ndarray | None = None
    emissions: Sequence[Emission] = ()
    # The steps taken since t = 0.
    step: int = 0


@dataclass(frozen=True)
class Block:
    """Where a term keeps unknowns of its own: on this rank's cells, so many for each of E's."""

    # Empty for a term on faces.
    cells: np.ndarray
    count: int


@dataclass(frozen=True)
class Column:
    """One number that a monitor gives for each sample and step."""

    name: str
    # "energy", "power", "intensity", "E" or "H", which gives the unit. Empty if that is not known.
    quantity: str
    # What it is, for the report.
    description: str = ""
    # Where summary.json has it: "energy", "probes" or "monitors". The "error" is not there, and is
    # read as a square, of whose mean the series has the root.
    section: str = "monitors"


@dataclass(frozen=True)
class Signals:
    """Linear functions of the field. A column's spectrum is a weighted sum of their spectra.

    They come in rows, such as one for each cell or face, and each row lives on one rank.
    """

    # A number for each of this rank's rows that does not depend on the ranks.
    ids: np.ndarray
    per_row: int
    # Of shape (columns, rows × per_row).
    weights: sparse.csr_array
    # Whether they are taken from the midpoint value, and not from the field at the end of the step.
    at_midpoint: bool = False


@dataclass(frozen=True)
class Reading:
    # Of shape (columns, lanes), for the whole mesh.
    values: np.ndarray
    # This rank's, of shape (rows, per_row, lanes).
    signals: np.ndarray | None = None


class Monitor(ABC):
    columns: list[Column]
    # None for a monitor that has no spectrum.
    signals: Signals | None = None
    diagnostics: Sequence[Diagnostic] = ()

    @abstractmethod
    def read(self, batch: Batch) -> Reading:
        """Collective over the group."""

    def include(self, blocks: Sequence[Block]) -> None:
        """Hears once of the terms' unknowns, in the order of a batch's ``blocks``."""

    def touches(self, body: Body) -> bool:
        """Whether it measures in or on a warm body, so that the user must be warned. Collective."""
        return False


class SumOfSquares(Monitor):
    """One column, Σ weight · signal², as energies and powers are. It has a spectrum."""

    signals: Signals
    # Nothing passes it below this frequency.
    cutoff = 0.0

    def __init__(
        self,
        comm: Comm,
        column: Column,
        ids: np.ndarray,
        weights: np.ndarray,
        at_midpoint: bool = False,
    ) -> None:
        """``weights`` has the shape (rows, signals in a row)."""
        self._comm = comm
        self.columns = [column]
        as_row = sparse.csr_array(weights.reshape(1, weights.size))
        self.signals = Signals(ids, weights.shape[1], as_row, at_midpoint)

    @abstractmethod
    def take(self, field: np.ndarray) -> np.ndarray:
        """The signals of a field, of shape (rows, signals in a row, lanes)."""

    @abstractmethod
    def add_transposed(self, signals: np.ndarray, field: np.ndarray) -> None:
        """Add the transpose of ``take``, applied to some signals, to a field. Collective."""

    def add_emissions(self, signals: np.ndarray, emissions: Sequence[Emission]) -> None:
        """Add the part of the signals that comes straight from walls, if there is one."""

    def add_to_emissions(self, signals: np.ndarray, emissions: Sequence[Emission]) -> None:
        """The transpose of ``add_emissions``."""

    def add_blocks(self, signals: np.ndarray, blocks: Sequence[np.ndarray]) -> None:
        """Add the part that comes from the terms' own unknowns, if there is one."""

    def add_to_blocks(self, signals: np.ndarray, blocks: Sequence[np.ndarray]) -> None:
        """The transpose of ``add_blocks``."""

    def read(self, batch: Batch) -> Reading:
        field = batch.midpoint if self.signals.at_midpoint else batch.field
        lanes = batch.field.shape[-1]
        if field is None:
            signals = np.zeros((len(self.signals.ids), self.signals.per_row, lanes))
        else:
            signals = self.take(field)
            self.add_emissions(signals, batch.emissions)
            self.add_blocks(signals, batch.blocks)
        own = self.signals.weights @ np.square(signals).reshape(-1, lanes)
        return Reading(total(self._comm, own), signals)
