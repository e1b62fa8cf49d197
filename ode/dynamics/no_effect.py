"""Name the values, levels, changes, campaigns and settings that can have no effect."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from ..common import Place, listed
from ..model import (
    Campaign,
    Change,
    Model,
    Scheduled,
    entries_of,
    evaluate,
    followers,
    levels_of,
    qualified,
    read_at,
    series_of,
    structure_of,
    substitute,
    words_in,
)
from .events import campaign_routes
from .usage import occupied, used_values


class Idle(NamedTuple):
    """Something that has no effect: a sentence that says why, and its place in the file."""

    message: str
    place: Place = ()


def unused_values(model: Model) -> Iterator[Idle]:
    """Parameters that nothing reads, and the entries of a table that were given and that nothing reads."""
    used, tables = used_values(model), defaultdict(list)
    for name in model.parameters:
        tables[qualified(name).name].append(name)
    for whole, names in tables.items():
        if used.isdisjoint(names):
            yield Idle(
                f"the parameter {whole} is never used. Use it in a rate, or remove it.", ("parameters", whole)
            )
            continue
        # A table must have an entry for every level, so a zero, a formula or one value for all only fills a
        # place.
        entries = {name: model.parameters[name] for name in names}
        if len({(entry.value, entry.series) for entry in entries.values()}) > 1:
            given = [n for n, entry in entries.items() if (entry.value or entry.series) and not entry.formula]
            if idle := [name for name in given if name not in used]:
                yield Idle(
                    f"nothing reads {listed(idle)}, so the value given there has no effect. "
                    f"Check in which strata {whole} is used, or write 0 there.",
                    ("parameters", whole),
                )


def empty_levels(model: Model) -> Iterator[Idle]:
    if (layout := structure_of(model)) is None:
        return
    reached = occupied(model)
    held = {
        pair
        for slot, is_held in zip(layout.slots.values(), reached)
        if is_held
        for pair in slot.cell.levels.items()
    }
    for name, axis in layout.axes.items():
        if empty := [level for level in axis.levels if (name, level) not in held]:
            yield Idle(
                f"nobody starts in or can reach the level {listed(empty)} of {name}. "
                "Give it people or an entry, or remove it.",
                ("strata", name),
            )


def _called(item: Scheduled) -> str:
    if isinstance(item, Campaign):
        return f"the campaign {item.name} at time {item.at:g}"
    assert isinstance(item, Change)
    return f"the change to {listed([*item.set, *item.reset])} at time {item.at:g}"


def _is_always_zero(model: Model, formula: str | float | None, changing: set[str]) -> bool:
    if formula is None:
        return False
    words = words_in([formula])
    entries = {name: p for name, p in model.parameters.items() if qualified(name).name in words}
    if not changing.isdisjoint(entries) or any(name != qualified(name).name for name in entries):
        return False
    return not evaluate(read_at(model, formula, {}), model.values)


def _why_no_campaign(model: Model, campaign: Campaign, changing: set[str]) -> str | None:
    last = campaign.at if campaign.every is None else campaign.until
    if last is not None and last < model.start_time:
        return f"the model starts at time {model.start_time:g}. Give it a time from then on"
    if any(_is_always_zero(model, formula, changing) for formula in (campaign.share, campaign.number)):
        return "it moves nobody. Raise its `share` or `number`"
    if not occupied(model)[[route.source for route in campaign_routes(model, campaign)]].any():
        return f"nobody is ever in {listed(campaign.sources)}. Check its `from`"
    return None


def _is_once(change: Change) -> bool:
    return change.when is None and change.every is None and not change.steps


def _why_no_change(model: Model, k: int, text: str, used: set[str]) -> str | None:
    """Why the k-th change does nothing by setting `text`."""
    change, entries = model.changes[k], set(entries_of(model, text))
    if used.isdisjoint(entries):
        return f"nothing reads {text} during a run. Use it in a rate"
    following = followers(model)
    replaced = {
        name
        for other in model.changes
        for target in other.set
        for name in entries_of(model, target)
        if other.at < change.at and other.when is None and name in following
    }
    if replaced and used_values(model, True, replaced).isdisjoint(entries):
        return f"an earlier change has replaced the formula of {listed(sorted(replaced))}. Set that instead"
    formula = change.set[text]
    if isinstance(formula, str) and len(entries) == 1:
        (name,) = entries
        if substitute(read_at(model, formula, levels_of(model, name)), following) == name and formula != text:
            return f"{formula} follows {text}. To go back to a starting value, give {formula} fixed = true"
    others = [
        (j, other, set(entries_of(model, name)))
        for j, other in enumerate(model.changes)
        for name in other.set
        if j != k and not entries.isdisjoint(entries_of(model, name))
    ]
    moment = max(change.at, model.start_time)
    for j, other, names in others if _is_once(change) else ():
        is_later = (other.at, j) > (change.at, k) and other.at <= moment
        is_numeric = all(isinstance(value, float) for value in other.set.values())
        if is_later and is_numeric and _is_once(other) and entries <= names:
            return (
                f"a later change sets {text} again before any time has passed. Remove one, or change its `at`"
            )
    value, is_first = change.set[text], all(other.at > change.at for _, other, _ in others)
    starts_there = all(
        model.parameters[n].value == value and not model.parameters[n].formula for n in entries
    )
    if starts_there and is_first and change.every is None:
        return f"{text} is {value:g} already. Give it another value"
    return None


def idle_schedule(model: Model) -> Iterator[Idle]:
    """The places count the model's own `changes` and `campaigns`, which those of a scenario follow."""
    if not (model.changes or model.campaigns):
        return
    changing = {name for change in model.changes for text in change.set for name in entries_of(model, text)}
    changing |= {*series_of(model), *followers(model)}
    used = used_values(model, during_a_run=True) if model.changes else set()
    never = "its `when` never holds. Check that condition"
    for k, change in enumerate(model.changes):
        if _is_always_zero(model, change.when, changing):
            yield Idle(f"{_called(change)} has no effect, because {never}.", ("changes", k))
        for text in change.set:
            if reason := _why_no_change(model, k, text, used):
                yield Idle(
                    f"the change to {text} at time {change.at:g} has no effect, because {reason}.",
                    ("changes", k),
                )
        if change.reset and _is_once(change) and change.at < model.start_time:
            yield Idle(
                f"the `reset` of {listed(change.reset)} at time {change.at:g} has no effect, because the "
                f"model starts at time {model.start_time:g}. Give it a time from then on.",
                ("changes", k),
            )
    for k, campaign in enumerate(model.campaigns):
        reason = never if _is_always_zero(model, campaign.when, changing) else None
        if reason := reason or _why_no_campaign(model, campaign, changing):
            yield Idle(f"{_called(campaign)} has no effect, because {reason}.", ("campaigns", k))
        elif isinstance(campaign.number, float) and campaign.number < 1 < model.headcount / model.scale / 10:
            yield Idle(
                f"{_called(campaign)} moves {campaign.number:g} of one person. For a share of the people, "
                "write `share` in place of `number`.",
                ("campaigns", k),
            )


