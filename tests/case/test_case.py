"""The case model, case files as people save them, and --set."""

import codecs
import re
import subprocess
import sys
import unicodedata

import numpy as np
import pytest
import support
import tomli_w
from fuzz import targets
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, small_case, write_case

import femaxwell as fm
from femaxwell.case import revise
from femaxwell.case.model import as_tables, as_toml, is_transient
from femaxwell.case.noise import DEFAULT_EIGENVALUES
from femaxwell.case.reading import MAX_BYTES, parse_setting, parse_toml

SQUARE = {"mesh.box": [1, 1], "mesh.cells": [2, 2]}
DEMOS = [*sorted(ROOT.glob("femaxwell/case/*.toml")), *sorted(ROOT.glob("demos/*.toml"))]
SMALL = "[mesh]\nbox = [1, 1, 1]\ncells = [3, 3, 3]\n[time]\nstep = 0.5\nend = 8\n"
BOX = {"scheme": {"method": "fd"}, "mesh.cells": [3, 3, 3]}


def shouted(text):
    """Keys, tables and choices in capitals, but for users' own names."""
    tables = parse_toml(text.encode())
    named = ("probes", "regions", "petsc", "resistive", "walls", "monitors")

    def shout(table, has_names=False):
        return {
            key if has_names else key.upper(): (
                shout(item, key in named or has_processes(key, item))
                if isinstance(item, dict)
                else item.upper()
                if key in ("basis", "method", "unit", "operator") and isinstance(item, str)
                else item
            )
            for key, item in table.items()
        }

    def has_processes(key, table):
        return key == "additive" and any(isinstance(item, dict) for item in table.values())

    return tomli_w.dumps(shout(tables))


VARIATIONS = {
    "byte-order mark": lambda text: text.encode("utf-8-sig"),
    "UTF-16": lambda text: text.encode("utf-16"),
    "UTF-16, big-endian": lambda text: codecs.BOM_UTF16_BE + text.encode("utf-16-be"),
    "UTF-16 with no mark": lambda text: text.encode("utf-16-le"),
    "UTF-32": lambda text: text.encode("utf-32"),
    "Windows code page": lambda text: "# cavité, 5 µm\n".encode("cp1252") + text.encode(),
    "Shift JIS": lambda text: "# 空洞の表\n".encode("shift_jis") + text.encode(),
    "Windows line ends": lambda text: text.replace("\n", "\r\n").encode(),
    "old Mac line ends": lambda text: text.replace("\n", "\r").encode(),
    "Notepad's Unicode": lambda text: text.replace("\n", "\r\n").rstrip().encode("utf-16"),
    "capitals": lambda text: shouted(text).encode(),
    "integers for floats": lambda text: re.sub(r"(\d)\.0\b", r"\1", text).encode(),
    "floats for integers": lambda text: re.sub(r"(?m)^(\w+ = \d+)(?=\s)", r"\1.0", text).encode(),
}


@pytest.mark.parametrize("variation", VARIATIONS)
def test_the_demos_read_alike_however_they_are_saved(variation, tmp_path):
    clean, varied = tmp_path / "clean.toml", tmp_path / "varied.toml"
    for demo in DEMOS:
        text = demo.read_text("utf-8")
        clean.write_text(text, encoding="utf-8")
        varied.write_bytes(VARIATIONS[variation](text))
        assert as_tables(fm.Case.from_file(varied)) == as_tables(fm.Case.from_file(clean)), demo


def test_spaces_and_accents_in_paths_and_names_change_no_result(tmp_path):
    folder = tmp_path / "étude n° 1"
    (folder / "mes données").mkdir(parents=True)
    normals = np.random.default_rng(0).standard_normal((1, 10, 8))
    np.save(tmp_path / "plain.npy", normals)
    np.save(folder / "mes données" / unicodedata.normalize("NFD", "aléa.npy"), normals)

    def series(path, file, probe):
        noise = {"multiplicative": {"modes": 2, "normals": file}}
        write_case(path, noise=noise, probes={probe: [0.3, 0.4, 0.6]})
        return fm.run(fm.Case.from_file(path)).series[f"{probe}.Hz"]

    plain = series(tmp_path / "case.toml", "plain.npy", "p")
    assert plain.any()
    assert np.array_equal(
        series(folder / "ma cavité.toml", "mes données\\aléa.npy", "où ça"), plain
    )


