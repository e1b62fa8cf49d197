"""Brent's method, against known roots and against SciPy's."""

import math

import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq

from ode.common import root_between

SHAPES = {
    "line": lambda x: x,
    "steep": lambda x: math.expm1(5 * x),
    "level": lambda x: math.tanh(40 * x),
    "cubic": lambda x: x**3 + x / 100,
    "kink": lambda x: max(x, x / 1000),
    "jump": lambda x: math.copysign(1, x),
}


@given(st.sampled_from(list(SHAPES)), st.floats(-3, 3), st.floats(0.01, 5), st.floats(0.01, 5), st.booleans())
def test_it_finds_the_root_with_about_as_many_values_as_scipy(shape, root, below, above, is_reversed):
    tried = []

    def function(x):
        tried.append(x)
        return SHAPES[shape](x - root)

    ends = [root - below, root + above][:: -1 if is_reversed else 1]
    assert root_between(function, *ends) == pytest.approx(root, abs=3e-12)
    assert min(ends) <= min(tried) and max(tried) <= max(ends)
    assert len(tried) <= brentq(function, *ends, full_output=True)[1].function_calls + 3


def test_a_tiny_root_has_its_relative_accuracy():
    found = root_between(lambda x: math.log(x / 3e-40), 1e-41, 1e-39, xtol=1e-300, rtol=1e-13)
    assert found == pytest.approx(3e-40, rel=1e-13, abs=0)


@pytest.mark.parametrize("ends", [(0, 1), (1, 0)])
def test_an_end_may_be_the_root(ends):
    assert root_between(lambda x: x, *ends) == 0


@pytest.mark.parametrize("function", [lambda x: 1 + x, lambda x: x - 0.5 if x in (0, 1) else math.nan])
def test_no_root_is_given_without_a_change_of_sign_or_across_a_gap(function):
    with pytest.raises(ValueError):
        root_between(function, 0, 1)
