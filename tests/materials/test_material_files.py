"""A table gives the same n and k however it was saved, or is refused with its line and a cure."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.optics import C, band, index_at, loaded

from femaxwell.case.reading import MAX_BYTES
from femaxwell.materials.loading import load
from femaxwell.materials.poles import permittivity
from femaxwell.runtime.errors import CaseError

ROWS = [(0.5, 1.5, 0.25), (1, 2, 0.5), (2, 3, 0)]
PLAIN = "0.5,1.5,0.25\n1,2,0.5\n2,3,0\n"
SPACED = PLAIN.replace(",", " ")


@pytest.fixture(scope="module")
def read(tmp_path_factory):
    folder = tmp_path_factory.mktemp("tables")

    def read(content, name="table.csv"):
        (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return loaded(folder / name)

    return read


def rows(header, change, separator=","):
    return "\n".join([header, *(separator.join(map(str, change(*row))) for row in ROWS)])


def table(kind, text):
    indented = "".join(f"        {line}\n" for line in text.splitlines())
    return f"  - type: tabulated {kind}\n    data: |\n{indented}"


def formula(number, coefficients, span="0.4 2"):
    return (
        f"  - type: formula {number}\n    wavelength_range: {span}\n"
        f"    coefficients: {coefficients}\n"
    )


SPELLINGS = {
    "the site's export": "wl,n\n0.5,1.5\n1,2\n2,3\n\nwl,k\n0.5,0.25\n1,0.5\n2,0\n",
    "a record": "DATA:\n" + table("nk", SPACED),
    "a record in two parts": "DATA:\n"
    + table("k", "0.5 0.25\n1 0.5\n2 0")
    + table("n", "0.5 1.5\n1 2\n2 3"),
    "titles": f"Gold film, 50 nm thick\n300 K\n\nWavelength (µm),n,k\n{PLAIN}Measured in May\n",
    "comments": "# a film\n0.5 1.5 0.25 # first\n% 0.7 9 9\n1 2 0.5\n// last\n2 3 0\n",
    "a Windows code page": f"Wavelength [µm],n,k\n{PLAIN}".encode("cp1252"),
    "Excel's separator": "sep=;\nwl;n;k;;\n0,5;1,5;0,25;;\n;;;;\n1;2;0,5;;\n2;3;0;;\n;;;;\n",
    "an empty first column": ",0.5,1.5,0.25\n,1,2,0.5\n,2,3,0\n",
    "Fortran": "5.0D-01 1.5D+00 2.5D-01\n1. 2. .5\n+2 3 -0\n",
    "a repeated row": PLAIN + "2,3,0\n",
    "two close measurements": "0.5,1.5,0.25\n1,1.98,0.5\n1,2.02,0.5\n2,3,0\n",
    "shuffled": "0.5,1.5,0.25\n2,3,0\n1,2,0.5\n",
    "pandas": rows(",wl,n,k", lambda w, n, k: (int(2 * w), w, n, k)),
    "a column of notes": rows("wl,n,k,note", lambda w, n, k: (w, n, k, "ok")),
    "side by side": rows("wl,n,wl,k", lambda w, n, k: (w, n, w, k)),
    "long names": rows(
        '"Extinction coefficient, k","Refractive index, n","Wavelength, µm"',
        lambda w, n, k: (k, n, w),
    ),
    "NumPy's header": rows("# lambda (nm) k n", lambda w, n, k: (1e3 * w, k, n), " "),
    "a row of units": rows("Wavelength\tn\tk\nnm\t-\t-", lambda w, n, k: (1e3 * w, n, k), "\t"),
    "a bare unit": rows("Wavelength nm n k", lambda w, n, k: (1e3 * w, n, k), " "),
    "a unit in words": rows("wavelength in nm\tn\tk", lambda w, n, k: (1e3 * w, n, k), "\t"),
    "metres": rows("wavelength_m,n,k", lambda w, n, k: (1e-6 * w, n, k)),
    "ångströms": rows("λ/Å,n,κ", lambda w, n, k: (1e4 * w, n, k)),
    "eV": rows("Photon energy (eV),n,k", lambda w, n, k: (1.2398419843320026 / w, n, k)),
    "eV beside µm": rows("um,eV,n,k", lambda w, n, k: (w, round(1.24 / w, 1), n, k)),
    "cm⁻¹": rows("Wavenumber (cm⁻¹),n,k", lambda w, n, k: (1e4 / w, n, k)),
    "1/cm": rows("1/cm n k", lambda w, n, k: (1e4 / w, n, k), " "),
    "THz": rows("f [THz],n,k", lambda w, n, k: (C / w / 1e12, n, k)),
    "ε": rows("wl,ε₁,ε₂", lambda w, n, k: (w, n * n - k * k, 2 * n * k)),
    "Im ε first": rows("wl,Im(eps),Re(eps)", lambda w, n, k: (w, 2 * n * k, n * n - k * k)),
}


@pytest.mark.parametrize("name", SPELLINGS)
def test_spellings_of_one_table(name, read):
    constants = read(SPELLINGS[name])
    assert index_at(constants, [0.5, 0.75, 2]) == pytest.approx([1.5 + 0.25j, 1.75 + 0.375j, 3])
    assert constants.points == pytest.approx([C / 2, C, 2 * C])
    assert (constants.digest, constants.describe_range()) == (read(PLAIN).digest, "0.5 to 2 µm")


@settings(max_examples=150)
@given(
    values=st.lists(st.tuples(*[st.integers(1, 10**6)] * 3), min_size=1, unique_by=lambda r: r[0]),
    marks=st.sampled_from([",.", ", .", ";.", ";,", "\t.", "\t,", " .", "   .", " ,"]),
    order=st.none() | st.permutations(range(3)),
    quote=st.sampled_from(["", '"']),
    style=st.sampled_from([".10g", ".3f", ".6E"]),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-le"]),
    newline=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    empty_columns=st.integers(0, 2),
    descending=st.booleans(),
)
def test_any_table_in_any_dialect(
    read, values, marks, order, quote, style, encoding, newline, empty_columns, descending
):
    numbers = np.array(sorted(values, reverse=descending)) / 1000
    cells = [[f"{x:{style}}".replace(".", marks[-1]) for x in row] for row in numbers]
    lines = (
        marks[:-1].join([quote + row[i] + quote for i in order or range(3)] + [""] * empty_columns)
        for row in [["wl", "n", "k"]] * bool(order) + cells
    )
    constants = read(newline.join(lines).encode(encoding))
    assert index_at(constants, numbers[:, 0]) == pytest.approx(numbers[:, 1:] @ [1, 1j])


@settings(max_examples=400)
@given(
    text=st.sampled_from(
        [text for text in SPELLINGS.values() if isinstance(text, str)]
        + ["DATA:\n" + formula(number, "0.1 0.2 0.1 0.01") for number in range(1, 10)]
    ),
    edits=st.lists(
        st.tuples(
            st.floats(0, 1), st.integers(0, 3), st.text('\n\t ,;"#-.09e:[{&*!|nk', max_size=3)
        ),
        max_size=4,
    ),
)
def test_a_damaged_file_is_passive_or_refused(read, text, edits):
    for place, length, new in edits:
        start = int(place * len(text))
        text = text[:start] + new + text[start + length :]
    try:
        constants = read(text)
    except CaseError as refusal:
        assert "; " in str(refusal)
    else:
        values = constants.permittivity(np.geomspace(constants.lowest, constants.highest, 5))
        assert np.isfinite(values).all()
        assert (values.imag >= 0).all()


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("wl,n,k\n1,2,0.1\n2,2,-0.1\n", "line 3: k = -0.1 is a gain; if the table is of n − ik"),
        ("wl,eps1,eps2\n1,2,-0.1\n", "line 2: k = .* is a gain"),
        ("1,2,0\n2,0,1\n", "line 2: n = 0 must be above 0"),
        ("0,2,0\n2,1,1\n", "line 1: the wavelength = 0 must be above 0"),
        ("eV,n,k\n0,2,0\n", "line 2: the wavelength = inf is too large"),
        ("1,2,NaN\n2,2,1\n", "line 1 has 'NaN' for a number"),
        ("1,2,1\n2,2,#N/A\n", "line 2 has '#N/A' for a number"),
        ("1,2,1\n#DIV/0!,2,1\n", "line 2 has '#DIV/0!' for a number"),
        ("1,2,1\n2,,1\n", "line 2 has nothing for a number"),
        ("wl,n,k\n1,2\n2,2\n", "line 2 has nothing for a number"),
        ("wl,n,k\n1,2,\n2,2,1\n", "line 2 has nothing for a number"),
        ("1,2,1\n2,x,y\n", "line 2 has 'x' for a number"),
        ("1,2,1\nsecond sample\n2,2,1\n", "line 2, 'second sample', is neither numbers nor"),
        ("wl,n,k\n0,5,1,5,0,2\n", "line 2 has 6 values in 3 columns.*semicolons"),
        ("1,2\n2,2\n", "line 1 has 2 values, not the three"),
        ("1,1,2,1\n2,2,2,1\n", "line 1 has 4 values, not the three"),
        ("nm;n;k\n900;1.5;0\n1,200;1.5;0\n", "line 3 mixes decimal marks"),
        ("1,2,1\n1,3,1\n", "lines 1 and 2 differ in n"),
        ("1.5,0.2,1\n1.7,0.1,2\n1.6,0.3,3\n", "in order, but not by the first column"),
        ("wl,n\n1,2\nwl,n\n1,3\n", "line 4 starts a second table of n"),
        ("wl,n\n1,2\nwl,k\n3,3\n", "has n from 1 to 1 µm, but k from 3 to 3 µm"),
        ("wl,k\n1,2\n", "gives no n"),
        ("x,y,z\n" + PLAIN, "line 1, 'x,y,z', is neither numbers nor a known header"),
        *(
            (f"{header}\n{PLAIN}", "line 1, .* does not name a wavelength, one n and one k")
            for header in (
                "energy,n,k",
                "wl (mils),n,k",
                "wavelength (eV),n,k",
                "1/µm,n,k",
                "wl,n,alpha",
                "wl,n,k (1/cm)",
                "wl,n,k x 1000",
                "wl,n,n",
            )
        ),
        *(
            (f"{note}\n{PLAIN}", "line 1, .* leaves in doubt")
            for note in (
                "# from 0.5 to 2 eV",
                "# permittivity of a film",
                "# these are wl, k and n of a film",
                "# wavelengths in nm\nwl,n,k",
                "nm\nnk",
            )
        ),
        ("", "has no rows of numbers"),
        (b"PK\x03\x04\x14\x00", "is not text"),
        ("<!DOCTYPE html>\n", "is a web page"),
        pytest.param("1,2,3\n" * (MAX_BYTES // 5), "is larger than 4 MB", id="huge"),
    ],
)
def test_bad_columns_are_refused(content, message, read):
    with pytest.raises(CaseError, match=f"^table.csv.*{message}") as refusal:
        read(content)
    assert (refusal.value.key, refusal.value.file) == ("", None)


@pytest.mark.parametrize(
    ("entries", "message"),
    [
        (table("nk", "1 2 0\n2 2 -1"), "line 5: k = -1 is a gain"),
        (table("nk", "1 2 0\n2 2"), "line 5 has 2 values"),
        (table("nk", ""), "line 2 starts a table with no data"),
        (table("n2", "1 2e-20"), "line 2 has the type 'tabulated n2'"),
        (table("k", "1 2"), "gives no n"),
        (table("nk", "1 2 0") + formula(1, "1"), "line 5 gives n a second time"),
        (formula(1, "0 1 0.1", span=""), "formula 1 needs its range"),
        (formula(8, "0 1 0.1 1 1"), "formula 8 takes 1 to 4 coefficients"),
        (formula(1, "0 1 1"), "formula 1 gives no real, positive n at 0.70"),
        (formula(1, "0 1 O.1"), "line 4 has 'O.1' for a number"),
        ("\t- type: formula 1", "line 2 is not valid YAML"),
        pytest.param("  " + "[" * 1000, "is not valid YAML", id="deep"),
        ("  !!python/object/apply:os.getcwd {}", "has no list named DATA"),
    ],
)
def test_bad_records_are_refused(entries, message, read):
    with pytest.raises(CaseError, match=f"^record.yml.*{message}"):
        read(f"DATA:\n{entries}", "record.yml")


def test_a_missing_file_and_a_folder_are_refused(tmp_path):
    with pytest.raises(CaseError, match=r"none\.csv cannot be read .*check the path"):
        loaded(tmp_path / "none.csv")
    with pytest.raises(CaseError, match="is a folder"):
        loaded(tmp_path)


def test_nanometres_with_no_unit_are_explained(tmp_path):
    (tmp_path / "film.csv").write_text("400,2,1\n800,2,1\n")
    with pytest.raises(CaseError, match=r"400 to 800 µm.*0\.5 µm.*`wavelength \(nm\), n, k`"):
        load(tmp_path / "film.csv", band(0.5, 0.5))


def test_a_changed_file_is_read_again(read):
    first = read("1,2,0\n2,2,0\n")
    assert read("1,2,0\n2,2,0\n") is first
    assert read("1,2,0\n2,3,0\n").digest != first.digest


def test_the_smooth_curve_keeps_the_points_and_the_shape(read):
    constants, wavelengths = read("1,2,0\n2,2,0\n3,3,1\n4,6,1\n"), np.linspace(0.999, 4.001, 300)
    smooth = index_at(constants, wavelengths, smooth=True)
    assert index_at(constants, [1, 3], smooth=True) == pytest.approx([2, 3 + 1j])
    assert (smooth.imag.min(), smooth.imag.max()) == pytest.approx((0, 1))
    assert 0.05 < abs(smooth - index_at(constants, wavelengths)).max() < 0.5


@pytest.mark.parametrize(
    ("number", "coefficients", "square"),
    [
        (1, "0.5 1 0.2 2 0 3 9", 1.5 + 4 / 3.96 + 2 + 12 / -77),
        (2, "0 1 0.1", 1 + 4 / 3.9),
        (2, "0 1 -0.1", 1 + 4 / 4.1),
        (3, "2 0.1 2 0.4 -2", 2.5),
        (4, "2 1 3 0.1 2 0 0 0 0 0.1 1", 2 + 8 / 3.99 + 0.2),
        (4, "2 0 0 0 0 1 0 0.1 1", 2 + 1 / 3.9),
        (5, "1.5", 2.25),
        (5, "1.5 0.4 -2", 1.6**2),
        (6, "0.1 2 100.25", 1.12**2),
        (7, "1 0.1 0.01 0.02 0.003 0.0004", (1.1536 + 0.1 / 3.972 + 0.01 / 3.972**2) ** 2),
        (8, "0.1 0.39 0.1 0.025", 2.2 / 0.4),
        (9, "2 0.39 0.1 0.3 1.5 0.75", 2.25),
    ],
)
def test_formulas_at_two_microns(number, coefficients, square, read):
    constants = read("DATA:\n" + formula(number, coefficients, "1 2"))
    assert constants.permittivity([C / 2]) == pytest.approx(square)
    assert (constants.exact is not None) == (number <= 2 and "-" not in coefficients)
    if constants.exact:
        assert permittivity(constants.exact, [C / 2]) == pytest.approx(square)


def test_a_formula_and_a_table_of_k_hold_where_both_do(read):
    constants = read("DATA:\n" + formula(1, "1.25") + table("k", "1 0\n1.5 0.1\n3 0.4"))
    assert (constants.describe_range(), constants.exact) == ("1 to 2 µm", None)
    assert constants.points == pytest.approx([C / 1.5, C])
    assert index_at(constants, [2]) == pytest.approx(1.5 + 0.2j)


def test_the_public_records_are_read_with_their_sources(shared):
    records = {path.stem: loaded(path) for path in (shared / "materials").glob("*.yml")}
    assert records["Cu-Ordal"].source == "M. A. Ordal et al., Appl. Opt. 24, 4493-4499 (1985)"
    assert records["SiO2-Malitson"].source == (
        "I. H. Malitson, J. Opt. Soc. Am. 55, 1205-1208 (1965)"
    )
    assert index_at(records["SiO2-Malitson"], [0.5876]) == pytest.approx(1.45846, abs=1e-5)
    assert records["Si-Chandler-Horowitz"].describe_range() == "6.25 to 22.22 µm"
