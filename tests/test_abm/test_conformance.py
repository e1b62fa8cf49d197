"""What every stochastic engine must do, held to exact answers."""

import numpy as np
import pytest
import strategies
from hypothesis import given, settings
from models import build, immigration_death, sir, sis
from oracles import FALSE_ALARM, fit, fits_law, sir_final_sizes
from scipy import stats

import abm
import ode
from ode.dynamics.schedule import events_of

ENGINES = {
    "vector": {"method": "vector"},
    "scalar": {"method": "scalar"},
    "paired": {"method": "paired"},
    "tau": {"engine": "tau"},
    "agents": {"engine": "agents"},
    "mesa": {"engine": "mesa"},
}


@pytest.fixture(params=ENGINES)
def run(request):
    def simulate(model, **options):
        runs = 1500 if request.param == "mesa" else 10_000
        return abm.simulate(model, **({"runs": runs, "keep_runs": True} | ENGINES[request.param] | options))

    return simulate


def balances(ensemble):
    changes = np.array(
        [[e.change.get(i, 0) for i in range(len(ensemble.names))] for e in events_of(ensemble.model)]
    )
    return np.allclose(
        ensemble.states, ensemble.model.initial + ensemble.events @ changes, rtol=1e-8, atol=1e-7
    )


def test_immigration_and_death_is_poisson(run):
    ensemble = run(immigration_death(0, 10, 0.5), until=2)
    assert fits_law(ensemble.states[:, -1, 0], stats.poisson(20 * (1 - np.exp(-1)))) > FALSE_ALARM
    assert fits_law(ensemble.events[:, -1, 0], stats.poisson(20)) > FALSE_ALARM


def test_pure_death_is_binomial(run):
    ensemble = run(immigration_death(30, 0, 0.5), times=[0.3, 2])
    for row, time in ((1, 0.3), (2, 2)):
        assert fits_law(ensemble.states[:, row, 0], stats.binom(30, np.exp(-0.5 * time))) > FALSE_ALARM


def test_final_size_of_a_small_sir(run):
    left = run(sir(12, 2, 2), times=[200]).states[:, -1, 0]
    assert fit(np.bincount(left, minlength=13), len(left) * sir_final_sizes(12, 2, 2)) > FALSE_ALARM


def test_these_tests_can_fail(run):
    """A planted error of 10% in a rate."""
    assert (
        fits_law(run(immigration_death(30, 0, 0.55), times=[2]).states[:, -1, 0], stats.binom(30, np.exp(-1)))
        < FALSE_ALARM
    )


def test_row_zero_balance_and_summaries(run):
    model = ode.load_model("abdulrahman", population=300)
    ensemble = run(model, runs=20, until=5)
    assert (ensemble.states[:, 0] == model.initial).all() and not ensemble.events[:, 0].any()
    assert balances(ensemble) and (np.diff(ensemble.events, axis=1) >= 0).all()
    assert ensemble.mean == pytest.approx(ensemble.states.mean(axis=0))
    assert ensemble.sd == pytest.approx(ensemble.states.std(axis=0, ddof=1))


def test_a_population_that_dies_out_ends_cleanly(run):
    steps = (
        ("infection", "S", "I", "2 / N * I"),
        ("entry", None, "S", "0.1 * I / N"),
        ("death", ["S", "I"], None, "1"),
    )
    ensemble = run(build({"S": 8, "I": 2}, {}, *steps, infected=["I"]), runs=50, until=100)
    assert not ensemble.states[:, -1].any() and balances(ensemble)


def test_a_run_depends_only_on_its_seed_and_number(run):
    model = sis(60, 10, 2)
    many = run(model, runs=70, until=3, workers=2)
    assert (run(model, runs=3, until=3, workers=1).states == many.states[:3]).all()
    assert (run(model, runs=1, until=3, first_run=69).states == many.states[69:]).all()
    assert (run(model, runs=70, until=3, workers=5).sd == many.sd).all()
    assert len(np.unique(np.vstack([many.states, run(model, runs=5, until=3, seed=2).states]), axis=0)) == 75


def test_a_rate_that_turns_negative_is_named(run):
    model = build({"X": 0}, {}, ("entry", None, "X", "5"), ("leaving", "X", None, "0.1 * (2.5 - X)"))
    with pytest.raises(ode.InputError, match=r"'leaving'.* is -0.05 at time"):
        run(model, runs=40)


