"""``power_out_of``: the power that leaves a physical volume."""

from femaxwell.case import Case
from femaxwell.monitors.power import Power
from femaxwell.schemes.dg.space import DGSpace


class PowerOutOf(Power):
    def __init__(self, name: str, case: Case, space: DGSpace) -> None:
        volume, domain, own = case.monitors[name].power_out_of, space.domain, slice(space.cells)
        assert volume is not None
        is_inside = domain.in_volume(volume)
        leads_out = domain.is_outer[own] | ~is_inside[domain.neighbours[own]]
        signs = (is_inside[own, None] & leads_out).astype(int)
        super().__init__(name, f"the power out of the volume {volume!r}", case, space, signs)


MONITOR = PowerOutOf
