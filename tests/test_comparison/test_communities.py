"""Linked communities, against equations and simulations that are written out by hand."""

import itertools
import random
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import BUILT_IN, build, mixed_sis, sis, structured
from oracles import FALSE_ALARM, same_means, sis_generator, z_limit
from random_strata import random_model
from scipy import integrate, linalg, stats

import abm
import hpvlab
import ode
from comparison import communities
from ode.variants import DoesNotApply, linked

TEMPLATES = Path(hpvlab.__file__).parent / "templates"
pytestmark = pytest.mark.filterwarnings("ignore::ode.Note")


def table(*sizes, **columns):
    return {"name": [f"v{k}" for k in range(len(sizes))], "size": sizes, **columns}


def solved(field, start, until):
    start = np.array(start, float)
    path = integrate.solve_ivp(
        lambda t, x: np.ravel(field(t, x.reshape(start.shape))),
        (0, until),
        start.ravel(),
        rtol=1e-10,
        atol=1e-10,
    )
    return path.y[:, -1].reshape(start.shape)


def others(counts):
    return counts.sum(axis=-1, keepdims=True) - counts


def is_binomial(estimate, runs, chance):
    return stats.binomtest(round(estimate.value * runs), runs, chance).pvalue > FALSE_ALARM


def is_near(estimate, value):
    return abs(estimate.value - value) < z_limit() * (estimate.high - estimate.low) / 2 / 1.96


def vaccinated(force, **rest):
    return build(
        {"S": 900, "V": 0, "I": 100},
        {"beta": 2.0, "cover": 0.0, "births": 120, "mu": 0.1},
        ("birth", None, "S", "births * (1 - cover)"),
        ("dose", None, "V", "births * cover"),
        ("infection", "S", "I", force),
        ("infection2", "V", "I", f"0.2 * ({force})"),
        ("recovery", "I", "S", 0.8),
        ("death", ["S", "V", "I"], None, "mu"),
        infected=["I"],
        **rest,
    )


# Each force as the file writes it, and by hand from the infected, the living, and the size at the start.
FORCES = {
    "beta * I / N": lambda i, n, size: i / n,
    "beta * I / (S + V + I)": lambda i, n, size: i / n,
    "beta * I / 1000": lambda i, n, size: i / size,
    "beta * I / (500 + I)": lambda i, n, size: i / (size / 2 + i),
}


@pytest.mark.parametrize("force", FORCES)
def test_both_odes_are_those_written_by_hand(force):
    sizes, cover, beta = np.array([200, 500, 1300]), np.array([0.1, 0.9, 0.5]), np.array([2.0, 3.0, 1.5])
    found = communities(
        vaccinated(force), table(*sizes, cover=cover, beta=beta), 0.15, until=12, engine="ode"
    )

    def prevalence(sizes, cover, beta, share):
        def field(t, x):
            (s, v, i), n, met = x, x.sum(axis=0), FORCES[force]
            away = met(others(i), others(n), others(sizes)) if share else 0
            risk, born = beta * ((1 - share) * met(i, n, sizes) + share * away), 0.12 * sizes
            new = [born * (1 - cover) - risk * s + 0.8 * i, born * cover - 0.2 * risk * v]
            return np.array([*new, risk * (s + 0.2 * v) - 0.8 * i]) - 0.1 * x

        x = solved(field, np.outer([0.9, 0, 0.1], sizes), 12)
        return x[2] / x.sum(axis=0), x[2].sum() / x.sum()

    each, overall = prevalence(sizes, cover, beta, 0.15)
    assert found.linked_ode == pytest.approx(each, rel=1e-6)
    assert found.linked_course[-1] == pytest.approx(overall, rel=1e-6)
    pooled = prevalence(np.array([2000]), cover @ sizes / 2000, beta @ sizes / 2000, 0)[1]
    assert found.pooled_course[-1] == pytest.approx(pooled, rel=1e-6)


