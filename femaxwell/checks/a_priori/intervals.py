"""Interval arithmetic: bounds on a formula over boxes, which no feature is too thin to raise."""

import ast
from collections.abc import Callable, Mapping, Sequence
from functools import partial, reduce
from itertools import pairwise
from typing import Any

import numpy as np

from femaxwell.case.formula import CONSTANTS, FUNCTIONS, Formula

# The lowest and the highest value, as numbers or arrays that broadcast.
Interval = tuple[Any, Any]


def bounds(formula: Formula, box: Sequence[Interval]) -> Interval:
    """Encloses the finite values, up to round-off, given an interval for each variable.

    Nothing is known of a Python function, so its bounds are infinite.
    """
    if formula.is_constant:
        value = formula(*[0.0] * len(box))
        return value, value
    if formula.tree is None:
        return -np.inf, np.inf
    with np.errstate(all="ignore"):
        return _enclose(formula.tree, dict(zip(formula.variables, box, strict=True)))


def magnitude(a: Interval) -> Interval:
    """Bounds on the absolute value."""
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _enclose(node: ast.expr, box: Mapping[str, Interval]) -> Interval:
    match node:
        case ast.Constant(value=int() | float() as value):
            return np.float64(value), np.float64(value)
        case ast.Name(id=name):
            return box[name] if name in box else (np.float64(CONSTANTS[name]),) * 2
        case ast.UnaryOp():
            a = _enclose(node.operand, box)
            return _negative(a) if isinstance(node.op, ast.USub) else a
        case ast.Compare():
            components = [_enclose(component, box) for component in (node.left, *node.comparators)]
            tests = zip(node.ops, pairwise(components), strict=True)
            return reduce(_multiply, (_compare(op, *pair) for op, pair in tests), (1.0, 1.0))
        case ast.BinOp():
            rule, operands = _OPERATORS[type(node.op)], [node.left, node.right]
        case _:
            assert isinstance(node, ast.Call) and isinstance(node.func, ast.Name)
            name, operands = node.func.id, node.args
            rule = _FUNCTIONS.get(name) or partial(_rising, FUNCTIONS[name])
    low, high = rule(*[_enclose(operand, box) for operand in operands])
    # Where a bound is not a number, there is none.
    return np.fmax(low, -np.inf), np.fmin(high, np.inf)


def _negative(a: Interval) -> Interval:
    return -a[1], -a[0]


def _rising(function: Any, *operands: Interval) -> Interval:
    return function(*[a[0] for a in operands]), function(*[a[1] for a in operands])


def _rising_on(function: Any, start: float, end: float, a: Interval) -> Interval:
    return function(np.clip(a[0], start, end)), function(np.clip(a[1], start, end))


def _hull(values: list[Any]) -> Interval:
    return reduce(np.fmin, values), reduce(np.fmax, values)


def _unless(is_unknown: Any, a: Interval, limit: float = np.inf) -> Interval:
    return np.where(is_unknown, -limit, a[0]), np.where(is_unknown, limit, a[1])


def _multiply(a: Interval, b: Interval) -> Interval:
    # An infinite bound stands for finite values, so 0 · ∞ is 0.
    low, high = _hull([x * y for x in a for y in b])
    return np.where(np.isnan(low), 0.0, low), np.where(np.isnan(high), 0.0, high)


def _reciprocal(a: Interval) -> Interval:
    low, high = np.where(a[1] == 0, -np.inf, 1 / a[1]), np.where(a[0] == 0, np.inf, 1 / a[0])
    return _unless((a[0] < 0) & (a[1] > 0), (low, high))


def _power(a: Interval, b: Interval) -> Interval:
    if np.ndim(b[0]) == np.ndim(b[1]) == 0 and b[0] == b[1] and b[0] % 1 == 0:
        n = abs(b[0])
        low, high = a if n % 2 else magnitude(a)
        return (low**n, high**n) if b[0] >= 0 else _reciprocal((low**n, high**n))
    powers = _hull([np.maximum(x, 0) ** y for x in a for y in b])
    # A negative number has only whole powers, as in (-1)^floor(x).
    return _unless((a[0] < 0) & (np.ceil(b[0]) <= b[1]), powers)


def _passes(a: Interval, phase: float, period: float) -> Any:
    return np.floor((a[1] - phase) / period) >= np.ceil((a[0] - phase) / period)


def _wave(function: Any, crest: float, a: Interval) -> Interval:
    low, high = _hull([function(a[0]), function(a[1])])
    has_crest, has_trough = _passes(a, crest, 2 * np.pi), _passes(a, crest + np.pi, 2 * np.pi)
    return np.where(has_trough, -1.0, low), np.where(has_crest, 1.0, high)


def _angle(y: Interval, x: Interval) -> Interval:
    meets_cut = (x[0] <= 0) & (y[0] <= 0) & (y[1] >= 0)
    return _unless(meets_cut, _hull([np.arctan2(b, a) for b in y for a in x]), np.pi)


def _compare(op: ast.cmpop, a: Interval, b: Interval) -> Interval:
    """Whether it holds everywhere, and whether it may hold anywhere."""
    match op:
        case ast.Lt():
            return a[1] < b[0], a[0] < b[1]
        case ast.Gt():
            return _compare(ast.Lt(), b, a)
        case ast.Eq():
            return (a[0] == b[1]) & (a[1] == b[0]), (a[0] <= b[1]) & (b[0] <= a[1])
    opposite = {ast.LtE: ast.Gt, ast.GtE: ast.Lt, ast.NotEq: ast.Eq}[type(op)]
    always, ever = _compare(opposite(), a, b)
    return np.logical_not(ever), np.logical_not(always)


_OPERATORS: dict[type, Callable[..., Interval]] = {
    ast.Add: partial(_rising, np.add),
    ast.Sub: lambda a, b: (a[0] - b[1], a[1] - b[0]),
    ast.Mult: _multiply,
    ast.Div: lambda a, b: _multiply(a, _reciprocal(b)),
    ast.Pow: _power,
}
# Every other function rises with each of its arguments.
_FUNCTIONS: dict[str, Callable[..., Interval]] = {
    "sin": partial(_wave, np.sin, np.pi / 2),
    "cos": partial(_wave, np.cos, 0.0),
    "tan": lambda a: _unless(_passes(a, np.pi / 2, np.pi), _rising(np.tan, a)),
    "asin": partial(_rising_on, np.arcsin, -1, 1),
    "acos": lambda a: _rising_on(np.arccos, -1, 1, a)[::-1],
    "atan2": _angle,
    "abs": magnitude,
    "cosh": lambda a: _rising(np.cosh, magnitude(a)),
    "hypot": lambda a, b: _rising(np.hypot, magnitude(a), magnitude(b)),
    **{
        name: partial(_rising_on, FUNCTIONS[name], 0, np.inf)
        for name in ("log", "ln", "log10", "sqrt")
    },
}
