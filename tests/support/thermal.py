"""Warm cases, and their exact spectra. Run under mpirun, it compares all ranks with one alone."""

import logging
import sys
from contextlib import contextmanager
from unittest import mock

from mpi4py import MPI

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import femaxwell as fm
import support
from femaxwell.case.model import revise
from femaxwell.equation import context
from femaxwell.mesh.keeping import Meshes
from femaxwell.monitors.monitor import Batch
from femaxwell.noise.normals import Paths
from support import system_of
from support.devices import GLASS, assert_same_series, ball, device

# A guide with one mode, and a slab of thickness 1 across it.
GUIDE = """
SetFactory("OpenCASCADE");
w = 0.25; e = 1e-3;
Box(1) = {0, 0, 0, w, w, 0.75};
Box(2) = {0, 0, 0.75, w, w, 1};
Box(3) = {0, 0, 1.75, w, w, 0.75};
BooleanFragments{ Volume{1, 2, 3}; Delete; }{}
Physical Volume("air") = {1, 3};
Physical Volume("slab") = {2};
Physical Surface("near") = Surface In BoundingBox{-e, -e, -e, 1, 1, e};
Physical Surface("far") = Surface In BoundingBox{-e, -e, 2.5 - e, 1, 1, 3};
Physical Surface("sides") = {
  Surface In BoundingBox{-e, -e, -e, 1, e, 3}, Surface In BoundingBox{-e, w - e, -e, 1, 1, 3}
};
MeshSize{ PointsOf{ Volume{:}; } } = 0.4;
"""
OMEGAS = np.array([0.5, 1, 2, 3, 4])
SLAB = {"permittivity": 4, "conductivity": 2}


_MESHES = {}


def problem_of(case, **options):
    """Reads each mesh file only once, as that takes longer than all the rest."""
    return support.problem_of(
        case, meshes=_MESHES.setdefault(case.mesh.file, Meshes(case)), **options
    )


def guide(path, temperatures, **changes):
    tables = {
        "mesh": {"file": path},
        "scheme": {"degree": 2},
        "time": {"step": 0.5, "end": 100},
        "regions": {"slab": SLAB},
        "boundaries": {"absorbing": ["near", "far"], "pmc": ["sides"]},
        "noise": {"thermal": temperatures},
        "monitors": {end: {"power_through": end} for end in ("near", "far")},
        "statistics": {"burn_in": 10, "segment": 32, "frequencies": list(OMEGAS / (2 * np.pi))},
    }
    return fm.Case(**{name: t for name, t in (tables | changes).items() if t is not None})


def slab_absorbs(omega, permittivity=4, conductivity=2):
    """1 − R − T of a slab of thickness 1, by Airy's formulas."""
    n = np.sqrt(permittivity + 1j * conductivity / omega)
    r, phase = (1 - n) / (1 + n), np.exp(1j * n * omega)
    echoes = 1 - (r * phase) ** 2
    return 1 - abs(r * (1 - phase**2) / echoes) ** 2 - abs((1 - r**2) * phase / echoes) ** 2


@contextmanager
def unit_normals(first=0):
    """From the sample ``first`` on, each sample has one of the thermal normals at 1, and no other.

    Yields the samples that were given out, by the stream's name and the id.
    """
    given = {}

    def stream(seed, name, ids, level):
        own = [given.setdefault((name, id_), first + len(given)) for id_ in ids.ravel().tolist()]
        return lambda step, samples: 1.0 * (np.reshape(own, (*ids.shape, 1)) == np.array(samples))

    with mock.patch.object(context, "FieldNormals", stream):
        yield given


def columns_of(problem, forcing):
    """B as a field with a lane for each normal, and the emissions of those lanes."""
    count = forcing._ids.size
    forcing._context = context.Context(problem.case, problem.space, count, Paths())
    B = np.zeros((problem.equation.size, count))
    with unit_normals():
        increment = next(forcing.draw(0, [range(count)]))
        increment.add_to(B)
    return problem.space.field(B), increment.emissions


def exact_spectra(case):
    """Of each monitor, from the resolvent of the assembled step. The case may have no damping."""
    problem = problem_of(revise(case, {"solver.operator": "assembled"}))
    matrix = system_of(problem).matrix
    A, dt = sparse.csr_array(matrix.convert("aij").getValuesCSR()[::-1]), case.time.step
    sources = [columns_of(problem, forcing) for forcing in problem.equation.forcings]
    monitors = [monitor for monitor in problem.monitors if monitor.columns[0].name in case.monitors]
    spectra = np.zeros((len(monitors), len(case.statistics.frequencies)))
    for column, frequency in zip(spectra.T, case.statistics.frequencies, strict=True):
        shifted = A + (1j * np.pi * frequency * dt - 1) * sparse.eye_array(A.shape[0])
        factors = splu(shifted.tocsc())
        for B, emissions in sources:
            v = 0.5 * factors.solve(B.reshape(-1, B.shape[-1]).astype(complex)).reshape(B.shape)
            for part, sent in ((v.real.copy(), emissions), (v.imag.copy(), ())):
                batch = Batch(range(B.shape[-1]), part, (), part, sent)
                column += [2 * dt * monitor.read(batch).values.sum() for monitor in monitors]
    return dict(zip(case.monitors, spectra, strict=True))


def warm_device(path, **changes):
    """Every kind of thermal noise, beside the other noises and a current."""
    noise = {
        "multiplicative": {"modes": 2},
        "additive": {"E": [1, 0, 2], "modes": 2},
        "thermal": {"temperature": 0.3, "regions": {GLASS: 0.1}, "walls": {"floor": 2}},
    }
    tables = {
        "medium": {"damping": "0.2 + x * y"},
        "boundaries": {"absorbing": ["inlet"], "resistive": {"floor": 0.2, "sheet": 3}},
        "noise": noise,
        "output": {"fields_every": 0},
        "ensemble": {"samples": 5, "groups": 1},
        "monitors": {
            "inlet": {"power_through": "inlet"},
            "metal": {"power_through": ["floor", "sheet"]},
            "glass": {"power_out_of": GLASS},
        },
    }
    return device(path, **(tables | changes))


def warm_ball(path, **changes):
    tables = {
        "medium": {"damping": 0.5, "conductivity": 1},
        "boundaries": {"resistive": {"shell": 0.3}},
        "noise": {"thermal": {"temperature": 1}},
        "ensemble": {"samples": 2, "groups": 1},
        "monitors": {"shell": {"power_through": "shell"}},
    }
    return ball(path, **(tables | changes))


if __name__ == "__main__":
    logging.disable(logging.WARNING)
    # One rank has no cell at all.
    one_cell = warm_ball(sys.argv[2], boundaries=None, monitors=None, probes=None)
    for case, layouts in ((warm_device(sys.argv[1]), (1, 2)), (one_cell, (1,))):
        alone = fm.run(case, comm=MPI.COMM_SELF)
        for groups in layouts:
            split = fm.run(revise(case, {"ensemble.groups": groups}))
            assert_same_series(split.series, alone.series)
            assert split.summary["budget"]["closure"] < 1e-11
            assert split.summary["warnings"] == alone.summary["warnings"]
    print("all agree")
