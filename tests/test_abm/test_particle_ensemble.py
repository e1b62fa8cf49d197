"""Populations that each have their own rates, against closed forms and the master equation."""

import numpy as np
import pytest
from models import build, sis
from numba import njit
from oracles import FALSE_ALARM, sis_generator, z_limit
from scipy import linalg, stats

import ode
from abm.kernels import PARTICLE_WIDTH, RNG, STATE, aligned_zeros, simd, vector_draws
from abm.running import OwnParameters, ParticleEnsemble
from ode.common import sizes

GO_ON = np.zeros(1, bool)


@pytest.fixture(params=["particle kernel", "engines"])
def route(request, monkeypatch):
    if request.param == "engines":
        monkeypatch.setattr(sizes, "PARTICLE_KERNEL_CHANNELS", 0)
    return request.param


def advanced(model, engine, size, times=(0, 1), own=None, **options):
    """The counts and then the events, as (column, population)."""
    ensemble = ParticleEnsemble(model, engine, np.array(times, float), **options)
    states, rng = np.zeros((ensemble.job.columns - 1, size)), np.random.default_rng(1)
    states[: len(model.names)] = model.initial[:, None]
    for row in range(len(times)):
        ensemble.advance(states, row, rng, GO_ON, own and OwnParameters([0], np.array(own)[:, None]))
    return states


def follows(values, cdf):
    """By the bound of Dvoretzky, Kiefer and Wolfowitz, which holds for counts too."""
    counts = np.arange(values.max() + 1)
    seen = np.bincount(values.astype(int)).cumsum() / len(values)
    return np.abs(seen - cdf(counts)).max() < np.sqrt(np.log(2 / FALSE_ALARM) / (2 * len(values)))


def deaths(size):
    return build({"A": size, "B": 0}, {"mu": 1}, ("exit", "A", "B", "mu"))


@pytest.mark.parametrize(("engine", "size"), [("gillespie", 30), ("tau", 3000)])
def test_each_population_has_its_own_rate(route, engine, size):
    rates = [0.2, 1.0, 3.0] * 1667
    left, gone, events = advanced(deaths(size), engine, len(rates), (0, 0.3, 1), rates)
    assert (left + gone == size).all() and (events == gone).all()
    for k, rate in enumerate(rates[:3]):
        assert follows(left[k::3], stats.binom(size, np.exp(-rate)).cdf)
    assert not follows(left[::3], stats.binom(size, np.exp(-0.25)).cdf)


@pytest.mark.parametrize("engine", ["gillespie", "tau"])
def test_own_rates_with_a_campaign_a_change_and_the_time(engine):
    """Entries are Poisson with the mean k / 2 + 10 k / 2, and the campaign takes half of the first k / 8."""
    model = build(
        {"X": 0, "Y": 0},
        {"k": 1, "more": 0},
        ("entry", None, "X", "k * (t + more)"),
        changes=[{"at": 0.5, "set": {"more": 10}}],
        campaigns=[{"name": "move", "at": 0.5, "from": "X", "to": "Y", "share": 0.5}],
        format=2,
    )
    x, y = advanced(model, engine, 2000, (0, 0.25, 0.75, 1), [2.0, 16.0] * 1000)[:2]
    for k, rate in enumerate((2, 16)):
        assert follows(x[k::2], stats.poisson(rate * (5.5 - 1 / 16)).cdf)
        assert follows(y[k::2], stats.poisson(rate / 16).cdf)


@pytest.mark.parametrize(("engine", "tolerance"), [("gillespie", 0.03), ("tau", 0.03), ("tau", 0.1)])
def test_an_epidemic_that_grows_from_two_cases_follows_the_master_equation(engine, tolerance):
    law = linalg.expm(4 * sis_generator(600, 2.5))[2]
    infected = advanced(sis(600, 2, 2.5), engine, 20_000, (0, 1, 4), tolerance=tolerance)[1]
    assert follows(infected, lambda counts: law.cumsum()[counts.astype(int)])
    assert abs(infected.mean() - law @ np.arange(601)) < z_limit(3) * stats.sem(infected)


def test_an_impossible_rate_ends_only_the_population_that_has_it(route):
    rates = [1.0] * 40
    rates[7] = rates[33] = -1.0
    model = build({"A": 30, "B": 1}, {"k": 1}, ("exit", "A", "B", "k * B / 30"))
    left = advanced(model, "gillespie", 40, (0, 1, 2), rates)[0]
    assert np.flatnonzero(np.isnan(left)).tolist() == [7, 33]


def test_an_impossible_rate_that_all_share_is_an_error(route):
    model = build({"A": 0}, {"k": 50}, ("entry", None, "A", "k * (2.5 - A)"))
    with pytest.raises(ode.InputError, match="entry"):
        advanced(model, "gillespie", 5)


def test_poisson_numbers_in_lanes():
    """Each lane has a mean of its own. The large means are also tried at normal quantiles, without chance."""

    def draw_all(block):
        first, second = vector_draws.normal_pair(block)
        block[0], block[1] = first, second
        block[2] = vector_draws.poisson(block, block[STATE], first)
        block[3] = vector_draws.poisson(block, block[STATE], block[4])

    step = simd.on_block(draw_all, PARTICLE_WIDTH)
    draw, count = njit(lambda address: step(address)), 50_000
    block, found = aligned_zeros(STATE + 1, PARTICLE_WIDTH), np.empty((count, 4, PARTICLE_WIDTH))
    block.view(np.uint64)[RNG : RNG + 4] = np.random.default_rng(1).integers(2**63, size=(4, PARTICLE_WIDTH))
    block[STATE] = means = [-1, 0, 0.01, 0.4, 1, 3, 6, 7.99, 8, 8.5, 10, 14, 30, 100, 1e3, 1e5]
    for k, normal in enumerate(stats.norm.ppf((np.arange(count) + 0.5) / count)):
        block[4] = normal
        draw(block.ctypes.data)
        found[k] = block[:4]
    assert not found[:, 2, :2].any()
    assert stats.kstest(found[:, :2].ravel(), "norm").pvalue > FALSE_ALARM
    assert stats.pearsonr(found[:, 0].ravel() ** 2, found[:, 1].ravel() ** 2).pvalue > FALSE_ALARM
    for lane, mean in list(enumerate(means))[2:]:
        assert follows(found[:, 2, lane], stats.poisson(mean).cdf)
        if mean >= vector_draws.EXPANDED_MEAN:
            shares = np.bincount(found[:, 3, lane].astype(int)).cumsum() / count
            assert shares == pytest.approx(stats.poisson.cdf(np.arange(len(shares)), mean), abs=1e-4)