def test_partners_outside_are_chosen_by_the_models_own_mixing():
    model = mixed_sis([720, 160], [1, 8], [80, 40], own_level={"risk": 0.3})
    sizes, high = np.array([100, 300, 200]), np.array([4, 8, 12])
    found = communities(model, table(*sizes, **{"c[high]": high}), 0.2, until=5, engine="ode")
    people = np.outer([0.8, 0.2], sizes)

    def force(k, infected, living):
        c = np.array([1, high[k]])
        return 0.4 * c * (0.3 * infected / living + 0.7 * c @ infected / (c @ living))

    def field(t, i):
        risks = [
            0.8 * force(k, i[:, k], people[:, k]) + 0.2 * force(k, others(i)[:, k], others(people)[:, k])
            for k in range(3)
        ]
        return np.transpose(risks) * (people - i) - 0.8 * i

    expected = solved(field, np.outer([0.08, 0.04], sizes), 5).sum(axis=0) / sizes
    assert found.linked_ode == pytest.approx(expected, rel=1e-6)


def test_a_reaction_and_equations_are_linked_as_the_same_moves_are():
    def reacting(rate):
        infection = {"reactants": {"S": 1, "I": 1}, "products": {"I": 2}, "rate": rate, "infection": True}
        return structured({"S": 90, "I": 10}, [infection, ("recovery", "I", "S", 1)])

    text = "dS/dt = -b S I + I\ndI/dt = b S I - I\nb = 0.02\nS(0) = 90\nI(0) = 10"
    sizes = np.array([100, 400])
    exact = solved(
        lambda t, i: 2 * (0.7 * i / sizes + 0.3 * (i / sizes)[::-1]) * (sizes - i) - i, [30, 40], 1
    )
    for model in (reacting("0.02 * S * I"), ode.from_equations(text, infected=["I"])):
        found = communities(model, table(*sizes), 0.3, introduce={"I": 20}, until=1, engine="ode")
        assert found.linked_ode == pytest.approx(exact / sizes, rel=1e-6)
    with pytest.raises(DoesNotApply, match="nothing can pass between communities"):
        communities(reacting("min(S, I)"), table(*sizes), 0.3)


def alone(model, sizes, until, values=None):
    """The last state of each community, from the model itself, with no linking."""
    copies = [
        ode.prepare(model.with_parameters(own), population=size)
        for size, own in zip(sizes, values or itertools.repeat({}))
    ]
    return copies, np.array([ode.solve(one, times=[until]).states[-1] for one in copies])


def last_states(copies, coupling, until):
    return ode.solve(linked(copies, coupling, until), times=[until]).states[-1].reshape(-1, len(copies)).T


@settings(max_examples=5)
@given(st.integers(0, 10_000))
def test_any_model_is_unchanged_without_coupling_or_among_its_equals(seed):
    model = ode.load_model(random_model(seed).document)
    until = model.start_time + 2.1
    copies, expected = alone(model, [700, 4000], until)
    assert last_states(copies, 0, until) == pytest.approx(expected, rel=1e-5, abs=1e-4)
    assert last_states(copies[1:] * 2, 0.4, until) == pytest.approx(expected[[1, 1]], rel=1e-5, abs=1e-4)


SOURCES = {name: (name, None) for name in BUILT_IN} | {
    "starter": (TEMPLATES / "starter.toml", "catch_up"),
    "two-sex": (TEMPLATES / "two-sex.toml", "girls"),
    "age": (TEMPLATES / "age.toml", "catch_up"),
}


@pytest.mark.parametrize("name", SOURCES)
def test_the_papers_and_templates_are_independent_without_coupling(name):
    model = ode.load_model(SOURCES[name][0], scenario=SOURCES[name][1])
    column, until = model.control or "beta", model.start_time + 12
    values = [{column: 0.1}, {column: 0.4}]
    copies, expected = alone(model, [900, 2500], until, values)
    assert last_states(copies, 0, until) == pytest.approx(expected, rel=1e-5, abs=1e-5)
    assert last_states(copies[:1] * 3, 0.5, until) == pytest.approx(expected[[0] * 3], rel=1e-5, abs=1e-5)


