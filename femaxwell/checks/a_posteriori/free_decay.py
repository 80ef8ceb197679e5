"""What the step and the mesh do to a field that the start or a pulse has put there."""

import math
from collections.abc import Callable

import numpy as np

from femaxwell.checks.a_posteriori.bias import Bias, dispersion_bias, flux_bias, step_bias
from femaxwell.checks.a_posteriori.evidence import Evidence, within_cells
from femaxwell.checks.a_posteriori.faults import LIMIT
from femaxwell.statistics.budget import AUDITED_SHARE


def free_decay_biases(run: Evidence) -> list[Bias]:
    """The errors of the final energy, where the start or a pulse has put it there."""
    log, energies = run.log, run.energies
    # The first step's loss is mostly the projection's, and stands for no other step's.
    rows = (log["step"] > 0) & (run.before > 1e-12 * energies.max())
    if not rows.any():
        return []
    before, midpoint = run.before[rows], (log["electric"] + log["magnetic"])[rows]
    tangents = run.change[rows] / np.maximum(midpoint, 1e-12 * before)
    # What happened to the field before a source renewed it no longer counts.
    renewal = np.maximum(log["source"][rows], 0) / before / AUDITED_SHARE
    weights = np.exp(renewal.cumsum() - renewal.sum()) / before / AUDITED_SHARE

    # The last of a pulse that has left the mesh is of no interest.
    power = run.statistics["budget"]["power"]
    floor = 1e-2 if power["absorbed"] > power["damping"] + within_cells(power) else 1e-6
    remains = energies[-1] > floor * energies.max()
    drained = log["flux"][rows].sum() / AUDITED_SHARE / energies.max()
    if remains:
        drained = max(drained, weights @ log["flux"][rows])
    by_mesh = math.expm1(-drained)
    biases = [flux_bias(run, "field", by_mesh, drained) if -by_mesh > LIMIT else Bias(by_mesh)]
    if not remains:
        return biases

    # These losses act on the midpoint value, which holds g times less energy than the state.
    spared = float(weights @ ((within_cells(log) + log["absorbed"])[rows] * tangents))
    # The frequency of what a pulse has left, from the steps on which it no longer works.
    is_free = abs(log["source"][rows]) < 1e-3 * before
    tangent = np.average(tangents, weights=before * (is_free + 1e-6))
    omega = math.sqrt(max(4 * tangent / run.dt**2 - run.rates.damping**2, 0))
    taken = source_spectrum(run)
    is_pulsed = energies.max() > 2 * energies[0]

    def error(divisor: float) -> float:
        """A mode takes g times less from the source, and at the frequency of its steps."""
        step, kept = run.dt / divisor, math.exp(min(spared / divisor**2, 50))
        if not is_pulsed:
            return kept - 1
        g = 1 + (omega * step / 2) ** 2
        return kept * taken(2 / step * math.atan(omega * step / 2)) / taken(omega) / g - 1

    shift = run.snapshot.waves.shift(omega)
    detuned = taken(omega) / taken(omega / (1 + shift)) - 1 if is_pulsed else 0.0
    if abs(detuned) > LIMIT:
        biases.append(dispersion_bias(run, omega, detuned, abs(detuned)))
    is_spared = abs(math.expm1(min(spared, 50))) > abs(error(1)) / 2
    fault = "decay too slowly" if is_spared else "take the wrong share of the source"
    return [*biases, step_bias(f"for the waves in this field, which {fault}", error)]


def source_spectrum(run: Evidence, floor: float = 0.003) -> Callable[[float], float]:
    """What a mode of some angular frequency still holds of the source at the end."""
    waveform = run.snapshot.waveform
    ages = run.dt * np.arange(len(waveform))[::-1]
    is_flowing = abs(waveform).max(axis=1, initial=0) > 1e-9
    if not is_flowing.any():
        return lambda _: 1.0
    ages = ages[is_flowing] - ages[is_flowing].min()
    weighted = waveform[is_flowing] * np.exp(-run.rates.decay * ages)[:, None]
    # The mean frequency of several modes may fall where the source has nothing.
    floor *= (abs(weighted).sum(axis=0) ** 2).sum()
    return lambda omega: float((abs(np.exp(1j * omega * ages) @ weighted) ** 2).sum() + floor)
