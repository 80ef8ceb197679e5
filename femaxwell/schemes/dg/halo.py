"""Brings the values of ghost cells from the ranks that own them."""

from mpi4py import MPI

import numpy as np

from femaxwell.schemes.dg.domain import Domain


class Halo:
    """Sends whole cells, one message a neighbour. DOLFINx's scatter would index every number."""

    def __init__(self, domain: Domain) -> None:
        self._comm = domain.comm
        cell_map = domain.cell_map
        owners = np.asarray(cell_map.owners)
        wanted = [cell_map.ghosts[owners == rank] for rank in range(self._comm.size)]
        self._sends = {
            rank: (cells - cell_map.local_range[0]).tolist()
            for rank, cells in enumerate(self._comm.alltoall(wanted))
            if len(cells)
        }
        self._receives = {
            int(rank): (domain.owned + np.flatnonzero(owners == rank)).tolist()
            for rank in np.unique(owners)
        }

    def update(self, values: np.ndarray) -> None:
        """Fill the ghost rows of an array with a row for each cell."""
        if not self._sends and not self._receives:
            return
        # MPI picks the rows out of the array itself, which saves packing and unpacking them.
        row = MPI.BYTE.Create_contiguous(values[0].nbytes)
        requests = []
        for post, cells_of in ((self._comm.Irecv, self._receives), (self._comm.Isend, self._sends)):
            for rank, cells in cells_of.items():
                rows = row.Create_indexed_block(1, cells).Commit()
                requests.append(post([values, 1, rows], rank))
                rows.Free()
        row.Free()
        MPI.Request.Waitall(requests)
