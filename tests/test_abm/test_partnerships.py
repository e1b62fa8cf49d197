"""Partnerships that form by [mixing], against the master equation and equations written out by hand."""

import itertools
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import FORCE, couples, growing_with_ages, mixed_sis, structured
from oracles import FALSE_ALARM, fit, same_means, z_limit
from scipy import integrate, linalg, stats

import abm
import comparison
import ode

both_engines = pytest.mark.parametrize("engine", ["agents", "mesa"])
EDGES = [(0, 2), (0, 3), (1, 2), (1, 3)]


def law_of_four(most, time, c=1.2, duration=0.5, chances=(0.7, 0.7, 0.4, 0.4)):
    """Women 0 and 1, men 2 and 3. A state is who is infected, and the set of partnerships."""
    graphs = [
        g
        for k in range(5)
        for g in itertools.combinations(EDGES, k)
        if max(Counter(itertools.chain((9,), *g)).values()) <= most
    ]
    states = list(itertools.product(itertools.product((0, 1), repeat=4), graphs))
    index, generator = {state: k for k, state in enumerate(states)}, np.zeros((len(states),) * 2)
    for (ill, graph), row in zip(states, generator):
        degrees = Counter(itertools.chain(*graph))
        free = [edge for edge in EDGES if all(degrees[end] < most for end in edge)]
        for edge in EDGES:
            if edge in graph or edge in free:
                row[index[ill, tuple(sorted(set(graph) ^ {edge}))]] += (
                    1 / duration if edge in graph else 2 * c / len(free)
                )
        for k in range(4):
            exposure = sum(ill[sum(edge) - k] for edge in graph if k in edge)
            rate = 1.0 if ill[k] else exposure * chances[k] / (1 - chances[k]) / duration
            row[index[(*ill[:k], 1 - ill[k], *ill[k + 1 :]), graph]] += rate
    generator -= np.diag(generator.sum(axis=1))
    # Without infection, the partnerships run to their own equilibrium.
    start = np.zeros(len(states))
    start[index[(1, 0, 0, 0), ()] :][: len(graphs)] = linalg.expm(
        50 * generator[: len(graphs), : len(graphs)]
    )[0]
    return dict(zip(states, start @ linalg.expm(time * generator)))


def shape(ill, graph):
    """What is left of a state when the two women, and the two men, cannot be told apart."""
    orders = [women + men for women in ((0, 1), (1, 0)) for men in ((2, 3), (3, 2))]
    return min(
        (tuple(ill[k] for k in order), tuple(sorted((order[a], order[b]) for a, b in graph)))
        for order in orders
    )


@both_engines
@pytest.mark.parametrize("most", [1, np.inf])
def test_two_women_and_two_men_follow_the_master_equation(engine, most):
    runs = 12_000 if engine == "agents" else 1500
    network = "partnerships:duration=0.5" + ",most=1" * (most == 1)
    histories = abm.simulate(
        couples(2, [1, 0], 1.2, [0.7, 0.4]),
        engine=engine,
        network=network,
        times=[0.7],
        runs=runs,
        histories=True,
    ).histories
    # In the order of the compartments, they start as a woman, two men, and the infected woman.
    person, ill, pairs = [1, 2, 3, 0], np.zeros((runs, 4), int), [[] for _ in range(runs)]
    for run, number, compartment in histories._alive:
        ill[run, person[number]] = compartment >= 2
    for run, a, b in histories._pairs:
        pairs[run].append(tuple(sorted((person[a], person[b]))))
    seen = Counter(map(shape, ill.tolist(), pairs))
    for duration, right in ((0.5, True), (0.3, False)):
        law = Counter()
        for state, chance in law_of_four(most, 0.7, duration=duration).items():
            law[shape(*state)] += chance
        assert (fit([seen[key] for key in law], runs * np.array([*law.values()])) > FALSE_ALARM) == right
    assert seen.keys() <= law.keys()


def by_hand(times, c=1.5, duration=0.4, chances=(0.8, 0.6), gamma=0.5, mu=0.05):
    """Shares of each sex: single and susceptible, single and infected; and couples, the woman first."""
    to_woman, to_man = (chance / (1 - chance) / duration for chance in chances)

    def field(y, _):
        sf, jf, sm, jm, ss, si, js, jj = y
        meeting, loss, freed = c / ((sf + jf) * (sm + jm)), 1 / duration + 2 * mu, 1 / duration + mu
        return [
            mu - mu * sf + gamma * jf - c * sf / (sf + jf) + freed * (ss + si),
            -(mu + gamma) * jf - c * jf / (sf + jf) + freed * (js + jj),
            mu - mu * sm + gamma * jm - c * sm / (sm + jm) + freed * (ss + js),
            -(mu + gamma) * jm - c * jm / (sm + jm) + freed * (si + jj),
            meeting * sf * sm - loss * ss + gamma * (si + js),
            meeting * sf * jm - (loss + gamma + to_woman) * si + gamma * jj,
            meeting * jf * sm - (loss + gamma + to_man) * js + gamma * jj,
            meeting * jf * jm - (loss + 2 * gamma) * jj + to_woman * si + to_man * js,
        ]

    paired, women, men = c / (1 / duration + 2 * mu), np.array([0.9, 0.1]), np.array([1.0, 0.0])
    start = [*(1 - paired) * women, *(1 - paired) * men, *paired * np.outer(women, men).ravel()]
    y = integrate.odeint(field, start, times, rtol=1e-9).T
    return np.column_stack([y[1] + y[6] + y[7], y[3] + y[5] + y[7]])


