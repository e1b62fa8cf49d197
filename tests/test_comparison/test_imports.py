"""Infection from outside: its force, its place in every engine and command, and the time that is left
free.
"""

import itertools
from pathlib import Path

import numpy as np
import pytest
from independent_types import LIFE, typed
from models import build, case, open_sis, sir, sis, structured
from oracles import z_limit
from scipy.integrate import solve_ivp
from scipy.linalg import null_space

import hpvlab as lab
from ode.dynamics import system_of, vector

TEMPLATES = Path(lab.__file__).parent / "templates"


def outside_rates(model):
    """For each compartment, the rate at which one of its people is infected from outside."""
    system, found = system_of(model), {}
    for channel, rate in zip(system.channels, system.rates(model.initial, vector(model))):
        if channel.group.startswith("imported_"):
            found[model.names[channel.source]] = found.get(model.names[channel.source], 0) + rate
    return found


def birth_death(size, beta, rate):
    """The share of time free, and the mean infected spell, of an SIS model with recovery at rate 1."""
    i = np.arange(size)
    weights = np.cumprod(np.append(1, (beta * i + rate) * (size - i) / size / (i + 1)))
    return 1 / weights.sum(), weights[1:].sum() / rate


def is_near(found, truth):
    """Within the sampling error, which the 95% interval shows."""
    value = found.value if hasattr(found, "value") else found.simulated
    return abs(value - truth) <= z_limit(3) * (found.high - found.low) / 2 / 1.96


def test_the_ode_is_that_written_by_hand():
    def field(_, x):
        s, v, i, c = x
        force = (0.9 * i + 30) / x.sum()
        return [
            200 - force * s + 0.5 * i - 0.07 * s,
            0.05 * s - 0.4 * force * v - 0.02 * v,
            force * (s + 0.4 * v) - 0.524 * i,
            0.004 * i - 0.17 * c,
        ]

    # The efficacy is set afterwards, so the protection must have stayed a formula.
    model = lab.with_imports(lab.load_model(TEMPLATES / "starter.toml"), 30)
    path = lab.solve(model.with_parameters({"theta": 0.05, "efficacy": 0.6}), until=2045)
    expected = solve_ivp(field, (0, 20), model.initial, rtol=1e-11, atol=1e-9).y[:, -1]
    assert path.states[-1] == pytest.approx(expected, rel=1e-6)
    assert set(model.outcomes["infections"]) >= {"imported_infection", "imported_breakthrough"}


@pytest.mark.parametrize(
    "source",
    ["gurmu", "opoku", "shaban", TEMPLATES / "two-sex.toml", case("two-sexes"), case("two-types")],
    ids=lambda source: Path(source).stem,
)
def test_the_susceptible_get_the_rate_and_the_file_passes_check(source, tmp_path):
    model = lab.with_imports(lab.load_model(source, population=4000), 8)
    rates = outside_rates(model)
    assert [rates[name] for name in rates if name[0] == "S"] == pytest.approx(
        [8 / 4000] * sum(name[0] == "S" for name in model.names)
    )
    lab.save_model(model, tmp_path / "saved.toml")
    assert outside_rates(lab.load_model(tmp_path / "saved.toml")) == rates
    assert len(lab.check(tmp_path / "saved.toml").problems) == len(lab.check(source).problems)


def test_people_without_partners_are_left_out():
    model = lab.with_imports(lab.load_model(TEMPLATES / "age.toml"), 10)
    rates = outside_rates(model)
    assert rates["S[f,10-14]"] == 0 and rates["S[m,15-24]"] == pytest.approx(10 / (2 * 27_800))


def test_a_model_in_fractions_gets_the_rate_among_its_default_population():
    model = lab.with_imports(lab.load_model("malia"), 5)
    assert outside_rates(model) == pytest.approx({"S": 5 / 10_000, "Sa": 5 / 10_000})


def test_branches_written_apart_and_a_force_of_another_form():
    model = build(
        {"S": 70, "V": 20, "I": 10, "A": 0, "D": 900},
        {"beta": 0, "p": 0.25, "weak": 1},
        ("infection", "S", "I", "p * beta * I / (S + V + I + A)"),
        ("infection_a", "S", "A", "(1 - p) * beta * I / (S + V + I + A)"),
        ("infection_v", "V", "I", "(beta * I - 0.9 * beta * I) / (S + V + I + A)"),
        ("death", ["S", "V", "I", "A"], "D", 0.1),
        infected=["I", "A"],
    )
    imported = lab.with_imports(model, 2)
    assert outside_rates(imported)["S"] == pytest.approx(0.02)
    assert outside_rates(imported.with_parameters({"beta": 3})) == pytest.approx({"S": 0.02, "V": 0.002})


def test_types_share_the_force():
    model = structured(
        {"S": 80, "I": [5, 5], "R": [5, 5]},
        [
            ("infection", "S", "I", "beta * I / N"),
            ("infection_again", "R[a]", "I[b]", "0.5 * beta * I / N"),
            ("recovery", "I", "R", 1),
        ],
        strata={"type": {"levels": ["a", "b"], "of": ["I", "R"]}},
        parameters={"beta": {"by": ["type"], "value": [2, 3]}},
    )
    assert outside_rates(lab.with_imports(model, 4)) == pytest.approx({"S": 0.04, "R[a]": 0.01})


