"""The right-hand side's share from the additive noises and the current."""

import numpy as np

from femaxwell.schemes.space import chunks


class Forcing:
    """f = ½ a ΔW₂ − (Δt/2) π_h(j/ε, 0) for one batch, kept in its small factors."""

    def __init__(
        self,
        noises: list[tuple[np.ndarray, np.ndarray]],
        current: tuple[np.ndarray, np.ndarray] | None,
    ) -> None:
        self._noises = noises  # ½ a by cell and component, and ΔW₂
        self._current = current  # the cells that carry it, and −(Δt/2) π_h(j/ε)

    def add_to(self, state: np.ndarray) -> None:
        _, functions, _, lanes = state.shape
        for amplitude, increment in self._noises:
            for part in chunks(len(state), 2 * state[:1].size):
                # Broadcasting would give NumPy rows of only one batch's lanes, which is slower.
                term = increment[part].repeat(6, axis=1).reshape(-1, functions, 6 * lanes)
                term *= amplitude[part].repeat(lanes, axis=1)[:, None]
                state[part] += term.reshape(-1, functions, 6, lanes)
        if self._current is not None:
            cells, change = self._current
            for part in chunks(len(cells), state[:1].size):
                state[cells[part], :, :3] += change[part, ..., None]

    def work_on(self, state: np.ndarray) -> np.ndarray:
        """This rank's part of 2⟨state, f⟩: a row for the noise and a row for the source."""
        work = np.zeros((2, state.shape[-1]))
        for amplitude, increment in self._noises:
            for part in chunks(len(state), state[:1].size):
                along = np.einsum("ck,cfkl->cfl", amplitude[part], state[part])
                work[0] += np.einsum("cfl,cfl->l", along, increment[part])
        if self._current is not None:
            cells, change = self._current
            for part in chunks(len(cells), state[:1].size):
                work[1] += np.einsum("cfk,cfkl->l", change[part], state[cells[part], :, :3])
        return 2 * work
