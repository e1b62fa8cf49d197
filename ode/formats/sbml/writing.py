"""Write a model as SBML level 3.

What SBML has no words for (scenarios, labels, who is infected) travels in an annotation that holds
the whole model, so that importing the file gives the model back.
"""

import json
import re
from typing import Any
from xml.sax.saxutils import escape

import numpy as np

from ...common import note
from ...dynamics import Stop, system_of, timeline
from ...model import (
    SCALE,
    TOTAL,
    Call,
    Expr,
    Model,
    add,
    multiply,
    names_in,
    parse,
    substitute,
    subtract,
    total_of,
)
from ..cells import spelt
from .mathml import TIME, condition_tree, sbml, to_tree, writable

NAMESPACE = "urn:hpvlab:model"


class _Writer:
    def __init__(self, model: Model) -> None:
        self.model, self.system = model, system_of(model)
        self.document = sbml.SBMLDocument(3, 1)
        self.target = self.document.createModel()
        self.taken: set[str] = set()
        names = (*model.compartments, *model.parameters, *model.definitions, model.total, SCALE)
        self.ids = {name: self.new_id(name) for name in names}
        self.ids[TOTAL] = self.ids[model.total]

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
        changing = {name for change in model.changes for name in change.set}
        for name, parameter in model.parameters.items():
            written = self.parameter(name, parameter.value, constant=name not in changing)
            written.setName(_printable(parameter.label or name))
        self.parameter(model.total, None, constant=False, rule=total_of(list(model.names)))
        for name, formula in model.definitions.items():
            self.parameter(name, None, constant=False, rule=parse(formula))
        if model.scale != 1:
            self.parameter(SCALE, model.scale, constant=True)

    def reactions(self) -> None:
        transitions = {transition.name: transition for transition in self.model.transitions}
        for channel in self.system.channels:
            transition = transitions[channel.group]
            source = None if channel.source is None else self.model.names[channel.source]
            law = multiply(parse(transition.rate), source or 1.0) if self.model.scale == 1 else channel.flow
            taken = {source: 1.0} if source else transition.reactants
            given = {transition.target: 1.0} if transition.target else transition.products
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
            for name in sorted(names_in(law) & {*self.model.names} - {*taken, *given}):
                reaction.createModifier().setSpecies(self.ids[name])
            reaction.createKineticLaw().setMath(to_tree(law, self.ids))

    def event(self, stop: Stop, before: Any) -> None:
        """One event for all that happens at a time. A campaign moves its expected share."""
        names = self.model.names
        changed = zip(self.model.parameters, stop.p.tolist(), before)
        assigned: dict[str, Expr] = {name: value for name, value, old in changed if value != old}
        assigned |= {names[compartment]: float(count) for compartment, count in stop.resets}
        for move in stop.moves:
            source, target = names[move.source], names[move.target]
            moved = multiply(move.share, source)
            after = {source: subtract(source, moved), target: add(target, moved)}
            assigned |= {name: substitute(expr, assigned) for name, expr in after.items()}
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
    if any(item.every and item.until is None for item in (*model.changes, *model.campaigns)):
        note(
            "for other tools, endless repeats are written out only for the "
            f"model's duration, {model.duration:g}."
        )
    if model.campaigns:
        note("other tools will see a campaign as an event that moves its exact share, whatever its `pick`.")
    document = plain_sbml(model)
    content = escape(json.dumps(model.to_document()).replace("&", "\\u0026"))
    document.getModel().setAnnotation(f'<hpvlab xmlns="{NAMESPACE}">{content}</hpvlab>')
    return sbml.writeSBMLToString(document)
