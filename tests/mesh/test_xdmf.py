"""XDMF files: every element is read, harmless, or named."""

from random import Random

import numpy as np
import pytest
from support import spellings
from support.meshing import area, volume
from support.spellings import xdmf
from support.spellings.xdmf import document, item, tag

import femaxwell as fm

# A cell of volume 1/6 above the plane z = 0, and one of 2/6 below it.
POINTS = np.array([[0.0, 0, 0], [1, 0, 0], [0, 1, 0], [0, 0, 1], [0, 0, -2]])
CELLS = [[0, 1, 2, 3], [0, 1, 2, 4]]
GEOMETRY = tag("Geometry", item(POINTS))
TOPOLOGY = tag("Topology", item(CELLS), Type="Tetrahedron")
TIME = '<Time Value="0"/>'
LOST = {"Format": "HDF"}


def array(data, name="part", **settings):
    return tag("Attribute", data, **{"Name": name, "Center": "Cell"} | settings)


def grid(*content, topology=TOPOLOGY, geometry=GEOMETRY, **settings):
    return tag("Grid", topology, geometry, *content, **settings)


def mixed(*numbers, **settings):
    return tag("Topology", item(numbers), Type="Mixed", **settings)


def series(*steps):
    return tag("Grid", *steps, GridType="Collection", CollectionType="Temporal")


def step(values):
    """As DOLFINx writes a function."""
    path = "/Xdmf/Domain/Grid[@GridType='Uniform'][1]/*[self::Topology or self::Geometry]"
    return tag("Grid", f'<xi:include xpointer="xpointer({path})"/>', TIME, array(item(values), "f"))


PARTS = array(item([3, 7]))


@pytest.fixture
def read(read_text):
    return lambda *content: read_text("m.xdmf", document(*content))


SLAB = item([0.0, 0], item([[0], [1], [2]]), item([0.1, 0.2, 0.3]), ItemType="HyperSlab")
COLUMN = item([0, 0], item([0, 1, 1, 1, 2, 1]), item([[0, 3], [0, 7]]), ItemType="HyperSlab")
REFERENCES = [tag(name, Reference=f"/Xdmf/Domain/{name}[1]") for name in ("Topology", "Geometry")]
GOOD = {
    "time": grid(TIME, PARTS),
    "time and real numbers": grid(TIME, array(item([3.0, 7.0]))),
    "series": grid(GridType="Uniform") + series(step([3, 7]), step([3, 7])),
    "hyperslab of results": grid(PARTS, array(SLAB, "p")),
    "hyperslab of tags": grid(array(COLUMN)),
    "lost vector": grid(PARTS, array(item([1], "a.h5:/v", **LOST), "v", AttributeType="Vector")),
    "lost table": grid(PARTS, array(item(CELLS, "a.h5:/v", **LOST), "v")),
    "polyline": grid(
        array(item([0, 3, 7])), topology=mixed(2, 3, 0, 1, 3, 6, *CELLS[0], 6, *CELLS[1])
    ),
    "references": TOPOLOGY + GEOMETRY + tag("Grid", *REFERENCES, PARTS),
    "pieces on one geometry": GEOMETRY
    + tag(
        "Grid",
        *(
            grid(array(item([n])), topology=mixed(6, *cell), geometry=REFERENCES[1])
            for n, cell in zip((3, 7), CELLS, strict=True)
        ),
        GridType="Collection",
    ),
}


@pytest.mark.parametrize("name", GOOD)
def test_these_are_the_plain_mesh(read, name):
    data, warnings = read(GOOD[name])
    np.testing.assert_allclose([volume(data, 3), volume(data, 7)], [1 / 6, 2 / 6])
    assert not warnings and data.fingerprint() == read(grid(PARTS))[0].fingerprint()


def test_results_do_not_become_groups(read):
    data, (warning,) = read(grid(GridType="Uniform"), series(step([1.0, 4.0])))
    assert not data.volumes and "save them as integers" in warning
    assert not read(grid(GridType="Uniform"), series(step([0.5, 4.0])))[1]
    assert not read(grid(TIME, array(item([0.0, 0.0]))))[0].volumes


def test_sets_and_subsets_are_named_groups(read):
    topology = mixed(6, *CELLS[0], 4, 0, 1, 4, 6, *CELLS[1])
    sets = tag("Set", item([2, 1]), Name="glass", SetType="Cell")
    sets += tag("Set", item([0]), Name="halo", SetType="Cell", Ghost=1)
    whole = tag("Grid", Reference="/Xdmf/Domain/Grid[1]")
    data, _ = read(
        grid(sets, topology=topology), tag("Grid", item([0]), whole, Name="air", GridType="Subset")
    )
    assert [*map(str, data.volumes)] == ["glass", "air"]
    sizes = [volume(data, "air"), volume(data, "glass"), area(data, "glass")]
    np.testing.assert_allclose(sizes, [1 / 6, 2 / 6, 1])


