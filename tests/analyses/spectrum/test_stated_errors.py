"""Do the stated errors hold the truth, on random cases with closed forms? -s shows counts."""

import logging
from collections import Counter

import numpy as np
import pytest
from support.families import FAMILIES
from support.families.further import FURTHER

import femaxwell as fm

pytestmark = pytest.mark.slow


def numbers_of(known, result):
    """For each column and each known peak's frequency and Q: the name, values, errors and truth."""
    for name, truth in known.spectrum.items():
        yield name, result.spectrum[name], result.spectrum_stderr[name], truth
    for place, peak in enumerate(result.summary["peaks"] if known.peaks else ()):
        frequency, q = min(known.peaks, key=lambda line: abs(line[0] - peak["frequency"]))
        # Only lines that lie 2% from all others are known, so one further off may be another.
        if abs(peak["frequency"] / frequency - 1) > 0.01:
            continue
        yield f"peaks.{place}.frequency", peak["frequency"], peak["frequency_stderr"], frequency
        if peak["q"] and q:
            yield f"peaks.{place}.q", peak["q"], peak["q_stderr"], q


def judge(family, seed, folder):
    known = family(np.random.default_rng(seed), folder)
    result, counts, worst = fm.spectrum(known.case), Counter(cases=1), 0.0
    declared = result.summary["verification"]["not_converged"]
    for name, value, error, truth in numbers_of(known, result):
        off = np.abs(value - truth)
        worst = max(worst, np.max(off / np.abs(truth)))
        # The closed forms are sums that are cut off.
        is_held = np.all(off <= error + 1e-6 * np.abs(truth))
        is_gross = np.any((off > 0.1 * np.abs(truth)) & (off > 3 * error))
        counts.update(
            ["declared"] if name in declared else ["undeclared", *["held"] * int(is_held)]
        )
        if name not in declared and not is_held:
            counts["gross"] += int(is_gross)
            share = np.max(off / np.abs(truth))
            print(f"  {seed} {name}: {share:.2g} off, {np.max(off / error):.2g} stated errors")
    # The closed forms have the absorbing wall that this warning is about.
    warnings = [text for text in result.summary["warnings"] if "An absorbing wall" not in text]
    if worst < 0.01:
        counts.update(good=1, warned=int(bool(warnings)))
        print(*(f"  {seed} is within 1%, but: {text[:150]}" for text in warnings), sep="\n", end="")
    return counts


def check(families, draws, first, folder):
    logging.disable(logging.WARNING)
    total = Counter()
    try:
        for name, family in families.items():
            counts = sum((judge(family, first + n, folder) for n in range(draws)), Counter())
            print(f"\n{name}: {dict(counts)}", flush=True)
            total += counts
    finally:
        logging.disable(logging.NOTSET)
    print(f"In all: {dict(total)}")
    assert total["held"] >= 0.9 * total["undeclared"] > total["cases"] / 2
    assert not total["gross"]
    assert total["warned"] <= total["good"] / 10


def test_the_stated_errors_hold_the_truth_in_seven_families(tmp_path):
    check(FAMILIES, 15, 100, tmp_path)


def test_they_hold_it_at_sharp_corners_and_in_periodic_cells(tmp_path):
    check(FURTHER, 15, 100, tmp_path)
