"""Independent types on partnerships, against a model that writes out every combination of states."""

import tomllib
from itertools import product

import numpy as np
import pytest
from independent_types import LIFE, typed
from oracles import FALSE_ALARM, same_means

import abm
import comparison
import ode
from abm.partnerships import tables
from abm.partnerships.state import CHANGES_RATES
from ode.dynamics import events_of
from ode.model import types_of

KINDS = """
[mixing]
partners = 3
[partnerships.main]
share = 0.1
duration = 2
most = 1
[partnerships.casual]
share = 0.9
duration = 0.2
"""
ON_PARTNERSHIPS = "* I / N", "* sum(contacts * partner.I / partner.N)", "[2.5, 1.8]", "[0.7, 0.5]"
DEADLY = "[0.04, 0.02]", "[0.4, 0.2]", "v = 0.03", "v = 0.1"


def written_out():
    """The compartment XY holds those in the state X for type a, and Y for type b."""
    names = ["".join(states) for states in product("SIC", repeat=2)]
    steps = [
        {"to": "SS[no]", "rate": 60},
        {"from": names, "rate": 0.05},
        {"into": {"vaccinated": "yes"}, "rate": 0.1},
    ]
    for name, k in product(names, range(2)):
        carriers = " + ".join(f"partner.{other}" for other in names if other[k] == "I")
        force = f"{['0.7 * (1 - 0.8 * has)', '0.5'][k]} * sum(contacts * ({carriers}) / partner.N)"
        moves = {"S": [("I", force)], "I": [("S", [1, 0.8][k]), ("C", [0.4, 0.2][k])], "C": [("", 0.3)]}
        for state, rate in moves[name[k]]:
            target = {"to": name[:k] + state + name[k + 1 :]} if state else {}
            steps.append({"from": name, **target, "rate": rate, "infection": state == "I"})
    start = {"SS": 720, "IS": 180, "SI": 80, "II": 20}
    document = {
        "format": 3,
        "strata": {"vaccinated": ["no", "yes"]},
        "compartments": {n: {"initial": [start.get(n, 0), 0], "infected": n != "SS"} for n in names},
        "parameters": {"has": {"by": ["vaccinated"], "value": [0, 1]}},
        "transitions": steps,
    }
    return ode.load_model(document | tomllib.loads(KINDS)), names


def test_types_are_the_model_of_all_their_combinations():
    model, (joint, names) = typed(LIFE, *ON_PARTNERSHIPS, *DEADLY, more=KINDS), written_out()
    runs, exact = (
        abm.simulate(one, network="partnerships", times=[1, 4], runs=300, seed=seed)
        for seed, one in enumerate((model, joint))
    )
    counts = exact.sample_of(names).reshape(300, 3, 3, 3)
    wanted = np.concatenate([counts.sum(axis=3), counts.sum(axis=2)], axis=2)
    assert same_means(runs.sample_of([f"{state}[{type_}]" for type_ in "ab" for state in "SIC"]), wanted)
    # Only the mean of those with both types is kept. Its error is that of the other model's runs.
    both, found = counts[:, 1:, 1:, 1:].sum(axis=(2, 3)), runs.coinfection()["types a and b"].to_numpy()[1:]
    assert same_means(both - both.mean(axis=0) + found, both)
    # They pass within the same partnerships, so co-infection is above the product of the two.
    chance = (wanted[..., 1:3].sum(axis=2) * wanted[..., 4:].sum(axis=2) / counts.sum(axis=(2, 3)))[:, 1:]
    assert not same_means(chance, both)


