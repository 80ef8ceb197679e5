"""What it does to the spectra that a material's poles miss its table. Calls are collective.

A row depends only on ε at its own frequency. So two reruns, with ε moved in two ways, give each
row's slopes by Re ε and by Im ε. Each moves ε about as far as the poles miss it.
"""

import math
from collections.abc import Callable
from typing import Any

import numpy as np

from femaxwell.analyses.spectrum.mesh_error import MeshError, Numbers
from femaxwell.analyses.spectrum.solution import Solution
from femaxwell.case import Case
from femaxwell.case.materials import Drude, Fit
from femaxwell.case.model import as_tables
from femaxwell.materials.fits import Band, FittedMaterial, fitted_materials
from femaxwell.materials.poles import permittivity

# The loss moves by at most this share, since Re ε has to move with it.
MOST_LOSS = 0.03
# For the slopes' own errors: these shares of the two parts' sum, and of each part, are added.
OF_SUM, OF_EACH = 0.15, 0.05


def inexact_materials(case: Case) -> list[FittedMaterial]:
    return [each for each in fitted_materials(case) if not each.constants.exact]


def misfit_error(
    case: Case, numbers: Numbers, plain: Solution, solve: Callable[[dict[str, Any]], Solution]
) -> MeshError:
    """``solve`` takes changes to the case, and with none would give ``plain``."""
    assert case.fitted is not None
    fitted, base = case.fitted, numbers.of(plain)

    def change(material: FittedMaterial, poles: Fit) -> np.ndarray:
        moved = fitted.model_copy(update={"materials": fitted.materials | {material.key: poles}})
        return numbers.of(solve({"fitted": as_tables(moved)})) - base

    error = np.zeros(len(base))
    for material in inexact_materials(case):
        poles, f = material.poles, np.clip(numbers.frequencies, *material.band)
        own = permittivity(poles, f)
        # Between the table's points, two ways to interpolate it stand for the truth.
        misses = np.array([material.constants.permittivity(f, way) - own for way in (False, True)])
        share = min(_over(abs(misses.imag), own.imag).max(), MOST_LOSS)
        lossier = _with_more_loss(poles, material.band, share)
        of_loss = permittivity(lossier, f) - own
        shifted = _shifted(poles, f, np.maximum(abs(misses.real).max(axis=0), abs(of_loss.real)))
        by_real = _over(change(material, shifted), (permittivity(shifted, f) - own).real)
        by_loss = np.zeros(len(base))
        if share:
            by_loss = _over(change(material, lossier) - by_real * of_loss.real, of_loss.imag)
        parts = np.array([by_real * misses.real, by_loss * misses.imag])
        sizes = abs(parts).sum(axis=0)
        # What is not linear is about the square of what is.
        margin = sizes * np.minimum(OF_EACH + sizes / np.maximum(abs(base), numbers.scales), 1)
        error += ((1 + OF_SUM) * abs(parts.sum(axis=0)) + margin).max(axis=0)
    # A total is taken to be as far off as its rows are together.
    rows, values = (abs(numbers.split(each)[0]).sum(axis=1) for each in (error, base))
    numbers.totals(error)[:] = _over(rows, values) * abs(plain.totals)
    return numbers.from_other_degree(plain, MeshError(*[numbers.pooled(error)] * 2))


def _with_more_loss(poles: Fit, band: Band, share: float) -> Fit:
    """Im ε gains about that share at every frequency of the band.

    A pole that is far from the band becomes wider, which hardly moves Re ε. Others become stronger.
    """

    def more(pole: Any, key: str, power: float = 1) -> Any:
        return pole.model_copy(update={key: getattr(pole, key) * (1 + share) ** power})

    def is_far(frequency: float, width: float) -> bool:
        return max(band[0] - frequency, frequency - band[1]) > 2 * width

    changes = {
        "lorentz": [
            more(p, "width" if is_far(p.frequency, p.width) or not p.width else "strength")
            for p in poles.lorentz
        ],
        "drude": [
            more(p, "width") if is_far(0, p.width) else more(p, "frequency", 0.5)
            for p in poles.drude
        ],
        "debye": [
            more(p, "time" if math.tau * band[1] * p.time < 0.5 else "strength")
            for p in poles.debye
        ],
    }
    return poles.model_copy(update={kind: tuple(each) for kind, each in changes.items()})


def _shifted(poles: Fit, f: np.ndarray, least: np.ndarray) -> Fit:
    """Re ε moves by no less than this, through ε∞ or a lossless plasma, whichever is slighter."""
    size = abs(permittivity(poles, f))
    least = np.maximum(least, 1e-9 * size)
    constant, plasma = least.max(), (least * f**2).max()
    if (constant / size).max() <= (plasma / f**2 / size).max():
        return poles.model_copy(update={"permittivity": poles.permittivity + float(constant)})
    free = Drude(frequency=math.sqrt(plasma), width=0)
    return poles.model_copy(update={"drude": (*poles.drude, free)})


def _over(numerators: np.ndarray, denominators: np.ndarray) -> np.ndarray:
    return numerators / np.where(denominators, denominators, np.inf)
