"""One mesh gives the same cells, groups and energy in every format."""

import gmsh
import h5py
import meshio
import numpy as np
import pytest
import pyvista
from fuzz.meshes import read_here
from support import exporting, problem_of
from support.exporting import BLOCKS, RODS, SURFACES, VOLUMES, WRITERS
from support.meshing import TIME, area, load, session, volume, write_by_hand, write_geo, write_msh

import femaxwell as fm
from femaxwell.case import tables
from femaxwell.mesh.data import FACE_VERTICES, find_group
from femaxwell.mesh.formats import READERS, xdmf
from femaxwell.mesh.formats.raw import Request


def has_med():
    with session():
        return "Med" in gmsh.option.getString("General.BuildOptions").split()


def skip_without_reader(name):
    if name.endswith(".med") and not has_med():
        pytest.skip("this gmsh was built without MED")


def save(folder, name, geo=BLOCKS, order=1):
    skip_without_reader(name)
    WRITERS[name][0](folder / name, geo, order)
    return folder / name


def keys_of(name):
    return {
        key: key if WRITERS[name][1] else number for key, number in (VOLUMES | SURFACES).items()
    }


def in_order(rows):
    return rows[np.argsort(rows[:, :3] @ np.sqrt([2, 30, 500]))]


def energies(path, keys):
    case = fm.Case(
        mesh={"file": path},
        time=TIME,
        regions={keys["glass"]: {"permittivity": 4, "conductivity": 0.3}},
        boundaries={"absorbing": [keys["inlet"]], "pmc": [keys["sheet"]]},
        initial={"E": ["y", "z * x", 1], "H": [0, "x", "y"]},
        solver={"tolerance": 1e-13},
    )
    return fm.run(case).series["energy"]


@pytest.fixture(scope="module")
def expected_energies(tmp_path_factory):
    return energies(save(tmp_path_factory.mktemp("blocks"), "gmsh.msh"), keys_of("gmsh.msh"))


@pytest.fixture(scope="module")
def rods(tmp_path_factory):
    return load(save(tmp_path_factory.mktemp("rods"), "gmsh.msh", RODS, order=2))[0]


def test_every_suffix_has_a_reader_and_a_test():
    assert {*READERS, ".npz"} == {*tables.MESH_SUFFIXES, ".geo", *tables.CAD_SUFFIXES}
    assert {name[name.index(".") :] for name in WRITERS} == {*tables.MESH_SUFFIXES} - {".npz"}


@pytest.mark.parametrize("name", list(WRITERS)[1:])
@pytest.mark.slow
def test_every_format_gives_the_same_energy(tmp_path, expected_energies, name):
    folder = tmp_path / "mes maillages: été"
    save(tmp_path, name)
    files = list(tmp_path.iterdir())
    folder.mkdir()
    for file in files:
        file.rename(folder / (file.name.upper() if file.name == name else file.name))
    write_geo(folder / f"{name.upper()}.opt", f'Printf("ran") > "{tmp_path / "mark"}";\n')
    # Nastran's short fields keep six digits.
    tolerance = 1e-6 if name.endswith((".bdf", ".nas")) else 1e-11
    np.testing.assert_allclose(
        energies(folder / name.upper(), keys_of(name)), expected_energies, rtol=tolerance
    )
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize("name", list(WRITERS)[1:])
def test_every_format_gives_the_same_groups_and_curved_cells(tmp_path, rods, name):
    path = save(tmp_path, name, RODS, order=2)
    data, warnings = (load if path.suffix == ".med" else read_here)(path)
    assert all("are taken from" in warning for warning in warnings)
    assert len(data.cells) == len(rods.cells)

    def centres(mesh, key, is_volume):
        rows = mesh.cells[:, :4] if is_volume else mesh.cells[:, FACE_VERTICES[3]].reshape(-1, 3)
        group = find_group(mesh.volumes if is_volume else mesh.surfaces, key, "")
        return in_order(mesh.points[rows[group.members]].mean(axis=1))

    def bends(mesh):
        """Where each node would be on a straight cell, and where it is."""
        nodes = mesh.points[mesh.cells]
        straight = nodes[:, :1] + mesh.nodes @ (nodes[:, 1:4] - nodes[:, :1])
        return in_order(np.c_[straight.reshape(-1, 3), nodes.reshape(-1, 3)])

    tolerance = 2e-5 if name.endswith((".bdf", ".nas")) else 1e-12
    for own, key in keys_of(name).items():
        found, expected = centres(data, key, own in VOLUMES), centres(rods, own, own in VOLUMES)
        np.testing.assert_allclose(found, expected, atol=tolerance)
    np.testing.assert_allclose(bends(data), bends(rods), atol=tolerance)
    # gmsh also writes an Abaqus set for each of its entities.
    assert len(data.volumes) == len(data.surfaces) == (4 if name == "gmsh.inp" else 2)


