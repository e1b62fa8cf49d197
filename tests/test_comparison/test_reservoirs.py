"""A reservoir in the environment is not people, in communities, in imports or in a study of robustness."""

import numpy as np
import pytest
from models import build
from scipy.integrate import solve_ivp

import hpvlab as lab

pytestmark = pytest.mark.filterwarnings("ignore::ode.Note")


def waterborne(**values):
    """R0 is 2, and at the endemic state half of the 1,000 people are infected, with 10,000 in the water."""
    return build(
        {"S": 900, "I": 100, "W": 5000},
        {"beta": 1e-4, "shed": 20, "decay": 1, "gamma": 1} | values,
        ("infection", "S", "I", "beta * W"),
        ("recovery", "I", "S", "gamma"),
        ("shedding", None, "W", "shed * I"),
        ("loss", "W", None, "decay"),
        infected=["I", "W"],
    )


def test_communities_count_people_alone():
    def field(t, x):
        cases, water = x.reshape(2, 2)
        force = np.array([0.1, 0.05]) * (0.9 * water + 0.1 * water[::-1])
        return [*(force * (1 - cases) - cases), *(20 * cases - water)]

    table = {"name": ["a", "b"], "size": [200, 300], "beta": [1e-4, 5e-5]}
    with pytest.warns(lab.Note, match="leave out W"):
        found = lab.communities(waterborne(), table, 0.1, until=3, engine="ode")
    expected = solve_ivp(field, (0, 3), [0.1, 0.1, 5, 5], rtol=1e-10, atol=1e-12).y[:2, -1]
    assert found.linked_ode == pytest.approx(expected, rel=1e-5)
    assert found.model.initial.tolist() == [450, 50, 2500]


def test_the_reservoir_does_not_dilute_imports():
    model = lab.with_imports(waterborne(beta=0, gamma=0), 50)
    assert lab.solve(model, until=2).states[-1, 0] == pytest.approx(900 * np.exp(-2 * 50 / 1000), rel=1e-6)


def test_a_reservoir_has_no_partners():
    found = lab.robustness(waterborne(), relax=["regular:k=6", "activity"])
    assert [one.status for one in found.assumptions] == ["does not apply"] * 2
    assert "W is produced by infection" in found.assumptions[0].reason


def test_a_finite_population_is_of_people():
    found = lab.robustness(waterborne(beta=0), "final(I, 1)", relax="size:N=50", runs=2)
    assert found.assumptions[0].model.initial.tolist() == [45, 5, 250]
