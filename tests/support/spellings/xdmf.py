"""XDMF 2 and 3."""

from itertools import count

import h5py
import numpy as np

SUFFIX = ".xdmf"
WORDS = [
    *("Collection", "Temporal", "Tree", "Subset", "Section", "All", "Mixed", "Polygon", "Polyline"),
    *("HyperSlab", "Coordinates", "Function", "JOIN($0;$1)", "SQRT($0)", "X_Y_Z", "XY", "Face"),
    *('Reference="XML"', 'Reference="/Xdmf/Domain/Grid[1]"', 'Order="0 1 2 3"', 'Seek="8"'),
    *('<xi:include xpointer="xpointer(//Grid/*)"/>', '<xi:include href="fuzzed.xdmf"/>', "1e308"),
    *('<Time Value="1"/>', '<Set SetType="Cell">', 'NodesPerElement="3"', 'Origin="0 0 0"', "nan"),
]
CODES = {3: [4], 6: [36], 4: [6], 10: [38]}
NAMES = {3: "Triangle", 6: "Tri_6", 4: "Tetrahedron", 10: "Tetrahedron_10"}


def tag(name, *content, **attributes):
    settings = "".join(f' {key}="{value}"' for key, value in attributes.items())
    return f"<{name}{settings}>{''.join(content)}</{name}>"


def words(values):
    return " ".join(map(str, np.ravel(values).tolist()))


def item(values, *content, **attributes):
    """An item of this shape and type. Without other content, it holds the values as text."""
    values = np.asarray(values)
    known = {"Dimensions": words(values.shape)}
    known |= {"NumberType": "Int"} if values.dtype.kind == "i" else {}
    return tag("DataItem", *content or [words(values)], **known | attributes)


def document(*content):
    root = tag("Xdmf", tag("Domain", *content), **{"xmlns:xi": "http://www.w3.org/2001/XInclude"})
    return f'<?xml version="1.0"?>\n<!DOCTYPE Xdmf SYSTEM "Xdmf.dtd" []>\n{root}'