@pytest.mark.parametrize("name", ["gmsh.unv", "gmsh.med", "gmsh.mesh", "gmsh.vtk", "meshio.vtu"])
def test_a_truncated_file_is_refused(tmp_path, name):
    path = save(tmp_path, name)
    path.write_bytes(path.read_bytes()[:-150])
    with pytest.raises(fm.CaseError, match=r"again") as refusal:
        load(path)
    assert refusal.value.key == "mesh.file" and name in str(refusal.value)


@pytest.mark.parametrize(
    "suffix", [".xdmf", ".vtk", ".med", ".unv", ".inp", ".bdf", ".mesh", ".igs"]
)
def test_a_script_under_another_suffix_is_refused_and_not_run(tmp_path, suffix):
    path = write_geo(tmp_path / f"m{suffix}", f'Printf("ran") > "{tmp_path / "mark"}";\n')
    with pytest.raises(fm.CaseError):
        load(path, **{"size": 1} if suffix == ".igs" else {})
    assert not (tmp_path / "mark").exists()


@pytest.mark.parametrize("suffix", [".unv", ".inp", ".bdf", ".xdmf", ".mesh", ".vtk"])
def test_hexahedra_and_surfaces_are_refused_by_name(tmp_path, suffix):
    cube = 'SetFactory("OpenCASCADE"); Box(1) = {0, 0, 0, 1, 1, 1}; Transfinite Curve{:} = 2;\n'
    path = tmp_path / f"m{suffix}"
    for words, dimension in (("has hexahedron cells", 3), ("only a surface.*Mesh the volume", 2)):
        geo = cube + "Transfinite Surface{:}; Recombine Surface{:}; Transfinite Volume{1};\n"
        if suffix == ".xdmf":
            meshio.write(
                path, meshio.gmsh.read(write_msh(tmp_path / "m.msh", geo, None, dimension))
            )
        else:
            write_msh(path, geo, None, dimension)
        with pytest.raises(fm.CaseError, match=words):
            read_here(path)


def test_the_cure_for_a_surface_file_works(tmp_path):
    pyvista.Cube().triangulate().save(tmp_path / "my part.stl")
    with pytest.raises(fm.CaseError, match=r"only a surface.*save it as STL"):
        load(tmp_path / "my part.PLY")
    with pytest.raises(fm.CaseError, match="only a surface") as refusal:
        load(tmp_path / "my part.stl")
    script = str(refusal.value).partition("with the line: ")[2]
    assert volume(load(write_geo(tmp_path / "m.geo", script + "\n"))[0]) == pytest.approx(1)


def test_rival_arrays_are_not_guessed_between(tmp_path):
    mesh = exporting.converted(tmp_path / "m", BLOCKS, 1)
    kind, cells, tags = exporting.of_type(mesh, "tetra")
    arrays = {"material": [tags], "copy": [tags], "rank": [10 - tags], "ghost": [0 * tags]}
    arrays["id"] = [np.arange(len(tags))]
    meshio.write(tmp_path / "m.xdmf", meshio.Mesh(mesh.points, {kind: cells}, cell_data=arrays))
    data, (warning,) = read_here(tmp_path / "m.xdmf")
    assert "(material, rank)" in warning
    np.testing.assert_allclose([volume(data, "material=7"), volume(data, "rank=7")], [0.5, 1])
    with pytest.raises(fm.CaseError, match=r"no volume '?7.*several arrays"):
        problem_of(fm.Case(mesh={"file": tmp_path / "m.xdmf"}, time=TIME, regions={7: {}}))


def test_a_file_of_facets_is_taken_only_if_it_alone_fits(tmp_path):
    def surfaces():
        mesh = xdmf.read(Request(tmp_path / "m.xdmf"))
        return [group.number for group in mesh.groups_of(2)], mesh.warnings

    mesh = exporting.converted(tmp_path / "m", BLOCKS, 1)
    exporting.write_part(tmp_path / "m.xdmf", mesh, "tetra")
    exporting.write_part(
        tmp_path / "rods.xdmf", exporting.converted(tmp_path / "m", RODS, 1), "tri"
    )
    (tmp_path / "broken.xdmf").write_text("<")
    assert surfaces() == ([], [])
    exporting.write_part(tmp_path / "mf.xdmf", mesh, "tri")
    assert surfaces() == ([11, 12], ["The surfaces of m.xdmf are taken from mf.xdmf."])
    mesh.cell_data["gmsh:physical"] = [tags + 10 for tags in mesh.cell_data["gmsh:physical"]]
    exporting.write_part(tmp_path / "old.xdmf", mesh, "tri")
    numbers, (warning,) = surfaces()
    assert not numbers and "mf.xdmf or old.xdmf" in warning
    (tmp_path / "old.xdmf").rename(tmp_path / "m_facets.xdmf")
    assert surfaces()[0] == [21, 22]
    (tmp_path / "m.h5").unlink()
    with pytest.raises(fm.CaseError, match=r"m\.h5, which is missing"):
        surfaces()


