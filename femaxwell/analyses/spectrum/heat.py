"""The net heat between two bodies, from one function of transmission. Calls are collective.

By reciprocity, each absorbs as much of the other's noise for the same temperature. So the net power
is that times the difference of their modes' energies, and no two large terms have to cancel.
"""

import math
from dataclasses import replace

import numpy as np

from femaxwell.analyses.spectrum.arnoldi import Arnoldi
from femaxwell.analyses.spectrum.inputs import Excitation, NoiseInput
from femaxwell.analyses.spectrum.strategy import FEW_STARTS
from femaxwell.analyses.spectrum.transfer import Output, Transfer
from femaxwell.equation.forcings.thermal import mode_energy
from femaxwell.equation.terms.open_wall import InNoMode
from femaxwell.monitors.heat_between import HeatBetween
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.schemes.bodies import Bodies, Body, Volume
from femaxwell.stepping.problem import Problem


class Absorbed(Output):
    """The power that a body takes. Its noise at kT = 1 is √2 times its loss's own matrix."""

    def __init__(self, problem: Problem, name: str, noises: list[NoiseInput], sign: float) -> None:
        self.column, self.name, self._noises = 0, name, noises
        self._comm, self._equation = problem.space.comm, problem.equation
        rows = [len(each.transposed(np.zeros((problem.equation.size, 1)))) for each in noises]
        self._firsts, self.signs = np.cumsum(rows)[:-1], np.full(sum(rows), sign)
        # Few of a body's signals are independent, so beyond a few it is quicker to find those.
        count = self._comm.allreduce(sum(rows))
        self.count = count if count <= FEW_STARTS else math.inf

    def signals(self, basis: np.ndarray, excitation: Excitation) -> np.ndarray:
        back = self._equation.reverse_time(basis.copy())
        rows = np.concatenate([each.transposed(back) for each in self._noises])
        return np.pad(rows / math.sqrt(2), ((0, 0), (0, 1)))

    def has_feedthrough(self, excitation: Excitation) -> bool:
        return False

    def transposed(self, pattern: np.ndarray) -> np.ndarray:
        parts = zip(self._noises, np.split(pattern / math.sqrt(2), self._firsts), strict=True)
        return self._equation.reverse_time(
            np.sum([n.excitation(p).state for n, p in parts], axis=0)
        )


def heat_transfer(
    problem: Problem, arnoldi: Arnoldi, monitor: HeatBetween, frequencies: np.ndarray
) -> Transfer:
    """Its share has the name of the warmer body."""
    (column,), case, (first, second) = monitor.columns, problem.case, monitor.bodies
    with blame(f"monitors.{column.name}.heat_between"):
        if any(problem.space.comm.allgather(_common(first, second).any())):
            raise CaseError("names two bodies that overlap; give two that are apart")
        temperatures = [_temperature(problem, body) for body in monitor.bodies]
    warmer = monitor.bodies[int(np.argmax(temperatures))]
    name = f"noise.thermal.{'regions' if isinstance(warmer, Volume) else 'walls'}.{warmer.name}"

    def noises(body: Body) -> list[NoiseInput]:
        body = replace(body, name=name, temperature=1 / problem.space.units.boltzmann)
        bodies = Bodies([body]) if isinstance(body, Volume) else Bodies((), [body])
        # What an open wall takes in no mode is a near field, which the true outside gives back.
        found = [n for n in problem.equation.noises_of(bodies) if not isinstance(n, InNoMode)]
        for noise in found:
            noise.law = lambda f: abs(np.subtract(*(mode_energy(case, T, f) for T in temperatures)))
        return [NoiseInput(problem, noise) for noise in found]

    sign = float(np.sign(temperatures[0] - temperatures[1]))
    output = Absorbed(problem, column.name, noises(second), sign or 1)
    return Transfer(
        problem, arnoldi, noises(first) if sign else [], frequencies, [column], [output]
    )


def _temperature(problem: Problem, body: Body) -> float:
    """That of all its parts which have a loss."""
    equation = problem.equation
    temperatures = np.zeros(len(body.cells))
    bodies: list[Body] = [*equation.bodies.volumes, *equation.bodies.surfaces]
    for warm in bodies:
        temperatures[_common(body, warm)] = warm.temperature
    if isinstance(body, Volume):
        temperatures = temperatures[equation.is_lossy_within[body.cells]]
    found = set(problem.space.comm.allreduce(np.unique(temperatures).tolist()))
    if len(found) != 1:
        raise CaseError(
            f"{body.name!r} has several temperatures; give it one"
            if found
            else f"{body.name!r} has no loss, so it neither emits nor absorbs; name a body that has"
        )
    return float(found.pop())


def _common(body: Body, other: Body) -> np.ndarray:
    """Marks this rank's cells or sides of a body that belong to another too."""
    mine, theirs = (each.cells if isinstance(each, Volume) else each.ids for each in (body, other))
    return np.isin(mine, theirs) & (body.kind == other.kind)
