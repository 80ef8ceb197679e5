"""The checks of ``make paper`` fail for a case that does not show what the page says."""

import runpy

from mpi4py import MPI

import pytest
from support import ROOT

import femaxwell as fm
from femaxwell.analyses.studies.study import StudyRequest
from femaxwell.api.studies import run_study

pytestmark = pytest.mark.slow

PAPER = ROOT / "demos" / "paper"


@pytest.mark.parametrize(
    ("section", "spoilt", "fault"),
    [
        ("moments", {"medium.damping": 0, "statistics.burn_in": 4}, "growth of ‖u‖²"),
        ("regularity", {"mesh.box": [0.5] * 3, "noise.multiplicative": None}, "the scaled G"),
        ("mixing", {"time.step": 0.2, "noise.multiplicative": None}, "the time average"),
        ("long-time", {"medium.damping": 0, "noise.multiplicative": None}, "the ratio"),
    ],
)
def test_a_section_fails(section, spoilt, fault):
    def study(name, kind, case, changes, *options):
        changes = changes | spoilt
        case = fm.Case.from_file(PAPER / f"{case}.toml", changes)
        return run_study(kind, StudyRequest(case, MPI.COMM_WORLD, *options, fixed=changes))[0]

    faults = runpy.run_path(str(PAPER / "reproduce.py"))["SECTIONS"][section](study).faults
    print(*faults, sep="\n")
    assert any(fault in found for found in faults)
