import numpy as np
import pytest
import sympy
from hypothesis import assume, given
from hypothesis import strategies as st
from strategies import expressions

import ode
from ode.dynamics.codegen import Function
from ode.model import calls
from ode.model.algebra import degree, derivative, linear_parts
from ode.model.expressions import evaluate, parse, render

AT = {"x": 0.7, "y": 1.9}


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1 - 2 - 3", -4),
        ("8 / 4 / 2", 1),
        ("2^3^2", 512),
        ("-2^2", -4),
        ("2**-1", 0.5),
        ("3 − 1e-1", 2.9),
        ("max(1, 5, 2)", 5),
        ("ifelse(1 > 2, 3, 4)", 4),
        ("-".join("1" * 200), -198),
    ],
)
def test_arithmetic(text, value):
    assert evaluate(parse(text), {}) == value


@pytest.mark.parametrize(
    "text",
    [
        "__import__('os')",
        "a.b",
        "a[0][1]",
        "a if b else c",
        "open(x)",
        "2 x",
        "",
        "(a",
        "a +",
        "1e999",
        "a; b",
        "(" * 5000,
        "-" * 5000 + "1",
        "1*" * 4000 + "1",
        "1+" * 6000 + "1",
    ],
)
def test_anything_else_is_refused(text):
    with pytest.raises(ode.InputError):
        parse(text)


@given(st.text(max_size=30) | st.text("ab1.e+-*/^(), <=β²٣", max_size=20))
def test_the_parser_accepts_or_gives_its_own_error(text):
    try:
        expr = parse(text)
    except ode.InputError as error:
        assert str(error)
    else:
        assert parse(render(expr)) == expr


@given(expressions(AT))
def test_values_and_derivatives_match_sympy(text):
    expr = parse(text)
    assert parse(render(expr)) == expr
    ours = [evaluate(expr, AT), evaluate(derivative(expr, "x"), AT)]
    assume(np.isfinite(ours).all() and np.abs(ours).max() < 1e6)
    symbols = {name: sympy.Symbol(name, real=True) for name in AT}
    theirs = sympy.sympify(text, symbols)
    expected = [
        complex(e.subs({symbols[n]: v for n, v in AT.items()}).evalf())
        for e in (theirs, theirs.diff(symbols["x"]))
    ]
    assume(np.isfinite(expected).all())
    assert ours == pytest.approx(expected, rel=1e-7, abs=1e-9)
    assert Function([expr], list(AT))(list(AT.values()))[0] == pytest.approx(ours[0], rel=1e-9, abs=1e-12)


@given(expressions(AT))
def test_homogeneity_and_linear_parts_keep_the_value(text):
    expr = parse(text)
    value = evaluate(expr, AT)
    assume(np.isfinite(value) and abs(value) < 1e6)
    weights, rest = linear_parts(expr, ["x"])
    assert evaluate(weights.get("x", 0.0), AT) * AT["x"] + evaluate(rest, AT) == pytest.approx(
        value, abs=1e-8
    )
    if (order := degree(expr, ["x"])) is not None:
        assert evaluate(expr, AT | {"x": 3 * AT["x"]}) == pytest.approx(3**order * value, abs=1e-8)


def test_calls_that_nobody_holds_are_forgotten_and_the_others_stay_one_object():
    kept = parse("x * (y + 123.25)")
    for k in range(3 * calls._room):
        calls.Call("neg", (calls.Call("exp", (calls.Call("+", ("forgotten", float(k))),)),))
        if k > 100 and ("+", ("forgotten", 100.0)) not in calls._calls:
            break
    else:
        pytest.fail("the table of calls only grows")
    assert calls.Call("*", ("x", calls.Call("+", ("y", 123.25)))) is kept
