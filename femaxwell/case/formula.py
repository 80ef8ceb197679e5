"""Formulas: parsed into a tree of NumPy functions, and never given to ``eval``."""

import ast
import inspect
import math
import re
import warnings
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import cached_property, reduce
from itertools import pairwise
from numbers import Real
from typing import Any

import numpy as np

from femaxwell.runtime.errors import CaseError, suggest

MAX_LENGTH = 4000
MAX_DEPTH = 200

Node = Callable[[Mapping[str, Any]], Any]

CONSTANTS = {"pi": math.pi, "e": math.e}
FUNCTIONS: dict[str, Any] = {
    "sin": np.sin, "cos": np.cos, "tan": np.tan,
    "asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atan2": np.arctan2,
    "sinh": np.sinh, "cosh": np.cosh, "tanh": np.tanh,
    "exp": np.exp, "log": np.log, "ln": np.log, "log10": np.log10, "sqrt": np.sqrt,
    "abs": np.abs, "sign": np.sign, "floor": np.floor, "ceil": np.ceil,
    "min": np.minimum, "max": np.maximum, "hypot": np.hypot,
}  # fmt: skip
_OPERATORS: dict[type, Any] = {
    ast.Add: np.add, ast.Sub: np.subtract, ast.Mult: np.multiply, ast.Div: np.divide,
    ast.Pow: np.power, ast.USub: np.negative, ast.UAdd: np.positive,
}  # fmt: skip
_COMPARISONS: dict[type, Any] = {
    ast.Lt: np.less, ast.LtE: np.less_equal, ast.Gt: np.greater, ast.GtE: np.greater_equal,
    ast.Eq: np.equal, ast.NotEq: np.not_equal,
}  # fmt: skip
_GRAMMAR = "use numbers, + - * / ^, comparisons, parentheses and functions such as sin(x)"


class Formula:
    """A real function of some named variables, given as text, a number or a Python callable."""

    def __init__(self, source: Any, variables: Sequence[str] = "xyz") -> None:
        self.variables = variables
        self.source: Any = source.source if isinstance(source, Formula) else source
        # The variables that it may depend on.
        self.uses = set(variables)
        # What was parsed, if it was given as text.
        self.tree: ast.expr | None = None
        if isinstance(self.source, str):
            self.source = str(self.source)
            tree = self.tree = _parse(self.source)
            self._evaluate = _compile(tree, variables, depth=0)
            names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
            self.uses &= names
        elif isinstance(self.source, Real) and not isinstance(self.source, bool):
            self.source = _finite(self.source)
            self._evaluate = lambda _: self.source
            self.uses = set()
        elif callable(self.source):
            taken = _arguments_of(self.source, variables)
            self._evaluate, self.uses = _adapt(self.source, taken), set(taken)
        else:
            raise CaseError(f"must be a number or a formula in {', '.join(variables)}")
        if self.is_constant:
            self(*[0.0] * len(variables))

    def __call__(self, *arguments: Any) -> np.ndarray:
        """The values at arrays of arguments, which broadcast. Raises unless all are finite."""
        values, shape = self.unchecked(*arguments), np.broadcast(*arguments).shape
        finite = np.isfinite(values)
        if not finite.all():
            first = np.unravel_index(np.argmin(np.broadcast_to(finite, shape)), shape)
            place = ", ".join(
                f"{name} = {np.broadcast_to(argument, shape)[first]:.6g}"
                for name, argument in zip(self.variables, arguments, strict=True)
                if name in self.uses or len(name) == 1
            )
            where = "" if self.is_constant else f" at {place}"
            raise CaseError(
                f"{self.written!r} is not finite{where}; look for a division by zero, an "
                "overflow, or a root or logarithm of a negative number"
            )
        return np.broadcast_to(np.asarray(values, dtype=float), shape)

    def unchecked(self, *arguments: Any) -> Any:
        """The values, which need be neither finite nor of the arguments' full shape."""
        with np.errstate(all="ignore"):
            return self._evaluate(dict(zip(self.variables, arguments, strict=True)))

    @property
    def is_constant(self) -> bool:
        return not self.uses

    @cached_property
    def is_zero(self) -> bool:
        return self.is_constant and bool(self(*[0.0] * len(self.variables)) == 0)

    @property
    def written(self) -> str | float:
        """What stands for this formula in a case file."""
        if callable(self.source):
            return f"<Python function {getattr(self.source, '__name__', 'object')}>"
        return self.source

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Formula) and self.source == other.source

    def __hash__(self) -> int:
        return hash(self.written)

    def __reduce__(self) -> tuple[Any, ...]:
        return Formula, (self.source, self.variables)

    def __repr__(self) -> str:
        return f"Formula({self.written!r})"


def _finite(number: Any) -> float:
    try:
        if math.isfinite(number):
            return float(number)
    except OverflowError:
        pass
    raise CaseError("holds a number that is not finite; write an ordinary number")


def _parse(text: str) -> ast.expr:
    if text.startswith("<Python function"):
        raise CaseError("was a Python function, which a file cannot hold; write a formula")
    if len(text) > MAX_LENGTH:
        raise CaseError(f"has {len(text)} characters; shorten the formula to {MAX_LENGTH}")
    plain = " ".join(text.replace("−", "-").replace("π", "pi").split())
    if stray := re.search(r"[^A-Za-z0-9_+\-*/^().,<>=! ]", plain):
        raise CaseError(f"{stray.group()!r} cannot stand in a formula; {_GRAMMAR}")
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("error")
            return ast.parse(plain.replace("^", "**"), mode="eval").body
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        raise CaseError(
            f"cannot read the formula {text[:80]!r}; check that every product has its * and that "
            f"parentheses match and nest fewer than {MAX_DEPTH} deep"
        ) from None