def test_a_link_keeps_the_suffix_that_tells_its_format(tmp_path):
    (tmp_path / "cavity.msh").symlink_to(tmp_path / "0123abcd")
    case = fm.Case.from_file(write_case(tmp_path / "case.toml", mesh={"file": "cavity.msh"}))
    assert case.mesh.file == tmp_path.resolve() / "cavity.msh"


@pytest.mark.parametrize("unit", ["µm", "μm", " UM "])
def test_the_micrometre_has_several_spellings(unit):
    assert revise(small_case(), {"mesh.unit": unit}).mesh.unit == "um"


@pytest.mark.parametrize(
    ("addition", "cure"),
    [
        ('[probes]\n"entrée" = [0, 0, 0]'.encode("cp1252"), "'entr?e' is not in UTF-8"),
        ("[probes]\nentrée = [0, 0, 0]", "name with accents in quotes"),
        ("[probes]\nmy probe = [0, 0, 0]", "name with spaces in quotes"),
        ("[scheme]\nmethod = “dg”", "straight quotes"),
        ("[scheme]\nmethod = dg", "in quotes"),
        ("[scheme]\nupwind = 0,5", "decimals with a point"),
        ("[scheme]\nupwind = .5", "both sides of a decimal point"),
        ("[scheme]\nupwind = 1/2", "in quotes"),
        ("[scheme]\nupwind =\u00a01", "invisible character"),
        ("[scheme]\nupwind: 1", "key = value"),
        ("; a note", "comment with #"),
        ("[probes]\na = (0, 0, 0)", "square brackets"),
        ("[probes]\na = [−1, 0, 0]", "plain minus"),
        ("[noise.multiplicative]\ntruncation = False", "lower case"),
        ('[noise.multiplicative]\nnormals = "data\\xi.npy"', "paths with /"),
        ('[noise.multiplicative]\nnormals = "data\\normals.npy"', "paths with /"),
        ("step = 1", "each key and table once"),
        ("STEP = 1", "time.step: is given twice"),
        ('["line 999"]\n["line 999"]', "each key and table once"),
        ("a = " + "[" * 5000 + "]" * 5000, "flatten"),
        ("a" + ".a" * 100_000 + " = 1", "flatten"),
        ("a = " + "9" * 5000, "thousands of digits"),
        ("[scheme]\nupwind = [0x" + "f" * 5000 + "]", "thousands of digits"),
        ("#" * MAX_BYTES, "larger than"),
    ],
    ids=lambda text: ascii(text[-24:]),
)
def test_an_unreadable_or_ambiguous_file_gets_its_cause(addition, cure, tmp_path):
    path = tmp_path / "case.toml"
    path.write_bytes(
        SMALL.encode() + (addition.encode() if isinstance(addition, str) else addition)
    )
    with pytest.raises(fm.CaseError) as refusal:
        fm.Case.from_file(path)
    assert str(refusal.value).startswith(f"{path}: ") and cure in str(refusal.value)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"tyme": {}}, "tyme: unknown key; did you mean 'time'"),
        ({"noise.additive.mode": 2}, "noise.additive.mode: unknown key; did you mean 'modes'"),
        ({"time.step": None}, "time.step: is missing"),
        ({"time": 3}, "time: must be a table"),
        ({"time.step": True}, "time.step: must be a number"),
        ({"time.step": "0.1"}, "time.step: must be a number (without quotes)"),
        ({"time.step": 0}, "time.step: must be greater than 0"),
        ({"time.step": 1e-200}, "time.step: must be greater than 1e-100"),
        ({"time.end": 0.52}, "time.end: is 10.4 steps of 0.05; use a whole number"),
        ({"time.end": 0.01}, "such as 0.05 or 0.1"),
        ({"mesh.size": 0.1}, "mesh: a box needs either size or cells"),
        ({"mesh.file": "a.msh"}, "mesh: has both box and file"),
        ({"mesh.box": [1, 1, 1, 1]}, "mesh.box: must be a list of one, two or three"),
        ({"mesh.box": [1, 1]}, "mesh.cells: has 3 counts, and box has 2 lengths"),
        ({"probes.a": [0.5, 0.5]}, "probes.a: must be a list of three values"),
        ({"noise.additive.modes": [2, 2]}, "noise.additive.modes: must be a list of three"),
        (SQUARE | {"noise.additive.modes": [2, 2, 3]}, "modes: has modes along an axis that"),
        (SQUARE | {"noise.additive.eigenvalues": [1] * 8}, "one for each of the 4 modes"),
        ({"mesh.cells": [2, 2.5, 2]}, "mesh.cells[1]: must be a whole number"),
        ({"mesh.order": 2}, "mesh.order: is for a .geo or CAD file"),
        ({"mesh.unit": "inch"}, "mesh.unit: must be 'm', 'cm'"),
        ({"mesh": {"file": "a.dwg"}}, "mesh.file: must end in"),
        ({"mesh": {"file": "a.step"}}, "mesh.size: is needed"),
        ({"mesh": {"file": "a.msh", "size": 1}}, "mesh.size: is for a box"),
        ({"scheme.degree": 5}, "scheme.degree: must be less than or equal to 4"),
        ({"scheme": {"method": "fd"}}, "mesh.cells: the box scheme is singular"),
        (SQUARE | {"boundaries.periodic": ["x", "z"]}, "boundaries.periodic: names z, but"),
        ({"boundaries.pmc": [["a"]]}, "boundaries.pmc[0]: must be a physical group's name"),
        ({"initial.E": [0, "w", 0]}, "initial.E[1]: unknown name 'w'"),
        ({"regions.glass.damping": -1}, "regions.glass.damping: is -1"),
        ({"probes": {" ": [0, 0, 0]}}, "probes: ' ' cannot be a name"),
        ({"noise.additive": {"modes": 2}}, "noise.additive: drives no field"),
        ({"noise.additive.wind.E": [1, 0, 0]}, "noise.additive: mixes keys with named processes"),
        ({"noise.additive.basis": "sin"}, "did you mean 'sine'"),
        ({"noise.additive.basis": ["x"]}, "noise.additive.modes: has no meaning"),
        ({"noise.additive.eigenvalues": [1]}, "one for each of the 8 modes"),
        ({"noise.additive.eigenvalues": -1}, "cannot be negative"),
        ({"noise.multiplicative.truncation": True}, "or false for no clipping"),
        ({"noise.additive.correlation_length": 1}, "noise.additive.basis: is for a noise made of"),
        ({"noise.multiplicative": {"correlation_length": 0}}, "must be greater than 0"),
        ({"initial.random": {"modes": 2}}, "initial.random: drives no field"),
        (
            {"initial.random": {"E": [1, 1, 1], "correlation_length": 1, "normals": "a.npy"}},
            "initial.random.normals: is for a noise made of modes",
        ),
        ({"boundaries.resistive": ["xmin"]}, "boundaries.resistive: must be a table"),
        ({"boundaries.resistive.xmin": 0}, "resistive.xmin: must be greater than 0"),
        ({"noise.thermal.regions.slab": -3}, "regions.slab: must be greater than or equal to 0"),
        ({"noise.thermal.law": "plank"}, "noise.thermal.law: must be 'classical' or 'planck'"),
        (BOX | {"boundaries.resistive.xmin": 1}, "boundaries.resistive: the box scheme"),
        (BOX | {"noise.thermal.walls.xmin": 1}, "noise.thermal.walls: the box scheme has no"),
        (BOX | {"noise.thermal.regions.slab": 1}, "thermal noise only in its damping"),
        (BOX | {"initial.random": {"E": [1, 1, 1], "region": 1}}, "initial.random.region: the box"),
        ({"ensemble.groups": 0}, 'ensemble.groups: must be "auto" or'),
        ({"ensemble.seed": -1}, "ensemble.seed: must be greater than or equal to 0"),
        ({"statistics.segment": 0.1}, "statistics.segment: must span between 8"),
        ({"time.step.size": 1}, "step is a value, not a table"),
        ({"time..step": 1}, "'time..step' is not a key"),
    ],
)
def test_a_bad_key_is_named_with_its_cure(changes, message):
    with pytest.raises(fm.CaseError) as refusal:
        revise(small_case(), changes)
    assert message in str(refusal.value)


