"""Proofs: that theorems get them, that false claims never do, and that the checker takes nothing on trust."""

import copy
import re
from pathlib import Path

import pytest
from flint import fmpq
from hypothesis import given, settings
from hypothesis import strategies as st
from models import build, case, sis
from theorem_oracle import Equations, fails_at
from theorems import GLOBAL, PAIRS, SIR, TEXTBOOK, model_of

import comparison
import ode
from comparison.claims.certificates import stated
from comparison.claims.checker.certificates import _Replay, carry_out
from comparison.claims.checker.conditions import Has, assuming, verify
from comparison.claims.checker.expressions import square_root
from comparison.claims.checker.rational import NON_NEGATIVE, POSITIVE, Interval, NotShown, Ring, Work
from comparison.claims.checker.signs import STRICT, WEAK, ZERO, Case
from comparison.claims.proofs import Prover
from comparison.claims.prover.signs import SignSearch

NAMED = pytest.mark.parametrize("pair", PAIRS, ids=str)


def one(**claim):
    return {"format": 3, "claims": [{"id": "c", "for_all": True, **claim}]}


def attempt(model, claims):
    loaded = comparison.load_claims(claims, model)
    return Prover(loaded, model, "default").attempt(loaded.claims[0])


def judged(model, samples=6, **claim):
    return comparison.audit(model, one(**claim), sizes=(), samples=samples)["c"]


def pair_for(model, word):
    return next(
        p for p in PAIRS if p.model == model and word in (p.theorem.get("printed"), p.theorem["kind"])
    )


@NAMED
def test_a_theorem_is_proved_and_its_false_twin_is_not(pair):
    model = model_of(pair.model)
    certificate = attempt(model, pair.claims(True)).certificate
    assert certificate and fails_at(pair, pair.values, pair.state)
    assert attempt(model, pair.claims(False)).certificate is None
    # The true theorem's witnesses, replayed for the false claim, must fail at a step and not only in wording.
    claims = comparison.load_claims(pair.claims(False), model)
    with pytest.raises(NotShown):
        carry_out(
            stated(claims.claims[0], claims, model, None),
            certificate["argument"],
            _Replay(certificate),
            Work(),
        )


@pytest.mark.parametrize(
    "pair", [p for p in PAIRS if p.theorem["kind"] in ("inequality", "lyapunov")], ids=str
)
def test_a_false_step_is_refuted_by_a_state_and_values(pair):
    finding = pair.finding(False, samples=20)
    assert finding.verdict == "refuted" and finding.certificate is None
    assert fails_at(pair, finding.example, finding.state)


def altered(data):
    """Copies of some JSON, each with one number in it raised by 1."""
    if isinstance(data, str):
        for found in re.finditer(r"(?<![\w#^])\d+", data):
            yield data[: found.start()] + str(int(found[0]) + 1) + data[found.end() :]
        # A coefficient of 1 is not written.
        for found in re.finditer(r"(?<![\w*])[A-Za-z]\w*", data):
            yield f"{data[: found.start()]}(2*{found[0]}){data[found.end() :]}"
    elif isinstance(data, dict | list):
        for key in data if isinstance(data, dict) else range(len(data)):
            for part in altered(data[key]):
                changed = copy.copy(data)
                changed[key] = part
                yield changed


@pytest.mark.parametrize(
    ("model", "word", "witnesses"),
    [
        ("seir", GLOBAL, ["disease-free state", "bounds", "linear Lyapunov function"]),
        ("two sexes", "endemic state globally stable", ["disease-free state", "Volterra function"]),
        ("sir", "bound", ["invariant region"]),
    ],
)
def test_a_certificate_with_one_coefficient_altered_is_rejected(model, word, witnesses):
    """These witnesses have no slack: the equilibrium is unique, and the bounds are met with equality."""
    claims, model = pair_for(model, word).claims(), model_of(model)
    certificate, loaded = attempt(model, claims).certificate, comparison.load_claims(claims, model)
    theorem = stated(loaded.claims[0], loaded, model, None)
    assert "Hypotheses:" in comparison.check_certificate(certificate, model, claims)
    for name in witnesses:
        # Halving the whole of a linear form leaves the argument as valid as it was.
        changes = [one for one in altered(certificate["witnesses"][name]) if "Pi)/(2*mu)" not in str(one)]
        assert changes
        for change in changes:
            forged = certificate | {"witnesses": certificate["witnesses"] | {name: change}}
            with pytest.raises(NotShown):
                carry_out(theorem, forged["argument"], _Replay(forged), Work())
        with pytest.raises(ode.InputError, match="does not prove 'c'"):
            comparison.check_certificate(forged, model, claims)


