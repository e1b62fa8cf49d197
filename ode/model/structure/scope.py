"""What the names of an expression stand for in one stratum: `I`, `own.I`, `partner.I`, `sum`, `contacts`."""

from __future__ import annotations

from collections import defaultdict
from functools import cache, cached_property
from typing import NamedTuple

from ...common import InputError, clip, limits
from ..algebra import divide, factors_of, multiply, quotient, simplified, substitute, sum_of
from ..calls import Call, Expr, folding
from ..expressions import (
    TIME,
    TOTAL,
    Qualified,
    check_size,
    is_sum,
    names_in,
    parse,
    qualified,
    summed_strata,
)
from ..schema import Schema
from .layout import Layout
from .levels import Levels, fits, label, read_selection
from .mixing import PAIR, PARTNERED, POOL, Contacts
from .named_sums import written_out_sum
from .years import read_with_years


class Needs(NamedTuple):
    """The strata whose levels an expression reads: the person's own, and her partner's."""

    own: frozenset[str] = frozenset()
    partner: frozenset[str] = frozenset()
    has_partner: bool = False


def _joined(call: Call, parts: list[Needs]) -> Needs:
    own, partner, has_partner = zip(*parts)
    if call.op == "sum":
        return Needs(own[0])
    return Needs(frozenset().union(*own), frozenset().union(*partner), any(has_partner))


