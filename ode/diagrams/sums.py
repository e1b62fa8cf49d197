"""What an axis of a figure shows: a compartment, a selection, or a sum of them such as `Iu + Is`."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..common import Array, InputError, clip
from ..dynamics import system_of
from ..model import Model, people_in, split_outside_brackets

# This word stands for all the infected compartments, unless the model has a compartment of that name.
INFECTED = "infected"


def terms_in(text: str) -> list[str]:
    terms = split_outside_brackets(text, "+")
    if not all(terms):
        raise InputError(f"cannot read {clip(text)}. Name a compartment, or a sum such as I + C.")
    return terms


def sums_asked(asked: str | Sequence[str]) -> tuple[str, ...]:
    """Each sum once, in one spelling. Commas separate several sums in one text."""
    texts = [asked] if isinstance(asked, str) else asked
    parts = [part for text in texts for part in split_outside_brackets(text, ",")]
    return tuple(dict.fromkeys(" + ".join(terms_in(part)) for part in parts))


def _mask(model: Model, term: str) -> Array:
    if term == model.total:
        return np.ones(len(model.names), bool)
    if term != INFECTED or term in model.sums("total").names:
        return model.select(term)
    if not (infected := system_of(model).infected).any():
        raise InputError(f"{model.name} has no infected compartment. Mark some with --infected A,B.")
    return infected


def weights_of(model: Model, text: str) -> Array:
    """What each entry of a state vector adds to the sum: 0 or 1, or less in a mean over independent types."""
    masks = [_mask(model, term) for term in terms_in(text)]
    if (held := np.sum(masks, axis=0)).max() > 1:
        twice = model.names[int(held.argmax())].partition("#")[0]
        raise InputError(f"{clip(text)} counts {twice} twice. Name each compartment once.")
    return np.sum([people_in(model, mask) for mask in masks], axis=0)


def counts_in(model: Model, state: Mapping[str, float]) -> Array:
    """An equilibrium as one count for each of `model.sums()`; nan for one that never stops filling."""
    return np.array([state.get(name, np.nan) for name in model.sums().names])


def weights_on_counts(model: Model, text: str) -> Array:
    """The weights of a sum over the counts that `counts_in` gives."""
    return weights_of(model, text)[[members[0] for members in model.sums().members]]


def held_by(model: Model, text: str) -> Array:
    """The mask of a sum over the counts that `counts_in` gives."""
    return model.sums().of(weights_of(model, text)) > 0