def test_a_general_reaction():
    reaction = {"reactants": {"S": 1, "I": 1}, "products": {"I": 2}, "rate": "0.02 * S * I"}
    model = lab.load_model(
        {
            "format": 1,
            "compartments": {"S": 95, "I": {"initial": 5, "infected": True}},
            "transitions": [reaction | {"infection": True}, {"from": "I", "to": "S", "rate": 1}],
        }
    )
    assert outside_rates(lab.with_imports(model, 3)) == pytest.approx({"S": 0.03})


@pytest.mark.parametrize(
    ("engine", "network", "runs"),
    [("gillespie", None, 2000), ("tau", None, 2000), ("agents", "regular:k=4", 2000), ("mesa", None, 60)],
)
def test_every_engine_imports(engine, network, runs):
    """Without transmission, each of 40 people is infected with the chance 1 - exp(-rate t / N)."""
    model = lab.with_imports(sir(40, 0, 0), 10)
    left = lab.simulate(model, engine=engine, network=network, until=2, every=2, runs=runs)["S"][-1]
    chance = np.exp(-0.5)
    assert abs(left - 40 * chance) < z_limit(4) * np.sqrt(40 * chance * (1 - chance) / runs)


@pytest.mark.parametrize(("size", "beta", "rate"), [(30, 1.3, 0.1), (50, 0.5, 2.0)])
def test_the_share_free_is_that_of_the_birth_death_chain(size, beta, rate):
    found = lab.share_free(lab.with_imports(sis(size, 5, beta), rate))
    share, infected = birth_death(size, beta, rate)
    assert found.settled and found.exact == pytest.approx(share, rel=1e-9)
    assert (found.exact_free_spell, found.exact_infected_spell) == pytest.approx((1 / rate, infected))
    assert is_near(found, share) and is_near(found.infected_spell, infected)
    assert found.free_spell.value == pytest.approx(1 / rate)
    assert not is_near(found, birth_death(size, beta, 1.3 * rate)[0])


def test_a_tiny_share_keeps_its_digits():
    found = lab.share_free(lab.with_imports(sis(200, 100, 2.5), 0.5), runs=20)
    assert found.exact == pytest.approx(birth_death(200, 2.5, 0.5)[0], rel=1e-9, abs=0)
    assert found.low <= found.exact <= found.high and found.free_spell is None


def test_runs_that_remember_their_start_say_so():
    with pytest.warns(lab.Note, match="still depends"), lab.raised_limits(1e-3):
        found = lab.share_free(lab.with_imports(sis(100, 50, 2), 1e-8), runs=20)
    assert not found.settled and found.low <= birth_death(100, 2, 1e-8)[0] <= found.high


def test_an_open_population_against_a_generator_written_by_hand():
    states = [one for one in itertools.product(range(26), repeat=2) if sum(one) < 26]
    index, generator = {one: k for k, one in enumerate(states)}, np.zeros((len(states),) * 2)
    for (s, i), k in index.items():
        infection = (1.5 * i + 0.4) * s / max(s + i, 1)
        moves = {(1, 0): 1.2, (-1, 0): 0.2 * s, (0, -1): 0.2 * i, (1, -1): i, (-1, 1): infection}
        for (ds, di), rate in moves.items():
            if (s + ds, i + di) in index:
                generator[k, index[s + ds, i + di]] += rate
    law = null_space((generator - np.diag(generator.sum(axis=1))).T)[:, 0]
    share = sum(law[k] for (_, i), k in index.items() if not i) / law.sum()
    found = lab.share_free(lab.with_imports(open_sis(6, 2, 1.5, 0.2), 0.4))
    assert found.exact == pytest.approx(share, rel=1e-4) and is_near(found, share)


def test_the_commands(hpvlab):
    lab.save_model(sis(1000, 100, 1.3), "sis.toml")
    found = hpvlab("extinction sis.toml --population 30 --imports 0.1 --runs 200 --json --out a").data
    assert found["share_free"]["exact"] == pytest.approx(birth_death(30, 1.3, 0.1)[0])
    assert found["r0"] == pytest.approx(1.3) and hpvlab("rerun a --json").data["reproduced"]
    # At rest, (beta i + rate) (1 - i / N) = i.
    for start, until in (("disease-free", 200), ("endemic", 0.001)):
        line = f"simulate sis.toml --engine ode --population 5000 --start {start} --until {until} --json"
        final = hpvlab(f"{line} --imports 500 --set beta=0.5").data["final"]["I"]["mean"]
        assert final == pytest.approx(np.roots([-0.5 / 5000, -0.5 - 0.1, 500]).max(), abs=1)
    assert "0 or more" in hpvlab("simulate sis.toml --imports -1", code=2).stderr


def test_programmes_import_alike_in_every_scenario(hpvlab):
    steps = ("infection", "S", "I", "beta * I / N"), ("recovery", "I", "R", "gamma")
    model = build(
        {"S": 1000, "I": 0, "R": 0},
        {"beta": 0, "gamma": 1},
        *steps,
        infected=["I"],
        outcomes={"infections": ["infection"]},
        scenarios={"quick": {"set": {"gamma": 2}}},
    )
    lab.save_model(model, "model.toml")
    hpvlab("programmes model.toml --engine ode --population 200 --imports 10 --until 20 --out a")
    for document in lab.load_result("a").models:
        assert outside_rates(lab.load_model(document)) == pytest.approx({"S": 0.05})


def test_a_stratum_of_the_vaccinated_is_protected():
    rates = outside_rates(lab.with_imports(typed(LIFE), 10))
    assert [rates[name] for name in ("S[no,a]", "S[yes,a]", "S[yes,b]")] == pytest.approx(
        [0.005, 0.001, 0.005]
    )
