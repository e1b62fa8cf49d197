"""Whom a campaign with a number reaches among individuals, and what the results say of it."""

import networkx as nx
import numba
import numpy as np
import pytest
from models import build, couples, structured
from oracles import FALSE_ALARM, fit, fits_law, z_limit
from scipy import stats

import abm
import comparison
import ode
from abm.kernels import draws

INDIVIDUALS = ["agents", "mesa"]


def still(counts, *campaigns, **rest):
    """Nothing happens but the campaigns, which by default take from S and R to V at time 1."""
    return build(
        counts | {"V": 0},
        {},
        ("infection", "S", "I", "0 * I / N"),
        infected=["I"],
        format=3,
        campaigns=[{"at": 1, "from": ["S", "R"], "to": "V"} | campaign for campaign in campaigns],
        **rest,
    )


def reached(ensemble):
    table = ensemble.histories.to_frame()
    return table[table["transition"] == "campaign"]


@numba.njit
def hypergeometric_sample(marked, total, drawn, key):
    rng, out = np.zeros(4, np.uint64), np.zeros(50_000)
    draws.start_stream(rng, key, 0)
    for k in range(len(out)):
        out[k] = draws.hypergeometric(rng, marked, total, drawn)
    return out


@pytest.mark.parametrize(
    ("marked", "total", "drawn"), [(3, 7, 4), (40, 50, 49), (30, 100_000, 9000), (3000, 10_000, 4500)]
)
def test_the_hypergeometric_draw(marked, total, drawn):
    sample = hypergeometric_sample(float(marked), float(total), float(drawn), draws.seed_key(1))
    law = stats.hypergeom(total, marked, drawn)
    expected = len(sample) * law.pmf(np.arange(marked + 1))
    assert fit(np.bincount(sample.astype(int), minlength=marked + 1), expected) > FALSE_ALARM


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_on_a_graph_each_compartment_gives_its_best_connected(engine):
    """Node k has more partners than node k + 1. Two of the 7 are drawn, so S gives a hypergeometric count."""
    graph = nx.Graph((k, 7 + j) for k in range(7) for j in range(7 - k))
    placement = {k: "R" if k % 2 else "S" for k in range(7)}
    model = still({"S": 4, "R": 3, "I": 7}, {"number": 2, "pick": "partners"})
    options = {"network": graph, "placement": placement, "times": [1], "runs": 400, "histories": True}
    ensemble = abm.simulate(model, engine=engine, **options)
    nodes = reached(ensemble).merge(ensemble.histories.women(), on=["run", "woman"])
    pairs = nodes.groupby("run")["node"].apply(frozenset).tolist()
    counts = [pairs.count(frozenset(pair)) for pair in ((1, 3), (0, 1), (0, 2))]
    assert sum(counts) == 400 and fit(counts, 400 * stats.hypergeom.pmf(range(3), 7, 4, 2)) > FALSE_ALARM


@pytest.mark.parametrize("engine", INDIVIDUALS)
@pytest.mark.parametrize("number", [2, 9])
def test_on_a_graph_only_contacts_are_eligible(engine, number):
    """Node 0 has the partners 1 to 4. Tracing the contacts of V shows that those moved add no others."""
    graph = nx.Graph([(0, 1), (0, 2), (0, 3), (0, 4), (1, 5), (2, 6), (3, 7), (4, 7)])
    placement = dict(zip(range(8), "ISSSRRRS"))
    model = still({"S": 4, "R": 3, "I": 1}, {"number": number, "pick": "contacts", "contacts_of": ["I", "V"]})
    options = {"network": graph, "placement": placement, "times": [1], "runs": 400, "histories": True}
    ensemble = abm.simulate(model, engine=engine, **options)
    nodes = reached(ensemble).merge(ensemble.histories.women(), on=["run", "woman"])
    groups = nodes.groupby("run")["node"].apply(frozenset).value_counts()
    assert set(nodes["node"]) == {1, 2, 3, 4} and set(map(len, groups.index)) == {min(number, 4)}
    assert number > 4 or (len(groups) == 6 and stats.chisquare(groups).pvalue > FALSE_ALARM)
    assert ensemble.left_over["campaign"][-1] == max(number - 4, 0)


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_a_number_reaches_children_as_well_as_those_on_the_network(engine):
    document = still({"S": 5, "R": 500, "I": 5}, {"number": 503}).to_document()
    document["compartments"]["R"]["partnered"] = document["compartments"]["V"]["partnered"] = False
    options = {"network": "regular:k=2", "times": [1], "runs": 3}
    assert abm.simulate(ode.load_model(document), engine=engine, **options)["V"][-1] == 503


