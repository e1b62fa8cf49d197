import numpy as np
import pytest
import sympy
from models import BUILT_IN, build, immigration_death, open_sis, sir, sis
from oracles import sis_generator
from scipy import linalg, stats

import ode


@pytest.mark.parametrize("name", BUILT_IN)
def test_formula_parts_and_elasticities_agree_at_other_values(name):
    model = ode.load_model(name)
    formulas = ode.r0_formula(model)
    model = model.with_parameters(
        {key: value * (0.6 + 0.02 * k) for k, (key, value) in enumerate(model.values.items())}
    )
    symbols = {key: sympy.Symbol(key) for key in model.parameters}
    at = {symbols[key]: value for key, value in model.values.items()}
    expressions = {key: sympy.sympify(formula.text, symbols) for key, formula in formulas.items()}
    expected = ode.r0_parts(model) | {"total": ode.r0(model)}
    assert {key: float(e.subs(at)) for key, e in expressions.items()} == pytest.approx(expected)
    exact = {key: float((sympy.log(expressions["total"]).diff(s) * s).subs(at)) for key, s in symbols.items()}
    assert ode.elasticities(model) == pytest.approx(exact, abs=1e-9)
    assert r"\beta" in formulas["total"].latex


def test_closed_forms_of_sis():
    model = sis(1000, 1, 2.5)
    assert ode.r0_formula(model)["total"].text == "beta/gamma"
    (state,) = ode.endemic_states(model)
    assert state.state["I"] == pytest.approx(600) and state.largest_real_part == pytest.approx(-1.5)
    branch = ode.bifurcation(model)
    assert (branch.a, branch.b) == pytest.approx((-2, 1))
    assert branch.states[:, 1] == pytest.approx(1000 * (1 - 1 / branch.r0), abs=1e-5)


def test_a_closed_sir_has_no_endemic_branch():
    model = sir(1000, 1, 2)
    assert ode.r0(model) == pytest.approx(2) and not ode.endemic_states(model)
    assert ode.bifurcation(model).direction == "degenerate"


def test_an_isolated_branch_is_found():
    model = build(
        {"S": 90, "I": 10},
        {},
        ("infection", "S", "I", "6 * (I / N)^2"),
        ("recovery", "I", "S", "1"),
        infected=["I"],
    )
    states = ode.endemic_states(model)
    assert [s.state["I"] for s in states] == pytest.approx([50 + 50 / 3**0.5, 50 - 50 / 3**0.5])
    assert [s.stable for s in states] == [True, False]


def test_two_host_types_give_the_geometric_mean():
    steps = [
        ("infection_a", "Sa", "Ia", "8 * Ib / N"),
        ("infection_b", "Sb", "Ib", "b * Ia / N"),
        ("ra", "Ia", "Sa", "1"),
        ("rb", "Ib", "Sb", "1"),
    ]
    model = build({"Sa": 50, "Ia": 0, "Sb": 50, "Ib": 0}, {"b": 2}, *steps, infected=["Ia", "Ib"])
    assert ode.r0(model) == pytest.approx(2) and ode.elasticities(model)["b"] == pytest.approx(0.5)
    assert ode.r0_formula(model)["total"].text == "sqrt(2*b)"
    assert ode.r0(ode.with_r0(model, 0.7)) == pytest.approx(0.7)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (immigration_death(1, 1, 1), "no infected compartment"),
        (sis(10, 1, 2).with_parameters({"gamma": 0}), "never ends"),
        (open_sis(10, 1, 2, 0.1).with_parameters({"mu": 0}), "never settles"),
        (
            build(
                {"S": 9, "I": 1},
                {},
                ("infection", "S", "I", "0.1 + I / N"),
                ("r", "I", "S", "1"),
                infected=["I"],
            ),
            "outside source",
        ),
    ],
)
def test_no_number_where_r0_has_no_meaning(model, words):
    with pytest.raises(ode.InputError, match=words):
        ode.r0(model)


