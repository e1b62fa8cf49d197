import re
import shlex
from pathlib import Path
from types import SimpleNamespace

import pytest
from models import BACKWARD, BUILT_IN, case, sis
from oracles import FALSE_ALARM
from planted import FALSE, MODELS, TRUE, hopf
from scipy import stats

import comparison
import ode
from comparison.claims.trials import matches
from hpvlab.reports import rerun_command

EXPECTED = {
    "shaban": {
        "re": "reproduced",
        "r0-no-controls": "reproduced",
        "index-eta": "reproduced",
        "index-efficacy": "reproduced",
        "index-omega": "differs",
        "re-formula": "proved",
        "no-endemic-at-table-1": "reproduced",
        "course-C": "untestable",
        "equation-3.6": "refuted",
        "course-R": "untestable",
    },
    "opoku": {
        "r0": "differs",
        "settles-above-0.4": "differs",
        "settles-at-0.7": "reproduced",
        "endemic-two": "refuted",
        "section-3.5": "refuted",
        "backward-always": "refuted",
        "theorem-3": "untestable",
        "endemic-unique": "untestable",
        "treatment-r0": "differs",
        "prcc-sigma": "reproduced",
    },
    "gurmu": {
        "r0": "reproduced",
        "index-delta": "differs",
        "forward": "proved",
        "global-stability": "proved",
        "equation-10": "proved",
        "endemic-Iu": "proved",
        "endemic-Is": "reproduced",
        "endemic-C": "differs",
        "endemic-force": "differs",
        "screening-r0": "differs",
        "screening-prevalence": "differs",
        "screening-cancers": "reproduced",
    },
    "abdulrahman": {
        "rc-default": "differs",
        "adults-beat-condoms": "reproduced",
        "partners": "reproduced",
        "threshold-above": "refuted",
        "coverage-necessary": "refuted",
        "threshold-below": "supported",
    },
    "malia": {
        "r0-formula": "differs",
        "local-stability": "refuted",
        "persists": "differs",
        "persists@without_N": "differs",
        "endemic-unique": "proved",
        "endemic-unstable": "refuted",
        "two-endemic-states": "refuted",
        "endemic-stable-below": "untestable",
        "global-stability-without-N": "refuted",
        "equation-14": "refuted",
        "equation-14@without_N": "refuted",
        "forward": "reproduced",
        "prcc-Lambda": "differs",
        "prcc-alpha": "differs",
        "vaccination-spread": "reproduced",
        "course-S": "untestable",
    },
}
EXPLAINED = {
    "opoku": ("r0", "with alpha = 0"),
    "abdulrahman": ("rc-three-partners", "with v = 4"),
    "malia": ("r0-formula", "with tau2 = 0"),
    "gurmu": ("index-mu", "what the paper's own formula gives"),
    "shaban": ("index-omega", "the plain derivative"),
}


def some_claims(name, *ids):
    claims = comparison.load_claims(name)
    return claims.model_copy(update={"claims": tuple(claim for claim in claims.claims if claim.id in ids)})


@pytest.mark.slow
@pytest.mark.parametrize("name", BUILT_IN)
def test_the_five_audits(hpvlab, name):
    data = hpvlab(f"audit {name} --no-ensembles --samples 4 --json --out out").data
    found = {claim["id"]: claim for claim in data["claims"]}
    assert {key: found[key]["verdict"] for key in EXPECTED[name]} == EXPECTED[name]
    assert EXPLAINED[name][1] in found[EXPLAINED[name][0]]["detail"]
    opening = Path("out/findings.md").read_text(encoding="utf-8").partition("| Model |")[0]
    assert all(key in opening for key, claim in found.items() if claim["verdict"] in ("differs", "refuted"))
    if name == "malia":
        shown = hpvlab(
            [*shlex.split(found["local-stability"]["command"])[1:], "--critical", "mu", "--json"]
        ).data
        own = float(re.search(r"own R0 is (\d\.\d+)", found["local-stability"]["detail"])[1])
        assert own < 1 < shown["r0"] and f"R0 = {shown['r0']:.6g}" in found["local-stability"]["detail"]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["shaban", "opoku"])
