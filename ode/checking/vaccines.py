"""A vaccine protects those who have had it, and does not cure."""

from __future__ import annotations

from collections.abc import Iterator

from ..common import listed
from ..model import (
    Call,
    Campaign,
    qualified,
    scheduled_items,
)
from .findings import Found, doubt, problem
from .subject import Subject, is_complement
from .vocabulary import EFFICACY, LOSS, PROTECTED, RECOVERY, VACCINATED, VACCINATION, WANING, as_words


def is_efficacy(subject: Subject, factor: object) -> bool:
    words = subject.words(factor) if isinstance(factor, str) and subject.is_parameter(factor) else ""
    return bool(EFFICACY.search(words)) and not LOSS.search(words) and "1 -" not in words


def vaccines(subject: Subject) -> Iterator[Found]:
    vaccinated = [kind for kind in subject.living if VACCINATED.search(subject.words(kind))]
    for one in subject.infections:
        for factor, multiplies in subject.factors(one.rate):
            if multiplies and is_efficacy(subject, factor):
                message = (
                    f"the rate of {one.name} rises with {factor}, so a better vaccine gives more infection."
                )
                yield problem("vaccine", f"{message} Write (1 - {factor}).", one.at_rate)
            name = factor.args[1] if isinstance(factor, Call) and is_complement(factor) else ""
            is_of_vaccine = is_efficacy(subject, name) and (
                name == "efficacy" or "vaccin" in subject.words(name)
            )
            others = [kind for kind in one.sources if kind not in vaccinated]
            if is_of_vaccine and vaccinated and others:
                message = f"{name} protects {listed(others)} in {one.name}, although they are not vaccinated."
                yield doubt("vaccine", f"{message} Use it only for {listed(vaccinated)}.", one.at_rate)
    moves = [(one.words, one.sources, one.targets, one.place) for one in subject.transitions]
    for place, item in scheduled_items(subject.model):
        if isinstance(item, Campaign):
            sources = [qualified(text).name for text in item.sources]
            moves.append(
                (
                    f"vaccination {as_words(item.name)}",
                    sources,
                    [qualified(text).name for text in item.targets or item.sources],
                    place,
                )
            )
    for words, sources, targets, place in moves:
        protected = [kind for kind in targets if kind in vaccinated and kind not in subject.infected]
        cured = [kind for kind in sources if kind in subject.infected]
        if protected and cured and VACCINATION.search(words) and not RECOVERY.search(words):
            yield doubt(
                "vaccine",
                f"vaccination moves people from {listed(cured)} to {protected[0]}, so it cures their "
                f"infection. If the vaccine only prevents, take {listed(cured)} out of `from`.",
                place,
            )


def directions(subject: Subject) -> Iterator[Found]:
    """A transition that is named for a step must go that way."""
    for one in subject.transitions:
        if len(one.targets) != 1 or not one.sources:
            continue
        (target,), sources = one.targets, listed(one.sources)
        protected = [kind for kind in (*one.sources, target) if PROTECTED.search(subject.words(kind))]
        if WANING.search(one.words) and protected == [target]:
            meant = "the loss of protection"
        elif VACCINATION.search(one.words) and not WANING.search(one.words) and protected == one.sources:
            is_from_vaccinated = all(VACCINATED.search(subject.words(kind)) for kind in one.sources)
            if not is_from_vaccinated:
                continue
            meant = "vaccination"
        else:
            continue
        message = f"{one.name} is named for {meant}, but it moves people from {sources} to {target}."
        yield doubt("vaccine", f"{message} Check whether `from` and `to` are swapped.", one.place)
