"""Turns a finished run into its result."""

import numpy as np

from femaxwell.analyses.listener import Listener
from femaxwell.analyses.result import Result
from femaxwell.analyses.run.state import RunState
from femaxwell.analyses.summary import describe_problem
from femaxwell.case import Case
from femaxwell.case.model import is_transient, suits_spectrum
from femaxwell.case.time import integrator_name
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.faults import as_warnings
from femaxwell.checks.a_posteriori.rules import find_faults
from femaxwell.checks.a_posteriori.settling import measure_settling
from femaxwell.checks.a_posteriori.snapshot import Snapshot, take_snapshot
from femaxwell.runtime.parallel import share, together


def conclude(run: RunState, listener: Listener) -> tuple[Result, Evidence | None]:
    """Collective. The result is the same on every rank, and rank 0 has the evidence behind it."""
    run.count_iterations()
    of_whole_run, snapshot = run.measurements.of_whole_run(), take_snapshot(run.ensemble)
    result = evidence = None
    with together(run.world):
        if run.world.rank == 0:
            assert snapshot is not None
            result, evidence = _result(run, of_whole_run, snapshot, listener)
    return share(run.world, result), evidence


def _result(
    run: RunState, of_whole_run: np.ndarray | None, snapshot: Snapshot, listener: Listener
) -> tuple[Result, Evidence]:
    problem, record, tally, case = run.problem, run.record, run.tally, run.problem.case
    statistics, tables = record.statistics(snapshot.tones), record.tables()
    spectrum, stderr = record.spectra(of_whole_run)
    evidence = Evidence(
        problem=problem,
        statistics=statistics,
        means=tables["series"],
        energy_variances=tables["spread"]["energy_variance"],
        log=record.log.columns(),
        snapshot=snapshot,
        first=record.first,
        spectrum=spectrum,
        spectrum_stderr=stderr,
    )
    settling = measure_settling(evidence)
    if evidence.has_averages:
        statistics["stationary"]["has_settled"] = settling.has_settled
    found = as_warnings(problem, find_faults(evidence, settling))
    summary = describe_problem(problem, problem.columns) | {
        "steps": case.time.steps,
        "samples": case.ensemble.samples,
        "groups": problem.layout.groups,
        "integrator": integrator_name(case.time),
        "solver": run.ensemble.stepper.plan.method,
        "iterations": tally.iterations / max(tally.solves, 1),
        "seconds": {"setup": tally.setup, "stepping": tally.stepping},
        "warnings": listener.note([*run.diagnostics, *found]),
        **statistics,
        "has_spectrum": bool(spectrum),
        "spectrum_kind": _spectrum_kind(case),
        "suits_spectrum": suits_spectrum(case),
    }
    result = Result(tables["series"], tables["spread"], spectrum, summary, stderr, record.paths())
    return result, evidence


def _spectrum_kind(case: Case) -> str:
    if is_transient(case):
        return "transient"
    return "frequencies" if case.statistics.frequencies else "bins"
