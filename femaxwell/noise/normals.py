"""Standard normals that can be asked for again, in any order.

The keyed stream is permanent: a change to it would change every stored run's future.
"""

import hashlib
import math
from pathlib import Path
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from femaxwell.errors import CaseError


class Normals(Protocol):
    def __call__(self, step: int, samples: range) -> np.ndarray:
        """The normals of one step, of shape (modes, samples)."""


class KeyedNormals:
    """Philox4x64 keyed by (seed, name) and counted by (sample ÷ 4, step, mode, level).

    One counter gives four words, for four samples in a row. Level 0 is a run's own, and level n
    keys the bridge of the nth halving of its step.
    """

    def __init__(self, seed: int, name: str, places: np.ndarray, level: int = 0) -> None:
        label = int.from_bytes(hashlib.blake2b(name.encode(), digest_size=8).digest(), "little")
        self._generator = np.random.Philox(key=np.array([seed, label], dtype=np.uint64))
        self._modes = [int(i) << 40 | int(j) << 20 | int(k) for i, j, k in places.T]
        self._level = level

    def __call__(self, step: int, samples: range) -> np.ndarray:
        block, skipped = divmod(samples.start, 4)
        bits = np.empty((len(self._modes), skipped + len(samples)), dtype=np.uint64)
        state = self._generator.state
        state["buffer_pos"] = 4  # nothing left over from the last call
        for row, mode in zip(bits, self._modes, strict=True):
            state["state"]["counter"][:] = (block, step, mode, self._level)
            self._generator.state = state
            row[:] = self._generator.random_raw(len(row))
        # The top 52 bits pick the midpoint of one of 2⁵² equal parts of (0, 1).
        return ndtri(((bits[:, skipped:] >> np.uint64(12)) + 0.5) * 2.0**-52)


class ReplayedNormals:
    """Normals from a ``.npy`` file of shape (samples, steps, modes). It may hold spare ones."""

    def __init__(self, path: Path, samples: int, steps: int, modes: int) -> None:
        try:
            table = np.lib.format.open_memmap(path, mode="r")
        except Exception as error:  # a damaged header fails in many ways
            reason = error.strerror if isinstance(error, OSError) else "not a whole .npy file"
            raise CaseError(f"cannot read {path} ({reason}); write it with numpy.save") from None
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
        return np.sum([self._fine(n, samples) for n in covered], axis=0) / math.sqrt(self._factor)


class BridgedNormals:
    """The normals of half steps on the same Brownian paths. ``bridge`` splits each increment."""

    def __init__(self, coarse: Normals, bridge: Normals) -> None:
        self._coarse = coarse
        self._bridge = bridge

    def __call__(self, step: int, samples: range) -> np.ndarray:
        whole, half = divmod(step, 2)
        split = (-1) ** half * self._bridge(whole, samples)
        return (self._coarse(whole, samples) + split) / math.sqrt(2)


def clipping_bound(truncation: float, dt: float) -> float:
    """A = √(2b·max(|ln Δt|, 1)). Without the floor of 1 there would be no noise at Δt = 1."""
    return math.sqrt(2 * truncation * max(abs(math.log(dt)), 1))
