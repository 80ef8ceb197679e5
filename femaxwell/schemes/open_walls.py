"""An open wall as the equation and the monitors see it: some modes, each with its ladder."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from femaxwell.runtime.parallel import Comm, total
from femaxwell.schemes.ladders import Ladder
from femaxwell.schemes.ports import Ports

# A wall has fewer outlets than this, so that their numbers can follow each other's.
MOST_OUTLETS = 2**20


@dataclass(frozen=True)
class Mode:
    # TM or TE, or 0 for TEM.
    sign: int
    ladder: Ladder
    # In a guide, no wave travels below this frequency.
    cutoff: float = 0.0
    # Whether it can carry power away within the band.
    radiates: bool = True

    @property
    def kind(self) -> str:
        return ("TEM", "TM", "TE")[self.sign]

    def impedance(self, frequencies: np.ndarray) -> np.ndarray:
        """That of a guide's wave above its cutoff, over the wall's."""
        return np.sqrt(1 - (self.cutoff / frequencies) ** 2) ** self.sign


@dataclass(frozen=True)
class Outside:
    """What lies beyond one connected piece of wall."""

    description: str
    # In a guide, the lowest comes first.
    modes: list[Mode]
    # Of a flat wall: its outward normal, and the mean direction of its lowest mode's E, or zero.
    normal: np.ndarray | None = None
    polarisation: np.ndarray = field(default_factory=lambda: np.zeros(3))
    # Of a sphere: from unit vectors to the modes' E there, whose square is the power in a
    # steradian, as (directions, 3, modes). And the inward normals of its planes of symmetry.
    far_field: Callable[[np.ndarray], np.ndarray] | None = None
    mirrors: np.ndarray = field(default_factory=lambda: np.empty((0, 3)))


@dataclass(frozen=True)
class OpenWall:
    """An *outlet* is a resistor of a ladder: what it takes has left for good.

    Each mode's own comes first, and then those of any leaks. Rank 0 holds the ladders.
    """

    # That of its surface in the case, with a number if the surface has several pieces.
    name: str
    # Its place among the open walls.
    number: int
    outside: Outside
    is_warm: bool
    comm: Comm
    ports: Ports
    # Orthonormal, of shape (this rank's sides, channels, modes).
    patterns: np.ndarray

    @cached_property
    def mode_of_outlet(self) -> np.ndarray:
        counts = [np.count_nonzero(mode.ladder.leaks) for mode in self.outside.modes]
        return np.r_[np.arange(len(counts)), np.arange(len(counts)).repeat(counts)]

    @cached_property
    def outlets(self) -> np.ndarray:
        """The ids of this rank's. They are negative, unlike a face's.

        An ``Emission`` of theirs has two waves for each: one going out, and one coming in.
        """
        count = len(self.mode_of_outlet) * (self.comm.rank == 0)
        return -1 - MOST_OUTLETS * self.number - np.arange(count)

    def amplitudes(self, waves: np.ndarray) -> np.ndarray:
        """The modes' share of some waves on the sides: (modes, lanes). Collective."""
        return total(self.comm, np.tensordot(self.patterns, waves, ((0, 1), (0, 1))))

    def outgoing(self, field: np.ndarray) -> np.ndarray:
        """Collective."""
        return self.amplitudes(self.ports.outgoing(field))

    def on_sides(self, amplitudes: np.ndarray) -> np.ndarray:
        return np.tensordot(self.patterns, amplitudes, 1)

    def send(self, amplitudes: np.ndarray, factor: float, field: np.ndarray) -> None:
        """Add so many times the coupling of these incoming modes."""
        field[self.ports.touched] += self.ports.send(self.on_sides(amplitudes), factor)
