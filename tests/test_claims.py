from pathlib import Path

import pytest
from models import BACKWARD, BUILT_IN, sis
from oracles import FALSE_ALARM
from scipy import stats

import comparison
import ode
from comparison.claims.search import Space
from comparison.claims.trials import matches

EXPECTED = {
    "shaban": {
        "re": "reproduced",
        "r0-no-controls": "reproduced",
        "index-eta": "reproduced",
        "index-efficacy": "reproduced",
        "index-omega": "differs",
        "re-formula": "supported",
        "global-stability": "refuted",
        "endemic-only-if": "refuted",
        "no-endemic-at-table-1": "reproduced",
    },
    "opoku": {
        "r0": "differs",
        "vaccination-threshold": "differs",
        "backward-possible": "reproduced",
        "backward-always": "refuted",
        "global-stability": "refuted",
        "treatment-r0": "differs",
        "prcc-sigma": "reproduced",
    },
    "gurmu": {
        "r0": "reproduced",
        "index-delta": "differs",
        "forward": "supported",
        "global-stability": "supported",
        "screening-r0": "differs",
        "screening-cancers": "reproduced",
    },
    "abdulrahman": {
        "rc-default": "differs",
        "adults-beat-condoms": "reproduced",
        "partners": "reproduced",
        "threshold-above": "refuted",
    },
    "malia": {
        "r0-formula": "differs",
        "persists": "differs",
        "endemic-unstable": "refuted",
        "forward": "reproduced",
        "prcc-alpha": "differs",
        "course-S": "untestable",
    },
}
EXPLAINED = {
    "opoku": ("r0", "with alpha = 0"),
    "abdulrahman": ("rc-three-partners", "with v = 4"),
    "malia": ("r0-formula", "with tau2 = 0, times Lambda/mu"),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_the_five_audits(hpvlab, name):
    found = {
        claim["id"]: claim
        for claim in hpvlab(f"audit {name} --no-ensembles --samples 20 --json").data["claims"]
    }
    assert {key: found[key]["verdict"] for key in EXPECTED[name]} == EXPECTED[name]
    if name in EXPLAINED:
        assert EXPLAINED[name][1] in found[EXPLAINED[name][0]]["detail"]
    if name in BACKWARD:
        shown = hpvlab(found["global-stability"]["command"].removeprefix("hpvlab") + " --json").data
        assert shown["r0"] < 1 and shown["bifurcation"]["direction"] == "backward"
        assert [state["stable"] for state in shown["endemic"]] == [True, False]
        model = ode.load_model(name, set=found["global-stability"]["example"], start="endemic")
        assert ode.solve(model, until=5000)["C"][-1] == pytest.approx(
            model.initial[model.index("C")], rel=1e-5
        )


@pytest.mark.slow
@pytest.mark.parametrize(("name", "exists"), [("shaban", True), ("opoku", True), ("gurmu", False)])
def test_the_search_does_not_rest_on_one_seed(name, exists):
    assert (Space(ode.load_model(name), {}, (), seed=7).backward is not None) == exists


def judged(model, sizes=(), **claim):
    return comparison.audit(model, {"format": 1, "claims": [{"id": "c", **claim}]}, sizes=sizes, samples=20)[
        "c"
    ]


def test_verdicts_follow_the_printed_value_and_the_model():
    model = ode.load_model("opoku")
    assert judged(model, kind="value", printed="0.8562").verdict == "differs"
    assert judged(model, kind="value", printed="0.8284").verdict == "reproduced"
    assert judged(model.with_parameters({"alpha": 0}), kind="value", printed="0.8562").verdict == "reproduced"


@pytest.mark.parametrize(
    ("claim", "verdict"),
    [
        ({"kind": "formula", "formula": "beta / gamma", "for_all": True}, "supported"),
        ({"kind": "formula", "formula": "beta * gamma", "for_all": True}, "refuted"),
        (
            {
                "kind": "formula",
                "formula": "N * (1 - 1 / r0)",
                "quantity": "endemic(I)",
                "when": "r0 > 1",
                "for_all": True,
            },
            "supported",
        ),
        ({"kind": "bound", "formula": "N / 2", "quantity": "peak(I)", "for_all": True}, "refuted"),
        ({"kind": "index", "parameter": "gamma", "printed": "-1.00"}, "reproduced"),
        ({"kind": "index", "parameter": "beta", "quantity": "endemic(I)", "printed": "1.00"}, "reproduced"),
        ({"kind": "sign", "parameter": "gamma", "printed": "positive"}, "differs"),
        ({"kind": "threshold", "parameter": "gamma", "printed": "2.0"}, "reproduced"),
        (
            {"kind": "monotone", "parameter": "beta", "quantity": "total(infection, 5)", "printed": "falls"},
            "differs",
        ),
        ({"kind": "shape", "compartments": "I", "printed": "rises, falls"}, "differs"),
        ({"kind": "stability", "printed": "endemic state stable", "r0": 0.5}, "untestable"),
        ({"kind": "stability", "printed": "dies out", "when": "r0 < 1.5", "for_all": True}, "refuted"),
        ({"kind": "bifurcation", "printed": "backward", "for_some": True}, "differs"),
    ],
)
def test_each_kind_on_sis(claim, verdict):
    assert judged(sis(100, 1, 2), **claim).verdict == verdict


@pytest.mark.parametrize(
    ("printed", "value", "same"),
    [
        ("0.5677", 0.567718, True),
        ("0.5678", 0.567718, False),
        ("70.61", 70.619, True),
        ("0.4", 0.49, False),
        ("0.40", 0.41, False),
        ("−0.2142860", -0.2142857, True),
        ("1.2e-3", 0.00124, True),
        ("75%", 0.752, True),
    ],
)
def test_printed_digits(printed, value, same):
    assert matches(printed, value) == same


def test_chance_blurs_a_policy_in_small_populations():
    claim = {
        "kind": "monotone",
        "parameter": "beta",
        "values": [2, 2.1],
        "quantity": "final(I, 10)",
        "printed": "rises",
    }
    small, large, network = judged(sis(100, 30, 2), sizes=(500, 50_000), **claim).populations
    assert small.in_the_mean == large.in_the_mean == "holds" and network.network == "poisson:k=6"
    # The difference is 0.0238 N, with a standard deviation near the root of N.
    assert stats.binomtest(round(200 * small.single.value), 200, 0.705).pvalue > FALSE_ALARM
    assert large.single.value == 1


def test_chance_moves_a_population_between_two_states():
    result = comparison.bistability(
        ode.with_r0(ode.load_model("shaban", set=BACKWARD["shaban"]), 0.9),
        sizes=(100, 20_000),
        runs=100,
        until=100,
    )
    assert result.fades[100].low > 0.05 and result.fades[20_000].value == result.takes_hold[20_000].value == 0


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('kind = "valeu"', "'value'"),
        ('kind = "value"', "needs `printed`"),
        ('kind = "sign"\nparameter = "bet"\nprinted = "positive"', "'beta'"),
        ('kind = "formula"\nformula = "os.system(1)"', "not allowed"),
        ('kind = "value"\nprinted = 1\nquantity = "peak(X)"', "compartment 'X'"),
    ],
)
def test_a_fault_in_a_claims_file_is_located(hpvlab, lines, words):
    Path("c.toml").write_text(
        f'format = 1\nmodel = "opoku"\n[[claims]]\nid = "a"\n{lines}\n', encoding="utf-16"
    )
    message = hpvlab("audit --claims c.toml", code=2).stderr
    assert "c.toml, line" in message and words in message