def after_the_end(model: Model, until: float | None = None) -> Iterator[Idle]:
    end = model.start_time + model.duration if until is None else until
    for table in ("changes", "campaigns"):
        for k, item in enumerate(getattr(model, table)):
            if item.at > end:
                yield Idle(
                    f"{_called(item)} has no effect, because the run goes from time {model.start_time:g} "
                    f"to {end:g}. Check its time and `start_time`, or run for longer.",
                    (table, k),
                )


def idle_settings(model: Model, after: Model, settings: Sequence[tuple[str, float]]) -> Iterator[Idle]:
    """`settings` are names or selections with their new values, in order. They turn `model` into `after`."""
    if not settings:
        return
    used, entries = used_values(after), [set(entries_of(model, text)) for text, _ in settings]
    at_once = {
        name
        for change in model.changes
        if _is_once(change) and change.at <= model.start_time
        for text, value in change.set.items()
        for name in entries_of(model, text)
        if isinstance(value, float)
    }
    for k, (text, value) in enumerate(settings):
        opening = f"setting {text} to {value:g}"
        later = [
            f"{t} = {v:g}" for (t, v), names in zip(settings[k + 1 :], entries[k + 1 :]) if names & entries[k]
        ]
        before = [model.parameters[name] for name in entries[k]]
        is_same = all(old.value == value and not (old.formula or old.series) for old in before)
        if entries[k] <= set().union(*entries[k + 1 :]):
            yield Idle(f"{opening} has no effect, because the later {listed(later)} overrides it.")
        elif used.isdisjoint(entries[k]):
            yield Idle(f"{opening} has no effect, because nothing in the model reads {text}.")
        elif entries[k] <= at_once:
            yield Idle(f"{opening} has no effect on a run, because a scheduled change sets it at the start.")
        elif is_same and entries[k].isdisjoint(set().union(*entries[:k])):
            yield Idle(f"{opening} changes nothing, because that is its value already.")
