"""Rounded digits, lost groups, gmsh's warnings, folded cells, loose faces and probes on walls."""

import re

from mpi4py import MPI

import numpy as np
import pytest
from support import ROOT, meshing, probed, problem_of, python, warnings_of
from support.meshing import TIME, load, volume, write_by_hand, write_geo, write_msh

import femaxwell as fm
from femaxwell.mesh.formats.raw import nodes_of
from femaxwell.mesh.loading import _grid
from femaxwell.mesh.rounding import straighten
from femaxwell.monitors.probes import Probes
from femaxwell.schemes.dg import compat
from femaxwell.schemes.dg.reference import Simplex, match
from femaxwell.schemes.dg.user_mesh import UserMesh, gather_user_mesh

QUADRATIC = nodes_of(3, 10)

OCC = 'SetFactory("OpenCASCADE");\n'
CAN = OCC + "Cylinder(1) = {0, 0, 0, 0, 0, 1, 1};\n"
ROUNDINGS = {
    "7 digits": np.vectorize(lambda x: float(f"{x:.7g}")),
    "5 decimals": lambda x: x.round(5),
    "12 digits": np.vectorize(lambda x: float(f"{x:.12g}")),
    "single": lambda x: x.astype(np.float32).astype(float),
    "printed single": np.vectorize(lambda x: float(f"{np.float32(x):.9g}")),
    "read as single": np.vectorize(lambda x: float(np.float32(f"{x:.6g}"))),
    "in metres": lambda x: np.vectorize(lambda x: float(f"{x:.6g}"))(1000 * x) * 1e-3,
    "none": lambda x: x,
}


def quadratic_grid(shift):
    """Straight ten-node cells that share no node."""
    points, cells = _grid((2, 2, 2))
    corners = (points + np.random.default_rng(1).uniform(-0.1, 0.1, points.shape) + shift)[cells]
    nodes = corners[:, :1] + QUADRATIC @ (corners[:, 1:] - corners[:, :1])
    return nodes.reshape(-1, 3), np.arange(10 * len(cells)).reshape(-1, 10)


def bends(points, cells, nodes=QUADRATIC):
    x = points[cells]
    return np.abs(x - x[:, :1] - nodes @ (x[:, 1:4] - x[:, :1])).max(axis=(1, 2))


@pytest.mark.parametrize("shift", [0, -300])
@pytest.mark.parametrize("rounding", ROUNDINGS)
def test_rounding_is_straightened_and_a_slight_bend_is_kept(rounding, shift):
    points, cells = quadratic_grid(shift)
    points[cells[5, 7], 1] += max(10 * np.abs(ROUNDINGS[rounding](points) - points).max(), 1e-8)
    rounded = ROUNDINGS[rounding](points)
    moved, is_straight = straighten(rounded, cells, QUADRATIC)
    assert np.flatnonzero(~is_straight).tolist() == [5]
    assert bends(moved, cells[is_straight]).max() < 1e-13
    for kept in (cells[5], cells[:, :4]):
        np.testing.assert_array_equal(moved[kept], rounded[kept])


def test_short_exact_coordinates_are_not_taken_for_rounded():
    points = QUADRATIC.copy()
    points[4, 1] = -0.001
    assert not straighten(points, np.arange(10)[None], QUADRATIC)[1].any()


def test_a_mesh_in_nastrans_short_fields_is_straight_where_its_source_is(tmp_path):
    geo = CAN + "Dilate{{0, 0, 0}, 0.37}{Volume{1};} Mesh.MeshSizeMax = 0.2;\n"
    meshes = [load(write_msh(tmp_path / n, geo, ElementOrder=2))[0] for n in ("m.msh", "m.bdf")]
    exact, rounded = (bends(data.points, data.cells, data.nodes) for data in meshes)
    assert rounded[exact < 1e-14].max() < 1e-14
    np.testing.assert_allclose(rounded, exact, atol=2e-5)
    assert exact.max() > 1e-3


