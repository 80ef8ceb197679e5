"""Thermal noise: for each loss, the white noise that balances it at its body's temperature."""

import math
from collections.abc import Callable, Iterator, Sequence
from copy import copy
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from femaxwell.case import Case
from femaxwell.case.model import file_of
from femaxwell.monitors.monitor import Emission
from femaxwell.noise.normals import FieldNormals, Normals, on_same_paths
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.wording import command
from femaxwell.schemes.bodies import Body, Surface, Volume
from femaxwell.schemes.space import Space, chunks
from femaxwell.stepping.damping import Damping
from femaxwell.stepping.forcing import OnCells, RandomForcing, Share, as_index

# J/K, which is exact in SI.
BOLTZMANN = 1.380649e-23
# A normal's id is this times its cell's or face's number, plus its place there. Higher degrees
# only add places, so they keep the noise that was there.
PLACES = 256


@dataclass(frozen=True)
class Setting:
    """What the thermal noises of a problem share. ``set_up`` says what the last two are."""

    case: Case
    space: Space
    lanes: int
    substeps: int
    halvings: int


class ThermalNoise(RandomForcing):
    """It has normals of its own for each of some cells or faces, which are its *rows*."""

    temperature: float
    # It keys the normals, so that they do not depend on how the case splits its bodies.
    loss: str

    def __init__(self, setting: Setting, body: Body, ids: np.ndarray, places: np.ndarray) -> None:
        self.name, self.temperature = body.name, body.temperature
        self._setting, self._space, self._dt = setting, setting.space, setting.case.time.step
        self.kT = body.temperature * (BOLTZMANN if self._space.units.name else 1)
        self._ids, self._places = ids, places
        self.rows = self._sum(len(ids))
        kelvin = f"{self.temperature:g} K" if self._space.units.name else f"kT = {self.kT:g}"
        where = f"in the {self.loss} of {self.rows:,} cell"
        if isinstance(body, Surface):
            where = f"on {self.rows:,} face"
        self.description = f"{kelvin} {where}{'s' * (self.rows != 1)}"
        self.memory = 8.0 * self.rows * (places.size + 2)

    def _sum(self, own: float) -> float:
        return self._space.comm.allreduce(own)

    def _normals(self, step: int, samples: range) -> Iterator[tuple[slice, np.ndarray]]:
        """For some rows at a time, in the shape (rows, *places, lanes)."""
        spare = self._setting.lanes - len(samples)
        for part, stream in self._streams:
            normals = stream(step, samples)
            if spare:
                normals = np.concatenate([normals, np.zeros((*normals.shape[:-1], spare))], -1)
            yield part, normals

    @cached_property
    def _streams(self) -> list[tuple[slice, Normals]]:
        setting = self._setting

        def stream(part: slice) -> Normals:
            ids = np.add.outer(PLACES * self._ids[part], self._places).astype(np.uint64)
            seed, name = setting.case.ensemble.seed, f"thermal.{self.loss}"
            return on_same_paths(
                lambda level: FieldNormals(seed, name, ids, level),
                setting.substeps,
                setting.halvings,
            )

        parts = chunks(len(self._ids), 2 * self._places.size * setting.lanes)
        return [(part, stream(part)) for part in parts]


def _places(functions: int, components: int) -> np.ndarray:
    return np.arange(functions * components).reshape(functions, components)


class ConductionNoise(ThermalNoise):
    """Johnson's current. Its share of f is ½ √(2kT κΔt/ε) ξ, on E."""

    loss = "conductivity"

    def __init__(self, setting: Setting, body: Volume) -> None:
        space, rates = setting.space, body.rates[body.rates > 0]
        self._cells = body.cells[body.rates > 0]
        super().__init__(setting, body, space.cell_ids[self._cells], _places(space.functions, 3))
        self._sizes = np.sqrt(self.kT * rates * self._dt / 2)
        self.power = self.kT * self._places.size * self._sum(float(rates.sum()))
        self.memory += 8.0 * self.rows * self._places.size * setting.lanes

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Share]:
        for samples in batches:
            for part, normals in self._normals(step, samples):
                np.multiply(normals, self._sizes[part, None, None, None], out=self._values[part])
            yield OnCells(self._cells, self._values)

    def transposed(self, g: np.ndarray) -> np.ndarray:
        return (self._sizes[:, None, None, None] * g[self._cells, :, :3]).reshape(-1, g.shape[-1])

    @cached_property
    def _values(self) -> np.ndarray:
        """A step adds f twice, and to keep it is cheaper than to draw it again."""
        return np.empty((len(self._cells), *self._places.shape, self._setting.lanes))


