"""What a sweep needs of each cell: ``Block`` in sweep.c."""

from typing import Any

import numpy as np

from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.kernel.build import Kernel, Struct
from femaxwell.schemes.dg.kernel.coefficients import cell_coefficients
from femaxwell.schemes.dg.kernel.constants import reference_matrices
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.dg.step_matrix import StepMatrix
from femaxwell.schemes.space import aligned_zeros, chunks


def families(space: DGSpace) -> np.ndarray:
    """The unknowns of a cell in each ``FAMILY`` of sweep.c."""
    unknowns = np.arange(6 * space.functions).reshape(-1, 6)
    components = [range(6)] if space.dimension == 3 else [(0, 1, 5), (2, 3, 4)]
    return np.array([unknowns[:, list(family)].ravel() for family in components])


def block_type(space: DGSpace, lanes: int) -> np.dtype:
    size, rows, real = 6 * space.functions, families(space).shape[1], np.float32
    inflow = np.dtype([("amplitude", (real, (2, 6))), ("tangent", (real, (2, 3)))])
    fields = [
        ("inverse", (real, (size, rows if lanes > 1 else -(-rows // 8) * 8))),
        ("inflow", (inflow, space.cell.faces)),
        ("response", (real, 2)),
        ("weight", (real, 2)),
        ("relaxation", real),
        ("is_upwind_and_straight", np.int32),
    ]
    return np.dtype([*fields, ("padding", np.uint8, -np.dtype(fields).itemsize % 64)])


def lone_cells(
    A: StepMatrix, kernel: Kernel, part: Any, places: np.ndarray, curved: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Some cells' own blocks of A with the upwind flux, and their matrices to values at the nodes.

    A block takes values to coefficients. ``places`` has each cell's row of ``curved``.
    """
    space, cells = A.space, cell_coefficients(A, part, upwind=1.0)
    cells["curved"] = places[part]
    cells["face"]["mirror"][space.domain.walls[part] == Wall.NONE] = 0
    straight = reference_matrices(space.cell, space.degree)["TO_VALUES"]
    to_values, is_curved = np.tile(straight, (len(cells), 1, 1)), cells["curved"] >= 0
    to_values[is_curved] = curved["to_values"][cells["curved"][is_curved]]
    return _apply_to_units(space, kernel, cells, curved), to_values


def diagonal_blocks(
    A: StepMatrix, kernel: Kernel, places: np.ndarray, curved: np.ndarray
) -> np.ndarray:
    """They are the blocks of the upwind flux whatever the case's is.

    Its dissipation keeps a sweep bounded, so that sweeps converge for the central flux too. How a
    cell is swept is left unset.
    """
    space, size = A.space, 6 * A.space.functions
    blocks = aligned_zeros((space.cells,), block_type(space, kernel.lanes))
    for part in chunks(space.cells, size * size // 4):
        cells = cell_coefficients(A, part, upwind=1.0)
        is_open = space.domain.walls[part] == Wall.NONE
        _fill_inflow(cells["face"], is_open, blocks["inflow"][part], space.dimension)
        matrices, to_values = lone_cells(A, kernel, part, places, curved)
        inverse = np.linalg.inv(matrices)
        # The kernel gave coefficients, and the block is to take moments.
        by_node = inverse.mT.reshape(len(cells), space.functions, 6 * size)
        columns = (to_values @ by_node).reshape(inverse.shape)
        for family in families(space):
            blocks["inverse"][part, family, : len(family)] = columns[:, family[:, None], family]
        by_component = inverse.reshape(len(cells), space.functions, 6, space.functions, 6)
        trace = np.einsum("cikjk,cji->ck", by_component, np.linalg.inv(to_values))
        response = trace.reshape(-1, 2, 3).mean(axis=2) / space.functions
        blocks["response"][part] = response
        # The bound keeps the squares within single precision.
        per_node = space.cell.per_cube * space.functions
        blocks["weight"][part] = np.minimum(1 / (per_node * response**2), 1e30)
    return blocks


def _fill_inflow(
    faces: np.ndarray, is_open: np.ndarray, inflow: np.ndarray, dimension: int
) -> None:
    """Nothing comes in through a wall, whose image of the cell is part of the block."""
    normal = faces["normal"]
    # With z for the second tangent, each wave belongs to one family.
    first = np.cross(normal, np.eye(3)[np.abs(normal).argmin(axis=-1) if dimension == 3 else 2])
    first /= np.linalg.norm(first, axis=-1, keepdims=True)
    second = np.cross(normal, first)
    mirror = faces["mirror"] * is_open[..., None]
    of_E = (faces["penalty"][..., 0] * mirror[..., 0])[..., None]
    of_H = (faces["central"][..., 0] * mirror[..., 1])[..., None]
    inflow["tangent"] = np.stack([first, second], axis=-2)
    inflow["amplitude"][..., 0, :] = np.concatenate([of_E * first, -of_H * second], axis=-1)
    inflow["amplitude"][..., 1, :] = np.concatenate([of_E * second, of_H * first], axis=-1)


def _apply_to_units(
    space: DGSpace, kernel: Kernel, cells: np.ndarray, curved: np.ndarray
) -> np.ndarray:
    """Apply the kernel to unit vectors, a batch at a time."""
    lanes, count, size = kernel.lanes, len(cells), 6 * space.functions
    own = np.arange(count)[:, None, None] * space.functions + space.cell.face_nodes(space.degree)
    operator = Struct("Operator", count, cells, curved, own.astype(np.int32), None)
    unit_vectors = np.eye(size, -(-size // lanes) * lanes)
    values, columns = np.empty((2, count, size, lanes))
    matrices = np.empty((count, *unit_vectors.shape))
    for first in range(0, size, lanes):
        values[:] = unit_vectors[:, first : first + lanes]
        kernel.apply(operator, values, columns)
        matrices[:, :, first : first + lanes] = columns
    return matrices[:, :, :size]