def test_sis_with_one_partner_at_a_time_follows_the_pair_formation_equations():
    model, network = (
        couples(20_000, [2000, 0], 1.5, [0.8, 0.6], gamma=0.5, mu=0.05),
        "partnerships:duration=0.4,most=1",
    )
    runs = abm.simulate(model, network=network, until=12, every=2, runs=32)
    wanted, names = 20_000 * by_hand(runs.times), ["I[f]", "I[m]"]
    errors = runs.sd_of(names)[1:] / np.sqrt(32)
    assert (np.abs(runs.sample_of(names).mean(axis=0) - wanted)[1:] < z_limit(12) * errors).all()
    assert comparison.pair_approximation(model, network, times=runs.times).states[:, 2:] == pytest.approx(
        wanted, rel=1e-5
    )
    assert abs(ode.solve(model, until=12)["I[f]"][-1] - wanted[-1, 0]) > 20 * errors.max()
    # At the threshold that theory gives, the equations neither grow nor shrink.
    critical = comparison.thresholds.critical_on_network(model, "gamma", network)
    ends = [by_hand([0, 2000, 4000], gamma=critical * factor)[1:, 0] for factor in (0.99, 1.01)]
    assert ends[0][1] == pytest.approx(ends[0][0], rel=1e-2) and ends[0][1] > 1e-3 and ends[1][1] < 1e-6


def test_sir_with_any_number_at_once_has_its_threshold_in_closed_form():
    """A case infects her standing partners and those to come, each before it ends or she recovers."""
    steps = [("infection", "S", "I", FORCE), ("end", "I", "R", "1")]
    model = structured({"S": 1000, "I": 0, "R": 0}, steps, parameters={"beta": 0.6}, mixing={"partners": 2})
    assert comparison.network_r0(model, "partnerships:duration=0.5") == pytest.approx(
        (2 * 0.5 + 2) * 3 / (3 + 2 + 1)
    )
    growth = comparison.growth_rate(
        model.with_parameters({"beta": 3 / 7}),
        network="partnerships:duration=0.5",
        population=30_000,
        runs=60,
    )
    assert abs(growth.rate.value) < z_limit() / 1.96 * (growth.rate.high - growth.rate.low) / 2


@pytest.mark.parametrize(("end", "most", "is_rough"), [("S", "", 1), ("R", "", 0), ("S", ",most=1", 0)])
def test_the_reproduction_number_says_when_it_is_too_high(end, most, is_rough, recwarn):
    steps = [("infection", "S", "I", FORCE), ("end", "I", end, "1")]
    model = structured({"S": 1000, "I": 0, "R": 0}, steps, parameters={"beta": 0.6}, mixing={"partners": 2})
    comparison.network_r0(model, f"partnerships:duration=0.2{most}")
    assert sum("high side" in str(one.message) for one in recwarn) == is_rough


@pytest.mark.sampled("most=1")
@pytest.mark.parametrize("most", ["", ",most=1"])
def test_the_gap_to_the_ode_closes_as_partnerships_shorten(most):
    model = growing_with_ages(20_000)
    found = [
        comparison.compare(
            model,
            network=f"partnerships:duration={d}{most}",
            until=6,
            every=1,
            runs=runs,
            tolerance=0.05,
            floor=1000,
        )
        for d, runs in ((0.15, 16), (0.04, 16), (0.002, 48))
    ]
    assert found[0].largest_gap > found[1].largest_gap > found[2].largest_gap
    assert (found[0].verdict, found[2].verdict) == ("differs", "agrees")
    assert comparison.network_r0(model, f"partnerships:duration=1e-6{most}") == pytest.approx(
        ode.r0(model), rel=1e-3
    )


