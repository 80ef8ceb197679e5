"""The numbers that a run reports, by their dotted paths, and their values in a rerun."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from femaxwell.analyses.result import Result
from femaxwell.analyses.run.state import RunState
from femaxwell.analyses.verify.deficit import Deficit
from femaxwell.checks.a_posteriori.evidence import Evidence
from femaxwell.checks.a_posteriori.periods import period_biases_of
from femaxwell.checks.a_posteriori.probes import FLOOR, local_errors
from femaxwell.statistics.peaks import combined_density

# So many probes and peaks stand in the console and the report, and count for the advice.
LEADING_PROBES, LEADING_PEAKS = 8, 4
_OF_PEAKS = {"frequency": "frequency", "q": "", "density": ""}

# By path, with the samples along the last axis.
Values = dict[str, np.ndarray]


@dataclass(frozen=True)
class Reported:
    path: str
    # Of a curve, the largest size and the largest standard error.
    value: float
    sampling: float
    # The kind of its unit, and the power of that.
    quantity: str
    power: int = 1
    # The size beside which its errors are judged, if that is more than its own.
    scale: float = 0.0
    is_leading: bool = False
    # Whether its errors grow with its value, as those of a sum of squares do.
    is_proportional: bool = False
    # What the run's own data say of the mesh's error, and the error of a fit without noise.
    least_mesh_error: float = 0.0
    fit_error: float = 0.0
    # Whether more samples would lower its standard error. The place of a line with no fit is
    # known to a share of a bin, whatever their number.
    gains_by_samples: bool = True
    # Whether the step leaves it exact, so that a rerun can differ only by scatter.
    is_free_of_step: bool = False
    # By how much the run's finite length leaves an average above an endless run's.
    by_length: float = 0.0

    @property
    def size(self) -> float:
        return max(abs(self.value), self.scale)

    @property
    def is_curve(self) -> bool:
        return self.path.startswith(("series.", "spectrum."))

    @property
    def is_whole_energy(self) -> bool:
        return self.path in ("energy", "stationary.energy")

    @property
    def is_of_peak(self) -> bool:
        return self.path.startswith("peaks.")


def reported(result: Result, run: Evidence, start: float) -> list[Reported]:
    """``start`` is the share by which the energy's average still shows the start."""
    averages = list(_averages(run, start)) if run.has_averages else []
    return [_final_energy(result, run), *averages, *_peaks(run), *_curves(result, run)]


def _final_energy(result: Result, run: Evidence) -> Reported:
    value, stderr = (float(result.series[name][-1]) for name in ("energy", "energy_stderr"))
    is_fed = run.has_averages and run.rates.is_fed
    average = run.statistics["stationary"]["energy"] if is_fed else 0.0
    if not run.problem.is_random:
        stderr = 0.0
    elif math.isnan(stderr) and is_fed:
        stderr = math.sqrt(run.statistics["stationary"]["energy_variance"])
    elif math.isnan(stderr):
        # The energy of a Gaussian field scatters by no more than this.
        is_kept = run.problem.energy_law and run.problem.is_plain
        is_kept = is_kept and not (run.equation.noise_power or run.problem.random_start)
        stderr = 0.0 if is_kept else math.sqrt(2) * value
    # What a pulse leaves behind matters only beside what it once was.
    has_left = run.statistics["budget"]["power"]["absorbed"] > 0
    scale = max(average, 1e-2 * run.energies.max() * has_left)
    # Under white noise the energy depends on the mesh, and so converges to nothing.
    leads = not (is_fed or run.equation.is_thermal)
    return Reported("energy", value, stderr, "energy", 1, scale, leads, is_proportional=True)