class DampingNoise(ThermalNoise):
    """Its share of w is √kT (I − D²)^½ ξ, where D is π_h e^(−σΔt) on one cell."""

    loss = "damping"
    joins_damping = True

    def __init__(self, setting: Setting, body: Volume, damping: Damping) -> None:
        space = setting.space
        self._cells = body.cells[damping.traces[body.cells] > 0]
        super().__init__(setting, body, space.cell_ids[self._cells], _places(space.functions, 6))
        self._roots = math.sqrt(self.kT) * damping.complement(self._cells)
        self.power = 6 * self.kT * self._sum(float(damping.traces[self._cells].sum()))
        self.memory += self._sum(self._roots.nbytes)

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Share]:
        for samples in batches:
            yield _InPieces(lambda samples=samples: self._pieces(step, samples))  # type: ignore[misc]

    def transposed(self, g: np.ndarray) -> np.ndarray:
        return self._multiply(slice(None), g[self._cells]).reshape(-1, g.shape[-1])

    def unsplit(self, rates: np.ndarray) -> "DampingNoise":
        """As the equation has it, with 2Δt π_h σ for I − D². ``rates`` is π_h σ on every cell."""
        noise = copy(self)
        values, vectors = np.linalg.eigh(2 * self.kT * self._dt * rates[self._cells])
        noise._roots = (vectors * np.sqrt(np.maximum(values, 0))[:, None]) @ vectors.mT
        return noise

    def _pieces(self, step: int, samples: range) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        for part, normals in self._normals(step, samples):
            yield self._cells[part], self._multiply(part, normals)

    def _multiply(self, part: slice, field: np.ndarray) -> np.ndarray:
        """It may overwrite ``field``."""
        roots, (cells, functions, _, lanes) = self._roots[part], field.shape
        if roots.shape[1] == 1:
            field *= roots[..., None]
            return field
        return (roots @ field.reshape(cells, functions, 6 * lanes)).reshape(field.shape)


@dataclass(frozen=True)
class _InPieces:
    """A share that is drawn as it is used, some cells at a time, and never kept."""

    pieces: Callable[[], Iterator[tuple[np.ndarray, np.ndarray]]]

    def add_to(self, state: np.ndarray) -> None:
        for cells, values in self.pieces():
            state[as_index(cells)] += values

    def work_on(self, state: np.ndarray) -> np.ndarray:
        works = (OnCells(*piece).work_on(state) for piece in self.pieces())
        return sum(works, np.zeros(state.shape[-1]))


@dataclass(frozen=True)
class FromWall(OnCells):
    """The power through the wall needs the waves themselves too."""

    emission: Emission


class WallNoise(ThermalNoise):
    """The wall sends in kT per hertz on each channel. Its share of f is those waves' flux."""

    loss = "resistance"

    def __init__(self, setting: Setting, body: Surface) -> None:
        self.body = body
        faces, size, channels = body.coupling.shape
        super().__init__(setting, body, body.ids, np.arange(channels))
        # Of the waves: a variance of kT/2Δt in each step is the one-sided density kT.
        self.amplitude = math.sqrt(self.kT / (2 * self._dt))
        self._cells, places = np.unique(body.cells, return_inverse=True)
        entries = np.full(faces, self._dt), (places, np.arange(faces))
        self._to_cells = sparse.csr_array(entries, shape=(len(self._cells), faces))
        self.power = self.kT * self._sum(float(np.square(body.coupling).sum()))
        self.memory += 8.0 * self.rows * (size * channels + (2 * size + channels) * setting.lanes)

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Share]:
        for samples in batches:
            normals = np.empty((len(self._ids), self._places.size, self._setting.lanes))
            for part, some in self._normals(step, samples):
                normals[part] = some
            yield self.share_of(normals)

    def share_of(self, normals: np.ndarray) -> FromWall:
        """Given this rank's normals, in the rows of ``transposed``."""
        (faces, size, channels), lanes = self.body.coupling.shape, normals.shape[-1]
        waves = self.amplitude * normals.reshape(faces, channels, lanes)
        values = self._to_cells @ (self.body.coupling @ waves).reshape(faces, size * lanes)
        values = values.reshape(len(values), self._space.functions, 6, lanes)
        return FromWall(self._cells, values, Emission(self.body.ids, waves))

    def transposed(self, g: np.ndarray) -> np.ndarray:
        coupling, lanes = self.body.coupling, g.shape[-1]
        image = coupling.mT @ g[self.body.cells].reshape(*coupling.shape[:2], lanes)
        return self._dt * self.amplitude * image.reshape(-1, lanes)


def thermal_noises(setting: Setting, bodies: list[Body], damping: Damping) -> list[ThermalNoise]:
    """Collective over the group."""
    noises: list[ThermalNoise] = []
    for body in bodies:
        if isinstance(body, Surface):
            noises.append(WallNoise(setting, body))
        else:
            noises += [ConductionNoise(setting, body), DampingNoise(setting, body, damping)]
    return [noise for noise in noises if noise.rows]


def refuse_planck(case: Case) -> None:
    if case.noise.thermal and case.noise.thermal.law == "planck":
        raise CaseError(
            'a run samples white noise, which is the law "classical"; choose that, or get the '
            f"spectra under Planck's law from {command('spectrum')}",
            "noise.thermal.law",
            file_of(case),
        )
