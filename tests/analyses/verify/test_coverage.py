"""Random cavities with closed-form answers: are the warnings and the stated errors right?

FEMAXWELL_SEEDS, as in 100:200, chooses other cavities.
"""

import os

import numpy as np
import pytest
from support.cavities import random_cavity, reported

import femaxwell as fm
from femaxwell.case import revise

pytestmark = pytest.mark.slow

SEEDS = range(*map(int, os.environ.get("FEMAXWELL_SEEDS", "4000:4100").split(":")))


@pytest.fixture(scope="module")
def trials():
    modes = [random_cavity(seed) for seed in SEEDS]
    return [(mode, fm.run(mode.case, verify=True).summary) for mode in modes]


def test_no_large_error_is_silent_and_few_small_ones_are_warned_of(trials):
    silent, large, accurate, alarms = [], 0, 0, []
    for seed, (mode, summary) in zip(SEEDS, trials, strict=True):
        warnings = fm.run(mode.case).summary["warnings"]
        found = np.array(
            [np.divide(reported(summary, path), truth) for path, truth in mode.truth.items()]
        )
        off, stderr = abs(found[:, 0] - 1), found[:, 1]
        if (off - 2 * stderr).max() > 0.15:
            large += 1
            silent += [seed] * (not (warnings and summary["warnings"]))
        if off.max() < 0.02:
            accurate += 1
            alarms += [(seed, warnings)] * bool(warnings)
    print(f"\n{large} are over 15% off, and {silent or 'none'} of them in silence.")
    print(f"{accurate} are within 2%, and these of them draw a warning: {alarms or 'none'}.")
    assert min(large, accurate) >= len(SEEDS) / 10
    assert not silent and len(alarms) <= accurate / 10


def test_the_stated_errors_hold_the_truth(trials):
    covered, undeclared, ratios = 0, [], []
    for seed, (mode, summary) in zip(SEEDS, trials, strict=True):
        missed = []
        for path, truth in mode.truth.items():
            errors = summary["errors"][path]
            off, stated = abs(errors["value"] - truth), errors["step"] + errors["mesh"]
            if off > 2 * errors["sampling"] + stated:
                missed.append(path)
            # Sampling would hide the true error of the others.
            if off > 4 * errors["sampling"]:
                ratios.append(stated / off)
        covered += not missed
        if set(missed) - set(summary["verification"]["not_converged"]):
            undeclared.append(
                (seed, {path: summary["errors"][path] for path in missed}, mode.truth)
            )
    low, median, high = np.quantile(ratios, [0.1, 0.5, 0.9])
    print(f"\nCovered in {covered} of {len(trials)}. Neither covered nor declared: {undeclared}.")
    print(f"Stated over true, of {len(ratios)}: {median:.2f}, and {low:.2f} to {high:.2f} in 80%.")
    assert covered >= 0.9 * len(trials) and not undeclared
    assert 1 < median < 3


def test_following_the_advice_reaches_one_percent(trials):
    """Of the runs that have converged, those whose advice is quick to follow."""
    worst = []
    for mode, summary in trials:
        advice = summary["verification"]["advice"]
        is_converged = not set(mode.truth) & set(summary["verification"]["not_converged"])
        if (
            is_converged
            and advice["settings"]
            and advice["cost"] * summary["seconds"]["stepping"] < 10
        ):
            better = fm.run(revise(mode.case, advice["settings"])).summary
            worst.append(
                max(abs(reported(better, p)[0] / truth - 1) for p, truth in mode.truth.items())
            )
    print(f"\nThe advice was followed for {len(worst)}, which were then within {max(worst):.2%}.")
    assert len(worst) >= 5 and max(worst) < 0.01
