"""Do the mesh and the step resolve the field at the probes?"""

import math
from collections.abc import Iterator

import numpy as np

from femaxwell.case.monitors import COMPONENTS
from femaxwell.checks.bias import COARSE, Bias, off_by
from femaxwell.checks.cures import finer_space, shorter_step
from femaxwell.checks.evidence import Evidence
from femaxwell.statistics.budget import AUDITED_SHARE
from femaxwell.wording import listed

LIMIT, TARGET = 0.125, 0.03
# A component is judged against at least this share of the probe's largest mean square.
FLOOR = 0.5
# In radians.
LARGEST_LAG = 0.15


def local_errors(run: Evidence) -> np.ndarray:
    """The share by which each mean square lies above the recovered one, of shape (probes, 6)."""
    rows = run.late if run.rates.is_fed else slice(None)
    units = run.problem.space.units
    squares = run.log["probes"][rows].sum(axis=0) * np.repeat([units.epsilon_0, units.mu_0], 3)
    own, recovered = squares
    # A probe that the field has hardly reached is judged beside the field's typical size.
    typical = 2 * run.before[rows].sum() / (run.problem.space.volume * units.length**3)
    largest = np.maximum(squares.max(axis=(0, 2)), 0.01 * typical)
    scale = np.maximum(recovered, FLOOR * largest[:, None])
    return (own - recovered) / np.where(scale > 0, scale, 1)


def on_probes(run: Evidence, biases: list[Bias]) -> Iterator[str]:
    """The ``biases`` of the energy move mean squares alike."""
    case, waves = run.problem.case, run.snapshot.waves
    if run.problem.is_thermal or not (case.probes and len(run.log["step"])):
        return
    errors = local_errors(run)
    energy_error = sum(bias.share for bias in biases if not bias.warning)
    # A larger error of the mesh has been named already, and has the same cure.
    named = max((abs(b.share) for b in biases if (b.warning or "").startswith(COARSE)), default=0)
    # Where the flux takes a share of the energy, the field's shape is off by about as much, and
    # the cells around a probe have that error too.
    unseen = min(run.statistics["budget"]["flux_share"], abs(energy_error))
    whole = abs(errors + energy_error) + unseen
    sizes = np.maximum(abs(errors), whole * (abs(errors) > LIMIT / 4))
    if sizes.max() > max(LIMIT, named):
        names = list(case.probes)
        probe, component = np.unravel_index(sizes.argmax(), sizes.shape)
        others = [n for n, row in zip(names, sizes, strict=True) if row.max() > LIMIT]
        others.remove(names[probe])
        more = f" So it is at {listed(others)}." if others else ""
        order = (case.scheme.degree or 0) + 1
        cure = finer_space(case, (sizes.max() / TARGET) ** (1 / order))
        if waves.is_exact:
            cure += ", or move the probe to the centre of a cell"
        yield (
            f"{COARSE} at probes.{names[probe]}: judged by the cells around it, the "
            f"mean square and the variance of {names[probe]}.{COMPONENTS[component]} are about "
            f"{off_by(float(errors[probe, component]))}.{more} Use {cure}."
        )
    if not (run.rates.is_fed or run.has_spectrum):
        yield from _on_phase(run)


def _on_phase(run: Evidence) -> Iterator[str]:
    """A wave that is left alone keeps its energy at any step, but falls ever further behind."""
    log, dt, case = run.log, run.dt, run.problem.case
    midpoint = log["electric"] + log["magnetic"]
    if not midpoint.max() > 0:
        return
    others = (run.rates.damping * dt / 2) ** 2 + run.snapshot.turning * dt / 4
    squares = run.motion / np.maximum(midpoint, 1e-6 * midpoint.max()) - others
    # An overdamped field moves without turning.
    tangents = np.sqrt(np.maximum(squares - (run.rates.conductivity * dt / 2) ** 2, 0))
    size = np.sqrt(midpoint / midpoint.max())
    is_there = size > 0.1

    def worst(lags: np.ndarray) -> float:
        return float(abs((lags * is_there).cumsum() / AUDITED_SHARE * size).max())

    by_step = worst(2 * (tangents - np.arctan(tangents)))
    omega = 2 / dt * float(np.average(tangents, weights=midpoint))
    by_mesh = worst(2 * tangents * run.snapshot.waves.shift(omega))
    effect = "the series at the probes drift out of phase by about {:.2g} radians"
    if by_step > LARGEST_LAG:
        cure = shorter_step(case, lambda divisor: by_step / divisor**2, TARGET)
        yield f"The step is long for the waves: {effect.format(by_step)}. Use {cure}."
    if by_mesh > LARGEST_LAG:
        cure = finer_space(case, math.pow(by_mesh / TARGET, 1 / run.snapshot.waves.order))
        yield f"The mesh is too coarse for the waves: {effect.format(by_mesh)}. Use {cure}."
