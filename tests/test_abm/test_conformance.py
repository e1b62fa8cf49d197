"""What every stochastic engine must do, held to exact answers."""

import numpy as np
import pytest
import strategies
from hypothesis import given, settings
from hypothesis import strategies as st
from independent_types import AGED, LIFE, SIS, typed
from models import build, immigration_death, mixed_sis, of_many_strata, sir, sis, structured
from oracles import FALSE_ALARM, fit, fits_law, same_means, sir_final_sizes, z_limit
from scipy import linalg, stats

import abm
import ode
from abm.jobs import Job
from ode.common import sizes
from ode.dynamics.schedule import events_of
from ode.model import types_of

ENGINES = {
    "vector": {"method": "vector"},
    "scalar": {"method": "scalar"},
    "paired": {"method": "paired"},
    "table": {"method": "table"},
    "tau": {"engine": "tau"},
    "agents": {"engine": "agents"},
    "mesa": {"engine": "mesa"},
}


@pytest.fixture(params=[*ENGINES, "large tau", "large agents"])
def run(request, monkeypatch):
    """The last two take the paths of a large model."""
    name = request.param.removeprefix("large ")
    if name != request.param:
        monkeypatch.setattr(Job, "is_large", True)

    def simulate(model, **options):
        runs = {"mesa": 1500, "large agents": 2000, "large tau": 2000}.get(request.param, 10_000)
        return abm.simulate(model, **({"runs": runs, "keep_runs": True} | ENGINES[name] | options))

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


@pytest.mark.parametrize("pick", ["random", "partners"])
def test_a_campaign_with_a_number_is_multivariate_hypergeometric(run, pick):
    """Two rounds of 4 are one draw of 8 from the 15, and the third round of 20 finds only the other 7."""
    rounds = {"from": ["S", "R[b]"], "to": "V", "pick": pick}
    model = structured(
        {"S": [6, 5], "R": [9, 4], "V": 0},
        [("nothing", "S", "V", "0")],
        format=3,
        strata={"risk": ["a", "b"]},
        parameters={"doses": 2},
        campaigns=[
            rounds | {"at": 1, "every": 1, "until": 2, "number": "2 * doses"},
            rounds | {"at": 3, "number": 20},
        ],
    )
    ensemble = run(model, until=3, every=1)
    taken = (model.initial - ensemble.states[:, 2])[:, [0, 1, 3]].astype(int)
    cells = np.array([(a, b, 8 - a - b) for a in range(7) for b in range(6) if 0 <= 8 - a - b <= 4])
    counts = (taken[:, None] == cells).all(axis=2).sum(axis=0)
    assert fit(counts, len(taken) * stats.multivariate_hypergeom([6, 5, 4], 8).pmf(cells)) > FALSE_ALARM
    assert (ensemble.sample_of(["V"])[:, :, 0] == [0, 4, 8, 15]).all() and balances(ensemble)
    assert ensemble.left_over["campaign"].tolist() == [0, 0, 0, 13]


def test_a_number_stops_at_those_who_are_eligible_in_each_run(run):
    """A binomial number of the 30 survive, and 12 of them at most are moved."""
    campaign = {"at": 1, "from": "X", "to": "V", "number": 12}
    model = build({"X": 30, "V": 0}, {}, ("death", "X", None, "1"), format=3, campaigns=[campaign])
    ensemble, alive = run(model, times=[1]), stats.binom(30, np.exp(-1))
    moved = ensemble.states[:, 1, 1]
    assert fit(np.bincount(moved), len(moved) * np.append(alive.pmf(range(12)), alive.sf(11))) > FALSE_ALARM
    assert ensemble.left_over["campaign"][1] == pytest.approx(12 - moved.mean())


def test_each_run_can_have_a_start_of_its_own(run):
    """A Poisson number, thinned by death, is Poisson."""
    starts = np.random.default_rng(1).poisson(12, (600, 1))
    ensemble = run(immigration_death(30, 0, 0.5), times=[2], starts=starts)
    assert (ensemble.states[:, 0] == starts).all()
    assert fits_law(ensemble.states[:, -1, 0], stats.poisson(12 / np.e)) > FALSE_ALARM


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


@pytest.mark.parametrize("name", ["vector", "scalar", "table", "agents", "mesa"])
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


def test_strata_follow_their_master_equation(run):
    """Three people of low activity and two of high, who seek half their partners in their own class."""
    sizes, c = np.array([3, 2]), np.array([1.0, 6.0])
    sought = c[:, None] * (0.5 * np.eye(2) + 0.5 * c * sizes / (c @ sizes))
    generator = np.zeros((4, 3, 4, 3))
    for state in np.ndindex(4, 3):
        for k, step in enumerate(np.eye(2, dtype=int)):
            rates = {1: 0.4 * (sizes - state)[k] * sought[k] @ (state / sizes), -1: 0.8 * state[k]}
            for sign in (sign for sign in rates if rates[sign]):
                generator[(*state, *(state + sign * step))] += rates[sign]
                generator[state * 2] -= rates[sign]
    law = linalg.expm(2 * generator.reshape(12, 12))[1]
    end = run(mixed_sis([3, 1], c.tolist(), [0, 1], own_level={"risk": 0.5}), times=[2]).states[:, -1]
    assert fit(np.bincount(3 * end[:, 2] + end[:, 3], minlength=12), len(end) * law) > FALSE_ALARM


