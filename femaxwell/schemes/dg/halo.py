"""Brings the values of ghost cells from the ranks that own them."""

from mpi4py import MPI

import numpy as np

from femaxwell.schemes.dg.domain import Domain


class Halo:
    """Sends whole cells, one message a neighbour. DOLFINx's scatter would index every number."""

    def __init__(self, domain: Domain, ghosts: np.ndarray | None = None) -> None:
        """It serves these ghosts, by their local numbers, or else all. Collective."""
        self._comm, self._owned = domain.comm, domain.owned
        places = slice(None) if ghosts is None else ghosts - domain.owned
        owners, numbers = domain.ghost_owners[places], domain.numbers[domain.owned :][places]
        self._count = len(owners)
        wanted = [numbers[owners == rank] for rank in range(self._comm.size)]
        self._sends = {
            rank: (cells - domain.cell_map.local_range[0]).tolist()
            for rank, cells in enumerate(self._comm.alltoall(wanted))
            if len(cells)
        }
        self._receives = {
            int(rank): np.flatnonzero(owners == rank).tolist() for rank in np.unique(owners)
        }

    def update(self, values: np.ndarray) -> None:
        """Fill the ghost rows of an array with a row for each cell."""
        self._exchange(values, values[self._owned :])

    def ghost_rows(self, values: np.ndarray) -> np.ndarray:
        """The ghosts' rows of an array that has rows only for the rank's own cells."""
        rows = np.empty((self._count, *values.shape[1:]), values.dtype)
        self._exchange(values, rows)
        return rows

    def add_to_owners(self, ghost_rows: np.ndarray, values: np.ndarray) -> None:
        """The transpose of ``ghost_rows``. Collective."""
        sent = [ghost_rows[self._receives.get(rank, [])] for rank in range(self._comm.size)]
        for rank, rows in enumerate(self._comm.alltoall(sent)):
            np.add.at(values, self._sends.get(rank, []), rows)

    def _exchange(self, values: np.ndarray, ghost_rows: np.ndarray) -> None:
        if not self._sends and not self._receives:
            return
        # MPI picks the rows out of the array itself, which saves packing and unpacking them.
        row = MPI.BYTE.Create_contiguous(values[0].nbytes)
        requests = []
        for post, array, cells_of in (
            (self._comm.Irecv, ghost_rows, self._receives),
            (self._comm.Isend, values, self._sends),
        ):
            for rank, cells in cells_of.items():
                rows = row.Create_indexed_block(1, cells).Commit()
                requests.append(post([array, 1, rows], rank))
                rows.Free()
        row.Free()
        MPI.Request.Waitall(requests)
