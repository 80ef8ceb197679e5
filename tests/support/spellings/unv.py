"""I-DEAS universal files."""

import numpy as np

SUFFIX = ".unv"
# How many numbers a group's heading has, and how many each member takes.
GROUPS = {752: (6, 2), 2417: (7, 2), 2429: (8, 2), 2430: (8, 2), 2432: (8, 2)}
GROUPS |= dict.fromkeys((2435, 2452, 2467, 2477), (8, 4))
WORDS = [*map(str, (15, 18, 71, 164, 780, 781, 2411, 2412, 2420, *GROUPS)), "    -1", "58b", "%"]
ALONG_EDGES = {3: [0, 1, 2], 6: [0, 3, 1, 4, 2, 5], 4: [0, 1, 2, 3]}
ALONG_EDGES[10] = [0, 4, 1, 5, 2, 6, 7, 8, 9, 3]


def lines(numbers, width=8):
    rows = (numbers[start : start + width] for start in range(0, len(numbers), width))
    return ["".join(f"{n:10}" for n in row) for row in rows]


def dataset(number, *rows):
    return "\n".join(["    -1", f"{number:>6}", *rows, "    -1\n"])


def system(number, label, kind=0, shift=0):
    """A coordinate system, as dataset 18 or 2420 has it."""
    if number == 18:
        points = f"{shift} 0 0 {shift + 1} 0 0\n{shift} 0 1"
        return dataset(18, *lines([label, kind, 0, 8, 1]), "CS", points)
    axes = f"1.0D+0 0 0\n0 1 0\n0 0 1\n{shift} 0 0"
    return dataset(2420, *lines([1]), "Part", *lines([label, kind, 8]), "CS", axes)


OTHERS = [
    dataset(151, "model.prt", "", "NX: Advanced Simulation", "01-Jan-20 12:00:00"),
    dataset(164, "         5mm (milli-newton)            2", "1.0D+03 1.0D+03 1.0", "273.15"),
    dataset(2414, *lines([1]), "Temperature", *lines([1, -1]), "  1.0E+00"),
    dataset("    58b     1     2           1           8", "A curve", "\n    -1\n"),
    *(system(number, 1) + system(number, 2, kind=1, shift=3) for number in (18, 2420)),
    "Written on a Tuesday\n",
    "\n",
]


def write(folder, sample, random):
    labels = np.array(random.sample(range(1, 10**8), len(sample.points)))
    remark = random.choice(["", "", " % NOEUD"])

    def nodes(places):
        number = random.choice([15, 781, 2411])
        rows = []
        for n in places:
            (heading,) = lines([labels[n], random.choice([0, 1]), 2, 11])
            if number == 15:
                rows.append(heading + "".join(f"{x:13.5E}" for x in sample.points[n]))
            else:
                point = "".join(f"{x:25.16E}" for x in sample.points[n])
                rows += [heading + remark, point.replace("E", random.choice("EDed"))]
        return dataset(f"{number}{remark}", *rows)

    def elements(chosen):
        number = random.choice([71, 780, 2412])
        rows = []
        for label, kind, row in chosen:
            heading = {71: [1, kind, 1, 1], 780: [kind, 1, 1, 1, 1], 2412: [kind, 1, 1]}[number]
            rows += lines([label, *heading, 7, len(row)])
            if kind < 40:
                rows += lines([0] * {71: 0, 780: 5, 2412: 3}[number])
            rows += lines(labels[row])
        return dataset(number, *rows)

    def group(number, name, members):
        kind = random.choice(list(GROUPS))
        length, width = GROUPS[kind]
        entries = [(7, labels[0]), *((8, label) for label in members)]
        numbers = [n for entry in entries for n in (*entry, 0, 0)[:width]]
        numbers += [0] * random.choice([0, -len(numbers) % 8])
        heading = lines([number, *[0] * (length - 2), len(entries)])
        return dataset(kind, *heading, name.ljust(random.choice([0, 40])), *lines(numbers))

    listed, groups = [], []
    volumes = {number: sample.cells[rows] for number, rows in sample.volumes.items()}
    kinds = {3: [41, 51, 61, 74, 81, 91], 6: [42, 52, 62, 72, 82, 92], 4: [111], 10: [118]}
    for number, rows in (volumes | sample.surfaces).items():
        own = [100 * number + n for n in range(len(rows))]
        for label, row in zip(own, rows, strict=True):
            listed.append((label, random.choice(kinds[len(row)]), row[ALONG_EDGES[len(row)]]))
        groups.append(group(number, f"pièce {number}", own))
    for label, kind in enumerate(random.sample([11, 21, 24, 31, 121, 122, 136, 161, 181], 3), 1):
        listed.append((label, kind, [*range({24: 3, 122: 9, 161: 1}.get(kind, 2))]))
    random.shuffle(listed)
    parts = [nodes(range(5)), nodes(range(5, len(labels))), elements(listed[:7])]
    parts += [elements(listed[7:]), *groups, *random.sample(OTHERS, 3)]
    random.shuffle(parts)
    text = "".join(parts)
    if "58b" not in text:
        text = text.replace("\n", random.choice(["\n", "\r\n", "\r", "   \n"]))
    path = folder / f"m{SUFFIX}"
    path.write_bytes(text.encode(random.choice(["utf-8", "utf-8-sig", "cp1252"])))
    return path
