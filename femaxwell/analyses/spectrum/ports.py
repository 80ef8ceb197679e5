"""The flat open walls as ports: what is measured at each, and what summary.json says of them."""

from itertools import zip_longest
from typing import Any

import numpy as np

from femaxwell.analyses.spectrum.scattering import SECTION, ports_of
from femaxwell.analyses.spectrum.table import Table
from femaxwell.monitors.monitor import Column
from femaxwell.monitors.outlets import Outlets
from femaxwell.stepping.problem import Problem
from femaxwell.storage.saved_spectra import port_noise_name

# So many of a port's cutoffs are given.
CUTOFFS = 4


def noise_monitors(problem: Problem) -> list[Outlets]:
    """The power that leaves each port in its lowest mode."""
    return [
        Outlets(
            Column(port_noise_name(term.wall.name), "power", section="ports"),
            [(term.wall, np.eye(1, len(term.wall.mode_of_outlet)), 1)],
            is_net=False,
        )
        for term in ports_of(problem)
    ]


def describe_ports(
    problem: Problem, table: Table, frequencies: np.ndarray, errors: np.ndarray
) -> dict[str, Any]:
    """``errors`` has the table's, with the mesh's."""
    if not (walls := [term.wall for term in ports_of(problem)]):
        return {}
    ports, values, k = {}, table.values, problem.space.units.boltzmann
    for wall, place in zip_longest(walls, table.places("ports")):
        modes = list(dict.fromkeys((mode.kind, mode.cutoff) for mode in wall.outside.modes))
        ports[wall.name] = {
            "modes": [{"kind": kind, "cutoff": cutoff} for kind, cutoff in modes[:CUTOFFS]],
            "polarisation": (wall.outside.polarisation.round(3) + 0).tolist(),
            "temperature": [] if place is None else (values[place] / k).tolist(),
            "temperature_stderr": [] if place is None else (errors[place] / k).tolist(),
        }
    places, shape = table.places(SECTION), (len(walls), len(walls), 2, len(frequencies))
    S, slack = (each[places].reshape(shape).transpose(2, 3, 0, 1) for each in (values, errors))
    scattering = {
        "real": S[0].tolist(),
        "imaginary": S[1].tolist(),
        "stderr": np.hypot(*slack).tolist(),
    }
    return {"ports": ports, "scattering": {"frequency": frequencies.tolist()} | scattering}
