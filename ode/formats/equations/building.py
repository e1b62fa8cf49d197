"""A model from typed equations, with the terms that have no partner pointed out."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Sequence
from graphlib import CycleError, TopologicalSorter
from typing import Any, NamedTuple

import numpy as np

from ...common import InputError, note
from ...dynamics import scattered, system_of, vector
from ...model import (
    FORMAT,
    Call,
    Expr,
    Model,
    add,
    divide,
    evaluate,
    factors_of,
    names_in,
    quotient,
    render,
    substitute,
)
from ..cells import read_name
from ..from_document import from_document
from .lines import Statements, read_statements
from .pairing import Flow, Pairing


class LooseEnd(NamedTuple):
    """A term that "leaves" or "arrives" without a partner. `doubt` is empty if it looks meant."""

    compartment: str
    way: str
    term: str
    doubt: str

    def __str__(self) -> str:
        where = f"leaves {self.compartment} and arrives nowhere"
        if self.way == "arrives":
            where = f"arrives in {self.compartment} from nowhere"
        return f"{self.term} {where}. {self.doubt}".strip()


class Typed(NamedTuple):
    model: Model
    loose_ends: list[LooseEnd]


def _per_woman(flow: Expr, source: str) -> Expr:
    if isinstance(flow, Call) and flow.op == "+":
        return add(*(_per_woman(term, source) for term in flow.args))
    above, below = factors_of(flow)
    if source in above:
        above.remove(source)
        return quotient(above, below)
    return divide(flow, source)


class _Builder:
    def __init__(self, statements: Statements, infected: Sequence[str]) -> None:
        self.equations, self.starts, given, _ = statements
        self.infected = [read_name("compartment", name.strip(), self.equations) for name in infected]
        self.values = {name: float(evaluate(expr, {})) for name, expr in given.items() if not names_in(expr)}
        self.definitions = {name: expr for name, expr in given.items() if name not in self.values}
        try:
            self.order = list(
                TopologicalSorter(
                    {n: names_in(e) & self.definitions.keys() for n, e in self.definitions.items()}
                ).static_order()
            )
        except CycleError as error:
            raise InputError(
                f"its definitions refer to one another in a circle ({' -> '.join(error.args[1])})."
            ) from None
        self.total = "N"
        if "N" in self.definitions and self._pairing({}).is_everybody(self.definitions["N"]):
            self.order.remove("N")
            del self.definitions["N"]
        elif "N" not in (*given, *self.equations) and any(
            "N" in names_in(e) for e in (*self.equations.values(), *given.values())
        ):
            note("N is taken to be the sum of all the compartments.")
        while self.total in (*self.values, *self.definitions, *self.equations):
            self.total += "_all"
        self.pairing = self._pairing(self.equations)
        self.flows = self.pairing.flows()

    def _pairing(self, equations: dict[str, Expr]) -> Pairing:
        every = dict.fromkeys(self.equations, 0.0) | equations
        return Pairing(every, self.definitions, lambda name: self.values.get(name, 0.0), self.total)

    def _is_infection(self, flow: Flow) -> bool:
        spreads = not self.pairing.uses(flow.flow).isdisjoint(self.infected)
        return flow.target in self.infected and flow.source not in self.infected and spreads

    def transitions(self) -> list[dict[str, Any]]:
        found: list[dict[str, Any]] = []
        exits: dict[str, list[str]] = defaultdict(list)
        several = sum(map(self._is_infection, self.flows)) > 1
        for flow in self.flows:
            source, target = flow[:2]
            rate = render(_per_woman(flow.flow, source) if source else flow.flow)
            if source and not target and source not in exits[rate]:
                exits[rate].append(source)
                continue
            name = f"{source}_to_{target}" if source else f"entry_{target}"
            if self._is_infection(flow):
                name = f"infection_{source or target}" if several else "infection"
            ends = {key: end for key, end in (("from", source), ("to", target)) if end}
            found.append({"name": name, **ends, "rate": rate, "infection": self._is_infection(flow)})
        for rate, sources in exits.items():
            found.append(
                {"name": f"exit_{sources[0]}" if len(sources) == 1 else "exit", "from": sources, "rate": rate}
            )
        seen: dict[str, int] = defaultdict(int)
        for transition in found:
            seen[name := transition["name"]] += 1
            transition["name"] += f"_{seen[name]}" * (seen[name] > 1)
        return found

    def _start(self, name: str) -> str | float:
        expr = self.starts.get(name, 0.0)
        for defined in reversed(self.order):
            expr = substitute(expr, {defined: self.definitions[defined]})
        return render(expr) if names_in(expr) else float(evaluate(expr, {}))

    def model(self, name: str) -> Model:
        if missing := [state for state in self.equations if state not in self.starts]:
            note(
                f"no starting count is given for {', '.join(missing)}, so 0 is taken. "
                f"Write one like {missing[0]}(0) = 10."
            )
        transitions = self.transitions()
        if not transitions:
            raise InputError("nothing changes in its equations.")
        if self.infected and not any(t.get("infection") for t in transitions):
            note(
                f"no term leads into {', '.join(self.infected)} at a pace that they set, "
                "so none is marked as an infection."
            )
        compartments = {
            state: {"initial": self._start(state), "infected": state in self.infected}
            for state in self.equations
        }
        document = {
            "format": FORMAT,
            "name": name,
            "total": self.total,
            "compartments": compartments,
            "parameters": self.values,
        }
        definitions = {key: render(expr) for key, expr in self.definitions.items()}
        return from_document(document | {"definitions": definitions, "transitions": transitions})

    def confirm(self, model: Model) -> None:
        """The transitions must give the typed equations back, at states all over."""
        system = system_of(model)
        states = scattered(system.size)[:20] * max(model.initial.sum(), 1.0)
        values: dict[str, Any] = (
            {"t": 0.0, self.total: states.sum(axis=1)} | self.values | dict(zip(self.equations, states.T))
        )
        for name in self.order:
            values[name] = evaluate(self.definitions[name], values)
        flows = system.flows(states, vector(model))
        for (name, expr), row in zip(self.equations.items(), system.stoichiometry):
            if (np.abs(evaluate(expr, values) - flows @ row) > 1e-9 * (np.abs(flows) @ np.abs(row))).any():
                raise InputError(
                    f"the transitions that were found do not give the equation of {name} back. "
                    "Write the model file by hand."
                )

    def _doubt(self, flow: Flow, loose: list[Flow]) -> str:
        states, uses = set(self.equations), self.pairing.uses
        own = uses(flow.flow)

        def is_common(one: Flow) -> bool:
            """As a death rate is, which several compartments share."""
            return (
                sum(
                    other.target is None and uses(other.flow) - states == uses(one.flow) - states
                    for other in loose
                )
                > 1
            )

        if flow.source and is_common(flow):
            others = [o.source for o in loose if o.source and uses(o.flow) - states == own - states]
            spared = [state for state in self.equations if state not in others]
            if 0 < len(spared) < len(others) and flow.source == others[0]:
                return f"The same rate takes from all but {', '.join(spared)}: is that meant?"
            return ""
        if not own & states:
            return ""
        for other in loose:
            theirs = uses(other.flow)
            alike = own & states == theirs & states or own - states == theirs - states
            if (
                bool(other.source) != bool(flow.source)
                and theirs & states
                and alike
                and not (other.source and is_common(other))
            ):
                return (
                    f"Should it match {render(other.flow)} in the equation of {other.source or other.target}?"
                )
        if flow.target and not own >= states and own & states != {flow.target}:
            return (
                f"It grows with {', '.join(sorted(own & states))}, and no equation loses it: "
                "is a term missing?"
            )
        if flow.source and own & states != {flow.source} and not own >= states:
            return "It has the form of an infection, and no equation gains it: is a term missing?"
        return ""

    def loose_ends(self) -> list[LooseEnd]:
        loose = [flow for flow in self.flows if not (flow.source and flow.target)]
        for flow in (flow for flow in self.flows if flow.guessed):
            note(
                f"{render(flow.flow)} in the equation of {flow.target} is taken as a share of what "
                f"leaves {flow.source}."
            )
        return [
            LooseEnd(
                str(f.source or f.target),
                "leaves" if f.source else "arrives",
                render(f.flow),
                self._doubt(f, loose),
            )
            for f in loose
        ]


def read_typed(text: str, infected: Sequence[str], name: str) -> Typed:
    builder = _Builder(read_statements(text), infected)
    model = builder.model(name)
    builder.confirm(model)
    return Typed(model, builder.loose_ends())


def from_equations(text: str, *, infected: Sequence[str] = (), name: str = "model") -> Model:
    """A model from lines such as `dS/dt = Π − βSI/N − μS`, `β = 1.2` and `S(0) = 990`.

    A term that has no partner and looks like a slip gets a `Note`.
    """
    model, loose_ends = read_typed(text, infected.split(",") if isinstance(infected, str) else infected, name)
    for end in loose_ends:
        if end.doubt:
            note(str(end))
    return model
