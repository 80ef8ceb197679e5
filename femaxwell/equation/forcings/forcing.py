"""What every forcing provides. Steps, budgets, checks and spectra see nothing else of it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from typing import Self

import numpy as np

from femaxwell.equation.increments import Increment
from femaxwell.schemes.bodies import Surface


class Forcing(ABC):
    """A term dF of du that does not depend on u. All but its increments is the same on any rank."""

    # Its table in the case, as in "noise.additive.wind". A warm body may have several forcings.
    name: str
    description: str
    # Whether the samples get different increments.
    is_random = False
    # Whether it is the damping's own noise, which a step adds together with the damping.
    joins_damping = False
    # The mean power that it puts in whatever the field is. A current has none.
    power = 0.0
    # The bytes that it takes during a run, over the ranks of one group.
    memory = 0.0

    @abstractmethod
    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Increment]:
        """ΔF over a whole step, for each batch of samples in turn. Collective over the group.

        An increment need only last until the next is drawn. The batches have no gap between them.
        """

    def at(self, t: float, drawn: Increment) -> Increment:
        """ΔF at the rate that it has at t, if it knows that. Otherwise the step's own."""
        return drawn


class RandomForcing(Forcing):
    """ΔF = B ξ, for standard normals ξ that are new in each step. Calls are collective."""

    is_random = True
    # Of a warm body, in the case's unit. Its noise is white in space.
    temperature: float | None = None
    # The wall whose waves it is.
    surface: Surface | None = None
    # Whether its increments have waves that a monitor sees on their way in.
    has_emissions = False
    # The share of its power that is left after its projection onto the mesh.
    held_share = 1.0
    # How many columns B has, if ``columns`` lists them.
    count: float = math.inf

    @abstractmethod
    def transposed(self, state: np.ndarray) -> np.ndarray:
        """Bᵀ times a state of any number of lanes, in the shape (normals, lanes).

        Each normal has its row on one rank only.
        """

    def columns(self) -> Iterator[Increment]:
        """The columns of B, one at a time."""
        raise NotImplementedError

    def increment(self, normals: np.ndarray) -> Increment:
        """B ξ, given this rank's rows of ξ. Only a forcing with a ``temperature`` must have it."""
        raise NotImplementedError

    def spectral_factor(self, frequencies: np.ndarray) -> np.ndarray:
        """The noise's spectral density, relative to that of white noise."""
        return np.ones(len(frequencies))

    def unsplit(self) -> Self:
        """The noise for ``spectrum``. It differs only where a step splits off the damping."""
        return self