def _averages(run: Evidence, start: float) -> Iterator[Reported]:
    stationary = run.statistics["stationary"]
    leads = run.rates.is_fed and not run.equation.is_thermal

    def both(
        paths: tuple[str, str], name: str, quantity: str, of: dict[str, float]
    ) -> list[Reported]:
        """A column's mean and variance."""
        is_square = quantity not in ("E", "H")
        values, stderrs = (of["mean"], of["variance"]), (of["stderr"], of["variance_stderr"])
        return [
            Reported(
                paths[index],
                values[index],
                stderrs[index],
                quantity,
                power=index + 1,
                scale=of["mean"] ** 2 * index * is_square,
                is_proportional=bool(index) or quantity == "energy",
                by_length=of_periods + start * values[index] * (index + 1) / (2 - is_square),
            )
            for index, of_periods in enumerate(period_biases_of(run, name))
        ]

    of_energy = {
        key: stationary[f"energy_{key}"] for key in ("stderr", "variance", "variance_stderr")
    }
    of_energy["mean"] = stationary["energy"]
    mean, variance = both(_paths("energy", "energy"), "energy", "energy", of_energy)
    yield from (replace(mean, is_leading=leads), variance)

    names = np.reshape(list(stationary["probes"]), (-1, 6))
    local = local_errors(run) if len(run.log["step"]) else np.zeros(names.shape)
    weights = combined_density(np.eye(6), run.problem.space.units)
    for probe, components in enumerate(names):
        parts = np.array(
            [[of["mean"] ** 2, of["variance"]] for of in map(stationary["probes"].get, components)]
        )
        weighted = parts * weights[:, None]
        top = np.unravel_index(weighted.argmax(), parts.shape)
        for k, name in enumerate(components):
            square = FLOOR * weighted.sum(axis=1).max() / weights[k]
            for number in both(_paths("probes", name), name, name[-2], stationary["probes"][name]):
                yield replace(
                    number,
                    scale=square ** (number.power / 2),
                    is_leading=leads and probe < LEADING_PROBES and top == (k, number.power - 1),
                    # A mean square errs by twice the share that the field does.
                    least_mesh_error=abs(local[probe, k] * number.value) * number.power / 2,
                )
    for column in run.problem.columns:
        if column.section == "monitors":
            of = stationary["monitors"][column.name]
            mean, variance = both(_paths("monitors", column.name), column.name, column.quantity, of)
            yield from (replace(mean, is_leading=leads), variance)


def _paths(section: str, name: str) -> tuple[str, str]:
    """The dotted paths of a column's mean and variance."""
    if section == "energy":
        return "stationary.energy", "stationary.energy_variance"
    return f"stationary.{section}.{name}.mean", f"stationary.{section}.{name}.variance"


def _peaks(run: Evidence) -> Iterator[Reported]:
    for place, peak in enumerate(run.statistics["peaks"]):
        for key, quantity in _OF_PEAKS.items():
            if peak[key] is not None:
                stderr, is_random = peak[f"{key}_stderr"], run.problem.is_random
                yield Reported(
                    f"peaks.{place}.{key}",
                    peak[key],
                    stderr * is_random,
                    quantity,
                    is_leading=key == "frequency" and place < LEADING_PEAKS,
                    fit_error=stderr * (not is_random),
                    gains_by_samples=peak["q"] is not None,
                )


def _curves(result: Result, run: Evidence) -> Iterator[Reported]:
    """The monitors' and each probe's strongest: spectra at chosen frequencies, and series."""
    case, columns = run.problem.case, run.problem.columns
    # Under additive noise alone, conductivity and walls give the equation's own spectrum.
    is_exact = bool(run.equation.noise_power and run.problem.is_plain) and not (
        run.equation.damping.highest or run.equation.is_driven or case.noise.multiplicative
    )
    tables = {}
    if result.spectrum and case.statistics.frequencies:
        tables["spectrum"] = result.spectrum, result.spectrum_stderr
    if not (run.equation.noise_power or (run.has_averages and run.rates.is_fed)):
        tables["series"] = (
            result.series,
            {c.name: result.spread[f"{c.name}_stderr"] for c in columns},
        )
    weights = combined_density(np.eye(6), run.problem.space.units)
    for kind, (values, stderrs) in tables.items():
        sizes = {name: float(abs(column).max()) for name, column in values.items()}
        chosen = [c for c in columns if c.section == "monitors" and c.name in values]
        of_probes = [c for c in columns if c.section == "probes"]
        for first in range(0, min(len(of_probes), 6 * LEADING_PROBES), 6):
            six = np.array([sizes[column.name] for column in of_probes[first : first + 6]])
            chosen.append(of_probes[first + (weights * six ** (2 - (kind == "spectrum"))).argmax()])
        for column in chosen:
            stderr = float(np.nan_to_num(stderrs[column.name]).max()) * run.problem.is_random
            # Near a spectrum, the series that it came from is of less interest.
            leads = kind == "spectrum" or not result.spectrum
            quantity = column.quantity if kind == "series" else ""
            number = Reported(f"{kind}.{column.name}", sizes[column.name], stderr, quantity)
            yield replace(number, is_leading=leads, is_free_of_step=is_exact)


