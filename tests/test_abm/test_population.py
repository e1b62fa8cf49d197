"""`Population`, as somebody who knows Mesa would use it."""

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, couples, growing_with_ages, open_sis, sis, structured
from oracles import FALSE_ALARM, fits_law
from scipy import stats

import abm
import ode

SETTINGS = {
    "mixed": (
        sis(40, 5, 2, campaigns=[{"name": "cure", "at": 0.7, "from": "I", "to": "S", "share": 0.5}]),
        None,
    ),
    "network": (open_sis(40, 5, 2, 0.3), "poisson:k=3,turnover=1"),
    "partnerships": (couples(40, 6, 2, 0.6), "partnerships:duration=0.2,most=1"),
}


@pytest.mark.parametrize("name", SETTINGS)
@settings(max_examples=5)
@given(seed=st.integers(0, 2**32))
def test_it_is_the_run_of_the_mesa_engine(name, seed):
    model, network = SETTINGS[name]
    population = abm.Population(model, network=network, seed=seed, until=2, every=0.5)
    population.run_model()
    table = population.datacollector.get_model_vars_dataframe()
    run = abm.simulate(model, engine="mesa", network=network, seed=seed, runs=1, until=2, every=0.5)
    assert population.steps == 4 and table["time"].tolist() == [0, 0.5, 1, 1.5, 2]
    assert (table.drop(columns="time").to_numpy() == run.mean).all()


@pytest.mark.parametrize("rate", ["0.3", "0.2 * t"])
def test_steps_go_on_past_the_end(rate):
    """By time 3 either rate has added up to 0.9."""
    model, left = structured({"A": 30, "B": 0}, [("exit", "A", "B", rate)]), []
    for seed in range(150):
        population = abm.Population(model, seed=seed, until=1, every=0.5)
        for _ in range(6):
            population.step()
        left.append(len(population.agents.select(lambda one: one.compartment == "A")))
    assert population.now == 3 and not population.running
    assert fits_law(np.array(left), stats.binom(30, np.exp(-0.9))) > FALSE_ALARM


def test_agents_are_grouped_by_their_levels():
    population = abm.Population(growing_with_ages(200), network="partnerships:duration=0.3", seed=1, by="sex")
    population.step()
    row = population.datacollector.get_model_vars_dataframe().iloc[-1]
    groups = population.agents.groupby(lambda one: f"{one.state}[{one.sex}]").count()
    assert groups == {name: count for name, count in row.drop("time").items() if count}
    graph, sexes = population.graph, {one.unique_id: one.sex for one in population.agents}
    assert graph.number_of_edges() > 20 and all(sexes[a] != sexes[b] for a, b in graph.edges)


def test_the_graph_is_the_one_given():
    graph = nx.karate_club_graph()
    population = abm.Population(sis(34, 3, 2), network=graph, rng=4)
    assert nx.is_isomorphic(population.graph, graph)
    assert list(nx.get_node_attributes(population.graph, "compartment").values()).count("I") == 3


def test_batch_run_sweeps_parameters_and_seeds():
    from mesa import batch_run

    model = build({"A": 50, "B": 0}, {"mu": 1}, ("exit", "A", "B", "mu"))
    sweep = {"model": [model], "mu": [0, 50], "seed": [1, 2], "until": 2, "every": 1}
    rows = batch_run(abm.Population, sweep, display_progress=False)
    assert [(row["mu"], row["seed"], row["A"]) for row in rows] == [
        (0, 1, 50),
        (0, 2, 50),
        (50, 1, 0),
        (50, 2, 0),
    ]


def test_without_a_seed_runs_differ_and_mistakes_are_named():
    assert abm.Population(sis(9, 1, 2)).seed != abm.Population(sis(9, 1, 2)).seed
    for wrong, message in (
        ({"betta": 1}, "beta"),
        ({"woman": int}, "subclass"),
        ({"seed": 1, "rng": 2}, "not both"),
    ):
        with pytest.raises(ode.InputError, match=message):
            abm.Population(sis(9, 1, 2), **wrong)
