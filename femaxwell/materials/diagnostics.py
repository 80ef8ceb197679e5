"""Warnings about poles in the wrong units, and about how far the poles stand for a material."""

import math
from collections.abc import Iterator

from femaxwell.case import Case
from femaxwell.case.model import material_tables, positive_frequencies
from femaxwell.case.units import Units
from femaxwell.materials.fits import fitted_materials
from femaxwell.materials.poles import KINDS
from femaxwell.runtime.diagnostics import Cause, Diagnostic
from femaxwell.runtime.wording import command, percent

# Hertz and the smallest of the other usual units, the megahertz, are so many times apart.
APART = 1e6
# A misfit that is not measured draws a warning from this share on.
MISFIT = 0.03


def check_units(case: Case, units: Units, size: float) -> Iterator[Diagnostic]:
    """``size`` is the mesh's. Without frequencies, a wave that spans it gives the scale."""
    asked = positive_frequencies(case) or [units.speed / size]
    scale = f"this case's frequencies are about {units.show(min(asked), 'frequency')}"
    meaning = "Without mesh.unit, c = 1; set it for hertz and seconds."
    if units.name:
        meaning = (
            "Poles are in hertz and seconds: 1 THz is 1e12, 1 cm⁻¹ is 2.998e10, and 1 eV is "
            "2.418e14."
        )
    for key, table in material_tables(case).items():
        for kind in KINDS:
            for place, pole in enumerate(getattr(table, kind) or ()):
                for name, value in (each for each in pole if each[0] != "strength" and each[1]):
                    f = 1 / (math.tau * value) if name == "time" else value
                    # A real resonance may be very sharp, and a real plasma far above the band.
                    is_low = f < min(asked) / APART / (1e3 if name == "width" else 1)
                    if is_low or (not units.name and f > APART**1.5 * max(asked)):
                        sentence = f"{key}.{kind}[{place}].{name} is {value:g}, and {scale}."
                        yield Diagnostic(Cause.INPUT, f"{sentence} {meaning}")
                        break


def check_misfits(case: Case) -> Iterator[Diagnostic]:
    """For a result whose errors leave the misfit out."""
    for material in fitted_materials(case):
        if (size := max(material.misfits)) > MISFIT:
            sentence = (
                f"The poles of {material.key}.material miss ε by up to "
                f"{percent(material.misfits[0])} and its loss by {percent(material.misfits[1])}, "
                f"which no stated error counts here. {command('spectrum')} measures what that "
                "does. A narrower range of statistics.frequencies is fitted better."
            )
            yield Diagnostic(Cause.MODEL, sentence, size)


def check_source(case: Case, units: Units, frequency: float) -> Iterator[Diagnostic]:
    """Poles and skins are right only within their bands."""
    bands = {f"{each.key}.material": each.band for each in fitted_materials(case)}
    if case.boundaries.metal and case.fitted:
        # A skin's sections reach well beyond its band.
        bands["boundaries.metal"] = case.fitted.band[0] / 3, case.fitted.band[1] * 3
    if case.boundaries.open and case.fitted:
        bands["boundaries.open"] = case.fitted.band
    for key, (lowest, highest) in bands.items():
        # A pulse's frequency is known only roughly.
        if frequency and not lowest / 1.5 <= frequency <= highest * 1.5:
            edges = " to ".join(units.show(f, "frequency") for f in (lowest, highest))
            yield Diagnostic(
                Cause.MODEL,
                f"{key} is right from {edges}, and the source flows at about "
                f"{units.show(frequency, 'frequency')}. Give statistics.frequencies that reach "
                "over the source's.",
            )
