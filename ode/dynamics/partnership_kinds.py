"""What must hold of `[partnerships.NAME]`. The ODE ignores these tables, and the engines of individuals use
them.
"""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..common import Array, InputError, at, clip, listed
from ..model import NAME, Levels, Model, evaluate, label, read_at, scope_of, structure_of
from .written import check_formula, written_names

# The name under which a survey reports all kinds together.
ALL_KINDS = "all"
# Three shares may be written as 0.3333333.
_ROUNDING = 1e-6


def check_shares(shares: Array, kinds: Sequence[str], strata: Sequence[Levels]) -> None:
    """`shares` is (kind, stratum)."""
    for kind, stratum in np.argwhere(~((shares >= 0) & (shares <= 1 + _ROUNDING))):
        raise InputError(
            f"the share of {kinds[kind]} partnerships is {shares[kind, stratum]:g} for "
            f"{label('people', strata[stratum])}. It must be from 0 to 1.",
            ("partnerships", kinds[kind], "share"),
        )
    totals = shares.sum(axis=0)
    for stratum in np.flatnonzero(np.abs(totals - 1) > _ROUNDING).tolist():
        raise InputError(
            f"the shares of {listed(kinds)} partnerships add up to {totals[stratum]:g} for "
            f"{label('people', strata[stratum])}, not to 1. Each is a share of the new partnerships in "
            '[mixing]; the last can be written like "1 - main_share".',
            ("partnerships", kinds[-1], "share"),
        )


def check_durations(durations: Array, kind: str) -> None:
    """A kind has no name if it comes from `--network`."""
    for duration in durations[~((durations > 0) & np.isfinite(durations))]:
        raise InputError(
            f"the duration of {f'{kind} partnerships'.strip()} must be finite and above 0, and is "
            f"{duration:g}.",
            ("partnerships", kind, "duration") if kind else (),
        )


def _by_stratum(model: Model, kind: str, key: str, strata: Sequence[Levels]) -> Array:
    formula, values = getattr(model.partnerships[kind], key), model.values
    check_formula(formula, written_names(model.parameters), "partnerships", kind, key, kind="parameter")
    with at("partnerships", kind, key):
        return np.array([evaluate(read_at(model, formula, levels), values) for levels in strata], float)


def check_partnerships(model: Model) -> None:
    """With the model's own values. An engine checks those that a schedule or a user sets."""
    if not model.partnerships:
        return
    layout, kinds = structure_of(model), list(model.partnerships)
    if layout is None or model.mixing is None:
        raise InputError(
            "the kinds of partnership divide the new partnerships of [mixing], and there is no [mixing]. "
            "Add it.",
            ("partnerships", kinds[0]),
        )
    strata = scope_of(model, layout).strata
    for kind in kinds:
        if not NAME.fullmatch(kind) or kind == ALL_KINDS:
            raise InputError(
                f"{clip(kind)} cannot name a kind of partnership. Use letters, digits and _, and not "
                f"{ALL_KINDS!r}.",
                ("partnerships", kind),
            )
        check_durations(_by_stratum(model, kind, "duration", strata), kind)
    check_shares(np.array([_by_stratum(model, kind, "share", strata) for kind in kinds]), kinds, strata)
