"""Open walls: absorbing ones that send back, mode by mode, what the true outside would.

A mode's wave b leaves the mesh and drives its ladder x, which sends in the wave a. The wave d
leaves the ladder for good, and c arrives from afar. With the ladder's rates r and signs s:

    x′ = A x + √r (b − s c),     a = c + s√r · x/2,     d = b − √r · x/2
"""

from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np
from scipy import sparse

from femaxwell.equation.context import Context
from femaxwell.equation.forcings.thermal import ThermalNoise
from femaxwell.equation.increments import Increment, InPieces, OnCells
from femaxwell.equation.terms.faces import WallNoise
from femaxwell.equation.terms.term import Term
from femaxwell.runtime.errors import CaseError
from femaxwell.runtime.parallel import total
from femaxwell.schemes.bodies import Bodies, Emission, Surface
from femaxwell.schemes.ladders import TE, TM
from femaxwell.schemes.open_walls import OpenWall
from femaxwell.solvers.feedback import Loop
from femaxwell.solvers.system import System


def terms(context: Context) -> list["Open"]:
    return [Open(context, wall) for wall in context.space.open_walls]


class Open(Term):
    """A block's row has a capacitor and an inductor, of which one may be spare."""

    budget_rows, is_lossy = ("flux", "absorbed"), True
    shape, signs = (2, 1), np.array([TM, TE], dtype=float)

    def __init__(self, context: Context, wall: OpenWall) -> None:
        self.name, self._context, self.wall = f"boundaries.open.{wall.name}", context, wall
        self._ladders = ladders = [mode.ladder for mode in wall.outside.modes]
        rates, signs, leaks = (
            np.concatenate([getattr(each, key) for each in ladders])
            for key in ("rates", "signs", "leaks")
        )
        is_inductor, elements = signs == TE, np.arange(len(rates))
        rows = np.where(is_inductor, np.cumsum(is_inductor), np.cumsum(~is_inductor)) - 1
        self.ids = np.arange(rows.max(initial=-1) + 1 if wall.comm.rank == 0 else 0)
        # From this rank's block to the elements, and from the modes and the leaks to those.
        places = elements, 2 * rows + is_inductor
        self._pick = _matrix(np.ones(len(rates)), places, 2 * rows.max(initial=-1) + 2)[
            :, : self.size
        ]
        of_mode = np.arange(len(ladders)).repeat([len(each.rates) for each in ladders])
        self._drive = _matrix(np.sqrt(rates), (elements, of_mode), len(ladders))
        leaking = _matrix(np.sqrt(leaks), (elements, elements), len(rates))[:, leaks > 0]
        self._back = sparse.diags_array(signs / 2, shape=(len(signs),) * 2) @ self._drive
        # From the block to the waves a and d, and from c to its rates.
        self._to_mesh = self._back.T @ self._pick
        self._to_outlets = sparse.hstack([-self._drive / 2, leaking]).T @ self._pick
        self.from_afar = self._pick.T @ sparse.hstack([-2 * self._back, 2 * leaking])
        self._inverse = lru_cache(2)(self._invert)
        self.memory = 8.0 * len(ladders) * context.space.unknowns

    def _invert(self, tau: float) -> sparse.csr_array:
        """(I − τA)⁻¹, on the elements."""
        blocks = [np.linalg.inv(np.eye(len(e.rates)) - tau * e.matrix()) for e in self._ladders]
        return _block_diagonal(blocks)

    def loops(self, tau: float) -> list[Loop]:
        wall = self.wall
        if not self._drive.nnz:
            return []
        gains = tau * (self._back.T @ self._inverse(tau) @ self._drive).diagonal()
        return [Loop(gains, wall.outgoing, lambda a, field: wall.send(a, 2 * tau, field))]

    def condense(self, tau: float, x: np.ndarray, rhs: np.ndarray) -> None:
        left = self._back.T @ (self._inverse(tau) @ (self._pick @ _flat(x)))
        self.wall.send(total(self.wall.comm, left), 2 * tau, rhs)

    def recover(self, tau: float, v: np.ndarray, x: np.ndarray, solution: np.ndarray) -> None:
        driven = self._pick @ _flat(x) + tau * (self._drive @ self.wall.outgoing(v))
        solution[:] = (self._pick.T @ (self._inverse(tau) @ driven)).reshape(x.shape)

    def rates(self, v: np.ndarray, x: np.ndarray) -> np.ndarray:
        rates = self._own @ (self._pick @ _flat(x)) + self._drive @ self.wall.outgoing(v)
        return (self._pick.T @ rates).reshape(x.shape)

    @cached_property
    def _own(self) -> sparse.csr_array:
        """A, on the elements."""
        return _block_diagonal([ladder.matrix() for ladder in self._ladders])

    def incoming(self, x: np.ndarray) -> np.ndarray:
        """The waves a, on every rank."""
        return total(self.wall.comm, self._to_mesh @ _flat(x))

    def emissions(self, x: np.ndarray) -> list[Emission]:
        wall = self.wall
        a, d = self.incoming(x), self._to_outlets @ _flat(x)
        leaving = np.stack([d, 0 * d], axis=1)[: len(wall.outlets)]
        return [Emission(wall.ports.sides, wall.on_sides(a)), Emission(wall.outlets, leaving)]

    def add_from_emissions(self, emissions: list[Emission], x: np.ndarray) -> None:
        on_sides, leaving = emissions
        change = self._to_mesh.T @ self.wall.amplitudes(on_sides.waves)
        if self.size:
            x += (change + self._to_outlets.T @ leaving.waves[:, 0]).reshape(x.shape)

    def losses(self, v: np.ndarray, x: np.ndarray, system: System) -> np.ndarray:
        """It takes what leaves the ladders, and all that is in no mode."""
        wall, (on_sides, leaving) = self.wall, self.emissions(x)
        b, a = wall.outgoing(v), self.incoming(x)
        powers = wall.ports.powers(v, [on_sides])
        if len(d := leaving.waves[:, 0]):
            d[: len(b)] += b
            powers[1] += sum(
                sign * np.square(w).sum(axis=0) for sign, w in ((1, d), (1, a), (-1, b))
            )
        return total(wall.comm, powers)

    def noises(self, bodies: Bodies) -> list[ThermalNoise]:
        context, wall, found = self._context, self.wall, list[ThermalNoise]()
        for surface in bodies.surfaces:
            is_warm = np.isin(wall.ports.sides, surface.ids)
            if any(wall.comm.allgather(is_warm.any())):
                if not all(wall.comm.allgather(is_warm.all())):
                    problem = (
                        f"is a part of the open wall {wall.name}; give all of it one temperature"
                    )
                    raise CaseError(problem, surface.name)
                found += [FromAfar(context, self, surface), InNoMode(context, wall, surface)]
        return found