def with_partnerships(engine, runs, **campaign):
    """The runs, and each person's partners. Partnerships last so long that they stay as they start."""
    document = couples(15, 4, 1e-9, [0, 0], gamma=0).to_document() | {"format": 3}
    document["compartments"]["V"] = {}
    document["campaigns"] = [{"at": 1, "from": "S", "to": "V"} | campaign]
    options = {"network": "partnerships:duration=1.5e9", "times": [1], "runs": runs, "histories": True}
    ensemble = abm.simulate(ode.load_model(document), engine=engine, keep_runs=True, **options)
    return ensemble, [ensemble.histories.graph(run) for run in range(runs)]


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_with_partnerships_the_sexes_divide_a_number_and_give_their_best_connected(engine):
    ensemble, graphs = with_partnerships(engine, 200, number=8, pick="partners")
    assert (ensemble.sample_of(["V"])[:, -1] == 8).all()
    assert fits_law(ensemble.sample_of(["V[f]"])[:, -1, 0], stats.hypergeom(22, 11, 8)) > FALSE_ALARM
    for graph in graphs:
        for sex in "fm":
            taken, passed = (
                [graph.degree[k] for k, place in graph.nodes(data="compartment") if place == f"{kind}[{sex}]"]
                for kind in "VS"
            )
            assert min(taken, default=99) >= max(passed)


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_with_partnerships_a_number_stops_at_the_contacts(engine):
    ensemble, graphs = with_partnerships(engine, 40, number=7, pick="contacts", contacts_of=["I", "V"])
    left = []
    for graph in graphs:
        kinds = {k: place[0] for k, place in graph.nodes(data="compartment")}
        contacts = {k for k in graph if kinds[k] != "I" and any(kinds[j] == "I" for j in graph[k])}
        taken = {k for k in graph if kinds[k] == "V"}
        assert taken <= contacts and len(taken) == min(7, len(contacts))
        left.append(7 - len(taken))
    assert min(left) == 0 < max(left) and ensemble.left_over["campaign"][-1] == pytest.approx(np.mean(left))


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_contacts_are_chosen_before_any_of_them_moves(engine):
    _, graphs = with_partnerships(engine, 10, share=1, pick="contacts", contacts_of=["S"])
    for graph in graphs:
        kinds = {k: place[0] for k, place in graph.nodes(data="compartment")}
        contacts = {k for k in graph if kinds[k] != "I" and any(kinds[j] != "I" for j in graph[k])}
        assert {k for k in graph if kinds[k] == "V"} == contacts != set()


@pytest.mark.parametrize("engine", ["gillespie", "tau", *INDIVIDUALS])
def test_a_number_is_drawn_from_all_the_stages_of_a_wait(engine):
    """Those moved keep their stage, so each of the 12 still ends the wait by its own law."""
    model = structured(
        {"X": [12, 0], "Y": 0},
        [("end", "X", "Y", {"mean": 3, "sd": 1.5})],
        format=3,
        strata={"dose": ["no", "yes"]},
        campaigns=[{"at": 1.5, "from": "X[no]", "to": "X[yes]", "number": 3}],
    )
    end = abm.simulate(model, engine=engine, times=[1.5, 3], runs=500).sample_of(["X[yes]", "Y[yes]"])
    waiting = stats.gamma(4, scale=0.75).sf
    assert (end[:, 1, 0] == 3).all()
    assert fits_law(end[:, 2, 0], stats.binom(3, waiting(3) / waiting(1.5))) > FALSE_ALARM


def test_small_repeats_add_up_in_whole_people():
    model = ode.prepare(still({"S": 9000, "R": 0, "I": 1000}, {"every": 1, "number": 40}), population=100)
    ensemble = abm.simulate(model, until=5, every=1, runs=2)
    assert ensemble["V"].tolist() == ensemble.offered["campaign"].tolist() == [0, 0, 1, 1, 2, 2]
    assert not ensemble.left_over["campaign"].any()


