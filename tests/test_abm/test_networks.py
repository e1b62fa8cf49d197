import gc
import subprocess
import sys
import weakref
from collections import Counter

import networkx as nx
import numpy as np
import pytest
from models import BUILT_IN, build, open_sis, outside_data, sir, sis
from oracles import FALSE_ALARM, fit, same_means, sirs_on_graph, z_limit
from scipy import integrate, optimize, stats

import abm
import comparison
import ode

both_engines = pytest.mark.parametrize("engine", ["agents", "mesa"])
KINDS = ["regular:k=6", "poisson:k=6", "powerlaw:k=6,exponent=2.5", "smallworld:k=6,p=0.1"]


@both_engines
def test_a_graph_of_five_follows_its_master_equation(engine):
    graph = nx.Graph([("a", (1, 2)), ("a", 3), ("a", "d"), ((1, 2), 3), ("d", "e")])
    steps = ("infection", "S", "I", "3 * I / N"), ("recovery", "I", "R", "1"), ("waning", "R", "S", "0.7")
    model = build({"S": 4, "I": 1, "R": 0}, {}, *steps, infected=["I"])
    runs = 20_000 if engine == "agents" else 5000
    log = abm.simulate(
        model, engine=engine, network=graph, placement={"d": "I"}, times=[1.5], runs=runs, histories=True
    ).histories.to_frame()
    states = np.tile(list("SSSIS"), (runs, 1))
    last = log.drop_duplicates(["run", "woman"], keep="last")
    states[last["run"], last["woman"]] = last["to"]
    seen = Counter(map(tuple, states))
    for per_edge, right in ((3 / 2, True), (3 / 2.4, False)):
        law = sirs_on_graph(graph, "SSSIS", per_edge, 0.7, 1.5)
        assert (fit([seen[state] for state in law], runs * np.array([*law.values()])) > FALSE_ALARM) == right


def test_sir_on_a_regular_graph_is_percolation():
    size, k = 100_000, 6
    model = sir(size, 100, 3)
    transmissibility = 0.5 / 1.5
    assert comparison.network_r0(model, "regular:k=6") == pytest.approx((k - 1) * transmissibility)
    escape = optimize.brentq(
        lambda u: 1 - transmissibility + transmissibility * 0.999 * u ** (k - 1) - u, 0, 0.99
    )
    expected = size * (1 - 0.999 * escape**k)
    ensemble = abm.simulate(model, network="regular:k=6", times=[60], runs=40)
    assert abs(ensemble["R"][-1] - expected) < z_limit() * ensemble.sd[-1, 2] / np.sqrt(40)
    assert comparison.pair_approximation(model, "regular:k=6", until=60)["R"][-1] == pytest.approx(
        expected, rel=1e-5
    )


@pytest.mark.study
def test_the_measured_threshold_of_sir_is_percolations():
    """T (k - 1) = 1 at beta = 1.5, where the ODE has 1. The seed itself uses up about 1% of the women."""
    result = comparison.threshold(sir(1000, 1, 2), network="regular:k=6", population=50_000, runs=64)
    assert result.predicted_on_network == pytest.approx(1.5) and result.measured.value == pytest.approx(
        1.5, rel=0.03
    )


def test_sis_on_a_regular_graph_settles_below_the_ode():
    share = (
        abm.simulate(sis(20_000, 10_000, 2.4), network="regular:k=6", until=40, every=1, runs=8)["I"][
            15:
        ].mean()
        / 20_000
    )
    assert share == pytest.approx(0.544, abs=0.0015)


@pytest.mark.sampled("abdulrahman")
@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_many_partners_or_fast_turnover_give_the_ode(name):
    model = ode.load_model(name, scenario="endemic", population=5000)

    def by_theory(spec):
        exact = ode.solve(model, until=5).states
        return (
            np.abs(comparison.pair_approximation(model, spec, until=5).states - exact) / exact.max(axis=0)
        ).max()

    for specs in (
        ["regular:k=3", "regular:k=12", "regular:k=96"],
        [f"regular:k=3,turnover={r}" for r in (0, 4, 50)],
    ):
        results = [comparison.compare(model, network=spec, until=5, runs=32) for spec in specs]
        assert [r.verdict == "differs" for r in results[::2]] == [True, False] and results[
            0
        ].cause == "network"
        theory = list(map(by_theory, specs))
        assert theory == sorted(theory, reverse=True) and theory[-1] < theory[0] / 10


