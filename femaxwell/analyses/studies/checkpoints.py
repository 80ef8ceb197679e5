"""Saves a study while it steps, and takes it up again. Collective; rank 0 touches the disk."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from femaxwell.analyses.run import checkpointing
from femaxwell.analyses.run.resume import check_fingerprints, fingerprints, refuse
from femaxwell.runtime import signals
from femaxwell.runtime.parallel import Comm, on_root
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.storage.checkpoint import CheckpointReader
from femaxwell.storage.folder import Folder


@dataclass(frozen=True)
class Stored:
    """A checkpoint to go on from. Only rank 0 has its reader."""

    header: dict[str, Any]
    reader: CheckpointReader | None


class Checkpoints:
    """A checkpoint holds the ensembles, each at its own step, and what has been seen of them.

    The last one holds only what was seen, from which the result follows.
    """

    def __init__(
        self,
        comm: Comm,
        folder: Folder,
        header: dict[str, Any],
        stored: Stored | None,
        requests: list[int],
    ) -> None:
        """``header`` says which study this is, and ``requests`` receives signals to save."""
        self._comm = comm
        self._folder = folder
        self._header = header
        self._requests = requests
        self.stored = stored
        self._began = time.perf_counter()
        self._seen = np.empty(0)

    def follow(self, ensembles: Sequence[Ensemble], seen: np.ndarray, steps: Iterator[Any]) -> None:
        """Bring the ensembles and ``seen`` to the checkpoint, and then take the remaining steps."""
        problems = [ensemble.problem for ensemble in ensembles]
        self._header |= {
            "sizes": [[p.case.time.steps, p.space.global_cells] for p in problems],
            "fingerprints": [fingerprints(p, p.case.time.steps) for p in problems],
        }
        if self.stored:
            self._restore(self.stored, ensembles, seen)
        if not (self.stored and self.stored.header["is_finished"]):
            self._step(ensembles, seen, steps)
        self._seen = ensembles[0].layout.gather_samples(seen)
        self.save_finished(self._folder)

    def save_finished(self, folder: Folder) -> None:
        self._save(folder, {"is_finished": True}, iter([("seen", self._seen)]))

    def _restore(self, stored: Stored, ensembles: Sequence[Ensemble], seen: np.ndarray) -> None:
        header, reader, first = stored.header, stored.reader, ensembles[0]
        if header["sizes"] != self._header["sizes"]:
            was, now = header["sizes"], self._header["sizes"]
            refuse(first.problem.case, [f"its steps and cells were {was} and are {now}"])
        for place, ensemble in enumerate(ensembles):
            problem = ensemble.problem
            check_fingerprints(problem, header["fingerprints"][place], problem.case.time.steps)
            if not header["is_finished"]:
                checkpointing.load_states(ensemble, reader, f"states/{place}")
                ensemble.step = header["steps"][place]
        of_all = on_root(self._comm, lambda: reader.get("seen") if reader else seen)
        seen[:] = of_all[..., first.layout.samples]

    def _step(self, ensembles: Sequence[Ensemble], seen: np.ndarray, steps: Iterator[Any]) -> None:
        def arrays() -> checkpointing.Arrays:
            yield "seen", ensembles[0].layout.gather_samples(seen)
            for place, ensemble in enumerate(ensembles):
                yield from checkpointing.gather_states(ensemble, f"states/{place}")

        interval = ensembles[0].problem.case.output.checkpoint_seconds
        saved = time.monotonic()
        with signals.caught(*signals.STOPS) as stops:
            for _ in steps:
                is_due = time.monotonic() - saved >= interval
                must_stop, must_save = signals.agree(self._comm, stops, self._requests, is_due)
                if must_stop or must_save:
                    reached = [ensemble.step for ensemble in ensembles]
                    self._save(self._folder, {"is_finished": False, "steps": reached}, arrays())
                    saved = time.monotonic()
                if must_stop:
                    raise signals.Stopped(
                        f"stopped by a signal at t = {ensembles[-1].t:.6g}, after writing a "
                        "checkpoint; continue with --resume"
                    )

    def _save(self, folder: Folder, place: dict[str, Any], arrays: checkpointing.Arrays) -> None:
        seconds = self._header["seconds"] + time.perf_counter() - self._began
        checkpointing.write(self._comm, folder, self._header | place | {"seconds": seconds}, arrays)
