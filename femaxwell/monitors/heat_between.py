"""``heat_between``: the net power from one body to another, which only ``spectrum`` gives."""

from functools import partial
from typing import Any

from femaxwell.case import Case
from femaxwell.monitors.monitor import Batch, Column, Monitor, Reading
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import command
from femaxwell.schemes.bodies import Body, Volume
from femaxwell.schemes.space import Space


class HeatBetween(Monitor):
    """It only finds the two bodies. Each has the temperature 0."""

    def __init__(self, name: str, case: Case, space: Space) -> None:
        first, second = case.monitors[name].heat_between or ()
        self.columns = [Column(name, "power", f"the net heat from {first!r} to {second!r}")]
        self.bodies = [_body(space, each) for each in (first, second)]

    def read(self, batch: Batch) -> Reading:
        raise NotImplementedError(f"only {command('spectrum')} measures it")


def _body(space: Any, name: str | int) -> Body:
    # Only dG has monitors, and the box scheme must not load DOLFINx.
    from femaxwell.schemes.dg.bodies import surface_of

    found, reasons = list[Body](), []
    try:
        cells = space.cells_in(name)
        found.append(Volume(str(name), 0, cells, partial(space.holds, cells)))
    except CaseError as error:
        reasons.append(error.problem)
    try:
        faces = space.domain.faces_of(name)
        if any(space.comm.allgather(not space.domain.is_lossy[faces].all())):
            raise CaseError(f"the surface {name!r} is no lossy wall or film")
        found.append(surface_of(space, str(name), 0, faces))
    except CaseError as error:
        reasons.append(error.problem)
    if len(found) != 1:
        raise CaseError(
            ". And ".join(reasons) or f"{name!r} is both a volume and a wall; rename one"
        )
    return found[0]


MONITOR = HeatBetween
