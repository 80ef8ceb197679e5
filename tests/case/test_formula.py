import math
import operator
import pickle

import numpy as np
import pytest
from fuzz import targets
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from femaxwell.case.formula import FUNCTIONS, MAX_DEPTH, MAX_LENGTH, Formula
from femaxwell.runtime.errors import CaseError

POINT = {"x": 0.3, "y": -1.25, "z": 2.0}
SUM, PRODUCT, SIGN, POWER, ATOM = range(5)
OPERATORS = {
    "+": (operator.add, SUM),
    "-": (operator.sub, SUM),
    "*": (operator.mul, PRODUCT),
    "/": (operator.truediv, PRODUCT),
}


def value(text):
    return float(Formula(text)(*POINT.values()))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("1/2", 0.5),
        ("8 / 4 / 2", 1),
        ("-z^2", -4),
        ("2^3^2", 512),
        ("2 * 3^2 + 1", 19),
        ("2**-1", 0.5),
        ("10^20", 1e20),
        (".5e1 + 1.", 6),
        ("0 < x < 1", 1),
        ("0 < z < 1", 0),
        ("(x < 1) + (z >= 2) - (y == 0) + (y != 0)", 3),
        ("-(x <= 1)", -1),
        (" 2 *\n\tπ − e", 2 * math.pi - math.e),
    ],
)
def test_arithmetic_is_the_usual_one(text, expected):
    assert value(text) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_functions_agree_with_the_standard_library(name):
    others = {"ln": math.log, "abs": abs, "min": min, "max": max, "sign": lambda a: a / abs(a)}
    function = others.get(name) or getattr(math, name)
    names = "xy"[: FUNCTIONS[name].nin]
    assert value(f"{name}({', '.join(names)})") == pytest.approx(function(*map(POINT.get, names)))


# A term is its text with no more parentheses than it needs, its precedence, and its value.
def bracket(term, least):
    return term[0] if term[1] >= least else f"({term[0]})"


def attempt(function, *terms):
    numbers = [term[2] for term in terms]
    try:
        result = function(*numbers)
    except (ArithmeticError, ValueError):
        return math.nan
    return result if np.isfinite([result, *numbers]).all() else math.nan


def binary(symbol, left, right):
    function, level = OPERATORS[symbol]
    text = f"{bracket(left, level)} {symbol} {bracket(right, level + 1)}"
    return text, level, attempt(function, left, right)


def power(symbol, base, exponent):
    text = bracket(base, ATOM) + symbol + bracket(exponent, SIGN)
    return text, POWER, attempt(math.pow, base, exponent)


def negative(term):
    return "-" + bracket(term, SIGN), SIGN, -term[2]


def call(name, term):
    return f"{name}({term[0]})", ATOM, attempt(getattr(math, name), term)


terms = st.recursive(
    st.sampled_from([(name, ATOM, number) for name, number in POINT.items()])
    | st.integers(0, 24).map(lambda n: (f"{n / 8:g}", ATOM, n / 8)),
    lambda inner: st.one_of(
        st.builds(binary, st.sampled_from(list(OPERATORS)), inner, inner),
        st.builds(power, st.sampled_from(["^", "**"]), inner, inner),
        st.builds(negative, inner),
        st.builds(call, st.sampled_from(["atan", "exp", "sqrt", "tanh"]), inner),
    ),
    max_leaves=10,
)


@settings(max_examples=300)
@given(terms)
def test_formulas_agree_with_an_independent_evaluation(term):
    text, _, expected = term
    assume(math.isfinite(expected))
    assert value(text) == pytest.approx(expected, rel=1e-9, abs=1e-12)


PIECES = [*"xyzt()+-*/^,.<=!01 [:'_", "sin", "max", "e", "1e308", " if ", " else ", "lambda"]


@settings(max_examples=500)
@given(st.text() | st.lists(st.sampled_from(PIECES), max_size=12).map("".join))
def test_any_text_is_evaluated_or_refused(text):
    targets.formula(text.encode())


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "().__class__.__bases__",
        "x.real",
        "sin.__call__(x)",
        "eval(x)",
        "exit()",
        "sin(x, out=x)",
        "sin(*x)",
        "sin(**x)",
        "(x for x in y)",
        "(lambda: 1)()",
        "(x := 1)",
        "x if y else z",
        "x and y",
        "not x",
        "x is y",
        "x // 2",
        "1 << 99999999999",
        "1j",
        "True",
        "...",
        "",
    ],
)
def test_python_is_out_of_reach(text):
    with targets.confined(), pytest.raises(CaseError):
        Formula(text)


def test_the_watch_for_escapes_sees_an_eval():
    with pytest.raises(AssertionError, match="exec"), targets.confined():
        eval("1")


@pytest.mark.parametrize(
    ("text", "cure"),
    [
        ("sinn(x)", "did you mean 'sin'"),
        ("Pi", "did you mean 'pi'"),
        ("t", "use one of x, y, z"),
        ("2x", "every product has its *"),
        ("x(1 - x)", "product without its *"),
        ("(1 + x)(1 - x)", "product without its *"),
        ("sin * x", "parentheses"),
        ("0,5", "decimals with a point"),
        ("max(x)", "exactly 2"),
        ("x²", "'²' cannot stand"),
        ("9^9^9^9", "not finite"),
        ("1e999 * x", "not finite"),
        ("x+" * MAX_LENGTH + "x", f"shorten the formula to {MAX_LENGTH}"),
        ("-" * (MAX_DEPTH + 1) + "x", str(MAX_DEPTH)),
        ("-" * (MAX_LENGTH - 1) + "x", str(MAX_DEPTH)),
        ("(" * 1000 + "x" + ")" * 1000, str(MAX_DEPTH)),
    ],
    ids=lambda text: text[:20],
)
def test_a_mistake_gets_its_cure(text, cure):
    with pytest.raises(CaseError) as refusal:
        Formula(text)
    assert cure in str(refusal.value)


def test_the_deepest_formula_is_evaluated():
    assert value("z" + "+z" * MAX_DEPTH) == 2 * (MAX_DEPTH + 1)


@pytest.mark.parametrize("text", ["1/x", "sqrt(x - 0.5)", "sqrt(x - 0.5) > 0", "max(0/x, 1)"])
def test_the_place_where_a_formula_is_not_finite_is_named(text):
    with pytest.raises(CaseError, match="at x = 0, y = 3, z = 4"):
        Formula(text)(np.array([1.0, 0.0]), 3, 4)


@pytest.mark.parametrize(
    "function",
    [lambda x, y, z: x + 2 * z, lambda x: x[0] + 2 * x[2], lambda x, k=2: x[0] + k * x[2]],
)
def test_a_function_stands_for_a_formula(function):
    points = np.arange(18.0).reshape(3, 2, 3)
    assert np.array_equal(Formula(function)(*points), points[0] + 2 * points[2])


@pytest.mark.parametrize("function", [lambda x, y: x, lambda x: x, lambda x, y, z: 1j * x])
def test_a_function_of_the_wrong_form_is_refused(function):
    with pytest.raises(CaseError, match="the function must"):
        Formula(function)(*np.ones((3, 5)))


def test_a_formula_can_be_sent_to_another_rank():
    assert pickle.loads(pickle.dumps(Formula("x * t", "xyzt")))(2, 0, 0, 3) == 6
