"""The power through some faces, which both kinds of power monitor measure."""

from collections.abc import Sequence

import numpy as np

from femaxwell.case import Case
from femaxwell.monitors.monitor import Column, Emission, SumOfSquares
from femaxwell.schemes.bodies import Body, Surface
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.dg.waves import FaceWaves


class Power(SumOfSquares):
    """∫ n·(E* × H*), with the flux's own states at the step's midpoint.

    So what leaves one cell enters the next, and the energy balances to the solver's tolerance.
    """

    def __init__(
        self, name: str, description: str, case: Case, space: DGSpace, signs: np.ndarray
    ) -> None:
        """``signs`` says how the power out of each face of each cell counts: 1, −1 or 0."""
        assert case.scheme.upwind is not None
        thermal, self._cells = case.noise.thermal, space.cells
        may_be_warm = thermal is not None and any([thermal.temperature, *thermal.walls.values()])
        self._waves = waves = FaceWaves(space, case.scheme.upwind, signs != 0, may_be_warm)
        weights = signs[waves.cells, waves.faces, None] * waves.signs
        column = Column(name, "power", description)
        super().__init__(space.comm, column, waves.ids, weights, at_midpoint=True)
        if not space.comm.allreduce(len(waves.ids)):
            self.warnings = [
                f"monitors.{name} is always zero, as all of its faces are pec or pmc walls, which "
                "pass no power. An outer surface that [boundaries] does not name is pec."
            ]

    def take(self, field: np.ndarray) -> np.ndarray:
        return self._waves(field)

    def add_emissions(self, signals: np.ndarray, emissions: Sequence[Emission]) -> None:
        for emission in emissions:
            self._waves.add_emission(signals, emission.ids, emission.waves)

    def touches(self, body: Body) -> bool:
        if isinstance(body, Surface):
            return any(self._comm.allgather(np.isin(self._waves.ids, body.ids).any()))
        return self._waves.touch(np.isin(np.arange(self._cells), body.cells))
