"""Medit's text format."""

import numpy as np

from femaxwell.mesh.formats.raw import nodes_of
from femaxwell.schemes.cells import barycentric

SUFFIX = ".mesh"
OTHERS = [
    "Edges 2 1 2 0 2 3 -1",
    "EdgesP2 1 1 2 3 4",
    "Corners 2 1 2",
    "Ridges 0",
    "RequiredTriangles 1 1",
    "RequiredTetrahedra 1 2",
    "Normals 1 0 nan 1e0 NormalAtVertices 1 1 1",
    "Tangents 1 -1 0 0 TangentAtVertices 1 1 1",
    "Hexahedra 0 Prisms 0 PyramidsP2 0 Quadrilaterals 0 Tetrahedra 0 TetrahedraP3 0",
    'Identifier "Tetrahedra # 2" Geometry\ncube.geo',
    "Comments\n2\nTriangles are on the walls\nEnd of the comments\n",
    "ReferenceStrings\n1\n8 27 Prisms of glass\n",
    "SubDomainFromGeom 1 3 1 1 1",
    "SubDomainFromMesh 2 3 1 1 1 3 2 1 27",
    "VertexOnGeometricVertex 1 1 1",
    "BoundingBox -1 2 0 1 -1 1 AngleOfCornerBound 45 Time 0.5",
    "SolAtTetrahedra 1 1 1 0.5",
    "PeriodicVertices 1 1 2 ParallelTriangles 1 1 BezierBasis 0",
    "EdgesP2Ordering 3 0 2 1",
]
WORDS = [
    *{word: None for text in OTHERS for word in text.split() if word.isalpha()},
    *("MeshVersionFormatted", "Dimension", "Vertices", "TrianglesP4", "TetrahedraP2Ordering"),
    *("TrianglesP1Ordering", "Polyhedra", "ExtraVerticesAtEdges", "1e308", "inf", "#"),
]
TRIANGLE = np.array([[2, 0, 0], [0, 2, 0], [0, 0, 2], [1, 1, 0], [0, 1, 1], [1, 0, 1]])
TETRAHEDRON = (2 * barycentric(nodes_of(3, 10))).astype(int)


def write(folder, sample, random):
    def section(keyword, rows):
        end = random.choice(["\n", " ", "\n\n", " # Tetrahedra 1\n"])
        lines = (random.choice([" ", "\t", "   "]).join(map(str, row)) for row in rows)
        return end.join([keyword, str(len(rows)), *lines])

    def elements(shape, rows, lattice):
        order = 1 + (len(rows[0]) > 5)
        count = len(rows[0]) - 1
        columns, found = [*range(count)], []
        if random.random() < 0.5:
            random.shuffle(columns)
            found.append(section(f"{shape}P{order}Ordering", lattice[columns] * order // 2))
        rows = [[*(np.array(row)[columns] + 1), row[-1]] for row in rows]
        cut = random.randrange(len(rows))
        keyword = shape + "P2" * (order == 2)
        return [*found, section(keyword, rows[:cut]), section(keyword, rows[cut:])]

    form = random.choice(["{:g}", "{:.16e}", "{:+.6f}", "{:.8E}"])
    letter = random.choice("ED")
    points = [
        [*(form.format(x).replace("E", letter) for x in point), random.randint(-1, 5)]
        for point in sample.points
    ]
    cells = [[*row, n] for n, rows in sample.volumes.items() for row in sample.cells[rows]]
    faces = [[*row, n] for n, rows in sample.surfaces.items() for row in rows]
    cut = random.choice([0, 5])
    sections = [
        section("Vertices", points[:cut]) + "\n" + section("Vertices", points[cut:]),
        *elements("Tetrahedra", random.sample(cells, len(cells)), TETRAHEDRON),
        *elements("Triangles", faces * random.choice([1, 2]), TRIANGLE),
        *random.sample(OTHERS, 4),
    ]
    random.shuffle(sections)
    lines = [
        random.choice(["", "\ufeff", "# from a mesher\n"])
        + f"MeshVersionFormatted {random.randint(0, 4)}",
        random.choice(["Dimension 3", " Dimension\n 3"]),
        *sections,
        random.choice(["End", "End\n", ""]),
    ]
    path = folder / f"m{SUFFIX}"
    path.write_text("\n".join(lines), encoding="utf-8", newline=random.choice(["\n", "\r\n"]))
    return path