@pytest.mark.study
def test_fast_turnover_with_uneven_degrees_multiplies_r0():
    """The limit is the model by degree classes, whose R0 is 0.9 × 1.5. The plain ODE would decline."""
    assert comparison.network_r0(sis(1000, 1, 0.9), "poisson:k=2,turnover=1e9") == pytest.approx(0.9 * 1.5)
    k = np.arange(20)
    shares = stats.poisson(2).pmf(k)

    def by_degree(_, infected):
        return 0.9 * k / 2 * (1 - infected) * (shares * k @ infected) / 2 - infected

    expected = 5000 * shares @ integrate.solve_ivp(by_degree, (0, 5), np.full(20, 0.05), rtol=1e-8).y[:, -1]
    ensemble = abm.simulate(sis(5000, 250, 0.9), network="poisson:k=2,turnover=100", times=[5], runs=40)
    assert (
        abs(ensemble["I"][-1] - expected)
        < z_limit() * ensemble.sd[-1, 1] / np.sqrt(40)
        < (expected - 250) / 2
    )


@pytest.mark.sampled("agents")
@both_engines
@pytest.mark.parametrize("kind", ["regular:k=6", "poisson:k=6", "powerlaw:k=6,max=15"])
def test_invariants_under_heavy_turnover(engine, kind):
    steps = (
        ("birth", None, "K", "25"),
        ("debut", "K", "S", "1"),
        ("infection", "S", "I", "3 * I / N"),
        ("death", ["S", "I"], None, "0.5"),
    )
    document = build({"K": 25, "S": 40, "I": 10}, {}, *steps, infected=["I"]).to_document()
    document["compartments"]["K"]["partnered"] = False
    ensemble = abm.simulate(
        ode.load_model(document),
        engine=engine,
        network=f"{kind},turnover=5",
        until=30,
        runs=8,
        histories=True,
    )
    assert ensemble.mean_degree.mean() == pytest.approx(6, rel=0.03)
    ends = 0
    for run in range(8):
        graph, log = ensemble.histories.graph(run), ensemble.histories.to_frame().query(f"run == {run}")
        assert len(graph) == ensemble.states[run, -1].sum() and not nx.number_of_selfloops(graph)
        assert set(graph).isdisjoint(log.loc[log["transition"] == "death", "woman"])
        assert not any(
            graph.degree(woman) for woman, state in graph.nodes(data="compartment") if state == "K"
        )
        ends += 2 * graph.number_of_edges() / ensemble.states[run, -1, 1:].sum() / 8
    # The running count of partnerships, which counts each from both ends, matches the graph.
    assert ends == pytest.approx(ensemble.mean_degree[-1])


@pytest.mark.sampled("abdulrahman")
@pytest.mark.parametrize(("name", "change"), [("abdulrahman", 2.4), ("shaban", 0.012)])
@pytest.mark.parametrize("kind", KINDS[:3])
def test_degrees_stay_on_target_as_the_population_changes(name, change, kind):
    network = abm.load_network(kind)
    model = ode.load_model(name, population=3000 if change > 1 else 100_000)
    ensemble = abm.simulate(model, network=network, runs=8, times=[50], histories=True)
    assert ensemble.mean[-1].sum() / model.initial.sum() == pytest.approx(change, rel=0.15)
    graphs = [ensemble.histories.graph(run) for run in range(8)]
    degrees = np.array([d for g in graphs for woman, d in g.degree if g.nodes[woman]["compartment"] != "S1"])
    assert (
        np.abs(
            np.cumsum(np.bincount(degrees, minlength=len(network.shares)) / len(degrees) - network.shares)
        ).max()
        < 0.025
    )


@both_engines
def test_an_entrant_takes_a_vacated_place(engine):
    lattice = nx.grid_2d_graph(15, 15, periodic=True)
    steps = ("entry", None, "S", "1000 * (N < 225)"), ("death", ["S", "I"], None, "1")
    model = build({"S": 220, "I": 5}, {}, ("infection", "S", "I", "I / N"), *steps, infected=["I"])
    graph = abm.simulate(
        model, engine=engine, network=lattice, times=[10], runs=1, histories=True
    ).histories.graph()
    assert min(graph) > 225 and len(graph) > 221
    assert sum(1 for _ in nx.simple_cycles(graph, 4)) >= 225 - 4 * (225 - len(graph))


@pytest.mark.sampled("regular:k=6", "Graph")
@pytest.mark.parametrize(
    "kind", [*KINDS, "poisson:k=3,turnover=3", nx.barabasi_albert_graph(57, 2, seed=1)], ids=str
)
def test_mesa_and_agents_are_one_process(kind):
    model = ode.load_model("abdulrahman", population=100, set={"b": 0.2, "mu": 0.15, "sigma1": 0.3})
    one, other = (
        abm.simulate(model, engine=e, network=kind, times=[1, 4], runs=n, seed=n)
        for e, n in (("mesa", 250), ("agents", 1000))
    )
    assert comparison.compare_engines(one, other, false_alarm=FALSE_ALARM).consistent


def test_the_comparison_of_engines_can_fail():
    one, other = (
        abm.simulate(sis(100, 20, beta), engine="agents", times=[1, 4], runs=200) for beta in (2, 2.3)
    )
    assert not comparison.compare_engines(one, other).consistent


