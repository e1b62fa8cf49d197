"""Programmes and their economics."""

import textwrap

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import comparison
from comparison.programmes import years_in_words
from ode.dynamics import people

from .style import BLUE, DASHES, GREY, MARKERS, ORANGE, colour, label, legend, panels, time_label


def effects(result: comparison.Programmes, title: str | None = None) -> Figure:
    baseline, *names = result.models
    outcomes = [
        outcome for outcome in result.outcomes if outcome not in ("cost", "health")
    ] or result.outcomes
    heading = title or f"{result.models[baseline].name}: each programme's total less that of {baseline}"
    figure, axes = panels(
        len(outcomes),
        heading,
        columns=2 if len(outcomes) == 4 else 3,
        width=4 if len(outcomes) < 5 else 3.6,
        height=1 + 0.3 * len(names),
    )
    for one, outcome in zip(axes, outcomes):
        for row, effect in enumerate(result.effect(name, outcome) for name in names):
            one.plot(
                np.negative(effect.averted_spread),
                [row, row],
                color=BLUE,
                alpha=0.3,
                lw=7,
                solid_capstyle="butt",
                label="95% of paired populations",
            )
            one.errorbar(
                -effect.averted.value,
                row,
                xerr=effect.averted.high - effect.averted.value,
                fmt="o",
                ms=4,
                color=BLUE,
                label="Mean, 95% interval",
            )
            if effect.ode_averted is not None:
                one.plot(-effect.ode_averted, row, "|", color=ORANGE, ms=14, mew=2, label="ODE")
        one.axvline(0, color="black", lw=0.6)
        one.set_yticks(range(len(names)), [name[:24] for name in names])
        one.set_ylim(len(names) - 0.5, -0.5)
        one.xaxis.set_major_locator(MaxNLocator(3))
        label(one, f"Change in {outcome.replace('_', ' ')}", "")
    legend(figure)
    return figure


def incidence(result: comparison.Programmes, title: str | None = None) -> Figure:
    model = next(iter(result.models.values()))
    figure, (axes,) = panels(
        1, title or f"{model.name}: cancer incidence under each programme", width=7, height=3.5
    )
    for index, (name, (exact, mean)) in enumerate(result.incidence.items()):
        axes.plot(
            result.years, mean, MARKERS[index % 8], ms=3, color=colour(index), label=f"{name}: ensemble mean"
        )
        if exact is not None:
            axes.plot(result.years, exact, color=colour(index), lw=1)
    axes.plot([], [], color=GREY, lw=1, label="ODE")
    axes.axhline(result.target, color="black", ls="--", lw=1, label=f"Target, {result.target:g}")
    axes.set_ylim(bottom=0)
    lived = (
        "woman-years"
        if people(model) == "women" and not model.strata
        else textwrap.fill(years_in_words(model, result.among), 30, max_lines=2)
    )
    weighted = f"Age-standardised by {result.standard}" if result.standard else ""
    label(axes, time_label(model), f"Cancers per 100,000 {lived}", weighted)
    legend(figure, 3)
    return figure


def economics(result: comparison.Programmes) -> Figure:
    baseline, model = next(iter(result.models.items()))
    ranking, curves, prices = result.cost_effectiveness, result.acceptability, model.economics
    if ranking is None or prices is None:
        raise ValueError("these programmes have no costs and health weights")
    figure, axes = panels(
        2 if curves else 1, f"{model.name}: cost-effectiveness. {prices.label}", width=4.6, height=3.3
    )
    money, origin = prices.currency or "cost units", ranking[baseline]
    points = {
        option.name: (option.health - origin.health, option.cost - origin.cost) for option in ranking.options
    }
    axes[0].plot(
        *np.array([points[o.name] for o in ranking.options if o.status == "frontier"]).T,
        color=GREY,
        lw=1,
        label="Efficient frontier",
    )
    for index, name in enumerate(result.models):
        axes[0].plot(*points[name], MARKERS[index % 8], color=colour(index), label=name)
        if curves:
            axes[1].plot(
                curves.willingness,
                curves.chances[:, index],
                color=colour(index),
                ls=DASHES[index % 4],
                marker=MARKERS[index % 8],
                markevery=12,
                ms=4,
            )
    label(axes[0], "Health gained (weighted years, discounted)", f"Extra cost ({money}, discounted)")
    if curves:
        axes[1].xaxis.set_major_locator(MaxNLocator(4))
        label(axes[1], f"Worth of a weighted year ({money})", "Chance of being the best choice")
    legend(figure)
    return figure
