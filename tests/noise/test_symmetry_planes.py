"""Half and quarter models add up to the whole one, as the manual says."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from support import ROOT
from support.meshing import write_by_hand
from support.pages import blocks
from support.resolvents import on_this_mesh

import femaxwell as fm
from femaxwell.mesh.data import FACE_VERTICES
from femaxwell.mesh.loading import _grid

HEIGHT = 0.8
COMPONENTS = [f"{field}{axis}" for field in "EH" for axis in "xyz"]
# Surfaces 1 and 2 are the planes x = 0 and y = 0.
FLOOR, TOP, NEAR_TOP = 3, 4, 5


def write_mirrored(path, signs):
    """Images of a column of 12 cells, whose lower half is volume 1."""
    unit, column = _grid((1, 1, 2))
    images = [unit * [0.45 * x, 0.35 * y, HEIGHT] + 0.0 for x, y in signs]
    points, index = np.unique(np.concatenate(images), axis=0, return_inverse=True)
    cells = index.reshape(len(signs), -1)[:, column].reshape(-1, 4)
    triangles = []
    for face in cells[:, FACE_VERTICES[3]].reshape(-1, 3):
        x, y, z = points[face].T
        is_top, is_near = all(z == HEIGHT), all(x >= 0) and all(y >= 0)
        on = {1: not x.any(), 2: not y.any(), FLOOR: not z.any()}
        on |= {TOP: is_top and not is_near, NEAR_TOP: is_top and is_near}
        triangles += [(number, *face + 1) for number in on if on[number]]
    rows = [(1 + (points[cell, 2].mean() > HEIGHT / 2), *cell + 1) for cell in cells]
    return write_by_hand(path, points, rows, triangles)


def spectrum_of(path, top, **walls):
    case = fm.Case(
        mesh={"file": path},
        time={"step": 0.1, "end": 40},
        regions={1: {"permittivity": 2, "conductivity": 1.5, "damping": 0.2}},
        boundaries={"absorbing": top, "resistive": {str(FLOOR): 0.3}, **walls},
        noise={"thermal": {"regions": {"1": 1}, "walls": {str(FLOOR): 2}}},
        monitors={"out": {"power_through": top}, "near": {"power_through": NEAR_TOP}},
        probes={"off": [0.3, 0.1, 0.7], "on": [0, 0.1, 0.7]},
        statistics={"frequencies": [0.7, 1.1]},
    )
    return on_this_mesh(case).spectrum


@pytest.mark.slow
def test_the_parts_of_a_mirrored_mesh_add_up_exactly(tmp_path):
    signs = list(product((1, -1), repeat=2))
    whole = spectrum_of(write_mirrored(tmp_path / "whole.msh", signs), [TOP, NEAR_TOP])
    quarter = write_mirrored(tmp_path / "quarter.msh", signs[:1])
    parts = [spectrum_of(quarter, [NEAR_TOP], pmc=planes) for planes in ([], [2], [1], [1, 2])]
    powers = np.array([part["out"] for part in parts])
    assert (powers[:, 1] > 0.02 * whole["out"][1]).all()
    np.testing.assert_allclose(powers.sum(axis=0), whole["out"], rtol=1e-5)
    for column in ["near", *(f"off.{name}" for name in COMPONENTS)]:
        mean = np.mean([part[column] for part in parts], axis=0)
        np.testing.assert_allclose(mean, whole[column], rtol=1e-5)
    # What a wall sets to zero, dG leaves as large as the mesh's error.
    for name in COMPONENTS:
        kept = parts[:2] if name in ("Ex", "Hy", "Hz") else parts[2:]
        total = sum(part[f"on.{name}"] for part in kept)
        np.testing.assert_allclose(total / 4, whole[f"on.{name}"], rtol=1e-5)


def test_the_manuals_halves_give_the_whole_guide(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    samples = [code for _, code in blocks(ROOT / "docs/how-to/symmetry.md") if "half.toml" in code]
    Path("half.toml").write_text(samples[0], encoding="utf-8")
    names = {}
    exec(samples[1], names)
    changes = {"mesh.box": [1, 0.25, 0.75], "mesh.cells": [2, 1, 2]}
    whole = on_this_mesh(fm.Case.from_file("half.toml", changes)).spectrum
    np.testing.assert_allclose(names["power"], whole["out"], rtol=0.01)
    np.testing.assert_allclose(names["density"], whole["p.Ey"], rtol=0.02)
    assert min(names[wall]["out"][1] for wall in ("pec", "pmc")) > 0.3 * whole["out"][1]
