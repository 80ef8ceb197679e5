"""``fm.run`` and ``fm.spectrum``."""

from collections.abc import Mapping
from functools import partial
from pathlib import Path
from typing import Any

from femaxwell.analyses.job import Job
from femaxwell.analyses.listener import Listener
from femaxwell.analyses.result import Result
from femaxwell.analyses.run import runner as runs
from femaxwell.analyses.spectrum import runner as spectra
from femaxwell.analyses.verify.runner import run_and_verify
from femaxwell.api.simulation import Integrator, case_to_solve, ranks_and_mesh
from femaxwell.case import Case
from femaxwell.monitors.observables import Observable
from femaxwell.report.pages import write_page
from femaxwell.runtime.parallel import Comm
from femaxwell.stepping.problem import set_up


def run(
    case: Case,
    output: str | Path | None = None,
    *,
    resume: bool = False,
    overwrite: bool = False,
    comm: Comm | None = None,
    mesh: Any = None,
    cell_tags: Any = None,
    facet_tags: Any = None,
    observables: Mapping[str, Observable] | None = None,
    verify: bool = False,
    integrator: Integrator = None,
) -> Result:
    """Run a case on every rank of ``comm``, and write its files to the folder ``output``.

    With no ``output``, nothing is written. ``resume`` continues from the folder's checkpoint, and
    ``overwrite`` replaces a result that is there. Each of the ``observables`` takes E, H and
    perhaps t, and returns a UFL integral or a number. ``verify`` also measures the errors of the
    step and the mesh, into the summary's "errors". The other arguments are those of Simulation.
    Warnings go to the logger "femaxwell" and into the result's summary.
    """
    case = case_to_solve(case, integrator)
    comm, user_mesh = ranks_and_mesh(comm, mesh, cell_tags, facet_tags)
    build = partial(set_up, comm=comm, user_mesh=user_mesh, observables=observables)
    with Listener(comm) as listener, Job(comm, "run", output, write_page, overwrite, resume) as job:
        return (run_and_verify if verify else runs.run)(case, job, build, listener)


def spectrum(
    case: Case,
    output: str | Path | None = None,
    *,
    overwrite: bool = False,
    comm: Comm | None = None,
    mesh: Any = None,
    cell_tags: Any = None,
    facet_tags: Any = None,
    verify: bool = True,
    accuracy: float | None = None,
) -> Result:
    """The stationary spectra of a case's probes and monitors, without sampling.

    They are taken at ``statistics.frequencies``, under additive and thermal noise. The result has
    ``spectrum``, ``spectrum_stderr``, ``shares`` and ``summary``. With ``verify``, the errors
    include the mesh's. An ``accuracy``, such as 0.01, has the mesh refined and the degree raised
    until they are within that share. The other arguments and the warnings are as in ``run``.
    """
    case = case_to_solve(case)
    comm, user_mesh = ranks_and_mesh(comm, mesh, cell_tags, facet_tags)
    build = partial(set_up, comm=comm, user_mesh=user_mesh)
    with Listener(comm) as listener, Job(comm, "spectrum", output, write_page, overwrite) as job:
        return spectra.spectrum(case, job, build, listener, verify, accuracy)
