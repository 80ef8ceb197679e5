"""Repeats some of a finished run's samples, and adds what they show to its summary."""

import gc
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from femaxwell.analyses.listener import Listener
from femaxwell.analyses.result import Result
from femaxwell.analyses.run.state import RunState
from femaxwell.analyses.verify.advice import reach_goal
from femaxwell.analyses.verify.errors import SLIGHT, Errors, errors_of
from femaxwell.analyses.verify.numbers import Values, reported, rerun_values
from femaxwell.analyses.verify.reruns import Plan, plan
from femaxwell.checks.evidence import Evidence
from femaxwell.checks.settling import Settling, longer_run, measure_settling
from femaxwell.runtime import memory, signals
from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.parallel import on_root
from femaxwell.runtime.wording import listed, option
from femaxwell.stepping.problem import Problem


def verify(
    result: Result,
    problem: Problem,
    evidence: Evidence | None,
    build: Callable[..., Problem],
    listener: Listener,
) -> Result:
    """Collective. Rank 0 has the ``evidence``. If a rerun fails, the result gains a warning."""
    began, planned, world = time.perf_counter(), plan(problem), problem.layout.world
    gc.collect()
    if obstacle := planned.obstacle(problem, memory.available(world)):
        return _unverified(result, obstacle)
    listener.verifying(planned, planned.seconds(result.summary["seconds"]["stepping"]))
    reruns = []
    for rerun in planned.reruns:
        try:
            options = {"halvings": rerun.halvings, "parts": rerun.parts, "meshes": problem.meshes}
            finer = build(planned.case_of(rerun), **options)
            listener.rerunning(rerun.description, finer)
            # The finer space's audits show what it still lacks at the probes.
            is_checked = rerun is planned.reruns[-1] and bool(problem.case.probes)
            state = RunState.at_start(finer, writes_fields=False, is_checked=is_checked)
            reruns.append(_rerun(state, 2**rerun.halvings, result.summary["peaks"], listener))
            del state
        except signals.Stopped:
            raise
        except (CaseError, RunError) as error:
            return _unverified(result, rerun.failure(error))

    def judge() -> dict[str, Any]:
        assert evidence is not None
        return _judge(result, evidence, planned, reruns, time.perf_counter() - began)

    return _with(result, on_root(world, judge))


def _unverified(result: Result, reason: str) -> Result:
    warning = f"The errors of the step and the mesh were not measured, because {reason}"
    return _with(result, {"warnings": [*result.summary["warnings"], warning]})


def _with(result: Result, changes: dict[str, Any]) -> Result:
    return replace(result, summary=result.summary | changes)


def _rerun(state: RunState, parts: int, peaks: list[dict[str, Any]], listener: Listener) -> Values:
    message = (
        "stopped by a signal while verifying. The run itself is complete; "
        f"{option('resume')} with {option('verify')} starts the verification again"
    )
    stops = signals.Stops(state.world, message)
    with stops.deferred():
        for _ in state.steps():
            listener.stepped(state.ensemble.step, state.energy)
            stops.check()
    return rerun_values(state, parts, peaks)


def _judge(
    result: Result, run: Evidence, planned: Plan, reruns: list[Values], seconds: float
) -> dict[str, Any]:
    """The keys of the summary that change."""
    settling = measure_settling(run) if run.rates.is_fed else Settling()
    numbers, halvings = reported(result, run, settling.start), planned.reruns[-1].halvings
    everything = [errors_of(number, reruns, halvings) for number in numbers]
    leading = [errors for errors in everything if errors.number.is_leading]

    def reasons(errors: Errors) -> list[str]:
        found = errors.unconverged + ["formulas"] * run.problem.misses_formulas
        is_adrift = not settling.has_settled and errors.number.path.startswith("stationary.")
        return list(dict.fromkeys(found + ["length"] * is_adrift))

    longer = longer_run(run, settling.start, SLIGHT) if any(e.by_length for e in leading) else {}
    verification = {
        "samples": planned.samples,
        "finer_space": planned.reruns[-1].description,
        "seconds": seconds,
        "leading": {
            errors.number.path: _entry(errors)
            | {"quantity": errors.number.quantity, "power": errors.number.power}
            for errors in leading
        },
        "not_converged": {e.number.path: reasons(e) for e in everything if reasons(e)},
        "advice": reach_goal(planned.case, leading, longer, run.snapshot.waves),
    }
    return {
        "errors": {e.number.path: _entry(e) for e in everything if not e.number.is_curve},
        "verification": verification,
        "warnings": result.summary["warnings"]
        + _warnings({e.number.path: reasons(e) for e in leading}, leading),
    }


def _entry(errors: Errors) -> dict[str, float]:
    return {
        key: float(size) for key, size in ({"value": errors.number.value} | errors.sizes).items()
    }


def _warnings(reasons: dict[str, list[str]], leading: list[Errors]) -> list[str]:
    shift = max((abs(e.by_length) / e.number.size for e in leading if e.by_length), default=0)
    why = {
        "step": "a shorter step changes {} by too much for that to be an error bar",
        "mesh": "a finer space changes {} by too much for that to be an error bar",
        "length": "the run's own length shifts {} by up to "
        f"{shift:.1%}, which none of the three errors counts",
        "formulas": "the reruns may miss the same part of a formula as the run, so the errors of "
        "{} may be far too small",
    }
    found = []
    for reason, text in why.items():
        if paths := [path for path, of_path in reasons.items() if reason in of_path]:
            found.append(f"The run has not converged: {text.format(listed(paths, 3))}.")
    return found
