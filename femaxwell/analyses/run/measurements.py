"""Reads the monitors on every rank, and keeps the Fourier sums of their signals there."""

import numpy as np

from femaxwell.analyses.run.record import first_spectral_step, segment_steps, warp_of
from femaxwell.case.model import is_transient
from femaxwell.monitors.monitor import Batch, Signals
from femaxwell.runtime.layout import Distributed
from femaxwell.runtime.parallel import total
from femaxwell.statistics.fourier import FourierSums
from femaxwell.statistics.spectra import turn_in_a_step
from femaxwell.stepping.ensemble import Ensemble


class Measurements:
    """``take`` sees each batch of a step, and ``collect`` joins them. Calls are collective."""

    def __init__(self, ensemble: Ensemble) -> None:
        self._ensemble = ensemble
        self._layout = layout = ensemble.layout
        self._monitors = list(ensemble.problem.monitors)
        case = ensemble.problem.case
        self._first, self._step = first_spectral_step(case), 0
        # By the monitor's place, and then by batch.
        self._sums: dict[int, list[FourierSums]] = {}
        if case.statistics.frequencies and (is_transient(case) or segment_steps(case)):
            length = None if is_transient(case) else segment_steps(case)
            frequencies, dt = np.array(case.statistics.frequencies), case.time.step
            settings = turn_in_a_step(frequencies, dt, warp_of(case)), dt, length
            self._sums = {
                place: [
                    FourierSums(*settings, signals.weights, layout.lanes) for _ in layout.batches
                ]
                for place, monitor in enumerate(self._monitors)
                if (signals := monitor.signals)
            }
        self._is_transient = is_transient(case)
        self._values: list[np.ndarray] = []
        self._periodograms: list[np.ndarray] = []

    def take(self, batch: Batch) -> None:
        values, periodograms = [], []
        for place, monitor in enumerate(self._monitors):
            reading = monitor.read(batch)
            values.append(reading.values)
            if place in self._sums and self._step >= self._first:
                assert reading.signals is not None
                periodograms.append(self._sums[place][len(self._values)].add(reading.signals))
        self._values.append(np.vstack(values))
        if complete := [periodogram for periodogram in periodograms if periodogram is not None]:
            self._periodograms.append(np.concatenate(complete, axis=1))

    def collect(self) -> tuple[np.ndarray, np.ndarray | None]:
        """On rank 0: the step's values, and the periodograms of a segment that it completes.

        Their shapes are (columns, samples) and (frequencies, columns with a spectrum, samples).
        """
        values = self._layout.gather_samples(self._ensemble.by_sample(self._values))
        periodograms = self._join(self._periodograms) if self._periodograms else None
        self._values, self._periodograms = [], []
        self._step += 1
        return values, periodograms

    def of_whole_run(self) -> np.ndarray | None:
        """On rank 0: the periodograms of a run that has no segments, up to this step."""
        if not (self._is_transient and self._sums and self._step > self._first + 1):
            return None
        by_batch = zip(*self._sums.values(), strict=True)
        return self._join([np.hstack([sums.of_all_steps() for sums in row]) for row in by_batch])

    def arrays(self) -> dict[str, Distributed]:
        """What a checkpoint must hold, by name."""
        return {
            f"fourier/{place}": self._spread(signals, by_batch)
            for place, by_batch in self._sums.items()
            if (signals := self._monitors[place].signals)
        }

    def resume(self, step: int) -> None:
        """Go on after this step, whose ``arrays`` are then filled in."""
        self._step = step + 1
        for by_batch in self._sums.values():
            for sums in by_batch:
                sums.resume(max(0, self._step - self._first))

    def _join(self, by_batch: list[np.ndarray]) -> np.ndarray:
        own = np.ascontiguousarray(self._ensemble.by_sample(by_batch))
        return self._layout.gather_samples(total(self._layout.group, own))

    def _spread(self, signals: Signals, by_batch: list[FourierSums]) -> Distributed:
        layout, places = self._layout, self._layout.places_of(signals.ids)

        def of_sample(sample: int) -> np.ndarray:
            batch, lane = layout.batch_and_lane(sample)
            sums = by_batch[batch].state()
            rows = sums.reshape(len(sums), len(places), signals.per_row, layout.lanes)
            return rows[..., lane].swapaxes(0, 1)

        return Distributed(places, of_sample)
