"""Small models with known answers."""

import os
from pathlib import Path

import pytest

import ode

FILES = Path(__file__).parents[1] / "cases" / "files"
BUILT_IN = ["abdulrahman", "gurmu", "malia", "opoku", "shaban"]
BACKWARD = {
    "shaban": {
        "mu": 0.02,
        "alpha": 5,
        "delta": 1,
        "screening": 0.1,
        "gamma": 1,
        "sigma": 0.01,
        "omega": 0.1,
        "efficacy": 0.85,
        "epsilon": 0.01,
    },
    "opoku": {
        "mu": 0.02,
        "alpha": 1,
        "sigma": 1,
        "gamma1": 0.01,
        "gamma2": 0.01,
        "theta": 0.5,
        "omega": 0.01,
        "epsilon": 0.8,
    },
}


def build(compartments, parameters, *transitions, infected=(), **rest):
    """A transition is (name, from, to, rate). One whose name begins with "infection" is an infection."""
    return ode.load_model(
        {
            "format": 1,
            "compartments": {
                name: {"initial": count, "infected": name in infected} for name, count in compartments.items()
            },
            "parameters": parameters,
            "transitions": [
                {"name": name, "rate": rate, "infection": name.startswith("infection")}
                | ({"from": source} if source else {})
                | ({"to": target} if target else {})
                for name, source, target, rate in transitions
            ],
            **rest,
        }
    )


def sis(size, infected, beta, **rest):
    steps = ("infection", "S", "I", "beta * I / N"), ("recovery", "I", "S", "gamma")
    return build(
        {"S": size - infected, "I": infected}, {"beta": beta, "gamma": 1}, *steps, infected=["I"], **rest
    )


def sir(size, infected, beta, **rest):
    steps = ("infection", "S", "I", "beta * I / N"), ("recovery", "I", "R", "gamma")
    return build(
        {"S": size - infected, "I": infected, "R": 0},
        {"beta": beta, "gamma": 1},
        *steps,
        infected=["I"],
        **rest,
    )


def open_sis(size, infected, beta, mu):
    return build(
        {"S": size - infected, "I": infected},
        {"beta": beta, "mu": mu, "Pi": mu * size},
        ("infection", "S", "I", "beta * I / N"),
        ("recovery", "I", "S", "1"),
        ("entry", None, "S", "Pi"),
        ("death", ["S", "I"], None, "mu"),
        infected=["I"],
    )


def immigration_death(start, entry, death, **rest):
    return build(
        {"X": start}, {"a": entry, "mu": death}, ("entry", None, "X", "a"), ("death", "X", None, "mu"), **rest
    )


def linear_chain(size):
    """Linear, so that the ODE is the exact mean. C is rarely reached, which is hard on a band."""
    steps = ("entry", None, "A", f"{size / 10}"), ("on", "A", "B", "0.5"), ("rare", "B", "C", "0.01")
    return build({"A": size, "B": 0, "C": 0}, {}, *steps, ("exit", ["B", "C"], None, "0.3"))


def shifted(model, gap, until=4):
    """The ODE as a table, with its last compartment too high by this share of its peak after the start."""
    table = ode.solve(model, until=until, every=until / 20).to_frame()
    table.iloc[1:, -1] += gap * table.iloc[:, -1].max()
    return table


def case(name):
    """One of the inputs in tests/cases, each an example of a kind of model or file."""
    (path,) = (Path(__file__).parents[1] / "cases").glob(name if "." in name else f"{name}.toml")
    return path


def outside_data(*parts):
    folder = os.environ.get("HPVLAB_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("HPVLAB_TEST_DATA does not name the folder of outside test data")
    return Path(folder, *parts)
