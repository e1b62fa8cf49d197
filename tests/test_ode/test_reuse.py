"""Work that is kept from one model for the next must never give the next a stale answer."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from models import of_many_strata

import ode
from ode.analysis.steady import Steady
from ode.common import sizes
from ode.dynamics import System, system_of
from ode.model import constant, names_in

VALUES = {"births": 50.0, "mu": 0.1, "nu": 0.0, "waning": 0.2, "beta": 0.002, "gamma": 1.0, "cover": 0.0}


def vaccinated(**more):
    transitions = [
        {"to": "S", "rate": "births * (1 - cover)"},
        {"to": "V", "rate": "births * cover"},
        {"from": "S", "to": "V", "rate": "nu"},
        {"from": "V", "to": "S", "rate": "waning"},
        {"from": "S", "to": "I", "rate": "beta * I", "infection": True},
        {"from": "I", "to": "S", "rate": "recovery"},
        {"from": ["S", "V", "I"], "rate": "mu"},
    ]
    document = {
        "format": 3,
        "compartments": {"S": 400, "V": 0, "I": {"initial": 10, "infected": True}},
        "parameters": VALUES | {"recovery": "2 * gamma"},
        "transitions": transitions,
    }
    return ode.load_model(document | more)


@given(st.lists(st.tuples(st.sampled_from(list(VALUES)), st.sampled_from([0.1, 0.3, 0.9])), max_size=6))
def test_r0_follows_any_sequence_of_changes(changes):
    model, v = vaccinated(), dict(VALUES)
    for name, value in [*changes, ("nu", 0.0), ("cover", 0.0)]:
        model, v[name] = model.with_parameters({name: value}), value
        protected = v["births"] * (v["cover"] + v["nu"] / v["mu"]) / (v["waning"] + v["mu"] + v["nu"])
        susceptible = v["births"] / v["mu"] - protected
        assert ode.r0(model) == pytest.approx(v["beta"] * susceptible / (2 * v["gamma"] + v["mu"]), rel=1e-10)


def test_r0_of_a_closed_population_follows_its_size():
    closed = vaccinated().with_parameters({"births": 0, "mu": 0})
    for size in (400, 900, 400):
        assert ode.r0(closed.with_initial({"S": size})) == pytest.approx(0.002 * (size + 10) / 2)


def test_the_disease_free_state_is_found_again_only_if_it_may_have_moved(monkeypatch):
    model, searches, newton = vaccinated(), [], Steady.newton
    ode.r0(model)
    monkeypatch.setattr(Steady, "newton", lambda *arguments: searches.append(1) or newton(*arguments))
    for name, count in (("beta", 0), ("gamma", 0), ("mu", 1)):
        ode.r0(model.with_parameters({name: 0.5}))
        assert len(searches) == count


def test_a_model_is_expanded_again_for_constant_rates_only_if_they_use_the_time():
    model = vaccinated(changes=[{"at": 5, "set": {"nu": 1}}])
    assert system_of(constant(model)) is system_of(model)
    timed = vaccinated(definitions={"recovery": "1 + t"}, parameters=VALUES, start_time=3)
    assert not system_of(constant(timed)).timed
    assert ode.r0(constant(timed)) == pytest.approx(0.002 * 500 / 4.1)


@pytest.mark.parametrize("operations", [0, 10**9], ids=["tape", "generated"])
def test_a_system_knows_the_names_in_any_of_its_rates(operations, monkeypatch):
    monkeypatch.setattr(sizes, "TAPE_OPERATIONS", operations)
    system = System(of_many_strata(2, 2, 2))
    for chosen in np.random.default_rng(0).random((10, len(system.channels))) < 0.03:
        names = {name for k in np.flatnonzero(chosen) for name in names_in(system.channels[k].rate)}
        assert set(np.array(system.arguments)[system.arguments_of(chosen)]) == names


@pytest.mark.parametrize("largest", [0, 24], ids=["one at a time", "stacked"])
def test_critical_values_equal_their_closed_forms(largest, monkeypatch):
    """R0 = beta * 500 * (1 - cover / 3) / (recovery + 0.1), which is 1.8 to begin with."""
    monkeypatch.setattr(sizes, "STACKED_COMPARTMENTS", largest)
    model = vaccinated(parameters=VALUES | {"recovery": 0.4, "cover": 0.3})
    wanted = {"beta": 0.002 / 1.8, "births": 50 / 1.8, "recovery": 0.8}
    assert {name: ode.critical_value(model, name) for name in wanted} == pytest.approx(wanted, rel=1e-11)
    # Even full cover leaves R0 at 4 / 3, and no rate uses gamma.
    assert [ode.critical_crossing(model, name).status for name in ("cover", "gamma")] == ["never", "never"]
    assert ode.critical_value(model, "cover", target=1.34) == pytest.approx(0.99, rel=1e-11)