def test_a_certificate_is_tied_to_the_equations_the_ranges_and_its_own_words():
    pair = pair_for("treatment", "sign")
    model, claims = model_of("treatment"), pair.claims()
    certificate = attempt(model, claims).certificate
    other = ode.dynamics.redefined(model, {"treat": "cure / 2"})
    forgeries = [
        (certificate, other, claims),
        (certificate, model, pair.claims(False)),
        (certificate | {"hypotheses": []}, model, claims),
        (certificate | {"proof": ["It is evident."]}, model, claims),
        (certificate | {"argument": "positivity"}, model, claims),
        (certificate | {"witnesses": {}}, model, claims),
        (certificate | {"added": {"when": "eta < 0"}}, model, claims),
        ({"format": 1, "claim": "c", "reading": "default"}, model, claims),
        (None, model, claims),
    ]
    for arguments in forgeries:
        with pytest.raises(ode.InputError, match="certificate"):
            comparison.check_certificate(*arguments)


_polynomials = st.lists(
    st.tuples(st.integers(-3, 5), st.integers(0, 2), st.integers(0, 2), st.integers(0, 1)),
    min_size=1,
    max_size=4,
)


@settings(max_examples=60, deadline=None, derandomize=True)
@given(
    _polynomials,
    _polynomials,
    st.sampled_from([STRICT, WEAK, ZERO]),
    st.sampled_from([STRICT, WEAK]),
    st.booleans(),
)
def test_a_sign_that_is_shown_holds_at_every_point_of_a_grid(goal, assumed, relation, wanted, has_root):
    """The grid has the closed end, the places of cuts, and points at which the root is rational."""
    ring = Ring({"x": NON_NEGATIVE, "y": Interval(fmpq(-1), fmpq(2)), "z": POSITIVE}, Work())
    z = square_root(ring["z"], Case(ring)) if has_root else ring["z"]

    def at(terms, x, y, z):
        return sum((x**a * y**b * z**c * n for n, a, b, c in terms), x * 0)

    condition = Has(at(goal, ring["x"], ring["y"], z), wanted)
    try:
        for one_case in assuming(Has(at(assumed, ring["x"], ring["y"], z), relation), Case(ring)):
            verify(condition, one_case, SignSearch().advice(condition, one_case))
    except NotShown:
        return
    grid = [
        (fmpq(x, 2), fmpq(y, 4), fmpq(z, 2))
        for x in (0, 1, 2, 3, 4, 6, 40)
        for y in range(-3, 8)
        for z in (1, 2, 4, 9)
    ]
    holds = {STRICT: lambda v: v > 0, WEAK: lambda v: v >= 0, ZERO: lambda v: v == 0}
    assert all(holds[wanted](at(goal, *point)) for point in grid if holds[relation](at(assumed, *point)))


def test_nothing_is_proved_from_conditions_that_contradict_each_other():
    finding = judged(sis(100, 1, 2), kind="stability", printed=GLOBAL, when="(r0 < 1) * (beta > 2 * gamma)")
    assert finding.verdict == "untestable"
    empty = judged(sis(100, 1, 2), kind="inequality", holds="d(I) <= 0", region="(I > N / 2) * (S > N / 2)")
    assert empty.verdict == "untestable"


def test_a_region_on_the_boundary_is_not_taken_to_be_empty():
    model = model_of("sirs")
    assert judged(model, kind="inequality", holds="d(R) >= 0", region="R == 0").verdict == "proved"
    finding = judged(model, kind="inequality", holds="d(R) <= 0", region="R == 0")
    assert finding.verdict == "refuted" and finding.state["R"] == 0 < finding.state["I"]
    strict = judged(model, kind="inequality", holds="d(I) < 0", when="beta < gamma")
    assert strict.verdict == "refuted" and strict.state["I"] == 0
    assert (
        judged(model, kind="inequality", holds="d(I) < 0", when="beta < gamma", region="I > 0").verdict
        == "proved"
    )


def test_a_slope_of_one_sign_on_both_sides_of_a_gap_is_not_monotone():
    """R0 = (p - 1)(p - 2)(p - 3) + 10 rises for p < 1.4 and for p > 2.6, but is lower at 2.6 than at 1.4."""
    rate = "((p - 1) * (p - 2) * (p - 3) + 10) * I / N"
    model = build(
        {"S": 99, "I": 1}, {"p": 1}, ("infection", "S", "I", rate), ("clear", "I", "S", "1"), infected=["I"]
    )
    claim = {"parameter": "p", "when": "(p - 1.4) * (p - 2.6) > 0", "ranges": {"p": [0.5, 4]}}
    assert attempt(model, one(kind="sign", printed="positive", **claim)).certificate
    assert not attempt(model, one(kind="monotone", printed="rises", **claim)).certificate


