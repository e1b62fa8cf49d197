"""That a verdict covers what the claim covers, and that a finding names all that it assumes."""

import pytest
from models import build, sis

import comparison

GLOBAL = "disease-free globally stable"


def claims(**claim):
    return {"format": 3, "claims": [{"id": "c", "kind": "stability", "for_all": True, **claim}]}


def judged(model, **claim):
    return comparison.audit(model, claims(**claim), sizes=(), samples=2)["c"]


def scheduled(before, after):
    return sis(100, 1, before, changes=[{"at": 1, "set": {"beta": after}}])


def with_infection_rate(rate):
    steps = ("infection", "S", "I", rate), ("recovery", "I", "S", "gamma")
    return build({"S": 99, "I": 1}, {"beta": 0.5, "gamma": 1}, *steps, infected=["I"], format=3)


@pytest.mark.parametrize("for_all", [True, False])
@pytest.mark.parametrize("word", ["dies out", "persists", GLOBAL])
def test_the_long_run_is_not_judged_from_rates_that_change_later(word, for_all):
    """In each model, the rates at the start give the opposite of the truth."""
    for model in (scheduled(2, 0), scheduled(0.5, 9), with_infection_rate("beta * (1 + t) * I / N")):
        finding = judged(model, printed=word, for_all=for_all)
        assert finding.verdict == "untestable" and "constant rates" in finding.detail


def test_a_finding_on_a_scheduled_model_says_that_it_is_for_the_start():
    for claim in (
        {"printed": "disease-free locally stable"},
        {"kind": "inequality", "holds": "d(I) <= 0"},
    ):
        assert "at the start time" in judged(scheduled(0.5, 9), when="beta < gamma", **claim).detail
        assert "start time" not in judged(sis(100, 1, 0.5), when="beta < gamma", **claim).detail


def test_a_value_is_not_moved_onto_an_end_of_its_range():
    """With gamma = 3, an endemic state exists exactly if beta > 3."""
    claim = {"printed": "endemic state exists", "set": {"gamma": 3}}
    assert judged(sis(100, 1, 2), ranges={"beta": [3, 4]}, **claim).verdict == "proved"
    assert judged(sis(100, 1, 2), ranges={"beta": [2.9, 4]}, **claim).verdict == "refuted"
    # The search scales transmission to give R0 = 2, which is the end of this range.
    claim = {"kind": "inequality", "holds": "(beta - 2) * I > 0", "region": "I > 0", "vary": ["beta"]}
    assert judged(sis(100, 1, 4), ranges={"beta": [2, 5]}, **claim).verdict == "proved"


def test_a_proof_says_that_it_assumes_an_endemic_state():
    for claim in ({"kind": "inequality", "holds": "endemic(I) > 0"}, {"printed": "endemic state stable"}):
        assert "an endemic state exists" in judged(sis(100, 1, 2), **claim).certificate["hypotheses"]


def test_a_proof_names_an_infected_count_that_it_leaves_out():
    model = build(
        {"S": 99, "I": 1, "C": 0},
        {"beta": 0.5, "a": 1, "births": 1, "mu": 0.1},
        ("birth", None, "S", "births"),
        ("infection", "S", "I", "beta * I / (S + I)"),
        ("progression", "I", "C", "a"),
        ("death", ["S", "I"], None, "mu"),
        infected=["I", "C"],
    )
    proof = judged(model, printed=GLOBAL, when="beta < a").certificate["proof"]
    assert any("No rate depends on C" in line for line in proof)


def test_a_theorem_that_fails_only_at_equality_is_proved_without_it():
    model, claim = sis(100, 1, 2), {"printed": "endemic state exists", "when": "beta >= gamma"}
    finding = judged(model, **claim)
    assert finding.verdict == "supported" and "only at equality" in finding.detail
    assert finding.condition["when"] == "beta > gamma"
    assert "beta > gamma" in comparison.check_certificate(
        finding.condition["certificate"], model, claims(**claim)
    )


def test_a_claim_that_cannot_be_computed_gives_the_cause():
    finding = judged(with_infection_rate("beta * (1 + t) * I / N"), kind="inequality", holds="d(I) <= 0")
    assert finding.verdict == "untestable" and "a rate changes in time" in finding.detail


def test_a_zero_has_no_sign():
    finding = judged(sis(100, 1, 0.5), kind="lyapunov", function="-I", equilibrium="disease-free")
    assert "its value of 0 at" in finding.detail