def test_a_legacy_fenics_file_whose_tags_refer_to_its_points(tmp_path):
    def item(rows, text):
        return f'<DataItem Dimensions="{rows}" NumberType="UInt" Format="XML">{text}</DataItem>'

    text = f"""<Xdmf Version="3.0"><Domain><Grid Name="mesh" GridType="Uniform">
      <Topology TopologyType="Tetrahedron">{item("2 4", "0 1 2 3 0 1 2 4")}</Topology>
      <Geometry GeometryType="XYZ">{item("5 3", "0 0 2 1 0 2 0 1 2 0 0 3 0 0 0")}</Geometry>
      <Attribute Name="f" Center="Cell">{item("2 1", "0 1")}</Attribute></Grid>
      <Grid Name="mesh" GridType="Uniform">
      <Topology TopologyType="Triangle">{item("1 3", "0 1 4")}</Topology>
      <Geometry Reference="XML">/Xdmf/Domain/Grid/Geometry</Geometry>
      <Attribute Name="f" Center="Cell">{item("1 1", "6")}</Attribute></Grid></Domain></Xdmf>"""
    data, _ = read_here(write_geo(tmp_path / "m.xdmf", text))
    np.testing.assert_allclose([volume(data, 0), volume(data, 1), area(data, 6)], [1 / 6, 2 / 6, 1])


def test_med_names_lose_their_padding_in_a_script_too(tmp_path):
    save(tmp_path, "gmsh.med")
    data, _ = load(write_geo(tmp_path / "m.geo", 'Merge "gmsh.med";\n'))
    assert [group.name for group in data.volumes] == ["air", "glass"]
    assert volume(data, "glass".ljust(80)) == pytest.approx(0.5)


def test_medit_files_may_have_any_layout(tmp_path):
    text = """# two cells\r\nMeshVersionFormatted 1\r\n\r\nDimension 3\r\nVertices 5
    0 0 0 0  1 0 0 0  0 1 0 0  0 0 1 0  0 0 -2.0E0 0
    Tetrahedra\n2\n\n1 2 3 4 0 # the small one\n1 2 3 5 8\nCorners 1 1\nTriangles 1 1 2 5 6\nEnd"""
    data, _ = load(write_geo(tmp_path / "m.mesh", text))
    np.testing.assert_allclose([volume(data, 0), volume(data, 8), area(data, 6)], [1 / 6, 2 / 6, 1])


@pytest.mark.parametrize("name", ["halves.unv", "halves.med"])
def test_other_projects_files_give_their_two_halves(shared, name):
    skip_without_reader(name)
    data, warnings = load(shared / "faults" / name)
    assert [group.name for group in data.volumes] == ["air", "glass"] and not warnings
    np.testing.assert_allclose([volume(data, "air"), volume(data, "glass")], 0.5)


def test_a_gmsh_without_med_is_named(tmp_path):
    (tmp_path / "m.med").write_bytes(b"\x89HDF")
    with pytest.raises(fm.CaseError) as refusal:
        load(tmp_path / "m.med")
    assert ("built without MED" in str(refusal.value)) != has_med()


def test_med_cells_that_gmsh_would_drop_are_named(tmp_path):
    path = save(tmp_path, "gmsh.med")
    with h5py.File(path, "r+") as file:
        (step,) = file["ENS_MAA/gmsh"].values()
        step.copy("MAI/TE4", "MAI/POE")
    with pytest.raises(fm.CaseError, match="has polyhedron cells"):
        load(path)


def two_cells(path, tags=(3, 7)):
    """Of the volumes 1/6 and 2/6."""
    points = [(0, 0, 0), (1, 0, 0), (0, 1, 0), (0, 0, 1), (0, 0, -2)]
    return write_by_hand(path, points, [(tags[0], 1, 2, 3, 4), (tags[1], 1, 2, 3, 5)])


def test_a_negative_tag_in_a_msh_file_does_not_mean_all(tmp_path):
    data, _ = load(two_cells(tmp_path / "m.msh", (-3, 7)))
    np.testing.assert_allclose([volume(data, 3), volume(data, 7)], [1 / 6, 2 / 6])


@pytest.mark.parametrize("parting", ["", "\n$EndElements\n$Elements\n1"], ids=["count", "section"])
def test_msh_elements_that_gmsh_would_drop_are_refused(tmp_path, parting):
    text = two_cells(tmp_path / "m.msh").read_text().replace("$Elements\n2", "$Elements\n1")
    with pytest.raises(fm.CaseError, match="more elements than the 1 that gmsh reads"):
        load(write_geo(tmp_path / "m.msh", text.replace("\n2 4 2", f"{parting}\n2 4 2")))
