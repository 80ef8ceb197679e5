"""A run's files: what they hold, whose they are, and what is left when a run fails."""

import csv
import json
import os
import resource

import numpy as np
import pytest
import pyvista
from support import problem_of, python, small_case, write_case
from support.interruptions import TABLES, assert_same_run, contents, rows

import femaxwell as fm
from femaxwell.analyses.run.fields import FieldViews
from femaxwell.report import slices
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.storage import csv_files, paraview
from femaxwell.storage.folder import Folder

BRIEF = {"time": {"step": 0.05, "end": 0.1}}
POINT = [0.31, 0.43, 0.62]


@pytest.fixture(autouse=True)
def no_report(monkeypatch):
    monkeypatch.setattr("femaxwell.report.run_page.write_report", lambda folder: None)


def at(file, points):
    """The arrays of a field file, by VTK's own interpolation."""
    found = pyvista.PolyData(np.array(points, dtype=float)).sample(pyvista.read(file))
    assert found["vtkValidPointMask"].all()
    return found


def test_the_files_hold_the_result(tmp_path):
    changes = {"probes": {"p": POINT}, "medium": {"damping": 1, "permittivity": 2}}
    result = fm.run(small_case(**TABLES | changes | {"scheme": {"degree": 2}}), tmp_path)
    for name in ("series", "spread", "spectrum"):
        written, returned = csv_files.read_table(tmp_path / f"{name}.csv"), getattr(result, name)
        assert list(written) == list(returned)
        np.testing.assert_array_equal(list(written.values()), list(returned.values()))
    assert json.loads((tmp_path / "summary.json").read_text()) == result.summary

    reader = pyvista.get_reader(tmp_path / "fields.pvd")
    assert reader.time_values == pytest.approx(0.05 * np.array([*range(0, 60, 7), 60]))
    last, mean = at(tmp_path / "fields/step_0000060.vtu", [POINT]), result.series
    average = at(tmp_path / "stationary.vtu", [POINT])
    for field in "EH":
        columns = [f"p.{field}{axis}" for axis in "xyz"]
        assert last[f"{field}_mean"][0] == pytest.approx([mean[c][-1] for c in columns], abs=1e-4)
        expected = [mean[column][4:].mean() for column in columns]
        assert average[f"{field}_mean"][0] == pytest.approx(expected, abs=1e-4)
    first = pyvista.read(tmp_path / "fields/step_0000060.vtu").point_data
    density = (2 * first["E"] ** 2 + first["H"] ** 2).sum(axis=1) / 2
    assert first["energy_density"] == pytest.approx(density)


def test_mean_and_variance_fields_are_those_of_the_samples(tmp_path):
    case = small_case(**TABLES | {"time": {"step": 0.05, "end": 0.35}})
    fm.run(case, tmp_path)
    ensemble, history = Ensemble(problem := problem_of(case)), []
    while ensemble.step < 7:
        ensemble.advance()
        values = problem.space.point_values(next(ensemble.fields()), slice(None))
        history.append(problem.layout.gather_cells(problem.space.cell_ids, values))
    for name, values in (("fields/step_0000007", history[-1:]), ("stationary", history[3:])):
        u = np.concatenate(values, axis=-1).reshape(48 * 4, 6, -1)
        found = pyvista.read(tmp_path / f"{name}.vtu")
        assert found["E_mean"] == pytest.approx(u[:, :3].mean(axis=2))
        assert found["H_variance"] == pytest.approx(u[:, 3:].var(axis=2, ddof=1))
        assert found["energy_density_mean"] == pytest.approx((u**2).sum(axis=1).mean(axis=1) / 2)


@pytest.mark.parametrize("degree", [1, 2, 3, 4])
def test_vtk_interpolates_a_polynomial_of_the_degree(degree, tmp_path):
    def field(x, y, z):
        return (0.3 + x - 2 * y + 0.7 * z) ** degree

    changes = {"mesh": {"box": [1, 1, 1], "cells": [1, 1, 1]}, "scheme": {"degree": degree}}
    problem = problem_of(small_case(**changes, initial={"H": [0, field, 0]}))
    values = problem.space.point_values(problem.initial[..., None], slice(None))[..., 0]
    grid = FieldViews(problem).grid
    ordered = problem.layout.gather_cells(problem.space.cell_ids, values)
    paraview.write_fields(tmp_path / "u.vtu", grid, {"H": ordered[..., 3:]})
    points = np.random.default_rng(0).uniform(0.05, 0.95, (30, 3))
    assert at(tmp_path / "u.vtu", points)["H"][:, 1] == pytest.approx(field(*points.T), abs=1e-4)


