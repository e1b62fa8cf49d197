"""A fit: the data over its bands, residuals, profiles and pairs, and its cross-check."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ode.common import Array, InputError, unknown

from . import style
from .courses import solution_at, values_of
from .ensembles import MOST_PANELS, grid, left_out
from .legends import fills_our_figure
from .style import BLUE, GREY, ORANGE, legend, panels

if TYPE_CHECKING:
    from comparison import CrossCheck, Fit, Posterior, StoredFit
    from comparison.fitting import Prediction

_MOST_PAIRED = 5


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


def _every_panel(fit: Fit) -> list[_Panel]:
    return [panel for one in fit.predictions for panel in _panels_of(one)]


def _across(axes: Axes, fit: Fit, panel: _Panel) -> tuple[Array, str]:
    """Set up a panel's horizontal axis, and return the places of its rows and the axis's label."""
    if panel.ticks is None:
        return panel.series.times[panel.rows], style.time_label(fit.model)
    style.name_levels(axes, "x", panel.ticks)
    axes.set_xlim(-0.6, len(panel.rows) - 0.4)
    return np.arange(len(panel.rows)), ", ".join(panel.series.strata[0]).capitalize()


def _best_curve(fit: Fit, panel: _Panel, times: Array, values: Array) -> tuple[Array, Array]:
    """The smooth solution of the ODE, if the fitted values are points on it. Counts by interval are not."""
    if (
        fit.engine == "ode"
        and panel.ticks is None
        and not panel.series.are_increments
        and np.isfinite(times).all()
    ):
        with suppress(InputError):
            path = solution_at(fit.conditions.get(panel.series.condition, fit.model), np.unique(times))
            curve, is_shown = values_of(path, panel.series.quantity), path.times >= times.min()
            if np.allclose(np.interp(times, path.times, curve), values, atol=1e-4 * np.abs(values).max()):
                return path.times[is_shown], curve[is_shown]
    return times, values


def _heading(axes: Axes, panel: _Panel) -> str:
    """The only panel of a figure needs no heading, unless that says when it was observed."""
    return "" if fills_our_figure(axes) and panel.title == panel.series.name else panel.title


def _draw_ranges(axes: Axes, x: Array, bounds: Array) -> None:
    """A bar for each censored value, or a triangle at its one bound that points to where it lies."""
    low, high = bounds
    if (has_both := np.isfinite(high - low)).any():
        middle, reach = (low + high)[has_both] / 2, (high - low)[has_both] / 2
        axes.errorbar(
            x[has_both], middle, reach, fmt="none", color=ORANGE, lw=1.1, capsize=2, label="Censored range"
        )
    for is_open, bound, shape, name in (
        (np.isinf(high), low, "^", "at least"),
        (np.isinf(low), high, "v", "at most"),
    ):
        if is_open.any():
            axes.plot(x[is_open], bound[is_open], shape, color=ORANGE, ms=4, label=f"Censored: {name} this")


def _draw_data(axes: Axes, fit: Fit, panel: _Panel) -> None:
    (one, rows, _, ticks), (x, across) = panel, _across(axes, fit, panel)
    tested = np.maximum(one.out_of[rows], 1) if one.noise == "binomial" and one.out_of is not None else 1.0
    bands = [(one.predictive, 0.18, "95% of new observations")]
    if fit.posterior:
        bands.append((one.band, 0.4, "95% of the model's values"))
    for ends, strength, name in bands:
        low, high = ends[:, rows] / tested
        if ticks is None:
            axes.fill_between(x, low, high, color=BLUE, alpha=strength, lw=0, label=name)
        else:
            axes.bar(x, high - low, 0.6, low, color=BLUE, alpha=strength, label=name)
    shape = "-" if ticks is None else "_"
    best = _best_curve(fit, panel, x, one.fitted[rows] / tested)
    line = "Best fit, given the earlier data" if fit.ode else "Best fit"
    axes.plot(*best, shape, color=BLUE, lw=1.3, ms=7, mew=1.4, label=line)
    axes.plot(x, one.observed[rows] / tested, "o", color="black", ms=2.5, label="Observed")
    if one.censored is not None:
        _draw_ranges(axes, x, one.censored[:, rows] / tested)
    axes.use_sticky_edges = False
    upward = one.quantity if len(one.quantity) < 30 else one.name
    if one.quantity in fit.model.sums("total").names:
        upward = f"{style.count_label(fit.model, one.quantity)} in {style.symbol(fit.model, one.quantity)}"
    if one.are_increments and one.noise == "binomial":
        upward = f"Share in each period, from {one.name}"
    elif one.are_increments:
        upward = f"Increase in {one.name} in each period"
    style.label(axes, across, upward, _heading(axes, panel))


def draw_fit(axes: Axes, fit: Fit, series: str | None = None) -> None:
    """One panel of `fitted`, chosen by its heading. By default it is the first."""
    every = {panel.title: panel for panel in _every_panel(fit)}
    if series is not None and series not in every:
        raise unknown("series", series, every)
    _draw_data(axes, fit, every[series or next(iter(every))])


def fitted(fit: Fit) -> Figure:
    """Draw the data over the best fit and its bands. Counts out of a number tested are shown as shares.

    Parameters
    ----------
    fit : Fit
        What `fit` returned.

    Returns
    -------
    matplotlib.figure.Figure
    """
    every, how = _every_panel(fit), ", one step ahead" if fit.ode else ""
    figure, axes = grid(len(every), None, f"The data and the fit of {fit.model.name}{how}.")
    for one, panel in zip(axes, every):
        _draw_data(one, fit, panel)
    legend(figure, remark=left_out(len(every)))
    return figure


def residuals(fit: Fit) -> Figure:
    """Draw the residuals of a fit, as normal scores.

    Parameters
    ----------
    fit : Fit
        What `fit` returned.

    Returns
    -------
    matplotlib.figure.Figure
    """
    every = _every_panel(fit)
    figure, axes = grid(len(every), None, "Residuals. 95% should lie in the band, in no pattern.")
    for one, panel in zip(axes, every):
        (x, across), scores = _across(one, fit, panel), panel.series.residuals[panel.rows]
        is_hidden = np.isnan(panel.series.observed[panel.rows])
        one.plot(x[~is_hidden], scores[~is_hidden], "o", color="black", ms=2.5, zorder=3, label="Residual")
        if is_hidden.any():
            name = "Censored, placed at random in its range"
            one.plot(
                x[is_hidden], scores[is_hidden], "o", color=ORANGE, mfc="none", ms=3.5, zorder=3, label=name
            )
        one.axhspan(-1.96, 1.96, color=BLUE, alpha=0.12, lw=0, label="Where 95% should lie")
        one.axhline(0, color=GREY, lw=0.8)
        reach = max(4.0, 1.1 * np.abs(scores[np.isfinite(scores)]).max(initial=0))
        one.set_ylim(-reach, reach)
        style.label(one, across, "Normal score", _heading(one, panel))
    legend(figure, remark=left_out(len(every)))
    return figure


def _is_wide(values: Array) -> bool:
    return bool(values.min() > 0 and values.max() > 30 * values.min())


def _scale_across(axes: Axes, values: Array) -> None:
    if _is_wide(values):
        axes.set_xscale("log")
    else:
        axes.xaxis.set_major_locator(MaxNLocator(3))


def _rounded(values: Array, drops: Array) -> tuple[Array, Array]:
    """A curve through the points, without corners and without swinging beyond them."""
    from scipy.interpolate import PchipInterpolator

    is_wide = _is_wide(values)
    x, first = np.unique(np.log(values) if is_wide else values, return_index=True)
    if len(x) < 3:
        return values, drops
    fine = np.union1d(x, np.linspace(x[0], x[-1], 200))
    return np.exp(fine) if is_wide else fine, PchipInterpolator(x, drops[first])(fine)


def profiles(fit: Fit) -> Figure:
    """Draw the profile likelihood of each unknown, with its 95% interval.

    Parameters
    ----------
    fit : Fit
        What `fit` returned, with profiles.

    Returns
    -------
    matplotlib.figure.Figure
    """
    every = list(fit.profiles.values())
    if not every:
        raise InputError("this fit has no profiles. Fit again with profiles=True.")
    shown = every[: 2 * MOST_PANELS]
    columns = 4 if len(shown) > MOST_PANELS else 2 if len(shown) == 4 else 3
    figure, axes = panels(
        len(shown),
        columns=columns,
        height=1.8 if columns == 4 else 2.3,
        caption="Profile likelihoods, with 95% intervals.",
    )
    for one, profile in zip(axes, shown):
        one.axvspan(*profile.reach, color=BLUE, alpha=0.12, lw=0, label="95% interval")
        for end, reach in zip((profile.estimate.low, profile.estimate.high), profile.reach):
            if np.isnan(end):
                one.axvline(reach, color=BLUE, ls=":", lw=1, label="End not confirmed")
        # A search can overshoot far, and such a point would squeeze the interval into a corner.
        inside = np.flatnonzero(profile.drops <= 1.3 * profile.limit)
        near = slice(max(inside[0] - 1, 0), inside[-1] + 2)
        if profile.measured is None:
            one.plot(
                profile.values[near], profile.drops[near], ".-", color=BLUE, lw=1.1, ms=4, label="Profile"
            )
        else:
            curve = _rounded(profile.values[near], profile.drops[near])
            one.plot(*curve, color=BLUE, lw=1.1, label="Smoothed profile")
            one.plot(
                profile.values[near],
                profile.measured[near],
                ".",
                color="black",
                ms=3,
                label="Particle filter",
            )
        one.axhline(profile.limit, color=ORANGE, ls="--", lw=1, label="Limit for 95%")
        one.set_ylim(-0.1 if profile.measured is None else -0.5, 1.3 * profile.limit)
        one.margins(x=0.15)
        _scale_across(one, profile.values[near])
        style.label(one, style.quantity_label(fit.model, profile.name), "Fall in log likelihood")
    cut = f"Only the first {len(shown)} of {len(every)} profiles are shown."
    legend(figure, remark=cut if len(shown) < len(every) else "")
    return figure


def _draw_histogram(axes: Axes, draws: Array) -> None:
    edges = (np.geomspace if _is_wide(draws) else np.linspace)(draws.min(), draws.max(), 31)
    axes.hist(draws, edges, color=BLUE, alpha=0.6, label="Draws from the posterior")
    _scale_across(axes, draws)


def _column_of(names: tuple[str, ...], name: str | None) -> int:
    if name is not None and name not in names:
        raise unknown("fitted quantity", name, names)
    return names.index(name) if name else 0


def draw_posterior(axes: Axes, posterior: Posterior, name: str | None = None) -> None:
    """The draws of one unknown, by default the first."""
    column = _column_of(posterior.names, name)
    _draw_histogram(axes, posterior.draws[:, column])
    style.label(axes, style.symbol(None, posterior.names[column]), "Draws")


def draw_stored_fit(axes: Axes, stored: StoredFit, name: str | None = None) -> None:
    """The draws of one unknown, by default the first, and its best value."""
    column = _column_of(stored.names, name)
    if len(stored.draws):
        _draw_histogram(axes, stored.draws[:, column])
    axes.axvline(stored.best[column], color=ORANGE, lw=1.3, label="Best fit")
    style.label(axes, style.quantity_label(stored.base, stored.names[column]), "Draws")


def pairs(fit: Fit) -> Figure:
    """Draw the posterior of up to five unknowns, in pairs. Those that are not determined come first.

    Parameters
    ----------
    fit : Fit
        What `fit` returned, with a posterior.

    Returns
    -------
    matplotlib.figure.Figure
    """
    if (sample := fit.posterior) is None:
        raise InputError("this fit has no posterior. Fit it with samples above zero.")
    chosen = sorted(sample.names, key=lambda name: name not in fit.unidentified)[:_MOST_PAIRED]
    names, count = [name for name in sample.names if name in chosen], len(chosen)
    figure, axes = panels(
        count**2,
        columns=count,
        width=7 / max(count, 2),
        height=6.5 / max(count, 2.5),
        caption="The posterior.",
    )
    for k, one in enumerate(axes):
        row, column = divmod(k, count)
        if column > row:
            one.remove()
            continue
        x, y, best = sample[names[column]], sample[names[row]], fit.estimates[names[column]].value
        if column == row:
            _draw_histogram(one, x)
            one.axvline(best, color=ORANGE, lw=1.3, label="Best fit")
            one.set_yticks([])
        else:
            one.plot(x[:1500], y[:1500], ".", color=BLUE, ms=2.5, alpha=0.35, mew=0)
            one.plot(best, fit.estimates[names[row]].value, "D", color=ORANGE, mec="black", mew=0.5, ms=4)
            one.set_yscale("log" if _is_wide(y) else "linear")
            one.tick_params(labelleft=column == 0)
            _scale_across(one, x)
        one.set_xlim(x.min(), x.max())
        one.tick_params(labelbottom=row == count - 1)
        across = style.quantity_label(fit.model, names[column]) if row == count - 1 else ""
        upward = style.quantity_label(fit.model, names[row]) if row else "Draws"
        style.label(one, across, upward if column == 0 else "")
    style.letter(figure.axes)
    cut = f"Only {count} of the {len(sample.names)} unknowns are shown."
    legend(figure, remark=cut if count < len(sample.names) else "")
    return figure


def draw_cross_check(axes: Axes, check: CrossCheck, name: str | None = None) -> None:
    """The intervals of one unknown, by default the first, in up to 100 data sets."""
    k = _column_of(tuple(check.truth), name)
    name, truth = list(check.truth.items())[k]
    _, low, high = check.fits[np.argsort(check.fits[:100, k, 0]), k].T
    holds, x = (low <= truth) & (truth <= high), np.arange(1, len(low) + 1)
    axes.vlines(x[holds], low[holds], high[holds], color=BLUE, lw=0.7, label="Holds the true value")
    if not holds.all():
        middle, reach = (low + high)[~holds] / 2, (high - low)[~holds] / 2
        axes.errorbar(x[~holds], middle, reach, fmt="x", ms=3, color=ORANGE, lw=0.9, label="Misses it")
    axes.axhline(truth, color="black", ls="--", lw=1, label="True value")
    axes.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    across = f"Data set, in order (coverage {check.coverage[name].value:.0%})"
    style.label(axes, across, style.quantity_label(check.model, name))


def intervals(check: CrossCheck) -> Figure:
    """Draw the ODE's interval for each of up to 100 simulated data sets, with a panel for each unknown.

    Parameters
    ----------
    check : CrossCheck
        What `cross_check` returned.

    Returns
    -------
    matplotlib.figure.Figure
    """
    figure, axes = grid(
        len(check.truth), None, "The ODE's 95% intervals, for data simulated at known values."
    )
    for one, name in zip(axes, check.truth):
        draw_cross_check(one, check, name)
    legend(figure, remark=left_out(len(check.truth)))
    return figure
