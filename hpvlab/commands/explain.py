"""`models --explain`: every flow into and out of one compartment."""

import re
import textwrap

import ode
from ode.common import frame, located
from ode.dynamics import campaign_routes, explained
from ode.model import has_cohorts, weights_of

from ..results import Section, text_table

# The terminal shows this many characters of a formula, and this many of the values in the formulas.
_LONGEST_FORMULA, _MOST_VALUES = 900, 60


def _wrapped(opening: str, formula: str) -> str:
    if len(formula) > _LONGEST_FORMULA:
        formula = f"{formula[:_LONGEST_FORMULA]} ... (--json gives the whole formula)"
    return textwrap.fill(
        formula, 110, initial_indent=opening, subsequent_indent=" " * len(opening), break_on_hyphens=False
    )


def _campaigns(model: ode.Model, selection: str) -> list[str]:
    inside, lines = model.select(selection), []
    for campaign in model.campaigns:
        routes = campaign_routes(model, campaign)
        if any(inside[route.source] != inside[route.target] for route in routes):
            ends = f"from {', '.join(campaign.sources)} to {campaign.destination}"
            lines.append(f"The campaign {campaign.name} also moves people {ends}, from time {campaign.at:g}.")
    return lines


def explanation(model: ode.Model, selection: str) -> Section:
    with located("--explain"):
        flows, values, parts = explained(model, selection)
    count = float(model.initial @ weights_of(model, selection))
    lines = [
        f"{selection} starts at {count:,.6g}. Flows are in people per {model.time_unit}, at time "
        f"{model.start_time:g}."
    ]
    for direction, heading in (("in", "Into"), ("out", "Out of")):
        chosen = [flow for flow in flows if flow.direction == direction]
        lines.append(
            f"\n{heading} {selection}:" if chosen else f"\nNothing flows {heading.lower()} {selection}."
        )
        for flow in chosen:
            ends = f"from {flow.source or 'outside'} to {flow.target or 'outside'}"
            ends = ends if flow.source or flow.target else "a reaction"
            lines.append(f"  {flow.transition}, {ends}: {flow.value:,.6g}")
            lines += [_wrapped("    rate as written: ", flow.written), _wrapped("    flow: ", flow.formula)]
    net = sum(flow.value if flow.direction == "in" else -flow.value for flow in flows)
    lines += [
        f"\nIn all, {selection} changes by {net:,.6g} per {model.time_unit}.",
        *_campaigns(model, selection),
    ]
    if has_cohorts(model):
        lines.append("People also become one year older at each whole year. That is a jump, and not a flow.")
    if any("#age" in name for name in values):
        lines.append("A name that ends in #age12 counts the people of that band who are 12 years old.")
    if any(re.search(r"#\d", name) for name in values):
        lines.append("A name that ends in #2 counts the people at the second hidden stage of a wait.")
    if parts:
        lines.append(
            "`offered` is the number of new partnerships that the people of those strata seek in a time unit."
        )
    if values:
        lines += [
            "\nValues at the start:",
            text_table(["name", "value"], list(values.items())[:_MOST_VALUES]),
        ]
    if len(values) > _MOST_VALUES:
        lines.append(f"  --json gives the other {len(values) - _MOST_VALUES:,}.")
    rows = [
        {"transition": f.transition, "direction": f.direction, "from": f.source, "to": f.target}
        | {"written": f.written, "formula": f.formula, "value": f.value}
        for f in flows
    ]
    data = {"selection": selection, "flows": rows, "net": net, "where": values, "parts": parts}
    return Section(data, lines, {"flows.csv": lambda: frame(rows)})
