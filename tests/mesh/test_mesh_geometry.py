"""A mesh has the volumes of its geometry, in the right unit, or the user is told."""

import re

import numpy as np
import pytest
from support import meshing, problem_of, warnings_of
from support.meshing import TIME, load, volume, write_geo

import femaxwell as fm
from femaxwell.mesh.formats.cad_units import iges_units, scale_for, step_units
from femaxwell.mesh.subdivision import subdivide

OCC = 'SetFactory("OpenCASCADE");\n'
BALL = 4 * np.pi / 3
# A quarter of a cylinder, in gmsh's own kernel.
SECTOR = """
Point(1) = {9, 0, 0, 1}; Point(2) = {10, 0, 0, 1}; Point(3) = {9, 1, 0, 1};
Line(1) = {1, 2}; Circle(2) = {2, 1, 3}; Line(3) = {3, 1};
Curve Loop(1) = {1, 2, 3}; Plane Surface(1) = {1};
Extrude {0, 0, 1} { Surface{1}; }
"""
METRE = "(LENGTH_UNIT() NAMED_UNIT(*) SI_UNIT($,.METRE.))"


def cure_in(warning):
    return {key: float(value) for key, value in re.findall(r"mesh\.(\w+) = ([\d.]*\d)", warning)}


def test_an_untangled_shell_is_reported_with_a_cure_that_works(tmp_path):
    script = """
    Sphere(1) = {0, 0, 0, 1}; Sphere(2) = {0, 0, 0, 1.4};
    BooleanFragments{ Volume{1, 2}; Delete; }{}
    MeshSize{ PointsOf{ Volume{:}; } } = 1.12; MeshSize{ PointsOf{ Volume{1}; } } = 0.8;
    Physical Volume("core") = {1}; Physical Volume("shell") = {2};
    """
    path = write_geo(tmp_path / "m.geo", OCC + script)
    data, (warning,) = load(path, order=2)
    exact = [BALL, BALL * (1.4**3 - 1)]
    np.testing.assert_allclose([solid.exact for solid in data.solids], exact)
    # How far untangling moves the surface differs from one build of gmsh to the next.
    assert f"{data.solids[1].meshed:.6g} in the mesh" in warning
    assert "volume shell (2)" in warning and "7.30525" in warning and "untangling" in warning
    problem = problem_of(fm.Case(mesh={"file": path, "order": 2, **cure_in(warning)}, time=TIME))
    assert not warnings_of(problem)
    assert problem.space.volume == pytest.approx(sum(exact), rel=0.01)
    # The comparison integrates curved cells as the scheme does.
    meshed = sum(solid.meshed for solid in problem.meshes.used[0].data.solids)
    assert meshed == pytest.approx(problem.space.volume, rel=1e-9)


@pytest.mark.slow
def test_a_small_solid_counts_though_its_group_is_right(tmp_path):
    script = """
    Box(1) = {-20, -20, -20, 40, 40, 40}; Sphere(2) = {0, 0, 0, 1}; Coherence;
    Physical Volume("all") = Volume{:};
    """
    path = write_geo(tmp_path / "m.geo", OCC + script)
    problem = problem_of(fm.Case(mesh={"file": path, "size": 20}, time=TIME))
    (warning,) = warnings_of(problem)
    assert "volume 2 in all (1)" in warning and "4.18879 in the geometry" in warning
    row = dict(problem.scheme.describe_mesh(problem.plan))["geometry"]
    assert "64000 in the mesh and 64000 in the geometry" in row and "4.18879" in row
    write_geo(path, OCC + script + re.search("`(.*)`", warning)[1])
    assert not load(path, size=20, **cure_in(warning))[1]


def test_a_solid_of_the_built_in_kernel_is_measured_and_scaled(tmp_path):
    data, (warning,) = load(write_geo(tmp_path / "m.geo", SECTOR + "Mesh.ScalingFactor = 2;\n"))
    (solid,) = data.solids
    assert solid.exact == pytest.approx(8 * np.pi / 4, rel=1e-4)
    finer = subdivide(data, 2)
    assert finer.solids[0].meshed == pytest.approx(volume(finer), rel=1e-12)
    assert cure_in(warning) == {"order": 2}


def test_a_solid_that_has_only_a_mesh_is_not_compared(tmp_path):
    meshing.write_msh(tmp_path / "ball.stl", meshing.BALL, dimension=2)
    script = 'Merge "ball.stl"; Surface Loop(1) = Surface{:}; Volume(1) = {1};'
    problem = problem_of(fm.Case(mesh={"file": write_geo(tmp_path / "m.geo", script)}, time=TIME))
    assert "not compared" in dict(problem.scheme.describe_mesh(problem.plan))["geometry"]
    assert not warnings_of(problem)


