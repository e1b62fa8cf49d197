"""Copies of one model as communities that infect each other, in one ordinary model with the stratum
`community`.

The model's own strata, stages and cohorts are written out first, so each of its single compartments becomes a
compartment and each of its channels a transition. That keeps `[mixing]` and every sum inside a community.

An infection's rate is read twice: in the person's own community, and in all the others taken as one
population. A count in the others is the count in all less her own, so every community reads the same few
sums, and the model grows in proportion to the number of communities.
"""

from __future__ import annotations

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import cache

import numpy as np

from ..common import Array, InputError, clip, limits, listed, note
from ..dynamics import campaign_routes, refuse_contact_tracing, system_of, timeline, yearly_move
from ..model import (
    SCALE,
    TIME,
    TOTAL,
    Call,
    Campaign,
    Channel,
    Expr,
    Model,
    add,
    factors_of,
    folding,
    multiply,
    quotient,
    read_at,
    render,
    scaling,
    series_of,
    substitute,
    subtract,
    types_of,
    year_of,
)
from .importation import is_imported
from .rewriting import Document, DoesNotApply, Table, rebuilt

_AXIS, _TOTAL = "community", "N"
# A longer part of a formula becomes a definition, so that parts which the rates share are written once.
_LONGEST_PART = 120


def _level(place: int) -> str:
    return f"c{place + 1}"


class _Writer:
    """The linked model's file, to which parameters and definitions are added as formulas come to use them."""

    def __init__(self, models: Sequence[Model], times: Array) -> None:
        self.models, self.first = models, models[0]
        self.taken = {_AXIS, _TOTAL, "t", "contacts"}
        self.names = {name: self.fresh(name) for name in self.first.names}
        self.parameters: dict[str, Table] = {}
        self.definitions: dict[str, str] = {}
        self.changes: dict[float, dict[str, Table]] = defaultdict(lambda: {"set": {}, "reset": {}})
        distinct = {id(model): model for model in models}
        stops = {key: timeline(model, times) for key, model in distinct.items()}
        self.stops = [stops[id(model)] for model in models]
        self._places = {name: k for k, name in enumerate(self.first.parameters)}
        self.parameter, self._defined = cache(self._parameter), cache(self._definition)
        self._is_count = folding(
            lambda leaf: leaf == TOTAL or leaf in self.names,
            lambda call, parts: call.op == "+" and all(parts),
        )
        self._short = folding(lambda leaf: leaf, self._shortened)
        scales = np.array([model.scale for model in models])
        self.scale = self.by_community("scale", scales.tolist())
        self.inside = self._reader(lambda count: f"own.{count}", self.scale)
        # Rounding must not make the difference negative, nor may the bounds of the sampler.
        self.outside = self._reader(
            lambda count: Call("abs", (subtract(count, f"own.{count}"),)),
            self.by_community("scale_outside", (scales.sum() - scales).tolist()),
        )

    def fresh(self, wanted: str) -> str:
        name = re.sub(r"\W+", "_", wanted.removesuffix("]"))
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def by_community(self, wanted: str, values: list[float]) -> str:
        name = self.fresh(wanted)
        self.parameters[name] = {"by": [_AXIS], "value": values}
        return name

    def _parameter(self, entry: str) -> str:
        """Its values, and every change to them. Formulas are worked out in each community's own schedule."""
        if series := series_of(self.first).get(entry):
            name = self.fresh(entry)
            table = {"at": list(series.at), "value": list(series.values), "between": series.between}
            self.parameters[name] = table
            return name
        k = self._places[entry]
        starts = [float(stops[0].p[k]) for stops in self.stops]
        steps = [
            tuple((new.time, float(new.p[k])) for old, new in zip(stops, stops[1:]) if new.p[k] != old.p[k])
            for stops in self.stops
        ]
        if len({*zip(starts, steps)}) == 1:
            name = self.fresh(entry)
            self.parameters[name], moving = {"value": starts[0]}, {name: steps[0]}
        else:
            name = self.by_community(entry, starts)
            moving = {f"{name}[{_level(place)}]": own for place, own in enumerate(steps)}
        for key, own in moving.items():
            for time, value in own:
                self.changes[time]["set"][key] = value
        return name

    def _definition(self, formula: str) -> str:
        name = self.fresh(f"part{len(self.definitions) + 1}")
        self.definitions[name] = formula
        return name

    def _shortened(self, call: Call, args: list[Expr]) -> Expr:
        part = Call(call.op, tuple(args))
        return self._defined(text) if len(text := render(part)) > _LONGEST_PART else part

    def text(self, expr: Expr) -> str:
        return render(self._short(expr))

    def _count(self, expr: Expr) -> str:
        """One name for a sum of compartments, which `own.` can then stand before."""
        if isinstance(expr, Call):
            return self._defined(" + ".join(map(self._count, expr.args)))
        return self.names.get(str(expr), _TOTAL)

    def _reader(self, counted: Callable[[str], Expr], scale: str) -> Callable[[Expr], Expr]:
        """What rewrites a formula for some people: `counted` narrows a count to them."""

        @cache
        def read(expr: Expr) -> Expr:
            if self._is_count(expr):
                return counted(self._count(expr))
            if isinstance(expr, Call):
                return Call(expr.op, tuple(map(read, expr.args)))
            if isinstance(expr, str):
                return {SCALE: scale, TIME: "t"}.get(expr) or self.parameter(expr)
            return expr

        return read


