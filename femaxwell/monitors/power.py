"""The power through some faces, which both kinds of power monitor measure."""

from collections.abc import Iterator, Sequence
from itertools import product

import numpy as np

from femaxwell.case import Case
from femaxwell.monitors.monitor import Column, SumOfSquares
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.runtime.parallel import any_size
from femaxwell.schemes.bodies import Body, Emission, Volume
from femaxwell.schemes.dg.bodies import warm_walls
from femaxwell.schemes.dg.domain import Domain
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.dg.waves import FaceWaves, passes_power


class Power(SumOfSquares):
    """∫ n·(E* × H*), with the flux's own states at the step's midpoint.

    So what leaves one cell enters the next, and the energy balances to the solver's tolerance.

    A warm wall also sends in waves of the cells' size. They cannot travel, and would return all of
    their power if the flux did not drain it. So what the flux drains from the cells that touch a
    warm wall counts as power into that wall.
    """

    def __init__(
        self, name: str, description: str, case: Case, space: DGSpace, signs: np.ndarray
    ) -> None:
        """``signs`` says how the power out of each face of each cell counts: 1, −1 or 0."""
        upwind, self._space = space.upwind, space
        is_warm = np.zeros(signs.shape, dtype=bool)
        for *_, faces in warm_walls(space, case):
            is_warm |= faces
        on_warm_wall = any(space.comm.allgather(signs[is_warm].any()))
        has_memory = space.domain.is_metal | space.domain.is_open
        self._is_emitting = on_warm_wall or any(space.comm.allgather(signs[has_memory].any()))
        self._waves = [FaceWaves(space, upwind, signs != 0, self._is_emitting)]
        is_cold = (signs != 0) & passes_power(space.domain) & ~is_warm
        # One side of a warm film has the waves of the other side's cells to answer for too.
        sides = space.domain.is_film & is_warm & (signs != 0)
        names = np.concatenate(space.comm.allgather(space.domain.leading(*np.nonzero(sides))[0]))
        is_cold |= sides & (len(names) < 2 * len(np.unique(names)))
        self._cold_corners = space.domain.corner_numbers(*np.nonzero(is_cold))
        factors, ids = [signs], self._waves[0].ids
        if on_warm_wall:
            shares = _shares_of_drain(space.domain, signs, is_warm)
            self._waves.append(FaceWaves(space, upwind, shares != 0, True, of_mismatch=True))
            factors.append(-shares)
            ids = np.r_[ids, space.cell.faces * space.global_cells + self._waves[1].ids]
        weights = [
            factor[waves.cells, waves.faces, None] * waves.signs
            for factor, waves in zip(factors, self._waves, strict=True)
        ]
        column = Column(name, "power", description)
        super().__init__(space.comm, column, ids, np.concatenate(weights), at_midpoint=True)
        if not space.comm.allreduce(len(ids)):
            sentence = (
                f"monitors.{name} is always zero, as all of its faces are pec or pmc walls, which "
                "pass no power. An outer surface that [boundaries] does not name is pec."
            )
            self.diagnostics = [Diagnostic(Cause.INPUT, sentence)]

    def take(self, field: np.ndarray) -> np.ndarray:
        parts = [waves(field) for waves in self._waves]
        return np.concatenate(parts) if len(parts) > 1 else parts[0]

    def add_transposed(self, signals: np.ndarray, field: np.ndarray) -> None:
        for waves, part in self._split(signals):
            waves.add_transposed(part, field)

    def add_emissions(self, signals: np.ndarray, emissions: Sequence[Emission]) -> None:
        for (waves, part), emission in product(self._split(signals), emissions):
            if self._is_emitting:
                waves.add_emission(part, emission)

    def add_to_emissions(self, signals: np.ndarray, emissions: Sequence[Emission]) -> None:
        for (waves, part), emission in product(self._split(signals), emissions):
            if self._is_emitting:
                waves.add_to_emission(part, emission)

    def _split(self, signals: np.ndarray) -> Iterator[tuple[FaceWaves, np.ndarray]]:
        return zip(self._waves, np.split(signals, [len(self._waves[0].ids)]), strict=False)

    def touches(self, body: Body) -> bool:
        space = self._space
        if isinstance(body, Volume):
            is_inside = np.isin(np.arange(space.cells), body.cells)
            return any(waves.touch(is_inside) for waves in self._waves)
        own = space.domain.corner_numbers(body.cells, body.ids % space.cell.faces)
        on_wall = np.concatenate(any_size(space.comm).allgather(np.unique(own)))
        return any(space.comm.allgather(np.isin(self._cold_corners, on_wall).any()))


def _shares_of_drain(domain: Domain, signs: np.ndarray, is_warm: np.ndarray) -> np.ndarray:
    """How the drain on each face of each cell counts. Collective.

    A cell that touches several warm walls is shared out by its vertices, so that the powers through
    the parts of a surface add up to that through the whole.
    """
    vertices = domain.global_vertices(domain.vertices)
    own = (
        domain.corner_numbers(*np.nonzero(is_warm)).ravel(),
        signs[is_warm].repeat(domain.dimension),
    )
    corners, of_corners = map(
        np.concatenate, zip(*any_size(domain.comm).allgather(own), strict=True)
    )
    on_wall, places = np.unique(corners, return_inverse=True)
    of_vertices = np.bincount(places, of_corners) / np.bincount(places)

    touches = np.isin(vertices, on_wall)
    shares = np.zeros(vertices.shape)
    shares[touches] = of_vertices[np.searchsorted(on_wall, vertices[touches])]
    of_cells = shares.sum(axis=1) / np.maximum(touches.sum(axis=1), 1)
    return np.where(is_warm, signs, of_cells[:, None])
