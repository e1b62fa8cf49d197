"""R0 and the equilibria of a model with cohorts, against a yearly map in plain NumPy."""

import numpy as np
import plain_cohorts as plain
import pytest

import ode
from ode.analysis import Steady, invasion, search_of, stationary_variance
from ode.analysis.yearly import YearlyInvasion
from ode.common import TooLarge, sizes

GROWING = {"name": "birth", "to": "S", "rate": "fertility * N[15-19]"}


def with_fertility(fertility=0.3):
    document = plain.document()
    parameters = {name: value for name, value in document["parameters"].items() if name != "births"}
    return plain.model(
        transitions=[GROWING, *document["transitions"][1:]], parameters=parameters | {"fertility": fertility}
    )


def plain_rest(y, years=150, **values):
    """The plain model's state after many years, at its starting size if births follow that."""
    for _ in range(years):
        size, y = y[:3].sum(), plain.older(plain.within_a_year(y, **values))
        y = y * size / y[:3].sum() if "births" in values else y
    return y


def plain_factor(healthy, **values):
    """The largest eigenvalue of a year's effect on a few infected, who are put into each age in turn."""
    columns = []
    for age in range(11):
        y = healthy.copy()
        y[1, age] = 1e-14
        y[0, 0] += 1e-9
        columns.append(plain.older(plain.within_a_year(y, **values))[1] / 1e-14)
    return np.abs(np.linalg.eigvals(np.array(columns))).max()


def by_age(state, name):
    return np.array([state[f"{name}[{age}]"] for age in [*plain.AGES[:-1], "20+"]])


@pytest.fixture(scope="module")
def healthy():
    return plain_rest(plain.start() * [[1], [0], [0], [0]], 100)


def test_r0_is_the_divisor_of_transmission_at_which_infection_stays_level(healthy):
    model = plain.model()
    assert by_age(ode.disease_free(model), "S") == pytest.approx(healthy[0], rel=1e-8)
    assert plain_factor(healthy, beta=1.2 / ode.r0(model)) == pytest.approx(1, abs=1e-7)
    assert sum(ode.r0_parts(model).values()) == pytest.approx(ode.r0(model))
    assert ode.critical_value(model, "beta") == pytest.approx(1.2 / ode.r0(model))


def test_r0_is_right_for_an_infection_that_lasts_days(healthy):
    model = plain.model().with_parameters({"beta": 60, "gamma": 50})
    assert plain_factor(healthy, beta=60 / ode.r0(model), gamma=50) == pytest.approx(1, abs=1e-5)


def test_age_changes_nothing_where_no_rate_depends_on_it():
    model = plain.model().with_parameters({"c": 1, "mu": 0.1})
    assert ode.r0(model) == pytest.approx(1.2 / 0.9, rel=1e-9)
    assert invasion(model).generation_time == pytest.approx(1 / 0.9, rel=1e-7)
    assert invasion(model).future_cases[model.select("I")] == pytest.approx(1.2 / 0.9, rel=1e-7)
    state = ode.endemic_state(model)
    assert state.state["I"] == pytest.approx(1000 * (1 - 0.9 / 1.2), rel=1e-7)
    assert state.largest_real_part == pytest.approx(-0.1, abs=1e-5)


@pytest.mark.parametrize("order", [600, 0])
def test_the_endemic_state_returns_every_year_and_is_stable(order, monkeypatch):
    monkeypatch.setattr(sizes, "YEARLY_SPECTRUM_ORDER", order)
    model, wanted = plain.model(), plain_rest(plain.start(), 90)
    found = ode.endemic_state(model)
    assert by_age(found.state, "I") == pytest.approx(wanted[1], rel=1e-7)
    columns = []
    for shift in 1e-4 * np.eye(44)[:33].reshape(33, 4, 11):
        ends = [plain.older(plain.within_a_year(wanted + sign * shift))[:3] for sign in (1, -1)]
        columns.append((ends[0] - ends[1]).ravel() / 2e-4)
    largest = np.log(np.abs(np.linalg.eigvals(np.array(columns))).max())
    assert found.stable and found.largest_real_part == pytest.approx(largest, abs=1e-3)
    path = ode.solve(ode.prepare(model, start="endemic"), until=2003, every=1)
    assert path.states[-1] == pytest.approx(path.states[0], rel=1e-7)


def test_below_the_threshold_there_is_no_endemic_state_and_just_above_there_is():
    assert not ode.endemic_states(ode.with_r0(plain.model(), 0.995))
    barely = ode.endemic_state(ode.with_r0(plain.model(), 1.005))
    assert 0 < barely.state["I"] < 10 and -0.01 < barely.largest_real_part < 0


def test_a_growing_population_is_taken_in_shares():
    model, births = with_fertility(), {"births": lambda people: 0.3 * people[5:10].sum()}
    start = plain.start()
    healthy = plain_rest(np.array([start[0] + start[1], *0 * start[1:]]), 400, **births)
    factor = plain.older(plain.within_a_year(healthy, **births))[:3].sum() / healthy[:3].sum()
    assert by_age(ode.disease_free(model), "S") == pytest.approx(healthy[0], rel=1e-5)
    assert np.exp(invasion(model).growth) == pytest.approx(factor) and factor > 1.01
    assert plain_factor(healthy, beta=1.2 / ode.r0(model), **births) == pytest.approx(1, abs=1e-6)
    assert plain_factor(healthy, beta=1.2 / ode.r0_prevalence(model), **births) == pytest.approx(factor)
    assert ode.endemic_state(model).stable and {check.status for check in ode.verify(model)} == {"pass"}


