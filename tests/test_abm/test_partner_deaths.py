"""Partnerships that end by death, and people who can have none, against closed forms and plain equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import FORCE, case, couples, structured
from oracles import FALSE_ALARM, z_limit
from scipy import integrate, optimize, stats

import abm
import comparison
import ode
from abm.networks import formation_of, load_network
from ode.dynamics import vector

both_engines = pytest.mark.parametrize("engine", ["agents", "mesa"])
SEXES = {"sex": ["f", "m"]}


def starting_partners(model, duration):
    """The mean number of partners with which the people of each stratum start."""
    formation = formation_of(model, load_network(f"partnerships:duration={duration}"))
    x, p = model.initial, vector(model)
    return formation.stationary_partners(x, p, True)[0].sum(axis=1) / formation.sizes(x)


@both_engines
def test_long_marriages_run_with_the_partners_that_death_leaves(engine):
    """A couple lasts 1 / (1/20 + 2 * 0.03), so 0.06 new partners a year are 0.545 at a time."""
    runs, model = 24 if engine == "agents" else 2, ode.load_model(case("long-marriage"))
    for until in (1e-6, 30 if engine == "agents" else 5):
        survey = abm.simulate(
            model, engine=engine, network="partnerships:duration=20,most=1", until=until, runs=runs
        ).survey
        # Couples are Poisson with mean 545 among 2,000 people, who vary less than a Poisson number does.
        error = 6 / 11 * np.sqrt((1 / 545 + 1 / 2000) / runs)
        found = survey.to_frame("total").iloc[0]
        assert found["partners_now"] == pytest.approx(6 / 11, abs=z_limit(2) * error)
        assert found["concurrent"] == 0 and survey.shortfall() is None


def test_the_command_takes_long_marriages(hpvlab):
    line = ["simulate", case("long-marriage"), "--runs", 2, "--until", 1, "--network"]
    assert "single" in hpvlab([*line, "partnerships:duration=20,most=1"]).stdout


@settings(max_examples=25)
@given(st.floats(0.5, 200), st.floats(0, 0.2), st.floats(0, 0.2), st.floats(0, 2), st.floats(0.3, 1.7))
def test_the_number_of_partners_allows_for_deaths_and_births(duration, women, men, renewal, wanted):
    """A person loses a partner by separation or by that partner's death, and entrants bring the mean down.

    Each sex has entrants enough to grow at one rate, which is negative if too few replace the dead.
    """
    growth = (renewal - 1) * min(women, men)
    steps = [("infection", "S", "I", FORCE), ("death", ["S", "I"], None, "mu"), ("birth", None, "S", "b")]
    values = {
        "beta": 0.1,
        "c": wanted * (1 / duration + women + men + growth),
        "mu": {"by": ["sex"], "value": [women, men]},
        "b": {"by": ["sex"], "value": [500 * (women + growth), 500 * (men + growth)]},
    }
    mixing = {"between": "sex", "partners": "c"}
    model = structured({"S": [500, 500], "I": 0}, steps, strata=SEXES, parameters=values, mixing=mixing)
    assert starting_partners(model, duration) == pytest.approx([wanted, wanted])
    network = f"partnerships:duration={duration},most=1"
    if wanted > 1.001:
        with pytest.raises(ode.InputError, match=f"would need {wanted:.3g} partners"):
            abm.simulate(model, network=network, until=1e-6, runs=1)
    elif wanted < 0.999:
        assert abm.simulate(model, network=network, until=1e-6, runs=1).survey.formed.shape == (2, 2)


@pytest.mark.parametrize("end", [None, "Dead", "Retired"])
def test_every_way_of_losing_partners_counts(end):
    steps = [("infection", "S", "I", FORCE), ("end", ["S", "I"], end, "0.03"), ("birth", None, "S", "60")]
    gone = {end: {"partnered": False, "initial": 3000}} if end else {}
    model = structured(
        {"S": 2000, "I": 0} | gone,
        steps,
        strata=SEXES,
        parameters={"beta": 0.5},
        mixing={"between": "sex", "partners": 0.13},
    )
    with pytest.raises(ode.InputError, match=r"would need 1\.18 partners"):
        abm.simulate(model, network="partnerships:duration=20,most=1", runs=1)


def test_a_later_fall_in_mortality_is_checked():
    document = couples(500, 5, 0.06, 0.5, mu=0.03).to_document()
    model = ode.load_model(document | {"changes": [{"at": 4, "set": {"mu": 0.0025}}]})
    with pytest.raises(ode.InputError, match=r"at time 4, .* would need 1\.09 partners"):
        abm.simulate(model, network="partnerships:duration=20,most=1", runs=1)


@pytest.mark.parametrize("old", [0, 2, 20])
def test_a_nearly_empty_band_is_not_given_the_partners_of_all_who_will_age_into_it(old):
    """Everybody seeks 0.1 partners a year for 5 years, so nobody has more than 0.5."""
    model = structured(
        {"S": [[1000, old], [1000, old]], "I": 0},
        [("infection", "S", "I", FORCE), ("birth", None, "S", "200")],
        strata=SEXES | {"age": {"breaks": [15, 25]}},
        parameters={"beta": 0.5},
        mixing={"between": "sex", "partners": 0.1},
    )
    abm.simulate(model, network="partnerships:duration=5,most=1", until=1, runs=1)
    if old:
        assert starting_partners(model, 5).max() <= 0.5


def pair_equations(y, _, beta, c=0.1, duration=20, mu=0.03, vaccination=0.04, clearance=0.01):
    """Shares of one sex in S, V and I: the singles, and then those with a partner in each."""
    alone, pairs = y[:3], y[3:].reshape(3, 3)
    moves = np.array([[-vaccination, vaccination, 0], [0, 0, 0], [clearance, 0, -clearance]])
    forming, half = c * np.outer(alone, alone) / alone.sum() ** 2, moves.T @ pairs
    infected = beta / (1 - beta) / duration * pairs[0, 2]
    half[[0, 2], 2] += -infected, infected
    singles = [mu, 0, 0] + alone @ moves - mu * alone + ((1 / duration + mu) * pairs - forming).sum(axis=1)
    return np.append(singles, forming + half + half.T - (1 / duration + 2 * mu) * pairs)


def test_the_threshold_allows_for_singles_being_young():
    """Entrants are single and not yet vaccinated, so a new partner is likelier to be at risk than others."""

    def growth(beta):
        rest = integrate.odeint(pair_equations, np.eye(12)[0], [0, 3000], (beta,), rtol=1e-11)[-1]
        infected = [2, 5, 8, 9, 10, 11]
        columns = [pair_equations(rest + 1e-9 * np.eye(12)[k], 0, beta)[infected] for k in infected]
        return np.linalg.eigvals(np.array(columns) / 1e-9).real.max()

    steps = [("infection", "S", "I", FORCE), ("clearance", "I", "S", "0.01"), ("birth", None, "S", "30")]
    steps += [("vaccination", "S", "V", "0.04"), ("death", ["S", "V", "I"], None, "0.03")]
    model = structured(
        {"S": 1000, "V": 0, "I": 0},
        steps,
        strata=SEXES,
        parameters={"beta": optimize.brentq(growth, 0.5, 0.999)},
        mixing={"between": "sex", "partners": 0.1},
    )
    assert comparison.network_r0(model, "partnerships:duration=20,most=1") == pytest.approx(1, rel=1e-5)


@pytest.mark.parametrize(("duration", "is_rough"), [(20, True), (0.5, False)])
def test_the_reproduction_number_says_when_deaths_make_it_approximate(duration, is_rough, recwarn):
    comparison.network_r0(ode.load_model(case("long-marriage")), f"partnerships:duration={duration}")
    assert any("end by a death" in str(one.message) for one in recwarn) == is_rough


def with_idle_people(idle, **mixing):
    """400 women and 100 men, beside some who have no partners and come and go in the meantime."""
    steps = [("infection", "S", "I", FORCE), ("arrival", None, "K", "40"), ("leaving", "K", None, "0.1")]
    return structured(
        {"S": [[300, 100], [75, 25]], "I": 0, "K": {"partnered": False, "initial": idle}},
        steps,
        strata=SEXES | {"risk": ["low", "high"]},
        parameters={"beta": 0.5, "c": {"by": ["risk"], "value": [1, 3]}},
        mixing={"between": "sex", "partners": "c", **mixing},
    )


@both_engines
@pytest.mark.parametrize("own", [0.0, 0.6])
def test_those_without_partners_offer_none(engine, own):
    """Women offer 300 partnerships a year in each class and men 75, so the geometric mean is 150."""
    model = with_idle_people([[0, 900], [2000, 10]], own_level={"risk": own})
    between = 150 * (own * np.eye(2) + (1 - own) / 2)
    wanted = np.block([[np.zeros((2, 2)), between], [between, np.zeros((2, 2))]])
    matrix = ode.mixing_matrix(model)
    assert matrix.sizes.tolist() == [300, 100, 75, 25]
    assert matrix.to_frame()["partnerships"].to_numpy() == pytest.approx(wanted.ravel())
    runs = 20 if engine == "agents" else 2
    survey = abm.simulate(
        model, engine=engine, network="partnerships:duration=1e-4", until=2, runs=runs
    ).survey
    assert survey.intended == pytest.approx(2 * wanted)
    for formed, mean in zip(runs * survey.formed[:2, 2:].ravel(), 2 * runs * between.ravel()):
        law = stats.poisson(mean)
        assert law.ppf(FALSE_ALARM / 8) <= round(formed) <= law.isf(FALSE_ALARM / 8)


def test_the_dead_take_no_partnerships_in_theory():
    """Among the living it is SIS with R0 = 0.8 * 2 / 1.02, so 2100 (1 - 1 / R0) = 761.25 are infected."""
    model = ode.load_model(case("strata/dead-partners"))
    assert ode.endemic_state(model).state == pytest.approx(
        {"S[f]": 669.375, "S[m]": 669.375, "I[f]": 380.625, "I[m]": 380.625}
    )
    for most in ("", ",most=1"):
        number = comparison.network_r0(model, f"partnerships:duration=1e-6{most}")
        assert number == pytest.approx(1.6 / 1.02, rel=1e-4)
    pairs = comparison.pair_approximation(model, "partnerships:duration=1e-5,most=1", times=[60])
    assert pairs["I"][-1] == pytest.approx(761.25, rel=1e-3)


@both_engines
def test_the_dead_take_no_partnerships_in_the_engines(engine):
    """Twice as many are dead as alive, and infection stays at its equilibrium among the living.

    Partnerships of 0.001 years move that equilibrium by less than 2 people.
    """
    model = ode.load_model(case("strata/dead-partners"), initial={"S": 1338, "I": 762, "Dead": 4200})
    runs, until = (64, 60) if engine == "agents" else (2, 1)
    found = abm.simulate(
        model, engine=engine, network="partnerships:duration=0.001", times=[until], runs=runs
    )
    # By the linear noise approximation, the variance of I is at most S + I^2 / N, where N is Poisson.
    error = np.sqrt((1339 + 761**2 / 2100) / runs)
    assert found.sample_of(["I"])[:, -1].mean() == pytest.approx(761.25, abs=z_limit() * error)
    assert found.survey.shortfall() is None


@both_engines
def test_the_dead_that_are_not_marked_are_pointed_out(engine):
    """They are half of each sex, so a quarter of the 4,200 partnerships a year are among the living."""
    document = ode.load_model(case("strata/dead-partners")).to_document()
    document["compartments"]["Dead"] = 2100
    with pytest.warns(ode.Note, match="Dead is taken to hold the dead.*partnered = false"):
        runs = abm.simulate(
            ode.load_model(document), engine=engine, network="partnerships:duration=1e-4", until=0.2, runs=1
        )
    assert runs.survey.formed[0, 1] == pytest.approx(210, abs=z_limit() * np.sqrt(210))


@pytest.mark.parametrize("active", [2, 30])
def test_a_handful_of_crowded_people_is_no_reason_to_refuse(active):
    """The active want 3 partners a year for half a year each, which is 1.5 at a time."""
    model = structured(
        {"S": [[500, active], [500, active]], "I": 0},
        [("infection", "S", "I", FORCE)],
        strata=SEXES | {"risk": ["low", "high"]},
        parameters={"beta": 0.5, "c": {"by": ["risk"], "value": [0.5, 3]}},
        mixing={"between": "sex", "partners": "c"},
    )
    options = {"network": "partnerships:duration=0.5,most=1", "until": 1, "runs": 1}
    if active > 10:
        with pytest.raises(ode.InputError, match=r"would need 1\.5 partners"):
            abm.simulate(model, **options)
    else:
        assert abm.simulate(model, **options).survey.formed.sum() > 0