def _compile(node: ast.expr, variables: Sequence[str], depth: int) -> Node:
    if depth > MAX_DEPTH:
        raise CaseError(f"nests more than {MAX_DEPTH} operations; simplify the formula")

    def call(function: Any, *children: ast.expr) -> Node:
        operands = [_compile(child, variables, depth + 1) for child in children]
        return lambda values: function(*[operand(values) for operand in operands])

    match node:
        case ast.Constant(value=int() | float() as value) if not isinstance(value, bool):
            number = _finite(value)
            return lambda _: number
        case ast.Name(id=name) if name in tuple(variables):
            return lambda values: np.asarray(values[name], dtype=float)
        case ast.Name(id=name) if name in CONSTANTS:
            return lambda _: CONSTANTS[name]
        case ast.Name(id=name) if name in FUNCTIONS:
            raise CaseError(f"{name} is a function; give it parentheses, as in {name}(x)")
        case ast.Name(id="E" | "H" as name) if "Ez" in variables:
            raise CaseError(f"{name} is a vector; write a component, such as {name}z")
        case ast.Name(id=name):
            raise CaseError(f"unknown name {name!r}; {suggest(name, [*variables, *CONSTANTS])}")
        case ast.UnaryOp() if type(node.op) in _OPERATORS:
            return call(_OPERATORS[type(node.op)], node.operand)
        # NumPy's general power takes twenty times as long, and a drift is taken at every step.
        case ast.BinOp(op=ast.Pow(), right=ast.Constant(value=int() as n)) if (
            2 < n < 10 and "Ez" in variables
        ):
            return call(lambda base: reduce(np.multiply, [base] * n), node.left)
        case ast.BinOp() if type(node.op) in _OPERATORS:
            return call(_OPERATORS[type(node.op)], node.left, node.right)
        case ast.Compare() if all(type(op) in _COMPARISONS for op in node.ops):
            tests = [_COMPARISONS[type(op)] for op in node.ops]
            return call(lambda *terms: _compare(tests, terms), node.left, *node.comparators)
        case ast.Call(func=ast.Name(id=name), keywords=[]) if name not in {*variables, *CONSTANTS}:
            if name not in FUNCTIONS:
                raise CaseError(f"unknown function {name!r}; {suggest(name, FUNCTIONS)}")
            if len(node.args) != FUNCTIONS[name].nin:
                raise CaseError(f"give {name} exactly {FUNCTIONS[name].nin} argument(s)")
            return call(FUNCTIONS[name], *node.args)
        case ast.Call(keywords=[]):
            raise CaseError("has a product without its *; write x*(1 - x), not x(1 - x)")
        case ast.Tuple(elts=[_, *_]):
            raise CaseError("has a stray comma; write decimals with a point, as in 0.5")
    raise CaseError(f"is not a formula; {_GRAMMAR}")


def _compare(tests: list[Any], terms: tuple[Any, ...]) -> np.ndarray:
    """1 where a chain such as 0 < x < 1 holds and 0 elsewhere. It does not hide a NaN."""
    holds = [test(*pair) for test, pair in zip(tests, pairwise(terms), strict=True)]
    undefined = reduce(np.logical_or, map(np.isnan, terms))
    return np.where(undefined, np.nan, reduce(np.logical_and, holds))


def takes(function: Callable[..., Any], count: int) -> bool:
    """Whether it can be called with so many arguments."""
    try:
        inspect.signature(function).bind(*range(count))
    except (TypeError, ValueError):
        return False
    return True


def _arguments_of(function: Callable[..., Any], variables: Sequence[str]) -> Sequence[str]:
    """The variables that it takes. Of those that follow the time, it may name any few."""
    more = {name.lower(): name for name in variables[4:]}
    if not more:
        return variables
    known, names = {name: name for name in variables[:4]} | more, []
    with suppress(TypeError, ValueError):
        parameters = inspect.signature(function).parameters.values()
        by_place = (p for p in parameters if p.kind in (p.POSITIONAL_ONLY, p.POSITIONAL_OR_KEYWORD))
        names = [p.name.lower() for p in by_place if p.default is p.empty]
    if set(names) <= known.keys() and set(names) & more.keys():
        return [known[name] for name in names]
    taken = "xyzt" if takes(function, 4) or takes(function, 2) else variables
    expected = "xt" if len(names) == 2 else taken
    if any(known.get(name, own) != own for name, own in zip(names, expected, strict=False)):
        raise CaseError(f"the function's arguments must be named among {', '.join(variables)}")
    return taken


def _adapt(function: Callable[..., Any], taken: Sequence[str]) -> Node:
    """Call f(x, y, z), or f(x) with x of shape (3, n) as DOLFINx does, on flat arrays."""
    # With x, y and z as one argument, there are two fewer.
    fewer = len(taken) - 2
    stacked = taken in ("xyz", "xyzt") and takes(function, fewer) and not takes(function, fewer - 1)
    if not stacked and not takes(function, len(taken)):
        raise CaseError(f"the function must take the arguments ({', '.join(taken)})")

    def evaluate(values: Mapping[str, Any]) -> np.ndarray:
        shape = np.broadcast(*(values[name] for name in taken if name != "t")).shape
        flat = [
            values[name]
            if name == "t"
            else np.broadcast_to(values[name], shape).astype(float).ravel()
            for name in taken
        ]
        result = np.asarray(function(np.stack(flat[:3]), *flat[3:]) if stacked else function(*flat))
        if result.dtype.kind not in "biuf" or result.shape not in ((), (math.prod(shape),)):
            raise CaseError("the function must return one real number for each point")
        return np.broadcast_to(result, math.prod(shape)).reshape(shape)

    return evaluate