def test_the_search_finds_two_stable_states_at_another_seed(name):
    found = comparison.audit(ode.load_model(name), some_claims(name, "global-stability"), sizes=(), seed=7)
    (finding,) = found.findings
    model = ode.load_model(name, set=finding.example, start="endemic")
    assert finding.verdict == "refuted" and ode.r0(model) < 1 and "Theorem 3" not in finding.where
    assert ode.solve(model, until=5000)["C"][-1] == pytest.approx(model.initial[model.index("C")], rel=1e-5)


@pytest.mark.study
@pytest.mark.parametrize(
    ("name", "claim", "verdict"),
    [
        ("shaban", "endemic-only-if", "refuted"),
        ("shaban", "global-stability", "refuted"),
        ("opoku", "global-stability", "refuted"),
        ("opoku", "backward-possible", "reproduced"),
    ],
)
def test_a_findings_command_shows_its_backward_bifurcation(hpvlab, name, claim, verdict):
    audit = comparison.audit(ode.load_model(name), some_claims(name, claim), sizes=())
    assert audit[claim].verdict == verdict
    command = rerun_command(audit[claim], name, audit.claims)
    shown = hpvlab([*shlex.split(command)[1:], "--json"]).data
    assert shown["bifurcation"]["direction"] == "backward"
    if verdict == "refuted":
        assert shown["r0"] < 1 and [state["stable"] for state in shown["endemic"]] == [True, False]


def audited(name, claim):
    finding = comparison.audit(ode.load_model(case(name)), case(f"{name}-claims"), sizes=())[claim]
    assert finding.verdict == "refuted"
    return ode.load_model(case(name), set=finding.example)


def test_a_parameter_that_is_zero_is_varied():
    assert audited("zero", "F-omits-d").value("d") > 0
    assert (
        comparison.audit(ode.load_model(case("zero")), case("zero-claims"), sizes=())["T-formula"].verdict
        == "proved"
    )


def test_the_users_range_is_honoured():
    model = audited("ages", "F-mono")
    lower = model.with_parameters({"beta": model.value("beta") / 1.05})
    assert model.value("beta") <= 200
    assert ode.solve(model, until=1500)["Ia"][-1] < ode.solve(lower, until=1500)["Ia"][-1]


def test_a_flow_out_of_an_empty_compartment_refutes_non_negativity():
    model = audited("neg", "F-nonneg")
    assert model.value("h") > model.value("Pi")


@pytest.mark.slow
def test_a_hopf_point_is_found():
    assert hopf(SimpleNamespace(**audited("hopf", "F-stable").values))


@pytest.mark.slow
@pytest.mark.parametrize("planted", [FALSE[k] for k in (2, 13, 19, 22, 26, 28, 31, 36, 40, 44)])
def test_planted_claims_are_refuted(planted):
    finding = planted.finding(samples=40)
    assert finding.verdict == "refuted" and planted.confirms(finding.example)


@pytest.mark.slow
@pytest.mark.parametrize("planted", TRUE)
def test_theorems_are_not(planted):
    assert planted.finding(samples=3).verdict in ("supported", "proved")


def test_infection_that_lasts_below_the_threshold_beside_a_conserved_total():
    model = MODELS["vaccine"]().with_parameters({"beta": 31.9, "c": 21.2})
    assert ode.r0(model) < 1 < ode.solve(model, until=500)["I"][-1]
    assert judged(model, kind="stability", printed="persists").verdict == "reproduced"


def test_a_formula_that_is_nearly_right_is_not_proved():
    claim = {"kind": "formula", "formula": "beta / gamma * (1 + 1e-9 * beta / (1 + beta))", "for_all": True}
    assert judged(sis(100, 1, 2), **claim).verdict == "supported"