def test_each_community_has_its_own_schedule():
    model = vaccinated(
        "beta * (1 + 0.3 * sin(t)) * I / N",
        format=3,
        changes=[{"at": "mu * 20", "set": {"beta": "1 + cover"}}, {"at": 4.5, "reset": {"I": "50 * beta"}}],
        campaigns=[
            {
                "at": "1 + cover",
                "every": 2,
                "from": "S",
                "to": "V",
                "share": "cover / 2",
                "when": "beta > 1.3",
            },
            {"at": "mu * 30", "from": "S", "to": "V", "number": "100 * cover"},
        ],
    )
    copies, expected = alone(model, [300, 5000], 6, [{"cover": 0.2, "mu": 0.1}, {"cover": 0.7, "mu": 0.15}])
    assert last_states(copies, 0, 6) == pytest.approx(expected, rel=1e-6)


def test_cohorts_age_in_each_community():
    model = structured(
        {"S": 600, "V": 0, "I": 60},
        [("birth", None, "S", 50), ("infection", "S", "I", "2 * I / N"), ("recovery", "I[3+]", "S", 1)],
        format=3,
        strata={"age": {"breaks": [0, 3, 5], "ageing": "cohorts"}},
        campaigns=[{"at": 1, "every": 1, "from": "S[2]", "to": "V", "share": 0.6}],
    )
    copies, expected = alone(model, [300, 900], 4.5)
    assert last_states(copies, 0, 4.5) == pytest.approx(expected, rel=1e-6, abs=1e-6)


def test_a_wait_may_need_more_stages_in_one_community():
    steps = [("recovery", "I", "S", {"mean": 2, "sd": "sd"}), ("infection", "S", "I", "0 * I / N")]
    model = structured({"S": 0, "I": 100}, steps, parameters={"sd": 2})
    found = communities(model, table(100, 100, sd=[2, 1]), 0, until=3, engine="ode")
    assert found.linked_ode == pytest.approx([np.exp(-1.5), stats.gamma(4, scale=0.5).sf(3)], rel=1e-6)


def test_imports_are_shared_by_size_and_are_not_coupled():
    found = communities(ode.with_imports(sis(50, 0, 0), 8), table(100, 300), 0.5, until=30, engine="ode")
    force = 8 / 400
    assert [*found.linked_ode, found.pooled_course[-1]] == pytest.approx([force / (force + 1)] * 3, rel=1e-6)


def sis_law(size, infected, beta, until):
    return linalg.expm(sis_generator(size, beta) * until)[infected]


@pytest.mark.parametrize("engine", ["gillespie", "agents"])
def test_without_coupling_the_communities_are_independent(engine):
    runs, rows = 4000, table(10, 20, beta=[1.5, 1.0])
    found = communities(sis(10, 2, 1), rows, 0, until=3, runs=runs, engine=engine)
    laws = sis_law(10, 2, 1.5, 3), sis_law(20, 4, 1.0, 3)
    for law, free, prevalence in zip(laws, found.chance_free, found.prevalence):
        assert is_binomial(free, runs, law[0]) and is_near(prevalence, law @ np.linspace(0, 1, len(law)))
    assert is_binomial(found.all_free, runs, laws[0][0] * laws[1][0])


@pytest.mark.parametrize("count", [3, 60])
def test_equal_communities_with_full_mixing_are_one_population(count):
    """Sixty communities take the sampler for large models, and three the direct method."""
    runs, law = 4000, sis_law(4 * count, count, 0.8, 6)
    found = communities(sis(4, 1, 0.8), table(*[4] * count), 1 - 1 / count, until=6, every=6, runs=runs)
    assert is_binomial(found.all_free, runs, law[0])
    assert is_near(found.overall, law @ np.linspace(0, 1, len(law)))
    # The infected are a random sample of everybody.
    missed = stats.hypergeom.pmf(0, 4 * count, np.arange(len(law)), 4)
    assert is_binomial(found.chance_free[0], runs, law @ missed)
    weak = communities(sis(4, 1, 0.8), table(*[4] * count), 0.1, until=6, every=6, runs=runs)
    assert not is_near(weak.overall, law @ np.linspace(0, 1, len(law)))