def test_a_grid_may_come_from_another_file(read, tmp_path):
    (tmp_path / "other.xmf").write_text(document(grid(PARTS, Name="a")))
    for pointer in ("xpointer(//Grid[@Name='a'])", "element(/1/1/1)"):
        data, _ = read(f'<xi:include href="other.xmf" xpointer="{pointer}"/>')
        assert volume(data, 7) == pytest.approx(2 / 6)


def test_an_order_is_applied_unless_it_is_ambiguous(read):
    sample = spellings.sample(Random(0), order=2)

    def ordered(order):
        settings = {"Type": "Tet_10", "Order": xdmf.words(order)}
        topology = tag("Topology", item(sample.cells[:, order]), **settings)
        return read(grid(topology=topology, geometry=tag("Geometry", item(sample.points))))[0]

    np.testing.assert_array_equal(ordered([*range(8), 9, 8]).cells, sample.cells)
    with pytest.raises(fm.CaseError, match="Order of nodes"):
        ordered([*range(7), 8, 9, 7])


BAD = {
    "announces 3 elements": grid(topology=TOPOLOGY.replace(">", ' NumberOfElements="3">', 1)),
    "announces 2 elements": grid(topology=mixed(6, *CELLS[0], NumberOfElements=2)),
    "announces 4 × 3 numbers": grid().replace('"5 3"', '"4 3"'),
    "3 values in its array 'part'": grid(array(item([1, 2, 3]))),
    "lacks some nodes": grid(topology=mixed(6, 0, 1, 2)),
    "lacks the node -1": grid(topology=mixed(6, *CELLS[0], BaseOffset=1)),
    "0.5 in the Topology": grid(topology=mixed(6, 0.5, 1, 2, 3)),
    "has polyhedron cells": grid(topology=mixed(6, *CELLS[0], 16, 4)),
    "unknown type 99": grid(topology=mixed(99)),
    "type '3dcorectmesh'": grid(topology=tag("Topology", Type="3DCoRectMesh")),
    "GeometryType 'VXVYVZ'": grid(geometry=tag("Geometry", item(POINTS), Type="VXVYVZ")),
    "has an Origin": grid(geometry=tag("Geometry", item(POINTS), Origin="1 0 0")),
    "several meshes": grid() + grid(geometry=tag("Geometry", item(2 * POINTS))),
    "a.h5, which is missing": grid(array(item([1, 2], "a.h5:/tags", **LOST))),
    "b.xml, which is missing": grid('<xi:include href="b.xml"/>'),
    "which it lacks": grid(topology=tag("Topology", Reference="/Xdmf/Topology")),
    "cannot follow": grid(topology=tag("Topology", Reference="../Topology")),
    "in a circle": grid('<xi:include href="m.xdmf" xpointer="xpointer(//Grid)"/>'),
    "cannot compute": grid(array(item([1, 2], item([1, 2]), Type="Function", Function="F($0)"))),
    "lacks the element 2": grid(tag("Set", item([2]), SetType="Cell")),
    "not whole XML": "<Grid>",
}


@pytest.mark.parametrize("words", BAD)
def test_what_would_be_misread_is_refused(read, words):
    with pytest.raises(fm.CaseError, match=words):
        read(BAD[words])


PARTLY = {
    "That array is ignored": grid(PARTS, array(item([0.5, 1], "a.h5:/p", **LOST), "p")),
    "faces in its set 'port'": grid(PARTS, tag("Set", item([0]), Name="port", SetType="Face")),
    "faces in its array 'wall'": grid(PARTS, array(item([1] * 7), "wall", Center="Face")),
    "quadrilaterals": grid(PARTS) + grid(topology=mixed(5, 0, 1, 2, 3)),
    "'f' are taken for results": grid(PARTS, GridType="Uniform") + series(step([1, 2])),
    "changes with time": series(grid(PARTS), grid(geometry=tag("Geometry", item(2 * POINTS)))),
}


@pytest.mark.parametrize("words", PARTLY)
def test_what_is_left_out_is_named(read, words):
    data, (warning,) = read(PARTLY[words])
    assert words in warning and volume(data, 7) == pytest.approx(2 / 6)


def test_a_damaged_file_of_tags_is_named(read, tmp_path):
    (tmp_path / "m_facets.xdmf").write_text("<Xdmf>")
    assert "No tags are taken from m_facets.xdmf" in read(grid(PARTS))[1][0]
