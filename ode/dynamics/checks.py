"""What a model must satisfy beyond the types of its keys."""

from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager

import numpy as np

from ..common import Array, InputError, Place, clip, limits, unknown
from ..model import (
    NAME,
    Campaign,
    Change,
    Model,
    Scenario,
    Scheduled,
    Transition,
    later_keys,
    names_in,
    parse,
    scheduled_items,
)
from .system import system_of, vector


@contextmanager
def at(*place: str | int) -> Iterator[None]:
    """Give an error raised inside its place in the file."""
    try:
        yield
    except InputError as error:
        raise InputError(str(error), (*place, *error.place)) from None


def known(kind: str, names: Iterable[str], among: Collection[str], *place: str | int) -> None:
    for name in names:
        if name not in among:
            raise unknown(kind, name, among, place)


def check_formula(text: str | float, among: Collection[str], *place: str | int, kind: str = "name") -> None:
    with at(*place):
        known(kind, sorted(names_in(parse(text))), among)


def _check_names(model: Model) -> list[str]:
    taken = {model.total: 'the whole population (to free it, put total = "everyone" at the top)'}
    for table in ("compartments", "parameters", "definitions"):
        for name in getattr(model, table):
            if not NAME.fullmatch(name):
                problem = (
                    f"{clip(name)} cannot be a name. Use letters, digits and _, and begin with a letter."
                )
                raise InputError(problem, (table, name))
            if name in taken:
                raise InputError(f"{name!r} already names {taken[name]}. Rename one.", (table, name))
            taken[name] = f"one of the {table}"
    for name in {"time", "run"} & {*model.compartments, *model.outputs}:
        raise InputError(f"{name!r} heads a column of every result. Rename it.", ("compartments", name))
    return list(taken)


def check_formulas(model: Model) -> None:
    """What must hold before starting values and scheduled times can be worked out."""
    for place in later_keys(model) if model.format == 1 else ():
        if place[-1] in ("initial", "value", "at"):
            raise InputError("a number goes without quotes. For a formula here, put format = 2.", place)
        raise InputError(f"`{place[-1]}` needs format = 2 on the first line.", place)
    for table in ("compartments", "parameters"):
        for name, part in getattr(model, table).items():
            if part.formula is not None:
                among = [*model.parameters, *model.compartments]
                check_formula(part.formula, among, table, name, kind="parameter or compartment")
    for place, item in scheduled_items(model):
        for key, formula in (("at", item.formula), ("when", item.when)):
            if formula is not None:
                check_formula(formula, model.parameters, *place, key, kind="parameter")


def _check_transition(model: Model, transition: Transition, names: list[str]) -> None:
    ends = {
        "from": transition.sources,
        "to": [] if transition.target is None else [transition.target],
        "reactants": list(transition.reactants),
        "products": list(transition.products),
    }
    for key, compartments in ends.items():
        known("compartment", compartments, model.compartments, key)
    if bool(ends["from"] or ends["to"]) == bool(ends["reactants"] or ends["products"]):
        raise InputError("a transition needs `from` or `to` (or else `reactants` or `products`, not both).")
    if len({*ends["from"], *ends["to"]}) < len(ends["from"]) + len(ends["to"]):
        raise InputError("a compartment stands twice among `from` and `to`. Remove one.", ("from",))
    check_formula(transition.rate, names, "rate")
    arrivals = [*ends["to"], *ends["products"]]
    if transition.infection and not any(model.compartments[name].infected for name in arrivals):
        problem = "an infection must lead to an infected compartment. Give its `to` infected = true."
        raise InputError(problem, ("infection",))


def _check_timing(item: Scheduled, steps: int | None) -> None:
    if item.until is not None and item.formula is None and item.until < item.at:
        raise InputError("`until` comes before `at`. Swap them.", ("until",))
    if steps and (item.until is None or item.every):
        raise InputError("a scale-up needs `until` and no `every`.", ("steps",))
    if item.until is not None and not (steps or item.every):
        raise InputError("`until` needs `every` (a repeat) or `steps` (a scale-up).", ("until",))


def _check_change(model: Model, change: Change) -> None:
    _check_timing(change, change.steps)
    if not (change.set or change.reset) or (change.steps and change.reset):
        raise InputError("a change needs `set` or `reset`, and only `set` can go in steps.")
    known("parameter", change.set, model.parameters, "set")
    known("compartment", change.reset, model.compartments, "reset")
    for key, formulas in (("set", change.set), ("reset", change.reset)):
        for formula in formulas.values():
            check_formula(formula, model.parameters, key, kind="parameter")


def _check_campaign(model: Model, campaign: Campaign) -> None:
    _check_timing(campaign, None)
    known("compartment", campaign.sources, model.compartments, "from")
    known("compartment", [campaign.target], model.compartments, "to")
    known("compartment", campaign.contacts_of, model.compartments, "contacts_of")
    if len({*campaign.sources, campaign.target}) <= len(campaign.sources):
        raise InputError("a compartment stands twice among `from` and `to`. Remove one.", ("from",))
    check_formula(campaign.share, model.parameters, "share", kind="parameter")
    if isinstance(campaign.share, float) and not 0 <= campaign.share <= 1:
        raise InputError(f"a share lies from 0 to 1, not at {campaign.share:g}.", ("share",))
    if (campaign.pick == "contacts") != bool(campaign.contacts_of):
        raise InputError('pick = "contacts" and `contacts_of` go together. Give both.', ("pick",))


