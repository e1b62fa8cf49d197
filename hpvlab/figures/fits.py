"""A fit: the data over its bands, residuals, profiles and pairs; its cross-check, and runs over its draws."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ode.common import Array
from ode.dynamics import people

from .style import BLUE, GREEN, GREY, ORANGE, compartment_title, label, legend, panels, time_label

if TYPE_CHECKING:
    from abm import Ensemble
    from comparison import CrossCheck, Fit, Uncertainty
    from comparison.fitting import Prediction

_MOST_PANELS, _MOST_PAIRED = 12, 6


class _Panel(NamedTuple):
    """Some rows of a series: over time, or if they have `ticks`, over strata."""

    series: Prediction
    rows: Array
    title: str
    ticks: list[str] | None


def _panels_of(one: Prediction) -> Iterator[_Panel]:
    keys = np.array([", ".join(row.values()) for row in one.strata])
    moments = np.array(["endemic" if np.isnan(time) else f"at {time:.6g}" for time in one.times])
    if len(set(moments)) >= max(len(set(keys)), 2):
        for key in dict.fromkeys(keys):
            rows = np.flatnonzero(keys == key)
            yield _Panel(
                one, rows[np.argsort(one.times[rows])], ", ".join(filter(None, [one.name, key])), None
            )
        return
    for moment in dict.fromkeys(moments):
        rows = np.flatnonzero(moments == moment)
        yield _Panel(one, rows, f"{one.name}, {moment}", [key or "all" for key in keys[rows]])


def _laid_out(fit: Fit, title: str) -> tuple[Figure, list[tuple[Axes, _Panel, Array, str]]]:
    """With each panel's axes, its x values and their name."""
    every = [panel for one in fit.predictions for panel in _panels_of(one)]
    more = f" (the first {_MOST_PANELS} of {len(every)})" * (len(every) > _MOST_PANELS)
    figure, axes = panels(
        min(len(every), _MOST_PANELS), title + more, columns=2 if len(every) == 4 else 3, width=3.7, height=3
    )
    found = []
    for one, panel in zip(axes, every):
        if panel.ticks is None:
            found.append((one, panel, panel.series.times[panel.rows], time_label(fit.model)))
            continue
        x, step = np.arange(len(panel.rows)), -(-len(panel.rows) // 18)
        is_crowded = sum(map(len, panel.ticks)) > 28
        one.set_xticks(
            x[::step],
            [tick[:24] for tick in panel.ticks[::step]],
            rotation=60 * is_crowded,
            ha="right" if is_crowded else "center",
            rotation_mode="anchor",
        )
        one.set_xlim(-0.6, len(x) - 0.4)
        found.append((one, panel, x, ", ".join(panel.series.strata[0]).capitalize()))
    return figure, found


def fitted(fit: Fit) -> Figure:
    """The data over the best fit and its bands. Counts out of a number tested are shown as shares."""
    how = ", one step ahead" * bool(fit.ode)
    figure, parts = _laid_out(fit, f"The data and the fit of {fit.model.name}{how}")
    for axes, (one, rows, title, ticks), x, across in parts:
        tested = (
            np.maximum(one.out_of[rows], 1) if one.noise == "binomial" and one.out_of is not None else 1.0
        )
        bands = [(one.predictive, 0.18, "95% of new observations")]
        bands += [(one.band, 0.4, "95% of the model's values")] * bool(fit.posterior)
        for ends, strength, name in bands:
            low, high = ends[:, rows] / tested
            if ticks is None:
                axes.fill_between(x, low, high, color=BLUE, alpha=strength, lw=0, label=name)
            else:
                axes.bar(x, high - low, 0.6, low, color=BLUE, alpha=strength, label=name)
        axes.plot(
            x,
            one.fitted[rows] / tested,
            "-" if ticks is None else "_",
            color=BLUE,
            ms=9,
            mew=1.6,
            label="Best fit",
        )
        axes.plot(x, one.observed[rows] / tested, "o", color="black", ms=3.5, label="Observed")
        axes.use_sticky_edges = False
        upward = one.quantity if len(one.quantity) < 30 else one.name
        is_count = one.quantity in fit.model.sums("total").names
        label(axes, across, f"{people(fit.model).capitalize()} in {upward}" if is_count else upward, title)
    legend(figure)
    return figure


def residuals(fit: Fit) -> Figure:
    figure, parts = _laid_out(fit, "Residuals: 95% should lie in the band, in no pattern")
    for axes, (one, rows, title, _), x, across in parts:
        axes.axhspan(-1.96, 1.96, color=BLUE, alpha=0.12, lw=0)
        axes.axhline(0, color=GREY, lw=0.8)
        axes.plot(x, one.residuals[rows], "o", color="black", ms=3.5)
        axes.set_ylim(-4, 4)
        label(axes, across, "Normal score", title)
    return figure


def _is_wide(values: Array) -> bool:
    return bool(values.min() > 0 and values.max() > 30 * values.min())


def profiles(fit: Fit) -> Figure:
    shown = list(fit.profiles.values())[: 2 * _MOST_PANELS]
    figure, axes = panels(
        len(shown),
        "Profile likelihoods, with 95% intervals",
        columns=3 if len(shown) in (3, 5, 6, 9) else 4,
        width=2.8,
        height=2.4,
    )
    for one, profile in zip(axes, shown):
        one.axvspan(
            profile.estimate.low, profile.estimate.high, color=BLUE, alpha=0.12, lw=0, label="Interval"
        )
        one.plot(profile.values, profile.drops, ".-", color=BLUE, label="Profile")
        one.axhline(profile.limit, color=ORANGE, ls="--", lw=1, label="Limit for 95%")
        one.set_ylim(-0.1, 1.3 * profile.limit)
        one.margins(x=0.15)
        if _is_wide(profile.values):
            one.set_xscale("log")
        else:
            one.xaxis.set_major_locator(MaxNLocator(4))
        label(one, profile.name, "Fall in log likelihood")
    legend(figure)
    return figure


def pairs(fit: Fit) -> Figure:
    """Of up to six unknowns: those that the data do not fix, and then the first."""
    assert fit.posterior
    sample = fit.posterior
    chosen = sorted(sample.names, key=lambda name: name not in fit.unidentified)[:_MOST_PAIRED]
    names, count = [name for name in sample.names if name in chosen], len(chosen)
    title = "The posterior" + f", for {count} of {len(sample.names)} unknowns" * (count < len(sample.names))
    figure, axes = panels(
        count**2, title, columns=count, width=2.0 if count > 2 else 3.0, height=1.8 if count > 2 else 2.6
    )
    for k, one in enumerate(axes):
        (row, column), across = divmod(k, count), names[k % count]
        x, y = sample[across], sample[names[row]]
        if column > row:
            one.set_visible(False)
            continue
        if column == row:
            one.hist(
                x,
                (np.geomspace if _is_wide(x) else np.linspace)(x.min(), x.max(), 31),
                color=BLUE,
                alpha=0.6,
                label="Draws",
            )
            one.axvline(fit.estimates[across].value, color=ORANGE, label="Best fit")
            one.set_yticks([])
        else:
            one.plot(x[:1500], y[:1500], ".", color=BLUE, ms=2.5, alpha=0.35, mew=0)
            one.plot(fit.estimates[across].value, fit.estimates[names[row]].value, "o", color=ORANGE, ms=5)
            one.set_yscale("log" if _is_wide(y) else "linear")
            one.tick_params(labelleft=column == 0)
        one.set_xscale("log" if _is_wide(x) else "linear")
        one.set_xlim(x.min(), x.max())
        one.tick_params(labelbottom=row == count - 1)
        if not _is_wide(x):
            one.xaxis.set_major_locator(MaxNLocator(3))
        label(one, across * (row == count - 1), (names[row] if row else "Density") * (column == 0))
    legend(figure)
    return figure


def intervals(check: CrossCheck) -> Figure:
    """The ODE's interval for each of up to 100 simulated data sets."""
    names = list(check.truth)[:_MOST_PANELS]
    figure, axes = panels(len(names), "The ODE's 95% intervals, for data simulated at known values", height=3)
    for k, (one, name) in enumerate(zip(axes, names)):
        _, low, high = check.fits[np.argsort(check.fits[:100, k, 0]), k].T
        holds, x = (low <= check.truth[name]) & (check.truth[name] <= high), np.arange(1, len(low) + 1)
        for some, colour, words in ((holds, BLUE, "Holds the true value"), (~holds, ORANGE, "Misses it")):
            one.vlines(x[some], low[some], high[some], color=colour, lw=1.1, label=words)
        one.axhline(check.truth[name], color="black", lw=1, label="True value")
        label(one, "Data set, by its estimate", name, f"Coverage {check.coverage[name].value:.0%}")
    legend(figure)
    return figure


def uncertainty(found: Uncertainty, best: Ensemble) -> Figure:
    """`best` is an ensemble at the best fit."""
    names = found.sums.names[:_MOST_PANELS]
    figure, axes = panels(
        len(names), f"{found.model.name}: where 95% lie, from the parameters and from chance"
    )
    chance = np.quantile(best.sample_of(names), [0.025, 0.975], axis=0)
    for k, (one, name) in enumerate(zip(axes, names)):
        if best.engine != "ode":
            one.fill_between(found.times, *found.band[:, :, k], color=BLUE, alpha=0.2, lw=0, label="Both")
            one.plot(best.times, chance[:, :, k].T, color=GREEN, ls=":", label="Chance alone")
        if found.ode_band is not None:
            one.plot(
                found.times,
                found.ode_band[:, :, k].T,
                color=ORANGE,
                ls="--",
                lw=1.2,
                label="Parameters alone (ODE)",
            )
        one.plot(found.times, found.mean[:, k], color=BLUE, label="Mean")
        label(
            one,
            time_label(found.model),
            people(found.model).capitalize(),
            compartment_title(found.model, name),
        )
    legend(figure)
    return figure
