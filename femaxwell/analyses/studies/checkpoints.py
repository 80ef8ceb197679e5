"""Saves a study while it steps, and takes it up again. Collective; rank 0 touches the disk."""

import time
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from femaxwell.analyses import checkpoints
from femaxwell.analyses.job import Checkpoint, Job
from femaxwell.analyses.resuming import check_fingerprints, fingerprints, refuse
from femaxwell.runtime.layout import Distributed
from femaxwell.runtime.parallel import on_root
from femaxwell.stepping.ensemble import Ensemble
from femaxwell.storage.folder import Folder


class StudyCheckpoints:
    """A checkpoint holds the ensembles, each at its own step, and what has been seen of them.

    The last one holds only what was seen, from which the result follows.
    """

    def __init__(
        self, job: Job, folder: Folder, header: dict[str, Any], stored: Checkpoint | None
    ) -> None:
        """``header`` says which study this is."""
        self._job, self._folder, self._header, self.stored = job, folder, header, stored
        self._seen = np.empty(0)

    @property
    def seconds(self) -> float:
        """Over all the parts of a resumed study."""
        earlier = self.stored.header["seconds"] if self.stored else 0
        return earlier + time.perf_counter() - self._job.began

    def follow(self, ensembles: Sequence[Ensemble], seen: np.ndarray, steps: Iterator[Any]) -> None:
        """Bring the ensembles and ``seen`` to the checkpoint, and then take the remaining steps."""
        problems, layout = [ensemble.problem for ensemble in ensembles], ensembles[0].layout
        self._header |= {
            "sizes": [[p.case.time.steps, p.space.global_cells] for p in problems],
            "fingerprints": [fingerprints(p, p.case.time.steps) for p in problems],
        }

        def arrays() -> checkpoints.Arrays:
            yield "seen", layout.gather_samples(seen)
            for place, each in enumerate(ensembles):
                yield from checkpoints.gather(each.problem, _states(each, place))

        def save() -> None:
            reached = [ensemble.step for ensemble in ensembles]
            self._save(self._folder, {"is_finished": False, "steps": reached}, arrays())

        if self.stored:
            self._restore(self.stored, ensembles, seen)
        if not (self.stored and self.stored.header["is_finished"]):
            times = (ensembles[-1].t for _ in steps)
            self._job.follow(times, save, problems[0].case.output.checkpoint_seconds)
        self._seen = layout.gather_samples(seen)
        self.save_finished(self._folder)

    def save_finished(self, folder: Folder) -> None:
        self._save(folder, {"is_finished": True}, iter([("seen", self._seen)]))

    def _restore(self, stored: Checkpoint, ensembles: Sequence[Ensemble], seen: np.ndarray) -> None:
        header, reader, first = stored.header, stored.reader, ensembles[0]
        if header["sizes"] != self._header["sizes"]:
            was, now = header["sizes"], self._header["sizes"]
            refuse(first.problem.case, [f"its steps and cells were {was} and are {now}"])
        for place, ensemble in enumerate(ensembles):
            problem = ensemble.problem
            check_fingerprints(problem, header["fingerprints"][place], problem.case.time.steps)
            if not header["is_finished"]:
                checkpoints.scatter(problem, stored, _states(ensemble, place))
                ensemble.step = header["steps"][place]
        of_all = on_root(self._job.comm, lambda: reader.get("seen") if reader else seen)
        seen[:] = of_all[..., first.layout.samples]

    def _save(self, folder: Folder, place: dict[str, Any], arrays: checkpoints.Arrays) -> None:
        header = self._header | place | {"seconds": self.seconds}
        checkpoints.write(self._job.comm, folder, header, arrays)


def _states(ensemble: Ensemble, place: int) -> dict[str, Distributed]:
    return checkpoints.states_of(ensemble, f"states/{place}")
