"""Bisection keeps a mesh's shape and its groups, and a field of sizes is what it says."""

import numpy as np
import pytest
from support import meshing

from femaxwell.mesh import sizes
from femaxwell.mesh.data import label_rows, sides_of
from femaxwell.mesh.quality import edge_lengths
from femaxwell.mesh.subdivision import subdivide
from femaxwell.schemes.dg.bisection import TOO_LONG, bisect


def outer_faces(data):
    return np.sum(np.bincount(label_rows(sides_of(data.cells, 3))) == 1)


@pytest.mark.parametrize("seed", range(3))
def test_bisection_keeps_every_groups_size_and_meets_the_sizes(tmp_path, seed):
    data, _ = meshing.load(meshing.write_msh(tmp_path / "cubes.msh"))
    centre = np.random.default_rng(seed).uniform(0, 1, (1, 3)) * [2, 1, 1]
    field = sizes.SizeField(centre, np.array([0.1]), np.array([0.08]), np.zeros(3))
    finer = bisect(data, field)
    for group in data.volumes:
        assert meshing.volume(finer, group.number) == pytest.approx(
            meshing.volume(data, group.number)
        )
    for group in data.surfaces:
        assert meshing.area(finer, group.number) == pytest.approx(meshing.area(data, group.number))
    vertices = finer.points[finer.cells]
    near = np.linalg.norm(vertices - centre, axis=2).max(axis=1) < 0.15
    assert near.any() and edge_lengths(vertices[near], 3).max() < TOO_LONG * 0.11
    assert len(finer.cells) < len(subdivide(data, 8).cells) / 4


def test_bisected_cells_stay_on_a_curved_surface(tmp_path):
    data, _ = meshing.load(meshing.write_msh(tmp_path / "ball.msh", meshing.BALL, ElementOrder=2))
    finer = bisect(data, sizes.of_children(data, np.full(len(data.cells), 4.0), ()))
    assert outer_faces(finer) > outer_faces(data)
    # New vertices lie on their parents' faces. Those lie near the sphere, unlike their chords.
    sides = sides_of(finer.cells, 3)
    labels = label_rows(sides)
    radii = np.linalg.norm(finer.points[sides[np.bincount(labels)[labels] == 1]], axis=2)
    assert 0.97 < radii.min() < radii.max() < 1.001


def test_a_near_field_is_sized_by_its_distance_from_the_source(tmp_path):
    data, _ = meshing.load(meshing.write_msh(tmp_path / "cubes.msh"))
    left = np.flatnonzero(data.points[data.cells].mean(axis=1)[:, 0] < 1)
    points = np.array([[1.03, 0.4, 0.3], [1.0, 0.4, 0.3], [0.5, 0.4, 0.3]])
    field = sizes.of_near_fields(data, points, left, left[:0], ())
    np.testing.assert_allclose(field.sizes, [0.03 * sizes.OF_DISTANCE])
    np.testing.assert_allclose(field(np.array([[1.245, 0.4, 0.3]])), 0.015 + 0.2 * sizes.SLOPE)