def test_a_users_own_mesh_is_not_straightened():
    points, cells = quadratic_grid(0)
    cell = np.ascontiguousarray(cells[:1, match(Simplex(3).nodes(2), QUADRATIC)])
    element = Simplex(3).element(2, (3,), discontinuous=False)
    mesh = compat.create_mesh(MPI.COMM_SELF, cell, points[:10].round(6), element)
    assert gather_user_mesh(UserMesh(mesh))[0].is_curved


def test_data_sections_are_skipped_wherever_they_are(tmp_path):
    path = write_by_hand(tmp_path / "m.msh", np.eye(4, 3), [(1, 1, 2, 3, 4)])
    data = '$ElementData\n1\n"id"\n1\n0.0\n3\n0\n1\n1\n1 np.int32(1)\n$EndElementData\n'
    text = path.read_text().replace("$Elements", data.replace("Element", "Node") + "$Elements")
    path.write_text(text + data + '$PhysicalNames\n1\n3 1 "air"\n$EndPhysicalNames\n' + data)
    mesh, warnings = load(path)
    assert len(mesh.cells) == 1 and mesh.volumes[0].name == "air" and not warnings


def test_tags_that_save_all_zeroed_are_explained(tmp_path):
    path = write_msh(tmp_path / "m.msh", MshFileVersion=2.2, SaveAll=1)
    assert "Mesh.SaveAll" in load(path)[1][0]
    for table in ({"regions": {"air": {}}}, {"boundaries": {"pmc": ["floor"]}}):
        with pytest.raises(fm.CaseError, match=r"Mesh\.SaveAll") as refusal:
            problem_of(fm.Case(mesh={"file": path}, time=TIME, **table))
        assert "define a physical" not in str(refusal.value)


def test_the_warnings_of_gmsh_are_passed_on_once(tmp_path):
    geo = CAN + 'Physical Surface("ends") = {2, 40:60}; Physical Surface("top") = {40};\n'
    (warning,) = load(write_geo(tmp_path / "m.geo", geo), size=1, order=2)[1]
    assert re.fullmatch(r"gmsh warns: .*nknown surface 40.*, and \d+ more like it\.", warning)


@pytest.mark.parametrize("path", sorted(ROOT.glob("meshes/*.geo")), ids=lambda path: path.name)
@pytest.mark.slow
def test_the_projects_own_meshes_draw_no_warning(path):
    assert not load(path, size=0.3 if path.stem == "radiation" else 1.5, order=2)[1]


@pytest.mark.parametrize("own", ["", "Mesh.HighOrderOptimize = 1;\n"])
def test_a_cell_that_cannot_be_untangled_is_named(tmp_path, own):
    path = write_geo(tmp_path / "m.geo", OCC + "Torus(1) = {0, 0, 5, 1, 0.3};\n" + own)
    with pytest.raises(fm.CaseError, match=r"folded curved cell.*lower mesh\.size") as refusal:
        load(path, size=0.9, order=2)
    x, y, z = map(float, re.search(r"at \((.*?)\)", str(refusal.value))[1].split(","))
    assert np.hypot(np.hypot(x, y) - 1, z - 5) < 0.35 and "Exit" not in str(refusal.value)


def write_iges(path, add):
    with meshing.session() as gmsh:
        add(gmsh.model.occ)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    return path


def test_iges_faces_are_sewn_into_solids_that_touch_and_nest(tmp_path):
    def add(occ):
        occ.addBox(0, 0, 0, 4, 4, 4)
        occ.addBox(4, 1, 1, 2, 2, 2)
        occ.addSphere(2, 2, 2, 1)
        occ.addDisk(9, 9, 9, 1, 1)

    data, warnings = load(write_iges(tmp_path / "m.igs", add), size=1, unit="mm")
    ball, small, large = sorted(volume(data, group.number) for group in data.volumes)
    np.testing.assert_allclose([small, ball + large], [8, 64])
    assert 3 < ball < 4 * np.pi / 3
    assert len(warnings) == 3 and "3 spaces" in warnings[0] and "1 face(s)" in warnings[1]
    assert f"{ball:.6g} in the mesh and 4.188" in warnings[2]
    with pytest.raises(fm.CaseError, match=r"only a surface.*STEP"):
        upright = write_iges(
            tmp_path / "m.igs", lambda occ: occ.addDisk(0, 0, 0, 1, 1, -1, [1, 0, 0])
        )
        load(upright, size=1)


