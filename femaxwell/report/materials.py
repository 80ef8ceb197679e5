"""Each material's poles beside its own data, for the console and for the report."""

import numpy as np

from femaxwell.analyses.summary import describe_material
from femaxwell.materials.fits import FittedMaterial
from femaxwell.runtime.wording import percent
from femaxwell.storage.saved_run import SavedMaterial

# ``check`` shows so many wavelengths.
SHOWN = 7


def saved(material: FittedMaterial) -> SavedMaterial:
    return SavedMaterial.model_validate(describe_material(material))


def describe(material: SavedMaterial) -> str:
    name = material.name + f" ({material.source})" * bool(material.source)
    poles = material.poles or "a constant ε"
    if material.is_exact:
        return f"{name}: {poles}"
    ends = dict.fromkeys(f"{end:.4g}" for end in (material.wavelengths[n] for n in (0, -1)))
    return (
        f"{name}: {poles}, fitted at {' to '.join(ends)} µm, within "
        f"{percent(material.misfit)} of ε and {percent(material.misfit_of_loss)} of its loss"
    )


def beside_its_data(key: str, material: SavedMaterial) -> list[list[str]]:
    columns = material.wavelengths, material.n, material.fitted_n, material.k, material.fitted_k
    rows = np.unique(np.linspace(0, len(material.n) - 1, SHOWN).round().astype(int))
    head = [f"{key}, µm", "n", "fitted", "k", "fitted"]
    return [head, *([f"{column[row]:.4g}" for column in columns] for row in rows)]
