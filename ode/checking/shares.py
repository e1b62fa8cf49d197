"""Shares add up to 1, births add up to their stated rate, and probabilities lie from 0 to 1."""

from __future__ import annotations

import math
from collections import Counter, defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..common import Array, listed
from ..dynamics import groups_of
from ..model import (
    YOUNGEST,
    Expr,
    arriving,
    every_formula,
    factors_of,
    names_in,
    qualified,
    quotient,
    render,
    words_in,
)
from .findings import Found, doubt, problem
from .subject import Subject, Written, is_complement, shown
from .vocabulary import DURATION, EFFICACY, FOR_EACH, LOSS, RATE, RELATIVE, SHARE

# Shares that are printed to two decimals can miss 1 by this much.
_ROUNDING = 0.011
# A share that is 0 in the file is tried at this value too, since 0 hides a missing 1 - share.
_TRIAL_SHARE = 0.3
# Parameters that nothing calls shares are taken for shares only if their sum is this near to 1.
_NEAR = 0.25


class Split(NamedTuple):
    """A rate as the product of the `whole` that is divided, and the `shares` of it that this transition
    takes.
    """

    one: Written
    whole: Expr
    shares: list[Expr]
    is_guess: bool = False


def _complemented(subject: Subject) -> set[Expr]:
    """Each x that stands as 1 - x in some rate."""
    factors = (factor for one in subject.transitions for factor, _ in subject.factors(one.rate))
    return {name for factor in factors if is_complement(factor) for name in names_in(factor)}


def _is_share(subject: Subject, factor: Expr, one: Written, complemented: set[Expr]) -> bool:
    if is_complement(factor) or factor in complemented:
        return not subject.reads_counts(factor)
    if isinstance(factor, float):
        return 0 < factor < 1
    words = subject.words(factor)
    if not subject.is_parameter(factor) or RATE.search(words):
        return False
    values = [subject.model.parameters[name].value for name in subject.entries[qualified(str(factor)).name]]
    is_a_distribution = one.is_entry and len(values) > 1 and max(values) <= 1 and sum(values) > 0.5
    return bool(SHARE.search(words)) or is_a_distribution


def _split(subject: Subject, one: Written, complemented: set[Expr]) -> Split:
    above, below = factors_of(one.rate)
    shares = [factor for factor in above if _is_share(subject, factor, one, complemented)]
    rest = list((Counter(above) - Counter(shares)).elements())
    if not (rest or below):
        return Split(one, one.rate, [])
    return Split(one, quotient(sorted(rest, key=render), sorted(below, key=render)), shares)


def _guesses(subject: Subject, split: Split) -> list[Split]:
    """The ways to read a parameter from 0 to 1 as a share, although nothing calls it one."""
    above, below = factors_of(split.whole)
    found = []
    for factor in (f for f in above if subject.is_parameter(f) and not RATE.search(subject.words(f))):
        values = [subject.model.value(name) for name in subject.entries[qualified(str(factor)).name]]
        rest = [other for other in above if other != factor]
        if 0 <= min(values) <= max(values) < 1 and any(map(subject.is_parameter, rest)):
            found.append(Split(split.one, quotient(rest, below), [*split.shares, factor], True))
    return found


def _is_only_guessed(group: list[Split]) -> bool:
    """A guess needs a transition that shows the whole, or another guess with a different share."""
    return all(split.is_guess for split in group) and len({split.shares[-1] for split in group}) < 2


def _alike(subject: Subject, splits: list[Split]) -> Iterator[list[Split]]:
    """Among the transitions out of one compartment, or the entries: those that divide the same whole."""
    groups: dict[Expr, list[Split]] = defaultdict(list)
    for split in splits:
        groups[split.whole].append(split)
    alone = [split for split in splits if not split.shares and len(groups[split.whole]) == 1]
    for split in (split for split in splits if split.one.is_entry or split in alone):
        for guess in _guesses(subject, split):
            groups[guess.whole].append(guess)
    yield from (group for group in groups.values() if not _is_only_guessed(group))