def rerun_values(
    run: RunState, parts: int, peaks: list[dict[str, Any]], deficit: Deficit | None
) -> Values:
    """Collective, and whole on rank 0. Each of the run's own steps is so many ``parts`` here."""
    energies = run.problem.layout.gather_samples(run.ensemble.energies())
    of_whole_run = run.measurements.of_whole_run()
    if run.world.rank > 0:
        return {}
    record = run.record
    values = {"energy": energies}
    for column, both in zip(run.problem.columns, record.averages_by_sample(), strict=False):
        values |= dict(zip(_paths(column.section, column.name), both, strict=True))
    for column, means in zip(run.problem.columns, record.series.means.T, strict=True):
        # A power is that of a whole step, and all else that of its end.
        steps = means[1:].reshape(-1, parts)
        rows = steps.mean(axis=1) if column.quantity in ("power", "intensity") else steps[:, -1]
        values[f"series.{column.name}"] = np.r_[means[0], rows][:, None]
    values |= {f"spectrum.{name}": v for name, v in record.spectra_by_sample(of_whole_run).items()}
    lost = _lost(run, values, deficit) if deficit else {}
    return values | lost | _matching_peaks(run, peaks) | _local_errors(run)


def _lost(run: RunState, values: Values, deficit: Deficit) -> Values:
    """What the deficit takes from each number. Where it is in the mesh is not known, so a square
    is taken to lack the energy's share, and a field the root of that."""
    energies = run.record.energies
    # Below this it is round-off, which converges to nothing.
    if not deficit.largest > 1e-14 * energies.max():
        return {}
    most = deficit.largest / max(energies.max(), deficit.largest)
    lost = {"field": most, "energy": deficit.final}
    for column in run.problem.columns:
        is_field, series = column.quantity in ("E", "H"), f"series.{column.name}"
        lost[series] = abs(values[series]).max() * (math.sqrt(most) if is_field else most)
        if (square := _paths(column.section, column.name)[is_field]) in values:
            whole = max(values["stationary.energy"].mean(), deficit.average.mean()) or 1
            lost[square] = abs(values[square].mean()) * deficit.average.mean() / whole
    lost["stationary.energy"] = deficit.average
    return {f"{path}_lost": np.atleast_1d(each) for path, each in lost.items()}


def _local_errors(run: RunState) -> Values:
    """The share of each average at a probe that the cells around it show to be wrong."""
    log, values = run.record.log.columns(), Values()
    if not (late := log["step"] >= run.record.first).any():
        return {}
    own, recovered = log["probes"][late].mean(axis=0).reshape(2, -1)
    shares = abs(own - recovered) / np.maximum(np.maximum(own, recovered), np.finfo(float).tiny)
    columns = (column for column in run.problem.columns if column.section == "probes")
    for column, share in zip(columns, shares, strict=True):
        # A mean square errs by twice the share that the field does.
        mean, variance = _paths(column.section, column.name)
        values |= {f"{mean}_local": share / 2, f"{variance}_local": share}
    return values


def _matching_peaks(run: RunState, peaks: list[dict[str, Any]]) -> Values:
    """A fit has one value for all of its samples. Its standard error stands in for their spread."""
    expected = [peak | {"width": _width(peak)} for peak in peaks]
    tones = tuple(peak["frequency"] for peak in peaks if peak["is_driven"])
    found, values = run.record.peaks(tones, expected) if peaks else [], {}
    for place, peak in enumerate(peaks if found else ()):
        # A weak ripple close by is less likely to be the same line than a like one further off.
        nearest = min(
            found,
            key=lambda other: (
                abs(other["frequency"] - peak["frequency"])
                / max(_width(peak), peak["frequency"] / 20)
                + abs(math.log(other["density"] / peak["density"]))
            ),
        )
        for key in _OF_PEAKS:
            if nearest[key] is not None:
                values[f"peaks.{place}.{key}"] = np.array([nearest[key]])
                values[f"peaks.{place}.{key}_stderr"] = np.array([nearest[f"{key}_stderr"]])
    return values


def _width(peak: dict[str, Any]) -> float:
    """The width of a peak's top, with the window's smearing."""
    return float(2 * peak["resolution"] + (peak["frequency"] / peak["q"] if peak["q"] else 0))
