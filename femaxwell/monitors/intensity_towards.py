"""``intensity_towards``: the power in a steradian, far outside an open sphere."""

import numpy as np

from femaxwell.case import Case
from femaxwell.monitors.monitor import Column
from femaxwell.monitors.outlets import Outlets, radiating
from femaxwell.runtime.errors import CaseError
from femaxwell.schemes.space import Space


class IntensityTowards(Outlets):
    def __init__(self, name: str, case: Case, space: Space) -> None:
        given = np.array(case.monitors[name].intensity_towards)
        direction = given / np.linalg.norm(given)
        spheres = [wall for wall in space.open_walls if wall.outside.far_field]
        if not spheres:
            raise CaseError("needs a 3D mesh within an open sphere; name that in boundaries.open")
        facing = [wall for wall in spheres if (wall.outside.mirrors @ direction > -1e-6).all()]
        if not facing:
            raise CaseError("points behind a plane of symmetry; give its mirror image")
        self.wall = wall = facing[0]
        assert wall.outside.far_field is not None
        picks = radiating(wall)
        # Only the two components across the direction are there.
        across = np.linalg.svd(direction[None])[2][1:]
        matrix = across @ wall.outside.far_field(direction[None])[0] @ picks.T @ picks
        towards = ", ".join(f"{x:g}" for x in given)
        column = Column(name, "intensity", f"the power in a steradian, towards ({towards})")
        super().__init__(column, [(wall, matrix, 1)], wall.is_warm)


MONITOR = IntensityTowards