def test_a_run_that_outgrows_its_memory_goes_the_same_way():
    model = ode.load_model("abdulrahman", population=200)
    many = abm.simulate(model, network="powerlaw:k=6", runs=6, until=120, workers=1)
    assert (
        abm.simulate(model, network="powerlaw:k=6", runs=1, first_run=5, until=120).states == many.states[5:]
    ).all()


@both_engines
def test_targeted_campaigns(engine):
    def vaccinated(graph, placement, **campaign):
        campaigns = [{"at": 1, "from": "S", "to": "V"} | campaign]
        model = build({"S": len(graph) - 1, "V": 0, "D": 1}, {}, ("t", "S", "V", "0"), campaigns=campaigns)
        log = abm.simulate(
            model, engine=engine, network=graph, placement=placement, until=2, runs=30, histories=True
        ).histories.to_frame()
        return [set(log.loc[log["run"] == run, "woman"]) for run in range(30)]

    graph = nx.barabasi_albert_graph(60, 2, seed=1)
    assert all(
        chosen == set(graph[7])
        for chosen in vaccinated(graph, {7: "D"}, share=1, pick="contacts", contacts_of="D")
    )
    runs = vaccinated(graph, {59: "D"}, share=0.3, pick="partners")
    for chosen in runs:
        assert min(graph.degree[w] for w in chosen) >= max(graph.degree[w] for w in set(range(59)) - chosen)
    assert abs(np.mean(list(map(len, runs))) - 59 * 0.3) < z_limit() * np.sqrt(59 * 0.21 / 30)


def test_a_finished_mesa_model_is_freed():
    seen = []

    class Watcher(abm.Woman):
        def after(self, transition):
            seen.append(weakref.ref(self.model))

    abm.simulate(open_sis(30, 5, 2, 0.5), woman=Watcher, network="regular:k=4", runs=3, until=2)
    gc.collect()
    assert seen and not any(reference() for reference in seen)


def test_mesa_is_imported_late_and_leaves_the_start_method_alone():
    code = (
        "import sys, multiprocessing as m, abm; assert 'mesa' not in sys.modules; "
        "abm.Woman; assert m.get_start_method(True) is None"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def test_a_subclass_changes_rates_exactly():
    class Keen(abm.Woman):
        max_relative_rate = 3

        def relative_rate(self, transition, partner):
            return 2 if transition == "infection" else 1

    keen = abm.simulate(sis(40, 5, 1), woman=Keen, times=[1, 3], runs=400).states
    assert same_means(keen, abm.simulate(sis(40, 5, 2), times=[1, 3], runs=1000).states)
    Keen.max_relative_rate = 1
    with pytest.raises(ode.InputError, match="max_relative_rate"):
        abm.simulate(sis(40, 5, 1), woman=Keen)


@pytest.mark.parametrize("kind", KINDS)
def test_statistics_match_networkx(kind):
    drawn = abm.draw_network(kind, nodes=2000)
    found, graph = drawn.statistics(), nx.Graph(drawn.edges.tolist())
    assert found["mean_degree"] == pytest.approx(6, rel=0.01)
    assert found["mean_squared_degree"] == pytest.approx(abm.load_network(kind).mean_squared_degree, rel=0.06)
    assert found["clustering"] == pytest.approx(nx.transitivity(graph))
    assert found["largest_component"] == max(map(len, nx.connected_components(graph)))


@pytest.mark.parametrize(
    "spec",
    [
        "regular:k=2.5",
        "regular:n=3",
        "poison:k=3",
        "poisson:k=-1",
        "poisson:k=six",
        "smallworld:k=5",
        "smallworld:turnover=1",
        "powerlaw:k=1",
        "regular:turnover=nan",
        "none.csv",
    ],
)
def test_a_bad_network_is_refused(hpvlab, spec):
    assert hpvlab(["network", spec], code=2).stderr.startswith("error:")


def test_what_cannot_run_on_a_network_says_why():
    squared = build({"S": 9, "I": 1}, {}, ("infection", "S", "I", "(I / N)^2"), infected=["I"])
    for action, words in [
        (lambda: abm.simulate(squared, network="regular:k=2"), "not linear"),
        (lambda: abm.simulate(sis(9, 1, 2), network="regular:k=2", engine="gillespie"), "--engine agents"),
        (
            lambda: abm.simulate(ode.prepare(sis(9, 1, 2), population=50), network=nx.path_graph(7)),
            "make it 7",
        ),
    ]:
        with pytest.raises(ode.InputError, match=words):
            action()


@pytest.mark.sampled("gurmu")
@pytest.mark.parametrize("name", BUILT_IN)
def test_every_model_runs_on_a_real_network(hpvlab, name):
    path = outside_data("networks", "sexual_contacts.dat")
    data = hpvlab(
        ["simulate", name, "--scenario", "endemic", "--network", path, "--runs", "2", "--json"]
    ).data
    assert data["population"] == (29_354 if name == "abdulrahman" else 16_730) and data["mean_degree"] > 1
