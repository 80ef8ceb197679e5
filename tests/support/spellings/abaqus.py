"""Abaqus input files. Volume n is named "volume n", and surface n "surface n"."""

import numpy as np

SUFFIX = ".inp"
WORDS = [
    *("*NODE", "*ELEMENT", "*ELSET", "*SURFACE", "*SOLID SECTION", "*SYSTEM", "*PARAMETER"),
    *("*PART", "*END PART", "*ASSEMBLY", "*END ASSEMBLY", "*INSTANCE", "*END INSTANCE"),
    *("*INCLUDE", "*STEP", "*END STEP", "*NGEN", "**", "INPUT=", "NAME=", "PART=", "TYPE="),
    *("ELSET=", "INSTANCE=", "MATERIAL=", "SYSTEM=C", "GENERATE", "INTERNAL", "CROP", "INTERIOR"),
    *("COMBINE=UNION", "COMBINE=DIFFERENCE", "C3D4", "C3D10", "C3D8", "S3", "S4R", "B31", "MASS"),
    *("U1", "S1", "SPOS", "E1", "<x>", "x = 1", "1e99", "1.D-300", "99999999999", '"'),
]
SIDES = {"S1": (0, 1, 2), "S2": (0, 1, 3), "S3": (1, 2, 3), "S4": (0, 2, 3)}
# The shortest spelling that is used for each word that is abbreviated.
SHORT = dict.fromkeys(["ELEMENT", "SURFACE", "INCLUDE", "INSTANCE"], 4) | {"SOLID SECTION": 7}
SHORT |= dict.fromkeys(["ELSET", "GENERATE", "INTERNAL", "TYPE", "NAME", "MATERIAL", "INPUT"], 3)
ANALYSIS = """*Material, name=Steel
*Elastic
210000., 0.3
*Amplitude, name=Ramp, input=not_here.txt
*Step, name=Step-1, nlgeom=NO
*Static
*Boundary
1, 1, 3
*Output, field
*Node Output
U,
*Element Output, directions=YES
S,
*El Print, elset=all
*End Step"""


def label(kind, number):
    return f"{kind} {number}"


def write(folder, sample, random):
    return _Writer(folder, sample, random).write()


