"""Failures under MPI end the job, and a broken installation is told its cure."""

import json
import os
import re
import sys

import numpy as np
import pytest
import support
from support import ENVIRONMENT, commands, femaxwell, python, write_case
from support.commands import CORNERS, command, one_cell

import femaxwell as fm
from femaxwell.runtime.dependencies import require_fenicsx

FAULT = """
import sys
from mpi4py import MPI
from femaxwell import cli
from femaxwell.stepping import ensemble

def fail(*arguments, **options):
    raise ZeroDivisionError("on the second rank alone")

if MPI.COMM_WORLD.rank == 1:
    ensemble.Ensemble.advance = fail
cli.main()
"""
FAULTY_FUNCTION = """
import femaxwell as fm
from mpi4py import MPI

def damping(x):
    return 1 / (1 - MPI.COMM_WORLD.rank)

fm.run(fm.Case.from_file("case.toml", {"medium.damping": damping, "ensemble.groups": 1}))
"""


@pytest.fixture(autouse=True)
def case_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return write_case(tmp_path / "case.toml", probes={"p": [0.2, 0.1, 0.3]})


def series(folder):
    return np.genfromtxt(f"{folder}/series.csv", delimiter=",", skip_header=1)


@pytest.mark.parametrize("code", [FAULT, FAULTY_FUNCTION], ids=["command", "python"])
def test_an_exception_on_one_rank_ends_the_job(code):
    done = support.wait(support.start("-c", code, "run", "case.toml", ranks=2))
    assert done.returncode != 0 and "ZeroDivisionError" in done.stderr


@pytest.mark.slow
def test_ranks_with_no_cells_change_nothing(tmp_path):
    (tmp_path / "one.msh").write_text(one_cell(CORNERS))
    meshes = ['mesh={file="one.msh"}', "mesh.cells=[1,1,1]"]
    tries = [
        [
            *("run", "case.toml", "--quiet", f"--set={mesh}", f"--set=solver.operator={operator}"),
            *("--set=ensemble.groups=1", "--set=medium.damping=1+x", '--set=source.J=[0,0,"t"]'),
            *("--set=time.end=0.15", "--set=output.fields_every=0"),
        ]
        for mesh in meshes
        for operator in ("matrix-free", "assembled")
    ]
    shared = [[*arguments, "-o", f"shared{n}"] for n, arguments in enumerate(tries)]
    (tmp_path / "tries.json").write_text(json.dumps(shared))
    python(commands.__file__, "tries.json", ranks=3)
    outcomes = json.loads((tmp_path / "outcomes.json").read_text())
    for n, (arguments, ranks) in enumerate(zip(tries, outcomes, strict=True)):
        assert [status for status, *_ in ranks] == [0, 0, 0], ranks
        assert command(*arguments, "-o", f"alone{n}")[0] == 0
        np.testing.assert_allclose(series(f"shared{n}"), series(f"alone{n}"), atol=1e-10)


@pytest.mark.slow
def test_jobs_that_start_at_once_share_a_cold_cache(tmp_path):
    code = (
        "import femaxwell as fm; print(fm.run(fm.Case.from_file('case.toml')).series['energy'][-1])"
    )
    cache = {"XDG_CACHE_HOME": str(tmp_path / "cache")}
    jobs = [support.wait(job) for job in [support.start("-c", code, env=cache) for _ in range(3)]]
    assert [job.returncode for job in jobs] == [0, 0, 0], [job.stderr for job in jobs]
    assert len({job.stdout for job in jobs}) == 1

    # A job that is killed while it compiles leaves a source and nothing else.
    marks = list((tmp_path / "cache").glob("femaxwell/forms-*/*/*.c.cached"))
    assert marks
    marks[0].unlink()
    assert python("-c", code, env=cache).stdout == jobs[0].stdout


def test_output_that_nobody_reads_is_no_crash():
    job = support.start("-m", "femaxwell", "check", "case.toml")
    job.stdout.close()
    assert job.stderr.read() == ""
    job.stderr.close()
    job.wait()


POOL = """
import multiprocessing, femaxwell as fm

def steps(end):
    return fm.run(fm.Case.from_file("case.toml", {"time.end": end})).summary["steps"]

if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        print(pool.map(steps, [0.05, 0.1]))
"""


def test_a_pool_that_closes_is_no_crash(tmp_path):
    (tmp_path / "pool.py").write_text(POOL)
    done = python("pool.py")
    assert done.stdout == "[1, 2]\n" and not re.search("PETSC|Abort|signal", done.stderr)


