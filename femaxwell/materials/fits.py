"""Gives a case the poles of its materials, and keeps those that it has while they are still due."""

from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

from femaxwell.case import Case, revise
from femaxwell.case.materials import NEGLECT, Fit
from femaxwell.case.model import as_tables, file_of, material_tables, positive_frequencies
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.parallel import Comm, on_root

if TYPE_CHECKING:
    from femaxwell.materials.constants import OpticalConstants

# Without frequencies, the band is that of the waves with between so many steps in a period.
FEWEST_STEPS, MOST_STEPS = 4, 10_000

Band = tuple[float, float]


@dataclass(frozen=True)
class FittedMaterial:
    # That of its table in the case.
    key: str
    constants: "OpticalConstants"
    poles: Fit
    # The part of the case's band that the constants cover.
    band: Band

    @property
    def misfits(self) -> tuple[float, float]:
        """The largest relative ones within the band: of ε, and of its loss."""
        if self.constants.exact:
            return 0.0, 0.0
        from femaxwell.materials.fitting import misfit

        return misfit(self.constants, self.poles, self.band)


def with_fits(case: Case, comm: Comm) -> Case:
    """The case with the table ``fitted`` that it needs. Collective, so that all have the same."""
    if not (case.fitted or _needs_band(case)):
        return case
    table = on_root(comm, lambda: _table(case))
    return case if table == as_tables(case.fitted) else revise(case, {"fitted": table})


def fitted_materials(case: Case) -> list[FittedMaterial]:
    """Those of a case that has its fits."""
    if not case.fitted:
        return []
    band, found = case.fitted.band, []
    for key, material in _named(case).items():
        constants = _load(case, key, material, band)
        found.append(
            FittedMaterial(key, constants, case.fitted.materials[key], _within(band, constants))
        )
    return found


def _named(case: Case) -> dict[str, str | Path]:
    return {key: table.material for key, table in material_tables(case).items() if table.material}


def _needs_band(case: Case) -> bool:
    return bool(case.boundaries.metal or case.boundaries.open or _named(case))


def _table(case: Case) -> dict[str, Any] | None:
    if not _needs_band(case):
        return None
    old, dt = case.fitted, case.time.step
    band = old.band if old else (1 / (MOST_STEPS * dt), 1 / (FEWEST_STEPS * dt))
    if asked := positive_frequencies(case):
        band = min(asked), max(asked)
    elif not band[0] <= band[1]:
        raise CaseError(
            "must rise; remove [fitted] to have it made anew", "fitted.band", file_of(case)
        )
    fits = {}
    for key, material in _named(case).items():
        constants = _load(case, key, material, band)
        kept = old.materials.get(key) if old and old.band == band else None
        if kept and kept.source == constants.digest:
            fits[key] = as_tables(kept)
        else:
            from femaxwell.materials.fitting import fit

            poles = fit(constants, _within(band, constants))
            fits[key] = as_tables(poles) | {"source": constants.digest}
    return {"band": list(band), "neglect": old.neglect if old else NEGLECT, "materials": fits}


def _load(case: Case, key: str, material: str | Path, band: Band) -> "OpticalConstants":
    from femaxwell.materials.loading import load

    with blame(f"{key}.material", file_of(case)):
        try:
            return load(material, band)
        except CaseError:
            if positive_frequencies(case):
                raise
        return load(material, band, clip=True)


def _within(band: Band, constants: "OpticalConstants") -> Band:
    lowest, highest = (min(max(f, constants.lowest), constants.highest) for f in band)
    return lowest, highest
