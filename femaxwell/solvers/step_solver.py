"""Solves the linear system of each step, and holds every sample to the tolerance."""

import itertools
import math
from collections import Counter
from collections.abc import Callable, Sequence
from dataclasses import replace

from mpi4py import MPI  # noqa: F401  (loads libmpi for petsc4py)
from petsc4py import PETSc

import numpy as np

from femaxwell.case import tables
from femaxwell.runtime.errors import CaseError, RunError
from femaxwell.runtime.memory import available, show_bytes
from femaxwell.runtime.parallel import Comm
from femaxwell.solvers.feedback import Feedback, Loop
from femaxwell.solvers.options import chooses_method, read_options, was_read
from femaxwell.solvers.plan import Plan
from femaxwell.solvers.system import Method, System
from femaxwell.solvers.vectors import call_with_vectors, reverse_time, shell_matrix, squared_norms

MAX_ITERATIONS = 100_000
# The copies of a batch that the fallbacks keep.
KRYLOV_VECTORS = 20
# With spot checks: how many times less a solve must ask for, and how far apart the checks then are.
MARGIN, SPOT_CHECKS_APART = 10, 4

Reason = PETSc.KSP.ConvergedReason
_REASONS = {value: name for name, value in vars(Reason).items() if name.startswith("DIVERGED")}
DIRECT = Method("direct", None, checks_samples=True)
_prefixes = (f"femaxwell{count}_" for count in itertools.count())


class _Symmetrised:
    """The context of a shell matrix: S A, which is symmetric."""

    def __init__(self, matrix: PETSc.Mat, lanes: int) -> None:
        self._matrix = matrix
        self._lanes = lanes

    def mult(self, _: PETSc.Mat, x: PETSc.Vec, y: PETSc.Vec) -> None:
        self._matrix.mult(x, y)
        reverse_time(y.array_w.reshape(-1, 1, 6, self._lanes))


def _last_resort(system: System) -> Method:
    """MINRES needs no restarts, and no eigenvalue lies within (−1, 1), so it always converges."""

    def configure(ksp: PETSc.KSP) -> None:
        context = _Symmetrised(system.matrix, system.solution.shape[-1])
        ksp.setOperators(shell_matrix(system.comm, system.solution.size, context))
        ksp.setType("minres")
        ksp.getPC().setType("none")

    return Method("minres", configure, is_symmetrised=True)


class NotConverged(Exception):
    """Why a method gave up."""


class Unsolved(RunError):
    """Every method gave up."""


class Overflow(RunError):
    """A right-hand side is not finite."""