@pytest.mark.parametrize("strata", [{"sex": ["f", "m"]}, {"age": {"breaks": [0, 1]}}])
def test_strata_that_differ_in_nothing_change_no_law(run, strata):
    model = ode.load_model(sir(12, 2, 2).to_document() | {"format": 2, "strata": strata})
    left = run(model, times=[200]).sample_of(["S"])[:, -1, 0].astype(int)
    assert fit(np.bincount(left, minlength=13), len(left) * sir_final_sizes(12, 2, 2)) > FALSE_ALARM


@settings(max_examples=4)
@given(strategies.models(), st.sampled_from(list(ENGINES)))
def test_nor_the_totals_of_a_random_model(model, engine):
    model = model.with_initial(2 * model.initial)
    document = model.to_document() | {"format": 2, "strata": {"sex": ["f", "m"]}}
    document["transitions"].append({"from": model.names[0], "wait": {"mean": 2, "stages": 2}})
    plain = ode.load_model(
        model.to_document()
        | {"transitions": [*document["transitions"][:-1], {"from": model.names[0], "rate": 0.5}]}
    )
    samples = [
        abm.simulate(one, runs=400, every=1, seed=seed, **ENGINES[engine]).sample_of(model.names)
        for seed, one in enumerate((plain, ode.load_model(document)))
    ]
    assert same_means(*samples)


@pytest.mark.sampled("1.5", "large")
@pytest.mark.parametrize(
    ("sd", "ended"),
    [
        (1.5, stats.gamma(4, scale=0.75).cdf),
        (9, lambda t: 1 - (16 * np.exp(-2 * t / 3) + np.exp(-t / 27)) / 17),
        (3, stats.expon(scale=3).cdf),
    ],
)
def test_a_wait_has_its_mean_sd_and_distribution(run, sd, ended):
    wait = {"mean": 3, "sd": sd, "stages": 2}
    model = structured({"X": [1, 0], "Y": 0}, [("end", "X", "Y", wait)], strata={"age": {"breaks": [0, 2]}})
    times = np.append(0, np.geomspace(0.05, 600, 150))
    done = run(model, times=times).sample_of(["Y"])[:, :, 0]
    rows = done.argmax(axis=1)
    assert fit(np.bincount(rows, minlength=151)[1:], len(done) * np.diff(ended(times))) > FALSE_ALARM
    stays = (times[rows] + times[rows - 1]) / 2
    for values, wanted in ((stays, 3), ((stays - 3) ** 2, sd**2)):
        assert abs(values.mean() - wanted) < z_limit() * values.std() / np.sqrt(len(values))


def test_cohorts_age_together_and_a_yearly_campaign_is_binomial(run):
    """Eight children of 10 die at the rate 0.05, and are offered a vaccine at 12. Entrants are Poisson."""
    model = structured(
        {"S": 0, "V": 0, "New": 0},
        [("death", ["S", "V"], None, "0.05"), ("birth", None, "New", "0.3")],
        format=3,
        strata={"age": {"breaks": [10, 15, 20], "ageing": "cohorts"}},
        campaigns=[{"at": 0, "every": 1, "from": "S[12]", "to": "V", "share": 0.6}],
    ).with_initial({"S[10]": 8})
    ensemble = run(model, times=[2, 9.999, 10])
    everybody = ensemble.sample_of(["S", "V"])
    for row, age in enumerate(["10", "12", "19", "20+"]):
        assert (ensemble.sample_of([f"S[{age}]", f"V[{age}]"])[:, row] == everybody[:, row]).all()
    assert not ensemble["New[20+]"][:3].any() and not ensemble["New[10]"][3] and balances(ensemble)
    assert fits_law(everybody[:, 3, 1].astype(int), stats.binom(8, 0.6 * np.exp(-0.5))) > FALSE_ALARM
    older = ensemble.sample_of(["New[15-19]"])[:, 3, 0].astype(int)
    assert fits_law(older, stats.poisson(1.5)) > FALSE_ALARM


def test_a_rate_that_oscillates_between_rows_gives_the_poisson_law(run):
    """Every row falls where the rate is 0."""
    model = structured(
        {"X": 0}, [("entry", None, "X", "5 * (1 - cos(20 * 3.141592653589793 * t))")], start_time=2020
    )
    ensemble = run(model, times=[2020.1, 2020.125, 2022])
    for row, mean in enumerate([0.5, 0.625 - 1 / (4 * np.pi), 10], 1):
        assert fits_law(ensemble.states[:, row, 0], stats.poisson(mean)) > FALSE_ALARM


