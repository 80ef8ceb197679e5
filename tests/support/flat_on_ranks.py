"""Run under mpirun by test_flat_devices.py: flat and periodic cases, against one rank alone."""

import logging
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

import femaxwell as fm
from support.flat import RODS, flat_case, grid, script

NOISES = {
    "multiplicative": {"correlation_length": 0.4},
    "additive": {"E": [1, 0.5, 2], "basis": "fourier"},
    "thermal": {"temperature": 0.1},
}


def cases(folder, dimensions):
    common = {"noise": NOISES, "ensemble": {"samples": 3, "groups": 1}}
    if "1" in dimensions:
        probed = common | {"probes": {"seam": [0]}}
        yield flat_case(grid(7), "x", **probed)
        # Some ranks have no cell, and the others' cells meet twice.
        yield flat_case(grid(2), "x", **probed)
        monitors = {"out": {"power_through": "xmax"}}
        yield flat_case(grid(7), boundaries={"absorbing": "xmax"}, monitors=monitors, **common)
    if "2" in dimensions:
        monitors = {"along": {"power_through": "xmin", "direction": [1, 0]}}
        tables = common | {"probes": {"corner": [1, 0]}, "monitors": monitors}
        yield flat_case(grid(4, 3), "xy", time={"step": 0.8, "end": 2.4}, **tables)
        yield flat_case(grid(4, 3), "x", boundaries={"resistive": {"ymin": 0.3}}, **tables)
    if "c" in dimensions:
        mesh = MPI.COMM_WORLD.bcast(MPI.COMM_WORLD.rank or script(folder, RODS, order=2))
        regions = {"inclusion": {"permittivity": 3, "conductivity": 1}}
        monitors = {"out": {"power_out_of": "rest"}}
        yield flat_case(mesh, "xy", regions=regions, monitors=monitors, **common)
    if "3" in dimensions:
        yield flat_case(grid(3, 2, 1), "xyz", probes={"corner": [0, 0, 0]}, **common)
        yield flat_case({"box": [1, 0.8, 0.6], "size": 0.4}, "y", **common)


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    folder, dimensions, *operators = sys.argv[1:]
    for case in cases(Path(folder), dimensions):
        expected = fm.run(case, comm=MPI.COMM_SELF).series
        for operator in operators:
            result = fm.run(fm.case.revise(case, {"solver.operator": operator}))
            assert result.summary["budget"]["closure"] < 1e-10
            for name, values in expected.items():
                np.testing.assert_allclose(result.series[name], values, 1e-9, 1e-10, err_msg=name)
    print("all agree")
