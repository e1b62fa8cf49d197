"""The page and the Markdown that `audit` writes."""

import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from comparison import Audit, Claims, Finding
from comparison.claims import ADVERSE, STEPS, written_proof
from ode.common import frame
from ode.dynamics import people

from .. import figures
from ..results import show
from .report import Report

_KEY = (
    "A claim is reproduced if our value matches the printed digits, and proved if an exact argument for all "
    "the values has passed the checker. It is supported if a seeded search found no counterexample, which "
    "is not a proof. It differs if we compute something else. It is refuted if it is made for all "
    "parameter values and we found a counterexample, whose values need not be plausible for HPV, or if it "
    "says that something can happen which provably cannot. If a claim is untestable, the reason is given. "
    "Each verdict holds for the interpretation (reading) of the paper that is stated. One cause can "
    "account for many entries, so these counts are not a score for the paper."
)
_ABOUT_PROOFS = (
    "Every identity and sign below was checked in exact arithmetic, for all values that meet the "
    "hypotheses. The finding's certificate has the steps for any sign that is not evident. A prime is a "
    "derivative by time, and a semicolon separates the rows of a matrix."
)


class Table(NamedTuple):
    """With the sentences that go before it."""

    text: str
    header: list[str]
    rows: list[list[Any]]


def rerun_command(finding: Finding, prefix: str, claims: Claims | None = None) -> str | None:
    if finding.example is None or finding.kind in STEPS:
        return None
    reading = claims.readings.get(finding.reading) if claims else None
    formulas = reading.define if reading else {}
    words = [
        f"hpvlab simulate {prefix} --engine ode"
        if finding.printed == "non-negative"
        else f"hpvlab analyse {prefix}",
        *(f'--define "{name}={str(text).replace(" ", "")}"' for name, text in formulas.items()),
        *(f"--set {name}={value:.10g}" for name, value in finding.example.items()),
        *(f"--initial {name}={count:.10g}" for name, count in (finding.initial or {}).items()),
    ]
    return " ".join(words)


def where_it_fails(finding: Finding, prefix: str, claims: Claims) -> str:
    """The command that shows a counterexample. For a step of a proof, whose state is given, its values."""
    if command := rerun_command(finding, prefix, claims):
        return f"To see it: {command}"
    if finding.example is None:
        return ""
    changes = ", ".join(f"{name} = {value:.10g}" for name, value in finding.example.items())
    return f"The parameters have the model's own values{f', except for {changes}' if changes else ''}."


def _blank(printed: float | str | None) -> float | str:
    return "" if printed is None else printed


def _counts(audits: Sequence[Audit]) -> Table:
    rows = [[audit.model.name, *audit.counts.values()] for audit in audits]
    return Table(_KEY, ["Model", *map(str.capitalize, audits[0].counts)], rows)


def _difference(finding: Finding) -> str:
    """A difference that shares no cause with others, in the words of its own claim."""
    found = "This does not hold as printed"
    if finding.kind not in ("formula", "bound") and None not in (finding.printed, finding.computed):
        found = f"The paper says {show(finding.printed)}, and we compute {show(finding.computed)}"
    return f"{finding.statement} {found} ({finding.id}).".lstrip()


def summary(audit: Audit) -> list[str]:
    """How much holds, and then each cause of a difference once."""
    results = [f for f in audit.findings if f.kind not in STEPS]
    adverse = [f for f in results if f.verdict in ADVERSE]
    untestable = sum(f.verdict == "untestable" for f in results)
    sentences = [
        f"Of {len(results)} claims, {len(results) - len(adverse) - untestable} hold, {len(adverse)} do not "
        f"as printed, and {untestable} cannot be tested."
    ]
    if not results:
        sentences = ["All the claims are steps of proofs."]
    for cause, sentence in audit.claims.causes.items():
        if ids := [f.id for f in adverse if f.cause == cause]:
            sentences.append(f"{sentence.removesuffix('.')} ({', '.join(ids)}).")
    sentences += [_difference(f) for f in adverse if f.cause is None]
    if steps := [f"{f.id} is {f.verdict}" for f in audit.findings if f.kind in STEPS]:
        sentences.append(f"The steps of proofs are judged apart from their theorems: {', '.join(steps)}.")
    return sentences


def _readings(audit: Audit) -> list[str]:
    others = [
        f"The reading {name}: {reading.label} " + "; ".join(f"{k} = {v}" for k, v in reading.define.items())
        for name, reading in audit.claims.readings.items()
    ]
    return [*audit.model.readings, *others]


def _claims(audit: Audit, findings: Sequence[Finding], prefix: str) -> Table:
    rows = []
    for f in findings:
        place = [f.where]
        if f.reading in audit.claims.readings:
            place.append(f"reading {f.reading}")
        rows.append(
            [
                f.id,
                f"{f.statement} ({'; '.join(filter(None, place))})".removesuffix(" ()"),
                "a formula" if f.kind in ("formula", "bound", *STEPS) and f.statement else _blank(f.printed),
                "not computed" if f.computed is None else f.computed,
                f.verdict,
                f"{f.detail} {where_it_fails(f, prefix, audit.claims)}".strip(),
            ]
        )
    return Table("", ["Id", "Claim", "Printed", "Computed", "Verdict", "Notes"], rows)


