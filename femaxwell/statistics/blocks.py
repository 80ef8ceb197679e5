"""Paths of any length in a fixed amount of memory."""

import numpy as np

CAPACITY = 2048


class BlockMeans:
    """Each path's means over equal blocks of steps. Blocks merge in pairs when room runs out.

    The mean of the blocks is the mean of the steps, so it has the same standard error.
    """

    def __init__(self, paths: int) -> None:
        self._sums = np.zeros((CAPACITY, paths))
        self._width = 1
        self._steps = 0

    def add(self, values: np.ndarray) -> None:
        if self._steps == CAPACITY * self._width:
            self._sums[: CAPACITY // 2] = self._sums[::2] + self._sums[1::2]
            self._sums[CAPACITY // 2 :] = 0
            self._width *= 2
        self._sums[self._steps // self._width] += values
        self._steps += 1

    def means(self) -> np.ndarray:
        """A row for each path, without the block that is still filling."""
        return self._sums[: self._steps // self._width].T / self._width

    def save(self) -> dict[str, np.ndarray]:
        used = self._sums[: self._steps // self._width + 1]
        return {"blocks": used, "width": np.array(self._width), "steps": np.array(self._steps)}

    def load(self, saved: dict[str, np.ndarray]) -> None:
        self._width, self._steps = int(saved["width"]), int(saved["steps"])
        self._sums[: len(saved["blocks"])] = saved["blocks"]