def test_two_sexes_written_with_strata_and_mixing():
    model = ode.load_model(case("interior"))
    for claim in (
        {"printed": GLOBAL, "when": "r0 < 1"},
        {"printed": "endemic state unique", "when": "r0 > 1"},
    ):
        assert attempt(model, one(kind="stability", set={"k": 0}, **claim)).certificate
    right = "beta * c0 * c * sqrt(1 - p) / (g + mu)"
    assert attempt(model, one(kind="formula", formula=right, set={"k": 0})).certificate
    assert not attempt(model, one(kind="formula", formula=f"-{right}", set={"k": 0})).certificate


def test_a_limit_on_work_leaves_a_theorem_supported():
    claim = {"kind": "stability", "printed": GLOBAL, "when": "r0 < 1"}
    with ode.raised_limits(0.1):
        assert judged(sis(100, 1, 2), **claim).verdict == "proved"
        finding = judged(model_of("seir"), **claim)
    assert finding.verdict == "supported" and "--raise-limits" in finding.detail


def test_the_work_of_an_attempt_is_limited(monkeypatch):
    monkeypatch.setattr(ode.common.sizes, "PROOF_WORK", 5000)
    found = attempt(model_of("seir"), pair_for("seir", GLOBAL).claims())
    assert found.certificate is None and "5,000 steps" in found.reason


def paper(name, claim, **changes):
    claims = comparison.load_claims(name)
    (chosen,) = [one for one in claims.claims if one.id == claim]
    return claims.model_copy(update={"claims": (chosen.model_copy(update={"step_of": None, **changes}),)})


@pytest.mark.slow
def test_a_theorem_that_fails_is_proved_under_a_further_condition():
    model = ode.load_model("shaban")
    finding = comparison.audit(model, paper("shaban", "global-stability"), sizes=(), samples=40).findings[0]
    assert finding.verdict == "refuted" and finding.certificate is None and finding.condition["met"]
    # 0.8 * (0.4 + 0.8 * 0.2) / (1.15 * 0.4), from equation 3.4 with an efficacy of 0.
    assert "efficacy = 0" in finding.detail and "0.9739" in finding.detail
    proof = comparison.check_certificate(finding.condition["certificate"], model)
    assert finding.condition["when"] in proof.splitlines()[0]


def test_the_further_condition_for_a_sign_is_its_closed_form():
    finding = judged(model_of("treatment"), kind="sign", parameter="alpha", printed="negative")
    for eta, is_met in ((1.83, True), (1.84, False)):
        # eta (delta + mu) < cure + mu, so eta < 1.1 / 0.6.
        assert Equations("treatment", {"eta": eta}).value(finding.condition["when"]) == is_met


@pytest.mark.slow
def test_what_the_notes_on_the_papers_say():
    def verdict(name, claim, **changes):
        found = comparison.audit(ode.load_model(name), paper(name, claim, **changes), sizes=(), samples=4)
        return found.findings[0].verdict

    without_n = {"reading": ("without_N",)}
    assert verdict("opoku", "backward-always", printed="forward", ranges={}, **without_n) == "proved"
    assert verdict("malia", "global-stability", set={"tau2": 0.0}) == "refuted"
    assert verdict("malia", "equation-14", region="N <= Lambda / mu", **without_n) == "proved"
    assert verdict("malia", "equation-14", when="Lambda >= mu") == "proved"
    assert (
        verdict("abdulrahman", "threshold-below", ranges={"b": (0.002, 0.01), "mu": (0.015, 0.02)})
        == "refuted"
    )


def audited(name):
    return comparison.audit(ode.load_model(case(name)), case(f"{name}-claims"), sizes=(), samples=30)


def test_a_parameter_follows_its_formula_in_the_search_and_in_a_counterexample():
    assert [finding.verdict for finding in audited("derived").findings] == ["proved", "proved"]
    model = ode.load_model(case("derived"))
    finding = judged(model, kind="stability", printed="dies out", when="c * p / g < 1.2")
    values = model.values | finding.example
    assert "beta" not in finding.example and 1 < values["c"] * values["p"] / values["g"] < 1.2
    assert judged(model, kind="bound", formula="1", vary=["c"], ranges={"beta": [0, 1]}).verdict == "proved"
    assert (
        judged(model, kind="bound", formula="1", vary=["c"], ranges={"beta": [0, 1.5]}).verdict == "refuted"
    )
    assert set(judged(model, kind="bound", formula="1", vary=["beta"]).example) == {"beta"}


