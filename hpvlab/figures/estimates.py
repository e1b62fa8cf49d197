"""Results that are a few numbers or verdicts: points with their intervals, bars, and small tables."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping
from types import SimpleNamespace
from typing import TYPE_CHECKING, Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import ode
from ode.common import Array

from . import style
from .legends import fills_our_figure
from .saving import LINE_HEIGHT
from .style import BLUE, GREY, ORANGE, R0
from .typesetting import wrapped

if TYPE_CHECKING:
    import abm
    import comparison

_MOST_ROWS = 30


def errors_of(estimates: Iterable[Any]) -> Array:
    """How far each interval reaches below and above its value, as `errorbar` takes them."""
    return np.maximum(np.array([[one.value - one.low, one.high - one.value] for one in estimates]).T, 0)


def draw_estimates(axes: Axes, estimates: Mapping[str, Any], across: str, text: str = "Estimate") -> None:
    """A row for each of some values with a `low` and a `high`."""
    values = [one.value for one in estimates.values()]
    errors = errors_of(estimates.values())
    text = f"{text}, with 95% interval"
    axes.errorbar(
        values, range(len(values)), xerr=errors, ls="", lw=1, capsize=2, label=text, **style.marker(0)
    )
    axes.margins(x=0.15)
    style.name_rows(axes, list(estimates), 2.0)
    style.label(axes, across, "")


def draw_bars(axes: Axes, values: Mapping[str, float], across: str) -> None:
    """A row for each value. Of very many, the largest are drawn."""
    largest = set(sorted(values, key=lambda name: -abs(values[name]))[:_MOST_ROWS])
    shown = {name: value for name, value in values.items() if name in largest}
    axes.barh(range(len(shown)), list(shown.values()), 0.7, color=BLUE)
    style.name_rows(axes, list(shown))
    style.label(
        axes, across, "", f"The {len(shown)} largest of {len(values)}" if len(shown) < len(values) else ""
    )


def _draw_counts(axes: Axes, counts: Mapping[str, int], across: str) -> None:
    draw_bars(axes, {text.capitalize(): count for text, count in counts.items()}, across)
    axes.bar_label(axes.containers[-1], fmt="{:,.0f}", padding=2, fontsize=style.FONT_SIZE)
    axes.set_xlim(0, 1.25 * max(1, *counts.values()))
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))


def draw_estimate(axes: Axes, result: comparison.Estimate) -> None:
    draw_estimates(axes, {"Estimate": result}, "Value")


def draw_measured_r(axes: Axes, result: abm.MeasuredR) -> None:
    draw_estimates(axes, {f"{result.cases:,} cases": result}, "Mean number infected by one case")
    axes.axvline(1, color=GREY, ls="--", lw=1, label="Threshold")


def draw_growth(axes: Axes, result: comparison.Growth) -> None:
    draw_estimates(
        axes, {f"From {result.seeded:,} cases": result.rate}, "Growth rate of the mean (per time unit)"
    )
    axes.axvline(0, color=GREY, ls="--", lw=1, label="No growth")


def draw_splitting(axes: Axes, result: comparison.SplittingEstimate) -> None:
    draw_estimates(axes, {"By splitting": result.mean_time}, "Mean time to extinction")


def draw_share_free(axes: Axes, result: comparison.ShareFree) -> None:
    share = SimpleNamespace(value=result.simulated, low=result.low, high=result.high)
    draw_estimates(axes, {f"{result.runs:,} runs": share}, "Share of time in which nobody can transmit")
    if result.exact is not None:
        axes.axvline(result.exact, color=GREY, ls="--", lw=1, label="Master equation")


def draw_variance_check(axes: Axes, result: comparison.VarianceCheck) -> None:
    draw_estimates(axes, {"Ratio": result.ratio}, "Variance of the runs over that of theory")
    axes.axvline(1, color=GREY, ls="--", lw=1, label="Linear noise approximation")


def draw_engine_agreement(axes: Axes, result: comparison.EngineAgreement) -> None:
    draw_bars(axes, {"Largest": result.largest_z}, "Difference of means (standard errors)")
    axes.axvline(result.limit, color=ORANGE, ls="--", lw=1, label="Limit for chance")


def draw_martingale(axes: Axes, result: abm.Martingale) -> None:
    draw_bars(axes, dict(zip(result.names, result.z)), "Events minus integrated rate (standard errors)")
    axes.axvline(result.limit, color=ORANGE, ls="--", lw=1, label="Limit for chance")
    axes.axvline(-result.limit, color=ORANGE, ls="--", lw=1)


def draw_extreme(axes: Axes, result: ode.Extreme) -> None:
    """One point, to be laid over a solution."""
    text = f"{style.number(result.value, 4)} at time {style.number(result.time, 6)}"
    axes.plot(result.time, result.value, "o", color="black", ms=4, clip_on=False, label=text)
    if not axes.get_xlabel():
        style.label(axes, "Time", "Value")


def draw_equilibrium(axes: Axes, result: ode.Equilibrium, model: ode.Model | None = None) -> None:
    """With many strata, each compartment's total."""
    state = result.state
    if len(state) > _MOST_ROWS:
        state = dict.fromkeys((name.partition("[")[0] for name in result.state), 0.0)
        for name, count in result.state.items():
            state[name.partition("[")[0]] += count
    across = f"Number at the {'stable' if result.stable else 'unstable'} equilibrium"
    draw_bars(axes, {style.symbol(model, name): count for name, count in state.items()}, across)


