import re
from collections.abc import Sequence
from typing import Any

from comparison import Audit, Finding
from ode.groups import people
from ode.results import frame

from .. import figures
from ..output import show
from ..report import Report

_KEY = (
    "Reproduced: it matches to the printed digits. Supported: a seeded search found no counterexample, "
    "which is not a proof. Differs: we compute something else. Refuted: a claim made for all parameters "
    "has a counterexample. Untestable: the reason is given. Each verdict holds under the reading stated "
    "in the model file and in the claim. Many entries can share one cause, so the counts are no score."
)
_POPULATIONS = (
    "For each claim about dynamics or policy: whether it holds for the "
    "ensemble's mean, and the chance that a single "
    "population shows it (for a comparison, one separate population for each variant)."
)
Table = tuple[list[str], list[list[Any]]]


def rerun_command(finding: Finding, prefix: str) -> str | None:
    if finding.example is None:
        return None
    return " ".join(
        [
            f"hpvlab analyse {prefix}",
            *(f"--set {name}={value:.10g}" for name, value in finding.example.items()),
        ]
    )


def _counts(audits: Sequence[Audit]) -> Table:
    return ["Model", *map(str.capitalize, audits[0].counts)], [
        [audit.model.name, *audit.counts.values()] for audit in audits
    ]


def _claims(findings: Sequence[Finding], prefix: str) -> Table:
    rows = []
    for f in findings:
        printed = "a formula" if f.kind in ("formula", "bound") else f.printed
        command = rerun_command(f, prefix)
        rows.append(
            [
                f"{f.statement or f.id} ({f.where})".removesuffix(" ()"),
                printed,
                f.computed,
                f.verdict,
                f.detail + (f" To see it: {command}" if command else ""),
            ]
        )
    return ["Claim", "Printed", "Computed", "Verdict", "Notes"], rows


def _populations(audit: Audit) -> Table:
    tried = [finding for finding in audit.findings if finding.populations]
    settings = [
        f"{p.population:,} {people(audit.model)}" + ("" if p.network == "mixed" else f", {p.network}")
        for f in tried[:1]
        for p in f.populations
    ]
    return ["Claim", "ODE", *settings], [
        [f.statement or f.id, f.verdict, *(f"{p.in_the_mean}, {p.single.value:.0%}" for p in f.populations)]
        for f in tried
    ]


def _switching(audit: Audit) -> tuple[str, Table] | None:
    if not (found := audit.bistability):
        return None
    text = (
        "At the counterexample's values two states are stable, and the ODE "
        "never leaves either. These are the chances "
        f"that a population does, within {found.horizon:,.0f} {audit.model.time_unit}s."
    )
    rows: list[list[Any]] = [
        [size, f"{found.fades[size]:.2f}", f"{found.takes_hold[size]:.2f}"] for size in found.fades
    ]
    return text, (
        [
            people(audit.model).capitalize(),
            "Endemic infection dies out",
            "Infection takes hold from halfway to the tipping point",
        ],
        rows,
    )


def add_audit(report: Report, audit: Audit, prefix: str) -> None:
    header, rows = _claims(audit.findings, prefix)
    report.table(frame([[show(cell) for cell in row] for row in rows], header))
    header, rows = _populations(audit)
    if rows:
        report.heading(f"Among individual {people(audit.model)}")
        report.text(_POPULATIONS)
        report.table(frame(rows, header))
    if switching := _switching(audit):
        report.heading("Two stable states")
        report.text(switching[0])
        report.table(frame(switching[1][1], switching[1][0]))
        report.figure(figures.switching(audit.bistability))


def audit_report(audits: Sequence[Audit], prefixes: Sequence[str]) -> Report:
    report = Report("The claims, recomputed")
    report.section("Findings")
    report.table(frame(*reversed(_counts(audits))))
    report.text(_KEY)
    for audit, prefix in zip(audits, prefixes):
        report.section(audit.model.name)
        report.text(audit.model.source or audit.model.title)
        report.points(audit.model.readings)
        add_audit(report, audit, prefix)
    return report


def _escaped(value: Any) -> str:
    return re.sub(r"[\\`*\[\]<>|]", r"\\\g<0>", " ".join(show(value).split()))


def _markdown(header: list[str], rows: list[list[Any]]) -> str:
    return "\n".join(
        "| " + " | ".join(map(_escaped, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    )


def audit_markdown(audits: Sequence[Audit], prefixes: Sequence[str]) -> str:
    """The claims that did not come out as printed, and the stochastic side."""
    parts = [
        "# What the audit finds",
        (
            "This page is the findings.md that `hpvlab audit --out DIR` writes. The "
            "report.html beside it lists every claim."
        ),
        _markdown(*_counts(audits)),
        _KEY,
    ]
    for audit, prefix in zip(audits, prefixes):
        parts += [f"## {_escaped(audit.model.name)}", _escaped(audit.model.source)]
        parts.append("\n".join(f"- {_escaped(reading)}" for reading in audit.model.readings))
        if others := [f for f in audit.findings if f.verdict not in ("reproduced", "supported")]:
            parts.append(_markdown(*_claims(others, prefix)))
        if (table := _populations(audit))[1]:
            parts += [_POPULATIONS, _markdown(*table)]
        if switching := _switching(audit):
            parts += [_escaped(switching[0]), _markdown(*switching[1])]
    return "\n\n".join(filter(None, parts)) + "\n"
