"""The grids of a study in space. An order is true only if all axes are refined alike."""

import math
from itertools import pairwise, starmap

from femaxwell.schemes.discretisation import Discretisation

# The axes may be refined so unevenly as to move an order by this share.
UNEVEN = 0.12


def even_grids(
    scheme: Discretisation, factors: list[float], keeps_count: bool
) -> list[tuple[float, list[int]]]:
    """``mesh.cells`` for each factor, with the reference last, and the factors that they have.

    Rounding would leave an axis of few cells behind the others, so a level moves to the nearest
    even refinement of the coarsest. If it ``keeps_count``, no two levels move to the same one.
    """
    plain = [scheme.nearest_grid(factor) for factor in factors]
    first = plain[0]
    # The box scheme keeps an axis of one cell.
    axes = [k for k, cells in enumerate(scheme.nearest_grid(3, first)) if cells > first[k]]

    def is_even(coarser: list[int], grid: list[int]) -> bool:
        gains = [math.log(grid[k] / first[k]) for k in axes] or [0.0]
        step = max(math.log(a / b) for a, b in zip(grid, coarser, strict=True))
        return max(gains) - min(gains) <= UNEVEN * step + 1e-12

    if all(starmap(is_even, pairwise(plain))):
        return list(zip(factors, plain, strict=True))
    thin, levels = min(axes, key=first.__getitem__), [first]

    def nearest(ratio: float, fewest: int) -> list[int]:
        """With at least so many cells along the thinnest axis."""
        wanted = max(ratio * first[thin], fewest)
        # Multiples of the coarsest grid are even, so the search need go no further than the next.
        around = range(
            max(fewest, int(wanted) - 2 * first[thin]), int(wanted) + 2 * first[thin] + 1
        )
        grids = (scheme.nearest_grid(cells / first[thin], first) for cells in around)
        return min(
            (grid for grid in grids if is_even(levels[-1], grid)),
            key=lambda grid: abs(math.log(grid[thin] / wanted)),
        )

    for factor in factors[1:-1]:
        levels.append(nearest(factor / factors[0], levels[-1][thin] + keeps_count))
    reach = levels[-1][thin] / first[thin] * factors[-1] / factors[-2]
    levels.append(nearest(reach, levels[-1][thin] + 1))
    return [(factors[0] * grid[thin] / first[thin], grid) for grid in levels]