@pytest.mark.parametrize("most", [1, 2, None])
def test_a_century_of_growth_and_ageing(most):
    model = growing_with_ages(4000)
    network = "partnerships:duration=lasts" + (f",most={most}" if most else "")
    runs = abm.simulate(model, network=network, until=100, every=1, runs=1, histories=True)
    graph = runs.histories.graph()
    states = nx.get_node_attributes(graph, "compartment")
    assert runs.mean[-1].sum() > 8000 and graph.number_of_edges() > 300
    assert all(("[f" in states[a]) != ("[f" in states[b]) for a, b in graph.edges)
    assert not any(degree for node, degree in graph.degree if "0-14" in states[node])
    assert max(degree for _, degree in graph.degree) == most or not most
    # What `contacts` asks for along this run's own path, worked out apart from the survey.
    matrices = [ode.mixing_matrix(model, x) for x in (runs.mean[1:] + runs.mean[:-1]) / 2]
    wanted, formed = sum(m.sizes * m.contacts.sum(axis=1) for m in matrices), runs.survey.formed.sum(axis=1)
    assert (np.abs(formed - wanted) <= 0.03 * wanted + z_limit(len(wanted)) * np.sqrt(wanted)).all()
    assert runs.survey.intended.sum(axis=1) == pytest.approx(wanted) and runs.survey.shortfall() is None


@both_engines
def test_the_dead_and_children_have_no_partners(engine):
    steps = [("infection", "S", "I", FORCE), ("death", ["S", "I"], "Dead", "0.3"), ("debut", "K", "S", "0.5")]
    model = structured(
        {"K": {"initial": 60, "partnered": False}, "S": 60, "I": 20, "Dead": 0},
        steps,
        parameters={"beta": 0.5},
        mixing={"partners": 9},
    )
    graph = abm.simulate(
        model, engine=engine, network="partnerships:duration=1", until=2, runs=1, histories=True
    ).histories.graph()
    assert {graph.nodes[node]["compartment"] for edge in graph.edges for node in edge} == {"S", "I"}


@both_engines
@pytest.mark.parametrize("most", [None, 2])
def test_the_survey_finds_the_equilibrium_from_the_start(engine, most):
    """Partners now are Poisson, cut off at `most` and scaled so that their mean stays c D."""
    size, runs = (3000, 8) if engine == "agents" else (600, 3)
    network = "partnerships:duration=0.5" + (f",most={most}" if most else "")
    law = stats.poisson(1).pmf([0, 1]) if most is None else np.array([1, 2**0.5]) / (2 + 2**0.5)
    for until in (1e-6, 1.5):
        found = (
            abm.simulate(couples(size, 0, 2, 0.5), engine=engine, network=network, until=until, runs=runs)
            .survey.to_frame("total")
            .iloc[0]
        )
        limit = z_limit(10) / np.sqrt(size * runs)
        assert [found["single"], found["concurrent"], found["partners_now"]] == pytest.approx(
            [law[0], 1 - law.sum(), 1], abs=limit
        )
    assert [found["partners_last_year"], found["new_partners"]] == pytest.approx([3, 2], abs=2 * limit)


def test_lifetime_partners_are_of_those_who_entered():
    found = abm.simulate(
        couples(2000, 0, 2, 0.5, mu=0.25), network="partnerships:duration=0.1", until=40, runs=10
    ).survey.to_frame()
    assert found["partners_lifetime"].tolist() == pytest.approx([8, 8], abs=z_limit(2) * 9 / np.sqrt(20_000))


@pytest.mark.sampled("most=1")
@pytest.mark.parametrize("most", ["", ",most=1"])
def test_mesa_and_agents_are_one_process(most):
    """With strata, a wait, a season, a change and every kind of campaign."""
    campaigns = [
        {"at": 0.4 + 0.2 * k, "from": "S[f]", "to": "V", "share": 0.2, "pick": pick, "name": pick}
        for k, pick in enumerate(["random", "partners", "contacts"])
    ]
    campaigns[2]["contacts_of"] = "I"
    document = growing_with_ages(120).to_document()
    document["transitions"].append({"from": "V", "to": "S", "rate": "1 + sin(9 * t)"})
    model = ode.load_model(
        document | {"campaigns": campaigns, "changes": [{"at": 0.5, "set": {"beta": 0.3, "lasts": 0.05}}]}
    )
    found = [
        abm.simulate(
            model,
            engine=engine,
            network=f"partnerships:duration=lasts{most}",
            times=[0.5, 1.2],
            runs=runs,
            seed=runs,
        )
        for engine, runs in (("agents", 1000), ("mesa", 100))
    ]
    assert same_means(*(runs.sample_of(["S", "I", "V", "I[f]", "I[high]", "V[high]"]) for runs in found))
    assert comparison.compare_engines(*found, false_alarm=FALSE_ALARM).consistent


def test_a_run_does_not_depend_on_the_grid_the_workers_or_the_memory():
    model, network = growing_with_ages(300), "partnerships:duration=lasts,most=2"
    many = abm.simulate(model, network=network, until=120, every=1, runs=4, workers=2).states
    assert (
        abm.simulate(model, network=network, until=120, every=120, runs=1, first_run=3, workers=1).states[
            0, -1
        ]
        == many[3, -1]
    ).all()


