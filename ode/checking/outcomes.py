"""Outcomes count what they are named for, and the weights of health are weights."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..common import listed
from ..model import Campaign, qualified, scheduled_items
from .findings import Found, doubt, problem
from .subject import Subject
from .vocabulary import CANCER, DEATH, NEW_EVENTS, RECOVERY, VACCINATED, as_words

# No guideline discounts at more than this in a year.
_HIGHEST_DISCOUNT = 0.2


def _moves(subject: Subject) -> dict[str, tuple[set[str], set[str]]]:
    """The compartments that each transition and campaign takes from, and those that it leads to."""
    moves = {one.name: (set(one.sources), set(one.targets)) for one in subject.transitions}
    for _, item in scheduled_items(subject.model):
        if isinstance(item, Campaign):
            moves[item.name] = (
                {qualified(text).name for text in item.sources},
                {qualified(text).name for text in item.targets or item.sources},
            )
    return moves


def completeness(subject: Subject) -> Iterator[Found]:
    moves = _moves(subject)
    for name, weights in subject.model.outcomes.items():
        words, place = as_words(name), ("outcomes", name)
        if not NEW_EVENTS.fullmatch(words):
            continue
        parts = {re.split(r"[\[:>]", text)[0] for text in weights}
        if times := sorted(parts & subject.masks.keys() - moves.keys()):
            message = f"the outcome {name} adds up the time spent in {listed(times)}, and not new events."
            yield doubt("outcomes", f"{message} Name the transitions that lead there.", place)
            continue
        counted = parts & moves.keys()
        cancers = {kind for kind in subject.living if CANCER.search(subject.words(kind))}
        reached = set().union(*(moves[part][1] for part in counted))
        if CANCER.search(words) and cancers and not DEATH.search(words):
            branching = [text for text in weights if text in moves and len(moves[text][1]) > 1]
            if wrong := [part for part in counted if not moves[part][1] & cancers] or branching:
                message = (
                    f"the outcome {name} counts {listed(sorted(wrong))}, which does not always lead to "
                    f"{listed(sorted(cancers))}."
                )
                yield doubt("outcomes", f"{message} Name the transition or the branch that does.", place)
            reached &= cancers
        infections = {one.name for one in subject.infections}
        if counted and counted <= infections:
            left_out = infections - counted
        else:
            left_out = {
                other
                for other, (sources, targets) in moves.items()
                if len(reached) == 1 and targets & reached and not sources & reached and other not in counted
            }
            # Those who are vaccinated already get no dose by moving on.
            left_out -= (
                {
                    other
                    for other in left_out
                    if all(VACCINATED.search(subject.words(k)) for k in moves[other][0] or ["?"])
                }
                if "dose" in words or "vaccin" in words
                else set()
            )
            left_out -= {one.name for one in subject.transitions if RECOVERY.search(one.words)}
        if left_out:
            message = (
                f"the outcome {name} counts {listed(sorted(counted))}, but not {listed(sorted(left_out))}."
            )
            yield doubt("outcomes", f"{message} Add what belongs there.", place)


def economics(subject: Subject) -> Iterator[Found]:
    if (accounts := subject.model.economics) is None:
        return
    if accounts.discount > _HIGHEST_DISCOUNT:
        message = f"the discount is {accounts.discount:.0%} a year. Write it as a share, so 0.03 for 3%."
        yield (problem if accounts.discount >= 1 else doubt)("outcomes", message, ("economics", "discount"))
    weights, place = accounts.time_health, ("economics", "time_health")
    if heavy := [name for name, weight in weights.items() if isinstance(weight, float) and weight > 1]:
        yield doubt(
            "outcomes",
            f"a year in {listed(heavy)} is worth more than a year in full health. Give at most 1.",
            place,
        )
    is_utility = any(weight == 1 for weight in weights.values())
    left_out = [kind for kind in subject.living if all(qualified(text).name != kind for text in weights)]
    if is_utility and left_out:
        message = (
            f"{listed(left_out)} has no weight in `time_health`, so a year there is worth as little as death."
        )
        yield doubt("outcomes", f"{message} Give it a weight.", place)
