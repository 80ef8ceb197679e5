"""The memory of the monitors, which is known only once they stand on the mesh."""

from femaxwell.case import Case
from femaxwell.case.model import is_transient, suits_spectrum
from femaxwell.monitors.building import Monitors
from femaxwell.runtime.wording import command
from femaxwell.schemes.discretisation import Discretisation
from femaxwell.schemes.footprint import Need
from femaxwell.statistics.fourier import numbers_kept


def memory_of_run(
    case: Case, scheme: Discretisation, monitors: Monitors, equation: float, available: float
) -> float:
    """The bytes of the whole run over all ranks, of which the equation takes so many.

    Refuses a run that would not fit. Collective.
    """
    if not (case.monitors or case.statistics.frequencies or case.output.paths or equation):
        return scheme.need.total
    layout, samples = scheme.layout, case.ensemble.samples
    columns = sum(len(monitor.columns) for monitor in monitors)
    frequencies = len(case.statistics.frequencies or ())
    described = [monitor.signals for monitor in monitors if monitor.signals]
    signals = sum(each.weights.shape[1] for each in described)
    # A checkpoint gathers one more lane of sums, and a reading makes three arrays of signals.
    sums = numbers_kept(frequencies, not is_transient(case)) * (
        layout.lanes * len(layout.batches) + 1
    )
    own = signals * (sums + 3 * layout.lanes + 2)
    # Signals at faces each have a row of a matrix for the cell on either side.
    own += sum(12 * scheme.space.functions * s.weights.shape[1] for s in described if s.at_midpoint)
    parts = {
        "the mesh and the samples": (scheme.need.total, "use a coarser mesh or fewer samples"),
        "the noises and the source": (equation, "use a coarser mesh or fewer samples"),
        "the monitors and their spectra": (
            8.0 * (layout.world.allreduce(own) + 3 * frequencies * columns * samples),
            "use fewer statistics.frequencies or samples, or smaller monitors"
            + f", or {command('spectrum')}, which needs far less" * suits_spectrum(case),
        ),
        "the paths": (
            # The result holds a copy on every rank.
            8.0 * case.output.paths * case.time.steps * columns * samples * layout.world.size,
            "set output.paths = false, or use fewer steps, samples or probes",
        ),
    }
    return Need(parts).require(available)