def numbers_in(table, prefix=""):
    for key, item in table.items():
        if isinstance(item, dict):
            yield from numbers_in(item, f"{prefix}{key}.")
        elif not isinstance(item, str | bool) and item != []:
            yield prefix + key, item


@pytest.mark.parametrize(
    "bad", [np.nan, np.inf, -np.inf, 10**400], ids=["nan", "inf", "-inf", "big"]
)
def test_no_key_takes_a_number_that_is_not_finite(bad):
    case = small_case(probes={"p": [0, 0, 0]}, statistics={"burn_in": 0, "segment": 1})
    keys = dict(numbers_in(as_tables(case)))
    assert len(keys) > 20
    for key, item in keys.items():
        with pytest.raises(fm.CaseError, match=rf"^{key}\b.*finite"):
            revise(case, {key: [*item[:2], bad] if isinstance(item, list) else bad})


@pytest.mark.parametrize(
    ("setting", "expected"),
    [
        ("time.step=0.01", 0.01),
        (" time.step = .01 ", 0.01),
        ("ensemble.samples=1e3", 1000),
        ("scheme.method=fd", "fd"),
        ("scheme.method='fd'", "fd"),
        ("medium.damping=1 + (x == 0)", "1 + (x == 0)"),
        ("noise.multiplicative.truncation=False", False),
        ('initial.E=[0, 0, "x"]', [0, 0, "x"]),
        ("mesh={box=[1,1,1], size=0.5}", {"box": [1, 1, 1], "size": 0.5}),
        ("time.step=1\nend = 2", "1\nend = 2"),
    ],
)
def test_a_setting_is_toml_or_else_text(setting, expected):
    assert parse_setting(setting) == (setting.partition("=")[0].strip(), expected)