def closed():
    document = plain.document()
    parameters = {name: document["parameters"][name] for name in ("beta", "gamma", "c")}
    return plain.model(transitions=document["transitions"][1:3], parameters=parameters | {"beta": 2})


def test_a_closed_population_ends_in_the_last_band():
    model = closed()
    assert ode.r0(model) == pytest.approx(2 * 0.7 / 0.8)
    assert ode.endemic_state(model).state["I[20+]"] == pytest.approx(1200 * (1 - 0.8 / 1.4))


def test_a_population_that_nobody_enters_has_no_endemic_state():
    assert not ode.endemic_states(plain.model().with_parameters({"births": 0, "beta": 5}))


def test_r0_is_the_same_in_months_and_is_for_the_values_at_the_start():
    model = plain.model()
    monthly = {name: value / 12 for name, value in model.values.items() if not name.startswith("c[")}
    assert ode.r0(plain.model(time_unit="month").with_parameters(monthly)) == pytest.approx(ode.r0(model))
    series = {"beta": {"at": [2000, 2001], "value": [1.2, 5], "between": "linear"}}
    rising = plain.model(parameters=plain.document()["parameters"] | series)
    assert ode.r0(rising) == pytest.approx(ode.r0(model))
    assert {check.status for check in ode.verify(rising)} == {"pass"}


@pytest.mark.parametrize("make", [plain.model, with_fertility, closed])
def test_elasticities_are_those_of_differences(make):
    model = make()
    for name, found in ode.elasticities(model).items():
        up, down = (ode.r0(model.with_parameters({name: model.value(name) * f})) for f in (1.001, 0.999))
        assert found == pytest.approx((up - down) / 0.002 / ode.r0(model), abs=1e-5), name


def two_types(independent):
    document = plain.document()
    document["strata"]["type"] = {"levels": ["a", "b"], "of": ["I"], "independent": independent}
    document["compartments"]["I"] = {"initial": [[0, 0], [5, 5], [9, 9], [5, 5]], "infected": True}
    document["parameters"]["beta"] = {"by": ["type"], "value": [1.2, 0.9]}
    del document["compartments"]["V"]
    document["transitions"][-1]["from"] = ["S", "I"]
    return ode.load_model(document)


@pytest.mark.parametrize("independent", [False, True])
def test_each_type_has_its_own_r0(independent):
    model, alone = two_types(independent), ode.r0(plain.model())
    types, state = ode.infection_types(model), ode.endemic_state(model).state
    assert [one.r0 for one in types] == pytest.approx([alone, alone * 0.75])
    assert state["I[a]"] == pytest.approx(ode.endemic_state(plain.model()).state["I"], rel=1e-6)
    # Types that compete differ only in transmission, so the weaker is excluded.
    assert types[1].invasion_number == pytest.approx(alone * 0.75 if independent else 0.75, rel=1e-6)
    assert (state["I[b]"] > 1) == independent


def test_the_branch_from_the_threshold_is_that_of_sis():
    found = ode.bifurcation(plain.model().with_parameters({"c": 1, "mu": 0.1}))
    assert found.direction == "forward" and found.confirmed and found.stable.all() and found.r0[-1] > 3
    assert found.states @ found.model.select("I") == pytest.approx(1000 * (1 - 1 / found.r0), abs=1e-4)


def test_a_backward_branch_has_its_fold_and_its_stable_state_below_the_threshold():
    """With the force beta i (1 + 3 i), an equilibrium has R0 (1 + 3 i) (1 - i) = 1, which turns at 3/4."""
    transitions = plain.document()["transitions"]
    transitions[1] |= {"rate": "beta * c * I / N * (1 + 3 * I / N)"}
    model = plain.model(transitions=transitions).with_parameters({"c": 1, "mu": 0.1, "beta": 0.72})
    found = ode.bifurcation(model)
    share = found.states @ model.select("I") / 1000
    assert found.direction == "backward" and found.fold_r0 == pytest.approx(0.75, abs=1e-3)
    assert found.r0 * (1 + 3 * share) * (1 - share) == pytest.approx(1) and all(
        found.stable == (share > 1 / 3)
    )
    assert ode.endemic_state(model).state["I"] == pytest.approx(500)


def test_the_checks_pass_and_can_fail(monkeypatch):
    assert {check.status for check in ode.verify(plain.model())} == {"pass"}
    monkeypatch.setattr(YearlyInvasion, "r0", 0.9)
    assert ode.verify(plain.model())[-1].status == "fail"


def test_the_dead_are_left_out_of_an_equilibrium():
    document = plain.document()
    document["compartments"]["D"] = {"ages": False}
    document["transitions"][-1]["to"] = "D"
    document["transitions"][1]["rate"] = document["transitions"][1]["rate"].replace(
        "partner.N", "(partner.S + partner.I + partner.V)"
    )
    state = ode.endemic_state(ode.load_model(document)).state
    assert "D[20+]" not in state and state["I"] == pytest.approx(ode.endemic_state(plain.model()).state["I"])


def test_what_would_leave_out_ageing_says_that_it_was_not_computed():
    model = plain.model()
    attempts = [
        lambda: Steady(model),
        lambda: ode.phase_plane(model, "S", "I"),
        lambda: ode.limit_cycle(model),
        lambda: invasion(model).matrices,
        lambda: invasion(model).steady.jacobian(model.initial),
        lambda: search_of(model).curves,
        lambda: stationary_variance(model, model.initial, model.select("I")),
    ]
    for attempt in attempts:
        with pytest.raises(TooLarge, match=r"not computed.*cohorts"):
            attempt()
