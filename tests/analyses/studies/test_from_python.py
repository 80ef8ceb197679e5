"""``fm.study``, and the table and figures that a study leaves for a paper."""

import shutil
import subprocess
from functools import partial

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import write_case
from support.commands import command
from support.waves import BOX_SCHEME, euler, growing, ring

import femaxwell as fm
from femaxwell.analyses.studies.runner import STUDIES
from femaxwell.report.latex import as_latex
from femaxwell.storage.csv_files import read_table

FD = {"mesh": {"box": [1], "cells": [5]}, "scheme": {"method": "fd"}}
SHORT = FD | {"time": {"step": 0.1, "end": 0.2}, "initial": {"E": [0, 0, "sin(2*pi*x)"]}}


def test_it_is_the_command_and_leaves_a_table_and_figures(tmp_path):
    file, out = write_case(tmp_path / "case.toml", **SHORT), tmp_path / "out"
    assert command("study", "time", file, "--levels=1,2,4,16", "-o", out)[0] == 0
    result = fm.study("time", fm.Case.from_file(file), levels=np.array([1, 2, 4, 16]))
    np.testing.assert_equal(result.table, read_table(out / "study.csv"))
    error = result.table["error"]
    np.testing.assert_allclose(result.table["order"], [np.nan, *np.log2(error[:-1] / error[1:])])
    assert [pdf.read_bytes()[:5] for pdf in sorted(out.glob("study-*.pdf"))] == [b"%PDF-"] * 2
    assert "t & steps & error & order" in (out / "study.tex").read_text()
    # The report leaves a table that has been edited, and the function resumes the command's study.
    (out / "study.tex").write_text("mine")
    assert command("report", out)[0] == 0 and (out / "study.tex").read_text() == "mine"
    fm.study("time", fm.Case.from_file(file), out, levels=[1, 2, 4, 16], resume=True)


@pytest.mark.parametrize(
    ("noise", "order"), [({"ito": {"E": [0, 0, "Ez"]}}, 0.5), ({"additive": {"E": [0, 0, 1]}}, 1)]
)
def test_the_order_without_the_reference_is_the_true_one(noise, order):
    noise = {kind: table | {"basis": ["1"]} for kind, table in noise.items()}
    tables = {"initial": {"E": [0, 0, 1]}, "ensemble": {"samples": 2048}, "noise": noise}
    case = ring(medium={"damping": 0.5}, time={"step": 1 / 32, "end": 0.25}, **tables, **BOX_SCHEME)
    summary = fm.study("time", case, integrator="euler", levels=5).summary
    assert abs(summary["limit"] - order) < 2 * summary["limit_stderr"] < 0.15
    assert summary["order"] > summary["limit"]


def test_an_override_is_kept(tmp_path):
    file = write_case(tmp_path / "case.toml", **SHORT)
    for overrides, samples in (
        ({}, 16),
        ({"ensemble.samples": 1}, 1),
        ({"Ensemble": {"samples": 1}}, 1),
    ):
        case = fm.Case.from_file(file, overrides)
        assert fm.study("time", case, levels=2, integrator="euler").summary["samples"] == samples


@pytest.mark.parametrize("kind", STUDIES)
def test_every_study_takes_a_users_integrator_and_the_general_equation(kind):
    tables = {"medium": {"damping": 4}, "drift": {"E": [0, 0, "-Ez^3"]}, "ensemble": {"samples": 2}}
    case = growing(time={"step": 0.125, "end": 2}, **tables, **BOX_SCHEME)
    levels = 2 if "levels" in STUDIES[kind].options else None
    ours, theirs = (fm.study(kind, case, levels=levels, integrator=f) for f in ("euler", euler))
    np.testing.assert_equal(ours.table, theirs.table)
    assert ours.summary["integrator"] == "euler"
    # What the paper proves is for its own scheme.
    assert all(c["style"] != "theory" for p in ours.summary["panels"] for c in p["curves"])


