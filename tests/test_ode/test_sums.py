"""Sums of compartments and of events, against plain loops."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from independent_types import LIFE, typed

from ode.dynamics import companions_of, event_sums, events_of
from ode.model import Sums

PLACES = st.integers(0, 11)


@settings(max_examples=60, derandomize=True, deadline=None)
@given(
    st.lists(st.lists(PLACES, min_size=1, unique=True), min_size=1, max_size=5),
    st.dictionaries(PLACES, st.integers(0, 2)),
)
def test_a_sum_takes_the_mean_over_types_of_what_they_share(members, shared):
    values = np.arange(1.0, 13) ** 2
    wanted = [
        sum(values[k] / (len({shared[j] for j in some if j in shared}) if k in shared else 1) for k in some)
        for some in members
    ]
    assert Sums((), tuple(members), (), shared=shared).of(values) == pytest.approx(wanted)


@pytest.mark.parametrize("shape", [(3, 50_000), (1, 3, 20_000), (301, 200), (70_000,)])
def test_long_tables_are_summed_whole(shape):
    values = np.random.default_rng(1).integers(0, 100, (*shape, 3))
    found = Sums((), ((0, 2), (1,)), ()).of(values)
    assert np.array_equal(found, np.stack([values[..., 0] + values[..., 2], values[..., 1]], axis=-1))


def test_models_that_differ_in_a_campaign_keep_their_own_events():
    model = typed(LIFE, more='[[campaigns]]\nname = "doses"\nat = 1\ninto.vaccinated = "yes"\nshare = 0.5')
    without = model.replace(campaigns=())
    for one in (model, without, model):
        assert any(name.startswith("doses") for name in event_sums(one, "total").names) == (one is model)
        assert len(companions_of(one).roles) == len(events_of(one))