def _check_schedule(model: Model, owner: Model | Scenario, place: Place) -> None:
    for index, change in enumerate(owner.changes):
        with at(*place, "changes", index):
            _check_change(model, change)
    for index, campaign in enumerate(owner.campaigns):
        with at(*place, "campaigns", index):
            _check_campaign(model, campaign)
            if any(campaign.name == transition.name for transition in model.transitions):
                raise InputError(f"{clip(campaign.name)} already names a transition. Rename one.", ("name",))


def _check_weights(
    model: Model, kind: str, weights: Mapping[str, str | float], among: Collection[str], *place: str
) -> None:
    known(kind, weights, among, *place)
    for formula in weights.values():
        check_formula(formula, model.parameters, *place, kind="parameter")


def _check_accounts(model: Model) -> None:
    events = [name for c in system_of(model).channels for name in (c.group, c.name)]
    for campaigns in (model.campaigns, *(scenario.campaigns for scenario in model.scenarios.values())):
        events += [campaign.name for campaign in campaigns]
    events = list(dict.fromkeys(events))
    for name, weights in model.outcomes.items():
        _check_weights(model, "transition or compartment", weights, [*events, *model.names], "outcomes", name)
    if model.economics:
        for key in ("event_costs", "event_health"):
            weights = getattr(model.economics, key)
            _check_weights(model, "event or outcome", weights, [*events, *model.outcomes], "economics", key)
        for key in ("time_costs", "time_health"):
            _check_weights(model, "compartment", getattr(model.economics, key), model.names, "economics", key)


def check_model(model: Model) -> None:
    channels = sum(len(transition.sources) or 1 for transition in model.transitions)
    sizes = {
        "compartments": (len(model.names), limits.COMPARTMENTS),
        "transitions": (channels, limits.TRANSITIONS),
    }
    for table, (count, limit) in sizes.items():
        if count > limit:
            raise InputError(f"there are {count:,} {table}; the limit is {limit:,}. Merge some.", (table,))
    names = _check_names(model)
    for name, parameter in model.parameters.items():
        if parameter.range and parameter.range[0] >= parameter.range[1]:
            raise InputError("a range is [low, high], with low below high.", ("parameters", name))
    for name, text in model.definitions.items():
        check_formula(text, names, "definitions", name)
    known("definition or parameter", model.outputs, [*model.definitions, *model.parameters], "outputs")
    known("parameter", filter(None, [model.control]), model.parameters, "control")
    seen = set()
    for index, transition in enumerate(model.transitions):
        with at("transitions", index):
            _check_transition(model, transition, names)
            if transition.name in seen or ":" in transition.name:
                problem = f"{clip(transition.name)} is taken or holds a colon. Give it a name of its own."
                raise InputError(problem, ("name",))
            seen.add(transition.name)
    _check_schedule(model, model, ())
    for name, scenario in model.scenarios.items():
        known("parameter", scenario.set, model.parameters, "scenarios", name, "set")
        known("compartment", scenario.initial, model.compartments, "scenarios", name, "initial")
        _check_schedule(model, scenario, ("scenarios", name))
    _check_accounts(model)
    check_rates(model)


def bad_rate(model: Model, channel: int, state: Array, p: Array, when: str) -> InputError:
    """The error for a channel whose rate is negative or not finite."""
    system = system_of(model)
    bad = system.channels[channel]
    index = [transition.name for transition in model.transitions].index(bad.group)
    values = dict(zip(system.arguments, system.pack(state, p)))
    used = [f"{n.replace('#total', model.total)} = {values[n]:g}" for n in sorted(names_in(bad.written))]
    detail = f" ({', '.join(used[:12])})" if used else ""
    return InputError(
        f"the rate of {clip(bad.name)}, {clip(model.transitions[index].rate)}, is "
        f"{system.rates(state, p)[channel]:g} {when}{detail}. "
        "A rate must be finite and not negative: change these values or the expression.",
        ("transitions", index, "rate"),
    )


def check_rates(model: Model, p: Array | None = None, when: str = "at the start") -> None:
    """Refuse rates that are already impossible, before any time is spent."""
    system, x = system_of(model), model.initial
    p = vector(model) if p is None else p
    fixed = np.array([names_in(c.written).isdisjoint(system.state_names) for c in system.channels])
    live = np.array([c.source is None or x[c.source] > 0 for c in system.channels])
    signed = np.array([not channel.general for channel in system.channels])
    # An infection's rate is zero while nobody is infected, so it is also tried with a few who are.
    seeded = x + 1e-6 * max(x.sum(), 1.0)
    for state, judged in ((x, fixed | live), (seeded, system.infection & live)):
        rates = system.rates(state, p)
        for channel in np.flatnonzero(judged & (~np.isfinite(rates) | (signed & (rates < 0)))):
            raise bad_rate(model, int(channel), state, p, when)