@pytest.mark.parametrize("has_exact", [True, False])
def test_observables_get_their_own_strong_errors(has_exact):
    exact = {"exact": {"E": [0, 0, "exp(-t)"]}} if has_exact else {}
    case = ring(initial={"E": [0, 0, 1]}, medium={"damping": 1}, **exact, **BOX_SCHEME)
    observables = {"mean": lambda E, H: E[:, 2].mean()}
    result = fm.study("time", case, levels=[1, 2, 4], integrator="euler", observables=observables)
    np.testing.assert_allclose(
        result.table["mean_error"] * np.sqrt(2 * np.pi), result.table["error"]
    )
    assert result.summary["orders"]["mean"]["order"] == pytest.approx(result.summary["order"])


def test_a_study_follows_the_paths_of_path_step_and_replays_them():
    normals = np.random.default_rng(0).standard_normal((2, 16, 1))
    noise = {"ito": {"basis": ["1"], "normals": normals, "E": [0, 0, "Ez"]}}
    tables = {"initial": {"E": [0, 0, 1]}, "exact": {"E": [0, 0, "exp(W3 - t/2)"]}}
    time = {"step": 0.25, "end": 1, "path_step": 1 / 16}
    case = ring(noise=noise, time=time, ensemble={"samples": 2}, **tables, **BOX_SCHEME)
    coarsest = fm.study("time", case, levels=[1, 2, 8]).table["final_error"][0]
    assert coarsest == pytest.approx(fm.run(case).series["error"][-1])
    with pytest.raises(fm.CaseError, match=r"path_step.*power of two.*refinement factor 3"):
        fm.study("time", case, levels=[1, 3])


@pytest.mark.parametrize(
    ("kind", "options", "words"),
    [
        ("wek", {}, "kind: 'wek' is unknown; did you mean 'weak'"),
        ("measure", {"refine": "mesh"}, "refine: 'mesh' is unknown"),
        ("mixing", {"observables": {"a": max}}, "observables is for time, space, weak"),
        ("time", {"levels": [4]}, "the argument levels: '4,' is neither"),
        ("time", {"levels": [1, None, 4]}, "the argument levels"),
        ("weak", {"observables": {"energy": max}}, "observables.energy: is the name"),
    ],
)
def test_bad_arguments_are_named(kind, options, words):
    with pytest.raises(fm.CaseError, match=words):
        fm.study(kind, ring(**BOX_SCHEME), **options)


@pytest.mark.parametrize("solve", [fm.run, fm.spectrum, fm.Simulation, partial(fm.study, "time")])
def test_a_path_is_no_case(solve):
    with pytest.raises(fm.CaseError, match=r"case: must be a Case.*'a\.toml'.*from_file"):
        solve("a.toml")


def latex_with(name):
    summary = {"title": name, "samples": 2, "headlines": [(name, "1 ± 2")], "orders": {name: {}}}
    summary["panels"] = [{"x_label": "Δt (s)"}]
    columns = {"step": [0.1, 1e-9], f"{name}_error": [-1e-7, 2], f"{name}_error_stderr": [1e-8, 0]}
    return as_latex(summary, {key: np.array(column) for key, column in columns.items()})


@given(st.text(min_size=1).filter(str.isprintable))
def test_no_name_can_break_the_table(name):
    text = latex_with(name)
    assert text.isascii() and r"$(-1.00 \pm 0.10) \times 10^{-7}$" in text
    bare = text.partition("\n")[2]
    for escaped in ("\\\\", *(f"\\{sign}" for sign in "#$%&_{}")):
        bare = bare.replace(escaped, "")
    assert bare.count("{") == bare.count("}") and bare.count("$") % 2 == 0
    assert bare.count("&") == 3 and not set(bare) & set("#%~")


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="there is no pdflatex")
def test_the_table_compiles_alone_and_within_a_document(tmp_path):
    (tmp_path / "study.tex").write_text(latex_with("[a_b & 100% #1 {σ₀²} é ^~\\ $ 電"))
    paper = r"\documentclass{article}\begin{document}\input{study} After.\end{document}"
    (tmp_path / "paper.tex").write_text(paper)
    for name in ("study", "paper"):
        words = ["pdflatex", "-halt-on-error", "-interaction=batchmode", name]
        subprocess.run(words, cwd=tmp_path, check=True, timeout=60, capture_output=True)
        assert (tmp_path / f"{name}.pdf").exists()
