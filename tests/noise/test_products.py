"""The compiled products of a noise, against their definitions."""

import numpy as np
import pytest

from femaxwell.noise.products import add_outer, sum_modes


@pytest.mark.parametrize("lanes", [1, 3, 8, 24])
@pytest.mark.parametrize("compiler", [None, "absent-cc"])
def test_both_products_are_right_for_any_batch(lanes, compiler, monkeypatch):
    if compiler:
        monkeypatch.setenv("CC", compiler)
    normal = np.random.default_rng(0).standard_normal
    shapes, amplitudes, dW = normal((21, 5)), normal((5, 2 * lanes))[:, lanes:], normal((21, lanes))
    sum_modes(shapes, amplitudes, dW)
    np.testing.assert_allclose(dW, shapes @ amplitudes, atol=1e-14)

    field, a, dW = normal((7, 3, 6, lanes)), normal((7, 6)), dW.reshape(7, 3, lanes)
    expected = field + 0.3 * np.einsum("ck,cfl->cfkl", a, dW)
    add_outer(field, 0.3, a, dW)
    np.testing.assert_allclose(field, expected, atol=1e-14)
