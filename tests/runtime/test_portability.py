"""What differs between systems, compilers and builds of DOLFINx."""

import os
import re
import shutil
import subprocess

import pytest
import support
from support import ROOT, meshing
from support.commands import CORNERS, one_cell
from support.devices import assert_same_series, device

import femaxwell as fm
from femaxwell.runtime import cache, native
from femaxwell.schemes.dg import jit


def script(path, text):
    path.write_text(f"#!/bin/sh\n{text}\n")
    path.chmod(0o755)
    return path


def test_compiling_needs_no_call_that_only_linux_has(tmp_path, monkeypatch):
    for name in ("memfd_create", "posix_fallocate", "ST_NOEXEC"):
        monkeypatch.delattr(os, name, raising=False)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))

    def fail(folder):
        # More than a pipe holds.
        with jit._compiler_messages() as messages:
            os.write(2, b"a line\n" * 10**5)
        raise fm.CaseError(f"{len(messages)} lines")

    with pytest.raises(fm.CaseError, match=r"^100000 lines$"):
        cache.in_cache(fail)


@pytest.mark.parametrize(
    ("refused", "flags"), [("-march=*", ["-mcpu=native"]), ("-march=* | -mcpu=*", [])]
)
def test_a_compiler_gets_only_a_flag_that_it_takes(refused, flags, tmp_path, monkeypatch):
    compiler = script(
        tmp_path / "cc", f'for word; do case "$word" in {refused}) exit 1; esac; done'
    )
    monkeypatch.setenv("CC", str(compiler))
    monkeypatch.delenv("FEMAXWELL_CFLAGS", raising=False)
    assert native.command_with(["-O2"]) == (str(compiler), "-O2", *flags)


@pytest.mark.parametrize(
    "walls",
    [
        {"pec": ["sheet"]},
        pytest.param({"resistive": {"sheet": 2, "floor": 2}}, marks=pytest.mark.slow),
    ],
)
def test_a_sheet_of_the_same_kind_as_an_outer_wall_counts_once(walls, tmp_path):
    """The kernel uses no DOLFINx measure, so it is the reference for the forms."""
    mesh = meshing.write_msh(tmp_path / "cubes.msh")
    kernel, forms = (
        fm.run(device(mesh, boundaries=walls, solver={"operator": name, "tolerance": 1e-13}))
        for name in ("matrix-free", "assembled")
    )
    assert_same_series(forms.series, kernel.series)
    assert forms.summary["budget"]["power"] == pytest.approx(
        kernel.summary["budget"]["power"], abs=1e-9
    )


def test_one_cell_is_shared_out_to_two_ranks(tmp_path):
    (tmp_path / "one.msh").write_text(one_cell(CORNERS))
    file = support.write_case(tmp_path / "case.toml", mesh={"file": "one.msh"})
    done = support.femaxwell("check", file, "--set=ensemble.groups=1", ranks=2)
    assert "1 cell," in done.stdout and "on 2 ranks in 1 group" in done.stdout


def test_setup_tries_each_conda_client_and_says_why_it_failed(tmp_path):
    """On a system that has no wheel, so that nothing is installed."""
    shutil.copytree(ROOT / "scripts", tmp_path / "scripts")
    shutil.copy(ROOT / "environment.yml", tmp_path)
    (tools := tmp_path / "tools").mkdir()
    for name in ("bash", "dirname", "mkdir", "rm", "sed", "tail"):
        (tools / name).symlink_to(shutil.which(name))
    script(tools / "uname", "echo Darwin arm64")
    for client in ("micromamba", "conda"):
        script(tools / client, f"echo {client} is offline >&2; exit 1")
    done = subprocess.run(
        [tmp_path / "scripts/setup.sh"], env={"PATH": tools}, capture_output=True, text=True
    )
    if "using the DOLFINx of" in done.stdout:
        pytest.skip("the system's own Python has DOLFINx")
    assert done.returncode == 1 and not (tmp_path / ".venv/ready").exists()
    assert re.search("(?s)micromamba is offline.*conda is offline.*wheel is for", done.stderr)
