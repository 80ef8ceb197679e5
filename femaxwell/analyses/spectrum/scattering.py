"""The S-parameters between the lowest modes of the flat open walls. Calls are collective."""

import numpy as np

from femaxwell.analyses.spectrum.arnoldi import Arnoldi
from femaxwell.analyses.spectrum.table import Table
from femaxwell.equation.terms.open_wall import Open
from femaxwell.monitors.monitor import Column
from femaxwell.stepping.problem import Problem
from femaxwell.storage.saved_spectra import scattering_names

SECTION = "scattering"


def ports_of(problem: Problem) -> list[Open]:
    terms = (term for term in problem.equation.terms if isinstance(term, Open))
    return [term for term in terms if term.wall.outside.normal is not None]


class Scattering:
    """Each S has two columns, for its real and its imaginary part. Time goes as e^(+iωt)."""

    def __init__(self, problem: Problem, arnoldi: Arnoldi, frequencies: np.ndarray) -> None:
        self._problem, self._arnoldi, self._frequencies = problem, arnoldi, frequencies
        self._ports = ports_of(problem)
        names = scattering_names(len(self._ports))
        self.columns = [Column(name, "", section=SECTION) for name in names for _ in "ri"]

    def start(self, port: int) -> np.ndarray:
        """What a wave of amplitude 1 does, if it is sent in beside the ladder's own."""
        wall, state = self._ports[port].wall, np.zeros((self._problem.equation.size, 1))
        wall.send(np.eye(len(wall.outside.modes), 1), 2, self._problem.space.field(state))
        return state[:, 0]

    def starts_of(self, column: int) -> list[np.ndarray]:
        """Those of the port that it leaves by, and of the one that it comes from."""
        return [self.start(port) for port in divmod(column // 2, len(self._ports))]

    def table(self) -> Table:
        f, count = self._frequencies, len(self._ports)
        # By frequency: the waves b and a at each port, for a start from each port.
        waves = np.zeros((2, len(f), count, count), dtype=complex)
        slack = np.zeros(waves.shape)
        starts = ((port, self.start(port)) for port in range(count))
        for port, response, basis in self._arnoldi.responses(
            starts, self._problem.case.solver.tolerance
        ):
            rows = np.array([self._at_plane(term, basis) for term in self._ports]).swapaxes(0, 1)
            y, error, share = response.with_errors(f)
            waves[..., port] = (rows @ y).mT
            slack[..., port] = (abs(rows @ error) + share * abs(rows @ y)).mT
        waves[1] += np.eye(count)

        S, errors = np.zeros_like(waves[0]), np.zeros(waves[0].shape)
        modes = [term.wall.outside.modes[0] for term in self._ports]
        for row, frequency in enumerate(f):
            if places := [n for n, mode in enumerate(modes) if frequency > mode.cutoff]:
                among = np.ix_(places, places)
                roots = np.sqrt([modes[n].impedance(frequency) for n in places])[:, None]
                # The mode's own waves come from its voltage and current, whatever the ladder does.
                b, a = (each[among] for each in waves[:, row])
                voltage, current = (b + a) / roots, (b - a) * roots
                inverse = np.linalg.inv(voltage - current)
                S[row][among] = found = (voltage + current) @ inverse
                off = slack[:, row].sum(axis=0)[among] * (roots + 1 / roots)
                errors[row][among] = (off + abs(found) @ off) @ abs(inverse)
        values, errors = (
            S.reshape(len(f), -1).view(float).T,
            errors.reshape(len(f), -1).repeat(2, 1).T,
        )
        return Table(
            self.columns, {SECTION: values}, errors, 0 * errors, *np.zeros((2, len(errors)))
        )

    def _at_plane(self, term: Open, basis: np.ndarray) -> np.ndarray:
        """The lowest mode's wave b that goes out, and the wave a that its ladder sends in."""
        b = term.wall.outgoing(self._problem.space.field(basis))
        return np.array([b[0], term.incoming(term.block(basis))[0]])
