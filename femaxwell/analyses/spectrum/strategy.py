"""Picks forward or adjoint solves for each noise and each monitor, whichever take fewer starts."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import chain

from femaxwell.analyses.spectrum.channels import TARGET, Channels, WallChannels
from femaxwell.analyses.spectrum.inputs import NoiseInput
from femaxwell.analyses.spectrum.transfer import Output, Transfer
from femaxwell.runtime.wording import listed

# Finding the leading channels takes about so many starts, so fewer are all taken.
FEW_STARTS = 80
# So are more on a small mesh, up to so many unknowns over all of them.
SMALL_WORK = 1e6


@dataclass(frozen=True)
class Strategy:
    transfer: Transfer
    # Every column of these inputs' B is a start.
    forward: list[NoiseInput]
    # The others, which adjoint solves reach.
    adjoint: list[NoiseInput]
    # Among those, the walls whose waves pass a monitor on their way in.
    feedthrough: list[NoiseInput]
    # The monitors that have a start for each signal, and those that are left to their channels.
    exact: list[Output]
    sampled: list[Output]
    # The relative error that sampling may leave in a density.
    target: float

    @classmethod
    def of(cls, transfer: Transfer, target: float = TARGET) -> "Strategy":
        sources, outputs = transfer.densities.sources, transfer.outputs
        few = max(FEW_STARTS, SMALL_WORK / transfer.problem.space.unknowns)
        walls = (each for each in sources if each.forcing.has_emissions)
        seen = [w for w in walls if any(o.has_feedthrough(next(w.random())) for o in outputs)]
        exact = [output for output in outputs if output.count <= few]
        sampled = [output for output in outputs if output not in exact]
        # What no start from a monitor can give exactly goes forward, if it can.
        forward = [s for s in sources if s.forcing.count <= few and (sampled or s in seen)]
        forward += [s for s in seen if not s.forcing.surface and s not in forward]
        rest = [source for source in sources if source not in forward]
        adjoint_starts = len(transfer.probe_columns) + sum(output.count for output in exact)
        if not sampled and sum(source.forcing.count for source in rest) <= adjoint_starts:
            forward, rest = sources, []
        feedthrough = [each for each in seen if each in rest]
        return cls(transfer, forward, rest, feedthrough, exact, sampled, target)

    @property
    def _unseen(self) -> list[NoiseInput]:
        """The adjoint inputs that reach the monitors only through the field."""
        return [source for source in self.adjoint if source not in self.feedthrough]

    def describe(self) -> str:
        def names(outputs: list[Output]) -> list[str]:
            return [_label(self.transfer, output) for output in outputs] if self._unseen else []

        def parts() -> Iterator[str]:
            if self.forward:
                yield f"forward from {listed([source.name for source in self.forward])}"
            probes = ["the probes"] if self.adjoint and self.transfer.probe_columns else []
            if measured := probes + names(self.exact):
                yield f"back from {listed(measured)}"
            if channels := names(self.sampled) + [source.name for source in self.feedthrough]:
                yield f"by the leading channels of {listed(channels)}, and a sample of the rest"

        return "; ".join(parts())

    def follow(self) -> float:
        """Returns the largest relative error that sampling leaves in a density. Collective."""
        transfer, unseen = self.transfer, self._unseen
        tolerance, errors = transfer.problem.case.solver.tolerance, [0.0]
        columns = ((source, column) for source in self.forward for column in source.columns())
        transfer.forward(columns, transfer.outputs, tolerance, with_probes=True)
        if self.adjoint:
            of_probes = map(transfer.probe_functional, transfer.probe_columns)
            transfer.adjoint(of_probes, self.adjoint, tolerance)
        transfer.allow_for_leaks()
        if unseen:
            transfer.adjoint(chain(*(o.functionals() for o in self.exact)), unseen, tolerance)
        if unseen and self.sampled:
            errors.append(Channels(transfer, unseen, self.sampled, self.target).add())
        errors += [WallChannels(transfer, w, self.target).add() for w in self.feedthrough]
        return max(errors)


def _label(transfer: Transfer, output: Output) -> str:
    return "monitors." * (transfer.columns[output.column].section == "monitors") + output.name
