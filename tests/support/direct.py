"""The direct step against the sweeps'. Under mpirun it runs the cases that its arguments name."""

import logging
import sys
from pathlib import Path

from mpi4py import MPI

import numpy as np

from femaxwell.case import revise
from support import problem_of, solver_of
from support.flat import BALLS, RODS, flat_case, grid, script

LOSSY = {"regions": {"inclusion": {"permittivity": 3, "permeability": 2, "conductivity": 5}}}
WALLS = {"absorbing": "xmin", "pmc": "xmax", "resistive": {"ymin": 0.3}}


def case_of(name, folder, degree=1, samples=3, **changes):
    def curved(text):
        return MPI.COMM_WORLD.bcast(MPI.COMM_WORLD.rank or script(folder, text, order=2))

    mesh, axes, tables = {
        "line": lambda: (grid(7), "", {"boundaries": {"absorbing": "xmin"}}),
        "ring": lambda: (grid(2), "x", {}),
        "one cell": lambda: (grid(1), "x", {}),
        "square": lambda: (grid(4, 3), "", {"boundaries": dict(WALLS)}),
        "rods": lambda: (curved(RODS), "xy", LOSSY),
        "cube": lambda: (grid(2, 2, 2), "", {"boundaries": dict(WALLS)}),
        "torus": lambda: (grid(3, 2, 1), "xyz", {}),
        "ball": lambda: (curved(BALLS), "x", LOSSY),
    }[name]()
    tables |= {"time": {"step": 0.4, "end": 0.4}, "noise": None, "scheme": {"degree": degree}}
    return flat_case(mesh, axes, ensemble={"samples": samples, "groups": 1}, **tables | changes)


def distance_from_sweeps(case, theta_size=0.0):
    """Of the two solutions for a random right-hand side, with the direct solver that found one."""
    solutions = []
    for method in ("sweeps", "direct"):
        problem = problem_of(revise(case, {"solver.method": method}))
        solver, space, random = solver_of(problem), problem.space, np.random.default_rng(0)
        # By the cells' own numbers, as the partitioner may split one mesh in two ways.
        shape, ids = (space.global_cells, *solver.system.solution.shape[1:]), space.cell_ids
        b, whole = random.standard_normal(shape), np.zeros(shape)
        theta = theta_size * random.standard_normal(b[:, :, 0].shape)[ids] if theta_size else None
        whole[ids] = solver.solve(b[ids], theta)
        solutions.append(space.comm.allreduce(whole))
        assert solver.solves == {method: 1}
    squares = [(x**2).sum() for x in (solutions[0] - solutions[1], solutions[0])]
    return np.sqrt(squares[0] / squares[1]), solver


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    folder, degrees, *names = sys.argv[1:]
    for name in names:
        for degree in map(int, degrees):
            distance, solver = distance_from_sweeps(case_of(name, Path(folder), degree))
            assert distance < 1e-10 and solver.iterations <= 4, (name, distance, solver.iterations)
    print("all agree")
