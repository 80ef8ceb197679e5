"""The noises as the equation has them: du = M u dt + B dβ, for independent Brownian motions β."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

import numpy as np
from scipy.special import exprel

from femaxwell.monitors.monitor import Emission
from femaxwell.noise.modal import ModalProcess
from femaxwell.stepping.additive import AdditiveNoise
from femaxwell.stepping.band import PLANCK
from femaxwell.stepping.damping import project_damping
from femaxwell.stepping.forcing import RandomForcing, Share
from femaxwell.stepping.problem import Problem
from femaxwell.stepping.thermal import DampingNoise, FromWall, ThermalNoise, WallNoise


@dataclass(frozen=True)
class Drive:
    """B ξ for one ξ, and the waves that a warm wall sends in with it."""

    state: np.ndarray
    emissions: list[Emission]


class Source:
    """One forcing, without the step's factors. Calls are collective."""

    def __init__(self, problem: Problem, forcing: RandomForcing) -> None:
        self.name, self.forcing, self._problem = forcing.name, forcing, problem
        self._root = math.sqrt(problem.case.time.step)
        # A step adds f twice, and a share of w once.
        self._scale = (1 if forcing.joins_damping else 2) / self._root
        self._draws = count()
        # How many columns B has, if ``columns`` can list them.
        self.count = math.inf
        if isinstance(forcing, WallNoise):
            self.count = forcing.rows * forcing.body.coupling.shape[2]
        elif isinstance(forcing, AdditiveNoise) and isinstance(forcing.process, ModalProcess):
            self.count = int(np.count_nonzero(forcing.process.eigenvalues))

    def law(self, frequencies: np.ndarray) -> np.ndarray:
        """The factor on its share of a spectrum: Planck's x/(eˣ − 1), or 1 for white noise."""
        thermal = self._problem.case.noise.thermal
        if not (isinstance(self.forcing, ThermalNoise) and thermal and thermal.law == "planck"):
            return np.ones(len(frequencies))
        return 1 / exprel(PLANCK * frequencies / self.forcing.kT)

    def transposed(self, state: np.ndarray) -> np.ndarray:
        """This rank's rows of Bᵀ times a state's lanes."""
        return self._scale * self.forcing.transposed(state)

    def columns(self) -> Iterator[Drive]:
        forcing, comm = self.forcing, self._problem.space.comm
        if isinstance(forcing, AdditiveNoise):
            sizes = self._root * np.sqrt(forcing.process.eigenvalues)
            for mode in np.flatnonzero(sizes):
                amplitudes = sizes[mode] * (np.arange(len(sizes)) == mode)
                yield from self._drives(forcing.share_of(amplitudes[:, None]), 1)
            return
        assert isinstance(forcing, WallNoise)
        own = len(forcing.body.ids) * forcing.body.coupling.shape[2]
        places = comm.scan(own) - own + np.arange(own)
        for place in range(int(self.count)):
            yield self.drive(1.0 * (places == place))

    def drive(self, normals: np.ndarray) -> Drive:
        """Of a wall, given this rank's rows of ξ."""
        assert isinstance(self.forcing, WallNoise)
        return next(self._drives(self.forcing.share_of(normals[:, None]), 1))

    def random(self) -> Iterator[Drive]:
        """For ever new standard normals ξ, which do not depend on the ranks or the lanes."""
        lanes = self._problem.layout.lanes
        while True:
            first = lanes * next(self._draws)
            yield from self._drives(
                next(self.forcing.draw(0, [range(first, first + lanes)])), lanes
            )

    def _drives(self, share: Share, lanes: int) -> Iterator[Drive]:
        state = np.zeros((*self._problem.initial.shape, lanes))
        share.add_to(state)
        state *= self._scale
        sent = [share.emission] if isinstance(share, FromWall) else []
        for lane in range(lanes):
            waves = [Emission(each.ids, self._root * each.waves[..., lane, None]) for each in sent]
            yield Drive(state[..., lane], waves)


def sources_of(problem: Problem) -> list[Source]:
    forcings = [each for each in problem.forcings if isinstance(each, RandomForcing)]
    if any(isinstance(each, DampingNoise) for each in forcings):
        rates = project_damping(problem.space)
        forcings = [f.unsplit(rates) if isinstance(f, DampingNoise) else f for f in forcings]
    return [Source(problem, forcing) for forcing in forcings]
