"""Show a paper's formula to be an identity, by exact algebra."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

import ode
from ode.analysis import ExactForms, exactly, quantity
from ode.model import parse

from .file import Claim, Claims


def _computed(text: str, forms: ExactForms) -> Any:
    """A quantity as a formula in the parameters; None if it has none."""
    import sympy

    wanted = quantity(text)
    if wanted.kind == "r0":
        return forms.r0
    table: Mapping[str, Any] = {"r0_part": forms.parts, "disease_free": forms.disease_free}.get(
        wanted.kind, {}
    )
    if wanted.kind == "elasticity" and forms.r0 is not None and not forms.r0.atoms(sympy.Function):
        table = {
            name: sympy.Symbol(name) * forms.r0.diff(sympy.Symbol(name)) / forms.r0 for name in wanted.names
        }
    return sum(table[name] for name in wanted.names) if table.keys() >= set(wanted.names) else None


def is_identity(claim: Claim, claims: Claims, model: ode.Model, forms: ExactForms) -> bool:
    """False where it could not be shown, whether or not it is one."""
    import sympy

    class Names(dict[str, Any]):
        def __missing__(self, name: str) -> Any:
            if name in claims.formulas:
                return exactly(parse(claims.formulas[name]), self)
            if (found := _computed(claims.quantities.get(name, name), forms)) is None:
                raise KeyError(name)
            return found

    names = Names({name: sympy.Symbol(name) for name in model.parameters})
    names[model.total] = exactly(float(f"{model.initial.sum():.12g}"), names)
    fixed = {names[name]: exactly(value, names) for name, value in claim.set.items()}
    try:
        return forms.are_equal(
            names[claim.quantity].subs(fixed), exactly(parse(claim.formula or 0.0), names).subs(fixed)
        )
    except KeyError:
        return False
