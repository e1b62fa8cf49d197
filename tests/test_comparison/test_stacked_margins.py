"""Margins and R0 at many points at once are those that are found one point at a time."""

from types import SimpleNamespace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from models import BUILT_IN, sis
from planted import MODELS, backward, vaccine_r0

import comparison
import ode
from comparison.claims import load_claims
from comparison.claims.margins import Margins
from comparison.claims.space import Space, free_parameters, stated_ranges
from ode.analysis import Invasions, quantity, structure_like
from ode.common import sizes

CLAIMS = [
    {"kind": "stability", "printed": "dies out", "when": "r0 < 0.9"},
    {
        "kind": "stability",
        "printed": "persists",
        "when": "(r0 > 0.5) * (beta > 0.7)",
        "ranges": {"beta": [0, 9]},
    },
    {"kind": "bifurcation", "printed": "forward", "when": "r0 < 3"},
]


@pytest.mark.filterwarnings("ignore::ode.Note")
@pytest.mark.parametrize("claim", CLAIMS, ids=lambda claim: claim["printed"])
@pytest.mark.parametrize("name", [*sorted(set(BUILT_IN) - {"malia"}), "vaccine", "stages", "crowding"])
def test_stacked_margins_are_those_of_single_points(name, claim):
    model = MODELS[name]() if name in MODELS else ode.load_model(name)
    claims = load_claims({"format": 2, "claims": [{"id": "a", "for_all": True, **claim}]}, model)
    (claim,) = claims.claims
    space = Space(model, stated_ranges(claim, claims, model), free_parameters(claim, model))
    points = np.random.default_rng(1).uniform(-0.05, 1.05, (20, space.dimensions))
    objectives = [one for one in Margins(claim, claims, space).objectives() if one.stacked]
    assert objectives
    for objective in objectives:
        with np.errstate(all="ignore"):
            stacked = objective.stacked(points)
        known = np.isfinite(stacked)
        models = [space.at(point) if objective.scans else space.tuned(point) for point in points[known]]
        assert len(models) >= 5 and all(map(space.holds, models))
        assert stacked[known] == pytest.approx([objective.margin(one).value for one in models], abs=1e-7)


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.lists(st.tuples(*[st.floats(0.02, 0.98)] * 4), min_size=1, max_size=5))
def test_stacked_r0_and_direction_have_their_closed_forms(sets):
    model = MODELS["vaccine"]()
    structure = structure_like(model)
    table = np.array(sets) * [50, 5, 0.2, 1]
    names = "c", "phi", "theta", "leak"
    many = Invasions(structure, structure.vectors(dict(zip(names, table.T))))
    each = [SimpleNamespace(**model.values | dict(zip(names, row))) for row in table]
    assert many.r0 == pytest.approx(list(map(vaccine_r0, each)))
    assert list(np.sign(many.bifurcation_coefficients()[0])) == [1 if backward(p) else -1 for p in each]


def test_a_set_of_another_structure_is_left_open():
    structure = structure_like(sis(100, 10, 2))
    many = Invasions(
        structure, structure.vectors({"beta": np.array([3, 3, -1, 0]), "gamma": np.array([2, 0, 1, 1])})
    )
    assert many.r0[0] == pytest.approx(1.5) and np.isnan(many.r0[1:]).all()
    assert structure_like(MODELS["types"]()) is None


@pytest.mark.parametrize("name", ["r0", "r0_prevalence"])
def test_r0_of_many_sets_in_a_growing_population(name, monkeypatch):
    monkeypatch.setattr(sizes, "STACKED_SETS", 2)
    model = ode.load_model("abdulrahman")
    values = {"b": np.array([0.03, 0.01, 0.5, 0.019, 0.04]), "omega": np.array([0.1, 0.2, 0.001, 1, 3])}
    singly = [quantity(name)(model.with_parameters(dict(zip(values, row)))) for row in zip(*values.values())]
    assert quantity(name).for_many(model, values) == pytest.approx(singly, rel=1e-9)


def test_a_stacked_search_tries_no_fewer_points_for_the_same_verdict(monkeypatch):
    claim = {"id": "a", "kind": "stability", "printed": "dies out", "when": "r0 < 1", "for_all": True}
    monkeypatch.setattr(sizes, "PROOF_COMPARTMENTS", 1)

    def finding():
        return comparison.audit(sis(100, 10, 2), {"format": 2, "claims": [claim]}, sizes=(), samples=5)["a"]

    stacked = finding()
    monkeypatch.setattr(sizes, "STACKED_COMPARTMENTS", 0)
    single = finding()
    assert stacked.verdict == single.verdict == "supported"
    assert stacked.search.tried > single.search.tried >= 100
