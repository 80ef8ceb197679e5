"""Thermal spectra at full size: the slab by sampling, and the ball by Kirchhoff's reciprocity."""

import numpy as np
import pytest
from scipy.special import eval_gegenbauer
from support import meshing, problem_of, solver_of
from support.thermal import GUIDE, OMEGAS, guide, slab_absorbs

import femaxwell as fm
from femaxwell.schemes.dg.waves import FaceWaves

pytestmark = pytest.mark.slow

BALL_IN_SKY = """
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
Sphere(2) = {0, 0, 0, 3};
BooleanFragments{ Volume{1, 2}; Delete; }{}
Physical Volume("ball") = {1};
Physical Volume("space") = {2};
Physical Surface("sky") = CombinedBoundary{ Volume{:}; };
MeshSize{ PointsOf{ Volume{:}; } } = 1;
MeshSize{ PointsOf{ Volume{1}; } } = 0.5;
"""
# Over kT, from Mie's series with the Silver–Müller condition at the radius 3, by ω.
BALL_EMITS = {1: 2.1831, 2: 12.297}


@pytest.mark.parametrize(
    ("thermal", "changes", "far", "near", "duration", "bar"),
    [
        ({"regions": {"slab": 1}}, {}, slab_absorbs(OMEGAS), slab_absorbs(OMEGAS), 3600, 0.015),
        ({"temperature": 1}, {}, 0, 0, 400, 0.1),
        ({"walls": {"near": 1}}, {"regions": None}, 1, -1, 400, 0.07),
    ],
    ids=["slab", "equilibrium", "one end"],
)
def test_sampled_spectra_lie_within_their_error_bars(
    tmp_path, thermal, changes, far, near, duration, bar
):
    tables = {
        "time": {"step": 0.5, "end": duration},
        "ensemble": {"samples": 16},
        "solver": {"tolerance": 1e-4},
        "statistics": {"burn_in": 10, "segment": 40, "frequencies": list(OMEGAS / (2 * np.pi))},
    }
    path = meshing.write_msh(tmp_path / "guide.msh", GUIDE)
    result = fm.run(guide(path, thermal, **tables, **changes))
    for end, expected in (("far", far), ("near", near)):
        density, stderr = result.spectrum[end], result.spectrum_stderr[end]
        print(end, density, stderr, (density - expected) / stderr)
        assert (abs(density - expected) < 3.5 * stderr).all()
        # Each error bar is itself uncertain by a fifth.
        assert stderr.mean() < bar
        assert duration < 1000 or (stderr < 0.03 * density).all()
    assert not result.summary["warnings"]


def harmonics(points):
    """Tangential vector harmonics with m = 0: both kinds for l = 1 to 8, along a last axis."""
    radial = np.moveaxis(points / np.linalg.norm(points, axis=0), 0, -1)
    around = np.cross([0, 0, 1], radial)
    slopes = [eval_gegenbauer(n, 1.5, radial[..., 2:]) for n in range(8)]
    return np.stack([s * way for s in slopes for way in (around, np.cross(around, radial))], -1)


def test_a_ball_emits_as_mie_says(tmp_path):
    """Its noise along the sky's harmonics. Each has 2l + 1 orientations, which emit alike."""
    (tmp_path / "ball.geo").write_text(BALL_IN_SKY, encoding="utf-8")
    dt, steps = 0.5, 120
    case = fm.Case(
        mesh={"file": tmp_path / "ball.geo", "order": 2},
        scheme={"degree": 2},
        time={"step": dt, "end": dt * steps},
        regions={"ball": {"permittivity": 4, "conductivity": 2}},
        boundaries={"absorbing": ["sky"]},
        noise={"thermal": {"regions": {"ball": 1}}},
        ensemble={"samples": 16},
        solver={"tolerance": 1e-5},
    )
    problem = problem_of(case)
    space, solver, (noise,) = problem.space, solver_of(problem), problem.equation.forcings
    waves = FaceWaves(space, 1, space.domain.faces_of("sky"))
    fields = np.zeros((*problem.initial.shape, 16))
    for rule in space.rules(np.unique(waves.cells), 48):
        values = harmonics(rule.points).reshape(*rule.weights.shape, 48)
        fields[rule.cells, :, :3] = rule.project(values).reshape(len(values), -1, 3, 16)
    patterns = waves(fields)
    patterns *= np.sqrt(np.arange(3, 19, 2).repeat(2) / np.square(patterns).sum(axis=(0, 1)))
    f = np.zeros_like(fields)
    np.add.at(f, waves.cells, (waves.from_inside.mT @ patterns).reshape(-1, *f.shape[1:]))
    # With H negated, the step's matrix is its own transpose.
    f[:, :, 3:] *= -1

    angles = 2 * np.arctan(np.array(list(BALL_EMITS)) * dt / 2)
    u, sums = np.zeros_like(f), np.zeros((len(angles), *f.shape), dtype=complex)
    for step in range(steps):
        v = solver.solve(u + f * (step == 0), None)
        u = 2 * v - u
        taper = np.cos(np.pi * max(step / steps - 0.5, 0)) ** 2
        sums += np.multiply.outer(taper * np.exp(1j * step * angles), v)
    powers = [2 * dt * np.sum(abs(noise.transposed(g)) ** 2) for g in sums]
    print(powers)
    np.testing.assert_allclose(powers, list(BALL_EMITS.values()), rtol=0.05)
