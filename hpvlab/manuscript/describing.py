"""The section that describes the model: its diagram, its equations and its tables."""

import ode
from ode.common import listed
from ode.model import COMPARISONS, Mixing, Transition, Typeset, structure_of, with_commas, with_indices

from .. import figures
from ..notation.equations import Equation, Notation
from ..notation.formulas import Among, Index, Name, Operation, Role
from ..notation.layout import Bracketed, Gap, Quotient, Root, run
from .document import (
    TIME,
    Block,
    Document,
    Equations,
    Heading,
    Items,
    Paragraph,
    Picture,
    Text,
    enumerated,
    figure_of,
    picture,
    sentences,
    table,
    text,
)
from .parameters import compartment_table, parameter_table
from .schedule import schedule_in_words

_MOST_LEVELS = 8


def _strata(notation: Notation) -> Text:
    layout, found = notation.indexer.layout, []
    for name, axis in layout.axes.items():
        levels = listed(axis.levels, _MOST_LEVELS)
        if len(axis.levels) > _MOST_LEVELS:
            levels = f"{len(axis.levels)} levels, from {axis.levels[0]} to {axis.levels[-1]}"
        words = notation.model.strata[name].label or name
        found.append(text("{} stands for {} ({})", notation.typeset.letters[name], words, levels))
    if not found:
        return []
    limited = []
    for name, kind in layout.kinds.items():
        some = [
            Among(Index(axis), own) for axis, own in kind.levels.items() if own != layout.axes[axis].levels
        ]
        if some:
            conditions = enumerated(map(notation.typeset.condition, some))
            limited.append(text("{} exists only where {}.", notation.symbols[name], conditions))
    return sentences(
        text("Each equation holds in every stratum. The index {}.", enumerated(found)),
        "A count without the index of a stratum is summed over that stratum.",
        *limited,
        "A compartment is 0 where it does not exist." if limited else "",
        _independent_types(notation),
    )


def _independent_types(notation: Notation) -> Text:
    if (types := notation.indexer.layout.types) is None:
        return []
    index = notation.typeset.letters[types.name]
    deaths = [part for part in notation.parts if isinstance(part, Name) and part.role is Role.OTHER_TYPES]
    independence = text(
        "The types are independent. A person has a state for each, so the compartments of any one {} hold "
        "everybody, and give the same total.",
        index,
    )
    if not deaths:
        return independence
    return sentences(
        independence,
        text(
            "{} is the rate at which the other types end a life: their exits beyond those of the uninfected, "
            "divided by the number of people in the stratum, or with cohorts in its year of age. This "
            "takes a person's types to be independent there, which is an approximation.",
            notation.typeset(deaths[0]),
        ),
    )


def _signs(notation: Notation) -> Text:
    """The notation that a reader may not know."""
    ops = {part.op for part in notation.parts if isinstance(part, Operation)}
    found = []
    if ops & COMPARISONS.keys() or any(isinstance(part, Among) for part in notation.parts):
        found.append("A condition in square brackets is 1 where it holds, and 0 elsewhere.")
    if "ifelse" in ops:
        found.append(
            "The function ifelse gives its second argument where the first is not 0, and otherwise its third."
        )
    return sentences(*found)


def _ageing(notation: Notation) -> Text:
    found = []
    names = [part for part in notation.parts if isinstance(part, Name)]
    for axis in dict.fromkeys(name.name for name in names if name.role is Role.AGEING):
        rate = notation.typeset(Name(axis, (Index(axis),), Role.AGEING))
        band = notation.typeset.letters[axis]
        found.append(text("The rate of ageing, {}, is one over the width of the band {}.", rate, band))
    if (layout := structure_of(notation.model)) and layout.cohort_axis:
        found.append(
            [
                f"Each band of {layout.cohort_axis.name} is the sum of its one-year cohorts, which share its "
                "rates. The equations hold between whole years. At each whole year after the start everybody "
                "becomes one year older, and the last band is open. Entrants join the youngest cohort, and a "
                "band's starting count is divided equally among its years."
            ]
        )
    for axis in dict.fromkeys(index.axis for name in names for index in name.indices if index.shift):
        below = notation.typeset.index(Index(axis, shift=-1))
        found.append(
            text("The index {} stands for the band below {}.", below, notation.typeset.letters[axis])
        )
    return sentences(*found)


def _wait(notation: Notation, transition: Transition) -> Text:
    assert transition.wait
    hazard, wait = notation.typeset(Name(transition.name, role=Role.HAZARD)), transition.wait
    mean = notation.inline(wait.mean)
    if wait.sd is None:
        return text("The rate {} is one over the mean waiting time, which is {}.", hazard, mean)
    return text(
        "The rate {} is the mean hazard of a waiting time with the mean {} and the standard deviation {}. "
        "It changes with time, because the wait is modelled by hidden exponential stages.",
        hazard,
        mean,
        notation.inline(wait.sd),
    )


def _stratum_indices(notation: Notation, own: Typeset, partner: Typeset) -> Text:
    axes = notation.indexer.layout.personal
    if not axes:
        return []
    mine, theirs = (
        with_commas([notation.typeset.index(Index(axis, primes)) for axis in axes]) for primes in (0, 1)
    )
    return text("Here {} is short for {}, and {} for {}.", own, Bracketed(mine), partner, Bracketed(theirs))


