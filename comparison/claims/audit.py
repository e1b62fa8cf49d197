"""Recompute a paper's claims and give each a verdict."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import ode
from abm.requests import network_or_none
from ode.cells import read_number
from ode.checks import check_rates
from ode.errors import whole_number
from ode.results import Result, frame
from ode.text import FilePath

from ..bistability import Bistability, bistability
from .explanations import explain
from .file import Claim, Claims, load_claims
from .populations import InPopulation, in_populations, is_dynamic
from .search import Space
from .trials import Outcome, try_at

if TYPE_CHECKING:
    import pandas as pd

VERDICTS = ("reproduced", "supported", "differs", "refuted", "untestable")


@dataclass(frozen=True)
class Finding(Result):
    """One claim's verdict. `example` holds the parameter values of a counterexample (or, for a claim that
    something can happen, of an instance), as changes to the audited model.
    """

    model: str
    id: str
    kind: str
    where: str
    statement: str
    printed: float | str | None
    computed: float | str | None
    verdict: str
    detail: str
    example: dict[str, float] | None = None
    populations: tuple[InPopulation, ...] = ()


@dataclass(frozen=True, eq=False)
class Audit(Result):
    model: ode.Model
    claims: Claims
    findings: tuple[Finding, ...]
    bistability: Bistability | None

    def __getitem__(self, claim_id: str) -> Finding:
        return {finding.id: finding for finding in self.findings}[claim_id]

    @property
    def counts(self) -> dict[str, int]:
        found = Counter(finding.verdict for finding in self.findings)
        return {verdict: found[verdict] for verdict in VERDICTS}

    def to_frame(self) -> pd.DataFrame:
        return frame(
            [{k: v for k, v in vars(f).items() if k not in ("example", "populations")} for f in self.findings]
        )

    def populations_frame(self) -> pd.DataFrame:
        rows = [
            (f.model, f.id, f.verdict, p.population, p.network, p.in_the_mean, *vars(p.single).values())
            for f in self.findings
            for p in f.populations
        ]
        return frame(
            rows, ["model", "id", "verdict", "population", "network", "in_the_mean", "single", "low", "high"]
        )

    def __str__(self) -> str:
        return f"{self.model.name}: " + ", ".join(
            f"{count} {verdict}" for verdict, count in self.counts.items()
        )


class _Auditor:
    def __init__(self, model: ode.Model, claims: Claims, samples: int, seed: int) -> None:
        self.model, self.claims, self.samples, self.seed = model, claims, samples, seed
        self.spaces: dict[object, Space] = {}

    def candidates(self, claim: Claim, own: ode.Model) -> Iterator[ode.Model]:
        """The paper's values, then the same across the threshold, a backward bifurcation, and random ones."""
        key = (claim.scenario, claim.r0, *claim.set.items(), *claim.initial.items())
        if key not in self.spaces:
            self.spaces[key] = Space(own, self.claims.ranges, tuple(claim.set), self.seed)
        space = self.spaces[key]
        yield own
        with suppress(ode.InputError):
            yield from (space.tuned(own, r0, 8) for r0 in (2.0, 0.5))
        about_endemic = claim.kind == "stability" and any(
            word in str(claim.printed) for word in ("endemic", "globally", "dies")
        )
        if (claim.kind == "bifurcation" or about_endemic) and space.backward:
            yield space.backward
        yield from space.scattered(self.samples)

    def search(self, claim: Claim, own: ode.Model) -> tuple[str, Outcome, ode.Model | None]:
        wanted, tested, first = claim.for_some, 0, None
        for model in self.candidates(claim, own):
            try:
                outcome = try_at(claim, self.claims, model)
            except ode.InputError:
                continue
            if outcome.holds is None:
                continue
            if outcome.holds == wanted and model is own:
                return (
                    "reproduced" if wanted else "differs" if claim.kind == "formula" else "refuted",
                    outcome,
                    own,
                )
            if outcome.holds == wanted:
                before = " It is otherwise at the paper's own values." if wanted and first else ""
                return (
                    "reproduced" if wanted else "refuted",
                    replace(outcome, detail=outcome.detail + before),
                    model,
                )
            tested, first = tested + 1, first or outcome
        if first is None:
            return (
                "untestable",
                Outcome(None, None, "No parameter values were found at which it applies."),
                None,
            )
        found = (
            f"No {'instance' if wanted else 'counterexample'} in {tested} sets "
            "of parameters; this is not a proof."
        )
        return "differs" if wanted else "supported", replace(first, detail=found), None

    def judge(self, claim: Claim) -> Finding:
        example, own = None, self.model
        try:
            check_rates(own := claim.applied_to(self.model))
            if claim.kind == "untestable":
                verdict, outcome = "untestable", Outcome(None, None, claim.reason or "")
            elif claim.for_all or claim.for_some:
                verdict, outcome, example = self.search(claim, own)
            else:
                outcome = try_at(claim, self.claims, own)
                verdict = {True: "reproduced", False: "differs", None: "untestable"}[outcome.holds]
            detail = (
                f"{outcome.detail} {explain(claim, self.claims, own) if verdict == 'differs' else ''}".strip()
            )
        except ode.InputError as error:
            verdict, outcome, detail = "untestable", Outcome(None, None), str(error)
        changes = None
        if example and verdict != "differs":
            changes = {
                name: example.value(name)
                for name, value in self.model.values.items()
                if example.value(name) != value
            }
        printed = " < ".join(claim.order) or (claim.formula if claim.printed is None else claim.printed)
        if claim.kind in ("value", "index", "threshold"):
            printed = read_number(str(printed))
        return Finding(
            self.model.name,
            claim.id,
            claim.kind,
            claim.where,
            claim.statement,
            printed,
            outcome.computed,
            verdict,
            detail,
            changes,
        )


def audit(
    model: ode.Model,
    claims: FilePath | Claims | Mapping[str, Any] | None = None,
    *,
    sizes: Sequence[int] = (500, 5000, 50_000),
    network: Any = "poisson:k=6",
    runs: int = 200,
    samples: int = 100,
    seed: int = 1,
) -> Audit:
    """Audit `claims`, or those shipped for a model of this name.

    Claims about dynamics are also tried in ensembles of each of `sizes`, and on `network`; `sizes=()`
    skips that. A search for a counterexample tries `samples` random sets of parameters.
    """
    if claims is None and model.name not in ode.builtin_models():
        raise ode.InputError(f"no claims ship for {model.name}. Give your own with --claims FILE.")
    samples, runs, seed = (
        whole_number("samples", samples, 0),
        whole_number("runs", runs, 2),
        whole_number("seed", seed, 0),
    )
    loaded = load_claims(model.name if claims is None else claims, model)
    auditor, graph = _Auditor(model, loaded, samples, seed), network_or_none(network)
    findings, two_states = [], None
    for claim in loaded.claims:
        finding = auditor.judge(claim)
        if sizes and is_dynamic(claim) and finding.verdict != "untestable":
            try:
                tried = in_populations(
                    claim, claim.applied_to(model), sizes=sizes, network=graph, runs=runs, seed=seed
                )
                finding = replace(finding, populations=tried)
            except ode.InputError as error:
                finding = replace(finding, detail=f"{finding.detail} Not simulated: {error}")
        if sizes and finding.example and two_states is None and claim.kind in ("stability", "bifurcation"):
            with suppress(ode.InputError):
                two_states = bistability(
                    model.with_parameters(finding.example), sizes=sizes, runs=runs, seed=seed
                )
        findings.append(finding)
    return Audit(model, loaded, tuple(findings), two_states)
