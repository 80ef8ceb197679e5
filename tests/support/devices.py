"""Cases on the two cubes of ``meshing``, and on its ball."""

import numpy as np

import femaxwell as fm

EPSILON_0, MU_0 = 8.8541878188e-12, 1.25663706127e-6
GLASS = "verre trempé"
WALLS = {"absorbing": ["inlet"], "pmc": ["floor"]}


def device(path, **changes):
    """Two materials, three kinds of wall, a current and both noises."""
    tables = {
        "mesh": {"file": path},
        "time": {"step": 0.1, "end": 0.3},
        "medium": {"damping": 0.2},
        "regions": {GLASS: {"permittivity": 4, "permeability": 1.5, "conductivity": 0.3}},
        "boundaries": WALLS,
        "initial": {"E": ["y", "z * x", 1], "H": [0, "x", "y^2"]},
        "source": {"J": [0, "x * sin(4 * t)", 1], "region": "air"},
        "noise": {
            "multiplicative": {"modes": 2},
            "additive": {"E": [1, 0, 2], "H": [0, 1, 0], "modes": 2, "region": GLASS},
        },
        "solver": {"tolerance": 1e-13},
        "probes": {"left": [0.4, 0.3, 0.6], "between": [1, 0.5, 0.5], "right": [1.7, 0.6, 0.2]},
    }
    return fm.Case(**{name: t for name, t in (tables | changes).items() if t is not None})


def ball(path, **changes):
    tables = {
        "regions": None,
        "boundaries": None,
        "source": None,
        "noise": {"multiplicative": {"modes": 2}, "additive": {"E": [1, 0, 2], "modes": 2}},
        "probes": {"p": [0.1, 0.2, 0.9]},
    }
    return device(path, **(tables | changes))


def assert_same_series(actual, expected, tolerance=1e-9):
    """Each column to a share of the largest value of its vector."""
    for name, column in expected.items():
        vector = [values for other, values in expected.items() if other[:-1] == name[:-1]]
        bound = tolerance * np.abs(np.nan_to_num(vector)).max()
        np.testing.assert_allclose(actual[name], column, rtol=0, atol=bound, err_msg=name)