def _mixing(notation: Notation, mixing: Mixing) -> list[Block]:
    typeset, model = notation.typeset, notation.model
    i, j = (notation.symbols.unused("ijlmnuv", word) for word in ("own", "other"))
    wish = notation.symbols.unused("wWω", "sought")
    contacts = with_indices(typeset.name(Name("", role=Role.CONTACTS)), [i, j])
    role = Role.PARTNERED if notation.indexer.scope.unpartnered else Role.GIVEN
    mine, theirs = (with_indices(typeset.name(Name(model.total, role=role)), [one]) for one in (i, j))
    wishes = with_indices(wish, [i, j]), with_indices(wish, [j, i])
    choices = [
        text("A share {} of them is sought in the person's own level of {}.", notation.inline(share), axis)
        for axis, share in mixing.own_level.items()
    ]
    choices += [
        text("The partner's level of {} is chosen with the weights {}.", axis, notation.symbols[matrix])
        for axis, matrix in mixing.prefer.items()
    ]
    words = sentences(
        text("A person seeks {} new partners per {}", notation.inline(mixing.partners), model.time_unit)
        + (text(", all of the other {}.", mixing.between) if mixing.between else ["."]),
        *choices,
        f"{'Otherwise, partners' if choices else 'Partners'} are chosen in proportion to the partnerships "
        "that each stratum offers.",
        text("Let {} be the number that a person of stratum {} then seeks in stratum {}.", wishes[0], i, j),
        _stratum_indices(notation, i, j),
        "Both sides must count the same partnerships, so the number that the person forms is",
    )
    balanced = Quotient(Root(run(wishes[0], Gap(), mine, Gap(True), wishes[1], Gap(), theirs)), mine)
    return [Paragraph(words), Equations([Equation(contacts, [balanced])]), *_partnership_kinds(notation)]


def _partnership_kinds(notation: Notation) -> list[Block]:
    kinds = [
        text(
            "A share {} of the new partnerships are of the kind {}, with the mean duration {}, and a "
            "person has {} of these at once.",
            notation.inline(kind.share),
            name,
            notation.inline(kind.duration),
            f"at most {kind.most}" if kind.most else "any number",
        )
        for name, kind in notation.model.partnerships.items()
    ]
    opening = (
        "The equations treat partnerships as instantaneous, but they can last in a simulation of individuals."
    )
    return [Paragraph(sentences(opening, *kinds))] if kinds else []


def _equations(notation: Notation) -> list[Block]:
    """The equations, and what a reader needs to know to read them."""
    model = notation.model
    blocks: list[Block] = [Equations(notation.equations())]
    waits = [_wait(notation, transition) for transition in model.transitions if transition.wait]
    if words := sentences(_strata(notation), _signs(notation), _ageing(notation), *waits):
        blocks.append(Paragraph(words))
    if model.mixing and any(isinstance(part, Name) and part.role is Role.CONTACTS for part in notation.parts):
        blocks += _mixing(notation, model.mixing)
    if schedule := schedule_in_words(notation):
        blocks += [Paragraph(["The model has this schedule:"]), Items(schedule)]
    if model.scale != 1:
        scaled = text(
            "The equations, the initial state and the parameters are for the model at its own size. In all "
            "results, every count is multiplied by {}, which gives a population of {} at the start.",
            figure_of(model.scale, 7),
            figure_of(float(model.headcount)),
        )
        blocks.append(Paragraph(scaled))
    return blocks


def _tables(notation: Notation, exact: bool) -> list[Block]:
    parameters = [parameter_table(notation, exact)] if notation.model.parameters else []
    return [compartment_table(notation, exact), *parameters]


def model_section(notation: Notation) -> list[Block]:
    model = notation.model
    kinds, singles = len(model.sums("total").names), len(model.sums().names)
    size = f"The model has {kinds} compartment{'s' if kinds > 1 else ''}"
    if singles > kinds:
        size += f", which its strata divide into {singles:,}"
    opening = sentences(
        f"{size}.",
        text(
            "{} shows the flows between them, and {} gives the initial state.",
            picture("diagram"),
            table("compartments"),
        ),
        text("{} gives the parameters.", table("parameters")) if model.parameters else "",
        text("The unit of time {} is the {}.", TIME, model.time_unit),
        "The equations are",
    )
    diagram = Picture(
        "diagram", ["The compartments of the model, and the flows between them."], figures.flow_diagram(model)
    )
    blocks = [
        Heading(["The model"]),
        Paragraph(opening),
        *_equations(notation),
        diagram,
        *_tables(notation, False),
    ]
    if model.readings:
        blocks += [
            Paragraph(["The model's file has these notes:"]),
            Items([[note] for note in model.readings]),
        ]
    return blocks


def model_document(model: ode.Model) -> Document:
    """The equations and the tables alone, with every digit of every value."""
    notation = Notation(model)
    opening = Paragraph(text("The unit of time is the {}. The equations are", model.time_unit))
    return Document("", blocks=[opening, *_equations(notation), *_tables(notation, True)])