def _populations(audit: Audit) -> list[Table]:
    tried, noun = [finding for finding in audit.findings if finding.populations], people(audit.model)
    if not tried:
        return []
    first = tried[0].populations
    starts = [f"{p.population:,}" + ("" if p.network == "mixed" else f" on {p.network}") for p in first]
    means = Table(
        "Does each claim about a course over time also hold for the mean of stochastic runs? The headings "
        f"give the number of {noun} at the start. Populations change during a run, so the last column gives "
        "the final size of the smallest one.",
        ["Id", "ODE", *starts, f"{first[0].population:,} end as"],
        [
            [f.id, f.verdict, *(p.in_the_mean for p in f.populations), f"{f.populations[0].size_at_end:,.0f}"]
            for f in tried
        ],
    )
    singles = Table(
        "How often does a single population show what is claimed? If a claim compares several variants of "
        "the model, each variant gets a separate population. The last column is the chance that luck alone "
        "would give the same order of variants, or the same rises and falls.",
        ["Id", *starts, "By luck"],
        [
            [
                f.id,
                *(f"{p.single.value:.0%}" for p in f.populations),
                f"{luck:.0%}" if luck else "no order claimed",
            ]
            for f in tried
            for luck in [f.populations[0].by_luck]
        ],
    )
    return [means, singles]


def _switching(audit: Audit) -> list[Table]:
    if not (found := audit.bistability):
        return []
    noun = people(audit.model)
    text = (
        f"At the values given for {audit.bistable_claim} two states are stable, with a tipping point between "
        "them. The ODE never leaves a stable state, and always loses the infection if it starts just below "
        "the tipping point. A finite population can cross by chance. The table gives these chances, and the "
        "chance of dying out is for a period of "
        f"{found.horizon:,.0f} {audit.model.time_unit}s."
    )
    header = [
        f"{noun.capitalize()} without infection",
        "At the endemic state",
        "It dies out from there",
        "Near the tipping point",
        "It takes hold from just below",
        "From just above",
    ]
    rows: list[list[Any]] = [
        [
            size,
            starts["endemic"],
            f"{found.fades[size]:.2f}",
            starts["just below"],
            f"{found.from_below[size]:.2f}",
            f"{found.from_above[size]:.2f}",
        ]
        for size, starts in found.people_at_start.items()
    ]
    return [Table(text, header, rows)]


def proofs(audit: Audit) -> list[tuple[str, list[str]]]:
    """The heading and the sentences of each proof."""
    found = []
    for f in audit.findings:
        if f.certificate:
            heading = f.id if f.verdict == "proved" else f"the opposite of {f.id}"
            found.append((f"Proof of {heading}", written_proof(f.certificate)))
        if f.condition:
            found.append(
                (f"Proof of {f.id} under a further condition", written_proof(f.condition["certificate"]))
            )
    return found


def _add(report: Report, table: Table) -> None:
    if table.text:
        report.text(table.text)
    report.table(frame([[show(cell) for cell in row] for row in table.rows], table.header))


def add_audit(report: Report, audit: Audit, prefix: str) -> None:
    _add(report, _claims(audit, audit.findings, prefix))
    for heading, tables in (
        (f"Among individual {people(audit.model)}", _populations(audit)),
        ("Two stable states", _switching(audit)),
    ):
        if tables:
            report.heading(heading)
        for table in tables:
            _add(report, table)
    if audit.bistability:
        report.figure(figures.switching(audit.bistability))


def audit_report(audits: Sequence[Audit], prefixes: Sequence[str]) -> Report:
    report = Report("The claims, recomputed")
    report.section("Findings")
    for audit in audits:
        first, *causes = summary(audit)
        report.heading(audit.model.name)
        report.text(first)
        report.points(causes)
    _add(report, _counts(audits))
    for audit, prefix in zip(audits, prefixes):
        report.section(audit.model.name)
        report.text(audit.model.source or audit.model.title)
        report.points(_readings(audit))
        add_audit(report, audit, prefix)
    for audit in filter(proofs, audits):
        report.section(f"Proofs for {audit.model.name}")
        report.text(_ABOUT_PROOFS)
        for heading, sentences in proofs(audit):
            report.heading(heading)
            for sentence in sentences:
                report.text(sentence)
    return report


def _escaped(value: Any) -> str:
    return re.sub(r"[\\`*\[\]<>|]", r"\\\g<0>", " ".join(show(value).split()))


def _markdown(table: Table) -> str:
    rows = (table.header, ["---"] * len(table.header), *table.rows)
    return f"{_escaped(table.text)}\n\n".lstrip() + "\n".join(
        "| " + " | ".join(map(_escaped, row)) + " |" for row in rows
    )


def _points(sentences: Sequence[str]) -> str:
    return "\n".join(f"- {_escaped(sentence)}" for sentence in sentences)


def audit_markdown(audits: Sequence[Audit], prefixes: Sequence[str]) -> str:
    """The claims that did not come out as printed, and the stochastic side."""
    parts = ["# What the audit finds"]
    for audit in audits:
        first, *causes = summary(audit)
        parts += [f"**{_escaped(audit.model.name)}.** {_escaped(first)}", _points(causes)]
    parts += [
        _markdown(_counts(audits)),
        "This page is the findings.md that `hpvlab audit --out DIR` writes. The report.html beside it lists "
        "every claim, and writes out every proof.",
    ]
    for audit, prefix in zip(audits, prefixes):
        parts += [f"## {_escaped(audit.model.name)}", _escaped(audit.model.source), _points(_readings(audit))]
        if others := [f for f in audit.findings if f.verdict in (*ADVERSE, "untestable")]:
            parts.append(_markdown(_claims(audit, others, prefix)))
        parts += map(_markdown, [*_populations(audit), *_switching(audit)])
    return "\n\n".join(filter(None, parts)) + "\n"
