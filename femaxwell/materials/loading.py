"""The optical constants that a case's `material` stands for, within its band."""

import math
from pathlib import Path

from femaxwell.materials.builtin import models_of
from femaxwell.materials.constants import MICRON_HERTZ, OpticalConstants, in_microns
from femaxwell.materials.files import read_table
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.scales import quantity

# People round c/λ, and often take c as 3e8.
SLACK = 1.001


def load(material: str | Path, band: tuple[float, float], clip: bool = False) -> OpticalConstants:
    """A built-in by its name, or a file. With `clip`, it need only overlap the band, in Hz."""
    models = models_of(material) if isinstance(material, str) else [read_table(material)]
    for model in models:
        if model.lowest / SLACK <= band[0] and band[1] <= model.highest * SLACK:
            return model
    best = max(models, key=lambda model: _overlap(model, band))
    if clip and _overlap(best, band) >= -math.log(SLACK):
        return best
    ranges = " or ".join(_both_ways(model.lowest, model.highest) for model in models)
    within = "one of those ranges" if len(models) > 1 else "that range"
    raise CaseError(
        f"{best.name} is known for {ranges}, but the case needs {_both_ways(*band)}; "
        + (
            _other_unit(best, band)
            or f"keep the frequencies within {within}, or give a table that covers them"
        )
    )


def _overlap(model: OpticalConstants, band: tuple[float, float]) -> float:
    """In log f, and negative for a gap."""
    top, bottom = min(model.highest, band[1]), max(model.lowest, band[0])
    return math.log(top / bottom) if top > 0 else -math.inf


def _both_ways(lowest: float, highest: float) -> str:
    hertz = " to ".join(dict.fromkeys(quantity(end, "Hz") for end in (lowest, highest)))
    return f"{in_microns(lowest, highest)} ({hertz})" if lowest > 0 else hertz


def _other_unit(model: OpticalConstants, band: tuple[float, float]) -> str:
    """The cure, if a table with no unit misses the band by far and is plainly not in µm."""
    shortest, longest = MICRON_HERTZ / model.highest, MICRON_HERTZ / model.lowest
    unit = "nm" if shortest >= 100 else "m" if longest < 1e-3 else ""
    if not (model.assumes_microns and unit and _overlap(model, band) < 0):
        return ""
    return (
        f"its wavelengths were read as µm, and if they are in {unit}, name the columns "
        f"`wavelength ({unit}), n, k`"
    )