def _trials(subject: Subject, splits: list[Split]) -> Iterator[tuple[str, Array]]:
    """Parameter vectors, each with the words that say when it holds."""
    yield from ((f" in the scenario {name}" if name else "", p) for name, p in subject.settings)
    used = {qualified(name).name for split in splits for share in split.shares for name in names_in(share)}
    idle = [
        name
        for name in sorted(used & subject.entries.keys())
        if not any(subject.model.value(e) for e in subject.entries[name])
    ]
    for name in idle:
        p = subject.p.copy()
        p[: len(subject.model.parameters)][np.isin(list(subject.model.parameters), subject.entries[name])] = (
            _TRIAL_SHARE
        )
        yield f" when {name} is {_TRIAL_SHARE}", p


def _stated_total(subject: Subject, splits: list[Split], p: Array) -> float:
    """The whole, added up over the levels by which it differs."""
    whole, axes = splits[0].whole, sorted(subject.scope.needs(splits[0].whole).own)
    channels = [subject.system.channels[k] for split in splits for k in split.one.channels]
    strata = {tuple(channel.levels.get(axis) for axis in axes): channel.levels for channel in channels}
    return subject.model.scale * sum(
        subject.value(whole, levels, subject.probe, p) for levels in strata.values()
    )


def _for_each_level(subject: Subject, splits: list[Split], arriving: float, stated: float) -> Found | None:
    """A parameter by sex in an entry's rate gives each sex the whole rate, which may or may not be meant."""
    first, whole = splits[0].one, shown(splits[0].whole)
    leaving = subject.system.flows(subject.model.initial, subject.p)[subject.leaves].sum()
    fits_as_it_is = leaving > 0 and abs(math.log(arriving / leaving)) < abs(math.log(stated / leaving))
    if fits_as_it_is or any(FOR_EACH.search(subject.words(name)) for name in names_in(splits[0].whole)):
        return None
    times = round(arriving / stated)
    return problem(
        "births",
        f"{times} times {whole} people enter, because a parameter in the rate of {first.name} has strata, "
        f"and each level then gets the whole rate. Divide the rate by {times}, or multiply it by each "
        "level's share.",
        first.at_rate,
    )


def _births(subject: Subject, splits: list[Split]) -> Found | None:
    first, channels = splits[0].one, [k for split in splits for k in split.one.channels]
    shares = [share for split in splits for share in split.shares]
    told_apart = set().union(*(subject.scope.needs(share).own for share in shares))
    sizes = [len(subject.layout.axes[axis].levels) for axis in told_apart]
    if len(splits) == 1 and shares and not (sizes or any(map(is_complement, shares))):
        return None  # Such as the share of births that are girls, in a model of women.
    if not shares and len(splits) > 1:
        return None  # Each sex or class is given the same number.
    arrive = subject.system.changed_by(np.isin(np.arange(len(subject.system.channels)), channels), 1)
    homes = (groups_of(subject.model).members & arrive).any(axis=1).sum()
    if any(split.is_guess for split in splits) and homes > 1 and not subject.layout.personal:
        return None  # Such as the men who enter for each woman.
    for when, p in _trials(subject, splits):
        arriving, stated = (
            subject.system.flows(subject.probe, p)[channels].sum(),
            _stated_total(subject, splits, p),
        )
        if not stated > 0 or abs(arriving / stated - 1) <= _ROUNDING:
            continue
        times = arriving / stated
        if abs(times - round(times)) < 1e-9 and round(times) > 1:
            if not sizes:
                return None
            return _for_each_level(subject, splits, arriving, stated)
        return problem(
            "births",
            f"the people who enter by {listed(split.one.name for split in splits)} add up to {times:.4g} "
            f"times {shown(splits[0].whole)}{when}. Make the shares add up to 1, as p and 1 - p do.",
            first.at_rate,
        )
    return None