@pytest.mark.parametrize("stages", [7, 29])
def test_a_large_model_is_analysed(hpvlab, stages):
    names = [f"I{k}" for k in range(stages)]
    steps = [("infection", "S", "I0", f"b * ({' + '.join(names)}) / N")]
    steps += [(f"on{k}", a, b, f"g{k}") for k, (a, b) in enumerate(zip(names, [*names[1:], "S"]))]
    steps += [
        (f"back{k}_{j}", a, b, f"h{k}") for k, a in enumerate(names) for j, b in enumerate(names[:k][-3:])
    ]
    values = {"b": 2.0} | {f"g{k}": stages for k in range(stages)} | {f"h{k}": 0 for k in range(stages)}
    ode.save_model(build({"S": 990} | dict.fromkeys(names, 1), values, *steps, infected=names), "m.toml")
    data = hpvlab("analyse m.toml --json").data
    assert data["r0"] == pytest.approx(2) and data["endemic"][0]["state"]["S"] == pytest.approx(
        (990 + stages) / 2
    )


def three_parameters():
    return build({"X": 1}, {"a": 0, "b": 0, "c": 0}, ("t", "X", None, "1"))


def test_sobol_indices_of_the_ishigami_function():
    def ishigami(model):
        a, b, c = model.values.values()
        return np.sin(a) + 7 * np.sin(b) ** 2 + 0.1 * c**4 * np.sin(a)

    found = ode.sobol(
        three_parameters(), ishigami, ranges=dict.fromkeys("abc", (-np.pi, np.pi)), samples=2048
    ).indices
    for kind, known in (("first_order", [0.3139, 0.4424, 0]), ("total", [0.5576, 0.4424, 0.2437])):
        for (_, low, high), value in zip(found[kind].values(), known):
            assert low <= value <= high and high - low < 0.15


def test_prcc_of_a_sum_of_normals():
    """Rank correlations of normals are 6/pi asin(r/2), and their partial ones follow from the inverse."""
    weights = np.array([2, -1, 0.0])

    def outcome(model):
        return weights @ stats.norm.ppf(list(model.values.values()))

    ranks = np.eye(4)
    ranks[3, :3] = ranks[:3, 3] = 6 / np.pi * np.arcsin(weights / np.linalg.norm(weights) / 2)
    inverse = np.linalg.inv(ranks)
    known = -inverse[3, :3] / np.sqrt(inverse[3, 3] * np.diag(inverse)[:3])
    found = ode.prcc(three_parameters(), outcome, ranges=dict.fromkeys("abc", (0, 1)), samples=4000).indices[
        "prcc"
    ]
    for (value, low, high), expected in zip(found.values(), known):
        assert abs(value - expected) < high - low


def test_ranges_stop_where_a_rate_would_turn_negative():
    result = ode.prcc(ode.load_model("opoku"), "peak(I, 10)", samples=60)
    assert result.ranges["epsilon"] == (0.75, 1) and result.indices["prcc"]["beta"][1] > 0
    surface = ode.r0_surface(sis(10, 1, 2), "beta", "gamma", points=4)
    assert surface.r0 == pytest.approx(np.outer(1 / surface.y, surface.x))


def test_the_expansion_matches_the_master_equation():
    errors = []
    for size in (200, 800):
        noise = ode.linear_noise(sis(size, size // 4, 2), until=3, every=1)
        law, infected = linalg.expm(3 * sis_generator(size, 2))[size // 4], np.arange(size + 1)
        bias, variance = law @ infected - noise.states[-1, 1], law @ infected**2 - (law @ infected) ** 2
        errors.append([bias / noise.correction[-1, 1] - 1, variance / noise.sd[-1, 1] ** 2 - 1])
    # What is left is of the next order, so it falls fourfold.
    assert np.abs(errors[1]).max() < 0.02 and np.divide(*errors) == pytest.approx(4, rel=0.15)


def test_linear_noise_is_exact_for_a_linear_model_with_a_campaign():
    campaign = {"at": 1, "from": "X", "to": "Y", "share": 0.3}
    noise = ode.linear_noise(
        build({"X": 100, "Y": 0}, {}, ("death", "X", None, "0.5"), campaigns=[campaign]), until=2, every=1
    )
    chances = np.array([0.7 * np.exp(-1), 0.3 * np.exp(-0.5)])
    assert noise.covariance[-1] == pytest.approx(
        100 * (np.diag(chances) - np.outer(chances, chances)), rel=1e-6
    )
