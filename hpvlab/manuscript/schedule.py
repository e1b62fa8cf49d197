"""What happens to a model in the course of time, in words: series, changes and campaigns."""

from ode.model import Campaign, Change, Scheduled, Series

from ..notation.equations import Notation
from .document import TIME, Inline, Text, enumerated, equal, figure_of, sentences, text

# A longer series is described by its ends.
_MOST_POINTS = 12


def _value(notation: Notation, formula: str | float) -> Inline:
    return notation.inline(formula) if isinstance(formula, str) else figure_of(formula, None)


def _when(notation: Notation, item: Scheduled) -> Text:
    start = equal(TIME, item.at, 7)
    end = text(" until {}", equal(TIME, item.until, 7)) if item.until is not None else []
    if isinstance(item, Change) and item.steps:
        words = text("In {} equal steps from {}{}", str(item.steps), start, end)
    else:
        words = text("{} {}", "Just after" if item.just_after else "At", start)
        if item.every:
            words += text(", and then at intervals of {}{}", figure_of(item.every, 7), end)
    return words + (text(", if {}", notation.inline(item.when)) if item.when else [])


def _change(notation: Notation, change: Change) -> Text:
    settings = [
        text("{} is set to {}", notation.symbols[name], _value(notation, value))
        for name, value in (change.set | change.reset).items()
    ]
    return text("{}, {}.", _when(notation, change), enumerated(settings))


def _campaign(notation: Notation, campaign: Campaign) -> Text:
    if campaign.number is not None:
        amount = text("{}", _value(notation, campaign.number))
    else:
        amount = text("a share {}", _value(notation, campaign.share or 0.0))
    sources = enumerated(notation.symbols[name] for name in campaign.sources)
    levels = [text("the level {} of {}", level, axis) for axis, level in campaign.into.items()]
    target = enumerated([*(notation.symbols[name] for name in campaign.targets), *levels])
    if campaign.only:
        limits = [f"{axis} is {' or '.join(some)}" for axis, some in campaign.only.items()]
        sources = text("{} whose {}", sources, " and whose ".join(limits))
    move = text(
        "{}, a campaign moves {} of those in {} to {}.", _when(notation, campaign), amount, sources, target
    )
    if campaign.pick == "contacts":
        traced = enumerated((notation.symbols[name] for name in campaign.contacts_of), " or ")
        return sentences(move, text("It reaches only those who have a partner in {}.", traced))
    return sentences(move, "Those with the most partners are chosen." if campaign.pick == "partners" else "")


def _series(notation: Notation, name: str, series: Series) -> Text:
    points = [
        text("{} at {}", figure_of(v, 7), equal(TIME, at, 7)) for at, v in zip(series.at, series.values)
    ]
    values = enumerated(points)
    if len(points) > _MOST_POINTS:
        values = text("{} values, from {} to {}", str(len(points)), points[0], points[-1])
    between = "changes linearly between them" if series.between == "linear" else "keeps each until the next"
    return text("{} takes the values {}. It {}.", notation.symbols[name], values, between)


def schedule_in_words(notation: Notation) -> list[Text]:
    """A sentence for each item. It is empty for a model whose parameters are constant."""
    model = notation.model
    series = {name: parameter.series for name, parameter in model.parameters.items() if parameter.series}
    found = [_series(notation, name, path) for name, path in list(series.items())[:_MOST_POINTS]]
    if len(series) > _MOST_POINTS:
        found.append(
            [f"Another {len(series) - _MOST_POINTS:,} values follow series that the model's file gives."]
        )
    found += [_change(notation, change) for change in model.changes]
    return found + [_campaign(notation, campaign) for campaign in model.campaigns]
