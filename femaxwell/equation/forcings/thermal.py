"""What all thermal noises share. Each loss gives the white noise that balances it."""

from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np
from scipy.special import exprel

from femaxwell.case import Case
from femaxwell.case.units import PLANCK, Units
from femaxwell.equation.context import Context
from femaxwell.equation.forcings.forcing import RandomForcing
from femaxwell.equation.increments import Increment
from femaxwell.noise.normals import Normals
from femaxwell.runtime.wording import counted
from femaxwell.schemes.bodies import Body
from femaxwell.schemes.space import chunks

# A normal's id is this times its cell's or face's number, plus its place there. Higher degrees
# only add places, so they keep the noise that was there.
PLACES = 256


def normal_ids(numbers: np.ndarray, *shape: int) -> np.ndarray:
    """The ids of an array of normals of this shape, for each of some cells or faces."""
    places = np.arange(np.prod(shape)).reshape(shape)
    return np.add.outer(PLACES * numbers, places).astype(np.uint64)


def mode_energy(case: Case, temperature: float, frequencies: np.ndarray) -> np.ndarray:
    """kT or, if the case asks for it, Planck's hf/(eˣ − 1)."""
    kT, thermal = temperature * Units.of(case.mesh.unit).boltzmann, case.noise.thermal
    if kT and thermal and thermal.law == "planck":
        return kT / exprel(PLANCK * frequencies / kT)
    return np.full(len(frequencies), kT)


class ThermalNoise(RandomForcing):
    """A warm body's noise, with normals of its own for each of its cells or faces: its *rows*."""

    temperature: float

    def __init__(self, context: Context, body: Body, loss: str, ids: np.ndarray) -> None:
        """``ids`` has the rows first. ``loss`` keys the normals, whatever the bodies are called."""
        self.name, self.temperature = body.name, body.temperature
        self._context, self._space, self._loss, self._ids = context, context.space, loss, ids
        is_si = bool(self._space.units.name)
        self.kT = body.temperature * self._space.units.boltzmann
        # The energy of a mode, at some frequencies.
        self.law: Callable[[np.ndarray], np.ndarray] = partial(
            mode_energy, context.case, body.temperature
        )
        self.rows = self._sum(len(ids))
        self._warmth = f"{self.temperature:g} K" if is_si else f"kT = {self.kT:g}"
        kind = loss.rpartition(".")[2].replace("_", " ")
        self.description = f"{self._warmth} in the {kind} of {counted(self.rows, 'cell')}"
        self.memory = 8.0 * (self._sum(ids.size) + 2 * self.rows)

    def spectral_factor(self, frequencies: np.ndarray) -> np.ndarray:
        return self.law(frequencies) / self.kT

    def columns(self) -> Iterator[Increment]:
        own = self._ids.size
        places = self._space.comm.scan(own) - own + np.arange(own)
        return (self.increment(1.0 * (places == n)[:, None]) for n in range(int(self.count)))

    def normals(self, step: int, samples: range) -> np.ndarray:
        """A step's ξ on all of this rank's rows."""
        normals = np.empty((*self._ids.shape, self._context.lanes))
        for part, some in self._normals(step, samples):
            normals[part] = some
        return normals

    def _sum(self, own: float) -> Any:
        return self._space.comm.allreduce(own)

    def _normals(self, step: int, samples: range) -> Iterator[tuple[slice, np.ndarray]]:
        """A step's normals, for as many rows at a time as fit the cache."""
        return ((part, stream(step, samples)) for part, stream in self._streams)

    @cached_property
    def _streams(self) -> list[tuple[slice, Normals]]:
        context, name = self._context, f"thermal.{self._loss}"
        parts = chunks(len(self._ids), 2 * self._ids[:1].size * context.lanes)
        return [(part, context.normals(name, self._ids[part])) for part in parts]