class Scope:
    """`lowered` writes out the definitions, and `read` gives the result in terms of single entries."""

    def __init__(self, model: Schema, layout: Layout) -> None:
        self.layout, self.total, self.mixing = layout, model.total, model.mixing
        self.definitions = dict(model.definitions)
        self.has_time = "t" not in (
            *layout.kinds,
            *layout.tables,
            *model.parameters,
            *model.definitions,
            model.total,
        )
        self.unpartnered = {
            qualified(name.partition("#")[0]).name
            for name, c in model.compartments.items()
            if not c.partnered
        }
        # The name for the people who can have partners.
        self.partnered_total = PARTNERED if self.unpartnered else model.total
        self.needs = cache(folding(cache(self._leaf_needs), _joined))
        self._lowered: dict[str | float, Expr] = {}
        self._defined: dict[str, Expr] = {}
        self._done: dict[tuple[object, ...], Expr] = {}
        self._sets: dict[tuple[object, ...], list[list[Levels]]] = {}
        self._rows: dict[tuple[object, ...], list[Expr]] = {}
        self._terms = 0
        # Each count such as own.I[m] that has been read for somebody whom its selection leaves out.
        self.excluded: dict[str, None] = {}

    @cached_property
    def strata(self) -> list[Levels]:
        """The strata of people in which some compartment exists."""
        found = dict.fromkeys(self.layout.stratum_of(cell.levels) for cell in self.layout.cells.values())
        return [dict(zip(self.layout.personal, levels)) for levels in found]

    @cached_property
    def contacts(self) -> Contacts:
        assert self.mixing
        offer = multiply(self.lowered(self.mixing.partners), f"own.{self.partnered_total}")

        lower = cache(lambda expr: self._lower(expr, "", ()))

        def read(expr: Expr, own: Levels, partner: Levels) -> Expr:
            return self.read(lower(expr), own, partner)

        def differs_by(text: str | float) -> frozenset[str]:
            return self.needs(self.lowered(text)).own

        return Contacts(self.mixing, self.layout, read, differs_by, offer, self.strata)

    def lowered(self, text: str | float) -> Expr:
        if text not in self._lowered:
            self._lowered[text] = check_size(self._lower(parse(text), "", ()))
        return self._lowered[text]

    def _lower(self, expr: Expr, whose: str, within: tuple[str, ...]) -> Expr:
        """`own.` or `partner.` before a definition holds for every name in it."""
        if isinstance(expr, Call):
            if not is_sum(expr):
                return Call(expr.op, tuple(self._lower(arg, whose, within) for arg in expr.args))
            if whose == "partner":
                raise InputError("`partner.` cannot stand before a definition that holds a sum.")
            return self._lowered_sum(self._lower(expr.args[0], "", within), summed_strata(expr))
        if not isinstance(expr, str):
            return expr
        prefix, name, selection = qualified(expr)
        if prefix == whose == "partner":
            raise InputError(f"{expr} stands in a definition that is itself read for the partner.")
        prefix = "partner" if whose == "partner" else prefix or whose
        is_contacts = name == "contacts" and self.mixing is not None
        if name == "t" and self.has_time:
            return TIME
        if not (name in self.definitions or is_contacts):
            return str(Qualified(prefix, name, selection))
        if selection or (is_contacts and prefix == "partner"):
            raise InputError(f"{clip(expr)} cannot be read: {name} is no compartment or parameter.")
        if name in within:
            raise InputError(
                f"the definitions refer to one another in a circle ({' -> '.join((*within, name))}). "
                "Break it."
            )
        key = f"{prefix}.{name}"
        if key not in self._defined:
            self._defined[key] = check_size(self._written_out(name, prefix, (*within, name)))
        return self._defined[key]

    def _lowered_sum(self, body: Expr, strata: list[str]) -> Expr:
        if strata and set(strata) != set(self.layout.personal):
            return written_out_sum(body, strata, self.layout, self.total)
        if not (self.unpartnered and PAIR in names_in(body)):
            return Call("sum", (body,))
        # Beside `contacts`, a partner is somebody who can have partners.
        partners: dict[str, Expr] = {}
        for leaf in names_in(body):
            whose, name, selection = qualified(leaf)
            if whose == "partner" and name == self.total:
                partners[leaf] = str(Qualified(whose, PARTNERED, selection))
            elif whose == "partner" and name in self.unpartnered:
                partners[leaf] = 0.0
        return Call("sum", (substitute(body, partners),))

    def without_contacts(self, expr: Expr) -> Expr:
        """A lowered expression, for somebody who has no partners."""

        def join(call: Call, args: list[Expr]) -> Expr:
            return 0.0 if call.op == "sum" and PAIR in names_in(call) else simplified(call.op, args)

        return folding(lambda leaf: leaf, join)(expr)

    def _written_out(self, name: str, whose: str, within: tuple[str, ...]) -> Expr:
        if name in self.definitions or self.mixing is None:
            return self._lower(parse(self.definitions[name]), whose, within)
        mine, hers = (self._lower(parse(self.mixing.partners), side, within) for side in ("", "partner"))
        return quotient([mine, hers, f"partner.{self.partnered_total}", PAIR], [POOL])

    def _leaf_needs(self, leaf: Expr) -> Needs:
        layout, personal = self.layout, frozenset(self.layout.personal)
        if leaf == PAIR and self.mixing:
            shares = [
                self.lowered(text) for text in (*self.mixing.own_level.values(), *self.mixing.prefer.values())
            ]
            axes = frozenset(self.contacts.sex + self.contacts.chosen).union(
                *(self.needs(s).own for s in shares)
            )
            return Needs(axes, axes & personal, True)
        if not isinstance(leaf, str):
            return Needs()
        whose, name, selection = qualified(leaf)
        own: set[str] = set()
        partner: set[str] = set()
        if name in layout.tables:
            stated = read_selection(layout.table_axes(name), selection, name)
            for by in (by for by in layout.tables[name] if by not in stated):
                axis = by.removeprefix("partner.")
                hers = (axis != by) != (whose == "partner") and axis in personal
                (partner if hers else own).add(axis)
        elif name in layout.kinds or name in (self.total, PARTNERED):
            (partner if whose == "partner" else own).update(personal if whose else ())
            if name in layout.kinds:
                stated = layout.selection(str(Qualified("", name, selection)))[1].choice
                own |= layout.kinds[name].levels.keys() - personal - stated.keys()
        elif selection:
            raise InputError(f"{name} has no strata, so it takes no [{selection}].")
        is_single_value = name in layout.tables and bool(selection) and not partner
        has_partner = bool(partner) or (whose == "partner" and not is_single_value)
        return Needs(frozenset(own), frozenset(partner), has_partner)

    def read(self, expr: Expr, own: Levels, partner: Levels | None = None) -> Expr:
        if isinstance(expr, float):
            return expr
        needs = self.needs(expr)
        if needs.has_partner and partner is None:
            raise InputError(
                "`partner.`, `contacts` and a parameter by partner's strata belong inside sum(...)."
            )
        key = (expr, *map(own.get, needs.own), *map((partner or {}).get, needs.partner))
        found = self._done.get(key)
        if found is None:
            if not isinstance(expr, Call):
                found = self._leaf(str(expr), own, partner or {})
            elif expr.op == "sum":
                found = self._sum(expr.args[0], own)
            else:
                found = simplified(expr.op, [self.read(arg, own, partner) for arg in expr.args])
            self._done[key] = found
        return found

    def _leaf(self, leaf: str, own: Levels, partner: Levels) -> Expr:
        if leaf == POOL:
            return self.contacts.pool()
        whose, name, selection = qualified(leaf)
        needs, layout = self.needs(leaf), self.layout
        for axis in sorted(needs.own.difference(own)):
            if name in layout.kinds and axis not in layout.personal:
                continue
            what = "contacts" if leaf == PAIR else leaf
            example = f" Name one, as in {name}[{layout.axes[axis].levels[0]}]." * (name in layout.tables)
            raise InputError(f"{what} differs by {axis}, and here there is no one level of {axis}.{example}")
        if leaf == PAIR:
            return self.contacts.pair(own, partner)
        if name in layout.tables:
            return self._entry(Qualified(whose, name, selection), own, partner)
        if name not in layout.kinds and name not in (self.total, PARTNERED):
            return name
        if name == self.total and not (whose and layout.personal) and not selection and not layout.types:
            return TOTAL
        here = {axis: [own[axis]] for axis in needs.own if axis in own}
        here |= {axis: [partner[axis]] for axis in needs.partner}
        if name in (self.total, PARTNERED):
            kinds, chosen = (
                [kind for kind in layout.kinds if name == self.total or kind not in self.unpartnered],
                read_with_years({a: layout.axes[a] for a in layout.personal}, selection, name),
            )
        else:
            kinds, chosen = [name], layout.selection(str(Qualified("", name, selection)))[1]
        stated, copies = chosen.choice, 1
        if (types := layout.types) and name not in types.of:
            if name not in layout.kinds or self._holds_whole_people(name):
                # Every type's copy holds the same people, so the first serves for all.
                here[types.name] = [types.levels[0]]
            copies = len({**stated, **here}.get(types.name, types.levels))
        if whose == "own" and not fits({axis: own[axis] for axis in needs.own if axis in own}, stated):
            self.excluded[leaf] = None
        cells = [
            cell
            for kind in kinds
            for cell in layout.cells_in(kind, {**stated, **here})
            if fits(cell.levels, stated)
        ]
        counts: list[list[Expr]] = [
            [slot.name for slot in layout.slots_of[cell.name] if chosen.has_age(slot.age)] for cell in cells
        ]
        if layout.cohort_axis:
            # A band's total is one node, which every sum that holds it shares.
            return divide(sum_of([sum_of(band) for band in counts]), float(copies))
        return divide(sum_of([count for band in counts for count in band]), float(copies))

    def _holds_whole_people(self, name: str) -> bool:
        """Whether a person is in this compartment for all independent types or for none, as a child is."""
        stages = [kind.life_stage for kind in self.layout.kinds.values()]
        return stages.count(self.layout.kinds[name].life_stage) == 1

    def _entry(self, wanted: Qualified, own: Levels, partner: Levels) -> str:
        whose, name, selection = wanted
        stated = read_selection(self.layout.table_axes(name), selection, name) if selection else {}
        levels = {}
        for by in self.layout.tables[name]:
            axis = by.removeprefix("partner.")
            hers = (axis != by) != (whose == "partner") and axis in self.layout.personal
            if len(stated.get(by, "1")) > 1:
                raise InputError(f"{clip(wanted)} is several values, where one is needed.")
            levels[by] = stated[by][0] if by in stated else (partner if hers else own)[axis]
        return label(name, levels)

    def _sum(self, body: Expr, own: Levels) -> Expr:
        if not self.needs(body).has_partner:
            raise InputError(
                "sum(...) runs over the strata of people, and nothing in this one differs by them. "
                "Write partner.I for a stratum's own count; I alone is the total already."
            )
        return self._summed(body, own)

    def _summed(self, body: Expr, own: Levels) -> Expr:
        """Factors that hold for all partners come out, and partners whom she cannot tell apart are added up
        once for everybody.
        """
        if isinstance(body, Call) and body.op in ("+", "-"):
            return simplified(body.op, [self._summed(term, own) for term in body.args])
        above, below = factors_of(body)
        size = f"partner.{self.partnered_total}"
        if PAIR in above and size in above and size in below:
            above.remove(size)
            below.remove(size)

        def side(factor: Expr) -> int:
            needs = self.needs(factor)
            return needs.has_partner * (1 + bool(needs.own & set(self.layout.personal)))

        (outer, hers, both), (under, under_hers, under_both) = (
            [[factor for factor in factors if side(factor) == k] for k in range(3)]
            for factors in (above, below)
        )
        inner = quotient([*both, "#inner"], under_both)
        total = self._over_partners(inner, quotient(hers, under_hers), own)
        return quotient([*(self.read(f, own) for f in outer), total], [self.read(f, own) for f in under])

    def _alike(
        self, axes: tuple[str, ...], without: tuple[tuple[str, str | None], ...]
    ) -> list[list[Levels]]:
        """The strata of partners, but for those with a level in `without`, in sets that agree in `axes`."""
        if (axes, without) not in self._sets:
            alike: dict[tuple[str, ...], list[Levels]] = defaultdict(list)
            for partner in self.strata:
                if not any(partner[axis] == level for axis, level in without):
                    alike[tuple(partner[axis] for axis in axes)].append(partner)
            self._sets[axes, without] = list(alike.values())
        return self._sets[axes, without]

    def _over_partners(self, mixed: Expr, hers: Expr, own: Levels) -> Expr:
        """The weights of the partners serve every such sum, and their totals serve every person."""
        for_mixed, for_hers = (tuple(map(own.get, self.needs(part).own)) for part in (mixed, hers))
        key = "sum", mixed, hers, for_mixed, for_hers
        if key in self._done:
            return self._done[key]
        above, below = factors_of(mixed)
        above.remove("#inner")
        axes = tuple(sorted(self.needs(mixed).partner))
        without = tuple((sex, own.get(sex)) for sex in self.contacts.sex) if PAIR in above else ()
        alike = self._alike(axes, without)
        self._terms += len(alike)
        if self._terms > limits.PARTNER_TERMS:
            raise InputError(
                f"its sums over partners have more than {limits.PARTNER_TERMS:,} terms. Merge some levels."
            )
        totals = "totals", hers, for_hers, axes, without
        if totals not in self._rows:
            self._rows[totals] = [sum_of([self.read(hers, own, one) for one in some]) for some in alike]
        weights = []
        for side, factors in enumerate((above, below)):
            if (row := (side, mixed, for_mixed)) not in self._rows:
                self._rows[row] = [
                    quotient([self.read(factor, own, some[0]) for factor in factors], []) for some in alike
                ]
            weights.append(self._rows[row])
        # As in `quotient`, the division comes last.
        terms = map(divide, map(multiply, weights[0], self._rows[totals]), weights[1])
        self._done[key] = sum_of(list(terms))
        return self._done[key]


def scope_of(model: Schema, layout: Layout) -> Scope:
    key = (
        "scope",
        tuple(model.definitions.items()),
        model.mixing and model.mixing.key,
        model.total,
        "t" in model.parameters,
    )
    if key not in layout.memo:
        layout.memo[key] = Scope(model, layout)
    return layout.memo[key]
