"""Divide the people of any model by one more stratum, whose levels differ only in whom they meet.

A person stays at her level for life, and entrants join the levels in fixed shares. The caller says how the
counts in a force of infection are weighted. Every other rate keeps its meaning.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..common import Array, InputError, listed
from ..dynamics import system_of, vector
from ..model import (
    Call,
    Expr,
    Model,
    Qualified,
    Transition,
    divide,
    every_formula,
    is_sum,
    label,
    multiply,
    names_in,
    parse,
    qualified,
    quotient,
    render,
    structure_of,
    sum_of,
    summed_strata,
    words_in,
)
from .hosts import require_people
from .rewriting import (
    DoesNotApply,
    Table,
    as_move,
    counts_of,
    document_of,
    fresh_name,
    inlined,
    kinds_of,
    rebuilt,
    selecting,
    with_leaves,
)

# The weight of the people at a level, in a count that a force of infection uses.
Weight = Callable[[str], Expr]


def for_each_level(values: Any, depth: int, spread: Callable[[Any], list[Any]]) -> Any:
    """Nested lists with one more stratum, which comes after the `depth` that they have."""
    return [for_each_level(part, depth - 1, spread) for part in values] if depth else spread(values)


class Splitting:
    """The `document` has the new stratum, and `finished` makes it a model.

    `shares` gives each level's share of the people.
    """

    def __init__(self, model: Model, axis: str, shares: Mapping[str, float]) -> None:
        require_people(model)
        self.model, self.layout, self.document = model, structure_of(model), document_of(model)
        self.counts = counts_of(model)
        self.infected = set(kinds_of(model, system_of(model).infected))
        self.personal = self.layout.personal if self.layout else ()
        self.axis, self.shares = fresh_name(self.document, axis), dict(shares)
        self.document.setdefault("strata", {})[self.axis] = list(shares)
        self._known: dict[str, str] = {}
        self.share = self.parameter(f"{axis}_share", list(shares.values()), f"Share of people by {axis}")
        self.document["transitions"] = [
            self._move(transition, table)
            for transition, table in zip(model.transitions, self.document["transitions"])
        ]

    def parameter(self, wanted: str, values: list[Any], text: str, by: list[str] | None = None) -> str:
        """The name of a parameter by the new stratum, which is added the first time that it is asked for."""
        if wanted not in self._known:
            name = self._known[wanted] = fresh_name(self.document, wanted)
            self.document["parameters"][name] = {"by": by or [self.axis], "value": values, "label": text}
        return self._known[wanted]

    def at(self, name: str, level: str) -> str:
        return selecting(name, self.axis, level, self.layout)

    def _move(self, transition: Transition, table: Table) -> Table:
        if not (transition.reactants or transition.products):
            return table
        if (move := as_move(self.model, transition)) is None:
            raise DoesNotApply(
                f"{transition.name} is a general reaction, which does not say which person moves where. "
                "Write it with `from` and `to`."
            )
        return move

    def _in_own_stratum(self, term: Expr) -> Expr:
        """The sum of a term over the partners who differ from her in the new stratum alone."""
        assert self.layout
        same: list[Expr] = []
        for axis in self.personal:
            identity = np.eye(len(self.layout.axes[axis].levels)).tolist()
            text = f"1 for one's own {axis}"
            same.append(self.parameter(f"same_{axis}", identity, text, [axis, f"partner.{axis}"]))
        return Call("sum", (quotient([*same, term], []),))

    def _count(self, leaf: Qualified, weight: Weight | None) -> Expr:
        if leaf.whose and not self.personal:
            leaf = leaf._replace(whose="")
        if leaf.whose == "own":
            return self._in_own_stratum(self._count(leaf._replace(whose="partner"), weight))
        if weight is None:
            return str(leaf)
        total = sum_of([multiply(weight(level), self.at(str(leaf), level)) for level in self.shares])
        if str(leaf) != leaf.name:
            return total
        key = f"met_{leaf.name}"
        if key not in self._known:
            self._known[key] = fresh_name(self.document, key)
            self.document["definitions"][self._known[key]] = render(total)
        return self._known[key]

    def kept(self, expr: Expr, weight: Weight | None = None) -> Expr:
        """With each count and each sum over the strata that it had before, and the counts weighted."""
        if isinstance(expr, str):
            leaf = qualified(expr)
            if leaf.name in self.counts:
                return self._count(leaf, weight)
            return expr if self.personal else str(leaf._replace(whose=""))
        if not isinstance(expr, Call):
            return expr
        if is_sum(expr) and _has_contacts(self.model, expr):
            # `contacts` divides a stratum's partners among the new levels by itself.
            return Call(expr.op, (with_leaves(expr.args[0], self._beside_contacts),))
        args = tuple(self.kept(arg, weight) for arg in expr.args)
        if not is_sum(expr) or summed_strata(expr):
            return Call(expr.op, args)
        return Call(" ".join(["sum", *self.personal]), args) if self.personal else args[0]

    def _beside_contacts(self, leaf: Qualified) -> Expr:
        return self._count(leaf, None) if leaf.whose == "own" and leaf.name in self.counts else str(leaf)

    def _transmits(self, expr: Expr) -> bool:
        return any(qualified(name).name in self.infected for name in names_in(expr))

    def _force(self, expr: Expr, own: Expr, weight: Weight) -> Expr:
        if not self._transmits(expr):
            return self.kept(expr)
        if not _has_contacts(self.model, expr):
            return multiply(own, self.kept(expr, weight))
        assert isinstance(expr, Call)
        if expr.op == "+":
            return Call("+", tuple(self._force(term, own, weight) for term in expr.args))
        parts = [
            self._force(arg, own, weight) if _has_contacts(self.model, arg) else self.kept(arg)
            for arg in expr.args
        ]
        return self.kept(expr) if is_sum(expr) else Call(expr.op, tuple(parts))

    def _entry(self, table: Table, rate: Expr) -> Expr:
        """An entry in proportion to one compartment is half of a move, so its people keep their level."""
        read = {name for name in names_in(rate) if qualified(name).name in self.counts}
        first = kinds_of(self.model, ~system_of(self.model).infected)[:1]
        is_half = len(read) == 1 and self.model.total not in read and table["to"] not in first
        if is_half and not self.personal and not table.get("infection"):
            rate = with_leaves(
                rate,
                lambda leaf: (
                    divide(str(leaf._replace(whose="own")), self.share) if str(leaf) in read else str(leaf)
                ),
            )
            return multiply(self.share, rate)
        uninfected = {qualified(name).name for name in read} - self.infected - {self.model.total}
        if table.get("infection") and uninfected and self._transmits(rate):
            raise DoesNotApply(
                f"the infection {table['name']} has no `from`, so it does not say who is infected. Write it "
                "as a move."
            )
        return multiply(self.share, self.kept(rate))

    def rewrite_rates(self, own: Expr, weight: Weight) -> None:
        """A force of infection is multiplied by `own`, and its counts are weighted, unless it has
        `contacts`.
        """
        for table in self.document["transitions"]:
            if "rate" not in table:
                continue
            before = inlined(self.model, table["rate"])
            if not table.get("from"):
                after = self._entry(table, before)
            else:
                after = self._force(before, own, weight) if table.get("infection") else self.kept(before)
            if after != before:
                table["rate"] = render(after)

    def _divide_the_start(self) -> None:
        def spread(count: float | str) -> list[float | str]:
            if not isinstance(count, str):
                return [count * share for share in self.shares.values()]
            return [render(multiply(share, whole(count, share))) for share in self.shares.values()]

        def whole(formula: str, share: float) -> Expr:
            expr = inlined(self.model, formula)
            own = [n for n in names_in(expr) if n.startswith("own.") and qualified(n).name in self.counts]
            expr = with_leaves(expr, lambda n: divide(str(n), share) if str(n) in own else str(n))
            return self.kept(expr) if not own else expr

        layout = self.layout
        for name, table in self.document["compartments"].items():
            if "initial" in table:
                depth = len(layout.kinds[name].levels) if layout else 0
                table["initial"] = for_each_level(table["initial"], depth, spread)
            if layout and "in_stages" in table:
                cells = table["in_stages"]
                table["in_stages"] = []
                for cell in layout.cells_of[name]:
                    slots = len(layout.slots_of[cell.name])
                    table["in_stages"] += [x * s for s in self.shares.values() for x in cells[:slots]]
                    cells = cells[slots:]

    def _places(self, split: Model) -> tuple[Array, Array]:
        """For each entry of the new state, its place in the old one and the share of its level."""
        layout, index = structure_of(split), {name: k for k, name in enumerate(self.model.names)}
        assert layout
        places, shares = [], []
        for name, slot in layout.slots.items():
            levels = dict(slot.cell.levels)
            shares.append(self.shares[levels.pop(self.axis)])
            places.append(index[label(slot.cell.kind, levels) + name.removeprefix(slot.cell.name)])
        return np.array(places), np.array(shares)

    def _verify(self, split: Model) -> None:
        """While every level has its share of each compartment, the totals must change as they did before."""
        model, (places, shares) = self.model, self._places(split)
        old, new, size = system_of(model), system_of(split), len(model.names)
        x = np.random.default_rng(0).uniform(0.5, 1.5, size) * (model.initial.sum() or 1.0) / size
        with np.errstate(all="ignore"):
            flows = old.flows(x, vector(model))
            change = np.bincount(places, new.drift(x[places] * shares, vector(split)), size)
        gaps = np.abs(change - old.stoichiometry @ flows) > 1e-8 * (abs(old.stoichiometry) @ np.abs(flows))
        gaps |= ~np.isclose(np.bincount(places, split.initial, size), model.initial, rtol=1e-9, atol=0)
        if gaps.any():
            raise DoesNotApply(
                f"dividing people by {self.axis} would by itself change the numbers in "
                f"{listed(kinds_of(model, gaps))}. Add that stratum to the model's file."
            )

    def finished(self) -> Model:
        self._divide_the_start()
        _drop_idle_definitions(self.model, self.document)
        try:
            split = rebuilt(self.document)
        except InputError as error:
            raise DoesNotApply(f"the model cannot be divided by {self.axis}: {error}") from None
        self._verify(split)
        return split


def _has_contacts(model: Model, expr: Expr) -> bool:
    return model.mixing is not None and any(qualified(name).name == "contacts" for name in names_in(expr))


def _drop_idle_definitions(model: Model, document: Table) -> None:
    """Those that only rates used, which now have them written out."""
    texts = [
        text
        for place, some in every_formula(model).items()
        if place[0] != "definitions" and place[-1] != "rate"
        for text in some
    ]
    texts += [part.formula for part in model.parameters.values()]
    used = words_in([*texts, *(table.get("rate") for table in document["transitions"])])
    definitions, waiting = document["definitions"], list(used)
    while waiting:
        if (name := waiting.pop()) in definitions:
            more = {qualified(leaf).name for leaf in names_in(parse(definitions[name]))} - used
            used, waiting = used | more, waiting + list(more)
    document["definitions"] = {name: text for name, text in definitions.items() if name in used}
