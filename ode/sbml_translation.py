"""Translate a checked SBML model into the contents of a model file."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from . import limits
from .algebra import divide, linear_parts, multiply, substitute
from .errors import InputError, note
from .expressions import Call, Expr, check_size, evaluate, names_in, render
from .model import FORMAT
from .sbml_math import TIME, from_tree


@contextmanager
def _within(kind: str, element: Any) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(f"{kind} {element.getId()!r}: {error}") from None


def _both_ways(law: Expr) -> tuple[Expr, Expr] | None:
    """A reversible law k (A - B) as its forward and backward rates."""
    if not isinstance(law, Call) or law.op not in ("-", "*", "/"):
        return None
    a, b = law.args
    if law.op == "-":
        return a, b
    if law.op == "*" and (parts := _both_ways(b)):
        return multiply(a, parts[0]), multiply(a, parts[1])
    parts = _both_ways(a)
    return parts and (Call(law.op, (parts[0], b)), Call(law.op, (parts[1], b)))


def _subtracts(expr: Expr) -> bool:
    return isinstance(expr, Call) and (expr.op in ("-", "neg") or any(map(_subtracts, expr.args)))


class Translator:
    """Species are kept as amounts. Where SBML means a concentration, the amount is divided by the size."""

    def __init__(self, source: Any) -> None:
        self.source = source
        self.species = {species.getId(): species for species in source.getListOfSpecies()}
        self.sizes = {
            name: s.getCompartment()
            for name, s in self.species.items()
            if not s.getHasOnlySubstanceUnits()
            and source.getCompartment(s.getCompartment()).getSpatialDimensionsAsDouble() != 0
        }
        self.starts: dict[str, Expr] = {}
        self.rules: dict[str, Expr] = {}
        self.labels: dict[str, str] = {}
        self.state: list[str] = []
        self.taken = {element.getId() for element in source.getListOfAllElements()}
        self.renamed = {name: self.fresh(name) for name in ("time", "run") if name in self.species}

    def fresh(self, name: str) -> str:
        while name in self.taken:
            name += "_"
        self.taken.add(name)
        return name

    def math(self, element: Any, local: dict[str, Expr] | None = None) -> Expr:
        concentrations = {name: divide(name, size) for name, size in self.sizes.items()}
        return substitute(
            from_tree(element and element.getMath(), self.source), concentrations | (local or {})
        )

    def amount(self, name: str, value: Expr) -> Expr:
        return multiply(value, self.sizes[name]) if name in self.sizes else value

    def text(self, expr: Expr) -> str:
        if TIME in names_in(expr):
            raise InputError("it depends on time itself. Rates may change only at events at fixed times.")
        return render(substitute(expr, self.renamed))

    def read_quantities(self) -> None:
        source = self.source
        for place in source.getListOfCompartments():
            self.starts[place.getId()] = place.getSize() if place.isSetSize() else 1.0
        for parameter in source.getListOfParameters():
            self.labels[parameter.getId()] = parameter.getName()
            if parameter.isSetValue():
                self.starts[parameter.getId()] = parameter.getValue()
        for name, species in self.species.items():
            self.labels[name] = species.getName()
            if species.isSetInitialAmount():
                self.starts[name] = species.getInitialAmount()
            elif species.isSetInitialConcentration():
                self.starts[name] = multiply(species.getInitialConcentration(), species.getCompartment())
        for reaction in source.getListOfReactions():
            for reference in (*reaction.getListOfReactants(), *reaction.getListOfProducts()):
                if reference.isSetId() and reference.isSetStoichiometry():
                    self.starts[reference.getId()] = reference.getStoichiometry()
        for assignment in source.getListOfInitialAssignments():
            with _within("initial assignment", assignment):
                self.starts[assignment.getSymbol()] = self.amount(
                    assignment.getSymbol(), self.math(assignment)
                )
        for rule in source.getListOfRules():
            with _within("assignment rule", rule):
                self.rules[rule.getVariable()] = self.amount(rule.getVariable(), self.math(rule))
                self.text(self.rules[rule.getVariable()])
        fixed = {name for name, s in self.species.items() if s.getBoundaryCondition() or s.getConstant()}
        self.state = [name for name in self.species if name not in fixed and name not in self.rules]
        assigned = [a.getVariable() for e in source.getListOfEvents() for a in e.getListOfEventAssignments()]
        self.varying = {*self.state, *assigned, TIME}

    def written_out(self, expr: Expr, table: dict[str, Expr]) -> Expr:
        for _ in range(limits.EXPRESSION_DEPTH):
            if names_in(expr).isdisjoint(table):
                return expr
            expr = check_size(substitute(expr, table))
        raise InputError("its rules or initial assignments refer to one another in a circle.")

    def at_start(self, expr: Expr) -> float:
        expr = self.written_out(expr, self.starts | self.rules | {TIME: 0.0})
        if missing := names_in(expr):
            raise InputError(f"{min(missing)!r} has no value. Give it one.")
        return float(evaluate(expr, {}))

    def constant(self, expr: Expr, what: str) -> float:
        if not self.varying.isdisjoint(names_in(self.written_out(expr, self.rules))):
            raise InputError(f"{what} changes as the model runs, which hpvlab cannot represent.")
        return self.at_start(expr)

    def net_change(self, reaction: Any) -> dict[str, float]:
        change: dict[str, float] = {}
        for sign, side in ((-1, reaction.getListOfReactants()), (1, reaction.getListOfProducts())):
            for reference in side:
                count: Expr = reference.getStoichiometry()
                if reference.isSetStoichiometryMath():
                    count = self.math(reference.getStoichiometryMath())
                elif reference.getId() in self.starts | self.rules:
                    count = reference.getId()
                elif count != count:
                    count = 1.0
                name = reference.getSpecies()
                if name not in self.species:
                    raise InputError(f"{name!r} is not a species.")
                change[name] = change.get(name, 0.0) + sign * self.constant(count, "its stoichiometry")
        return {name: step for name, step in change.items() if step and name in self.state}

    def transition(self, name: str, change: dict[str, float], law: Expr) -> dict[str, Any]:
        """As one woman's move where the reaction is one, so that the agent engines can take it."""
        taken = {self.renamed.get(n, n): -step for n, step in change.items() if step < 0}
        given = {self.renamed.get(n, n): step for n, step in change.items() if step > 0}
        if all(list(side.values()) in ([], [1]) for side in (taken, given)):
            ends = {key: next(iter(side)) for key, side in (("from", taken), ("to", given)) if side}
            weights, rest = linear_parts(law, [n for n, step in change.items() if step < 0])
            if weights and rest == 0:
                return {"name": name, **ends, "rate": self.text(*weights.values())}
            if not taken and not (_subtracts(law) and names_in(law) & set(self.state)):
                return {"name": name, **ends, "rate": self.text(law)}
        return {"name": name, "reactants": taken, "products": given, "rate": self.text(law)}

    def read_reactions(self) -> list[dict[str, Any]]:
        transitions, laws = [], {}
        for reaction in self.source.getListOfReactions():
            name, kinetics = reaction.getId(), reaction.getKineticLaw()
            with _within("reaction", reaction):
                local: dict[str, Expr] = {}
                for parameter in (
                    map(kinetics.getParameter, range(kinetics.getNumParameters())) if kinetics else ()
                ):
                    local[parameter.getId()] = own = self.fresh(f"{name}_{parameter.getId()}")
                    self.starts[own] = parameter.getValue()
                law = laws[name] = self.math(kinetics, local)
                change = self.net_change(reaction)
                parts = _both_ways(law) if reaction.getReversible() else None
                if not change:
                    note(f"reaction {name!r} changes no species.")
                elif parts and all(names_in(part) & set(self.state) for part in parts):
                    transitions.append(self.transition(name, change, parts[0]))
                    back = {species: -step for species, step in change.items()}
                    transitions.append(self.transition(self.fresh(f"{name}_reverse"), back, parts[1]))
                else:
                    transitions.append(self.transition(name, change, law))
        used = set().union(*map(names_in, [*laws.values(), *self.rules.values(), *self.starts.values()]))
        self.rules |= {name: law for name, law in laws.items() if name in used}
        return transitions

    def event_time(self, trigger: Any) -> float | None:
        """When the trigger turns true; None if it is true from the start and so never fires."""
        condition = self.math(trigger)
        if isinstance(condition, Call) and TIME in condition.args and len(condition.args) == 2:
            op, (left, right) = condition.op, condition.args
            if right == TIME:
                op, right = {"<": ">", "<=": ">=", "==": "=="}.get(op, ""), left
            if op in (">", ">=", "=="):
                time = self.constant(right, "the time of its trigger")
                already = time < 0 or (time == 0 and op != ">")
                return None if already and trigger.getInitialValue() else max(time, 0.0)
        raise InputError(
            "it is triggered by state or by a compound condition "
            f"({render(condition).replace(TIME, 'time')}). "
            "Only events at a fixed time (time >= T) can be represented."
        )

    def read_events(self) -> list[dict[str, Any]]:
        changes = []
        for event in self.source.getListOfEvents():
            with _within("event", event):
                time = self.event_time(event.getTrigger())
                if time is None:
                    note(f"event {event.getId()!r} is true from the start, so it never fires.")
                    continue
                change: dict[str, Any] = {"at": time, "set": {}, "reset": {}}
                for assignment in event.getListOfEventAssignments():
                    name = assignment.getVariable()
                    value = self.written_out(
                        self.amount(name, self.math(assignment)), self.rules | {TIME: time}
                    )
                    if names_in(value) & set(self.state):
                        raise InputError(
                            f"its assignment to {name!r} depends on the state, "
                            "which hpvlab cannot represent. "
                            "To move a share of a compartment, use [[campaigns]] in a TOML model."
                        )
                    change["reset" if name in self.state else "set"][self.renamed.get(name, name)] = (
                        self.text(value)
                    )
                changes += [change] * bool(change["set"] or change["reset"])
        return changes

    def document(self, name: str) -> dict[str, Any]:
        self.read_quantities()
        transitions = self.read_reactions()
        # A constant given by a formula stays a formula, so that it follows the parameters it uses.
        for key, start in self.starts.items():
            uses = names_in(self.written_out(start, self.rules))
            if uses and self.varying.isdisjoint({key, *uses}):
                self.rules.setdefault(key, start)
        changes = self.read_events()
        if any(
            assignment.getSymbol() in self.state for assignment in self.source.getListOfInitialAssignments()
        ):
            note(
                "starting amounts were worked out from the file's own parameter "
                "values; change them with --initial."
            )

        def entry(key: str, field: str) -> dict[str, Any]:
            label = self.labels.get(key, "")
            return {field: self.at_start(key), "label": "" if label == key else label}

        constants = [key for key in self.starts if key not in self.rules and key not in self.state]
        return {
            "format": FORMAT,
            "name": name,
            "title": self.source.getName(),
            "time_unit": self.source.getTimeUnits()
            if self.source.getTimeUnits() not in ("", "time")
            else "time unit",
            "total": self.fresh("N"),
            "negative_counts": any("reactants" in transition for transition in transitions),
            "outputs": [self.renamed.get(key, key) for key in self.species if key not in self.state],
            "compartments": {self.renamed.get(key, key): entry(key, "initial") for key in self.state},
            "parameters": {self.renamed.get(key, key): entry(key, "value") for key in constants},
            "definitions": {self.renamed.get(key, key): self.text(expr) for key, expr in self.rules.items()},
            "transitions": transitions,
            "changes": changes,
        }
