import math

import casadi as ca
import pytest
from hypothesis import given
from hypothesis import strategies as st

from gateway.model.formula import FormulaError, parse
from gateway.model.symbolic import EXACT, GUARDED, evaluate


def value(text, **names):
    return float(evaluate(parse(text), {name: ca.SX(x) for name, x in names.items()}, EXACT))


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("1 + 2 * 3", 7),
        ("8 / 4 / 2 - 1 - 1", -1),
        ("-2^2", -4),
        ("2^3^2", 512),
        ("2 ** -1 * 4", 2),
        ("1.5e3 + .5 + 2. + 1E-1", 1502.6),
        ("max(1, 5, 3) - min(4, -1) + abs(-2)", 8),
        ("log(exp(2)) + log10(1000) + sqrt(16)", 9),
        ("sin(1) + cos(1) * tanh(1)", math.sin(1) + math.cos(1) * math.tanh(1)),
        ("3 \u2212 2 \u00d7 2", -1),
        ("+".join(["1"] * 5000), 5000),
    ],
    ids=lambda each: str(each)[:30],
)
def test_arithmetic(text, expected):
    assert value(text) == pytest.approx(expected)


def test_keywords_and_function_names_are_ordinary_names():
    names = {"lambda": 2, "in": 3, "E": 5, "exp": 7, "ΔH": 11}
    assert value("lambda * in + E + exp * exp(0) + ΔH", **names) == 29


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os').getcwd()",
        "x.real",
        "x[0]",
        "open(x)",
        "lambda: 1",
        "1 if x else 2",
        "2 x",
        "(1",
        "1 +",
        "",
        "exp(1, 2)",
        "min(1)",
        "(" * 200 + "1" + ")" * 200,
    ],
    ids=lambda text: text[:30],
)
def test_what_is_not_a_formula_is_refused(text):
    with pytest.raises(FormulaError):
        parse(text)


_TREES = st.recursive(
    st.integers(1, 9).map(lambda n: (str(n), n)),
    lambda inner: st.one_of(
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]} + {p[1][0]})", p[0][1] + p[1][1])),
        st.tuples(inner, inner).map(lambda p: (f"({p[0][0]} - {p[1][0]})", p[0][1] - p[1][1])),
        st.tuples(inner, inner).map(lambda p: (f"{p[0][0]} * {p[1][0]}", p[0][1] * p[1][1])),
        inner.map(lambda a: (f"-({a[0]})^2", -(a[1] ** 2))),
    ),
    max_leaves=8,
)


@given(_TREES)
def test_random_formulas_agree_with_integer_arithmetic(tree):
    assert value(tree[0]) == pytest.approx(tree[1])


@given(st.text("0123456789.eE+-*/^(), xminlog_'\n", max_size=20))
def test_any_text_parses_or_is_refused(text):
    try:
        formula = parse(text)
    except FormulaError:
        return
    assert evaluate(formula, dict.fromkeys(formula.names, ca.SX(1)), EXACT).is_constant()


def test_guarded_roots_have_finite_slopes_below_zero_and_whole_powers_keep_their_sign():
    x = ca.SX.sym("x")
    guarded = evaluate(parse("x^0.5 + sqrt(x) + x^3"), {"x": x}, GUARDED)
    results = ca.Function("f", [x], [guarded, ca.gradient(guarded, x)])(-2)
    assert [float(result) for result in results] == pytest.approx([-8, 12])