def test_settings_ignore_letter_case_but_for_names(tmp_path):
    path = write_case(tmp_path / "case.toml", probes={"a": [0, 0, 0]})
    changes = {"TIME.Step": 0.25, "Probes.A": [1, 1, 1], 'probes."b.c"': [0, 1, 0]}
    case = fm.Case.from_file(path, changes)
    assert case.time.step == 0.25
    assert case.probes == {"a": (0, 0, 0), "A": (1, 1, 1), "b.c": (0, 1, 0)}


@pytest.mark.parametrize("table", ["regions", "walls"])
def test_a_warm_body_makes_a_noise_additive_and_its_name_keeps_its_case(table):
    cold = small_case(noise={"thermal": {table: {"a": 0}}}, statistics={"frequencies": [1]})
    warm = revise(cold, {f"Noise.Thermal.{table}.A": 300})
    assert getattr(warm.noise.thermal, table) == {"a": 0, "A": 300}
    assert is_transient(cold) and not is_transient(warm)


def test_none_removes_a_key_and_adds_no_table():
    case = small_case(probes={"a": [0, 0, 0]})
    assert as_tables(revise(case, {"probes.a": None, "source.region": None})) == as_tables(
        small_case()
    )


def test_numpy_values_can_be_written():
    case = small_case(
        mesh={"box": np.ones(3), "cells": np.array([2, 2, 2])},
        regions={np.int64(3): {"damping": np.float32(2)}},
        solver={"petsc": {"ksp_gmres_restart": np.int32(5)}},
    )
    assert fm.Case(**parse_toml(as_toml(case).encode())) == case


