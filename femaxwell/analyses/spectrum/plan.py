"""Picks the way with the fewest starts for each noise and each monitor."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from femaxwell.analyses.spectrum.sources import Source
from femaxwell.analyses.spectrum.ways import Meter, Ways
from femaxwell.runtime.wording import listed
from femaxwell.stepping.thermal import WallNoise

# Finding the leading channels takes about so many starts, so fewer are all taken.
FEW_STARTS = 80
# So are more on a small mesh, up to so many unknowns over all of them.
SMALL_WORK = 1e6


@dataclass(frozen=True)
class Plan:
    # Every column of these sources' B is a start.
    forward: list[Source]
    # The others. Starts go back to them from the probes.
    back: list[Source]
    # Among those, the walls whose waves pass a monitor on their way in.
    direct: list[Source]
    # The monitors that have a start for each signal, and those that are left to their channels.
    whole: list[Meter]
    sampled: list[Meter]

    @classmethod
    def of(cls, ways: Ways) -> "Plan":
        sources, meters, space = ways.densities.sources, ways.meters, ways.problem.space
        few = max(FEW_STARTS, SMALL_WORK / (6 * space.functions * space.global_cells))
        walls = [each for each in sources if isinstance(each.forcing, WallNoise)]
        direct = [w for w in walls if any(m.sees(next(w.random())) for m in meters)]
        whole = [meter for meter in meters if meter.count <= few]
        sampled = [meter for meter in meters if meter not in whole]
        # What no start from a monitor can give exactly goes forward, if it can.
        forward = [s for s in sources if s.count <= few and (sampled or s in direct)]
        rest = [source for source in sources if source not in forward]
        starts_back = len(ways.probe_columns) + sum(meter.count for meter in whole)
        if not sampled and sum(source.count for source in rest) <= starts_back:
            forward, rest = sources, []
        return cls(forward, rest, [each for each in direct if each in rest], whole, sampled)

    @property
    def indirect(self) -> list[Source]:
        return [source for source in self.back if source not in self.direct]

    def describe(self, ways: Ways) -> str:
        def names(meters: list[Meter]) -> list[str]:
            return [f"monitors.{meter.name}" for meter in meters] if self.indirect else []

        def parts() -> Iterator[str]:
            if self.forward:
                yield f"forward from {listed([source.name for source in self.forward])}"
            probes = ["the probes"] if self.back and ways.probe_columns else []
            if measured := probes + names(self.whole):
                yield f"back from {listed(measured)}"
            if channels := names(self.sampled) + [source.name for source in self.direct]:
                yield f"by the leading channels of {listed(channels)}, and a sample of the rest"

        return "; ".join(parts())

    def follow(self, ways: Ways) -> float:
        """Returns the largest share of a density that sampling leaves in doubt. Collective."""
        tolerance, doubts = ways.problem.case.solver.tolerance, [0.0]
        drives = ((source, drive) for source in self.forward for drive in source.columns())
        ways.forward(drives, ways.meters, tolerance, with_probes=True)
        if self.back:
            ways.back(ways.probe_rows(), self.back, tolerance)
        ways.allow_for_leaks()
        if self.indirect:
            ways.back(chain(*(meter.rows() for meter in self.whole)), self.indirect, tolerance)
        if self.direct or (self.indirect and self.sampled):
            # The box scheme runs without loading DOLFINx.
            from femaxwell.analyses.spectrum.channels import Channels, WallChannels

            if self.indirect and self.sampled:
                doubts.append(Channels(ways, self.indirect, self.sampled).add())
            doubts += [WallChannels(ways, wall, ways.meters).add() for wall in self.direct]
        return max(doubts)