@pytest.mark.parametrize(
    ("declared", "unit", "length"), [("6,2HM ", "m", 1), ("1,2HIN", "mm", 25.4)]
)
def test_an_iges_file_comes_in_its_own_unit_or_in_mm(tmp_path, declared, unit, length):
    path = write_iges(tmp_path / "m.iges", lambda occ: occ.addBox(0, 0, 0, 1, 2, 3))
    path.write_text(path.read_text().replace("2,2HMM", declared))
    data, warnings = load(path, size=2 * length, unit=unit)
    assert volume(data, 1) == pytest.approx(6 * length**3) and not warnings
    path.write_bytes(path.read_bytes()[:-200])
    with pytest.raises(fm.CaseError, match="truncated"):
        load(path, size=1)


def can(tmp_path, order, points):
    return fm.Case(
        mesh={"file": write_geo(tmp_path / "can.geo", CAN), "size": 0.6, "order": order},
        time=TIME,
        initial={"E": ["x", "y", "z"]},
        scheme={"degree": order},
        probes={f"p{n}": list(point) for n, point in enumerate(points)},
    )


@pytest.mark.parametrize(("order", "gap"), [(1, 0.07), (2, 2e-3)])
def test_probes_on_a_round_wall_take_the_nearest_point_inside(tmp_path, order, gap):
    angles, heights = np.arange(12) * 2.4, np.linspace(0, 1, 12)
    points = np.c_[np.cos(angles), np.sin(angles), heights]
    problem = problem_of(can(tmp_path, order, points.tolist()))
    # The field is the position, so each probe tells where it was put.
    taken = probed(problem).reshape(-1, 6)[:, :3]
    distances = np.linalg.norm(taken - points, axis=1)
    assert 0 < distances.max() < gap
    assert (
        sum("nearest point inside" in w for w in warnings_of(problem)) == (distances > 1e-9).sum()
    )
    lattice = problem.space.geometry.points(
        slice(problem.space.cells), Simplex(3).sample_points(20)
    )
    for point, distance in zip(points, distances, strict=True):
        assert distance <= np.linalg.norm(lattice - point, axis=2).min() + 1e-9


def test_a_probe_that_is_truly_outside_is_refused_with_its_distance(tmp_path):
    space = problem_of(can(tmp_path, 1, [])).space
    with pytest.raises(fm.CaseError, match=r"0\.01 from its nearest point, \(0\.1, 0\.2, 1\)"):
        Probes(space, {"above": (0.1, 0.2, 1.01)})
    with pytest.raises(fm.CaseError, match="outside the mesh"):
        Probes(space, {"beside": (0.8, 0.8, 0.5)})


def test_a_probe_on_a_wall_is_the_same_on_two_ranks(tmp_path):
    script = f"""
from mpi4py import MPI
import numpy as np, femaxwell as fm
from femaxwell.stepping.problem import set_up
case = fm.Case(
    mesh={{"file": {str(write_geo(tmp_path / "can.geo", CAN))!r}, "size": 0.6}},
    time={TIME}, ensemble={{"groups": 1}}, initial={{"E": ["sin(9 * x)", "exp(y)", "z^3"]}},
    probes={{f"p{{n}}": [np.cos(n), np.sin(n), n / 8] for n in range(9)}},
)
from support import probed, warnings_of
split, whole = (set_up(case, comm) for comm in (MPI.COMM_WORLD, MPI.COMM_SELF))
assert warnings_of(split) == warnings_of(whole) != []
np.testing.assert_allclose(*(probed(p) for p in (split, whole)), atol=1e-12)
print("agreed")
"""
    assert python("-c", script, ranks=2, seconds=120).stdout.count("agreed") == 2