def _hazard(model: Model, channel: Channel, rate: Expr) -> tuple[Expr, Expr] | None:
    """An infection's rate for one person at risk, and what that is multiplied by to give `rate`."""
    if channel.source is not None:
        return rate, 1.0
    above, below = factors_of(rate)
    infected = system_of(model).infected
    at_risk = [model.names[k] for k in channel.needs if not infected[k] and model.names[k] in above]
    if len(at_risk) != 1:
        return None
    above.remove(at_risk[0])
    return quotient(above, below), at_risk[0]


def _ends(channel: Channel, names: list[str]) -> Table:
    if channel.general:
        return {
            "reactants": {names[k]: count for k, count in channel.needs.items()},
            "products": {names[k]: step for k, step in channel.change.items() if step > 0},
        }
    return {key: names[k] for key, k in (("from", channel.source), ("to", channel.target)) if k is not None}


def _transitions(writer: _Writer, coupling: float) -> list[Table]:
    model, system = writer.first, system_of(writer.first)
    scaled, names = scaling((*model.names, TOTAL)), list(writer.names.values())
    infections = {t.name for t in model.transitions if t.infection and not is_imported(t)}
    tables, coupled, local = [], [], []
    for k, channel in enumerate(system.channels):
        written = scaled(channel.written, int(channel.source is None))
        rate = writer.inside(written)
        if channel.group in infections and system.reads_state[k]:
            if parts := _hazard(model, channel, written):
                coupled.append(channel.group)
                away = multiply(writer.inside(parts[1]), writer.outside(parts[0])) if coupling else 0.0
                rate = add(multiply(1 - coupling, rate), multiply(coupling, away))
            else:
                local.append(channel.group)
        if rate != 0 and channel.change:
            table = {"name": writer.fresh(f"{channel.group}_{k + 1}"), "infection": channel.infection}
            tables.append(table | _ends(channel, names) | {"rate": writer.text(rate)})
    if coupling and not coupled:
        raise DoesNotApply(
            f"{model.name} has no infection whose rate for one person depends on other people, so nothing "
            "can pass between communities. Write the infection with `from` and `to`, and mark it with "
            "infection = true or use --infected."
        )
    if coupling and local:
        note(f"{listed(local)} has no rate for one person at risk, so it stays inside each community.")
    return tables


def _ageing(writer: _Writer) -> list[Table]:
    """The yearly move of cohorts, as campaigns that reach everybody."""
    model, names = writer.first, list(writer.names.values())
    yearly, year = yearly_move(model), year_of(model)
    if yearly and any(change.reset for change in model.changes):
        raise DoesNotApply(
            f"{model.name} has both cohorts and a `reset`. Use a campaign in place of the reset."
        )
    timing = {"at": model.start_time + year, "every": year, "share": 1.0}
    return [
        {"name": writer.fresh(f"ageing_{k + 1}"), "from": names[move.source], "to": names[move.target]}
        | timing
        for k, move in enumerate(yearly.moves if yearly else ())
    ]


