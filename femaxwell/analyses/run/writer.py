"""Writes a run's files as it goes. Every rank takes part, and rank 0 touches the disk."""

import time
from functools import cached_property, partial

from mpi4py import MPI

from femaxwell.analyses.result import Result
from femaxwell.analyses.run import checkpoint
from femaxwell.analyses.run.fields import FieldViews
from femaxwell.analyses.run.state import RunState
from femaxwell.runtime.parallel import only_root
from femaxwell.storage import csv_files, paraview
from femaxwell.storage.checkpoint import write_arrays
from femaxwell.storage.files import write_json, writing
from femaxwell.storage.folder import Folder

# Rows reach the disk at least this often, in seconds.
FLUSH_INTERVAL = 0.25


class Writer:
    def __init__(self, folder: Folder, run: RunState) -> None:
        self._folder, self._run, self._case = folder, run, run.problem.case
        self._on_root = partial(only_root, run.world)
        # No row is appended before ``begin`` has written the tables.
        self._rows, self._indexed = self._case.time.steps + 1, 0
        self._flushed = time.monotonic()
        self._saved_step = -1
        # The steps that have a field file; known to rank 0.
        self._field_steps: list[int] = []

    def begin(self) -> None:
        """Make the folder hold exactly what the run has reached."""
        is_resumed = self._run.ensemble.step > 0
        folder, meshes = self._folder, self._run.problem.meshes

        def rewrite() -> None:
            kept = folder.inputs(self._case, meshes)
            if is_resumed:
                earlier = self._run.earlier_fields
                self._field_steps = [n for n in earlier if folder.fields(n).exists()]
                kept += [folder.mesh, folder.checkpoint, folder.previous_checkpoint]
                kept += map(folder.fields, self._field_steps)
            else:
                folder.drop_successors()
            folder.clear(kept)
            folder.write_case(self._case, meshes)
            for name, columns in self._run.record.tables().items():
                csv_files.write_table(folder.table(name), columns)
            self._rows = len(self._run.record.series)
            self._index_fields()

        self._on_root(rewrite)
        if is_resumed:
            self._saved_step = self._run.ensemble.step
        else:
            self.after_step()

    def after_step(self) -> None:
        step, every = self._run.ensemble.step, self._case.output.fields_every
        if every and step % every == 0:
            self._write_fields()
        self._on_root(lambda: self.flush(FLUSH_INTERVAL))

    def flush(self, interval: float = 0.0) -> None:
        """Bring the tables and the index of fields up to date. Not collective."""
        record = self._run.record
        if len(record.series) > self._rows and time.monotonic() - self._flushed >= interval:
            start, self._rows = self._rows, len(record.series)
            for name, columns in record.tables(start).items():
                csv_files.append_rows(self._folder.table(name), columns)
            self._index_fields()
            self._flushed = time.monotonic()

    def save(self) -> None:
        self._on_root(self.flush)
        if self._saved_step != self._run.ensemble.step:
            checkpoint.save(self._run, self._folder, self._field_steps)
            self._saved_step = self._run.ensemble.step

    def finish(self, result: Result) -> None:
        """The summary comes last, as it marks the result as whole."""
        run, folder = self._run, self._folder
        step, every = run.ensemble.step, self._case.output.fields_every
        # This comes after the last checkpoint, so an extended run keeps to the regular schedule.
        if every and step % every:
            self._write_fields()
        if every and run.world.allreduce(run.field_average.count, MPI.MAX) > 1:
            views = self._views
            arrays = views.statistics(run.field_average)
            self._on_root(lambda: paraview.write_fields(folder.stationary, views.grid, arrays))

        def conclude() -> None:
            self._index_fields()
            if result.spectrum:
                csv_files.write_table(folder.table("spectrum"), result.spectrum)
                csv_files.write_table(folder.table("spectrum_stderr"), result.spectrum_stderr)
            if result.paths:
                write_arrays(folder.paths, result.paths)
            write_json(folder.summary, result.summary)

        self._on_root(conclude)

    @cached_property
    def _views(self) -> FieldViews:
        return FieldViews(self._run.problem)

    def _write_fields(self) -> None:
        views, ensemble = self._views, self._run.ensemble
        arrays = views.snapshot(ensemble)

        def write() -> None:
            path = self._folder.fields(ensemble.step)
            with writing(path):
                path.parent.mkdir(exist_ok=True)
            paraview.write_fields(path, views.grid, arrays)
            self._field_steps.append(ensemble.step)

        self._on_root(write)

    def _index_fields(self) -> None:
        steps = self._field_steps
        if len(steps) > self._indexed:
            times = {self._folder.fields(step): step * self._case.time.step for step in steps}
            paraview.write_index(self._folder.index, times)
            self._indexed = len(steps)
