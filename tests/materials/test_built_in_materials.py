"""The built-in models agree with published values, and are refused beyond their ranges."""

import numpy as np
import pytest
import support
from support.commands import command
from support.optics import C, band, index_at

from femaxwell.materials.loading import load
from femaxwell.materials.poles import permittivity
from femaxwell.runtime.errors import CaseError

NAMES = ["gold", "silver", "aluminium", "copper", "silicon", "silica", "silicon carbide", "water"]


# Rows of refractiveindex.info's tables: of the same model, or of the measurement that was fitted.
@pytest.mark.parametrize(
    ("name", "wavelength", "index", "share"),
    [
        ("gold", 0.30109, 1.5247 + 1.6757j, 3e-4),
        ("gold", 0.60362, 0.35530 + 2.8828j, 3e-4),
        ("gold", 2.9938, 1.7542 + 18.725j, 3e-4),
        ("gold", 10, 12.1 + 69.2j, 0.04),
        ("gold", 100, 225 + 319j, 0.04),
        ("silver", 15.07, 21.37 + 100.4j, 0.002),
        ("silver", 24.92, 49.79 + 151.4j, 0.002),
        ("silica", 7, 1.0878 + 1.4657e-4j, 1e-3),
        ("silica", 9.0797, 1.1392 + 2.5310j, 1e-3),
        ("silica", 12.422, 1.7934 + 0.37444j, 1e-3),
        ("silica", 21.202, 1.6880 + 2.3816j, 1e-3),
    ],
)
def test_published_values(name, wavelength, index, share):
    (found,) = index_at(load(name, band(wavelength, wavelength)), [wavelength])
    assert [found.real, found.imag] == pytest.approx([index.real, index.imag], rel=share)


def test_silicon_carbide_reflects_between_its_two_phonons():
    carbide = load("sic", band(10, 13))
    assert index_at(carbide, [1e4 / 969]) == pytest.approx(0, abs=0.45)
    assert carbide.permittivity([793 * C / 1e4]).imag == pytest.approx(3.304 * 793 / 4.76, rel=1e-3)


def test_water_relaxes_at_19_gigahertz():
    water, frequencies = load("water", (1e9, 1e11)), np.geomspace(1e9, 1e11, 1000)
    values = water.permittivity(frequencies)
    assert values[0].real == pytest.approx(78.1, abs=0.2)
    assert frequencies[values.imag.argmax()] == pytest.approx(19.3e9, rel=0.01)
    assert water.describe_range() == "1 to 1000 GHz"


@pytest.mark.parametrize(
    ("name", "table", "ends", "share"),
    [
        ("gold", "Au-Johnson", (0.6, 1.9), 0.25),
        ("silver", "Ag-Johnson", (0.5, 1.9), 0.25),
        ("aluminium", "Al-Ordal", (0.7, 200), 0.25),
        ("copper", "Cu-Ordal", (1, 12), 0.3),
        ("copper", "Cu-Ordal", (1, 55), 0.04),
        ("silicon", "Si-Green-2008", (1.36, 1.45), 0.01),
        ("silicon", "Si-Chandler-Horowitz", (6.3, 14), 0.003),
        ("silica", "SiO2-Malitson", (0.21, 6.7), 1e-12),
    ],
)
def test_the_permittivity_is_near_that_of_a_public_table(shared, name, table, ends, share):
    frequencies = np.geomspace(*band(*ends), 200)
    built_in, measured = (
        load(material, band(*ends)).permittivity(frequencies)
        for material in (name, shared / "materials" / f"{table}.yml")
    )
    assert abs(built_in / measured - 1).max() < share


@pytest.mark.parametrize("name", NAMES)
def test_the_poles_are_the_model(name):
    frequency = 1e10 if name == "water" else C / 3
    model = load(name, (frequency, frequency))
    frequencies = np.geomspace(model.lowest, model.highest, 50)
    assert permittivity(model.exact, frequencies) == pytest.approx(model.permittivity(frequencies))
    assert (model.name, len(model.points)) == (name, 0)


@pytest.mark.parametrize(
    ("spelling", "name"),
    [("aluminum", "aluminium"), ("au", "gold"), ("sio2", "silica"), ("fused_silica", "silica")]
    + [(word, "silicon carbide") for word in ("sic", "silicon_carbide", "silicon-carbide")],
)
def test_other_spellings(spelling, name):
    assert load(spelling, band(3, 4)).digest == load(name, band(3, 4)).digest


@pytest.mark.parametrize(
    ("name", "cure"), [("goldd", "did you mean 'gold'"), ("ge", "one of gold")]
)
def test_an_unknown_name_is_explained(name, cure):
    with pytest.raises(CaseError, match=f"{cure}.*`femaxwell materials`"):
        load(name, band(3, 4))


def test_the_first_model_that_covers_the_band_is_taken():
    near, far = load("gold", band(2, 6)), load("gold", band(2, 25))
    assert (near.source[:5], far.source[:5]) == ("Rakić", "Ordal")
    assert near.digest != far.digest
    assert load("silica", (3e14 / 6.7, 3e14 / 0.21)).describe_range() == "0.21 to 6.7 µm"


def test_a_band_beyond_every_model_is_refused_unless_it_is_clipped():
    with pytest.raises(CaseError) as refusal:
        load("silica", band(5, 20))
    assert str(refusal.value).startswith(
        "silica is known for 0.21 to 6.7 µm (44.75 THz to 1.428 PHz) or 7 to 50 µm (5.996 THz to "
        "42.83 THz), but the case needs 5 to 20 µm (14.99 THz to 59.96 THz); keep the frequencies"
    )
    assert load("silica", band(5, 20), clip=True).describe_range() == "7 to 50 µm"
    assert load("silica", band(1, 9), clip=True).describe_range() == "0.21 to 6.7 µm"
    with pytest.raises(CaseError, match="but the case needs 60 to 90 µm"):
        load("silica", band(60, 90), clip=True)


def test_the_command_lists_them_without_dolfinx():
    status, listing, _ = command("materials")
    assert status == 0
    assert all(f"\n{name}  " in listing for name in NAMES)
    assert "Sellmeier, no loss" in listing
    code = "import sys; from femaxwell import cli; cli.materials(); print(*sys.modules)"
    assert not {"dolfinx", "mpi4py", "scipy"} & set(support.python("-c", code).stdout.split())
