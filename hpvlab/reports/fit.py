"""A fit in words, for the terminal and as a page."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

from comparison.sampling import interval_text
from ode.common import frame, listed

from .. import figures
from ..results import frame_text
from .readings import add_readings, readings_text
from .report import Report

if TYPE_CHECKING:
    import pandas as pd

    from comparison import CrossCheck, Fit


def _heading(fit: Fit) -> str:
    rows = sum(len(one.observed) for one in fit.predictions)
    what = f"{fit.model.name}, fitted to {rows:,} observation{'s' * (rows > 1)}"
    if len(fit.conditions) > 1:
        what += f" in {len(fit.conditions)} conditions ({listed(list(fit.conditions))})"
    if fit.ode is None:
        return (
            f"{what} as an ODE. The log likelihood is {fit.log_likelihood:.6g}; "
            f"{fit.agreeing_starts} of {fit.starts} starts reached it."
            + (f" {fit.convergence}" if fit.converged else "")
        )
    return (
        f"{what} as individuals ({fit.engine}). The log likelihood is {fit.log_likelihood:.2f}, with a "
        "standard "
        f"error of {fit.log_likelihood_error:.2g}. With {fit.particles:,} particles its variance is "
        f"{fit.variance:.2g}." + (f" {fit.convergence}" if fit.converged else "")
    )


def _of_the_posterior(fit: Fit, name: str) -> dict[str, str]:
    if fit.posterior is None:
        return {}
    sample, headings = fit.posterior, ("posterior mean (95%)", "R-hat", "effective size")
    if name not in sample.names:
        return dict.fromkeys(headings, "")
    k, found = sample.names.index(name), sample.estimate(name)
    return dict(zip(headings, (str(found), f"{sample.r_hat[k]:.3f}", f"{sample.ess_bulk[k]:,.0f}")))


def _method(fit: Fit) -> str:
    """Where the intervals of the unknowns come from."""
    if fit.profiles:
        return "by adjusted profile" if fit.ode else "by profile"
    return "from the posterior" if fit.ode else "by curvature (rough)"


def _table(fit: Fit) -> pd.DataFrame:
    method, rows = _method(fit), []
    for name, one in (fit.estimates | fit.combinations).items():
        row = {
            "name": name + " (not determined)" * (name in fit.unidentified),
            "best fit": f"{one.value:.5g}",
        }
        row[f"95% interval, {method}"] = interval_text(one)
        row |= _of_the_posterior(fit, name)
        if fit.ode:
            row["as an ODE"] = str((fit.ode.estimates | fit.ode.combinations).get(name, ""))
        rows.append(row)
    return frame(rows)


def _beside_the_ode(fit: Fit) -> list[str]:
    if fit.ode is None:
        return []
    ratios = {
        name: (one.high - one.low) / max(other.high - other.low, 1e-300)
        for (name, one), other, is_noise in zip(
            fit.estimates.items(), fit.ode.estimates.values(), fit.problem.of_noise
        )
        if not is_noise and not math.isnan(one.high - one.low + other.high - other.low)
    }
    widths = ", ".join(f"{ratio:.2g} for {name}" for name, ratio in ratios.items())
    exact = " The ODE takes exact counts as Poisson." * any(one.noise == "exact" for one in fit.predictions)
    return [f"The width of the stochastic fit's interval over that of the ODE's is {widths}.{exact}"] * bool(
        ratios
    )


def _dates(fit: Fit) -> list[str]:
    texts = {name: [str(date or "unknown") for date in dates] for name, dates in fit.dates.items()}
    return [f"As a date, {name} is {best} ({low} to {high})." for name, (best, low, high) in texts.items()]


def _findings(fit: Fit) -> list[str]:
    is_known = not any(math.isnan(one.low + one.high) for one in fit.estimates.values())
    is_clear = is_known and not (fit.unidentified or fit.at_bound)
    return [
        *["The data determine every unknown, and none lies at an end of its range."] * is_clear,
        *fit.findings,
        *_dates(fit),
    ]


def fit_text(fit: Fit, check: CrossCheck | None) -> str:
    parts = [fit.doubts, [_heading(fit), frame_text(_table(fit))], [*_findings(fit), *_beside_the_ode(fit)]]
    if check:
        parts.append([str(check), frame_text(_coverage(check))])
    parts.append(readings_text(fit.problem))
    return "\n\n".join("\n".join(part) for part in parts if part)


def _coverage(check: CrossCheck) -> pd.DataFrame:
    rows = [
        (
            name,
            f"{truth:.4g}",
            f"{check.bias[name]:.2g}",
            f"{check.coverage[name]:.0%}",
            f"{check.widening[name]:.2f}",
        )
        for name, truth in check.truth.items()
    ]
    return frame(rows, ["name", "true value", "bias of the ODE's fit", "coverage", "widening for 95%"])


def add_fit(report: Report, fit: Fit, check: CrossCheck | None = None) -> None:
    report.section("Estimates")
    report.text(_heading(fit))
    report.table(_table(fit))
    report.points([*fit.doubts, *_findings(fit), *_beside_the_ode(fit)])
    report.section("The data")
    report.figure(figures.fitted(fit))
    report.figure(figures.residuals(fit))
    add_readings(report, fit.problem)
    if fit.profiles:
        report.section("Profiles")
        report.text(
            "At each value of one unknown, the others are fitted again. The 95% interval is where the curve "
            "lies below the dashed line."
        )
        report.figure(figures.profiles(fit))
    if fit.posterior:
        report.section("Posterior")
        priors = ", ".join(
            f"{name} ~ {prior}" for name, prior in zip(fit.estimates, fit.problem.space.priors)
        )
        report.text(f"{fit.posterior} The priors are {priors}.")
        report.figure(figures.pairs(fit))
    if check:
        report.section("Is the ODE's fit too sure?")
        report.text(str(check))
        report.table(_coverage(check))
        report.figure(figures.intervals(check))


def fit_report(fit: Fit, check: CrossCheck | None = None, title: str = "") -> Report:
    report = Report(title or f"The fit of {fit.model.name}")
    fixed = {
        name: one for name, one in (fit.estimates | fit.combinations).items() if name not in fit.unidentified
    }
    values = ", ".join(f"{name} = {one}" for name, one in list(fixed.items())[:6])
    loose = f" They do not determine {', '.join(fit.unidentified)}." * bool(fit.unidentified)
    report.answer(fit.doubts[0] if fit.doubts else f"The data give {values or 'no estimate'}.{loose}")
    add_fit(report, fit, check)
    return report
