"""What do the cylinder's resonances look like without scatter? Beside a sampled spectrum.

python demos/lines.py          (or under mpirun -n 2)
"""

import runpy
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from mpi4py import MPI

from matplotlib.figure import Figure

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")
MODES = "TM010", "TE111", "TM011", "TE211"
exact_frequency = runpy.run_path(str(CASE.with_name("cylinder.py")))["exact_frequency"]
# For `femaxwell run`: the same case at a lower degree, and long enough for a few segments.
SAMPLED = {
    "scheme.degree": 2,
    "time.end": 1e-7,
    "ensemble.samples": 4,
    "statistics": {"burn_in": 2e-8, "segment": 4e-8},
    "output.fields_every": 0,
}


def resonances(
    overrides: Mapping[str, Any] | None = None, output: Path | None = None
) -> dict[str, tuple[float, float, float]]:
    """Each mode's frequency in GHz, as computed and exact, and its Q."""
    case = fm.Case.from_file(CASE, overrides)
    result = fm.spectrum(case, output, overwrite=True)
    answer = {
        mode: (
            peak["frequency"] / 1e9,
            exact_frequency(mode, case.medium.permittivity) / 1e9,
            peak["q"],
        )
        for mode, peak in zip(MODES, result.summary["peaks"], strict=False)
    }
    if output:
        sampled = fm.run(fm.Case.from_file(CASE, SAMPLED))
        if MPI.COMM_WORLD.rank == 0:
            draw(result, sampled, answer).savefig(output / "lines.png", dpi=120)
    return answer


def draw(
    computed: fm.Result, sampled: fm.Result, answer: Mapping[str, tuple[float, ...]]
) -> Figure:
    figure = Figure((7.5, 5.2), layout="constrained")
    figure.suptitle("Noise spectrum of a cylindrical cavity; dashed: the Bessel values")
    panels, span = figure.subplots(2, sharex=True), computed.spectrum["frequency"][[0, -1]] / 1e9
    # Only TM modes have Ez, and only TE modes Hz.
    parts = ("TM", "Ez", "$E_z$  (V²/m²/Hz)"), ("TE", "Hz", "$H_z$  (A²/m²/Hz)")
    for axes, (family, part, label) in zip(panels, parts, strict=True):
        for result, name, style in ((sampled, "run", "C1.-"), (computed, "spectrum", "C0-")):
            frequency = result.spectrum["frequency"] / 1e9
            density = result.spectrum[f"a.{part}"] + result.spectrum[f"b.{part}"]
            shown = (span[0] <= frequency) & (frequency <= span[1])
            name = f"femaxwell {name}, {result.summary['seconds']['stepping']:.0f} s"
            axes.semilogy(frequency[shown], density[shown], style, linewidth=1, label=name)
        axes.set(ylabel=label, xlim=span)
        for mode, (found, exact, _) in answer.items():
            if mode.startswith(family):
                axes.axvline(exact, color="0.3", linestyle="--", linewidth=0.8)
                text, at = (
                    f"{mode[:2]}$_{{{mode[2:]}}}$\n{found:.4f} GHz",
                    axes.get_xaxis_transform(),
                )
                axes.text(exact - 0.04, 0.95, text, ha="right", va="top", transform=at)
    panels[0].legend(loc="upper right")
    panels[1].set_xlabel("frequency (GHz)")
    return figure


if __name__ == "__main__":
    answer = resonances(output=Path("results/lines"))
    if MPI.COMM_WORLD.rank == 0:
        for mode, (found, exact, q) in answer.items():
            miss = found / exact - 1
            print(f"{mode}  {found:.5f} GHz, exact {exact:.5f} ({miss:+.3%}), Q = {q:.1f}")
