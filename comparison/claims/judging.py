"""Give one claim its verdict: by a proof, by a search for a counterexample, or at the paper's values."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import ode
from ode.analysis import derived_parameters
from ode.dynamics import check_rates, is_constant, redefined
from ode.formats import read_number

from .certificates import Certificate
from .explanations import explain
from .file import AS_WRITTEN, STEPS, Claim, Claims
from .finding import ADVERSE, Finding
from .paper import own_numbers
from .properties import Outcome
from .search import CounterexampleSearch, Effort
from .space import Space, free_parameters, stated_ranges
from .trials import try_at

if TYPE_CHECKING:
    from .proofs import Attempt

# The effort of the search that goes with a proof, in the units of --samples.
_SHORT_SEARCH = 2
# These are judged from equilibria, which say nothing about solutions if the rates change later.
_LONG_RUN = ("dies out", "persists", "disease-free globally stable", "endemic state globally stable")


class _Judgement(NamedTuple):
    verdict: str
    outcome: Outcome
    example: ode.Model | None = None
    effort: Effort | None = None
    certificate: Certificate | None = None
    condition: dict[str, Any] | None = None


class Auditor:
    """Judges claims under one reading of the model."""

    def __init__(self, model: ode.Model, claims: Claims, reading: str, samples: int, seed: int) -> None:
        self.claims, self.reading, self.samples, self.seed = claims, reading, samples, seed
        self.model = model if reading == AS_WRITTEN else redefined(model, claims.readings[reading].define)

    def search(self, claim: Claim, own: ode.Model) -> _Judgement:
        # Exact algebra is slow to import.
        from .proofs import Prover

        space = Space(own, stated_ranges(claim, self.claims, own), free_parameters(claim, own))
        prover, attempt = Prover(self.claims, self.model, self.reading), None
        # A short search ends the matter for most false formulas, and checks any proof by another method.
        search = CounterexampleSearch(claim, self.claims, space, min(self.samples, _SHORT_SEARCH), self.seed)
        example = search.run() if claim.kind == "formula" else None
        if example is None:
            attempt = prover.attempt(claim)
            if attempt.certificate and (claim.kind == "formula" or search.run() is None):
                return _proved(claim, attempt.certificate, search)
            search = CounterexampleSearch(claim, self.claims, space, self.samples, self.seed)
            example = search.run(() if claim.for_some else attempt.hints(space, self.seed))
            if example is None:
                found = _without_example(search, attempt)
                if found.verdict == "supported" and (strict := prover.without_equality(claim, attempt)):
                    detail = f"{found.outcome.detail} It is proved for {strict['when']}. {strict['remark']}"
                    return found._replace(outcome=replace(found.outcome, detail=detail), condition=strict)
                return found
        detail = f"{example.outcome.detail} {own_numbers(claim, self.claims, example.model)}".strip()
        verdict = "reproduced" if claim.for_some else "refuted"
        if claim.for_some and search.at_own_values is False:
            detail += " It needs other values than the paper's own, at which it does not happen."
        elif claim.kind == "formula" and claim.for_all and example.model == own:
            verdict = "differs"
        condition = None
        if verdict == "refuted" and not claim.assumes:
            condition = prover.further_condition(
                claim, attempt or prover.attempt(claim), space, example.model
            )
        if condition:
            met = "meet" if condition["met"] else "do not meet"
            detail += (
                f" It is proved under the further condition {condition['when']}. {condition['remark']} The "
                f"model's own values {met} the conditions."
            )
        outcome = replace(example.outcome, detail=detail)
        return _Judgement(verdict, outcome, example.model, search.effort, condition=condition)

    def _judgement(self, claim: Claim) -> _Judgement:
        check_rates(own := claim.applied_to(self.model))
        if claim.kind == "untestable":
            return _Judgement("untestable", Outcome(None, None, claim.reason or ""))
        is_changing = not is_constant(own, ageing_aside=True)
        if is_changing and claim.printed in _LONG_RUN:
            raise ode.InputError(
                "The model has a schedule or a rate that changes in time, and the long run is judged only "
                "for constant rates. Use a model with the rates that hold after the last change, or make "
                "a claim about a quantity such as final(I, 100)."
            )
        if claim.is_general:
            found = self.search(claim, own)
        else:
            outcome = try_at(claim, self.claims, own)
            found = _Judgement(
                {True: "reproduced", False: "differs", None: "untestable"}[outcome.holds], outcome
            )
        is_at_start = claim.kind in ("stability", "bifurcation", *STEPS) and claim.printed != "non-negative"
        if is_changing and is_at_start and found.verdict != "untestable" and not found.certificate:
            detail = f"{found.outcome.detail} This is for the rates at the start time, which change later."
            found = found._replace(outcome=replace(found.outcome, detail=detail))
        if found.verdict in ADVERSE and claim.assumes:
            detail = (
                f"Not judged, since it assumes {claim.assumes}. Without that it fails. {found.outcome.detail}"
            )
            return _Judgement(
                "untestable",
                replace(found.outcome, detail=detail, initial=None, state=None),
                None,
                found.effort,
            )
        if found.verdict == "differs":
            detail = f"{found.outcome.detail} {explain(claim, self.claims, own)}"
            return _Judgement("differs", replace(found.outcome, detail=detail), None, found.effort)
        return found

    def judge(self, claim: Claim, name: str) -> Finding:
        try:
            found = self._judgement(claim)
        except ode.InputError as error:
            found = _Judgement("untestable", Outcome(None, None, str(error)))
        verdict, outcome, example = found.verdict, found.outcome, found.example
        changes = initial = None
        if example:
            # A parameter that follows its formula is not set, or it would no longer follow.
            derived = derived_parameters(example)
            changes = {
                name: example.value(name)
                for name, value in self.model.values.items()
                if example.value(name) != value and name not in derived
            }
            initial = outcome.initial
            if initial is None and (example.initial != self.model.initial).any():
                initial = dict(zip(example.names, example.initial.tolist()))
        printed = " < ".join(claim.order) or (claim.formula if claim.printed is None else claim.printed)
        if claim.kind in STEPS:
            printed = claim.holds or claim.function
        if claim.kind in ("value", "index", "threshold"):
            printed = read_number(str(printed))
        return Finding(
            model=self.model.name,
            id=name,
            kind=claim.kind,
            where=claim.where,
            statement=claim.statement,
            printed=printed,
            computed=outcome.computed,
            verdict=verdict,
            detail=" ".join(f"{outcome.detail} {claim.note}".split()),
            example=changes,
            initial=initial,
            reading=self.reading,
            cause=claim.cause if verdict in ADVERSE else None,
            search=found.effort,
            certificate=found.certificate,
            condition=found.condition,
            state=outcome.state,
            step_of=claim.step_of,
        )


def _proved(claim: Claim, certificate: Certificate, search: CounterexampleSearch) -> _Judgement:
    first = search.first or Outcome(None, None)
    how = f"by the argument {certificate['argument']!r}, for {'; '.join(certificate['hypotheses'])}"
    if claim.for_some:
        outcome = Outcome(
            False, "never", f"It never happens. The opposite, {certificate['conclusion']!r}, is proved {how}."
        )
        return _Judgement("refuted", outcome, None, search.effort, certificate)
    return _Judgement("proved", replace(first, detail=f"Proved {how}."), None, search.effort, certificate)


def _without_example(search: CounterexampleSearch, attempt: Attempt) -> _Judgement:
    effort, first = search.effort, search.first or Outcome(None, None)
    if search.claim.for_some:
        verdict, words = (
            "untestable",
            f"No instance was found, which does not show that there is none: {effort}.",
        )
    elif not effort.met_condition and search.error:
        verdict, words = "untestable", f"It could not be computed: {search.error} In all, {effort}."
    elif not effort.met_condition or (attempt.found_no_values and search.first is None):
        verdict, words = "untestable", f"No values were found at which it applies: {effort}."
    else:
        verdict, words = (
            "supported",
            f"No counterexample was found, which is not a proof: {effort}. {attempt.reason}",
        )
    return _Judgement(verdict, replace(first, detail=words), None, effort)