def test_vtk_reads_curved_cells(tmp_path):
    (tmp_path / "ball.geo").write_text('SetFactory("OpenCASCADE"); Sphere(1) = {0, 0, 0, 1};\n')
    case = small_case(
        **BRIEF,
        mesh={"file": str(tmp_path / "ball.geo"), "size": 0.7, "order": 2},
        scheme={"degree": 2},
        initial={"E": ["x + 2*y", 0, "z"]},
        noise=None,
        solver=None,
    )
    fm.run(case, tmp_path / "run")
    disc = slices.cut(slices.read(tmp_path / "run/fields/step_0000000.vtu", "E"), axis=1)
    x, y, z = disc.points.T
    assert disc["value"] == pytest.approx(np.c_[x + 2 * y, 0 * x, z], abs=1e-5)
    # Straight cells on the same vertices would lose over a tenth of the area.
    assert disc.area == pytest.approx(np.pi * (1 - y[0] ** 2), rel=0.025)


def test_the_written_case_repeats_the_run_from_anywhere(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    np.save("xi.npy", np.random.default_rng(0).normal(size=(2, 10, 1)))
    noise = {"additive": {"a b": {"E": [1, 0, 0], "modes": 1, "normals": "xi.npy"}}}
    changes = {"noise": noise, "ensemble": {"samples": 2}, "probes": {'"π".\\': POINT}}
    write_case(tmp_path / "mine.toml", **changes, medium={"damping": "20 + x"})
    fm.run(fm.Case.from_file("mine.toml"), "first")
    monkeypatch.chdir(tmp_path / "first/fields")
    fm.run(fm.Case.from_file("../case.toml"), tmp_path / "second")
    assert_same_run(tmp_path / "second", tmp_path / "first")
    assert (tmp_path / "second/case.toml").read_text() == (tmp_path / "first/case.toml").read_text()


def test_names_stay_text_in_tables_and_out_of_xml(tmp_path):
    names = ['a,"b"', "=1+1", "@x", "'q", " -2", "<é&>"]
    folder = tmp_path / "<&\"é' >"
    result = fm.run(small_case(**BRIEF, probes=dict.fromkeys(names, POINT)), folder)
    with (folder / "series.csv").open(encoding="utf-8", newline="") as file:
        header, *body = csv.reader(file)
    assert header[4::6] == ['a,"b".Ex', "'=1+1.Ex", "'@x.Ex", "''q.Ex", "' -2.Ex", "<é&>.Ex"]
    assert {len(row) for row in body} == {len(header)}
    assert body[0][2] == ""  # one sample has no standard error
    assert list(csv_files.read_table(folder / "series.csv")) == list(result.series)
    assert pyvista.read(folder / "fields.pvd")[0].n_cells == 48


def test_a_result_is_replaced_only_on_request_and_other_files_never(tmp_path):
    fm.run(small_case(**TABLES | {"time": {"step": 0.05, "end": 1}}), tmp_path)
    mine = {"notes.txt", "series.csv.bak", "fields/mine.vtu", "fields/step_1.vtu", "a/case.toml"}
    (tmp_path / "a").mkdir()
    for name in mine:
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(fm.CaseError, match=r"already holds a result.*overwrite=True"):
        fm.run(small_case(**BRIEF), tmp_path)
    with pytest.raises(fm.CaseError, match="outside the mesh"):
        fm.run(small_case(**BRIEF, probes={"p": [2, 2, 2]}), tmp_path, overwrite=True)
    assert contents(tmp_path) == before

    fm.run(small_case(**BRIEF, output={"fields_every": 0}), tmp_path, overwrite=True)
    ours = {"case.toml", "series.csv", "spread.csv", "summary.json", "checkpoint.npz"}
    assert contents(tmp_path).keys() == ours | mine | {".femaxwell.lock"}


def test_a_users_own_case_file_is_not_replaced(tmp_path):
    case = fm.Case.from_file(write_case(tmp_path / "case.toml", **BRIEF))
    with pytest.raises(fm.CaseError, match="is your own file"):
        fm.run(case, tmp_path, overwrite=True)
    assert contents(tmp_path).keys() == {"case.toml"}


def test_a_second_run_is_kept_out_while_the_first_steps(tmp_path):
    refusals = []

    def current(x, y, z, t):
        if t > 0.05 and not refusals and (tmp_path / "case.toml").exists():
            before = contents(tmp_path)
            for option in ("overwrite", "resume"):
                with pytest.raises(fm.CaseError, match="another run is writing") as refusal:
                    fm.run(small_case(**BRIEF), tmp_path, **{option: True})
                refusals.append(refusal)
            assert contents(tmp_path) == before
        return x

    fm.run(small_case(**BRIEF, source={"J": [0, 0, current]}), tmp_path)
    assert len(refusals) == 2
    fm.run(small_case(**BRIEF), tmp_path, overwrite=True)


def test_a_step_that_does_not_converge_keeps_what_was_written(tmp_path):
    # The field is zero, and so needs no iteration, until the source comes on.
    changes = {"initial": None, "noise": None, "source": {"J": [0, 0, "x * (t > 0.2)"]}}
    weak = {"petsc": {"ksp_type": "gmres", "ksp_max_it": 1}, "tolerance": 1e-12}
    with pytest.raises(fm.RunError, match=r"step 5, from t = 0\.2: .*DIVERGED_"):
        fm.run(small_case(**changes, solver=weak), tmp_path)
    assert rows(tmp_path) == 5
    assert len(pyvista.get_reader(tmp_path / "fields.pvd").time_values) == 5
    assert not (tmp_path / "summary.json").exists()


def test_a_field_of_zero_gives_valid_json(tmp_path):
    fm.run(small_case(**TABLES | {"initial": None, "noise": None}), tmp_path)
    text = (tmp_path / "summary.json").read_text()
    assert json.loads(text, parse_constant=pytest.fail)["stationary"]["energy"] == 0


def test_a_full_disk_leaves_no_half_row(tmp_path):
    path, columns = tmp_path / "series.csv", {"t": np.arange(100) / 7}
    csv_files.write_table(path, columns)
    before, limits = path.read_bytes(), resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (len(before) + 30, limits[1]))
    try:
        with pytest.raises(fm.RunError, match="cannot write"):
            csv_files.append_rows(path, columns)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert path.read_bytes() == before


