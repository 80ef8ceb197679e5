"""Brings the values of ghost cells from the ranks that own them."""

from mpi4py import MPI

import numpy as np

from femaxwell.dg.domain import Domain


class Halo:
    """Sends whole cells, one message a neighbour. DOLFINx's scatter would index every number."""

    def __init__(self, domain: Domain) -> None:
        self._comm = domain.comm
        cell_map = domain.cell_map
        owners = np.asarray(cell_map.owners)
        wanted = [cell_map.ghosts[owners == rank] for rank in range(self._comm.size)]
        self._sends = {
            rank: cells - cell_map.local_range[0]
            for rank, cells in enumerate(self._comm.alltoall(wanted))
            if len(cells)
        }
        self._receives = {
            int(rank): domain.owned + np.flatnonzero(owners == rank) for rank in np.unique(owners)
        }

    def update(self, values: np.ndarray) -> None:
        """Fill the ghost rows of an array with a row for each cell."""
        incoming = {
            rank: np.empty((len(cells), *values.shape[1:]), values.dtype)
            for rank, cells in self._receives.items()
        }
        outgoing = {rank: values.take(cells, axis=0) for rank, cells in self._sends.items()}
        requests = [self._comm.Irecv(rows, rank) for rank, rows in incoming.items()]
        requests += [self._comm.Isend(rows, rank) for rank, rows in outgoing.items()]
        MPI.Request.Waitall(requests)
        for rank, rows in incoming.items():
            values[self._receives[rank]] = rows
