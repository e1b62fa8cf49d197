"""Independent types in the engines, beyond what the conformance suite asks of all."""

import networkx as nx
import numpy as np
import pytest
from independent_types import LIFE, SIS, joint_life, typed
from oracles import same_means, z_limit

import abm
import comparison
import ode
from ode.common import sizes
from ode.model import types_of

pytestmark = pytest.mark.filterwarnings("ignore::ode.Note")
# Cancer is common and quick to kill, so that the ODE's approximation shows.
DEADLY = ("[0.04, 0.02]", "[0.5, 0.3]", "alpha = 0.3", "alpha = 1", "births = 60", "births = 300")
VACCINE = (
    *("transitions = [", 'transitions = [\n{ name = "vaccination", from = "S", to = "V", rate = 0.4 },'),
    *("S = 850", "S = 850\nV = 0"),
)


def is_near(runs, expected):
    """Whether the mean of these runs, on the first axis, is within sampling error of a known mean."""
    error = runs.std(axis=0, ddof=1) / np.sqrt(len(runs))
    return (np.abs(runs.mean(axis=0) - expected) <= z_limit(np.size(expected)) * error).all()


def coinfections(model, engine, runs, **options):
    """Each run's own table, at the end."""
    one = [abm.simulate(model, engine=engine, runs=1, first_run=k, **options) for k in range(runs)]
    return {name: np.array([e.coinfection()[name].iloc[-1] for e in one]) for name in one[0].coinfection()}


@pytest.mark.parametrize("engine, size", [("agents", 5000), ("mesa", 150)])
def test_well_mixed_coinfection_is_the_product_of_the_prevalences(engine, size):
    seen = coinfections(ode.prepare(typed(SIS), population=size), engine, 40, times=[4])
    assert (seen["any type"] == seen["type a"] + seen["type b"] - seen["types a and b"]).all()
    assert (seen["exactly 2"] == seen["types a and b"]).all() and (seen["people"] == size).all()
    assert is_near(seen["types a and b"] - seen["type a"] * seen["type b"] / size, 0)
    assert not is_near(seen["types a and b"], 0)


def test_agents_follow_the_joint_equations_where_the_ode_does_not():
    model = ode.prepare(typed(LIFE, *DEADLY), population=100_000)
    ensemble = abm.simulate(model, engine="agents", runs=12, times=[8])
    joint = 100 * joint_life(model, [0, 8])[-1]
    exact, runs = [joint[:, 1].sum(), joint[:, :, 1].sum()], ensemble.sample_of(["I[a]", "I[b]"])[:, -1]
    assert is_near(runs, exact)
    assert not is_near(runs, [ode.solve(model, times=[8])[name][-1] for name in ("I[a]", "I[b]")])
    assert ensemble.coinfection()["types a and b"].iloc[-1] == pytest.approx(joint[:, 1:, 1:].sum(), rel=0.03)


@pytest.mark.parametrize("engine, size", [("gillespie", 20_000), ("tau", 2_000_000)])
def test_counts_follow_the_ode_and_have_the_variance_of_the_linear_noise(engine, size):
    campaigns = "".join(
        f'[[campaigns]]\nat = {at}\ninto = {{ vaccinated = "yes" }}\n{amount}\n'
        for at, amount in ((1.9, "share = 0.3"), (1.95, "number = 100"))
    )
    model = ode.prepare(typed(LIFE, *DEADLY, more=campaigns), population=size)
    sums = model.sums("total") + model.sums("type") + model.sums("vaccinated")
    ensemble = abm.simulate(model, engine=engine, runs=400, times=[2], tau_tolerance=0.005)
    noise = ode.linear_noise(ensemble.model, times=[2])
    runs = ensemble.sample_of(sums.names)[:, -1]
    assert is_near(runs, sums.of(noise.states + noise.correction)[-1])
    assert is_near((runs - runs.mean(axis=0)) ** 2, noise.sd_of(sums)[-1] ** 2)


def test_every_method_of_the_linear_noise_shares_the_noise_of_a_life(monkeypatch):
    """Births and deaths alone make the number of people a known process, whatever the types do."""
    model, kept = typed(LIFE, "alpha = 0.3", "alpha = 0"), np.exp(-0.05 * 5)
    variance = 1000 * kept * (1 - kept) + 1200 * (1 - kept)
    people = ode.model.Sums(("N",), (np.flatnonzero(types_of(model).type == 1),), ({},))
    noise = ode.linear_noise(model, times=[5])
    assert noise.sd_of(people)[-1] ** 2 == pytest.approx([variance], rel=1e-5)
    difference = (2 * types_of(model).type - 1.0)[None]
    assert difference @ noise.covariance[-1] @ difference.T == pytest.approx(0, abs=1e-4)
    assert noise._process.variances(difference)[-1] == pytest.approx(0, abs=1e-4)
    assert difference @ list(noise._process.paths(5, 1))[-1] == pytest.approx(0, abs=1e-6)