def gillespie_by_hand(sizes, cover, share, until, generator):
    x, time = [[0.9 * size, 0, 0.1 * size] for size in sizes], 0.0
    while True:
        events, cases, people = [], sum(one[2] for one in x), sum(map(sum, x))
        for one, size, covered in zip(x, sizes, cover):
            (s, v, i), n = one, sum(one)
            risk = 2 * ((1 - share) * i / max(n, 1) + share * (cases - i) / max(people - n, 1))
            moves = [(None, 0), (None, 1), (0, 2), (1, 2), (2, 0), (0, None), (1, None), (2, None)]
            rates = [0.12 * size * (1 - covered), 0.12 * size * covered, risk * s, 0.2 * risk * v, 0.8 * i]
            events += [(rate, one, *move) for rate, move in zip([*rates, *(0.1 * k for k in one)], moves)]
        weights = [event[0] for event in events]
        if (time := time + generator.expovariate(sum(weights))) > until:
            return np.transpose(x).ravel()
        _, one, source, target = generator.choices(events, weights)[0]
        for place, step in ((source, -1), (target, 1)):
            if place is not None:
                one[place] += step


@pytest.mark.parametrize("method", ["auto", "table"])
def test_runs_are_those_of_a_gillespie_loop_written_by_hand(method):
    sizes, cover, generator = [10, 10, 20], [0.9, 0.0, 0.5], random.Random(1)
    expected = np.array([gillespie_by_hand(sizes, cover, 0.25, 2, generator) for _ in range(1000)])
    copies, _ = alone(vaccinated("beta * I / N"), sizes, 2, [{"cover": value} for value in cover])

    def sample(share):
        system = linked(copies, share, 2)
        last = abm.simulate(
            system, times=[2], runs=4000, method=method, measure=lambda x, _: x[:, -1]
        ).measures
        return np.hstack([last, last[:, -3:] == 0])

    expected = np.hstack([expected, expected[:, -3:] == 0])
    assert same_means(sample(0.25), expected) and not same_means(sample(0.0), expected)


def test_those_who_cannot_transmit_do_not_keep_a_community_from_being_free():
    steps = ("infection", "S", "I", "(I + eta * C) / N"), ("cancer", "I", "C", 50)
    model = build(
        {"S": 9, "I": 1, "C": 0}, {"eta": 0}, *steps, ("death", "C", None, 1e-9), infected=["I", "C"]
    )
    found = communities(model, table(10, 10), 0.1, until=1, runs=20)
    assert found.all_free.value == 1 and found.overall.value >= 0.1
    assert communities(model, table(10, 10, eta=[0.1, 0.2]), 0.1, until=1, runs=20).share_free.value == 0


def test_runs_without_infection_still_give_an_interval():
    found = communities(sis(10, 0, 2), table(10, 10), 0.1, until=1, runs=50)
    assert found.prevalence[0].value == 0 and found.prevalence[0].high == pytest.approx(1 - 0.025 ** (1 / 50))


BAD_TABLES = {
    "name,size\nA,10\na,20": "row 3: 'a' is also the name in row 2",
    "name,size,covr\nA,10,0.1\nB,10,0.2": "row 1: unknown column 'covr'. Did you mean 'cover'",
    "name,size,cover,Cover\nA,10,0.1,0.2": "both set cover",
    "name,people\nA,10\nB,10": "unknown column 'size'",
    "town,size\nA,10\nB,10": "unknown column 'name'",
    "name,size\nA,10\nB,0": "row 3: the size must be a whole number",
    "name,size\nA,10\nB,-5": "row 3: the size must be a whole number",
    "name,size\nA,10.5\nB,10": "row 2: the size must be a whole number",
    "name,size\nA,2.000\nB,10": "could be 2000 or 2",
    "name,size\nA,1,200\nB,10": "row 2: it has 3 cells",
    "name,size\nA,10\n,10": "row 3: the community has no name",
    "name,size,cover\nA,10,0.1\nB,10,": "row 3: under cover, a number is missing",
    "name,size,cover\nA,10,\nB,10,0.1": "row 2: under cover, a number is missing",
    "name,size,cover\nA,10,0.1\nB,,\nC,10,0.1": "row 3: under size, a number is missing",
    "name,size,cover\nA,10,0.1\nB,10,70": r"row 3 \(B\): .*birth",
    "name,size\n": "has no communities",
    "name,size\nA,10": "has one community",
}


