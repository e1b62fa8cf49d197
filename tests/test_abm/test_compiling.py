"""The short way to machine code gives what Python gives for the same functions."""

import subprocess
import sys
from typing import NamedTuple

import numba
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from abm.kernels import compiled, helper, inlined
from abm.kernels.pipeline import KERNEL


class Inner(NamedTuple):
    marks: np.ndarray
    scale: float


class Outer(NamedTuple):
    is_added: bool
    cube: np.ndarray
    nothing: None
    inner: Inner
    columns: np.ndarray
    shift: int


def example(shape, shift=3, is_added=True):
    cube = np.arange(np.prod(shape), dtype=np.int16).reshape(shape) - 7
    columns = np.asfortranarray(np.arange(6.0).reshape(2, 3))
    return Outer(is_added, cube, None, Inner(np.zeros(shape[0], bool), 0.75), columns, shift)


def kernel_with(small, large):
    @small
    def mark(inner, place):
        marks, scale = inner
        marks[place] = True
        return scale

    @large
    def change(outer, i, j, k):
        outer.cube[i, j, k] += outer.shift if outer.is_added else -outer.shift
        return min(outer.cube[i, j, k], 2.5), max(outer.cube[i][j, k], k)

    def kernel(outer, i, j, k):
        low, high = change(outer, i, j, k)
        outer.columns[1, -1] = low * mark(outer.inner, i)
        return high - outer.columns[1, 0] + len(outer.cube) + outer.inner.marks[0]

    return kernel


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.data(), st.tuples(*[st.integers(1, 4)] * 3), st.integers(-9, 9), st.booleans())
def test_a_kernel_does_what_its_python_does(data, shape, shift, is_added):
    place = [data.draw(st.integers(-size, size - 1)) for size in shape]
    ours, theirs = example(shape, shift, is_added), example(shape, shift, is_added)
    kernel = compiled("test of the pipeline", lambda: kernel_with(inlined, helper), ours, *place)
    plain = kernel_with(lambda function: function, lambda function: function)
    assert kernel(ours, *place) == plain(theirs, *place)
    assert (ours.cube == theirs.cube).all() and (ours.columns == theirs.columns).all()
    assert (ours.inner.marks == theirs.inner.marks).all()


def test_a_tuple_of_other_types_is_refused():
    outer = example((2, 2, 2))
    kernel = compiled("test of the pipeline", lambda: kernel_with(inlined, helper), outer, 0, 0, 0)
    with pytest.raises(TypeError, match="No matching definition"):
        kernel(outer._replace(cube=outer.cube.astype(float)), 0, 0, 0)


def test_an_exception_passes_through_the_callers():
    @helper
    def checked(number):
        if number < 0:
            raise ValueError("negative")
        return number

    middle = inlined(lambda number: checked(number) + 1)
    kernel = numba.njit(**KERNEL)(lambda number: 2 * middle(number))
    assert kernel(3) == 8
    with pytest.raises(ValueError, match="negative"):
        kernel(-1)


def test_the_check_of_bounds_finds_a_negative_index_where_none_is_promised():
    if "pipeline_class" not in KERNEL:
        pytest.skip("this release of numba gets its own pipeline, which allows negative indices")
    read = numba.njit(boundscheck=True, **KERNEL)(
        eval("lambda row, k: row[k]", {"WRAPAROUND": False, "__name__": __name__})
    )
    assert read(np.arange(3), 2) == 2
    for outside in (-1, 3):
        with pytest.raises(IndexError):
            read(np.arange(3), outside)


AFTER_A_KERNEL = """
import numba, numpy as np
from abm.kernels import draws
from abm.kernels.pipeline import KERNEL

def sample(rng, marked):
    out = np.zeros(1000)
    for k in range(len(out)):
        out[k] = draws.hypergeometric(rng, marked, 7.0, 4.0)
    return out

rng = draws.seed_key(1)
numba.njit(**KERNEL)(lambda rng, a, b, c: draws.hypergeometric(rng, a, b, c))(rng, 3.0, 7.0, 4.0)
print(set(numba.njit(sample)(rng, 3.0).tolist()) == {0, 1, 2, 3})
"""


def test_plain_numba_code_does_not_get_a_kernels_own_copy_of_a_function():
    """That copy is called in another way, so the process would crash."""
    assert subprocess.check_output([sys.executable, "-c", AFTER_A_KERNEL], text=True).strip() == "True"
