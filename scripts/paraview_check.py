"""For pvpython: each run's fields.pvd has every time, the volume, and the probes of series.csv."""

import csv
import sys
import tomllib
from pathlib import Path

import numpy as np
from paraview import servermanager, simple

# VTK finds a point within a Lagrange cell by iteration, and probes in single precision.
TOLERANCE = 1e-5


def check(folder: Path) -> None:
    case = tomllib.loads((folder / "case.toml").read_text("utf-8"))
    with (folder / "series.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))[:: case["output"]["fields_every"]]
    suffix = "_mean" if case["ensemble"]["samples"] > 1 else ""

    reader = simple.OpenDataFile(str(folder / "fields.pvd"))
    times = list(reader.TimestepValues)
    np.testing.assert_allclose(times, [float(row["t"]) for row in rows], rtol=1e-12)

    integrals = servermanager.Fetch(simple.IntegrateVariables(Input=reader))
    measure = ("Length", "Area", "Volume")[len(case["mesh"]["box"]) - 1]
    volume = integrals.GetCellData().GetArray(measure).GetValue(0)
    np.testing.assert_allclose(volume, np.prod(case["mesh"]["box"]), rtol=1e-12)

    found, expected = [], []
    for name, point in case["probes"].items():
        probe = simple.ProbeLocation(Input=reader, ProbeType="Fixed Radius Point Source")
        probe.ProbeType.Center = [*point, 0, 0][:3]
        for t, row in zip(times, rows, strict=True):
            probe.UpdatePipeline(t)
            data = servermanager.Fetch(probe).GetPointData()
            for field in "EH":
                found += data.GetArray(field + suffix).GetTuple3(0)
                expected += [float(row[f"{name}.{field}{axis}"]) for axis in "xyz"]
    error = np.abs(np.subtract(found, expected)).max() / np.abs(expected).max()
    print(f"{folder.name}: {len(times)} times, and the probes differ by {error:.1e} of their peak")
    if not error < TOLERANCE:
        sys.exit(f"{folder.name}: the difference should be below {TOLERANCE:g}")


for argument in sys.argv[1:]:
    check(Path(argument))