def vaccination(**schedule):
    return build({"S": 40, "V": 0}, {"theta": 0}, ("vaccination", "S", "V", "theta"), **schedule)


def test_nothing_moves_before_a_change_and_all_is_binomial_after(run):
    ensemble = run(vaccination(changes=[{"at": 5, "set": {"theta": 0.4}}]), times=[4.999, 5, 7])
    assert not ensemble.states[:, :3, 1].any()
    assert fits_law(ensemble.states[:, 3, 1], stats.binom(40, 1 - np.exp(-0.8))) > FALSE_ALARM


def test_a_change_between_rows_voids_the_waiting_time(run):
    model = vaccination(changes=[{"at": 0.5, "set": {"theta": 1}}]).with_parameters({"theta": 0.02})
    assert fits_law(run(model, times=[0.6]).states[:, 1, 1], stats.binom(40, 1 - np.exp(-0.11))) > FALSE_ALARM


def test_a_repeated_campaign_is_binomial_and_shows_in_its_own_row(run):
    campaign = {"at": 2027, "every": 2, "until": 2029, "from": "S", "to": "V", "share": 0.3}
    ensemble = run(vaccination(campaigns=[campaign], start_time=2025), until=2032, every=1)
    assert not ensemble.states[:, :2, 1].any() and balances(ensemble)
    assert fits_law(ensemble.states[:, 2, 1], stats.binom(40, 0.3)) > FALSE_ALARM
    assert fits_law(ensemble.states[:, -1, 1], stats.binom(40, 1 - 0.7**2)) > FALSE_ALARM


def test_incidence_is_the_count_of_events(run):
    ensemble = run(sir(50, 5, 2), runs=30, until=4, every=0.5)
    assert ensemble.incidence("infection") == pytest.approx(-np.diff(ensemble["S"]))
    assert (np.diff(ensemble.events[:, :, 1]) == np.diff(ensemble.states[:, :, 2])).all()


def test_the_ode_follows_a_schedule():
    ramp = {"at": 1, "until": 3, "steps": 3, "set": {"theta": 0.3}}
    model = vaccination(changes=[ramp], campaigns=[{"at": 0.3, "from": "S", "to": "V", "share": 0.5}])
    ensemble = abm.simulate(model, engine="ode", until=4, every=0.1)
    assert ensemble["S"][[2, 3, 10, 20, 40]] == pytest.approx(
        [40, 20, 20, 20 * np.exp(-0.1), 20 * np.exp(-0.6)]
    )
    assert balances(ensemble) and ensemble.incidence("campaign")[2] == pytest.approx(20)


@pytest.mark.parametrize("name", ["vector", "scalar", "agents", "mesa"])
def test_the_output_grid_does_not_change_a_run(name):
    coarse, fine = (
        abm.simulate(sis(60, 10, 2), runs=5, until=3, every=every, **ENGINES[name]).states
        for every in (3, 0.01)
    )
    assert (coarse[:, -1] == fine[:, -1]).all()


@settings(max_examples=25)
@given(strategies.models())
def test_random_models_stay_non_negative_and_balance(model):
    ensembles = {name: abm.simulate(model, runs=5, every=0.5, **options) for name, options in ENGINES.items()}
    assert all(ensemble.states.min() >= 0 and balances(ensemble) for ensemble in ensembles.values())
    assert (ensembles["vector"].events == ensembles["scalar"].events).all()


def test_lanes_are_refilled_without_changing_a_run():
    model = sis(40, 1, 1.3)
    many, few = (abm.first_passage(model, {"I": 1}, high=15, runs=runs) for runs in (5000, 1))
    assert many.times[0] == few.times[0]
    assert (abm.first_passage(model, {"I": 1}, high=15, runs=100).times == many.times[:100]).all()
    assert (many.states[many.fell, 1] == 0).all() and (many.states[many.rose, 1] == 15).all()
    assert not abm.first_passage(model, {"I": 1}, low=1, runs=100).times.any()


def test_generated_code_holds_none_of_the_users_text():
    model = build({"secret": 1}, {"hidden": 1}, ("private", "secret", None, "hidden * secret"))
    assert not any(word in abm.kernel_source(model) for word in ("secret", "hidden", "private"))
