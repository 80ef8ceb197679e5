"""S-parameters in the Touchstone format, version 1."""

from pathlib import Path

import numpy as np

from femaxwell.storage.files import write_text

# A line holds at most so many complex numbers.
PER_LINE = 4


def write_touchstone(path: Path, ports: list[str], frequencies: np.ndarray, S: np.ndarray) -> None:
    """``S`` has the shape (frequencies, ports, ports), with the frequencies in hertz."""
    names = (name.encode("ascii", "replace").decode() for name in ports)
    lines = [
        "! Written by femaxwell. Each wall's lowest mode, at the wall's own plane.",
        "! Each is referred to its own wave impedance, so the 50 ohms are nominal.",
        "! Below a mode's cutoff, its entries are zero.",
        *(f"! Port[{number}] = {name}" for number, name in enumerate(names, 1)),
        "# HZ S RI R 50",
    ]
    for frequency, row in zip(*np.unique(frequencies, return_index=True), strict=True):
        # Two ports alone come on one line, column by column.
        rows = S[row].T.reshape(1, 4) if len(ports) == 2 else S[row]
        parts = [each[n : n + PER_LINE] for each in rows for n in range(0, len(each), PER_LINE)]
        for place, part in enumerate(parts):
            numbers = " ".join(f"{value.real: .9e} {value.imag: .9e}" for value in part)
            lines.append(f"{'' if place else f'{frequency:.12e}':<18} {numbers}")
    write_text(path, "\n".join(lines) + "\n")
