"""Bad input ends the command with status 2 and one message, before anything is written."""

import json
import shlex

import numpy as np
import pytest
import support
from support import commands
from support.commands import CORNERS, command, one_cell

# Only one of two ranks holds the cells at this corner.
CORNER = "(x+y+z<0.4)"

# The settings that spoil a good case, the key that must be named, and part of the cure.
SPOILED = [
    ("time.step=-0.05", "time.step", "greater than 0"),
    ("time.end=inf", "time.end", "must be finite"),
    ("medium.permittivity=nan", "medium.permittivity", "must be finite"),
    ("medium.conductivity=-1", "medium.conductivity", "greater than or equal to 0"),
    ("medium.damping=-1", "medium.damping", "0 or more"),
    (f"medium.damping=-{CORNER}", "medium.damping", "0 or more everywhere"),
    ("noise.additive.eigenvalues=[1,1,1,1,1,1,1,-1]", "noise.additive.eigenvalues", "negative"),
    ("noise.additive.eigenvalues=1.5-i", "noise.additive.eigenvalues", "negative"),
    ("noise.additive.eigenvalues=1/(i-1)", "noise.additive.eigenvalues", "division by zero"),
    (f'initial.H=[0,0,"1/(1-{CORNER})"]', "initial.H", "division by zero"),
    (f'source.J=[0,0,"sqrt(-{CORNER})"]', "source.J", "root or logarithm"),
    (f'noise.multiplicative={{basis=["log(1-{CORNER})"]}}', "noise.multiplicative.basis", "root"),
    ('initial.E=[0,0,"__import__(x)"]', "initial.E[2]", "unknown function"),
    ("probes.far=[0.5,0.5,1.01]", "probes.far", "move it inside"),
    ("noise.additive.normals=narrow.npy", "noise.additive.normals", "= (1, 10, 8)"),
    ("noise.additive.normals=nan.npy", "noise.additive.normals", "not finite"),
    ("noise.additive.normals=absent.npy", "noise.additive.normals", "numpy.save"),
    ("noise.additive.region=glass", "noise.additive.region", "glass"),
    ("boundaries.absorbing=xmaks", "boundaries.absorbing", "xmax"),
    ('mesh={file="truncated.msh"}', "mesh.file", "truncated"),
    ('mesh={file="flat.msh"}', "mesh.file", "flat"),
    ('mesh={file="absent.msh"}', "mesh.file", "relative to the case file"),
    ("mesh={}", "mesh", "give box"),
    ("solver.petsc.ksp_typo=gmres", "solver.petsc.ksp_typo", "check its spelling"),
    ("solver.petsc.ksp_type=nonsense", "solver.petsc", "correct them"),
    ("ensemble.groups=2", "ensemble.groups", "number of samples is 1; lower it"),
    ("ensemble={groups=3,samples=3}", "ensemble.groups", "number of ranks"),
    ("ensemble.sample=2", "ensemble.sample", "did you mean 'samples'"),
    ("ensemble.samples=1e12", "ensemble.samples", "1000000"),
    ("time.end=1e12", "time.end", "the limit is 1e+09"),
    ("noise.additive.modes=1000", "noise.additive.modes", "at most 32768"),
    ("mesh.cells=[100000,100000,100000]", "memory", "lower mesh.cells"),
    ("mesh.cells=[1e99,1e99,1e99]", "memory", "lower mesh.cells"),
    ("mesh={box=[1,1,1],size=1e-9}", "memory", "raise mesh.size"),
    ("mesh={box=[1,1,1],size=2e-100}", "memory", "raise mesh.size"),
    ("scheme.method=fd mesh.cells=[99999,99999,99999]", "memory", "lower mesh.cells"),
    ("mesh.cells=[99,99,99] ensemble.samples=1e6", "memory", "lower ensemble.samples"),
    ("mesh.cells=[200,200,200] noise.additive.modes=32", "memory", "lower the noises' modes"),
]
MISUSED = [
    ("run", "Missing argument"),
    ("rum case.toml", "No such command"),
    ("run case.toml --fast", "No such option"),
    ("run case.toml other.toml", "unexpected extra argument"),
    ("run absent.toml", "absent.toml: cannot be read"),
    ("run .", "Is a directory"),
    ("run flat.msh", "flat.msh: is not valid TOML"),
    ("run case.toml --set time.step", "write KEY=VALUE"),
    ("run case.toml --set time.step=", "write KEY=VALUE"),
    ("run case.toml --set =1", "write KEY=VALUE"),
    ("run case.toml --set boundaries.pmc=[xmin,xmax]", "its words in double quotes"),
    ("run case.toml --resume", "no run to resume"),
    ("check case.toml --set probes.far=[2,2,2]", "move it inside"),
    ("check case.toml --set solver.petsc.ksp_typo=1", "check its spelling"),
]
TRIES = {
    settings: (
        ["run", "case.toml", *(f"--set={setting}" for setting in settings.split())],
        ["error: case.toml: ", key, cure],
    )
    for settings, key, cure in SPOILED
} | {line: (shlex.split(line), [message]) for line, message in MISUSED}


@pytest.fixture
def inputs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    support.write_case(tmp_path / "case.toml")
    (tmp_path / "truncated.msh").write_text(one_cell(CORNERS)[:-20])
    (tmp_path / "flat.msh").write_text(one_cell([*CORNERS[:3], "1 1 0"]))
    np.save("narrow.npy", np.zeros((1, 10, 7)))
    np.save("nan.npy", np.full((1, 10, 8), np.nan))
    return tmp_path


def assert_refused(outcome, expected):
    status, stdout, stderr = outcome
    assert (status, stdout) == (2, ""), (expected, outcome)
    assert all(part in stderr for part in expected), (expected, stderr)
    assert stderr.lower().count("error: ") == 1 and "Traceback" not in stderr, stderr
    assert stderr.startswith("Usage:") or stderr.count("\n") == 1, stderr


@pytest.mark.parametrize("name", TRIES)
def test_on_one_rank(name, inputs):
    arguments, expected = TRIES[name]
    before = set(inputs.iterdir())
    assert_refused(command(*arguments), expected)
    assert set(inputs.iterdir()) == before


def test_on_two_ranks_only_the_first_speaks(inputs):
    (inputs / "tries.json").write_text(json.dumps([arguments for arguments, _ in TRIES.values()]))
    done = support.python(commands.__file__, "tries.json", ranks=2)
    assert done.stdout + done.stderr == ""
    outcomes = json.loads((inputs / "outcomes.json").read_text())
    for (first, second), (_, expected) in zip(outcomes, TRIES.values(), strict=True):
        assert_refused(first, expected)
        assert second == [2, "", ""]
    assert not (inputs / "results").exists()


@pytest.mark.parametrize("name", ["probes.far=[0.5,0.5,1.01]", "run case.toml --fast"])
def test_mpirun_passes_on_the_status_and_the_message(name, inputs):
    arguments, expected = TRIES[name]
    done = support.femaxwell(*arguments, ranks=2, status=2)
    assert done.stderr.count(expected[-1]) == 1 and "Traceback" not in done.stderr