def with_everything(kinds=KINDS):
    """Two sexes, cohorts, and campaigns for the whole person, for some of her types, and for one."""
    campaigns = """
    [[campaigns]]
    name = "doses"
    at = 0.3
    into = { vaccinated = "yes" }
    number = 15
    pick = "partners"
    [[campaigns]]
    name = "traced"
    at = 0.5
    from = "I"
    to = "S"
    share = 0.5
    pick = "contacts"
    contacts_of = "I[b]"
    [[campaigns]]
    name = "treated"
    at = 0.7
    from = "I"
    to = "S"
    number = 12
    [[campaigns]]
    name = "shielded"
    at = 0.8
    from = "S"
    to = "P"
    share = 0.3
    """
    changes = [
        *(
            'vaccinated = ["no", "yes"]',
            'vaccinated = ["no", "yes"]\nage = { breaks = [0, 2], ageing = "cohorts" }',
        ),
        *("S = { initial = [700, 0] }", "S = { initial = [[30, 30], [0, 0]] }\nP = 0"),
        *("[[200, 100], [0, 0]]", "[[[10, 6], [10, 6]], [[0, 0], [0, 0]]]"),
        *('["S", "I", "C"]', '["S", "I", "C", "P"]', "births = 60", "births = 10"),
        *('rate = "alpha" },', 'rate = "alpha" },\n{ from = "P", to = "S", rate = 1 },'),
    ]
    return typed(LIFE, *ON_PARTNERSHIPS, *DEADLY, *changes, more=kinds + campaigns)


def test_mesa_and_agents_are_one_process():
    found = [
        abm.simulate(
            with_everything(), engine=engine, network="partnerships", times=[0.85, 1.05], runs=runs, seed=runs
        )
        for engine, runs in (("agents", 1000), ("mesa", 30))
    ]
    names = ["I[a]", "I[b]", "P[a]", "P[b]", "C", "S[yes]", "S[2+]"]
    assert same_means(*(runs.sample_of(names) for runs in found))
    assert comparison.compare_engines(*found, false_alarm=FALSE_ALARM).consistent


@pytest.mark.parametrize("engine", ["agents", "mesa"])
def test_every_type_counts_the_same_people_and_every_event_is_counted(engine):
    model = with_everything()
    runs = abm.simulate(
        model, engine=engine, network="partnerships", until=3, every=1, runs=1, histories=True
    )
    for state in runs.mean:
        assert not np.ptp(types_of(model).totals(state), axis=1).any()
    change = np.zeros(len(model.names))
    for event, count in zip(events_of(model), runs.event_mean[-1]):
        change[list(event.change)] += count * np.array([*event.change.values()])
    assert (runs.mean[0] + change == runs.mean[-1]).all()
    people = runs.mean[-1].sum() / 2
    assert len(runs.histories.graph()) == people == runs.survey.to_frame("total")["people"][0]
    infections = runs.histories.infections()
    assert (
        len(infections) > 20
        and (infections["infector_in"].str.extract(r"I\[.*,(\w)\]")[0] == infections["type"]).all()
    )


@pytest.mark.parametrize("engine", ["agents", "mesa"])
@pytest.mark.parametrize("pick", ["random", "partners"])
def test_a_share_of_everybody_includes_the_infected(engine, pick):
    campaign = f'[[campaigns]]\nname = "all"\nat = 0\ninto.vaccinated = "yes"\nshare = 1\npick = "{pick}"'
    model = typed(LIFE, *ON_PARTNERSHIPS, "700", "70", "[200, 100]", "[20, 10]", more=KINDS + campaign)
    runs = abm.simulate(model, engine=engine, network="partnerships", until=0.01, runs=1)
    assert [runs["I[yes,a]"][0], runs["I[yes,b]"][0], runs.cumulative("all")[0]] == [20, 10, 100]


def test_a_birthday_renews_every_partnership_whose_rates_it_changes(monkeypatch):
    by_age = '[parameters.lasting]\nby = ["age"]\nvalue = [3, 0.5]\n'
    model = with_everything(KINDS.replace("duration = 2", 'duration = "lasting"') + by_age)
    older = tables._older

    def events(renews=None):
        def marked(*arguments):
            table = older(*arguments)
            table[:, CHANGES_RATES] = renews
            return table

        monkeypatch.setattr(tables, "_older", older if renews is None else marked)
        return abm.simulate(model, network="partnerships", until=4, every=1, runs=5).events

    assert np.array_equal(events(), events(renews=True))
    assert not np.array_equal(events(), events(renews=False))


def test_theory_refuses_independent_types():
    model = typed(LIFE, *ON_PARTNERSHIPS, more=KINDS)
    for theory in (comparison.pair_approximation, comparison.network_r0):
        with pytest.raises(ode.InputError, match="independent"):
            theory(model, "partnerships:duration=0.1,most=1")
