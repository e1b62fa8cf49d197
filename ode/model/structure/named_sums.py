"""A sum over named strata, such as `sum(M * partner.I / partner.N, age)`, written out term by term."""

from __future__ import annotations

from ...common import InputError, unknown
from ..algebra import simplified, sum_of
from ..calls import Call, Expr
from ..expressions import Qualified, qualified
from .cells import combinations
from .layout import Layout
from .levels import Choice, Levels, read_selection
from .mixing import PAIR


def _selected(whose: str, name: str, choice: Choice) -> str:
    words = [f"{axis}={level}" for axis, levels in choice.items() for level in levels]
    return str(Qualified(whose, name, ",".join(words)))


def _count_at(leaf: Qualified, levels: Levels, layout: Layout, total: str) -> Expr:
    """The partners' count, added up over the strata that the sum does not name."""
    has = layout.personal if leaf.name == total else layout.kinds[leaf.name].levels
    choice = read_selection({axis: layout.axes[axis] for axis in has}, leaf.selection, leaf.name)
    for axis in (axis for axis in has if axis in levels):
        if levels[axis] not in choice.get(axis, [levels[axis]]):
            return 0.0
        choice[axis] = (levels[axis],)
    return _selected("", leaf.name, choice)


def _value_at(leaf: Qualified, levels: Levels, layout: Layout) -> Expr:
    choice = read_selection(layout.table_axes(leaf.name), leaf.selection, leaf.name)
    whose = "" if leaf.whose == "partner" else leaf.whose
    for by in (by for by in layout.tables[leaf.name] if by not in choice):
        axis = by.removeprefix("partner.")
        is_partners = (axis != by) != (leaf.whose == "partner")
        if is_partners and axis in levels:
            choice[by] = (levels[axis],)
        elif is_partners and axis in layout.personal:
            raise InputError(
                f"{leaf} differs by the partner's {axis}, and this sum does not run over {axis}. "
                f"Add {axis} to the strata of the sum."
            )
        elif axis != by:
            # `partner.M` is the matrix M transposed, so its partner's level is her own.
            whose = "partner"
    return _selected(whose, leaf.name, choice)


def _term(expr: Expr, levels: Levels, layout: Layout, total: str) -> Expr:
    if isinstance(expr, Call):
        if expr.op == "sum":
            return expr
        return simplified(expr.op, [_term(arg, levels, layout, total) for arg in expr.args])
    if expr == PAIR:
        raise InputError(
            "`contacts` counts the partners in every stratum of people, so its sum cannot leave one out. "
            "Write sum(...) without the names of strata."
        )
    if not isinstance(expr, str):
        return expr
    leaf = qualified(expr)
    if leaf.name in layout.tables:
        return _value_at(leaf, levels, layout)
    if leaf.whose != "partner":
        return expr
    if leaf.name == total or leaf.name in layout.kinds:
        return _count_at(leaf, levels, layout, total)
    return str(leaf._replace(whose=""))


def written_out_sum(body: Expr, strata: list[str], layout: Layout, total: str) -> Expr:
    """The definitions in `body` are written out already. `total` is the name for everybody."""
    for name in strata:
        if name not in layout.axes:
            raise unknown("stratum to sum over,", name, layout.axes)
    every = list(combinations({name: layout.axes[name].levels for name in strata}))
    terms = {tuple(levels.values()): _term(body, levels, layout, total) for levels in every}
    for k, name in enumerate(strata):
        first = layout.axes[name].levels[0]
        is_same = all(term == terms[(*key[:k], first, *key[k + 1 :])] for key, term in terms.items())
        if is_same and len(layout.axes[name].levels) > 1:
            raise InputError(
                f"this sum runs over {name}, and nothing in it differs by {name}. "
                "Write partner.I for the count in one level, and partner.c for a parameter's value there."
            )
    return sum_of(list(terms.values()))