def _branches(subject: Subject, splits: list[Split], source: int) -> Found | None:
    shares = [share for split in splits for share in split.shares]
    names, levels = listed(split.one.name for split in splits), subject.cells[source].levels
    if not shares or not subject.scope.needs(splits[0].whole).own <= levels.keys():
        return None
    ks = [k for s in splits for k in s.one.channels if subject.system.channels[k].source == source]
    for when, p in _trials(subject, splits):
        whole = subject.value(splits[0].whole, levels, subject.probe, p)
        total = subject.system.rates(subject.probe, p)[ks].sum() / whole if whole > 0 else 1.0
        is_guess = any(split.is_guess for split in splits)
        if is_guess and not (abs(total - 1) < _NEAR and all(split.shares for split in splits)):
            continue
        if abs(total - 1) > _ROUNDING:
            is_clear = any(map(is_complement, shares)) or all(split.shares for split in splits)
            # Not every contact with an infected person need have an effect.
            is_clear &= not is_guess
            is_clear &= total > 1 or not subject.reads_counts(splits[0].whole)
            return (problem if is_clear else doubt)(
                "shares",
                f"{names} divide the rate {shown(splits[0].whole)} out of {subject.cells[source].name}, "
                f"but their shares add up to {total:.4g}{when}. Make them add up to 1, as p and 1 - p do.",
                splits[-1].one.at_rate,
            )
    return None


def divided_rates(subject: Subject) -> Iterator[Found]:
    complemented = _complemented(subject)
    by_source: dict[int | None, list[Split]] = defaultdict(list)
    for one in subject.transitions:
        is_general = not (one.sources or one.targets)
        if is_general or one.transition.wait or arriving(subject.layout, one.transition, YOUNGEST):
            continue
        if one.transition.infection and len(one.sources) != 1:
            continue
        split = _split(subject, one, complemented)
        for source in dict.fromkeys(subject.system.channels[k].source for k in one.channels):
            by_source[source].append(split)
    judged = set()
    groups = [(source, group) for source, splits in by_source.items() for group in _alike(subject, splits)]
    for source, splits in groups:
        if source is None:
            found = _births(subject, splits)
        else:
            found = _branches(subject, splits, source) if len(splits) > 1 else None
        names = tuple(split.one.name for split in splits)
        if found and names not in judged:
            judged.add(names)
            yield found


def probabilities(subject: Subject) -> Iterator[Found]:
    model = subject.model
    percentages = [text for texts in every_formula(model).values() for text in texts if "100" in str(text)]
    percentages += [p.formula for p in model.parameters.values() if p.formula and "100" in p.formula]
    converted = words_in(percentages)
    places = {name: k for k, name in enumerate(model.parameters)}
    for name, entries in subject.entries.items():
        words = subject.words(name)
        is_probability = (SHARE.search(words) or EFFICACY.search(words)) and not any(
            other.search(words) for other in (RATE, RELATIVE, DURATION, LOSS)
        )
        if not is_probability or name in converted:
            continue
        values = [(when, entry, p[places[entry]]) for when, p in subject.settings for entry in entries]
        values += [
            (None, e, v) for e in entries if (series := model.parameters[e].series) for v in series.values
        ]
        for scenario, entry, value in values:
            if not 0 <= value <= 1:
                where = f" in the scenario {scenario}" if scenario else ""
                yield problem(
                    "shares",
                    f"{entry} is described as a share or a probability, but it is {value:g}{where}. Give a "
                    "value from 0 to 1, so 0.7 for 70%.",
                    ("scenarios", scenario) if scenario else ("parameters", name),
                )
                break


def starting_shares(subject: Subject) -> Iterator[Found]:
    """A table by one stratum that multiplies every starting count divides the population."""
    formulas = {part.formula for part in subject.model.compartments.values() if part.formula}
    factors = [
        {f for f, multiplies in subject.factors(subject.scope.lowered(text)) if multiplies}
        for text in formulas
    ]
    for name in sorted(map(str, set.intersection(*factors) if factors else ())):
        if len(subject.layout.tables.get(name, ())) == 1 and SHARE.search(subject.words(name)):
            total = sum(subject.model.value(entry) for entry in subject.entries[name])
            if _ROUNDING < abs(total - 1) < 0.5:
                message = f"{name} divides the starting population, but its values add up to {total:.4g}."
                yield problem("shares", f"{message} Make them add up to 1.", ("parameters", name))
