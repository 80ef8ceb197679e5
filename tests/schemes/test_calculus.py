"""Derivatives, distances between meshes and subdivision, on fields that are known exactly."""

import numpy as np
import pytest
from support import problem_of, small_case

from femaxwell.schemes.fd.symplectic import face_means

LINEAR = {"E": ["2*y", "3*y", "x - z"], "H": ["z", 0, "4*z"]}
# |curl E|² + |curl H|², and (div E)² + (div H)².
LINEAR_SQUARES = np.array([5 + 1, 4 + 16])

BALL = """
SetFactory("OpenCASCADE");
Sphere(1) = {0, 0, 0, 1};
Physical Volume("ball") = {1};
Physical Surface("skin") = {1};
"""


def at_rest(parts=1, **changes):
    return problem_of(small_case(noise=None, **changes), parts=parts)


def squared_distance(coarse, fine):
    distance = fine.scheme.calculus.distance_from(coarse.scheme.calculus)
    return distance(coarse.initial, fine.initial)


def derivative_squares(problem):
    return problem.scheme.calculus.derivative_squares(problem.initial[..., None])[:, 0]


def grid(*cells, box=(1, 2, 1)):
    return {"box": list(box), "cells": list(cells)}


def test_dg_curl_and_divergence_of_a_linear_field():
    problem = at_rest(mesh=grid(2, 3, 1), initial=LINEAR)
    assert np.allclose(derivative_squares(problem), 2 * LINEAR_SQUARES)


def test_dg_distance_between_meshes_that_are_not_nested():
    medium = {"permittivity": 3}
    coarse = at_rest(mesh=grid(2, 3, 2), initial=LINEAR, medium=medium)
    shifted = LINEAR | {"E": ["2*y + x", "3*y", "x - z"]}
    fine = at_rest(mesh=grid(3, 4, 5), initial=shifted, medium=medium)
    assert squared_distance(coarse, fine) == pytest.approx(3 * 2 / 3, rel=1e-12)


def test_subdivision_is_nested_and_keeps_the_walls():
    tables = {"mesh": grid(2, 1, 2), "initial": {"E": ["x^2 * y^2", 0, "z^3"]}}
    coarse, fine = at_rest(**tables), at_rest(3, **tables, boundaries={"pmc": ["ymax"]})
    assert fine.space.global_cells == 27 * coarse.space.global_cells
    # In nested spaces, two projections of one function obey Pythagoras.
    gain = (fine.initial**2).sum() - (coarse.initial**2).sum()
    assert squared_distance(coarse, fine) == pytest.approx(gain, rel=1e-9)
    domain = fine.space.domain
    assert domain.is_outer.sum() == 9 * coarse.space.domain.is_outer.sum()
    (ymax,) = (group for group in domain.surfaces if group.name == "ymax")
    cells, faces = np.nonzero(domain.on_surface(ymax))
    assert len(cells) == 9 * 8
    for cell, face in zip(cells, faces, strict=True):
        assert np.allclose(np.delete(domain.coordinates(cell), face, axis=0)[:, 1], 2)


def test_curved_meshes(tmp_path):
    (tmp_path / "ball.geo").write_text(BALL)

    def ball(size, parts=1):
        mesh = {"file": tmp_path / "ball.geo", "size": size, "order": 2}
        # Degree 2 holds a linear field exactly on cells of order 2.
        tables = {"scheme": {"degree": 2}, "regions": {"ball": {"permittivity": 1}}}
        return at_rest(parts, mesh=mesh, initial=LINEAR, **tables)

    coarse, other, cut = ball(0.7), ball(0.45), ball(0.7, parts=2)
    assert np.allclose(derivative_squares(coarse), coarse.space.volume * LINEAR_SQUARES)
    assert cut.space.volume == pytest.approx(coarse.space.volume, rel=1e-12)
    assert len(cut.space.cells_in("ball")) == 8 * coarse.space.global_cells
    assert squared_distance(coarse, cut) < 1e-16
    assert squared_distance(coarse, other) < 1e-12


def periodic(*cells, E):
    return at_rest(mesh=grid(*cells), scheme={"method": "fd"}, initial={"E": E})


def test_box_derivatives_have_the_symbol_of_the_differences():
    problem = periodic(5, 7, 3, E=["sin(2*pi*x)", 0, "3*cos(2*pi*y)"])
    along_x, along_y = 2 * 5 * np.tan(np.pi / 5), 2 * 3.5 * np.tan(2 * np.pi / 7)
    assert np.allclose(derivative_squares(problem), [9 * along_y**2, along_x**2])


def test_box_distance_is_exact_for_fields_that_the_grids_resolve():
    wave = "sin(2*pi*(x + y - z) + 1)"
    coarse = periodic(3, 5, 3, E=[wave, 0, 0])
    fine = periodic(7, 9, 5, E=[f"{wave} + 0.1*cos(6*pi*x)", 0, 0])
    assert squared_distance(coarse, fine) == pytest.approx(0.01, rel=1e-10)


def test_face_means_average_to_the_cell_means():
    means = np.random.default_rng(0).normal(size=(3, 7, 1))
    for axis in range(3):
        faces = face_means(means, axis)
        assert np.allclose((faces + np.roll(faces, -1, axis)) / 2, means)
