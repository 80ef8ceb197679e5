"""Do the mesh and the step resolve the field at the probes?"""

from collections.abc import Iterator

import numpy as np

from femaxwell.case.values import COMPONENTS
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.faults import Fault, off_by, too_coarse, too_long
from femaxwell.runtime.wording import listed
from femaxwell.statistics.budget import AUDITED_SHARE

# The error of a mean square that draws a warning.
LIMIT = 0.125
# A component is judged against at least this share of the probe's largest mean square.
FLOOR = 0.5
# In radians.
LARGEST_LAG = 0.15


def _squares(run: Evidence) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The own and the recovered mean squares, in a state's units; and each probe's largest."""
    rows = run.late if run.rates.is_fed else slice(None)
    squares = run.log["probes"][rows].mean(axis=0) * run.problem.space.units.vacuum.repeat(3)
    # A probe that the field has hardly reached is judged beside the field's typical size.
    typical = 2 * run.before[rows].mean() / run.problem.space.volume
    return squares[0], squares[1], np.maximum(squares.max(axis=(0, 2)), 0.01 * typical)


def local_errors(run: Evidence) -> np.ndarray:
    """The share by which each mean square lies above the recovered one, of shape (probes, 6)."""
    own, recovered, largest = _squares(run)
    scale = np.maximum(recovered, FLOOR * largest[:, None])
    return (own - recovered) / np.where(scale > 0, scale, 1)


def _roughness(run: Evidence) -> np.ndarray:
    """The share of the field around each probe that is not smooth. No recovery is better."""
    own, _, largest = _squares(run)
    left, whole = run.snapshot.misfits.T
    # The last state may happen to be weak there.
    scale = np.max([whole, own.sum(axis=1), largest], axis=0)
    return np.sqrt(left / np.where(scale > 0, scale, 1))


def check_probes(run: Evidence, unnamed: float) -> Iterator[Fault]:
    """``unnamed`` is the energy's error that draws no warning. It moves mean squares alike."""
    if run.equation.is_thermal or not (run.problem.case.probes and len(run.log["step"])):
        return
    yield from _check_local_error(run, unnamed)
    is_free = not (run.rates.is_fed or run.has_spectrum or run.equation.has_memory)
    if is_free and run.problem.is_plain:
        yield from _check_phase_error(run)


def _check_local_error(run: Evidence, unnamed: float) -> Iterator[Fault]:
    case, errors, roughness = run.problem.case, local_errors(run), _roughness(run)
    # Where the flux takes a share of the energy, the field's shape is off by about as much, and
    # the cells around a probe have that error too.
    unseen = min(run.statistics["budget"]["flux_share"], abs(unnamed))
    whole = abs(errors + unnamed) + unseen
    roughness += unseen * (roughness > LIMIT / 2)
    sizes = np.maximum(abs(errors), whole * (abs(errors) > LIMIT / 4))
    worst = np.maximum(sizes.max(axis=1), roughness)
    if worst.max() <= LIMIT:
        return
    names, probe = list(case.probes), int(worst.argmax())
    name, component = names[probe], sizes[probe].argmax()
    effect = (
        f"judged by the cells around it, the mean square and the variance of {name}."
        f"{COMPONENTS[component]} are about {off_by(float(errors[probe, component]))}"
    )
    if roughness[probe] > sizes[probe, component]:
        effect = (
            "the field jumps between the cells around it, so its mean squares and variances may "
            f"be off by {min(roughness[probe], 1):.0%}"
        )
    others = [n for n, size in zip(names, worst, strict=True) if size > LIMIT and n != name]
    text = f"at probes.{name}: {effect}" + f". So it is at {listed(others)}" * bool(others)
    if run.snapshot.waves.is_exact:
        text += ". A probe at the centre of a cell is spared most of that"
    # A value at a point converges slowly, so the cure aims at twice the energy's error.
    yield too_coarse(text, float(worst.max()), run.problem.space.degree + 1, worst.max() / 2)


def _check_phase_error(run: Evidence) -> Iterator[Fault]:
    """A wave that is left alone keeps its energy at any step, but falls ever further behind."""
    log, dt = run.log, run.dt
    midpoint = log["electric"] + log["magnetic"]
    if not midpoint.max() > 0:
        return
    others = (run.rates.damping * dt / 2) ** 2 + run.snapshot.rotation * dt / 4
    squares = run.change / np.maximum(midpoint, 1e-6 * midpoint.max()) - others
    # An overdamped field moves without turning.
    overdamping = max(run.rates.conductivity, run.rates.magnetic_loss)
    tangents = np.sqrt(np.maximum(squares - (overdamping * dt / 2) ** 2, 0))
    size = np.sqrt(midpoint / midpoint.max())
    is_there = size > 0.1

    def worst(lags: np.ndarray) -> float:
        return float(abs((lags * is_there).cumsum() / AUDITED_SHARE * size).max())

    by_step = worst(2 * (tangents - np.arctan(tangents)))
    omega = 2 / dt * float(np.average(tangents, weights=midpoint))
    by_mesh = worst(2 * tangents * run.snapshot.waves.shift(omega))
    text = "for the waves: the series at the probes drift out of phase by about {:.2g} radians"
    if by_step > LARGEST_LAG:
        yield too_long(text.format(by_step), lambda divisor: by_step / divisor**2)
    if by_mesh > LARGEST_LAG:
        yield too_coarse(text.format(by_mesh), by_mesh, run.snapshot.waves.order)
