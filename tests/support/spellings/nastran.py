"""Nastran input files. Each volume and surface is the property of its number."""

SUFFIX = ".bdf"
WORDS = [
    *("GRID", "GRID*", "GRDSET", "CTETRA", "CTRIA3", "CTRIA6", "CQUAD4", "CHEXA", "PSOLID"),
    *("CORD1R", "CORD1S", "CORD2R", "CORD2C", "CORD2S", "CORDM", "SEBULK", "CNEW", "CEND"),
    *("BEGIN BULK", "BEGIN SUPER=1", "ENDDATA", "INCLUDE '", "        ", "+A", "*A", "$"),
    *("=,", "==", "=(3)", "=2", "*1", "*(.5)", ",=,=,", "1.+99", "1.-300", "99999999"),
]
CONTROL = """NASTRAN SYSTEM(442)=-1
ID two,cubes
SOL 101
CEND
TITLE = Two cubes, in été
SET 1 = 1, 2,
        3 THRU 9
SUBCASE 1
  DISPLACEMENT(PLOT) = ALL
BEGIN BULK"""
OTHERS = [
    ["PARAM", "POST", -1],
    ["PSOLID", 1, 1],
    ["MAT1", 1, "2.1+5", "", ".3"],
    ["SPC1", 1, 123, *range(1, 15)],
    ["RBE2", 900, 1, 123456, 2, 3, 4, 5, 6, 7, 8],
    ["CBAR", 901, 5, 1, 2, "0.", "0.", "1."],
]
# Its x, y and z axes are the basic y, z and x, and its origin is at (1, 2, 3).
SYSTEM = ["CORD2R", 8, "", "1.", "2.", "3.", "2.", "2.", "3.", "1.", "7.", "3."]


def write(folder, sample, random):
    nodes = random.sample(range(1, 99_999_999), len(sample.points))
    has_default = random.random() < 0.2
    cards = [SYSTEM, *random.sample(OTHERS, 3), *[["GRDSET", "", 8]] * has_default]
    for node, point in zip(nodes, sample.points, strict=True):
        is_local = random.random() < 0.2
        local = (point - (1, 2, 3))[[1, 2, 0]] if is_local else point
        system = random.choice([8 * is_local, *[""] * (is_local == has_default)])
        cards.append(["GRID", node, system, *(_number(x, random) for x in local)])
    rows = [(number, sample.cells[n]) for number, own in sample.volumes.items() for n in own]
    rows += [(number, face) for number, faces in sample.surfaces.items() for face in faces]
    for label, (number, row) in enumerate(rows, 1):
        name = {3: "CTRIA3", 6: "CTRIA6"}.get(len(row), "CTETRA")
        cards.append([name, label, number, *(nodes[n] for n in row)])
    random.shuffle(cards)

    blocks, strays = [], []
    for place, card in enumerate(cards):
        before = cards[place - 1] if place else [""]
        if before[0] == card[0] and len(card) <= 9 and random.random() < 0.3:
            blocks[-1].append(_replica(before, card, random))
            continue
        lines, is_named = _lines(card, f"M{place}", random)
        if is_named and random.random() < 0.3:
            strays += [[line] for line in lines[1:]]
            del lines[1:]
        blocks.append(lines)
    for stray in strays:
        blocks.insert(random.randint(0, len(blocks)), stray)
    if random.random() < 0.4:
        start = random.randrange(len(blocks))
        name = _save(folder, blocks[start : start + 9], random).name
        spellings = [
            name,
            f"'{name}' $ a comment",
            f'"{name}"',
            f"'{name[:4]}\n        {name[4:]}'",
        ]
        blocks[start : start + 9] = [[f"include {random.choice(spellings)}"]]
    head = random.choice([[], ["BEGIN BULK"], [CONTROL]])
    return _save(folder, [head, *blocks, [random.choice(["ENDDATA", "enddata 5f3a"])]], random)


def _save(folder, blocks, random):
    asides = [""] * 12 + ["\n", "$ GRID, a comment\n", "# another\n"]
    text = "".join(f"{random.choice(asides)}{line}\n" for block in blocks for line in block)
    path = folder / f"{random.getrandbits(48):012}{SUFFIX}"
    path.write_text(text, random.choice(["utf-8", "cp1252"]), newline=random.choice(["\r\n", ""]))
    return path


def _number(x, random):
    plain = f"{x:.5f}".rstrip("0")
    tenfold = f"{10 * x:.4f}".rstrip("0")
    spellings = [plain, f"{tenfold}-1", f"{tenfold}E-1", f"{tenfold}d-1", *[""] * int(x == 0)]
    return random.choice([word for word in spellings if len(word) <= 8])


def _replica(before, card, random):
    words = [random.choice(["=", card[0]])]
    for old, new in zip(before[1:], card[1:], strict=True):
        if isinstance(old, int) and isinstance(new, int) and old != new:
            words.append(random.choice(["*{}", "*({})"]).format(new - old))
        else:
            words.append("=" if old == new else str(new))
    return ",".join(words)


def _lines(card, marker, random):
    """A card's lines, and whether their continuations have names."""
    name, *fields = map(str, card)
    name = random.choice([name, name.lower()])
    style = random.choice(["left", "right", "tabs", "free", "free", "run on"])
    if style == "run on":
        return [",".join([name, *fields])], False
    is_large = style != "tabs" and random.random() < 0.3
    count, sign, is_named = 4 if is_large else 8, "*" if is_large else "+", random.random() < 0.5
    starts = range(0, len(fields), count)
    bare = "*" if is_large else random.choice(["+", ""])
    links = [f"{sign}{marker}L{start}" if is_named else bare for start in starts[1:]]
    lines = []
    for start, head, tail in zip(
        starts, [name + "*" * is_large, *links], [*links, ""], strict=True
    ):
        words = [*fields[start : start + count], *[""] * count][:count]
        if style == "free":
            lines.append(random.choice([",", ", "]).join([head, *words, tail]).rstrip(", "))
        elif style == "tabs":
            lines.append("".join(word + "\t" * (len(word) < 8) for word in [head, *words]) + tail)
        else:
            align = str.ljust if style == "left" else str.rjust
            line = f"{head:8}{''.join(align(word, 64 // count) for word in words)}{tail:8}"
            lines.append(random.choice([line, line.rstrip(), f"{line}a note, past column 80"]))
    return lines, is_named