def test_a_count_that_goes_negative_only_when_two_compartments_are_empty():
    finding = audited("positivity")["positivity"]
    assert (
        finding.verdict == "refuted" and finding.example["v"] > finding.example["mu"] + finding.example["w"]
    )
    assert finding.initial["S"] == finding.initial["I"] == 0


def test_a_claim_that_is_false_only_inside_the_box():
    finding, model = audited("interior")["interior"], ode.load_model(case("interior"))
    k, h, p = ((model.values | finding.example)[name] for name in "khp")

    def r0(p):
        return (1 + k * p**8 / (h**8 + p**8)) * (1 - p) ** 0.5

    assert finding.verdict == "refuted" and r0(1.05 * p) > r0(p)


def test_an_interval_that_includes_zero_reproduces_no_sign():
    rate = "(beta + 1e-6 * slight) * I / N"
    steps = ("infection", "S", "I", rate), ("clear", "I", "S", "gamma")
    model = build({"S": 99, "I": 1}, {"beta": 2, "gamma": 1, "slight": 1}, *steps, infected=["I"])
    claim = {"kind": "sign", "method": "prcc", "printed": "positive", "for_all": False}
    assert judged(model, parameter="slight", **claim).verdict == "untestable"
    assert judged(model, parameter="beta", **claim).verdict == "reproduced"


def test_the_report_keeps_a_step_apart_from_its_theorem_and_writes_out_the_proof(hpvlab):
    ode.save_model(model_of("sir"), "m.toml")
    Path("c.toml").write_text(
        f'format = 3\n[[claims]]\nid = "<b>"\nkind = "stability"\nprinted = "{GLOBAL}"\nwhen = "{SIR} < 1"\n'
        'for_all = true\n[[claims]]\nid = "step"\nkind = "lyapunov"\nfunction = "I"\n'
        'equilibrium = "disease-free"\nwhen = "r0 < 1"\nstep_of = "<b>"\n'
    )
    theorem, step = hpvlab("audit m.toml --claims c.toml --samples 4 --out o --json").data["claims"]
    assert (theorem["verdict"], step["verdict"]) == ("proved", "refuted") and "is proved" in step["detail"]
    values = TEXTBOOK["sir"][1] | step["example"]
    assert values["beta"] * step["state"]["S"] > values["gamma"] + values["d"] + values["mu"]
    assert "LaSalle" in comparison.check_certificate(
        theorem["certificate"], ode.load_model("m.toml"), "c.toml"
    )
    page = Path("o/report.html").read_text(encoding="utf-8")
    assert "Proof of &lt;b&gt;" in page and "Hypotheses: Pi, mu, beta, gamma, d &gt; 0" in page
    assert "Of 1 claims, 1 hold" in page and "step is refuted" in page


@pytest.mark.parametrize(
    ("claim", "words"),
    [
        ({"kind": "inequality", "holds": "d(I)"}, "must be a comparison"),
        ({"kind": "inequality", "holds": "d(J) <= 0"}, "unknown name 'J'"),
        ({"kind": "inequality", "holds": "d(I <= 0"}, "')' is missing"),
        ({"kind": "inequality", "holds": "d(I) <= d(1 - gamma)"}, "write a * before"),
        ({"kind": "inequality", "holds": "d(I) <= 0", "step_of": "x"}, "unknown claim 'x'"),
        ({"kind": "inequality", "holds": "d(I) <= 0", "when": "I < 1"}, "`region`"),
        ({"kind": "lyapunov", "function": "I"}, "needs `equilibrium`"),
        ({"kind": "lyapunov", "function": "beta", "equilibrium": "endemic"}, "function of the compartments"),
        ({"kind": "stability", "printed": GLOBAL, "region": "I < 1"}, "has no `region`"),
    ],
)
def test_a_fault_in_a_step_is_named(claim, words):
    with pytest.raises(ode.InputError, match=re.escape(words)):
        comparison.load_claims(one(**claim), sis(100, 1, 2))


def test_a_step_needs_format_3():
    with pytest.raises(ode.InputError, match="needs format 3"):
        comparison.load_claims(one(kind="inequality", holds="d(I) <= 0") | {"format": 2})
