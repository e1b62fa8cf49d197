"""What `validate` prints in the terminal: a few lines for each model."""

from collections.abc import Iterator, Sequence

from comparison import Validation
from ode.dynamics import people

from .validation import r0_text, verdicts


def _rows(result: Validation) -> Iterator[tuple[str, str]]:
    found, noun = result.results, people(result.model)
    if itself := found.get("the model itself"):
        yield "the model itself", f"`check` finds {str(itself).removeprefix(f'{itself.model}: ').rstrip('.')}"
    for engine, compared in (
        ("Gillespie runs", found.get("gillespie mean")),
        ("agents", found.get("agents mean")),
    ):
        if compared:
            count = compared.ensemble.model.headcount
            gap = f"differs from the ODE by at most {compared.largest_gap:.2%} of a compartment's peak"
            yield f"mean of {engine}", f"{gap}, among {count:,.0f} {noun}"
    if slope := found.get("gillespie convergence"):
        yield "noise in one run", f"shrinks as N^{slope.slope.value:.3f}; theory says N^-0.5"
        if slope.bias_slope:
            yield "bias of the mean", f"shrinks as N^{slope.bias_slope.value:.2f}; theory says N^-1"
    if threshold := found.get("threshold"):
        yield "measured threshold", f"at R0 = {threshold.r0.value:.3f}"
    if extinction := found.get("extinction"):
        case = f"one case in {', '.join(extinction.introduced)}"
        yield case, f"dies out in {extinction.simulated:.0%} of runs; theory says {extinction.branching:.0%}"
    if trust := found.get("trust size"):
        mean = (
            f"from {trust.mean_confirmed:,} {noun}" if trust.mean_confirmed else "at no size that was tried"
        )
        if size := trust.mean_size:
            mean = f"from {size.value:,.0f} {noun} ({size.low:,.0f} to {size.high:,.0f})"
        single = f"a single run from about {trust.run_predicted:,} {noun}"
        yield f"within {trust.tolerance * 100:g}% of the ODE", f"the mean {mean}, and {single}"
    if sparse := found.get("sparse network"):
        gap = f"the mean differs from the ODE by up to {sparse.comparison.largest_gap:.0%} of a peak"
        yield f"on {sparse.comparison.ensemble.network}", gap
    if (uneven := found.get("uneven activity")) and uneven.r0:
        yield (
            "with uneven activity",
            f"the reproduction number is {uneven.network_r0 / uneven.r0:.2f} times the ODE's R0",
        )
    for status in ("fail", "inconclusive", "skipped"):
        if names := [check.check for check in result.checks if check.status == status]:
            yield status.replace("fail", "FAILED"), "; ".join(dict.fromkeys(names))


def _paragraph(result: Validation) -> str:
    heading = result.model.name
    if result.scenario:
        heading += f", scenario {result.scenario}"
    if r0 := r0_text(result.studied):
        heading += f", R0 = {r0}"
    statuses = [check.status for check in result.checks if check.status != "finding"]
    lines = [f"{heading}: {statuses.count('pass')} of {len(statuses)} checks passed"]
    rows = list(_rows(result))
    width = max([22, *(len(what) for what, _ in rows)])
    return "\n".join(lines + [f"  {what:<{width}}  {found}" for what, found in rows])


def validation_summary(results: Sequence[Validation]) -> str:
    return "\n\n".join([*map(_paragraph, results), "\n".join(verdicts(results))])
