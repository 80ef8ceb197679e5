"""The noises as inputs of a linear system: du = M u dt + B dβ, with Brownian motions β."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np

from femaxwell.equation.forcings.forcing import RandomForcing
from femaxwell.equation.forcings.thermal import ThermalNoise
from femaxwell.equation.increments import Increment
from femaxwell.schemes.bodies import Emission
from femaxwell.stepping.problem import Problem


@dataclass(frozen=True)
class Excitation:
    """B ξ for one ξ, and the waves that a warm wall sends in with it."""

    state: np.ndarray
    emissions: list[Emission]


class NoiseInput:
    """A noise's input matrix B: that of its increments, divided by √Δt. Calls are collective."""

    def __init__(self, problem: Problem, forcing: RandomForcing) -> None:
        self.name, self.forcing, self._problem = forcing.name, forcing.unsplit(), problem
        self._root, self._draws = math.sqrt(problem.case.time.step), count()

    def transposed(self, state: np.ndarray) -> np.ndarray:
        """This rank's rows of Bᵀ times a state's lanes."""
        return 1 / self._root * self.forcing.transposed(state)

    def covariance(self, state: np.ndarray) -> np.ndarray:
        """BBᵀ times a state of one lane. A smooth noise gives any sample of about that size."""
        normals = self.transposed(state)
        if self.forcing.temperature is not None:
            return self.excitation(normals[:, 0]).state
        square = self._problem.space.comm.allreduce(float(np.square(normals).sum()))
        return math.sqrt(square) * next(self.random()).state

    def columns(self) -> Iterator[Excitation]:
        return (next(self._excitations(column, 1)) for column in self.forcing.columns())

    def excitation(self, normals: np.ndarray) -> Excitation:
        """B ξ for a thermal noise, given this rank's rows of ξ."""
        return next(self._excitations(self.forcing.increment(normals[:, None]), 1))

    def random(self) -> Iterator[Excitation]:
        """B ξ for ever new standard normals ξ, which do not depend on the ranks or the lanes."""
        lanes = self._problem.layout.lanes
        while True:
            first = lanes * next(self._draws)
            increment = next(self.forcing.draw(0, [range(first, first + lanes)]))
            yield from self._excitations(increment, lanes)

    def normals(self) -> Iterator[np.ndarray]:
        """This rank's rows of ever new ξ, for a thermal noise."""
        assert isinstance(self.forcing, ThermalNoise)
        lanes = self._problem.layout.lanes
        while True:
            first = lanes * next(self._draws)
            yield from self.forcing.normals(0, range(first, first + lanes)).reshape(-1, lanes).T

    def _excitations(self, increment: Increment, lanes: int) -> Iterator[Excitation]:
        state = np.zeros((self._problem.equation.size, lanes))
        increment.add_to(state, 1 / self._root)
        for lane in range(lanes):
            sent = increment.emissions
            waves = [Emission(each.ids, self._root * each.waves[..., lane, None]) for each in sent]
            yield Excitation(state[:, lane], waves)
