"""The demos of thermal noise, run small, against their exact answers."""

import runpy

import numpy as np
import pytest
from support import ROOT


def demo(name):
    return runpy.run_path(str(ROOT / "demos" / f"{name}.py"))[name]


def test_the_slab_emits_by_kirchhoffs_law(tmp_path):
    small = {"scheme.degree": 1, "time.end": 3.2e-9, "statistics.frequencies": [3e9, 6e9]}
    answer = demo("emission")(small, tmp_path)
    for end in ("near", "far"):
        stderr = answer[f"{end}_stderr"]
        assert (abs(answer[end] - answer["law"]) < 3.5 * stderr).all()
        assert (stderr < 0.15 * answer["law"]).all()
    assert (tmp_path / "emission.png").stat().st_size


@pytest.mark.slow
def test_the_cavity_has_its_q_and_holds_kt(tmp_path):
    """A poor metal and a tall cavity make the run short."""
    small = {
        "mesh.box": [0.5, 0.5, 0.2],
        "scheme.degree": 2,
        "boundaries.resistive": {f"{a}{end}": 15 for a in "xyz" for end in ("min", "max")},
        "probes.centre": [0.25, 0.25, 0.1],
        "time.end": 3e-10,
        "solver.tolerance": 1e-4,
        "statistics": {
            "burn_in": 3e-11,
            "segment": 1.2e-10,
            "frequencies": list(np.linspace(3.6e11, 4.8e11, 13)),
        },
    }
    answer = demo("johnson")(small, tmp_path)
    for name in ("Q", "energy over kT"):
        measured, stderr, exact = answer[name]
        assert abs(measured - exact) < 3.5 * stderr < 0.7 * exact
    assert (tmp_path / "johnson.png").stat().st_size
