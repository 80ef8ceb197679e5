"""The estimate of memory, against what a run takes and what it may take."""

import math
import resource
import sys

from mpi4py import MPI

import psutil
import pytest
import support
from support import system_of

import femaxwell as fm
from femaxwell.runtime import memory
from femaxwell.schemes.dg import assembled

# Prints the estimate and the growth of resident memory, once a first run has loaded the libraries.
MEASURE = """
import re, sys
from pathlib import Path
import femaxwell as fm
from mpi4py import MPI
from femaxwell.stepping.problem import set_up

def kilobytes(name):
    return int(re.search(name + r":\\s*(\\d+)", Path("/proc/self/status").read_text())[1])

fm.run(fm.Case.from_file(sys.argv[1], {"mesh.cells": [1, 1, 1]}))
before = kilobytes("VmRSS")
fm.run(case := fm.Case.from_file(sys.argv[1]))
growth = 1024 * (kilobytes("VmHWM") - before)
print(set_up(case, MPI.COMM_WORLD).scheme.need.total, growth)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.parametrize(
    ("operator", "cells", "samples"), [("matrix-free", 13, 16), ("assembled", 8, 1)]
)
def test_the_estimate_is_near_the_peak(operator, cells, samples, tmp_path):
    case = support.write_case(
        tmp_path / "case.toml",
        mesh={"box": [1, 1, 1], "cells": [cells] * 3},
        time={"step": 0.01, "end": 0.01},
        ensemble={"samples": samples},
        solver={"operator": operator},
    )
    estimate, peak = map(float, support.python("-c", MEASURE, case).stdout.split())
    assert 0.8 * peak < estimate < 1.6 * peak


@pytest.mark.parametrize(
    ("groups", "files", "limit"),
    [
        ("0::/job/step", {"job/memory.max": "700", "job/step/memory.max": "max"}, 700),
        ("0::/", {"memory.max": "600"}, 600),
        ("4:memory:/job\n3:cpu:/\n0::/", {"memory/job/memory.limit_in_bytes": "500"}, 500),
        ("0::/job", {"other/memory.max": "400"}, math.inf),
    ],
)
def test_the_limit_of_a_job_or_a_container_is_found(groups, files, limit, tmp_path):
    files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (files | {"proc/self/cgroup": groups}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text + "\n")
    assert memory.control_group_limit(tmp_path) == limit


def test_what_the_ranks_already_hold_counts_against_the_limit(monkeypatch):
    monkeypatch.setattr(memory, "control_group_limit", lambda: 1e6)
    assert memory.available(MPI.COMM_WORLD) == 0


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce these limits")
@pytest.mark.parametrize(("kind", "field"), [("RLIMIT_AS", "vms"), ("RLIMIT_DATA", "data")])
def test_the_shells_limits_count(kind, field, monkeypatch):
    limit = getattr(psutil.Process().memory_info(), field) + 10**8
    limits = {getattr(resource, kind): (limit, limit)}
    monkeypatch.setattr(resource, "getrlimit", lambda k: limits.get(k, [resource.RLIM_INFINITY]))
    assert memory.available(MPI.COMM_WORLD) == pytest.approx(1e8, rel=0.1)


def test_batches_narrow_before_a_case_is_refused(monkeypatch):
    case = support.small_case(ensemble={"samples": 16})
    widest = support.problem_of(case)
    monkeypatch.setattr(memory, "available", lambda _: 0.99 * widest.scheme.need.total)
    assert (widest.layout.lanes, support.problem_of(case).layout.lanes) == (16, 8)


def test_a_matrix_that_petsc_cannot_count_is_refused(monkeypatch):
    """Its 10,368 cells have 50,112 blocks of 210² entries, which is 3% over 2³¹."""
    monkeypatch.setattr(memory, "available", lambda _: 1e15)
    tables = {"scheme": {"degree": 4}, "noise": None, "initial": None}
    mesh = {"box": [1, 1, 1], "cells": [12, 12, 12]}
    with pytest.raises(fm.CaseError, match=r"9,739 cells a rank.*more ranks") as refusal:
        support.problem_of(
            support.small_case(mesh=mesh, solver={"operator": "assembled"}, **tables)
        )
    assert refusal.value.key == "solver.operator"


def test_the_count_of_entries_is_petscs_own(monkeypatch):
    case = support.small_case(solver={"operator": "assembled"})
    entries = system_of(support.problem_of(case)).matrix.getInfo()["nz_allocated"]
    monkeypatch.setattr(assembled, "MAX_ENTRIES", int(entries))
    support.problem_of(case)
    monkeypatch.setattr(assembled, "MAX_ENTRIES", int(entries) - 1)
    with pytest.raises(fm.CaseError, match="cells a rank"):
        support.problem_of(case)


def test_groups_are_merged_until_petsc_can_count_each_ranks_matrix(tmp_path):
    code = """
import sys, femaxwell as fm
from femaxwell.schemes.dg import assembled
case = fm.Case.from_file(sys.argv[1])
assert fm.run(case).summary["groups"] == 2
assembled.MAX_ENTRIES = 30 * 5 * 24**2
assert fm.run(case).summary["groups"] == 1
"""
    tables = {"ensemble": {"samples": 2}, "solver": {"operator": "assembled"}}
    support.python("-c", code, support.write_case(tmp_path / "case.toml", **tables), ranks=2)