def write_cubes(path, count=1):
    with meshing.session() as gmsh:
        for place in range(count):
            gmsh.model.occ.addBox(place, 0, 0, 1, 1, 1)
        gmsh.model.occ.synchronize()
        gmsh.write(str(path))
    return path


def multiple(name, factor, base, number=9000):
    return (
        f"(CONVERSION_BASED_UNIT('{name}',#{number}) LENGTH_UNIT() NAMED_UNIT(#{number + 1}));\n"
        f"#{number} = LENGTH_MEASURE_WITH_UNIT(LENGTH_MEASURE({factor}),#{number + 2});\n"
        f"#{number + 1} = DIMENSIONAL_EXPONENTS(1.,0.,0.,0.,0.,0.,0.);\n#{number + 2} = {base}"
    )


def write_step(path, *units, count=1):
    """Unit cubes, whose contexts take these units in turn."""
    given = iter(units)
    text = write_cubes(path, count).read_text()
    path.write_text(re.sub(r"\( LENGTH_UNIT\(\)[^;]*", lambda _: next(given), text))
    return path


@pytest.mark.parametrize(
    ("declared", "unit", "scale"),
    [
        (multiple("METRE", "1.", METRE), "m", 1e-3),
        (multiple("a; #1", "1.E-2", METRE), "cm", 0.1),
        (f"{METRE};\n#9000 = {METRE.replace('$', '.MILLI.')}", "m", 1e-3),
        (multiple("INCH", "0.0254", METRE), "mm", 1),
    ],
    ids=["named-metre", "odd-name", "spare", "inch"],
)
def test_a_step_files_unit_is_that_of_its_shapes(tmp_path, declared, unit, scale):
    units = step_units(write_step(tmp_path / "m.step", declared).read_bytes())
    assert scale_for(units, unit, "m.step") == (scale, [])
    assert "set mesh.unit" in scale_for(units, "um", "m.step")[1][0]


def test_an_assembly_may_mix_its_units(tmp_path):
    foot = multiple("FOOT", "12.", multiple("INCH", "0.0254", METRE, 9010))
    path = write_step(tmp_path / "m.step", METRE, foot, METRE, count=2)
    data, warnings = load(path, size=2, unit="m")
    np.testing.assert_allclose([volume(data, 1), volume(data, 2)], [0.3048**3, 1])
    np.testing.assert_allclose([solid.exact for solid in data.solids], [0.3048**3, 1])
    assert len(warnings) == 1 and "2 pieces" in warnings[0]


@pytest.mark.parametrize("name", ["1HM", "6Hmetres"])
def test_an_iges_file_may_name_its_unit(tmp_path, name):
    path = write_cubes(tmp_path / "m.igs")
    lines = path.read_text().splitlines(keepends=True)
    header = "".join(line[:72].rstrip() for line in lines if line[72] == "G")
    header = header.replace(",2,2HMM", f",3,{name}")
    cut = [f"{header[n : n + 72]:72}G{n // 72 + 1:07}\n" for n in range(0, len(header), 72)]
    path.write_text("".join([lines[0], *cut, *(line for line in lines[1:] if line[72] != "G")]))
    data, warnings = load(path, size=2, unit="m")
    assert volume(data) == pytest.approx(1) and not warnings
    unknown = iges_units(path.read_bytes().replace(name.encode(), name[:-1].encode() + b"x"))
    assert "no unit that femaxwell knows" in scale_for(unknown, "m", "m.igs")[1][0]


def test_a_script_gives_its_cad_file_the_declared_size_or_warns(tmp_path):
    write_step(tmp_path / "part.step", multiple("METRE", "1.", METRE))
    path = write_geo(tmp_path / "m.geo", 'Merge "part.step"; Physical Volume("part") = {1};')
    data, warnings = load(path, size=2, unit="m")
    assert volume(data, "part") == pytest.approx(1) and not warnings

    script = 'v() = ShapeFromFile("part.step"); Translate {1, 0, 0} { Volume{v()}; }\n'
    (warning,) = load(write_geo(path, OCC + script), size=2000, unit="m")[1]
    cure = re.search("`(.*)`", warning)[1]
    data, warnings = load(write_geo(path, OCC + cure + script), size=2, unit="m")
    assert volume(data) == pytest.approx(1) and not warnings
