"""From ``boundaries.open`` to the walls with their modes. Calls are collective."""

import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from femaxwell.case import Case
from femaxwell.case.model import positive_frequencies, process_tables
from femaxwell.runtime.errors import CaseError, blame
from femaxwell.runtime.parallel import any_size, on_root
from femaxwell.schemes.dg.bodies import resolved_frequencies, warm_walls
from femaxwell.schemes.dg.domain import Wall
from femaxwell.schemes.dg.open_walls import guides, spheres
from femaxwell.schemes.dg.open_walls.demands import Demands
from femaxwell.schemes.dg.open_walls.pieces import Piece, gather_pieces
from femaxwell.schemes.dg.space import DGSpace
from femaxwell.schemes.open_walls import OpenWall, Outside


def find_open_walls(space: DGSpace, case: Case) -> list[OpenWall]:
    walls, taken = list[OpenWall](), np.zeros_like(space.domain.is_open)
    sides = space.domain.sides(slice(space.cells))
    warm = np.concatenate([sides[taken], *(sides[faces] for *_, faces in warm_walls(space, case))])
    for surface in case.boundaries.open:
        chosen = space.domain.faces_of(surface)
        with blame("boundaries.open"):
            if any(space.comm.allgather((chosen & taken).any())):
                raise CaseError(f"{surface!r} shares faces with another open wall; name each once")
            taken |= chosen
            pieces, cells = gather_pieces(space, chosen), np.flatnonzero(chosen.any(axis=1))
            obstacles = any_size(space.comm).gather(_obstacles(space, case, surface, cells))
            resolved = max(space.comm.allgather(resolved_frequencies(space)[cells].max(initial=0)))
            solve = partial(_solve, space, case, surface, pieces, obstacles or [], resolved)
            found = on_root(space.comm, solve)
        for place, (outside, ids, patterns) in enumerate(found, 1):
            name = f"{surface} ({place})" if len(found) > 1 else str(surface)
            ports = space.ports("open", ids)
            own = patterns[np.searchsorted(ids, ports.sides)]
            is_warm = any(space.comm.allgather(np.isin(ports.sides, warm).any()))
            walls.append(OpenWall(name, len(walls), outside, is_warm, space.comm, ports, own))
    return walls


def absorbing_guides(space: DGSpace, surface: str | int) -> list[tuple[bool, float]]:
    """For each piece that ends a guide: whether that has a TEM mode, and the next mode's cutoff."""
    pieces = gather_pieces(space, space.domain.faces_of(surface))

    def cutoffs() -> Iterator[tuple[bool, float]]:
        for piece in pieces:
            if guides.is_flat(piece) and _is_guide(piece) and np.ptp(piece.index) == 0:
                *tem, lowest = guides.find_families(piece, 0, 1)
                speed = space.units.speed / piece.index[0]
                yield bool(tem), speed * lowest.wavenumber / math.tau if lowest.sign else math.inf

    return on_root(space.comm, lambda: list(cutoffs()))


def _is_guide(piece: Piece) -> bool:
    return Wall.ABSORBING not in piece.rim.walls


def _obstacles(
    space: DGSpace, case: Case, surface: str | int, beside: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """This rank's vertices of other materials and sources; its walls' corners and normals."""
    domain = space.domain
    keys = [
        (m.permittivity, m.permeability, bool(m.conductivity or m.lorentz or m.drude or m.debye))
        for _, m in space.media
    ]
    entries = sorted(set(space.comm.allreduce(np.unique(space.medium_of[beside]).tolist())))
    if lossy := [space.media[entry][0] for entry in entries if keys[entry][2]]:
        raise CaseError(
            f"{surface!r} touches [{lossy[0]}], which has a conductivity or poles, and an open "
            "wall needs a clear material. Put a layer of one before it, or make the wall absorbing"
        )
    is_clear = np.array([key in [keys[entry] for entry in entries] for key in keys])
    is_obstacle = ~is_clear[space.medium_of]
    for table in (case.source, *process_tables(case).values()):
        if table and table.region is not None:
            is_obstacle[space.cells_in(table.region)] = True
    is_wall = ((domain.walls != Wall.NONE) & ~domain.is_open) | domain.is_film
    cells, faces = np.nonzero(is_wall)
    normals = space.geometry.barycentric_gradients(cells)[np.arange(len(cells)), faces]
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    vertices = domain.coordinates(np.flatnonzero(is_obstacle))[:, : space.cell.faces]
    return vertices.reshape(-1, 3), domain.face_corners(cells, faces), normals


def _solve(
    space: DGSpace,
    case: Case,
    surface: str | int,
    pieces: list[Piece],
    obstacles: list[tuple[np.ndarray, ...]],
    resolved: float,
) -> list[tuple[Outside, np.ndarray, np.ndarray]]:
    """On rank 0: each piece's outside, its faces, and its patterns on those."""
    assert case.fitted is not None
    vertices, corners, normals = map(np.concatenate, zip(*obstacles, strict=True))
    asked = np.array(positive_frequencies(case))
    (lowest, highest), neglect = case.fitted.band, case.fitted.neglect
    if not len(asked):
        highest = max(min(highest, resolved), lowest)

    def solve(piece: Piece) -> tuple[Outside, np.ndarray]:
        if np.ptp(piece.index) > 0:
            raise CaseError(
                "lies on several materials, and its modes need one. End the mesh where there is "
                "one alone, or make the wall absorbing"
            )
        if not _is_guide(piece):
            raise CaseError(
                "meets another open or absorbing wall. Close open space with one whole sphere, or "
                "a circle, and give a guide's end walls of pec, pmc or metal, or periodic ones"
            )
        is_flat = guides.is_flat(piece)
        if (centre := None if is_flat else spheres.centre_of(piece)) is None and not is_flat:
            raise CaseError(
                "is neither flat nor a sphere or a circle around the mesh, as far as its cells "
                "show. Close open space with one of those, which may stand very near, and give it "
                "cells smaller than its radius; or make the wall absorbing"
            )
        # Walls along a guide, and planes of symmetry, scatter nothing.
        ways = piece.normals[0, :1] if centre is None else corners[:, 0] - centre
        scatters = abs((ways * normals).sum(axis=1)) > 0.02 * np.linalg.norm(ways, axis=1)
        every = np.concatenate([vertices, corners[scatters].reshape(-1, 3)])
        speed = space.units.speed / piece.index[0]
        demands = Demands(speed, lowest, highest, asked, every, neglect)
        return (
            guides.guide(piece, demands)
            if centre is None
            else spheres.sphere(piece, centre, demands)
        )

    found = []
    for piece in pieces:
        try:
            outside, patterns = solve(piece)
        except CaseError as error:
            raise CaseError(f"{surface!r} {error.problem}") from None
        found.append((outside, piece.ids, patterns.reshape(len(piece.ids), -1, patterns.shape[1])))
    return found