@pytest.mark.parametrize("text", BAD_TABLES)
def test_a_bad_table_is_refused_before_any_work(tmp_path, monkeypatch, text):
    monkeypatch.setattr("comparison.metapopulation.linked_runs.linked", None)
    (tmp_path / "t.csv").write_text(text)
    with pytest.raises(ode.InputError, match=BAD_TABLES[text]):
        communities(vaccinated("beta * I / N"), tmp_path / "t.csv", 0.1)


def test_a_table_as_people_save_it(tmp_path):
    text = ',Name,Size,Cover\n0,"Zürich, city","1,200",55%\n1,2024,300,0.1\n2,Total,1500,\n'
    (tmp_path / "t.csv").write_text(text, encoding="utf-8")
    frame = pd.DataFrame({"name": ["Zürich, city", 2024], "size": [1200.0, 300.0], "cover": [0.55, 0.1]})
    for source in (tmp_path / "t.csv", frame):
        found = communities(vaccinated("beta * I / N"), source, 0.1, until=1, engine="ode").to_frame()
        assert found.iloc[:, :3].to_numpy().tolist() == [["Zürich, city", 1200, 0.55], ["2024", 300, 0.1]]


@pytest.mark.parametrize("coupling", [-0.1, 1.5, float("nan"), "much"])
def test_a_coupling_is_a_share(coupling):
    with pytest.raises(ode.InputError, match="from 0 to 1"):
        communities(sis(10, 1, 2), table(10, 10), coupling)


def test_it_says_why_it_cannot_apply():
    with pytest.raises(DoesNotApply, match="allows 1,428 communities, not 1,500"):
        communities(ode.load_model("malia"), table(*[50] * 1500), 0.1)
    steps = [("infection", "S", "I", "I / N"), ("recovery", "I", "S", 1)]
    types = {"type": {"levels": ["a", "b"], "of": ["I"], "independent": True}}
    with pytest.raises(DoesNotApply, match="independent types"):
        communities(structured({"S": 90, "I": 10}, steps, format=3, strata=types), table(50, 50), 0.1)
    doses = [{"at": 1, "from": "S", "to": "V", "number": 10}]
    model = structured(
        {"S": 90, "V": 0, "I": 10}, steps, format=3, strata={"sex": ["f", "m"]}, campaigns=doses
    )
    with pytest.raises(DoesNotApply, match="divides a `number` of people among several strata"):
        communities(model, table(50, 50), 0.1)


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        (table(100, 100, theta=[0.1, 0.2]), "at time 2027 gives theta the same value in every community"),
        (table(100, 100, 1000), "v2 receives 0.18 contacts from outside"),
        (table(3, 3, 3), "round to none in v0, v1 and v2"),
    ],
)
def test_what_may_surprise_is_noted(rows, said):
    model = ode.load_model(TEMPLATES / "starter.toml", scenario="routine")
    with pytest.warns(ode.Note, match=said):
        communities(model, rows, 0.1, engine="ode")


@pytest.mark.parametrize(
    ("column", "values", "told"),
    [
        ("births", [120, 360], "So in v1 its 360 acts as 1080"),
        ("hosts", [1000, 3000], "If it counts people, then in v1 its 3000 acts as 9000"),
        ("beta", [2, 2.5], None),
        ("mu", [0.1, 0.3], None),
    ],
)
def test_a_column_that_is_scaled_with_the_size_is_pointed_out(column, values, told):
    model = build(
        {"S": 900, "I": 100},
        {"beta": 2, "hosts": 1000, "births": 120, "mu": 0.1},
        ("birth", None, "S", "births"),
        ("infection", "S", "I", "beta * I / hosts"),
        ("death", ["S", "I"], None, "mu"),
        infected=["I"],
    )
    with pytest.warns(ode.Note) as notes:
        communities(model, table(1000, 3000, **{column: values}), 0.1, until=1, engine="ode")
    scaled = [str(one.message) for one in notes if "scaled to each size" in str(one.message)]
    assert [told in text for text in scaled] == ([True] if told else [])