@settings(max_examples=15)
@given(
    st.lists(st.integers(0, 30), min_size=4, max_size=4),
    st.floats(0, 1),
    st.integers(1, 3),
    st.sampled_from([None, "sex"]),
)
def test_small_and_lopsided_populations_keep_the_rules(sizes, own, most, between):
    counts = np.reshape(sizes, (2, 2)) + [1, 0]
    model = mixed_sis(
        counts.tolist() if between else counts[0].tolist(),
        [[0.2, 1]] * 2 if between else [0.2, 1],
        None,
        between,
        own_level={"risk": own},
    )
    runs = abm.simulate(
        model, network=f"partnerships:duration=0.05,most={most}", until=3, runs=1, histories=True
    )
    graph = runs.histories.graph()
    assert max(degree for _, degree in graph.degree) <= most and not nx.number_of_selfloops(graph)
    assert (runs.survey.formed == runs.survey.formed.T).all() and not runs.survey.formed[
        runs.survey.intended == 0
    ].any()


def test_who_infected_whom():
    histories = abm.simulate(
        growing_with_ages(1000), network="partnerships:duration=lasts", until=3, runs=2, histories=True
    ).histories
    table = histories.who_infected_whom("sex")
    assert (table["infector.sex"] != table["sex"]).all() and table["infections"].sum() == len(
        histories.infections()
    ) > 50
    assert histories.infections()["infector_in"].str.startswith("I[").all()


@pytest.mark.parametrize(
    ("network", "change", "words"),
    [
        ("partnerships:duration=0.8,most=1", {}, r"people\[f\] would need 1.2 partners"),
        (
            "partnerships:duration=0.5,most=1",
            {"changes": [{"at": 3, "set": {"c": 4}}]},
            "at time 3, .* would need 2 partners",
        ),
        (
            "partnerships:duration=1",
            {"parameters": {"beta": 1, "c": 1, "gamma": 1, "mu": 0}},
            "is 1. It must be below 1",
        ),
        (
            "partnerships:duration=1",
            {
                "parameters": {
                    "beta": {"at": [0, 9], "value": [0.1, 0.2], "between": "linear"},
                    "c": 1,
                    "gamma": 1,
                    "mu": 0,
                }
            },
            "only in steps",
        ),
        (
            "partnerships:duration=1",
            {"transitions": [{"from": "S", "to": "I", "rate": "I / N", "infection": True}]},
            "passes between partners",
        ),
        (
            "partnerships:duration=1",
            {
                "transitions": [
                    {"from": "S", "to": "I", "rate": "sum(contacts * partner.I / N)", "infection": True}
                ]
            },
            "no fixed chance",
        ),
        ("partnerships:duration=0", {}, "above 0"),
        ("partnerships:duration=long", {}, "unknown parameter in the duration, 'long'"),
        ("partnerships:most=1", {}, "how long partnerships last"),
    ],
)
def test_what_cannot_be_is_refused_with_the_reason(network, change, words):
    with pytest.raises(ode.InputError, match=words):
        abm.simulate(ode.load_model(couples(50, 5, 1.5, 0.5).to_document() | change), network=network)


@pytest.mark.parametrize("after", [0.0, 0.6])
def test_each_type_keeps_its_chance_in_a_partnership(after):
    """A partner holds two types. Whether or not she can catch the second after the first, each must pass with
    its own chance.
    """
    transitions = [
        {
            "from": source,
            "to": to,
            "rate": f"{chance} * sum(contacts * partner.X / partner.N)",
            "infection": True,
        }
        for source, to, chance in (
            ("S", "A", after or 0.3),
            ("S", "B", after or 0.3),
            ("A", "D", after),
            ("B", "D", after),
        )
    ]
    infected = {name: {"infected": True} for name in "ABD"}
    compartments = {"S": {"initial": [20_000, 0]}, "X": {"initial": [0, 20_000], "infected": True}} | infected
    document = {
        "format": 2,
        "strata": {"sex": ["f", "m"]},
        "compartments": compartments,
        "transitions": transitions,
    }
    model = ode.load_model(document | {"mixing": {"between": "sex", "partners": 1}})
    found = abm.simulate(model, network="partnerships:duration=0.001", times=[1], runs=1)
    # Her partners are Poisson. With both types at the odds 1.5, a quarter of them pass on neither.
    counts = {name: int(found[name][-1]) for name in "SAB"}
    expected = [(counts["S"] + counts["B"], np.exp(-0.6)), (counts["S"], np.exp(-0.75))]
    if not after:
        expected = [(counts["S"], np.exp(-0.6)), (counts["A"], (1 - np.exp(-0.6)) / 2)]
    for count, chance in expected:
        assert stats.binomtest(count, 20_000, chance).pvalue > FALSE_ALARM
