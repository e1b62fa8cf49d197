"""Recompute a paper's claims and give each a verdict."""

from __future__ import annotations

import warnings
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import ode
from abm.networks import NetworkSource, network_or_none
from ode.common import FilePath, Result, frame, whole_number

from ..extinction import Bistability, bistability
from .file import AS_WRITTEN, Claim, Claims, load_claims
from .finding import VERDICTS, Finding
from .judging import Auditor
from .populations import in_populations, is_dynamic

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Audit(Result):
    """The verdicts on all the claims of a paper. `result["r0"]` is the finding with that id.

    Attributes
    ----------
    model : Model
        The model that the result is for.
    claims : Claims
        The claims that were audited.
    findings : tuple of Finding
        The verdict on each.
    bistability : Bistability or None
        How chance moves the population between two stable states, if a counterexample has two.
    bistable_claim : str or None
        The id of the finding that has this counterexample.
    """

    model: ode.Model
    claims: Claims
    findings: tuple[Finding, ...]
    bistability: Bistability | None
    bistable_claim: str | None = None

    def __getitem__(self, claim_id: str) -> Finding:
        return {finding.id: finding for finding in self.findings}[claim_id]

    @property
    def counts(self) -> dict[str, int]:
        """The number of findings with each verdict."""
        found = Counter(finding.verdict for finding in self.findings)
        return {verdict: found[verdict] for verdict in VERDICTS}

    def to_frame(self) -> pd.DataFrame:
        """A table with a row for each finding."""
        nested = ("example", "populations", "initial", "search", "state", "certificate", "condition")
        return frame(
            [
                {key: value for key, value in vars(f).items() if key not in nested}
                | (vars(f.search) if f.search else {})
                for f in self.findings
            ]
        )

    def populations_frame(self) -> pd.DataFrame:
        """A table of how the claims fare in stochastic runs, with a row for each claim and size."""
        rows = [
            (
                f.model,
                f.id,
                f.verdict,
                p.population,
                p.network,
                p.in_the_mean,
                *vars(p.single).values(),
                p.by_luck,
                p.size_at_end,
            )
            for f in self.findings
            for p in f.populations
        ]
        return frame(
            rows,
            [
                "model",
                "id",
                "verdict",
                "population",
                "network",
                "in_the_mean",
                "single",
                "low",
                "high",
                "by_luck",
                "size_at_end",
            ],
        )

    def __str__(self) -> str:
        return f"{self.model.name}: " + ", ".join(
            f"{count} {verdict}" for verdict, count in self.counts.items()
        )


def _among_individuals(
    findings: Sequence[Finding], dynamic: Mapping[str, tuple[Claim, ode.Model]], **settings: Any
) -> list[Finding]:
    """With how the `dynamic` claims fare in stochastic runs. They are given by the ids of their findings."""
    populations, errors = in_populations(dynamic, **settings)
    return [
        replace(finding, detail=f"{finding.detail} Not simulated: {errors[finding.id]}")
        if finding.id in errors
        else replace(finding, populations=populations.get(finding.id, ()))
        for finding in findings
    ]


def _with_theorems(findings: Sequence[Finding]) -> tuple[Finding, ...]:
    """Each step of a proof says what was found for its theorem, which is judged apart."""
    verdicts = {finding.id: finding.verdict for finding in findings}

    def noted(step: Finding) -> Finding:
        theorem = next(name for name in (f"{step.step_of}@{step.reading}", step.step_of) if name in verdicts)
        words = f"This is a step towards {theorem}, which is judged apart and is {verdicts[str(theorem)]}."
        return replace(step, detail=f"{step.detail} {words.replace('is differs', 'differs')}")

    return tuple(noted(finding) if finding.step_of in verdicts else finding for finding in findings)


def audit(
    model: ode.Model,
    claims: FilePath | Claims | Mapping[str, Any] | None = None,
    *,
    sizes: Sequence[int] = (500, 5000, 50_000),
    network: NetworkSource = "poisson:k=6",
    runs: int = 200,
    samples: int = 100,
    seed: int = 1,
) -> Audit:
    """Recompute the claims that a paper makes about its model.

    Parameters
    ----------
    model : Model
        The model.
    claims : str, path, Claims or mapping, optional
        A claims file, or its contents. For a built-in model, the default is the claims of its paper.
    sizes : sequence of int, default (500, 5000, 50000)
        The population sizes at which claims about a course over time are also tested by simulation. Give `()`
        to skip this.
    network : str, path, networkx.Graph or Network, default "poisson:k=6"
        A network on which those claims are tested too.
    runs : int, default 200
        The number of runs at each size.
    samples : int, default 100
        The effort of each search for a counterexample is proportional to this number.
    seed : int, default 1
        The seed of the random numbers. The same seed gives the same result.

    Returns
    -------
    Audit
        The verdict on each claim.
    """
    if claims is None and model.name not in ode.builtin_models():
        raise ode.InputError(f"no claims are built in for {model.name}. Give your own with --claims FILE.")
    samples, runs, seed = (
        whole_number("samples", samples, 0),
        whole_number("runs", runs, 2),
        whole_number("seed", seed, 0),
    )
    loaded = load_claims(model.name if claims is None else claims, model)
    auditors = {name: Auditor(model, loaded, name, samples, seed) for name in (AS_WRITTEN, *loaded.readings)}
    settings = {"sizes": sizes, "network": network_or_none(network), "runs": runs, "seed": seed}
    findings, dynamic, two_states, shown = [], {}, None, None
    for claim in loaded.claims:
        for index, auditor in enumerate(auditors[name] for name in claim.reading or (AS_WRITTEN,)):
            with warnings.catch_warnings():
                # What is said of the search's samples is not about the user's model.
                warnings.simplefilter("ignore", ode.Note)
                finding = auditor.judge(claim, f"{claim.id}@{auditor.reading}" if index else claim.id)
            findings.append(finding)
            if sizes and finding.verdict != "untestable" and is_dynamic(claim):
                dynamic[finding.id] = claim, auditor.model
            if (
                sizes
                and finding.example
                and two_states is None
                and claim.kind in ("stability", "bifurcation")
            ):
                with suppress(ode.InputError):
                    example = auditor.model.with_parameters(finding.example)
                    two_states, shown = bistability(example, sizes=sizes, runs=runs, seed=seed), finding.id
    findings = _among_individuals(findings, dynamic, **settings)
    return Audit(model, loaded, _with_theorems(findings), two_states, shown)
