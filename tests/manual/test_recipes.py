"""The page on extending femaxwell is applied to a copy of the package, word for word.

A `python` block is the file that its first line names. A `diff` block has hunks that each start
with `--- FILE`, and whose unchanged and removed lines must stand once in that file.
"""

import pickle
import re
import shutil

import numpy as np
import pytest
import support
from support import ROOT, SUPPORT, meshing
from support.devices import assert_same_series
from support.pages import blocks
from support.recipes import BOX, EPSILON, FREQUENCIES, GAMMA, OMEGA, J

VOLUME = 0.5


def follow(page, clone):
    for kind, code in blocks(page):
        if kind == "python":
            name, _, text = code.partition("\n")
            (clone / name.removeprefix("# ")).write_text(text, encoding="utf-8")
        for name, hunk in re.findall(r"^--- (.*)\n((?:(?!--- ).*\n)+)", code, re.MULTILINE):
            lines, text = hunk.splitlines(keepends=True), (clone / name).read_text("utf-8")
            old, new = ("".join(x[1:] for x in lines if x[0] != other) for other in "+-")
            assert text.count(old) == 1, f"{name} must have this once:\n{old}"
            (clone / name).write_text(text.replace(old, new), encoding="utf-8")


@pytest.mark.slow
def test_the_recipes_work_with_everything(tmp_path):
    """It is one test, so that only one worker pays for the launches."""
    shutil.copytree(ROOT / "femaxwell", tmp_path / "femaxwell")
    follow(ROOT / "docs/how-to/extending.md", tmp_path)
    meshing.write_msh(tmp_path / "cubes.msh")
    meshing.write_msh(tmp_path / "box.msh", BOX)
    # Python looks for the package beside the script first.
    script = shutil.copy(SUPPORT / "recipes.py", tmp_path)
    for ranks in (1, 2):
        support.python(script, tmp_path, ranks=ranks)
    one, two = (pickle.loads((tmp_path / f"results-{n}.pickle").read_bytes()) for n in (1, 2))

    check_averages_and_budget(one["run"].summary)
    check_measured_errors(one["run"].summary)
    check_equipartition(one["warm"].summary)
    for results in (one, two):
        check_spectra(results["spectrum"])
    # It was stopped half way on one rank, and resumed on two.
    assert_same_series(two["device"].series, one["device"].series)
    assert_same_series(two["device"].spectrum, one["device"].spectrum, 1e-8)
    assert "plasma" in (tmp_path / "stopped/report.html").read_text("utf-8")

    # The new keys must not keep a released run from resuming.
    stopped = shutil.copytree(ROOT / "tests/data/release-1918038/stopped", tmp_path / "released")
    support.femaxwell("run", stopped / "case.toml", "-o", stopped, "--resume", cwd=tmp_path)


def within_errors(average, exact):
    return average["stderr"] > 0 and abs(average["mean"] - exact) < 4 * average["stderr"]


def check_averages_and_budget(summary):
    """de = −Ωj dt − J dW/√ε and dj = (Ωe − γj) dt. The midpoint rule keeps their covariance."""
    power = VOLUME * J**2 / EPSILON / 2
    in_current = power / (2 * GAMMA)
    in_field = in_current * (1 + (GAMMA / OMEGA) ** 2)
    stationary, budget = summary["stationary"], summary["budget"]
    energy = {"mean": stationary["energy"], "stderr": stationary["energy_stderr"]}
    assert within_errors(energy, in_field + in_current)
    assert within_errors(stationary["monitors"]["electric"], in_field)
    assert energy["stderr"] < 0.1 * energy["mean"]
    assert budget["closure"] < 1e-7
    assert budget["noise_exact"] == pytest.approx(power, rel=1e-12)
    assert abs(budget["power"]["noise"] - power) < 4 * budget["noise_stderr"]
    # The plasma takes 2γ times the current's energy, and nothing else takes any.
    assert budget["power"]["plasma"] == pytest.approx(
        power, rel=4 * energy["stderr"] / energy["mean"]
    )


def check_measured_errors(summary):
    """The field is uniform, so a finer mesh on the same Brownian paths changes nothing."""
    assert "stationary.monitors.parallel.mean" in summary["errors"]
    for name in ("stationary.energy", "stationary.monitors.electric.mean"):
        errors = summary["errors"][name]
        assert errors["mesh"] < 1e-5 * errors["value"]
        assert 0 < errors["step"] < errors["sampling"]


def check_equipartition(summary):
    """kT/2 = 1 for each unknown of E, of H and of the current."""
    stationary, of_field = summary["stationary"], summary["dofs"]
    energy = {"mean": stationary["energy"], "stderr": stationary["energy_stderr"]}
    assert within_errors(energy, 1.5 * of_field)
    assert within_errors(stationary["monitors"]["electric"], 0.5 * of_field)
    assert within_errors(stationary["monitors"]["parallel"], 0)


def check_spectra(result):
    s = -2j * np.pi * np.array(FREQUENCIES)
    exact = 2 * (J / EPSILON) ** 2 / np.abs(s + OMEGA**2 / (s + GAMMA)) ** 2
    np.testing.assert_allclose(result.spectrum["p.Ez"], exact, rtol=1e-5)
    np.testing.assert_allclose(result.spectrum["electric"], EPSILON * VOLUME * exact / 2, rtol=1e-5)
    assert any("monitors.parallel is no sum of squares" in w for w in result.summary["warnings"])
