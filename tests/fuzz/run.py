"""Fuzz one target with atheris: run.py TARGET FOLDER [libFuzzer's options]."""

import re
import sys
from pathlib import Path

import atheris

sys.path.append(str(Path(__file__).parents[1]))
with atheris.instrument_imports(include=["femaxwell", "tomllib"]):
    from fuzz import meshes, targets

    from femaxwell.case import formula, noise, tables
    from femaxwell.case.values import Table

ROOT = Path(__file__).parents[2]
FORMULAS = ["sin(pi*x) * exp(-(t - 1)^2 / 0.1)", "(0 < x <= 1) * max(y, -z) ** 2", "atan2(y, x)/e"]
SMALL = "[mesh]\nbox = [1, 1, 1]\ncells = [3, 3, 3]\n[time]\nstep = 0.5\nend = 8\n"
ADDITIONS = [
    '[scheme]\nmethod = "fd"\n[boundaries]\nperiodic = ["x", "y", "z"]',
    '[regions.glass]\ndamping = "x"\n[boundaries]\npmc = ["floor", 7]\n[probes]\na = [0, 0, 1]',
    '[noise.additive.a]\nE = [1, 0, 0]\nbasis = ["x", 1]\neigenvalues = [1, 2]\nnormals = "a.npy"',
    '[noise.multiplicative]\ntruncation = false\nmodes = [1, 2, 3]\neigenvalues = "1/i"',
    "[noise.multiplicative]\ncorrelation_length = 0.1\n[initial.random]\nE = [1, 1, 1]\nmodes = 2",
    '[boundaries.resistive]\na = 0.1\n[noise.thermal]\nwalls = { a = 77 }\nlaw = "classical"',
    '[source]\nJ = [0, 0, "t"]\nregion = 2\n[solver]\npetsc = { ksp_type = "bcgs", a = 1 }',
    '--set\ntime.step=.25\nmesh={file="a.geo", order=2}\nprobes."a b"=[1,2,3]\nmesh.unit=cm',
]
GEOMETRIES = [
    'gap = 2; For i In {1:2} Call M; EndFor Macro M gap *= 2; Return If (gap) Merge "a.geo"; EndIf',
    "#1=SHAPE_REPRESENTATION('',(#6),#2);#2=(GLOBAL_UNIT_ASSIGNED_CONTEXT((#3)));"
    "#3=(CONVERSION_BASED_UNIT('INCH',#4)LENGTH_UNIT());#5=(SI_UNIT(.MILLI.,.METRE.));"
    "#4=(LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE(2.54E1),#5));#6=AXIS2_PLACEMENT_3D();",
    f"{'1H,,1H;,1Ha,,,,,,,,,,1.,3,5HMETER;':72}G      1",
]


def seeds(target):
    if target == "formula":
        return [text.encode() for text in FORMULAS]
    if target == "geometry":
        return [text.encode() for text in GEOMETRIES] + [
            p.read_bytes() for p in ROOT.glob("meshes/*")
        ]
    demos = [path.read_bytes() for path in ROOT.glob("demos/*.toml")]
    return [*demos, SMALL.encode("utf-16"), *((SMALL + text).encode() for text in ADDITIONS)]


def words(target):
    if target == "formula":
        python = ["__import__", "lambda", " if ", " else ", " for ", " in ", "not ", "1e308", "0x"]
        return [*(f"{name}(" for name in formula.FUNCTIONS), *python, "pi", "**", "<=", "!="]
    if target == "geometry":
        return re.findall(r"[A-Za-z_.]{2,}", " ".join(GEOMETRIES))
    kinds = [*Table.__subclasses__(), *noise.Process.__subclasses__()]
    keys = {key for kind in kinds for key in kind.model_fields}
    toml = ["nan", "inf", "true", "false", "1e99", "1e-99", "{}", "[]", "1979-05-27", '""', "~"]
    return [*sorted(keys), *noise.DEFAULT_EIGENVALUES, *tables.CAD_SUFFIXES, *toml]


def main():
    target, folder, *options = sys.argv[1:]
    corpus, dictionary = Path(folder, target), Path(folder, f"{target}.dict")
    corpus.mkdir(parents=True, exist_ok=True)
    if target in ("formula", "case", "geometry"):
        check, examples, keywords = getattr(targets, target), seeds(target), words(target)
    else:
        check = meshes.Format(target)
        examples, keywords = check.seeds(), check.words
    for number, seed in enumerate(examples):
        (corpus / f"seed-{number}").write_bytes(seed)
    quoted = (re.sub('"', r'\\"', word) for word in keywords)
    dictionary.write_text("".join(f'"{word}"\n' for word in quoted))
    options += [f"-dict={dictionary}", f"-artifact_prefix={corpus}-", str(corpus)]
    atheris.Setup([sys.argv[0], *options], check)
    atheris.Fuzz()


main()
