"""What does a rougher noise do to the paper's equation? It changes the field, but not its energy.

python demos/roughness.py          (or under mpirun -n 2)

Let both noises have the covariance Q(r) = exp(−r²/2ℓ²). In a periodic box, waves and the rotation
by the noise both keep the energy, but the rotation parts two points that it turns differently. So
C(r), the mean of ½ (ε₀ E·E′ + μ₀ H·H′) between points a distance r apart, obeys

    dC/dt = p Q − (2σ + λ₁² (1 − Q)) C,    where p = ½ (ε₀|a_E|² + μ₀|a_H|²).

C(0) is the energy density, and does not depend on ℓ.
"""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from mpi4py import MPI

import numpy as np
from matplotlib.figure import Figure
from scipy.constants import epsilon_0, mu_0

import femaxwell as fm

CASE = Path(__file__).with_suffix(".toml")
LENGTHS = (4.8, 2.4, 1.2)  # cm
EVERY = 5  # steps between looks at the fields


@dataclass
class Answer:
    side: float
    t: np.ndarray
    r: np.ndarray
    # C in J/m³, of shape (samples, times, distances); and the exact mean of that.
    measured: np.ndarray
    exact: np.ndarray
    # Ez of one sample, at the end.
    snapshot: np.ndarray

    def late(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """C(r) over the second half of the run: its mean, its standard error and the exact one."""
        is_late = self.t > self.t[-1] / 2
        return *mean_and_stderr(self.measured[:, is_late].mean(1)), self.exact[is_late].mean(0)


def mean_and_stderr(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return samples.mean(axis=0), samples.std(axis=0, ddof=1) / np.sqrt(len(samples))


def covariance(E: np.ndarray, H: np.ndarray) -> np.ndarray:
    """C at whole numbers of cells along x and along y, averaged over the sheet."""
    u = np.concatenate([np.sqrt(epsilon_0) * E, np.sqrt(mu_0) * H], axis=-1)[:, :, 0]
    power = (np.abs(np.fft.fft2(u, axes=(0, 1))) ** 2).sum(axis=-1)
    C = np.fft.ifft2(power).real / (2 * power.size)
    return (C[0] + C[:, 0])[: len(C) // 2] / 2


def simulate(length: float, overrides: Mapping[str, Any] | None = None) -> Answer:
    lengths = {f"noise.{n}.correlation_length": length for n in ("multiplicative", "additive")}
    case = fm.Case.from_file(CASE, lengths | dict(overrides or {}))
    t, looks = [], []
    for state in fm.Simulation(case):
        if state.step % EVERY == 0:
            fields = [state.fields(sample) for sample in state.samples]
            t.append(state.t)
            looks.append([covariance(E, H) for E, H in fields])
    # Ranks that share a group hold the same samples.
    by_sample = dict(zip(state.samples, np.swapaxes(looks, 0, 1), strict=True))
    by_sample = {k: v for part in MPI.COMM_WORLD.allgather(by_sample) for k, v in part.items()}
    measured, t = np.array(list(by_sample.values())), np.array(t)

    side, additive = case.mesh.box[0], case.noise.additive[""]
    r = np.arange(measured.shape[2]) * side / case.mesh.cells[0]
    # The noise wraps around, so a point also meets the other's image.
    Q = np.exp(-(r**2) / (2 * length**2)) + np.exp(-((side - r) ** 2) / (2 * length**2))
    p = (epsilon_0 * np.dot(additive.E, additive.E) + mu_0 * np.dot(additive.H, additive.H)) / 2
    rate = 2 * case.medium.damping(0, 0, 0) + case.noise.multiplicative.strength**2 * (1 - Q)
    exact = p * Q * -np.expm1(-rate * t[:, None]) / rate
    return Answer(side, t, r, measured, exact, fields[0][0][:, :, 0, 2])


def draw(answers: Mapping[float, Answer]) -> Figure:
    figure = Figure((9.5, 6.4), layout="constrained")
    figure.get_layout_engine().set(h_pad=0.1)
    top, bottom = figure.subfigures(2)
    sheets = top.subplots(1, len(answers), sharey=True, squeeze=False)[0]
    energy, alike = bottom.subplots(1, 2, sharey=True)
    reach = 2.5 * max(answer.snapshot.std() for answer in answers.values())
    for sheet, (length, answer) in zip(sheets, answers.items(), strict=True):
        label, extent = f"ℓ = {length:g} cm", (0, answer.side, 0, answer.side)
        image = sheet.imshow(
            answer.snapshot.T, "RdBu_r", vmin=-reach, vmax=reach, origin="lower", extent=extent
        )
        sheet.set(title=label, xlabel="x, cm")
        mean, stderr = mean_and_stderr(1e12 * answer.measured[..., 0])
        energy.plot(1e9 * answer.t, mean, label=label)
        energy.fill_between(1e9 * answer.t, mean - 1.96 * stderr, mean + 1.96 * stderr, alpha=0.2)
        mean, stderr, exact = (1e12 * values for values in answer.late())
        alike.errorbar(answer.r, mean, 1.96 * stderr, fmt="o", markersize=3)
        alike.plot(answer.r, exact, "k--", linewidth=1)
    sheets[0].set_ylabel("y, cm")
    top.colorbar(image, ax=sheets, label="Ez of one sample, V/m", shrink=0.85)
    energy.plot(1e9 * answer.t, 1e12 * answer.exact[:, 0], "k--", linewidth=1, label="exact")
    energy.set(title="The energy density C(0) is the same", xlabel="time, ns")
    energy.set_ylabel("pJ/m³, with 95% intervals")
    energy.margins(x=0)
    energy.legend(frameon=False)
    alike.set(title="The covariance C(r) narrows", xlabel="distance r, cm")
    return figure


if __name__ == "__main__":
    answers = {length: simulate(length) for length in LENGTHS}
    if MPI.COMM_WORLD.rank == 0:
        output = Path("results/roughness")
        output.mkdir(parents=True, exist_ok=True)
        draw(answers).savefig(output / "roughness.png", dpi=120)
        for length, answer in answers.items():
            mean, stderr, exact = (1e12 * values for values in answer.late())
            at = np.abs(answer.r - length).argmin()
            print(
                f"ℓ = {length} cm: C(0) = {mean[0]:.1f} ± {stderr[0]:.1f} pJ/m³, exact "
                f"{exact[0]:.1f}; C(ℓ) = {mean[at]:.1f} ± {stderr[at]:.1f}, exact {exact[at]:.1f}"
            )
