"""The prover's short cuts give what plain exact arithmetic gives."""

from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st

from comparison.claims.checker.rational import POSITIVE, Ring, Work
from comparison.claims.prover.points import Points
from ode.common import sizes

NAMES = "abc"
FRACTIONS = st.builds(
    lambda top, bottom, power: fmpq(top, bottom) * fmpq(10) ** power,
    st.integers(-3, 3),
    st.integers(1, 3),
    st.sampled_from([0, 0, 0, 12, -12, 400, -400]),
)
POWERS = st.tuples(*[st.integers(0, 3)] * len(NAMES))
SMALL = st.dictionaries(POWERS, st.integers(1, 3), min_size=1, max_size=3)


def new_ring():
    return Ring(dict.fromkeys(NAMES, POSITIVE), Work())


def polynomial(ring, terms):
    spare = (0,) * (len(ring.generators) - len(NAMES))
    return ring.context.from_dict({powers + spare: number for powers, number in terms.items()})


@settings(max_examples=150, deadline=None, derandomize=True)
@given(
    st.dictionaries(POWERS, FRACTIONS.filter(bool), min_size=sizes.EXACT_TERMS + 1, max_size=12),
    st.lists(st.tuples(*[FRACTIONS] * len(NAMES)), min_size=2, max_size=6),
    st.sampled_from([0, fmpq(1, 10**30), fmpq(-1, 10**30)]),
)
def test_signs_at_points_are_exact_even_where_the_terms_cancel(terms, values, left):
    ring = new_ring()
    points = [[*some, *[fmpq(1)] * (len(ring.generators) - len(NAMES))] for some in values]
    whole = polynomial(ring, terms)
    for one in (whole, whole - whole(*points[-1]) + left):
        expected = [int(one(*point) > 0) - int(one(*point) < 0) for point in points]
        assert list(Points(points).signs(one)) == expected


@settings(max_examples=60, deadline=None, derandomize=True)
@given(SMALL, SMALL, SMALL, SMALL)
def test_sums_and_products_are_in_their_lowest_terms(first, second, third, fourth):
    ring = new_ring()
    a, b, c, d = (polynomial(ring, terms) for terms in (first, second, third, fourth))
    x, y = ring.quotient(a, b * c), ring.quotient(c * d - a, b * c)
    cases = (
        [(x + y, d, b), (x - x, 0 * a, b), (x * ring.quotient(b * d, a), d, c), (x / y, a, c * d - a)]
        if y
        else []
    )
    for found, top, bottom in cases:
        assert found.top * bottom == top * found.bottom and found.top.gcd(found.bottom).is_one()
