"""A warm body's emission by Meep, without noise. It runs under any Python that has Meep.

By Kirchhoff's law, a body emits (2/π) ω² kT times its absorption cross-section, averaged over
directions and polarisations. One broadband plane wave gives one of those at every frequency. The
ball needs only one, in two dimensions. The argument and the answer are JSON.
"""

import json
import sys
import time
from itertools import product

import meep as mp
import numpy as np

GIVEN = json.loads(sys.argv[1])
OMEGAS, RESOLUTION = np.array(GIVEN["omegas"]), GIVEN["resolution"]
FREQUENCIES = OMEGAS / (2 * np.pi)
# The layer that absorbs, and the gaps from the body to the flux box and to that layer.
PML, TO_BOX, TO_PML = GIVEN["pml"], 0.1, 0.3


def medium(filled: float = 1.0) -> mp.Medium:
    epsilon = 1 + filled * (GIVEN["permittivity"] - 1)
    return mp.Medium(epsilon=epsilon, D_conductivity=filled * GIVEN["conductivity"] / epsilon)


def pulse() -> mp.GaussianSource:
    middle = FREQUENCIES.mean()
    return mp.GaussianSource(middle, fwidth=1.5 * middle, cutoff=3.5, is_integrated=True)


def fluxes(regions: list[mp.FluxRegion], **settings: object) -> np.ndarray:
    simulation = mp.Simulation(resolution=RESOLUTION, **settings)
    flux = simulation.add_flux(FREQUENCIES, *regions)
    simulation.run(until_after_sources=GIVEN["ringing"])
    return np.array(mp.get_fluxes(flux))


def intensity(half: float) -> np.ndarray:
    """Of the wave that a current sheet sends along an empty line."""
    return fluxes(
        [mp.FluxRegion(mp.Vector3(), direction=mp.Z)],
        cell_size=mp.Vector3(z=2 * (half + TO_PML + PML)),
        dimensions=1,
        boundary_layers=[mp.PML(PML)],
        sources=[mp.Source(pulse(), mp.Ex, mp.Vector3(z=-half - TO_PML))],
    )


def ball() -> np.ndarray:
    """A circularly polarised wave has the one order m = −1.

    The radial layer diffracts a plane wave onto the axis, so it must stand well away.
    """
    inner, outer, radius = 1 + TO_BOX, 1 + TO_PML + PML, GIVEN["radius"]
    sheet = {"center": mp.Vector3(radius / 2, 0, -1 - TO_PML), "size": mp.Vector3(radius)}
    box = [
        *(mp.FluxRegion((inner / 2, 0, s * inner), (inner, 0, 0), weight=-s) for s in (1, -1)),
        mp.FluxRegion((inner, 0, 0), (0, 0, 2 * inner), weight=-1),
    ]
    absorbed = fluxes(
        box,
        cell_size=mp.Vector3(radius, 0, 2 * outer),
        dimensions=mp.CYLINDRICAL,
        m=-1,
        boundary_layers=[mp.PML(PML)],
        geometry=[mp.Sphere(1, material=medium())],
        sources=[
            mp.Source(pulse(), mp.Er, **sheet),
            mp.Source(pulse(), mp.Ep, amplitude=-1j, **sheet),
        ],
    )
    # Two polarisations, and complex fields of twice the amplitude.
    return absorbed / (8 * intensity(1))


def blocks() -> np.ndarray:
    """From the six sides, in both polarisations.

    The blocks' faces lie on the grid. Meep does not smooth a conductivity, so they get a thin skin
    of the mean material, which removes the faces' error of first order.
    """
    corners, skin = np.array(GIVEN["blocks"]), 0.2 / RESOLUTION
    half, axes = np.abs(corners).max(), np.eye(3)
    inner, width = half + TO_BOX, 2 * (half + TO_PML + PML)
    geometry = [
        mp.Block(high - low + more, center=(low + high) / 2, material=medium(filled))
        for more, filled in ((skin, 0.5), (-skin, 1))
        for low, high in corners
    ]
    box = [
        mp.FluxRegion(sign * inner * axis, 2 * inner * (1 - axis), weight=-sign)
        for axis, sign in product(axes, (1, -1))
    ]
    absorbed = [
        fluxes(
            box,
            cell_size=mp.Vector3(width, width, width),
            boundary_layers=[mp.PML(PML)],
            geometry=geometry,
            eps_averaging=False,
            sources=[
                mp.Source(
                    pulse(),
                    (mp.Ex, mp.Ey, mp.Ez)[(along + turn) % 3],
                    center=sign * (half + TO_PML) * axes[along],
                    size=width * (1 - axes[along]),
                )
            ],
        )
        for along, sign, turn in product(range(3), (1, -1), (1, 2))
    ]
    return np.mean(absorbed, axis=0) / intensity(half)


if __name__ == "__main__":
    mp.verbosity(0)
    began = time.process_time()
    emitted = 2 / np.pi * OMEGAS**2 * (blocks() if "blocks" in GIVEN else ball())
    answer = {"emitted": emitted.tolist(), "seconds": time.process_time() - began}
    print("answer", json.dumps(answer | {"version": mp.__version__}))