class FromAfar(ThermalNoise):
    """A black body beyond the wall sends kT per hertz into each outlet: the wave c."""

    has_emissions = True

    def __init__(self, context: Context, term: Open, surface: Surface) -> None:
        self._term, self._wall = term, (wall := term.wall)
        super().__init__(context, surface, "open", (-wall.outlets).astype(np.uint64))
        modes = len(wall.outside.modes)
        self.count, self.description = self.rows, f"{self._warmth} in every mode of {wall.name}"
        self._amplitude = np.sqrt(self.kT / (2 * context.dt))
        of_field = np.square(wall.ports.coupling @ wall.patterns).sum()
        self.power = self.kT * self._sum(float(of_field + term.from_afar.power(2).sum() / 4))
        self._is_leak = (np.arange(self.rows) >= modes)[:, None]

    def draw(self, step: int, batches: Sequence[range]) -> Iterator[Increment]:
        return (self.increment(self.normals(step, samples)) for samples in batches)

    def increment(self, normals: np.ndarray) -> Increment:
        term, wall, dt = self._term, self._wall, self._context.dt
        c = np.zeros((self.rows, normals.shape[-1]))
        c[: len(normals)] = self._amplitude * normals
        waves = wall.on_sides(total(wall.comm, c)[: len(wall.outside.modes)])
        change = (dt * term.from_afar @ c).reshape(len(term.ids), *term.shape, c.shape[-1])
        pieces = [
            OnCells(self._space.field, wall.ports.touched, wall.ports.send(waves, 2 * dt)),
            OnCells(term.block, term.ids, change),
        ]
        # A leak's resistor turns back all that it sends.
        both = np.stack([-c * self._is_leak, c], axis=1)[: len(normals)]
        return InPieces(
            lambda: pieces, [Emission(wall.ports.sides, waves), Emission(wall.outlets, both)]
        )

    def transposed(self, state: np.ndarray) -> np.ndarray:
        wall, rows = self._wall, self._term.from_afar.T @ _flat(self._term.block(state))
        felt = wall.amplitudes(wall.ports.transposed(self._space.field(state)))
        rows[: len(felt)] += 2 * felt
        return self._context.dt * self._amplitude * rows[: len(wall.outlets)]


class InNoMode(WallNoise):
    """What is in no mode meets an absorbing wall, which must be as warm."""

    def __init__(self, context: Context, wall: OpenWall, surface: Surface) -> None:
        super().__init__(context, surface, wall.ports, "resistance")
        self._wall = wall
        self.power -= self.kT * self._sum(
            float(np.square(wall.ports.coupling @ wall.patterns).sum())
        )

    def _sending(self, waves: np.ndarray) -> Increment:
        return super()._sending(self._without_modes(waves))

    def _felt(self, state: np.ndarray) -> np.ndarray:
        return self._without_modes(super()._felt(state))

    def _without_modes(self, waves: np.ndarray) -> np.ndarray:
        return waves - self._wall.on_sides(self._wall.amplitudes(waves))


def _matrix(entries: np.ndarray, places: tuple[np.ndarray, ...], columns: int) -> sparse.csr_array:
    return sparse.csr_array((entries, places), shape=(len(entries), columns))


def _block_diagonal(blocks: list[np.ndarray]) -> sparse.csr_array:
    return sparse.csr_array(sparse.block_diag([sparse.coo_array(each) for each in blocks]))


def _flat(x: np.ndarray) -> np.ndarray:
    return x.reshape(2 * len(x), x.shape[-1])