@pytest.mark.parametrize("number", [4000, 9000])
def test_control_variates_follow_a_number(number):
    """X is binomial, and either loses the whole number or is emptied into V, so the means are exact."""
    campaign = {"at": 1, "from": "X", "to": "V", "number": number}
    model = build({"X": 10_000, "V": 0}, {}, ("death", "X", None, "0.5"), format=3, campaigns=[campaign])
    ensemble = abm.simulate(model, times=[2], runs=200, controlled=True)
    moved, quiet = min(number, 10_000 * np.exp(-0.5)), ensemble.controlled
    exact = [(10_000 * np.exp(-0.5) - moved) * np.exp(-0.5), moved]
    assert (np.abs(quiet.mean[1] - exact) <= z_limit(2) * quiet.sd[1] / np.sqrt(200) + 1e-9).all()
    assert quiet.sd[1].max() < ensemble.sd[1].max() / 100


@pytest.mark.parametrize("network", ["regular:k=4", "partnerships:duration=0.2,most=1"])
def test_the_pair_theories_take_a_number_as_the_share_that_it_is(network):
    def path(**amount):
        document = couples(500, 100, 2, [0.9, 0.9]).to_document() | {"format": 3}
        if network.startswith("regular"):
            document = still({"S": 800, "I": 200, "R": 0}, {"number": 0}).to_document()
            document["transitions"][0]["rate"] = "I / N"
        document["compartments"]["V"] = {}
        document["campaigns"] = [{"at": 1, "from": ["S", "I"], "to": "V"} | amount]
        return comparison.pair_approximation(ode.load_model(document), network, times=[1, 3])

    assert path(number=300)["V"][1] == pytest.approx(300) and path(number=5000)["V"][1] == pytest.approx(1000)
    assert path(number=300).states == pytest.approx(path(share=0.3).states, rel=1e-6)


SUPPLY = """
format = 3
compartments = { S = 900, V = 0, I = { initial = 100, infected = true } }
transitions = [{ name = "infection", from = "S", to = "I", rate = "0 * I / N", infection = true }]
outcomes = { doses = ["catch_up"] }

[[scenarios.supply.campaigns]]
name = "catch_up"
at = 1
every = 1
from = "S"
to = "V"
number = 400
"""


@pytest.mark.parametrize("engine", ["ode", "gillespie"])
def test_the_commands_report_what_was_left_over(hpvlab, tmp_path, engine):
    (tmp_path / "m.toml").write_text(SUPPLY)
    options = f"m.toml --scenario supply --engine {engine} --until 3 --population 500"
    data = hpvlab(f"simulate {options} --json").data
    assert data["offered"] == {"catch_up": 600} and data["left_over"] == {"catch_up": pytest.approx(150)}
    text = hpvlab(f"simulate {options}").stdout
    assert "catch_up could move 600 in all. It moved 450" in text and "150 left over" in text
    baseline, supply = hpvlab(f"programmes {options} --json").data["programmes"]
    assert baseline["left_over"] == {} and supply["outcomes"]["doses"]["ode"] == pytest.approx(450)
    assert supply["left_over"]["catch_up"] == pytest.approx({"offered": 600, "ode": 150, "mean": 150})
    # The ODE alone has no column for the mean of runs.
    row = "supply catch_up 600 150" if engine == "ode" else "supply catch_up 600 150 150"
    assert row in " ".join(hpvlab(f"programmes {options}").stdout.split())


@pytest.mark.parametrize("engine", INDIVIDUALS)
def test_a_vacant_place_on_the_other_side_is_no_contact(engine):
    """All the men have died before the campaign, and their nodes stand empty."""
    steps = [
        ("infection", "S", "I", "0.5 * sum(contacts * partner.I / partner.N)"),
        ("death", "S[m]", None, 99),
    ]
    model = structured(
        {"S": [20, 20], "I": 0, "V": 0},
        steps,
        strata={"sex": ["f", "m"]},
        mixing={"between": "sex", "partners": 1},
        campaigns=[{"at": 1, "from": "S", "to": "V", "share": 1, "pick": "contacts", "contacts_of": "S"}],
    )
    graph = nx.Graph((k, 20 + k) for k in range(20))
    nx.set_node_attributes(graph, {k: "f" if k < 20 else "m" for k in graph}, "sex")
    ensemble = abm.simulate(model, engine=engine, network=graph, times=[2], runs=2)
    assert dict(zip(ensemble.names, ensemble.mean[-1]))["S[f]"] == 20