def _campaign(writer: _Writer, campaign: Campaign, starts: list[float]) -> list[Table]:
    """One for each route if it has a share, and one for each community if it has a number."""
    model, names = writer.first, list(writer.names.values())
    routes, held = (
        campaign_routes(model, campaign),
        Call("!=", (read_at(model, campaign.when or 1.0, {}), 0.0)),
    )
    timing = {
        key: value
        for key in ("just_after", "every", "until")
        if (value := getattr(campaign, key)) is not None
    }

    def amount(formula: str | float, levels: Mapping[str, str], factor: Expr = 1.0) -> Expr:
        whole = multiply(read_at(model, formula, levels), factor)
        return writer.inside(multiply(whole, held) if campaign.when else whole)

    tables: list[Table] = []
    if campaign.number is not None:
        if len({route.target for route in routes}) > 1:
            raise DoesNotApply(
                f"the campaign {clip(campaign.name)} divides a `number` of people among several strata, "
                "which cannot be done in each community. Give it a `share`, or write one for each stratum."
            )
        ends = {"from": [names[route.source] for route in routes], "to": names[routes[0].target]}
        number = amount(campaign.number, routes[0].levels, SCALE)
        for place, at in enumerate(starts):
            own = {
                name: f"{name}[{_level(place)}]"
                for name in writer.parameters
                if "by" in writer.parameters[name]
            }
            tables.append(
                ends | {"at": at, "only": {_AXIS: _level(place)}, "number": render(substitute(number, own))}
            )
    for at in dict.fromkeys(starts) if campaign.share is not None else ():
        only = {_AXIS: [_level(place) for place, own in enumerate(starts) if own == at]}
        tables += [
            {"from": names[route.source], "to": names[route.target], "at": at, "only": only}
            | {"share": render(amount(campaign.share or 0.0, route.levels))}
            for route in routes
        ]
    return [
        table | timing | {"name": writer.fresh(f"{campaign.name}_{k + 1}")} for k, table in enumerate(tables)
    ]


def refuse_linking(model: Model, communities: int) -> None:
    """Say why so many copies of this model cannot be linked, if that is so."""
    if types_of(model):
        raise DoesNotApply(
            f"{model.name} has independent types, and linked communities need each person to be in one "
            "compartment. Run one type at a time."
        )
    try:
        refuse_contact_tracing(model)
    except InputError:
        raise DoesNotApply(
            f"a campaign of {model.name} picks people by their partners' state, and communities have no "
            "partnerships."
        ) from None
    needs = (
        (len(model.names), limits.COMPARTMENTS, "compartments"),
        (len(system_of(model).channels), limits.TRANSITIONS, "transitions"),
    )
    for each, limit, what in sorted(needs, key=lambda need: need[1] / need[0]):
        if each * communities > limit:
            raise DoesNotApply(
                f"{model.name} has {each:,} {what} in each community, and the limit is {limit:,} in all. "
                f"That allows {limit // each:,} communities, not {communities:,}. Merge some communities or "
                "strata."
            )


def linked(models: Sequence[Model], coupling: float, until: float) -> Model:
    """One model of all the communities, which holds up to the time `until`.

    `models` are copies of one model, each with its community's values and size. `coupling` is the share of a
    person's contacts that are made in the other communities. Entry k of community i is at
    `k * len(models) + i` in the state.
    """
    first = models[0]
    refuse_linking(first, len(models))
    writer = _Writer(models, np.array([first.start_time, until]))
    transitions, campaigns = _transitions(writer, coupling), _ageing(writer)
    for k, campaign in enumerate(first.campaigns):
        campaigns += _campaign(writer, campaign, [model.campaigns[k].at for model in models])
    names = list(writer.names.values())
    for place, stops in enumerate(writer.stops):
        for stop in stops:
            for k, count in stop.resets:
                writer.changes[stop.time]["reset"][f"{names[k]}[{_level(place)}]"] = float(count)
    counts = np.array([model.initial for model in models]).T.tolist()
    document: Document = {
        "format": 3,
        "name": first.name,
        "time_unit": first.time_unit,
        "start_time": first.start_time,
        "duration": until - first.start_time,
        "negative_counts": first.negative_counts,
        "strata": {_AXIS: list(map(_level, range(len(models))))},
        "compartments": {
            name: {"by": [_AXIS], "initial": initial, "infected": compartment.infected}
            for name, initial, compartment in zip(names, counts, first.compartments.values())
        },
        "parameters": writer.parameters,
        "definitions": writer.definitions,
        "transitions": transitions,
        "changes": [{"at": time, **writer.changes[time]} for time in sorted(writer.changes)],
        "campaigns": campaigns,
    }
    return rebuilt(document)
