"""Write a model as SBML level 3.

What SBML has no words for (scenarios, labels, who is infected) travels in an annotation that holds
the whole model, so that importing the file gives the model back.
"""

import json
import re
from collections import Counter
from itertools import pairwise
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from ...common import note
from ...dynamics import Move, Stop, system_of, timeline
from ...model import (
    SCALE,
    TOTAL,
    Call,
    Expr,
    Model,
    Series,
    add,
    calls_in,
    copies_of,
    divide,
    entries_of,
    folding,
    followers,
    has_cohorts,
    has_time,
    multiply,
    names_in,
    parse,
    scaled_flows,
    series_of,
    substitute,
    substituting,
    subtract,
    total_of,
)
from ..tables.cells import spelt
from .mathml import TIME, condition_tree, sbml, to_tree, writable

NAMESPACE = "urn:hpvlab:model"


# The model's own time, which may start at a calendar year.
_CLOCK = "#t"


def _broken_line(series: Series) -> Expr:
    piece = parse("rise * min(max((t - t0) / width, 0), 1)")
    pairs = zip(pairwise(series.at), pairwise(series.values))
    rises = [
        substitute(piece, {"rise": b - a, "t": _CLOCK, "t0": t0, "width": t1 - t0})
        for (t0, t1), (a, b) in pairs
    ]
    return total_of([series.values[0], *rises])


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model, self.system = model, system_of(model)
        self.document = sbml.SBMLDocument(3, 1)
        self.target = self.document.createModel()
        self.taken: set[str] = set()
        self.parts: dict[Expr, str] = {}
        self.definitions = {} if self.system.layout else model.definitions
        self.lines = series_of(model, "linear")
        names = [*model.compartments, *model.parameters, *self.definitions, model.total, SCALE]
        names += [_CLOCK] * self.system.timed
        self.ids = {name: self.new_id(name) for name in names}
        self.ids[TOTAL] = self.ids[model.total]
        if self.system.timed and has_time(model):
            self.ids["t"] = self.ids[_CLOCK]

    def new_id(self, name: str) -> str:
        identifier = re.sub(r"[^A-Za-z0-9_]", "_", name.lstrip("#") if name.isascii() else spelt(name))
        identifier = identifier if re.match("[A-Za-z_]", identifier) else f"_{identifier}"
        while identifier in self.taken:
            identifier += "_"
        self.taken.add(identifier)
        return identifier

    def parameter(self, name: str, value: float | None, *, constant: bool, rule: Expr | None = None) -> Any:
        parameter = self.target.createParameter()
        parameter.setId(self.ids[name])
        parameter.setConstant(constant)
        if value is not None:
            parameter.setValue(writable(value))
        if rule is not None:
            assignment = self.target.createAssignmentRule()
            assignment.setVariable(self.ids[name])
            assignment.setMath(to_tree(rule, self.ids))
        return parameter

    def quantities(self) -> None:
        model, place = self.model, self.target.createCompartment()
        place.setId(self.new_id("population"))
        place.setSize(1.0)
        place.setConstant(True)
        for name, compartment in model.compartments.items():
            species = self.target.createSpecies()
            species.setId(self.ids[name])
            species.setName(_printable(compartment.label or name))
            species.setCompartment(place.getId())
            species.setInitialAmount(writable(compartment.initial))
            species.setHasOnlySubstanceUnits(True)
            species.setBoundaryCondition(False)
            species.setConstant(False)
        changing = {
            name for change in model.changes for text in change.set for name in entries_of(model, text)
        }
        changing |= {*series_of(model), *followers(model)}
        if self.system.timed:
            self.parameter(_CLOCK, None, constant=False, rule=add(TIME, model.start_time))
        for name, parameter in model.parameters.items():
            rule = _broken_line(self.lines[name]) if name in self.lines else None
            written = self.parameter(name, parameter.value, constant=name not in changing, rule=rule)
            written.setName(_printable(parameter.label or name))
        self.parameter(
            model.total,
            None,
            constant=False,
            rule=divide(total_of(list(model.names)), float(copies_of(model))),
        )
        for name, formula in self.definitions.items():
            self.parameter(name, None, constant=False, rule=parse(formula))
        if model.scale != 1:
            self.parameter(SCALE, model.scale, constant=True)

    def _part(self, formula: Expr) -> str:
        """The name of a rule that gives this formula."""
        if formula not in self.parts:
            name = self.parts[formula] = f"#part{len(self.ids)}"
            self.ids[name] = self.new_id(name)
            self.parameter(name, None, constant=False, rule=formula)
        return self.parts[formula]

    def _shared(self, laws: list[Expr]) -> list[Expr]:
        """With a rule for each part that stands several times, such as the size of a stratum."""
        uses = Counter(arg for call in calls_in(laws) for arg in call.args)

        def named(call: Call, args: list[Expr]) -> Expr:
            rebuilt = Call(call.op, tuple(args))
            return rebuilt if uses[call] < 2 else self._part(rebuilt)

        return list(map(folding(lambda leaf: leaf, named), laws))

    def reactions(self) -> None:
        names, transitions = self.model.names, {t.name: t for t in self.model.transitions}
        laws = list(map(substituting({TIME: _CLOCK}), scaled_flows(self.model, self.system.channels)))
        for channel, law in zip(self.system.channels, self._shared(laws) if self.system.layout else laws):
            taken, given = (
                {names[k]: sign * step for k, step in channel.change.items() if sign * step > 0}
                for sign in (-1, 1)
            )
            if self.system.layout is None:
                transition = transitions[channel.group]
                taken, given = (
                    (transition.reactants, transition.products) if channel.general else (taken, given)
                )
                if self.model.scale == 1:
                    law = multiply(
                        parse(transition.rate), 1.0 if channel.source is None else names[channel.source]
                    )
            reaction = self.target.createReaction()
            reaction.setId(self.new_id(channel.name))
            reaction.setReversible(False)
            reaction.setFast(False)
            for create, side in ((reaction.createReactant, taken), (reaction.createProduct, given)):
                for name, count in side.items():
                    reference = create()
                    reference.setSpecies(self.ids[name])
                    reference.setStoichiometry(count)
                    reference.setConstant(True)
            for name in sorted(names_in(law) & self.model.compartments.keys() - {*taken, *given}):
                reaction.createModifier().setSpecies(self.ids[name])
            reaction.createKineticLaw().setMath(to_tree(law, self.ids))

    def event(self, stop: Stop, before: Any) -> None:
        """One event for all that happens at a time. A campaign moves as many as in the ODE."""
        names = self.model.names
        changed = zip(self.model.parameters, stop.p.tolist(), before)
        assigned: dict[str, Expr] = {
            name: value for name, value, old in changed if value != old and name not in self.lines
        }
        for move in stop.ageing.moves if stop.ageing else ():
            source, target = names[move.source], names[move.target]
            assigned[source], assigned[target] = 0.0, add(assigned.get(target, target), source)
        assigned |= {names[compartment]: float(count) for compartment, count in stop.resets}
        for draw in Move.draws(stop.moves):
            before_draw = substituting(dict(assigned))
            share: Expr = draw.moves[0].share or 0.0
            if draw.number:
                eligible = before_draw(total_of([names[source] for source in draw.sources]))
                share = self._part(divide(draw.number, Call("max", (eligible, draw.number))))
            for move in draw.moves:
                source, target = names[move.source], names[move.target]
                moved = multiply(share, before_draw(source))
                assigned[source] = subtract(assigned.get(source, source), moved)
                assigned[target] = add(assigned.get(target, target), moved)
        if not assigned:
            return
        event = self.target.createEvent()
        event.setId(self.new_id("scheduled"))
        event.setUseValuesFromTriggerTime(True)
        trigger = event.createTrigger()
        trigger.setInitialValue(False)
        trigger.setPersistent(True)
        trigger.setMath(condition_tree(Call(">=", (TIME, stop.time - self.model.start_time)), self.ids))
        for name, expr in assigned.items():
            assignment = event.createEventAssignment()
            assignment.setVariable(self.ids[name])
            assignment.setMath(to_tree(expr, self.ids))

    def events(self) -> None:
        model, items = self.model, (*self.model.changes, *self.model.campaigns)
        end = max([model.start_time + model.duration, *(item.until or item.at for item in items)])
        end = max([end, *(series.at[-1] for series in series_of(model).values())])
        before = list(model.values.values())
        for stop in timeline(model, np.array([model.start_time, end])):
            self.event(stop, before)
            before = stop.p.tolist()


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def plain_sbml(model: Model) -> Any:
    """The document that other tools see."""
    writer = _Writer(model)
    writer.target.setId(writer.new_id(model.name))
    writer.target.setName(_printable(model.title or model.name))
    writer.quantities()
    writer.reactions()
    writer.events()
    return writer.document


def sbml_text(model: Model) -> str:
    if has_cohorts(model) or any(
        item.every and item.until is None for item in (*model.changes, *model.campaigns)
    ):
        note(
            "for other tools, endless repeats are written out only for the "
            f"model's duration, {model.duration:g}."
        )
    if model.campaigns:
        note(
            "other tools will see a campaign as an event that moves its exact share or number, "
            "whatever its `pick`."
        )
    document = plain_sbml(model)
    content = escape(json.dumps(model.to_document()).replace("&", "\\u0026"))
    document.getModel().setAnnotation(f'<hpvlab xmlns="{NAMESPACE}">{content}</hpvlab>')
    return sbml.writeSBMLToString(document)
