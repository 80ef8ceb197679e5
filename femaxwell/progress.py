"""The whole state of a run in progress, and how it goes into and comes out of a checkpoint."""

from contextlib import ExitStack
from dataclasses import asdict, dataclass, field
from typing import Any

import numpy as np

from femaxwell import __version__
from femaxwell.case.model import as_tables
from femaxwell.ensemble import Ensemble
from femaxwell.fields import add_fields, gather_moments, no_fields
from femaxwell.output.checkpoint import CheckpointReader, write_checkpoint
from femaxwell.output.files import writing
from femaxwell.output.folder import Folder
from femaxwell.parallel import on_root, together
from femaxwell.problem import Problem
from femaxwell.record import Record, first_stationary_step
from femaxwell.resume import fingerprints
from femaxwell.statistics.budget import is_audited


@dataclass
class Tally:
    """What the earlier parts of a resumed run add to its summary."""

    setup: float = 0.0
    stepping: float = 0.0
    solves: int = 0
    iterations: int = 0
    # The steps that have a field file on the regular schedule.
    field_steps: list[int] = field(default_factory=list)


class Progress:
    """Collective over all ranks. ``record`` is filled on rank 0 only."""

    def __init__(self, problem: Problem, averages_fields: bool) -> None:
        self.problem = problem
        self.world = problem.layout.world
        self.ensemble = Ensemble(problem)
        self.record = Record(problem)
        self.tally = Tally()
        self._first = first_stationary_step(problem.case)
        # This group's fields, summed over its samples and the steps after the burn-in.
        self.field_average = no_fields(problem.space) if averages_fields else None

    def advance(self) -> None:
        self.observe(self.ensemble.advance(audit=is_audited(self.ensemble.step)))

    def observe(self, audit: np.ndarray | None = None) -> None:
        ensemble, layout = self.ensemble, self.problem.layout
        with np.errstate(over="ignore", invalid="ignore"):
            if self.field_average is not None and ensemble.step >= self._first:
                add_fields(self.field_average, self.problem.space, ensemble.batches())
            values = layout.gather_samples(ensemble.observe())
        if audit is not None:
            audit = layout.gather_samples(audit)
        with together(self.world):
            if self.world.rank == 0:
                self.record.add(values, audit)

    def count_iterations(self) -> None:
        """Move the solvers' counts into the tally."""
        solver, is_leader = self.ensemble.stepper.solver, self.problem.layout.group.rank == 0
        solves, iterations = solver.take_counts()
        self.tally.solves += self.world.allreduce(solves * is_leader)
        self.tally.iterations += self.world.allreduce(iterations * is_leader)

    def save(self, folder: Folder) -> None:
        problem, world = self.problem, self.world
        self.count_iterations()
        assert self.field_average is not None
        average = gather_moments(problem, self.field_average)
        parts = {name: part.save() for name, part in self.record.parts().items()}
        parts["fields"] = {name: np.asarray(value) for name, value in vars(average).items()}
        header = {
            "version": __version__,
            "step": self.ensemble.step,
            "case": as_tables(problem.case),
            "fingerprints": fingerprints(problem, self.ensemble.step),
            "tally": asdict(self.tally),
            "parts": {name: list(arrays) for name, arrays in parts.items()},
        }
        # Rank 0 reports each failure to the others before they wait for it again.
        with together(world), ExitStack() as stack:
            with together(world):
                if world.rank == 0:
                    writer = stack.enter_context(write_checkpoint(folder, header))

            def put(name: str, array: np.ndarray) -> None:
                with together(world), writing(folder.checkpoint):
                    if world.rank == 0:
                        writer.put(name, array)

            for part, arrays in parts.items():
                for name, array in arrays.items():
                    put(f"{part}/{name}", array)
            for sample in range(problem.case.ensemble.samples):
                put(f"states/{sample}", self._gather_sample(sample))

    def _gather_sample(self, sample: int) -> np.ndarray:
        layout, whole = self.problem.layout, np.empty(0)
        if sample in layout.samples:
            whole = layout.gather_cells(self.problem.space.cell_ids, self.ensemble.sample(sample))
        return layout.merge_groups(whole, lambda own, other: other if other.size else own)

    def load(self, reader: CheckpointReader | None, header: dict[str, Any]) -> None:
        """Rank 0 passes the reader. Nothing on the disk changes."""
        layout, ids = self.problem.layout, self.problem.space.cell_ids

        def get(name: str) -> np.ndarray:
            return on_root(self.world, lambda: reader.get(name) if reader else np.empty(0))

        with together(self.world):
            if reader:
                for name, part in self.record.parts().items():
                    part.load(reader.get_part(name))
        count, mean, squares = (get(f"fields/{name}") for name in ("count", "mean", "squares"))
        if layout.index == 0 and self.field_average is not None:
            self.field_average.count = int(count)
            self.field_average.mean[:], self.field_average.squares[:] = mean[ids], squares[ids]
        for sample in range(self.problem.case.ensemble.samples):
            state = get(f"states/{sample}")
            if sample in layout.samples:
                self.ensemble.sample(sample)[:] = state[ids]
        self.ensemble.step = header["step"]
        self.tally = Tally(**header["tally"])
