"""The translation of Python into machine code, and the tables that the solver runs in its lanes."""

import ctypes
import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import build

import ode
from ode.dynamics import system_of, vector
from ode.dynamics.compiled import Compiled
from ode.dynamics.elimination import eliminate
from ode.native import OPERATIONS, machine, operate
from ode.native.translation import translate


def twice(x: float) -> float:
    return 2 * x


def applied(function, x: float) -> float:
    return function(x)


def tangle(n: int, x: float, y: float) -> float:
    """Every kind of statement."""
    found, count = 0.0, 0
    for k in range(1, n):
        if k % 3 == 0 and not x < y <= 2:
            continue
        if k > 7 or found != found:
            break
        x, y = y, min(x, found) - k / 2
        found += x if k & 1 else max(y, x)
    while True:
        count = more = count + 1
        if more << 1 >= n // 2:
            return applied(twice, found) + count + int(n > 4) - abs(-y)


def narrowing(x: float) -> float:
    whole = 0
    whole += x
    return whole


def with_a_list(x: float) -> float:
    return [x][0]


def with_a_step(x: float) -> float:
    for k in range(4, 0, -1):
        x += k
    return x


def loaded(function, *kinds):
    engine, address = machine._entry_point(machine._object_file(function))
    return engine, ctypes.CFUNCTYPE(ctypes.c_double, *kinds)(address)


@pytest.fixture(scope="module")
def compiled_tangle():
    return loaded(tangle, ctypes.c_int64, ctypes.c_double, ctypes.c_double)


@given(st.integers(0, 12), st.floats(), st.floats())
def test_statements_mean_what_they_do_in_python(compiled_tangle, n, x, y):
    assert repr(compiled_tangle[1](n, x, y)) == repr(tangle(n, x, y))


def test_every_operation_gives_the_bits_that_python_does():
    _engine, compiled = loaded(operate, ctypes.c_int64, *[ctypes.c_double] * 3)
    for op in range(len(OPERATIONS)):
        for numbers in ((0.3, 1.7, 5.0), (2.5, 2.5, -1.0), (7.25, -0.5, 0.0)):
            assert compiled(op, *numbers) == operate(op, *numbers), OPERATIONS[op]


@pytest.mark.parametrize("function", [narrowing, with_a_list, with_a_step])
def test_what_is_outside_the_subset_is_refused(function):
    with pytest.raises(TypeError, match="cannot"):
        translate(function, "f")


def test_an_array_with_gaps_is_never_passed():
    with pytest.raises(TypeError, match="contiguous"):
        machine._address_of(np.zeros(10)[::2])


FORMS = ("{} + {}", "{} + {}", "{} * {}", "{} / (1 + {})", "sqrt(1 + {} + {})", "exp(-{} - {})")


@given(st.lists(st.tuples(st.sampled_from(FORMS), *[st.integers(0, 99)] * 2), min_size=1, max_size=9))
def test_rates_that_share_their_parts_keep_their_values(recipe):
    """Sums of products are fused, but not through a part that something else reads. The oracle is `eval`."""
    texts, values = ["A", "B", "a", "0.5"], {"A": 0.7, "B": 0.4, "a": 0.3}
    for form, *picks in recipe:
        texts.append(f"({form.format(*(texts[-1 - pick % len(texts)] for pick in picks))})")
    steps = [(f"entry{k}", None, "X", text) for k, text in enumerate(texts[-3:])]
    model = build({"A": 0.7, "B": 0.4, "X": 0}, {"a": 0.3}, *steps)
    expected = [eval(text, vars(math) | values) for text in texts[-3:]]
    solver = Compiled(system_of(model), False)
    task = solver.task(
        np.append(model.initial, [0, 0, 0])[None], vector(model), np.array([0, 2.0]), True, 1e-10, 1e-13
    )
    solver.finish(task)
    assert task.progress[0, ode.native.STATUS] == ode.native.FINISHED
    assert task.paths[0, -1, 2:] == pytest.approx(2 * np.array([sum(expected), *expected]), rel=1e-12)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(0, 9)), max_size=25))
def test_the_factors_have_the_entries_that_elimination_fills(links):
    """The oracle eliminates a dense table of truth values, in the order that was chosen."""
    rows, columns = np.array(links, int).reshape(-1, 2).T
    rank, places = eliminate(10, rows, columns)
    filled = np.eye(10, dtype=bool)
    filled[rank[rows], rank[columns]] = True
    for k in range(10):
        filled[k:, k:] |= np.outer(filled[k:, k], filled[k, k:])
    assert sorted(rank) == list(range(10)) and places.tolist() == np.flatnonzero(filled).tolist()
