"""The page that `validate` writes."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import ode
from comparison import Validation
from ode.common import frame, listed
from ode.dynamics import people

from .. import figures
from .report import Report


def _span(
    results: Sequence[Validation], check: str, value: Callable[[Any], float | None], form: str
) -> str | None:
    """The range of a figure over the models, with the models at its ends."""
    found = [(value(r.results.get(check)), r.model.name) for r in results if check in r.results]
    ordered = sorted((number, name) for number, name in found if number is not None)
    ends = [
        f"{number:{form}}".replace("-", "−") + (f" ({name})" if len(results) > 1 else "")
        for number, name in ordered[:1] + ordered[1:][-1:]
    ]
    return " to ".join(ends) or None


def verdicts(results: Sequence[Validation]) -> list[str]:
    def statuses(result: Validation) -> set[str]:
        return {
            c.status for c in result.checks if c.check.split()[1:2] in (["mean"], ["mean,"], ["convergence"])
        }

    groups = {
        "Stochastic ensembles converge to the ODE for": [
            r for r in results if statuses(r) - {"skipped"} == {"pass"}
        ],
        "Ensembles do not match the ODE at the sizes tried for": [
            r for r in results if "fail" in statuses(r)
        ],
    }
    groups["Convergence was not settled for"] = [
        r for r in results if not any(r in group for group in groups.values())
    ]
    sentences = [
        f"{opening} {listed([r.model.name for r in group], len(group))}."
        for opening, group in groups.items()
        if group
    ]
    checks = [check for result in results for check in result.checks if check.status != "finding"]
    counts = {
        status: sum(check.status == status for check in checks)
        for status in ("pass", "fail", "inconclusive", "skipped")
    }
    words = {"pass": "passed", "fail": "failed", "inconclusive": "inconclusive", "skipped": "skipped"}
    sentences[-1] += (
        f" Of {len(checks)} checks: "
        + ", ".join(f"{n} {words[s]}" for s, n in counts.items() if n or s == "fail")
        + "."
    )
    return sentences + [
        f"{c.model}, {c.check}: {c.status}. {c.detail}"
        for c in checks
        if c.status in ("fail", "inconclusive")
    ]


def validation_findings(results: Sequence[Validation]) -> list[str]:
    noun = people(*(r.model for r in results))
    case = "One infected woman"
    if noun != "women":
        entries = [
            next(iter(r.results["extinction"].introduced)) for r in results if "extinction" in r.results
        ]
        case = f"One infected person, in {', '.join(dict.fromkeys(entries))},"
    spans = [
        (
            "In a well-mixed population, the mean of the Gillespie runs differs from the ODE by at most {} "
            "of a compartment's peak.",
            "gillespie mean",
            lambda r: r.largest_gap,
            ".2%",
        ),
        (
            "A single run's distance from the ODE shrinks as N to the power {}. Theory predicts −0.5.",
            "gillespie convergence",
            lambda r: r.slope.value,
            ".3f",
        ),
        ("Ensembles switch from decline to growth at R0 = {}.", "threshold", lambda r: r.r0.value, ".3f"),
        (
            case + " starts no outbreak in {} of runs. The ODE cannot show this chance.",
            "extinction",
            lambda r: r.simulated,
            ".0%",
        ),
        (
            "The size from which the ODE describes the mean is {} " + noun + ".",
            "trust size",
            lambda r: round(r.mean_size.value) if r.mean_size else r.mean_confirmed,
            ",",
        ),
        (
            "The size from which it describes a single population is about {} " + noun + ".",
            "trust size",
            lambda r: r.run_predicted,
            ",",
        ),
        (
            (
                "On a sparse network the mean departs from the ODE by up to {} of a peak. That "
                "is a finding about mixing, not a failure."
            ),
            "sparse network",
            lambda r: r.comparison.largest_gap,
            ".0%",
        ),
        (
            "With a few very active " + noun + ", the reproduction number is {} times the ODE's R0.",
            "uneven activity",
            lambda r: r.network_r0 / r.r0 if r.r0 else None,
            ".2f",
        ),
    ]
    found = ((sentence, _span(results, *rest)) for sentence, *rest in spans)  # type: ignore[arg-type]
    return verdicts(results) + [sentence.format(span) for sentence, span in found if span]


def r0_text(model: ode.Model) -> str | None:
    with suppress(ode.InputError):
        return f"{ode.r0(model):.4g}"
    return None


def _overview(report: Report, results: Sequence[Validation]) -> None:
    rows = [
        (
            r.model.name,
            t.mean_predicted,
            round(t.mean_size.value) if t.mean_size else None,
            t.mean_too_small,
            t.mean_confirmed,
            t.run_predicted,
            f"{t.run_within.value:.0%}",
        )
        for r in results
        if (t := r.results.get("trust size"))
    ]
    if rows:
        tolerance = next(r.results["trust size"].tolerance for r in results if "trust size" in r.results)
        report.heading(f"From how many {people(*(r.model for r in results))} can the ODE be trusted?")
        report.text(
            f"The table gives the population sizes from which the runs stay within {tolerance * 100:g}% of "
            "the ODE at all times, measured against each compartment's peak. Each size is predicted by the "
            "system-size expansion, and then checked by simulation. At the size for a single population, 95% "
            "of the runs should stay that close."
        )
        header = [
            "Model",
            "Mean: predicted",
            "Mean: measured",
            "Mean: differs at",
            "Mean: agrees at",
            "Single population: predicted",
            "Runs that stayed within",
        ]
        report.table(
            frame([[f"{cell:,}" if isinstance(cell, int) else cell for cell in row] for row in rows], header)
        )
    if slopes := [
        r.results["gillespie convergence"] for r in results if "gillespie convergence" in r.results
    ]:
        report.figure(figures.convergence(slopes))


def model_section(result: Validation) -> Report:
    model, found, report = result.model, result.results, Report("")
    report.section(model.name)
    report.text(". ".join(filter(None, [model.title, model.source])) or "Your model.")
    if r0 := r0_text(model):
        text = f"R0 is {r0} at the default values."
        if result.scenario and result.studied != model:
            label = model.scenarios[result.scenario].label
            text += (
                f" Unless they say otherwise, the checks use the scenario {result.scenario}, "
                f"where it is {r0_text(result.studied)}. {label}"
            )
        report.text(text.strip().rstrip(".") + ".")
    report.table(
        frame(
            [(c.check, c.status, c.criterion, c.detail) for c in result.checks],
            ["Check", "Status", "Criterion", "What was found"],
        )
    )
    report.heading("The model")
    if itself := found.get("the model itself"):
        report.text(f"The model itself was tested first, as by hpvlab check. {itself}")
        if itself.notes:
            report.points([one.message for one in itself.notes])
    report.figure(figures.flow_diagram(model))
    report.equations(model)
    if model.readings:
        report.text("How the source was interpreted:")
        report.points(model.readings)
    if model.parameters:
        report.table(model.to_frame().rename(columns=str.capitalize))
    report.heading("Stochastic runs beside the ODE")
    for compared, words in (
        (found.get("gillespie mean, default values"), "at its default values"),
        (found.get("gillespie mean"), result.scenario and f"in the scenario {result.scenario}"),
    ):
        if compared:
            ensemble = compared.ensemble
            title = (
                f"{model.name} {words or ''}".strip()
                + f": {ensemble.runs:,} Gillespie runs from {ensemble.model.headcount:,.0f} "
                + people(model)
            )
            report.figure(figures.bands(ensemble, title=title))
    if "sparse network" in found:
        sparse, pairs = found["sparse network"]
        curves = {"ODE": ode.solve(sparse.ensemble.model, times=sparse.times)} | (
            {"Pair approximation": pairs} if pairs else {}
        )
        report.figure(figures.bands(sparse.ensemble, curves))
    return report


def validation_report(results: Sequence[Validation], seed: int, sections: Sequence[Report]) -> Report:
    report = Report(f"Do individual {people(*(r.model for r in results))} follow the ODE?")
    report.section("Findings")
    report.points(validation_findings(results))
    _overview(report, results)
    for section in sections:
        report.extend(section)
    report.section("Method")
    report.text(
        "A gap is the mean of the runs minus the ODE, divided by the peak of that compartment. If a "
        "compartment holds almost nobody, a fixed number of people (the floor) is used in place of its peak. "
        "The gaps get a 95% confidence band that holds for all times and compartments at once. The runs "
        "agree with the ODE if this whole band lies within the tolerance. Intervals in brackets are 95% "
        f"intervals. The seed was {seed}, and run.json holds everything that is needed to repeat this page."
    )
    return report
