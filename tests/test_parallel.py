"""Results do not depend on the operator, the ranks, the groups or the number of samples."""

import pickle
from pathlib import Path

import numpy as np
import paths
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import python

from femaxwell.case.tables import Ensemble
from femaxwell.layout import MAX_LANES, group_choices, lanes_for


def launch(tmp_path, ranks, *arguments):
    python(Path(paths.__file__), tmp_path / "answer", *arguments, ranks=ranks)
    return pickle.loads((tmp_path / "answer").read_bytes())


@pytest.mark.parametrize("ranks", [1, 2, 3])
def test_a_samples_path_is_its_own(tmp_path, ranks):
    expected = paths.final_states("assembled", 13, 1)
    assert np.abs(expected[..., 0] - expected[..., 1]).max() > 1e-2
    answers = paths.all_paths(1) if ranks == 1 else launch(tmp_path, ranks)
    assert len(answers) == {1: 6, 2: 10, 3: 14}[ranks]
    for (operator, samples, groups), states in answers.items():
        error = np.abs(states - expected[..., :samples]).max() / np.abs(expected).max()
        assert error < 1e-9, (operator, samples, groups)


@pytest.mark.parametrize("ranks", [1, 2, 3])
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
    choices = group_choices(Ensemble(samples=samples), ranks, cells, MAX_LANES)
    assert all(ranks % groups == 0 and groups <= samples for groups in choices)
    assert choices == sorted(choices, reverse=True)
    assert choices[-1] == 1


@given(st.integers(1, 10**6))
def test_spare_lanes_are_few(samples):
    lanes = lanes_for(samples, MAX_LANES)
    assert lanes in (1, 2, 4, 8, 16)
    assert -samples % lanes < samples


def test_a_split_mesh_leaves_no_memory_in_petscs_garbage():
    python(Path(__file__).with_name("leaks.py"), ranks=2)