def test_running_out_of_memory_is_one_line(monkeypatch):
    monkeypatch.setattr("femaxwell.stepping.problem.project_initial", lambda *_: np.empty(2**57))
    status, _, stderr = command("run", "case.toml")
    assert status == 1 and re.fullmatch("error: ran out of memory.*\n", stderr)


def broken_module(folder, name, error):
    """The environment in which importing the module raises this."""
    (folder / "broken").mkdir()
    (folder / "broken" / f"{name}.py").write_text(f"raise {error!r}")
    paths = [str(folder / "broken"), ENVIRONMENT["PYTHONPATH"]]
    return {"PYTHONPATH": os.pathsep.join(paths)}


@pytest.mark.parametrize("module", ["mpi4py", "dolfinx"])
def test_without_dolfinx_the_message_says_how_to_get_it(module, tmp_path):
    environment = broken_module(tmp_path, module, ModuleNotFoundError(module))
    stderr = femaxwell("run", "case.toml", ranks=2, env=environment, status=2).stderr
    assert stderr.count("femaxwell[fenicsx]") == 1 and "Traceback" not in stderr
    femaxwell("init", "example.toml", env=environment)


@pytest.mark.parametrize(
    ("module", "name", "value", "cure"),
    [
        ("dolfinx", "__version__", "0.5.2", "0.9 or later, not 0.5.2"),
        ("petsc4py.PETSc", "ScalarType", np.complex128, "real float64 numbers, not complex128"),
    ],
)
def test_an_unsuitable_dolfinx_is_refused(module, name, value, cure, monkeypatch):
    require_fenicsx()
    monkeypatch.setattr(sys.modules[module], name, value)
    with pytest.raises(fm.CaseError, match=cure):
        require_fenicsx()


@pytest.mark.parametrize("operator", ["matrix-free", "assembled"])
def test_without_a_compiler_the_message_names_the_package(operator, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", "absent-cc")
    status, _, stderr = command("run", "case.toml", f"--set=solver.operator={operator}")
    assert status == 2 and "apt-get install gcc" in stderr
    assert not (tmp_path / "results").exists()


def test_a_form_that_cannot_be_compiled_stops_both_ranks(tmp_path):
    compiler = tmp_path / "cc"
    compiler.write_text('#!/bin/sh\ncase "$*" in *libffcx*) exit 1 ;; esac\nexec cc "$@"\n')
    compiler.chmod(0o755)
    environment = {"CC": str(compiler), "XDG_CACHE_HOME": str(tmp_path / "cache")}
    arguments = ("run", "case.toml", "--set=solver.operator=assembled")
    stderr = femaxwell(*arguments, ranks=2, env=environment, status=2).stderr
    assert stderr.count("python3-dev") == 1 and "Traceback" not in stderr


def test_without_libglu_the_message_names_the_package(tmp_path, monkeypatch):
    error = OSError("libGLU.so.1: cannot open shared object file")
    monkeypatch.setenv("PYTHONPATH", broken_module(tmp_path, "gmsh", error)["PYTHONPATH"])
    status, _, stderr = command("run", "case.toml", "--set=mesh={box=[1,1,1],size=0.5}")
    assert status == 2 and "apt-get install libglu1-mesa" in stderr


@pytest.mark.parametrize(
    ("size", "rank", "cure"),
    [
        ("OMPI_COMM_WORLD_SIZE", "OMPI_COMM_WORLD_RANK", "that MPI's own mpirun"),
        ("PMI_SIZE", "PMI_RANK", "that MPI's own mpirun"),
        ("SLURM_STEP_NUM_TASKS", "SLURM_PROCID", "srun --mpi="),
    ],
)
def test_separate_copies_from_a_foreign_launcher_stop(size, rank, cure, tmp_path, monkeypatch):
    require_fenicsx()
    monkeypatch.setenv(size, "2")
    monkeypatch.setenv(rank, "0")
    status, _, stderr = command("run", "case.toml")
    assert status == 2 and "2 separate copies" in stderr and cure in stderr
    monkeypatch.setenv(rank, "1")
    assert command("run", "case.toml") == (0, "", "")
    assert not (tmp_path / "results").exists()


def test_mpi_survives_the_other_kind_of_launcher():
    require_fenicsx()
    if sys.modules["mpi4py.MPI"].get_vendor()[0] == "Open MPI":
        foreign = {"PMI_SIZE": "2", "PMI_RANK": "0"}
    else:
        foreign = {"OMPI_COMM_WORLD_SIZE": "2", "PMIX_NAMESPACE": "job", "PRTE_LAUNCHED": "1"}
    assert "own mpirun" in femaxwell("run", "case.toml", env=foreign, status=2).stderr
