"""Independent types in the model and the ODE, held to models of one type and to the joint equations."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from independent_types import AGED, LIFE, SIS, joint_life, typed

import ode
from ode.dynamics import event_sums, system_of
from ode.formats.from_document import from_document
from ode.model import types_of

CAMPAIGN = '[[campaigns]]\nname = "round"\nat = 1\n'
VACCINE = (
    *("transitions = [", 'transitions = [\n{ name = "vaccination", from = "S", to = "V", rate = 0.2 },'),
    *("S = 850", "S = 850\nV = 0"),
)


def logistic(start, beta, gamma, times):
    level = 1000 * (1 - gamma / beta)
    return level / (1 + (level / start - 1) * np.exp((gamma - beta) * times))


def test_each_of_two_types_has_the_prevalence_that_it_has_alone():
    path = ode.solve(model := typed(SIS))
    a, b = logistic(100, 2.5, 1, path.times), logistic(50, 1.2, 0.8, path.times)
    assert model.headcount == 1000
    assert path["I[a]"] == pytest.approx(a) and path["I[b]"] == pytest.approx(b)
    assert path["S[a]"] == pytest.approx(1000 - a)
    assert path["I"] == pytest.approx(a + b) and path["S"] == pytest.approx(1000 - (a + b) / 2)
    assert path.to_frame("total")["S"].to_numpy() == pytest.approx(path["S"])
    assert [one.r0 for one in ode.infection_types(model)] == pytest.approx([2.5, 1.5])


def test_without_deaths_from_a_type_the_ode_is_that_of_the_joint_states():
    path = ode.solve(model := typed(LIFE, "alpha = 0.3", "alpha = 0"), every=2)
    joint = joint_life(model, path.times)
    assert path["I[yes,a]"] == pytest.approx(joint[:, 1, 1].sum(axis=1), abs=1e-5)
    assert path["C[b]"] == pytest.approx(joint[..., 2].sum(axis=(1, 2)), abs=1e-5)


def test_deaths_from_a_type_leave_every_copy_with_the_same_people():
    path = ode.solve(model := typed(LIFE), every=2)
    joint, pools = joint_life(model, path.times), types_of(model)
    alive = 1000 + path.cumulative("birth") - path.cumulative("deaths")
    assert path.cumulative("birth") == pytest.approx(60 * path.times)
    assert pools.totals(path.states[-1]).sum(axis=0) == pytest.approx([alive[-1]] * 2)
    assert path["C[b]"] == pytest.approx(joint[..., 2].sum(axis=(1, 2)), rel=0.02)
    assert alive == pytest.approx(joint.sum(axis=(1, 2, 3)), rel=0.002)


def test_one_rate_of_exit_that_holds_an_excess_is_split():
    apart = typed(LIFE)
    together = typed(LIFE, '["S", "I", "C"]', '["S", "I"]', 'rate = "alpha"', 'rate = "mu + alpha"')
    one, other = ode.solve(apart), ode.solve(together)
    assert other.states == pytest.approx(one.states, abs=1e-5)
    assert other.cumulative("deaths") == pytest.approx(one.cumulative("deaths"))


@pytest.mark.parametrize("changes", [(), AGED])
def test_a_placebo_changes_nothing_and_its_doses_are_counted_once(changes):
    model = typed(LIFE, "alpha = 0.3", "alpha = 0", *changes).with_parameters({"efficacy": 0})
    vaccinated, plain = ode.solve(model), ode.solve(model.with_parameters({"v": 0}))
    assert vaccinated.cumulative("cancers") == pytest.approx(plain.cumulative("cancers"), rel=1e-8)
    # The unvaccinated come at 60 a year and go at 0.08 each, of which 0.03 are vaccinations.
    years = 750 * 20 + 250 * (1 - np.exp(-1.6)) / 0.08
    assert vaccinated.cumulative("vaccination")[-1] == pytest.approx(0.03 * years)
    assert not any(",a]" in name for name in event_sums(model).names if name.startswith("vaccination"))


def test_a_campaign_takes_a_share_of_one_year_of_age_whatever_their_state():
    campaign = CAMPAIGN + 'into = { vaccinated = "yes" }\nonly = { age = "13" }\nshare = 0.9'
    model = typed(LIFE, *AGED, "v = 0.03", "v = 0", "alpha = 0.3", "alpha = 0", more=campaign)
    path = ode.solve(model, until=1, every=1)
    # Those aged 12 at the start are a third of a band that has a third of the people.
    assert path.cumulative("round")[-1] == pytest.approx(0.9 * 1000 / 9 * np.exp(-0.05))
    for type_ in "ab":
        reached = sum(path[f"{kind}[yes,{type_}]"][-1] for kind in "SIC")
        assert reached == pytest.approx(path.cumulative("round")[-1])


def test_a_number_of_doses_is_a_number_of_people():
    model = typed(LIFE, "v = 0.03", "v = 0", more=CAMPAIGN + 'into = { vaccinated = "yes" }\nnumber = 120')
    path = ode.solve(model, until=1, every=1)
    assert path.cumulative("round")[-1] == pytest.approx(120) and not path.left_over["round"].any()
    assert sum(path[f"{kind}[yes,b]"][-1] for kind in "SIC") == pytest.approx(120)


def test_a_move_among_the_uninfected_is_a_mean_over_the_types():
    path = ode.solve(typed(SIS, *VACCINE, "[100, 50]", "[0, 0]"))
    assert path["V"] == pytest.approx(850 * (1 - np.exp(-0.2 * path.times)))
    assert path.cumulative("vaccination") == pytest.approx(path["V"])


def test_children_are_a_stage_of_life_with_a_death_rate_of_their_own():
    steps = """transitions = [
    { name = "birth", to = "J", rate = "0.1 * N" },
    { name = "child_death", from = "J", rate = 0.2 },
    { name = "death", from = ["S", "I"], rate = 0.05 },
    { name = "debut", from = "J", to = "S", rate = 0.3 },"""
    path = ode.solve(typed(SIS, "transitions = [", steps, "S = 850", "S = 850\nJ = { partnered = false }"))
    from scipy.linalg import expm

    children, adults = expm(10 * np.array([[0.1 - 0.5, 0.1], [0.3, -0.05]])) @ [0, 1000]
    assert path["J"][-1] == pytest.approx(children)
    assert path["S[b]"][-1] + path["I[b]"][-1] == pytest.approx(adults)


def test_starting_counts_follow_formulas_and_survive_export():
    model = typed(SIS, "[100, 50]", '["cases", 50]', "[parameters]", "[parameters]\ncases = 100")
    more = model.with_parameters({"cases": 300})
    assert more.initial.tolist() == [900, 1150, 300, 50]
    assert from_document(more.to_document()).initial.tolist() == more.initial.tolist()
    assert typed(SIS, "S = 850", 'S = "1000 - own.I"').initial.tolist() == [900, 950, 100, 50]


def test_a_count_that_is_set_later_keeps_the_same_people_for_every_type():
    model = typed(SIS)
    assert model.with_initial({"I[b]": 70}).initial.tolist() == [900, 930, 100, 70]
    assert model.with_initial({"S": 500}).initial == pytest.approx([475, 525, 100, 50])
    assert model.with_initial({"S[a]": 500}).initial.tolist() == [500, 550, 100, 50]
    with pytest.warns(ode.Note, match="more people for one type"):
        assert model.with_initial({"I[b]": 1200}).initial.tolist() == [1100, 0, 100, 1200]


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.integers(10, 10**6))
def test_any_population_has_the_same_whole_people_in_every_copy(size):
    model = ode.prepare(typed(LIFE, *AGED), population=size, introduce={"I[b]": 1})
    totals = types_of(model).totals(model.initial)
    assert model.headcount == size and (totals[:, 0] == totals[:, 1]).all()
    assert (model.initial % 1 == 0).all() and model.initial.min() >= 0
    assert model.initial @ model.select("I[a]") == pytest.approx(0.2 * size, abs=2)


def test_the_equations_grow_linearly_with_the_types():
    def size(count):
        levels = str([f"t{k}" for k in range(count)])
        lists = ["[2.5, 1.8]", "[1, 0.8]", "[0.04, 0.02]", "[0.8, 0]"]
        changes = [part for text in lists for part in (text, "0.5")]
        return system_of(typed(LIFE, '["a", "b"]', levels, "[[200, 100], [0, 0]]", "10", *changes)).operations

    assert size(40) - size(30) == size(20) - size(10)


DEAD = ("C = {", "D = 0\nC = {", 'from = "C", rate', 'from = "C", to = "D", rate')
REFUSED = {
    "counts I.b.": (SIS, "beta * I / N", "beta * (I + I[b]) / N"),
    "counts I.a.": (SIS, "beta * I / N", "beta * sum(partner.I, type) / N"),
    "from one level of type to another": (SIS, 'from = "I", to = "S"', 'from = "I[a]", to = "I[b]"'),
    "need `of`": (SIS, 'of = ["I"], ', ""),
    "Leave the susceptible out": (SIS, 'of = ["I"]', 'of = ["S", "I"]'),
    "Add C to `of`": (LIFE, 'of = ["I", "C"]', 'of = ["I"]'),
    "nobody leaves D": (LIFE, *DEAD),
    "C has partnered = false": (LIFE, "C = {", "C = { partnered = false,"),
    "It does not in I": (LIFE, '"vaccination", into', '"vaccination", from = "S", into'),
    "rate differs by type": (LIFE, 'rate = "births"', 'rate = "0.05 * (S + I + C)"'),
    "takes her from only one": (LIFE, '["S", "I", "C"]', '["S", "C"]'),
    "cannot lower": (LIFE, '["S", "I", "C"]', '["S", "I"]', "alpha = 0.3", "alpha = 0.01"),
    "let them enter outside": (LIFE, 'to = "S[no]"', 'to = "I[no]"'),
    "happens to the whole person": (LIFE, *AGED, "C = {", 'C = { only = { age = "10-14" },'),
    "format = 3": (SIS, "format = 3", "format = 2"),
}


@pytest.mark.parametrize("message", REFUSED)
def test_what_has_no_meaning_is_refused(message):
    with pytest.raises(ode.InputError, match=message):
        typed(*REFUSED[message])


@pytest.mark.parametrize(
    "message, text, campaign",
    [
        ("It does not in", (LIFE,), 'from = "S"\ninto = { vaccinated = "yes" }\nshare = 0.5'),
        ("differ by type", (LIFE,), 'into = { vaccinated = "yes" }\nshare = "efficacy"'),
        ("how many people are eligible", (SIS, *VACCINE), 'from = "S"\nto = "V"\nnumber = 5'),
        ("cannot name a type", (SIS, *VACCINE), 'from = "S[a]"\nto = "V"\nshare = 0.5'),
        ("to another", (SIS,), 'from = "I[a]"\nto = "S[b]"\nshare = 0.5'),
    ],
)
def test_campaigns_without_a_meaning_are_refused(message, text, campaign):
    with pytest.raises(ode.InputError, match=message):
        typed(*text, more=CAMPAIGN + campaign)