def test_rates_in_time_that_act_on_people(run):
    """A pulse, a series, and infection from one carrier."""
    steps = [("pulse", "X", None, "500 * (t > 0.7) * (t < 0.701)"), ("ramp", "X", None, "k")]
    series = {"at": [0.5, 1.5], "value": [0, 0.6], "between": "linear"}
    model = structured(
        {"X": 20, "S": 15, "I": 1, "Inert": 0},
        [*steps, ("infection", "S", "Inert", "t^2 * I / 4")],
        parameters={"k": series},
    )
    end = run(model, times=[2]).states[:, -1]
    assert fits_law(end[:, 0], stats.binom(20, np.exp(-1.1))) > FALSE_ALARM
    assert fits_law(end[:, 1], stats.binom(15, np.exp(-2 / 3))) > FALSE_ALARM


@pytest.mark.parametrize("name", ["scalar", "table", "agents"])
def test_the_output_grid_does_not_change_a_run_in_time(name):
    model = structured({"X": 9}, [("entry", None, "X", "9 + 9 * sin(7 * t)"), ("exit", "X", None, "1")])
    coarse, fine = (
        abm.simulate(model, runs=5, until=3, every=every, **ENGINES[name]).states for every in (3, 0.01)
    )
    assert (coarse[:, -1] == fine[:, -1]).all()


def test_the_interpreter_gives_the_same_runs_as_compiled_code(monkeypatch):
    from abm.kernels import flows_kernel

    odd = "abs(sin(t) * tanh(I)) + cos(S)^2 + exp(-I) + log(1 + S) + floor(t) + ceil(I / 3) + sqrt(max(I, 2))"
    odd += " + (I < 3) + (I <= 3) + (S > 2) + (I == 1) + (S != 4) + min(S, 1)"
    for model in (
        ode.prepare(of_many_strata(2, 2, 2), population=300),
        structured(
            {"S": 9, "I": 4}, [("a", "S", "I", f"({odd}) / 9"), ("b", "I", "S", "1")], strata={"g": ["a"]}
        ),
    ):
        found = []
        for most in (0, 10**6):
            monkeypatch.setattr(sizes, "GENERATED_OPERATIONS", most)
            flows_kernel.cache_clear()
            found.append(abm.simulate(model, runs=3, until=3, method="scalar").events)
        assert found[0].any() and (found[0] == found[1]).all()


def run_types(run, model, **options):
    try:
        return run(model, **options)
    except ode.InputError as error:
        assert "cannot run independent types" in str(error)
        pytest.skip("the vector kernels refuse independent types")


@pytest.mark.filterwarnings("ignore::ode.Note")
def test_each_independent_type_has_the_law_that_it_has_alone(run):
    """Twelve people, who change their level whatever their state, and two SIS types."""
    moving = 'transitions = [\n{ into = { home = "town" }, rate = 0.5 },'
    model = typed(
        SIS,
        *("transitions = [", moving, "[strata]", '[strata]\nhome = ["land", "town"]'),
        *("S = 850", "S = { initial = [7, 0] }", "[100, 50]", "[[2, 3], [0, 0]]"),
    )
    ensemble = run_types(run, model, times=[1], runs=1000)
    infected = np.arange(13)
    for name, start, beta, gamma in (("I[a]", 2, 2.5, 1), ("I[b]", 3, 1.2, 0.8)):
        up, down = beta * infected * (12 - infected) / 12, gamma * infected
        law = linalg.expm(np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down))[start]
        counts = ensemble.sample_of([name])[:, -1, 0].astype(int)
        assert fit(np.bincount(counts, minlength=13), len(counts) * law) > FALSE_ALARM
    moved = ensemble.sample_of(["S[town,b]", "I[town,b]"])[:, -1].sum(axis=1).astype(int)
    assert fits_law(moved, stats.binom(12, 1 - np.exp(-0.5))) > FALSE_ALARM


@pytest.mark.filterwarnings("ignore::ode.Note")
def test_independent_types_share_one_life_among_cohorts(run):
    campaign = '[[campaigns]]\nat = 1\nevery = 1\ninto = { vaccinated = "yes" }\nonly = { age = "11-13" }\n'
    model = typed(
        LIFE, *AGED, "[0.04, 0.02]", "[0.5, 0.3]", more=f"{campaign}share = 0.5\n{campaign}number = 20"
    )
    ensemble = run_types(run, ode.prepare(model, population=200), until=4, every=0.5, runs=5)
    totals = np.array([types_of(model).totals(state) for state in ensemble.states.reshape(45, -1)])
    assert balances(ensemble) and ensemble.states.min() >= 0 and (totals[..., 0] == totals[..., 1]).all()
    alive = 200 + ensemble.cumulative("birth") - ensemble.cumulative("deaths")
    assert totals[..., 1].sum(axis=1).reshape(5, 9).mean(axis=0) == pytest.approx(alive)