class _Writer:
    def __init__(self, folder, random):
        self.folder, self.random = folder, random
        # Elements that others refer to.
        self.shared = []
        self.names = (f"n{number}" for number in count(random.randrange(10**8)))

    def linked(self, text):
        """An element, or one that stands for it."""
        kind, name = text[1:].split(maxsplit=1)[0].partition(">")[0], next(self.names)
        way = self.random.randrange(12)
        if way > 3 or "Name=" in text.partition(">")[0]:
            return text
        if way == 3 and "/Xdmf" not in text and "xi:" not in text:
            (self.folder / f"{name}.xml").write_text(text)
            return f'<xi:include href="{name}.xml"/>'
        self.shared.append(text.replace(kind, f'{kind} Name="{name}"', 1))
        path = f"/Xdmf/Domain/{kind}[@Name='{name}']"
        if way == 2:
            return f'<xi:include xpointer="xpointer({path})"/>'
        return tag(kind, path, Reference="XML") if way else tag(kind, Reference=path)

    def array(self, values, ways=12):
        values, name = np.asarray(values), next(self.names)
        values = values.ravel() if self.random.random() < 0.3 else values
        flat = values.ravel()
        match self.random.randrange(ways):
            case 0:
                with h5py.File(self.folder / f"{name}.h5", "w") as file:
                    file["a/b"] = values
                text = item(values, f"\n {name}.h5:/a/b\n", Format="HDF")
            case 1:
                content = values.astype(values.dtype.newbyteorder(">")).tobytes()
                (self.folder / f"{name}.bin").write_bytes(b"abc" + content + b"more")
                settings = {"Format": "Binary", "Endian": "Big", "Precision": 8, "Seek": 3}
                text = item(values, f"{name}.bin", **settings)
            case 2:
                (self.folder / f"{name}.txt").write_text(words(values))
                text = item(values, f'<xi:include href="{name}.txt" parse="text"/>')
            case 5:
                source = self.array(np.c_[0 * flat, flat].ravel(), 5)
                text = item(values, item([1, 2, len(flat)]), source, ItemType="HyperSlab")
            case 6:
                places = item(np.arange(len(flat))[::-1])
                text = item(values, places, self.array(flat[::-1], 5), ItemType="Coordinates")
            case 7:
                parts = self.array(flat[:1], 5), self.array(flat[1:] + 1, 5)
                text = item(values, *parts, ItemType="Function", Function="JOIN($0 ; $1 - 1)")
            case _:
                text = item(values)
        return self.linked(text)

    def geometry(self, points):
        way = self.random.randrange(4)
        if way == 0:
            return self.linked(tag("Geometry", *map(self.array, points.T), GeometryType="X_Y_Z"))
        data = self.array(points)
        if way == 1:
            settings = {"ItemType": "Function", "Function": "JOIN($0, $1, $2)"}
            data = item(points, *map(item, points.T), **settings)
        return self.linked(tag("Geometry", data, **self.random.choice([{}, {"Type": "XYZ"}])))

    def grid(self, geometry, rows, values):
        random, offset = self.random, self.random.choice([0, 0, 1])
        rows, values = [np.add(row, offset) for row in rows], [*values]
        if len({*map(len, rows)}) > 1 or random.random() < 0.3:
            codes = CODES | {3: random.choice([[4], [3, 3]])}
            data = [n for row in rows for n in (*codes[len(row)], *row)]
            data, kind = [1, 1, offset, 2, 3, *rows[0][:3], *data], "Mixed"
            values = [0, 0, *values]
        else:
            data, kind = rows, NAMES[len(rows[0])]
        settings = {random.choice(["Type", "TopologyType"]): random.choice([kind, kind.upper()])}
        settings |= random.choice([{}, {"NumberOfElements": len(values)}])
        parts = [
            geometry,
            self.linked(tag("Topology", self.array(data), BaseOffset=offset, **settings)),
            tag("Attribute", self.array(values), Name="part", Center="Cell"),
            tag("Attribute", item(np.linspace(0.1, 0.9, len(values))), Name="p", Center="Cell"),
            tag("Attribute", item([1], "lost.h5:/u", Format="HDF"), Name="u", Center="Node"),
            tag("Set", item([0]), Name="corner", SetType="Node"),
        ]
        return tag("Grid", *random.sample(parts, len(parts)))

    def piece(self, points, rows, values):
        """A grid with only the points that it needs."""
        used = np.unique(np.concatenate(rows))
        return self.grid(self.geometry(points[used]), [used.searchsorted(r) for r in rows], values)


def write(folder, sample, random):
    writer = _Writer(folder, random)
    cells = [(row, n) for n, rows in sample.volumes.items() for row in sample.cells[rows]]
    faces = [(row, n) for n, rows in sample.surfaces.items() for row in rows]
    way = random.randrange(3)
    if way == 0:
        grids = [writer.grid(writer.geometry(sample.points), *zip(*cells + faces, strict=True))]
    elif way == 1:
        geometry = writer.geometry(sample.points)
        grids = [writer.grid(geometry, *zip(*part, strict=True)) for part in (cells, faces)]
    else:
        both = random.sample(cells + faces, len(cells + faces))
        pieces = [writer.piece(sample.points, *zip(*both[n::3], strict=True)) for n in range(3)]
        grids = [tag("Grid", *pieces, GridType=random.choice(["Collection", "Tree"]))]
    if len(grids) == 1 and random.random() < 0.3:
        step = grids[0].replace(">", '><Time Value="0"/>', 1)
        grids = [tag("Grid", step, GridType="Collection", CollectionType="Temporal")]
    path = folder / f"m{SUFFIX}"
    path.write_text(document(*writer.shared, *grids))
    return path
