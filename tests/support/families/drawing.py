"""What every family needs to draw a case."""

import hashlib
from dataclasses import dataclass

import numpy as np

import femaxwell as fm

COMPONENTS = "Ex", "Ey", "Ez", "Hx", "Hy", "Hz"
STEPS = 1500
# By degree, the triangles in a wavelength that give about 1%.
CELLS_PER_WAVE = {1: 12, 2: 4.5, 3: 2.5, 4: 1.7}


@dataclass(frozen=True)
class Known:
    case: fm.Case
    # By column of spectrum.csv, the true one-sided density at statistics.frequencies.
    spectrum: dict[str, np.ndarray]
    # The true frequency and Q of each isolated line in the band. A probe may see only some.
    peaks: list[tuple[float, float]]


def short(number):
    return float(f"{number:.3g}")


def between(random, low, high):
    """Uniform in the logarithm, with three digits."""
    return short(low * (high / low) ** random.random())


def one_of(random, *options):
    return options[random.integers(len(options))]


def rows(random, low, high, most=12):
    return np.linspace(low, high, random.integers(2, most + 1))


def script(folder, lines, **keys):
    """A [mesh] table. The file is named after its text, so that draws may share a folder."""
    text = "\n".join(lines) + "\n"
    path = folder / f"{hashlib.sha256(text.encode()).hexdigest()[:12]}.geo"
    path.write_text(text, encoding="utf-8")
    return {"file": path, **keys}


def case_of(mesh, degree, frequencies, step=0.1, **tables):
    return fm.Case(
        mesh=mesh,
        scheme={"degree": degree},
        time={"step": step, "end": STEPS * step},
        statistics={"frequencies": [float(each) for each in frequencies]},
        solver={"tolerance": 1e-6 if tables.get("probes") else 1e-4},
        **{name: table for name, table in tables.items() if table},
    )


def columns_of(probes, spectra_at):
    """The probes' columns, but for those that are zero."""
    return {
        f"{name}.{component}": density
        for name, point in probes.items()
        for component, density in spectra_at(point).items()
        if density.any()
    }


def isolated(lines, frequencies):
    """The (frequency, Q) in the band that lie 2% and five widths from every other line.

    Lines that agree in both numbers are one.
    """
    distinct = []
    for line in sorted(line for line in lines if line[0] < 2 * max(frequencies)):
        if not any(np.allclose(line, other, rtol=1e-9, atol=0) for other in distinct):
            distinct.append(line)
    return [
        (float(f), float(q))
        for n, (f, q) in enumerate(distinct)
        if min(frequencies) < f < max(frequencies)
        and all(
            abs(f - g) > max(0.02 * f, 5 * f / q, 5 * g / p)
            for g, p in distinct[:n] + distinct[n + 1 :]
        )
    ]