def test_the_search_says_what_it_could_not_compute():
    """With h above Pi there is no disease-free state."""
    claim = {"kind": "stability", "printed": "disease-free locally stable", "when": "r0 < 1", "for_all": True}
    claims = {"format": 2, "claims": [claim | {"id": "c", "vary": ["h"], "set": {"beta": 0.1}}]}
    finding = comparison.audit(ode.load_model(case("neg")), claims, sizes=(), samples=2)["c"]
    assert finding.search.failed > 0 and finding.search.met_condition > 0
    assert f"{finding.search.failed} could not be computed" in finding.detail


def test_values_outside_the_range_refute_nothing():
    claim = {"kind": "bound", "formula": "1.5", "for_all": True, "vary": "beta"}
    assert judged(sis(100, 1, 2), **claim, ranges={"beta": [0, 1.5]}).verdict == "proved"
    assert judged(sis(100, 1, 2), **claim, ranges={"beta": [0, 1.6]}).example == {"beta": 1.6}


def test_a_side_condition_that_cannot_be_evaluated():
    claim = {"kind": "stability", "printed": "dies out", "for_all": True, "assumes": "its condition (4)"}
    finding = judged(sis(100, 1, 2), **claim)
    assert (finding.verdict, finding.example) == ("untestable", None) and "condition (4)" in finding.detail
    assert judged(sis(100, 1, 2), **claim, when="r0 < 1").verdict == "proved"


def test_a_claim_is_judged_under_each_reading(hpvlab):
    claims = {
        "format": 2,
        "readings": {"mass": {"define": {"infection": "beta * I"}}},
        "claims": [{"id": "c", "kind": "value", "printed": "200", "reading": ["default", "mass"]}],
    }
    found = comparison.audit(sis(100, 1, 2), claims)
    assert (found["c"].verdict, found["c@mass"].verdict) == ("differs", "reproduced")
    ode.save_model(sis(100, 1, 2), "m.toml")
    assert hpvlab("analyse m.toml --define infection=beta*I --json").data["r0"] == pytest.approx(200)
    assert "Did you mean 'infection'" in hpvlab("analyse m.toml --define infektion=1", code=2).stderr
    with pytest.raises(ode.InputError, match="key of format 2"):
        comparison.load_claims(claims | {"format": 1})


def judged(model, sizes=(), **claim):
    return comparison.audit(model, {"format": 2, "claims": [{"id": "c", **claim}]}, sizes=sizes, samples=6)[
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
        ({"kind": "formula", "formula": "beta / gamma", "for_all": True}, "proved"),
        ({"kind": "formula", "formula": "beta * gamma", "for_all": True}, "refuted"),
        (
            {
                "kind": "formula",
                "formula": "N * (1 - 1 / r0)",
                "quantity": "endemic(I)",
                "when": "r0 > 1",
                "for_all": True,
            },
            "proved",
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
        ({"kind": "bifurcation", "printed": "backward", "for_some": True}, "refuted"),
        ({"kind": "stability", "printed": "dies out", "when": "r0 > 1", "for_some": True}, "untestable"),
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


@pytest.mark.study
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
    assert large.single.value == 1 and (small.by_luck, small.size_at_end) == (0.5, 500)


def test_chance_moves_a_population_between_two_states():
    result = comparison.bistability(
        ode.with_r0(ode.load_model("shaban", set=BACKWARD["shaban"]), 0.9),
        sizes=(100, 20_000),
        runs=100,
        until=100,
    )
    assert result.fades[100].low > 0.05 and result.fades[20_000].value == result.takes_hold[20_000].value == 0
    assert result.from_below[20_000].high < 0.5 < result.from_above[20_000].low
    assert result.people_at_start[20_000]["endemic"] < 20_000


@pytest.mark.parametrize(
    ("lines", "words"),
    [
        ('kind = "valeu"', "'value'"),
        ('kind = "value"\nprinted = 1\nnote = "x"', "format 2"),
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
