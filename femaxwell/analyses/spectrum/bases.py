"""Arnoldi's orthonormal bases, one for each lane. They grow, as most starts need few steps."""

import numpy as np

from femaxwell.runtime.parallel import Comm, total
from femaxwell.schemes.space import chunks

# A basis has room for so many vectors at first.
FIRST_ROWS = 48


class Bases:
    """Each basis has its vectors as rows, so that BLAS reads it at the speed of memory."""

    def __init__(self, comm: Comm, state: np.ndarray, count: int, real: type, most: int) -> None:
        """``count`` of the state's lanes are filled, and each takes at most so many steps."""
        self._comm, self._most = comm, most
        self._rows: list[np.ndarray] = [np.empty((0, len(state)), real)] * count
        self._newest: np.ndarray = np.empty(state.shape[::-1], real)
        # For each lane and vector: its overlaps with the earlier ones, and the norm that is left.
        self.columns: list[list[np.ndarray]] = [[] for _ in range(count)]
        # A basis that is orthogonal to the root of the precision gives as good a model as any.
        self._slight = float(np.finfo(real).eps) ** 0.5

    def extend(self, state: np.ndarray, lanes: list[int]) -> None:
        """Add these lanes of a state to their bases, made orthonormal. Collective."""
        sizes = np.ones(len(self._newest))
        if not self.columns[lanes[0]]:
            # Norms of about 1 keep the squares within the range of single precision.
            sizes = np.sqrt(total(self._comm, np.einsum("il,il->l", state, state)))
            state = state / np.where(sizes > 0, sizes, 1)
        for part in chunks(*state.shape):
            self._newest[:, part] = state[part].T
        # Lane by lane, so that only the first pass over a basis has to wait for the memory.
        for lane in lanes:
            self.columns[lane].append(sizes[lane] * self._add(lane).astype(float))

    def write_newest(self, lanes: list[int], state: np.ndarray) -> None:
        """The last vectors of these lanes. The state's other lanes become zero."""
        self._newest[np.setdiff1d(range(len(self._newest)), lanes)] = 0
        for part in chunks(*state.shape):
            state[part] = self._newest[:, part].T

    def take(self, lane: int) -> tuple[float, np.ndarray, np.ndarray]:
        """The first vector's norm, the Hessenberg matrix, and the basis as a state's lanes."""
        first, *columns = self.columns[lane]
        hessenberg = np.zeros((len(columns) + 1, len(columns)))
        for step, column in enumerate(columns):
            hessenberg[: len(column), step] = column
        rows, state = self._rows[lane], np.empty((self._newest.shape[1], len(columns)))
        for part in chunks(*state.shape):
            state[part] = rows[: len(columns), part].T
        self._rows[lane] = rows[:0].copy()
        return float(first[0]), hessenberg, state

    def _add(self, lane: int) -> np.ndarray:
        """Gram–Schmidt. One pass would leave its own round-off to grow, so a second watches it."""
        comm, step, vector = self._comm, len(self.columns[lane]), self._newest[lane]
        if step == len(old := self._rows[lane]):
            count = min(step + max(step // 2, FIRST_ROWS), self._most + 1)
            self._rows[lane] = np.empty((count, len(vector)), vector.dtype)
            self._rows[lane][:step] = old
        rows = self._rows[lane][: step + 1]
        overlaps = total(comm, rows[:-1] @ vector)
        np.subtract(vector, overlaps @ rows[:-1], out=rows[-1])
        sums = total(comm, rows @ rows[-1])
        left, square = sums[:-1], sums[-1]
        if left @ left > self._slight**2 * square:
            rows[-1] -= left @ rows[:-1]
            overlaps, square = overlaps + left, total(comm, rows[-1:] @ rows[-1])[0]
        rows[-1] = np.multiply(rows[-1], 1 / np.sqrt(square or 1), out=vector)
        return np.append(overlaps, np.sqrt(square))
