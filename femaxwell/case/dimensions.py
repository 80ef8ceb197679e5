"""What a case must fit of its mesh's dimension. A box tells that at once, and a file once read."""

from collections.abc import Mapping, Sequence

from femaxwell.case.noise import MAX_MODES, Process, mode_count
from femaxwell.runtime.errors import CaseError

# By dimension: what to call a mesh, its axes, its size, and a physical group, as gmsh does.
ADJECTIVES = {1: "one-dimensional", 2: "two-dimensional", 3: "three-dimensional"}
AXES = {1: "x", 2: "x and y", 3: "x, y and z"}
MEASURES = {1: "length", 2: "area", 3: "volume"}
GROUP_KINDS = {0: "point", 1: "curve", 2: "surface", 3: "volume"}


def in_space(vector: Sequence[float], origin: Sequence[float] = (0, 0, 0)) -> tuple[float, ...]:
    """Three coordinates. Those that the vector lacks are the origin's."""
    return (*vector, *map(float, origin[len(vector) :]))


def require_axes(values: Sequence[object], dimension: int, key: str) -> None:
    if len(values) < dimension:
        count = {2: "two", 3: "three"}[dimension]
        raise CaseError(
            f"must be a list of {count} values, for {AXES[dimension]}, as the mesh is "
            f"{ADJECTIVES[dimension]}; it has {len(values)}",
            key,
        )


def require_own_axes(periodic: Sequence[str], dimension: int) -> None:
    if lacking := sorted(set(periodic) - set("xyz"[:dimension])):
        raise CaseError(
            f"names {lacking[0]}, but the mesh is {ADJECTIVES[dimension]} and has walls only "
            f"across {AXES[dimension]}; nothing varies along {lacking[0]}, so remove it",
            "boundaries.periodic",
        )


def require_modes(processes: Mapping[str, Process], dimension: int) -> None:
    for key, process in processes.items():
        if modes := process.modes:
            require_axes(modes, dimension, f"{key}.modes")
            # One number for all axes is kept as three.
            if len(set(modes)) > 1 and max(modes[dimension:], default=1) > 1:
                raise CaseError(
                    f"has modes along an axis that the {ADJECTIVES[dimension]} mesh lacks; give "
                    f"them for {AXES[dimension]} alone",
                    f"{key}.modes",
                )
        count = mode_count(process, dimension)
        if count > MAX_MODES:
            raise CaseError(f"gives {count} modes; use at most {MAX_MODES} in all", f"{key}.modes")
        if isinstance(process.eigenvalues, tuple) and len(process.eigenvalues) != count:
            raise CaseError(
                f"lists {len(process.eigenvalues)} values; give one for each of the {count} modes",
                f"{key}.eigenvalues",
            )
