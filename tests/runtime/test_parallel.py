"""Results do not depend on the operator, the ranks, the groups or the number of samples."""

import json
import pickle
from pathlib import Path
from unittest import mock

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import SUPPORT, paths, python

from femaxwell.runtime.layout import MAX_LANES, Layout, group_choices, lanes_for

on_any_ranks = pytest.mark.parametrize("ranks", [1, 2, pytest.param(3, marks=pytest.mark.slow)])


def launch(tmp_path, ranks, *arguments):
    python(Path(paths.__file__), tmp_path / "answer", *arguments, ranks=ranks)
    return pickle.loads((tmp_path / "answer").read_bytes())


@on_any_ranks
def test_a_samples_path_is_its_own(tmp_path, ranks):
    expected = paths.final_states("assembled", 13, 1)
    assert np.abs(expected[..., 0] - expected[..., 1]).max() > 1e-2
    answers = paths.all_paths(1) if ranks == 1 else launch(tmp_path, ranks)
    assert len(answers) == {1: 6, 2: 10, 3: 14}[ranks]
    for (operator, samples, groups), states in answers.items():
        error = np.abs(states - expected[..., :samples]).max() / np.abs(expected).max()
        assert error < 1e-9, (operator, samples, groups)


@on_any_ranks
def test_the_papers_scheme_matches_an_independent_script(shared, tmp_path, ranks):
    case = shared / "reference" / "paper_scheme.toml"
    expected = np.genfromtxt(case.with_suffix(".csv"), delimiter=",", names=True, deletechars="")
    answers = paths.all_series(case, 1) if ranks == 1 else launch(tmp_path, ranks, case)
    assert len(answers) == (2 if ranks == 1 else 4)
    for series in answers.values():
        for name in expected.dtype.names:
            np.testing.assert_allclose(series[name], expected[name], rtol=0, atol=1e-9)


@given(st.integers(1, 2000), st.integers(1, 512), st.integers(1, 10**7))
def test_automatic_groups_are_equal_and_none_is_idle(samples, ranks, cells):
    choices = group_choices("auto", samples, ranks, cells, MAX_LANES)
    assert all(ranks % groups == 0 and groups <= samples for groups in choices)
    assert choices == sorted(choices, reverse=True)
    assert choices[-1] == 1


@given(st.integers(1, 10**6))
def test_spare_lanes_are_few(samples):
    lanes = lanes_for(samples, MAX_LANES)
    assert lanes in (1, 2, 4, 8, 16)
    assert -samples % lanes < samples


@given(st.integers(1, 12), st.integers(1, 12), st.integers(0, 30))
def test_a_samples_ranks_are_those_that_hold_it(groups, spare_ranks, spare_samples):
    size, samples = groups + spare_ranks - 1, groups + spare_samples
    with mock.patch("femaxwell.runtime.layout._communicators", return_value=(None, None)):
        layouts = [Layout(mock.Mock(rank=r, size=size), groups, samples, 1) for r in range(size)]
    for sample in range(samples):
        holders = [rank for rank, layout in enumerate(layouts) if sample in layout.samples]
        assert list(layouts[-1].ranks_of(sample)) == holders


def test_no_plain_message_grows_with_the_mesh_and_no_rank_is_sent_all_of_it(tmp_path):
    """Open MPI cannot carry a plain pickled message of over 2 GiB."""
    cells = 600
    script = SUPPORT / "messages.py"
    sizes = json.loads(python(script, tmp_path, cells // 6, ranks=2).stdout)
    # A cell has four vertices, and a state has 24 numbers there.
    whole = {"start": 32, "own mesh": 32, "resume": 192, "distance": 192}
    for task, of_cell in whole.items():
        assert sizes[task]["plain"] < 2 * cells, (task, sizes)
        assert sizes[task]["received"] < 0.7 * of_cell * cells, (task, sizes)


@pytest.mark.slow
def test_a_split_mesh_leaves_no_memory_in_petscs_garbage():
    python(SUPPORT / "leaks.py", ranks=2)