def draw_cycle(axes: Axes, result: ode.Cycle, model: ode.Model | None = None) -> None:
    ranges = {"All infected": result.infected}
    ranges |= {style.symbol(model, name): ends for name, ends in list(result.ranges.items())[:_MOST_ROWS]}
    low, high = np.array(list(ranges.values())).T
    middle = (low + high) / 2
    axes.errorbar(middle, range(len(ranges)), xerr=middle - low, ls="", color=BLUE, lw=2, capsize=3)
    style.name_rows(axes, list(ranges))
    cut = f"The first {_MOST_ROWS} of {len(result.ranges)}" if len(result.ranges) > _MOST_ROWS else ""
    style.label(
        axes, f"Lowest and highest number in a cycle of period {style.number(result.period)}", "", cut
    )


def draw_infection_type(axes: Axes, result: ode.InfectionType) -> None:
    values = {R0: result.r0}
    if result.invasion_number is not None:
        values["Invasion number"] = result.invasion_number
    draw_bars(axes, values, f"New cases for each case of the type of {style.symbol(None, result.name)}")
    axes.axvline(1, color=ORANGE, ls="--", lw=1, label="Threshold")


def draw_effort(axes: Axes, result: comparison.Effort) -> None:
    counts = {"tried": result.tried, "met the condition": result.met_condition, "not computed": result.failed}
    _draw_counts(axes, counts, "Sets of parameters")


def draw_audit(axes: Axes, result: comparison.Audit) -> None:
    _draw_counts(axes, result.counts, "Claims")


def draw_validation(axes: Axes, result: comparison.Validation) -> None:
    _draw_counts(axes, {"pass": 0, "fail": 0} | Counter(check.status for check in result.checks), "Checks")


def draw_model_check(axes: Axes, result: ode.ModelCheck) -> None:
    _draw_counts(axes, {"problems": len(result.problems), "notes": len(result.notes)}, "Findings")


def draw_record(axes: Axes, result: Any) -> None:
    """A single verdict has nothing to set against an axis, so its fields are written out as a table."""
    width = style.room(axes)[0]
    rows = {
        name.replace("_", " ").capitalize(): wrapped(
            value if isinstance(value, str) else style.number(value, 6), 0.8 * width, 8
        )
        for name, value in vars(result).items()
        if isinstance(value, str | int | float) and value != ""
    }
    heights = [text.count("\n") + 1.5 for text in rows.values()]
    for (name, text), top in zip(rows.items(), np.cumsum([0, *heights])):
        style.write(axes, 0, top, wrapped(name, 0.3 * width, 1), va="top", fontweight="bold")
        style.write(axes, 0.3, top, text, va="top")
    axes.set(xlim=(0, 1), ylim=(max(1, sum(heights)), 0))
    axes.set_axis_off()
    if fills_our_figure(axes):
        axes.figure.set_panel_height(LINE_HEIGHT * (sum(heights) + 1))
