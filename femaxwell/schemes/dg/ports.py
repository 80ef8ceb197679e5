"""The ports of a mesh's lossy faces, from the flux's own waves."""

from collections.abc import Sequence
from functools import cache

import numpy as np

from femaxwell.schemes.bodies import Emission
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.dg.waves import FaceWaves, channels
from femaxwell.schemes.ports import Kind, Ports
from femaxwell.solvers.vectors import TIME_REVERSAL


def find_ports(space: DGSpace, kind: Kind, among: np.ndarray | None) -> Ports:
    """Collective."""
    domain = space.domain
    kinds = {"metal": domain.is_metal, "film": domain.is_film, "open": domain.is_open}
    chosen = kinds.get(kind, domain.is_lossy & ~domain.has_term)
    if among is not None:
        chosen = chosen & np.isin(domain.sides(slice(space.cells)), among)
    waves = FaceWaves(space, 1.0, chosen)
    # A skin must meet all that the flux does, or the rest would meet its greatest resistance.
    patterns = channels(space, is_whole=kind == "metal")
    # A wall sends in by the way that it takes out, with time reversed.
    reversal = np.tile(TIME_REVERSAL, space.functions)[:, None]
    outgoing = waves.from_inside[:, waves.signs > 0] * waves.gains[:, 1, None, None]
    coupling = reversal * (outgoing.mT @ patterns)
    faces = domain.leading(waves.cells, waves.faces)[0] if kind == "film" else waves.ids

    @cache
    def meters() -> list[FaceWaves]:
        return [FaceWaves(space, 1.0, chosen, True, of_mismatch) for of_mismatch in (True, False)]

    def powers(field: np.ndarray, emissions: Sequence[Emission]) -> np.ndarray:
        found = []
        for meter in meters():
            amplitudes = meter(field)
            for emission in emissions:
                meter.add_emission(amplitudes, emission)
            found.append(meter.signs @ np.square(amplitudes).sum(axis=0))
        return np.array([-found[0], found[1]])

    return Ports(space.comm, waves.cells, waves.ids, faces, coupling, waves.gains[:, 0], powers)
