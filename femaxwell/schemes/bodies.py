"""The warm bodies of a case as a scheme finds them, and the band in which it resolves waves."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from femaxwell.case.units import Units


@dataclass(frozen=True)
class Gap:
    """The way from a body to the absorbing wall that disturbs it most."""

    distance: float
    # Below this frequency the way is shorter than half a wavelength.
    frequency: float


@dataclass(frozen=True)
class Volume:
    """Cells of one temperature that have a loss."""

    name: str
    temperature: float
    # This rank's, ascending.
    cells: np.ndarray
    # Whether a point lies in one of them.
    holds: Callable[[np.ndarray], bool]
    gap: Gap | None = None
    kind = "body"


@dataclass(frozen=True)
class Surface:
    """Faces of lossy walls and films, of one temperature. Arrays have a row for each side."""

    name: str
    temperature: float
    # The cell of each of this rank's sides, ascending.
    cells: np.ndarray
    # Numbers that do not depend on the partition.
    ids: np.ndarray
    # Whether a point lies on one of this rank's faces.
    holds: Callable[[np.ndarray], bool]
    # Marks this rank's cells that touch it, if only at a vertex. Collective.
    beside: Callable[[], np.ndarray]
    kind = "wall"


@dataclass(frozen=True)
class Emission:
    """The waves that a wall or a film sent in during a step, through this rank's sides."""

    ids: np.ndarray
    waves: np.ndarray  # (faces, channels, lanes)


Body = Volume | Surface


class Bodies(NamedTuple):
    volumes: Sequence[Volume] = ()
    surfaces: Sequence[Surface] = ()


@dataclass(frozen=True)
class Band:
    """The frequencies at which the spectra of thermal noise are physical, in the case's unit."""

    # Below this, an absorbing wall stands within half a wavelength of a warm body.
    lowest: float
    # Up to this, the mesh resolves the waves.
    highest: float

    def describe(self, units: Units) -> str:
        text = f"spectra are resolved up to {units.show(self.highest, 'frequency')}"
        if self.lowest:
            below = f"them below {units.show(self.lowest, 'frequency')}"
            where = "all of them" if self.lowest == self.highest else below
            text += f", and an absorbing wall may disturb {where}"
        return text