@pytest.mark.parametrize("engine", ["gillespie", "agents"])
def test_compare_agrees_and_tests_the_variance_of_each_type(engine):
    result = comparison.compare(ode.prepare(typed(LIFE), population=4000), engine=engine, runs=150, until=4)
    ratio = result.variance.ratio
    assert abs(ratio.value - 1) < z_limit() * (ratio.high - ratio.value) / 1.96
    assert result.verdict != "differs"
    if engine == "gillespie":
        assert result.verdict == "agrees" and result.controlled and result.ensemble.martingale.consistent


@pytest.mark.parametrize("engine", ["agents", "mesa"])
def test_a_vaccination_reaches_all_of_a_persons_types_at_one_moment(engine):
    campaign = '[[campaigns]]\nname = "round"\nat = 1\nfrom = "S"\nto = "V"\nshare = 0.5'
    model = typed(SIS, *VACCINE, "[100, 50]", "[0, 0]", "V = 0", "V = 30", more=campaign)
    ensemble = abm.simulate(model, engine=engine, runs=20, times=[1], histories=True)
    runs, events = ensemble.sample_of(["V[a]", "V[b]"])[:, -1], ensemble.histories.to_frame()
    assert (runs[:, 0] == runs[:, 1]).all() and is_near(runs[:, 0], 880 - 425 * np.exp(-0.4))
    assert len(events) == (runs[:, 0] - 30).sum() and set(events["to"]) == {"V[a] & V[b]"}


@pytest.mark.parametrize("network", ["regular:k=4", "poisson:k=5,turnover=0.5"])
def test_on_a_network_each_type_spreads_as_it_does_alone(network):
    steps = 'transitions = [\n{ to = "S", rate = 100 },\n{ from = ["S", "I"], rate = 0.1 },'
    model = ode.prepare(typed(SIS, "transitions = [", steps), population=200)
    single = ('["a", "b"]', '["b"]', "[100, 50]", "[50]", "[2.5, 1.2]", "[1.2]", "[1, 0.8]", "[0.8]")
    alone = typed(SIS, "transitions = [", steps, "850", "950", *single, ", independent = true", "")
    options = {"network": network, "times": [1, 3], "keep_runs": True}
    known = abm.simulate(ode.prepare(alone, population=200), runs=1000, seed=2, **options).sample_of(["I"])
    for engine, runs in (("agents", 1000), ("mesa", 30)):
        ensemble = abm.simulate(model, engine=engine, runs=runs, **options)
        assert same_means(ensemble.sample_of(["I[b]"])[:, 1:], known[:, 1:])


def test_a_network_makes_the_types_gather_in_the_same_people():
    seen = coinfections(
        typed(SIS), "agents", 30, times=[5], network=nx.barabasi_albert_graph(1000, 2, seed=1)
    )
    excess = seen["types a and b"] - seen["type a"] * seen["type b"] / 1000
    assert excess.mean() > 0 and not is_near(excess, 0)


@pytest.mark.parametrize("engine", ["agents", "mesa"])
def test_histories_follow_each_type_and_tell_of_a_death_once(engine):
    model = ode.prepare(typed(LIFE, *DEADLY), population=200)
    ensemble = abm.simulate(model, engine=engine, runs=1, until=4, histories=True)
    events, cases = ensemble.histories.to_frame(), ensemble.histories.cases()
    for name in ("birth", "death", "cancer_death", "vaccination", "infection"):
        assert (events["transition"] == name).sum() == pytest.approx(ensemble.cumulative(name)[-1])
    ongoing = cases[cases["end"].isna()]["type"].value_counts()
    assert [ongoing[t] for t in "ab"] == [ensemble[f"I[{t}]"][-1] + ensemble[f"C[{t}]"][-1] for t in "ab"]
    infections = ensemble.histories.infections()
    assert (infections["infector_in"].str[-2] == infections["type"]).all()
    assert len(ensemble.histories.graph()) == ensemble.coinfection()["people"].iloc[-1]


def test_a_mesa_agent_knows_her_states_and_the_type_at_hand():
    class Immune(abm.Woman):
        def relative_rate(self, transition, partner):
            assert self.state == self.states[self.type]
            return float(transition != "infection" or self.type == "a")

    ensemble = abm.simulate(ode.prepare(typed(SIS), population=200), woman=Immune, runs=1, until=2)
    assert ensemble.cumulative("infection[a]")[-1] > 0 == ensemble.cumulative("infection[b]")[-1]


@pytest.mark.parametrize("network", [None, "poisson:k=4"])
def test_lists_that_move_give_the_same_runs(monkeypatch, network):
    def states():
        return abm.simulate(typed(LIFE), engine="agents", network=network, runs=2, until=40).states

    fixed = states()
    monkeypatch.setattr(sizes, "FULL_LIST_COMPARTMENTS", 0)
    assert (states() == fixed).all()


def test_counts_say_what_they_cannot_know():
    with pytest.warns(ode.Note, match="only approximates the spread .* one type's deaths"):
        ensemble = abm.simulate(typed(LIFE), runs=2, until=1)
    with pytest.raises(ode.InputError, match="engine agents"):
        ensemble.coinfection()
    with pytest.raises(ode.InputError, match="same people"):
        abm.simulate(typed(SIS), starts=[[5, 5, 1, 2]])