class _Writer:
    def __init__(self, folder, sample, random):
        self.folder, self.sample, self.random = folder, sample, random
        self.nodes = random.sample(range(1, 999), len(sample.points))
        self.cells = random.sample(range(1, 99), len(sample.cells))
        self.parameters = []

    def write(self):
        random, sample = self.random, self.sample
        layout = random.choice(["flat", "part", "instance", "independent"])
        is_placed = layout in ("instance", "independent")
        points, placing = sample.points, []
        if is_placed and random.random() < 0.6:
            points = points[:, [1, 0, 2]] * (1, -1, 1) - (1, 0, 2)
            placing = ["1., 0, 2", "0, 0, 0, 0, 0, 3., 90."]
        mesh = [self.node_block(points), *self.element_blocks()]
        in_assembly = is_placed and random.random() < 0.5
        prefix = "Body-1." * in_assembly
        groups = [block for n in sample.volumes for block in self.volume(n, prefix)]
        groups += [block for n in sample.surfaces for block in self.surface(n, prefix, mesh)]
        own = mesh + ([] if in_assembly else groups)
        random.shuffle(own)
        own = [line for block in own for line in self.perhaps_included(block)]
        if layout != "flat":
            in_part, own = ([], own) if layout == "independent" else (own, [])
            part = [self.keyword("PART", NAME="Body"), *in_part, self.keyword("END PART")]
            if is_placed:
                part += [self.keyword("ASSEMBLY", NAME="A")]
                part += [self.keyword("INSTANCE", NAME="Body-1", PART=self.cased("Body")), *placing]
                part += [*own, self.keyword("END INSTANCE")]
                part += [line for block in groups * in_assembly for line in block]
                part += [self.keyword("END ASSEMBLY")]
            own = part
        lines = ["*Heading", "Two cubes, in été", "*PARAMETER", *self.parameters, *own]
        return self.save([*lines, *random.choice([[], [ANALYSIS]])])

    def save(self, lines):
        random, path = self.random, self.folder / f"{self.random.getrandbits(48)}{SUFFIX}"
        asides = ["", "", "", "", "", "", "\n", "** *NODE, a comment\n", "  "]
        text = "".join(f"{random.choice(asides)}{line}\n" for line in lines)
        path.write_text(
            text, random.choice(["utf-8", "cp1252"]), newline=random.choice(["\r\n", ""])
        )
        return path

    def perhaps_included(self, block):
        head, *data = block
        way = self.random.randrange(12)
        if way == 0:
            return [self.keyword("INCLUDE", INPUT=self.save(block).name)]
        if way == 1:
            return [head, self.keyword("INCLUDE", INPUT=f'"{self.save(data).name}"')]
        if way == 2 and "SYSTEM" not in head:
            return [f"{head.rstrip(',')}, input={self.save(data).name}"]
        return block

    def cased(self, text):
        return self.random.choice([str.upper, str.lower, str.title])(text)

    def word(self, word):
        word = word[: self.random.randint(SHORT.get(word, len(word)), len(word))]
        gap = self.random.randrange(1, 4 * len(word))
        return self.cased(f"{word[:gap]} {word[gap:]}".strip())

    def keyword(self, keyword, **options):
        text = f"*{self.word(keyword)}"
        for name, value in self.random.sample(list(options.items()), len(options)):
            text += self.random.choice([",", ", ", " , ", ",\n", ",\n** between\n "])
            text += self.word(name) + (self.random.choice(["=", " = "]) + value if value else "")
        return text + self.random.choice(["", "", "", ","])

    def rows(self, words, end=","):
        width = self.random.choice([3, 8, 16])
        comma = self.random.choice([",", ", ", " ,\t"])
        rows = [comma.join(map(str, words[n : n + width])) for n in range(0, len(words), width)]
        return [row + end for row in rows[:-1]] + [rows[-1] + self.random.choice(["", ","])]

    def number(self, x):
        if self.random.random() < 0.01:
            self.parameters.append(f"p{len(self.parameters)} = {x}  # a coordinate")
            return f"<p{len(self.parameters) - 1}>"
        long = f"{x:+.8E}"
        spellings = [f"{x}", f"{x:12.5f}", long, long.replace("E", "d"), long.replace("E", "")]
        return self.random.choice(spellings + [""] * int(x == 0))

    def node_block(self, points):
        lines = [self.keyword("NODE", **self.random.choice([{}, {"NSET": "all"}]))]
        if self.random.random() < 0.2:
            points = (points - (1, 2, 3))[:, [1, 2, 0]]
            lines = ["*SYSTEM", "1, 2, 3, 1, 4, 3", "1, 5, 9", *lines]
        for node, point in zip(self.nodes, points, strict=True):
            lines.append(f"{node:{self.random.choice(['', '7', '04'])}}, ")
            lines[-1] += ",".join(map(self.number, point))
        return lines

    def elements(self, kind, labels, rows, **options):
        lines = [self.keyword("ELEMENT", TYPE=self.cased(kind), **options)]
        for number, row in zip(labels, rows, strict=True):
            lines += self.rows([number, *(self.nodes[n] for n in row)])
        return lines

    def element_blocks(self):
        cells, cut = self.sample.cells, self.random.randrange(1, 12)
        kinds = ["C3D{}", "C3D{}H", "DC3D{}", "AC3D{}", "C3D{}T"]
        for part in (slice(cut), slice(cut, None)):
            kind = self.random.choice(kinds).format(cells.shape[1])
            yield self.elements(kind, self.cells[part], cells[part])
        yield self.elements(self.random.choice(["T3D2", "B31", "SPRINGA"]), [100], cells[:1, :2])

    def set_of(self, name, labels, prefix, **options):
        way = self.random.randrange(3)
        if prefix and way:
            options["INSTANCE"], prefix = prefix[:-1], ""
        if way == 1:
            ranges = [f"{n}, {n}" + self.random.choice(["", ", 1", ",7"]) for n in labels]
            return [self.keyword("ELSET", ELSET=name, GENERATE="", **options), *ranges]
        words = [f"{prefix}{n}" for n in labels]
        return [self.keyword("ELSET", ELSET=name, **options), *self.rows(words, "")]

    def volume(self, number, prefix):
        name, inner = f'"{label("volume", number)}"', f"_v{number}"
        labels = [self.cells[n] for n in self.sample.volumes[number]]
        way = self.random.randrange(4)
        if way == 0:
            return [self.set_of(name, labels, prefix)]
        if way == 1:
            return [self.set_of(name, labels[:2], prefix), self.set_of(name, labels[2:], prefix)]
        hidden = self.set_of(inner, labels, prefix, INTERNAL="")
        if way == 2:
            return [hidden, [self.keyword("ELSET", ELSET=name), self.cased(inner)]]
        return [
            hidden,
            [self.keyword("SOLID SECTION", ELSET=self.cased(inner), MATERIAL=name), ","],
        ]

    def surface(self, number, prefix, mesh):
        name, faces = f'"{label("surface", number)}"', self.sample.surfaces[number]
        way = self.random.randrange(4)
        if way < 2:
            kind = self.random.choice(["S{}", "CPS{}", "M3D{}", "DS{}"]).format(faces.shape[1])
            labels = 100 * number + np.arange(len(faces))
            mesh.append(self.elements(kind, labels, faces, **{} if way else {"ELSET": name}))
            rows = [f"{prefix}{n}, {self.random.choice(['', 'SPOS', 'sneg'])}" for n in labels]
            return [[self.keyword("SURFACE", NAME=name), *rows]] * way
        rows = [
            f"{prefix}{own}, {self.cased(side)}"
            for own, cell in zip(self.cells, self.sample.cells, strict=True)
            for side, corners in SIDES.items()
            if {*cell[list(corners)]} in map(set, faces[:, :3])
        ]
        if way == 2:
            return [[self.keyword("SURFACE", NAME=name, TYPE=self.word("ELEMENT")), *rows]]
        first, second = f"a{number}", f"b{number}"
        return [
            [self.keyword("SURFACE", NAME=first), rows[0]],
            [self.keyword("SURFACE", NAME=second), *rows[1:]],
            [self.keyword("SURFACE", NAME=name, COMBINE="union"), f"{first}, {second}"],
        ]