class StepSolver:
    """Tries a system's methods in turn, and leaves a failed one alone for longer each time.

    The ``plan`` may put a factor before them, at once or when they have proved slow. A caller that
    would wait too long for MINRES may leave it out. ``on_iteration`` takes the count within a
    solve, on every rank.
    """

    def __init__(
        self,
        system: System,
        settings: tables.Solver,
        plan: Plan | None = None,
        with_minres: bool = True,
        on_iteration: Callable[[int], None] | None = None,
    ) -> None:
        # Earlier solvers on these ranks may still hold their matrices.
        PETSc.garbage_cleanup(system.comm)
        self.system = system
        # By the name of the method that succeeded.
        self.solves: Counter[str] = Counter()
        # What each sample's residual was measured against in the last solve: ‖b‖, or 1 for b = 0.
        self.sizes = np.ones(system.solution.shape[-1])
        self.iterations = 0
        self._counted = (0, 0)
        self.tolerance = settings.tolerance
        # A direct solve that round-off stops below the first passes, and raises the second.
        self.coarsest = self.round_off = 0.0
        # With a matrix that never changes, a factor errs alike in every solve. So the caller may
        # let most solves go unchecked, if they ask for far less than the worst pass has reached.
        self.spot_checks, self._worst_pass = False, 0.0
        self.feedback: Feedback | None = None
        self._on_iteration = on_iteration
        self._options = read_options(settings.petsc)
        self._methods = [*system.methods, *[_last_resort(system)] * with_minres]
        if chooses_method(settings):
            krylov = next(method for method in system.methods if not method.checks_samples)
            self._methods = [replace(krylov, patience=None)]
        self._ksps: dict[str, PETSc.KSP] = {}
        self._failures, self._rests_until = Counter[str](), Counter[str]()
        if self._options:
            self._try_options()
        self._follow(plan or Plan(self._methods[0].name, ""))
        if self._methods[0] is not DIRECT:
            # A preconditioner that is kept must be made before any noise enters the matrix.
            self._ksp(self._methods[0]).setUpOnBlocks()

    def _follow(self, plan: Plan) -> None:
        self.plan = plan
        if plan.factorise:
            try:
                self._inverse = plan.factorise(self.system)
            except RunError as reason:
                self.plan = Plan(self._methods[0].name, f"{self._methods[0].name}, as {reason}")
                return
            self._methods.insert(0, DIRECT)
            self._residual, self._change = np.empty((2, *self.system.solution.shape))

    def solve(self, b: np.ndarray, theta: np.ndarray | None) -> np.ndarray:
        """The solution, which stays valid until the next call."""
        self.system.set_rotation(theta)
        if self.feedback:
            return self.feedback.solve(b, has_noise=theta is not None)
        return self.solve_without_feedback(b)

    def close(self, loops: Sequence[Loop]) -> None:
        """Take these into the matrix, before the first solve. Collective."""
        if loops:
            self.feedback = Feedback(loops, self)
            self.take_counts()

    def solve_without_feedback(self, b: np.ndarray) -> np.ndarray:
        self.sizes[:] = _norms(self.system.comm, b)
        before, revise = self.iterations, self.plan.revise
        if revise and not self._try(self._methods[:1], b, []):
            self._follow(replace(revise(math.inf), revise=None))
        elif revise:
            if self.iterations - before > 1.5 * self.plan.iterations:
                self._follow(revise(self.iterations - before))
            return self.system.solution
        reasons: list[str] = []
        if self._try(self._methods, b, reasons):
            return self.system.solution
        cure = "remove solver.petsc, " if self._options else ""
        raise Unsolved(
            f"the solver did not converge to solver.tolerance = {self.tolerance:g} "
            f"({'; '.join(reasons)}); {cure}raise the tolerance or shorten time.step"
        )

    def _try(self, methods: list[Method], b: np.ndarray, reasons: list[str]) -> bool:
        """Whether one of these has solved it. ``reasons`` gains those of the others."""
        count = self.solves.total() + 1
        for method in methods:
            if count < self._rests_until[method.name] and method is not self._methods[-1]:
                continue
            if not method.checks_samples and method.name not in self._ksps:
                self._require_memory(reasons)
            try:
                if method is DIRECT:
                    self._solve_directly(b)
                elif method.checks_samples:
                    self._run(method, b, self.system.solution, self.tolerance)
                else:
                    self._refine(method, b)
            except NotConverged as reason:
                reasons.append(f"{self._name(method)}: {reason}")
                self._failures[method.name] += 1
                self._rests_until[method.name] = count + 2 ** self._failures[method.name]
            else:
                self.solves[method.name] += 1
                self._failures[method.name] = 0
                return True
        return False

    def take_counts(self) -> tuple[int, int]:
        """The solves and iterations since the last call."""
        before, self._counted = self._counted, (self.solves.total(), self.iterations)
        return self.solves.total() - before[0], self.iterations - before[1]

    def _solve_directly(self, b: np.ndarray) -> None:
        """Iterative refinement, which also takes in a weak multiplicative noise."""
        system, v, residual, before = self.system, self.system.solution, self._residual, math.inf
        self._inverse(b, self.sizes, v)
        self.iterations += 1
        if self.spot_checks and self.solves.total() % SPOT_CHECKS_APART and self._is_ample:
            return
        while True:
            call_with_vectors(system.matrix.mult, system.comm, v, residual)
            np.subtract(b, residual, out=residual)
            norms = np.sqrt(squared_norms(system.comm, residual))
            reached = float((norms / self.sizes).max())
            self._worst_pass = max(self._worst_pass, reached)
            if reached <= self.tolerance:
                return
            if not reached < 0.7 * before:
                if not reached <= self.coarsest:
                    raise NotConverged(f"the true residual stalled at {reached:.2g}")
                self.round_off = max(self.round_off, reached)
                return
            before = reached
            self._inverse(residual, np.where(norms > 0, norms, 1), self._change)
            self.iterations += 1
            v += self._change

    @property
    def _is_ample(self) -> bool:
        return self.tolerance > MARGIN * self._worst_pass > 0

    def _refine(self, method: Method, b: np.ndarray) -> None:
        """Restart a Krylov method from the true residual until every sample passes."""
        comm, v, size = self.system.comm, self.system.solution, self.sizes
        residual, correction = b / size, np.empty_like(b)
        worst = np.inf
        v[:] = 0
        while True:
            norms = np.sqrt(squared_norms(comm, residual))
            if norms.max() <= self.tolerance:
                return
            if not norms.max() < 0.5 * worst:
                raise NotConverged(f"the true residual stalled at {norms.max():.2g}")
            worst = norms.max()
            if method.is_symmetrised:
                reverse_time(residual)
            # A joint residual below the tolerance puts every sample's below it.
            reduction = np.clip(0.5 * self.tolerance / np.linalg.norm(norms), 1e-13, 0.1)
            self._run(method, residual, correction, reduction)
            correction *= size
            v += correction
            call_with_vectors(self.system.matrix.mult, comm, v, residual)
            np.subtract(b, residual, out=residual)
            residual /= size

    def _run(self, method: Method, b: np.ndarray, x: np.ndarray, reduction: float) -> None:
        ksp = self._ksp(method)
        ksp.setTolerances(rtol=reduction)
        try:
            call_with_vectors(ksp.solve, self.system.comm, b, x)
        except PETSc.Error as error:
            # petsc4py wraps what code written in Python raises, once for each call through C.
            cause = error.__cause__
            while isinstance(cause, PETSc.Error):
                cause = cause.__cause__
            if isinstance(cause, (RunError, KeyboardInterrupt, MemoryError)):
                raise cause from None
            raise
        self.iterations += ksp.getIterationNumber()
        may_go_on = (
            ksp.getIterationNumber() == method.patience and "ksp_max_it" not in self._options
        )
        if ksp.getConvergedReason() < 0 and not may_go_on:
            raise NotConverged(
                f"{_REASONS[ksp.getConvergedReason()]} after {ksp.getIterationNumber()} "
                f"iterations, with a residual of {ksp.getResidualNorm():.2g}"
            )

    def _require_memory(self, reasons: list[str]) -> None:
        """Stop with a message rather than be killed for a Krylov method's vectors."""
        comm = self.system.comm
        need, free = KRYLOV_VECTORS * comm.allreduce(self.system.solution.nbytes), available(comm)
        if need > free:
            raise Unsolved(
                f"the solver did not converge ({'; '.join(reasons)}), and its next method needs "
                f"{show_bytes(need)} more memory where {show_bytes(free)} is free; shorten "
                "time.step, or run fewer samples at a time"
            )

    def _name(self, method: Method) -> str:
        return str(self._options.get("ksp_type", method.name))

    def _ksp(self, method: Method) -> PETSc.KSP:
        if method.name not in self._ksps:
            ksp = self._ksps[method.name] = PETSc.KSP().create(self.system.comm)
            ksp.setOptionsPrefix(next(_prefixes))
            ksp.setAttr("sizes", self.sizes)
            assert method.configure is not None
            method.configure(ksp)
            if watch := self._on_iteration:
                ksp.setMonitor(lambda _, count, __: watch(count))
            ksp.setTolerances(atol=0, max_it=method.patience or MAX_ITERATIONS)
            database = PETSc.Options(ksp.getOptionsPrefix())
            for name, value in self._options.items():
                database[name] = value
            ksp.setFromOptions()
            if ksp.getType() == "preonly":
                # A direct solver has to see each step's own matrix.
                ksp.getPC().setReusePreconditioner(False)
            ksp.setUp()
        return self._ksps[method.name]

    def _try_options(self) -> None:
        """Refuse options that PETSc rejects or never reads. Some are read only in a solve."""
        comm = self.system.comm
        zero = np.zeros_like(self.system.solution)
        unused = set(self._options)
        for method in self._methods:
            try:
                call_with_vectors(self._ksp(method).solve, comm, zero, self.system.solution)
            except PETSc.Error as error:
                detail = str(error).strip().splitlines()[-1].split("] ", 1)[-1]
                raise CaseError(
                    f"PETSc refuses these options ({detail}); correct them or, if they need a "
                    'matrix, set solver.operator = "assembled"',
                    "solver.petsc",
                ) from None
            finally:
                database, prefix = PETSc.Options(), self._ksps[method.name].getOptionsPrefix()
                unused -= {name for name in self._options if was_read(prefix + name)}
                for name in self._options:
                    del database[prefix + name]
        if unused:
            raise CaseError(
                "is unknown to PETSc, or has no effect on this solver; check its spelling or "
                "remove it. Global options, such as -log_view, go in the variable PETSC_OPTIONS",
                f"solver.petsc.{min(unused)}",
            )


def _norms(comm: Comm, b: np.ndarray) -> np.ndarray:
    norms = np.sqrt(squared_norms(comm, b))
    if not np.isfinite(norms).all():
        raise Overflow(
            "the fields are no longer finite; reduce the initial field, the source or the noise"
        )
    return np.where(norms > 0, norms, 1.0)
