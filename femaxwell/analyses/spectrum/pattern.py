"""The far field's pattern at one frequency, for the report. Calls are collective."""

from typing import Any

import numpy as np

from femaxwell.analyses.spectrum.transfer import Output, Transfer
from femaxwell.equation.terms.open_wall import FromAfar
from femaxwell.monitors.intensity_towards import IntensityTowards
from femaxwell.monitors.outlets import Outlets, radiating
from femaxwell.runtime.parallel import total

# A picture needs no more digits.
RESIDUAL = 1e-3
# Each plane has its first and its second axis, and so many angles from the one towards the other.
PLANES, ANGLES = ("xy", "zx", "zy"), 72


def pattern(transfer: Transfer, monitor: IntensityTowards, frequency: float) -> dict[str, Any]:
    """The intensity that the mesh's own noises send out, from the covariance of the modes."""
    wall, reverse, f = monitor.wall, transfer.problem.equation.reverse_time, np.array([frequency])
    picks = radiating(wall)
    modes = Output(transfer.problem, Outlets(monitor.columns[0], [(wall, picks, 1)], False), 0)
    sources = [
        each for each in transfer.densities.sources if not isinstance(each.forcing, FromAfar)
    ]
    images = []
    starts = ((None, reverse(row.state)) for row in modes.functionals())
    for _, response, basis in transfer.arnoldi.responses(starts, RESIDUAL):
        z = reverse(basis @ response.at(f)[0].view(float))
        parts = [np.sqrt(2 * s.forcing.spectral_factor(f)) * s.transposed(z) for s in sources]
        images.append(np.concatenate(parts) @ [1, 1j])
    stacked = np.array(images)
    covariance = total(transfer.comm, (stacked @ stacked.conj().T).real.copy())

    assert wall.outside.far_field is not None
    angles, planes = np.linspace(0, 2 * np.pi, ANGLES + 1), {}
    for plane in PLANES:
        axes = np.eye(3)[["xyz".index(axis) for axis in plane]]
        fields = wall.outside.far_field(np.c_[np.cos(angles), np.sin(angles)] @ axes) @ picks.T
        planes[plane] = np.einsum("dkm,dkm->d", fields @ covariance, fields).tolist()
    return {"frequency": frequency, "planes": planes}