# A limit on the size of files would also hit MPI's shared memory, so the full disk is played.
TWO_RANKS = """
import errno, json, sys
from unittest import mock
from mpi4py import MPI
from support.commands import command

sys.modules["femaxwell.report.run_page"] = mock.Mock()
no_room = OSError(errno.ENOSPC, "No space left on device")

def run(folder, *flags):
    return MPI.COMM_WORLD.gather(command("run", "case.toml", "--quiet", "-o", folder, *flags))

outcomes = {
    "split": run("split", "--set=ensemble.groups=1"),
    "grouped": run("grouped", "--set=ensemble.groups=2"),
    "unwritable": run("case.toml/run"),
    "infinite": run("infinite", '--set=source.J=[0, 0, "1e300 * (t > 0.1) * (x > 0.9)"]'),
}
with mock.patch("femaxwell.storage.paraview._is_complete", return_value=False):
    outcomes["no room for fields"] = run("fields")
with mock.patch("femaxwell.storage.checkpoint._write_array", side_effect=[None] * 5 + [no_room]):
    outcomes["no room to save"] = run("full", "--resume", "--set=ensemble.groups=2")
if MPI.COMM_WORLD.rank == 0:
    print(json.dumps(outcomes))
"""


def test_two_ranks_write_the_same_files_and_fail_as_one(tmp_path):
    case = write_case(tmp_path / "case.toml", **TABLES | {"time": {"step": 0.05, "end": 1}})
    fm.run(fm.Case.from_file(case), tmp_path / "alone")
    fm.run(fm.Case.from_file(case, {"time.end": 0.5}), tmp_path / "full")
    good = (tmp_path / "full/checkpoint.npz").read_bytes()
    done = python("-c", TWO_RANKS, ranks=2, cwd=tmp_path)
    outcomes = json.loads(done.stdout.splitlines()[-1])

    for name in ("split", "grouped"):
        assert_same_run(tmp_path / name, tmp_path / "alone")
    for name, status, phrase in (
        ("unwritable", 2, "cannot write to case.toml/run"),
        ("infinite", 1, "finite"),
        ("no room for fields", 1, "cannot write fields/fields/step_0000000.vtu"),
        ("no room to save", 1, "cannot write full/checkpoint.npz"),
    ):
        (first_status, _, message), second = outcomes[name]
        assert (first_status, second) == (status, [status, "", ""]), name
        assert message.count("error:") == 1
        assert phrase in message
    assert rows(tmp_path / "infinite") == 3
    assert (tmp_path / "full/checkpoint.npz").read_bytes() == good
    assert not list(tmp_path.rglob("*.partial"))


def test_a_folder_without_permission_is_refused(tmp_path, monkeypatch):
    # Root may write anywhere, so the system's answer is played.
    monkeypatch.setattr(os, "access", lambda *_: False)
    with pytest.raises(fm.CaseError, match=r"Permission denied.*choose another folder"):
        Folder(tmp_path / "run").check_free(overwrite=False)