positive = st.floats(1e-6, 1e6)
vector = st.lists(st.floats(-1e6, 1e6), min_size=3, max_size=3)
name = st.text(st.characters(categories=["L", "N", "P", "S"]), min_size=1, max_size=6)
formula = positive | st.sampled_from(["x", "sin(π*y)^2", "1 +\n z"])
field = st.lists(formula, min_size=3, max_size=3)


def table(required=None, /, **optional):
    return st.fixed_dictionaries(required or {}, optional=optional)


process = {
    "basis": st.sampled_from(list(DEFAULT_EIGENVALUES)) | st.lists(formula, min_size=1, max_size=3),
    "eigenvalues": positive | st.just("1 / i"),
    "region": name | st.integers(1, 99),
    "normals": st.sampled_from(["a.npy", "../é b.npy"]),
}
additive = table({"E": vector}, H=vector, **process) | table(
    {"H": vector, "correlation_length": positive}, region=name
)
by_name = st.dictionaries(name, positive, max_size=2)
cases = table(
    {
        "mesh": table({"box": st.lists(positive, min_size=3, max_size=3), "size": positive}),
        "time": st.builds(lambda dt, n: {"step": dt, "end": n * dt}, positive, st.integers(1, 999)),
    },
    scheme=table(degree=st.integers(1, 4), upwind=st.floats(0, 1)),
    regions=st.dictionaries(name, table(damping=formula, permittivity=positive), max_size=2),
    boundaries=table(pmc=st.lists(name | st.integers(1, 99), max_size=2), resistive=by_name),
    initial=table(E=field, H=field, random=additive),
    source=table({"J": field}, region=name),
    noise=table(
        multiplicative=table(truncation=positive | st.just(False), **process),
        additive=additive | st.dictionaries(name, additive, min_size=1, max_size=2),
        thermal=table(temperature=positive, regions=by_name, walls=by_name, law=st.just("Planck")),
    ),
    ensemble=table(seed=st.integers(0, 2**63 - 1), groups=st.integers(1, 9)),
    probes=st.dictionaries(name, vector, max_size=2),
)


@given(cases)
def test_a_case_survives_being_written_and_read(tables):
    case = fm.Case(**tables)
    assert fm.Case(**parse_toml(as_toml(case).encode())) == case


KEYS = [key for key, _ in numbers_in(as_tables(small_case()))]
KEYS += ["boundaries.resistive", "initial.random", "noise.additive.correlation_length"]
KEYS += [f"noise.thermal.{key}" for key in ("temperature", "regions", "walls", "law")]
anything = st.recursive(
    st.booleans() | st.integers() | st.floats() | st.text(max_size=5) | st.dates(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=3), inner),
    max_leaves=4,
)


@settings(max_examples=300)
@given(st.sampled_from([*KEYS, *fm.Case.model_fields, "mesh.file", "solver.petsc"]), anything)
def test_any_value_of_any_key_is_taken_or_refused(key, value):
    tables = inner = support.tables(noise={"additive": {"E": [1, 1, 1]}})
    *parents, last = key.split(".")
    for parent in parents:
        inner = inner.setdefault(parent, {})
    inner[last] = value
    targets.case(tomli_w.dumps(tables).encode())


@settings(max_examples=200)
@given(st.integers(0, 2000), st.integers(0, 8), st.binary(max_size=4))
def test_any_damage_to_a_file_is_taken_or_refused(place, lost, gained):
    content = as_toml(small_case()).encode()
    place %= len(content)
    targets.case(content[:place] + gained + content[place + lost :])


def test_reading_a_case_starts_no_mpi():
    code = "import sys, femaxwell; femaxwell.Case.from_file(sys.argv[1]); print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code, DEMOS[0]], text=True).split()
    assert "femaxwell.case" in loaded and not {"mpi4py", "dolfinx", "matplotlib"} & set(loaded)
