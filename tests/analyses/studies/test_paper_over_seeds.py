"""The checks of ``make paper`` fail for a case that does not show what the page says."""

import runpy

import pytest
from support import ROOT

import femaxwell as fm

pytestmark = pytest.mark.slow

PAPER = ROOT / "demos" / "paper"


@pytest.mark.parametrize(
    ("section", "spoilt", "fault"),
    [
        ("moments", {"medium.damping": 0, "statistics.burn_in": 4}, "growth of ‖u‖²"),
        ("regularity", {"mesh.box": [0.5] * 3, "noise.multiplicative": None}, "scaled G"),
        ("mixing", {"time.step": 0.2, "noise.multiplicative": None}, "time average"),
        ("long-time", {"medium.damping": 0, "noise.multiplicative": None}, "Error ratio"),
    ],
)
def test_a_section_fails(section, spoilt, fault, monkeypatch):
    def study(name, kind, case, changes, levels=None):
        case = fm.Case.from_file(PAPER / f"{case}.toml", changes | spoilt)
        return fm.study(kind, case, levels=levels).summary

    monkeypatch.syspath_prepend(PAPER)
    checks = runpy.run_path(str(PAPER / "reproduce.py"))["SECTIONS"][section](study).checks
    print(*(check.row() for check in checks), sep="\n")
    assert any(fault in check.what and not check.passes for check in checks)
