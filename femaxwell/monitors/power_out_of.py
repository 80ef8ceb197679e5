"""``power_out_of``: the power that leaves a physical volume."""

from femaxwell.case import Case
from femaxwell.monitors.power import Power
from femaxwell.schemes.dg.space import DGSpace


class PowerOutOf(Power):
    def __init__(self, name: str, case: Case, space: DGSpace) -> None:
        volume, domain, own = case.monitors[name].power_out_of, space.domain, slice(space.cells)
        assert volume is not None
        is_inside = domain.in_volume(volume)
        leads_out = (domain.is_outer & ~domain.is_seam) | ~is_inside[domain.neighbours]
        signs = (is_inside[own, None] & leads_out).astype(int)
        description = f"the power out of the {domain.volume_kind} {volume!r}"
        super().__init__(name, description, case, space, signs)


MONITOR = PowerOutOf
