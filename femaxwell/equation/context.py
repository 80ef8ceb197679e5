"""What terms and forcings are built from."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from femaxwell.case import Case
from femaxwell.noise.normals import FieldNormals, Normals, Paths, fill_lanes
from femaxwell.noise.process import WienerProcess
from femaxwell.noise.wiener import wiener_processes
from femaxwell.schemes.space import Space


@dataclass(frozen=True)
class Context:
    case: Case
    space: Space
    # The samples of a batch.
    lanes: int
    paths: Paths

    @property
    def dt(self) -> float:
        return self.case.time.step

    @cached_property
    def processes(self) -> dict[str, WienerProcess]:
        """The case's Q-Wiener processes by name. Collective when first asked for."""
        return wiener_processes(self.case, self.space, self.paths)

    def normals(self, name: str, ids: np.ndarray) -> Normals:
        """A stream that gives, for a step and some samples, normals of shape (*ids.shape, lanes).

        Each depends only on the seed, the name, its id, the step and the sample. So it is the same
        on any ranks and after resuming, and lies on the same Brownian path when the step is halved.
        """
        seed = self.case.ensemble.seed
        stream = self.paths.normals(lambda level: FieldNormals(seed, name, ids, level))
        return lambda step, samples: fill_lanes(stream(step, samples), self.lanes)
