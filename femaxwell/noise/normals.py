"""Standard normals that can be asked for again, in any order.

The keyed streams are permanent: a change to one would change every stored run's future.
"""

import hashlib
import math
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from femaxwell.case.objects import PythonObject
from femaxwell.case.time import Time, path_halvings
from femaxwell.noise import philox
from femaxwell.runtime.errors import CaseError

# With fewer, the loop over modes takes less time in most runs than it takes to load the C.
MANY_MODES = 64


class Normals(Protocol):
    def __call__(self, step: int, samples: range) -> np.ndarray:
        """The normals of one step, with the samples along the last axis."""


def _digest(text: str) -> int:
    return int.from_bytes(hashlib.blake2b(text.encode(), digest_size=8).digest(), "little")


class KeyedNormals:
    """Philox4x64 keyed by (seed, name) and counted by (sample ÷ 4, step, mode, level).

    One counter gives four words, for four samples in a row. Level 0 is a run's own, and level n
    keys the bridge of the nth halving of its step.
    """

    def __init__(self, seed: int, name: str, places: np.ndarray, level: int = 0) -> None:
        self._key = np.array([seed, _digest(name)], dtype=np.uint64)
        self._generator = np.random.Philox(key=self._key)
        i, j, k = places.astype(np.uint64)
        self._modes = i << 40 | j << 20 | k
        self._level = level
        self._compiled = philox.library() if len(self._modes) >= MANY_MODES else None

    def __call__(self, step: int, samples: range) -> np.ndarray:
        block, skipped = divmod(samples.start, 4)
        bits = self._words(step, block, math.ceil((skipped + len(samples)) / 4))
        return ndtri(philox.uniform(bits[:, skipped : skipped + len(samples)]))

    def _words(self, step: int, block: int, blocks: int) -> np.ndarray:
        modes = self._modes
        bits = np.empty((len(modes), 4 * blocks), dtype=np.uint64)
        if self._compiled:
            # NumPy counts up before it draws.
            self._compiled.mode_words(
                self._key, step, self._level, len(modes), modes, block + 1, blocks, bits
            )
            return bits
        state = self._generator.state
        state["buffer_pos"] = 4  # nothing left over from the last call
        for row, mode in zip(bits, modes.tolist(), strict=True):
            state["state"]["counter"][:] = (block, step, mode, self._level)
            self._generator.state = state
            row[:] = self._generator.random_raw(len(row))
        return bits


class FieldNormals:
    """A normal for each of very many 64-bit ids, such as coefficients or points of a lattice.

    Philox4x32 is keyed by (seed, level, name) and counted by (id, step, sample ÷ 2). One counter
    gives the normals of two samples in a row. Levels are those of ``KeyedNormals``. The ids may
    have any shape, to which the normals add an axis of samples.
    """

    def __init__(self, seed: int, name: str, ids: np.ndarray, level: int = 0) -> None:
        self._key = _digest(f"{seed} {level} {name}")
        self._shape = ids.shape
        self._ids = ids.astype(np.uint64, copy=False).ravel()

    def __call__(self, step: int, samples: range) -> np.ndarray:
        first, skipped = divmod(samples.start, 2)
        pairs = range(first, (samples.stop + 1) // 2)
        normals = philox.normal_pairs(self._key, step, self._ids, pairs)
        wanted = np.ascontiguousarray(normals[:, skipped : skipped + len(samples)])
        return wanted.reshape(*self._shape, len(samples))


def table_of_normals(given: Path | PythonObject) -> np.ndarray:
    """Those of a ``.npy`` file, which stay on the disk, or of an array."""
    if isinstance(given, PythonObject):
        return given.source
    try:
        return np.lib.format.open_memmap(given, mode="r")
    except Exception as error:  # a damaged header fails in many ways
        reason = error.strerror if isinstance(error, OSError) else "not a whole .npy file"
        raise CaseError(f"cannot read {given} ({reason}); write it with numpy.save") from None


class ReplayedNormals:
    """Normals from a table of shape (samples, steps, modes). It may hold spare ones."""

    def __init__(self, given: Path | PythonObject, samples: int, steps: int, modes: int) -> None:
        table, path = table_of_normals(given), given if isinstance(given, Path) else "the array"
        have = table.shape
        if len(have) != 3 or have[0] < samples or have[1] < steps or have[2] != modes:
            raise CaseError(
                f"{path} has shape {have}; this case needs (samples, steps, modes) = "
                f"{(samples, steps, modes)}"
            )
        if table.dtype.kind not in "fiu" or not all(np.isfinite(p).all() for p in table[:samples]):
            raise CaseError(f"{path} holds values that are not finite real numbers; replace them")
        self._table = table

    def __call__(self, step: int, samples: range) -> np.ndarray:
        return np.array(self._table[samples.start : samples.stop, step].T, dtype=float)


class CoarsenedNormals:
    """The normals of steps that each cover ``factor`` fine steps of the same Brownian paths."""

    def __init__(self, fine: Normals, factor: int) -> None:
        self._fine = fine
        self._factor = factor

    def __call__(self, step: int, samples: range) -> np.ndarray:
        covered = range(step * self._factor, (step + 1) * self._factor)
        return sum(self._fine(n, samples) for n in covered) / np.sqrt(self._factor)


class BridgedNormals:
    """The normals of half steps on the same Brownian paths. ``bridge`` splits each increment."""

    def __init__(self, coarse: Normals, bridge: Normals) -> None:
        self._coarse = coarse
        self._bridge = bridge

    def __call__(self, step: int, samples: range) -> np.ndarray:
        whole, half = divmod(step, 2)
        split = (-1) ** half * self._bridge(whole, samples)
        return (self._coarse(whole, samples) + split) / math.sqrt(2)


@dataclass(frozen=True)
class Paths:
    """How a run's steps lie on its Brownian paths.

    ``substeps`` steps of the noises' stream are summed, and the sum is then halved so many times.
    """

    substeps: int = 1
    halvings: int = 0

    @classmethod
    def of(cls, time: Time, substeps: int = 1, halvings: int = 0) -> "Paths":
        """``time.path_step`` ties a case to its paths, however the case has been refined."""
        if time.path_step is None:
            return cls(substeps, halvings)
        halvings = path_halvings(time)
        return cls(2 ** max(-halvings, 0), max(halvings, 0))

    def normals(self, stream: Callable[[int], Normals]) -> Normals:
        """``stream`` gives those of a level: 0 for the paths, n for the nth halving's bridge."""
        normals = stream(0)
        if self.substeps > 1:
            normals = CoarsenedNormals(normals, self.substeps)
        for level in range(1, self.halvings + 1):
            normals = BridgedNormals(normals, stream(level))
        return normals

    def covered(self, steps: int) -> int:
        """The steps of the stream that so many of the run's take."""
        return self.substeps * -(-steps >> self.halvings)


def fill_lanes(values: np.ndarray, lanes: int) -> np.ndarray:
    """A batch's spare lanes get no noise."""
    if spare := lanes - values.shape[-1]:
        return np.concatenate([values, np.zeros((*values.shape[:-1], spare))], axis=-1)
    return values


def clipping_bound(truncation: float, dt: float) -> float:
    """A = √(2b·max(|ln Δt|, 1)). Without the floor of 1 there would be no noise at Δt = 1."""
    return math.sqrt(2 * truncation * max(abs(math.log(dt)), 1))
