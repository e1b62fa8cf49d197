"""Formulas and a model's structure in plain Unicode text, for the terminal."""

import re
import unicodedata
from collections.abc import Callable

import ode
from ode.model import parse, render, structure_of

_SUBSCRIPTS = str.maketrans("0123456789", "₀₁₂₃₄₅₆₇₈₉")


def _greek(word: str) -> str:
    """The letter that a word spells, or else the word."""
    case = "SMALL" if word.islower() else "CAPITAL"
    try:
        return (
            unicodedata.lookup(f"GREEK {case} LETTER {word.upper().replace('LAMBDA', 'LAMDA')}")
            if len(word) > 1
            else word
        )
    except KeyError:
        return word


def _split(name: str) -> tuple[str, str]:
    match = re.fullmatch(r"([^\W\d_]+)(?:_(\w{1,2})|(\d+))", name)
    return (_greek(match[1]), match[2] or match[3]) if match else (_greek(name), "")


def as_text(formula: str | float) -> str:
    def name(match: re.Match[str]) -> str:
        base, index = _split(match[0])
        if index.isdigit():
            return base + index.translate(_SUBSCRIPTS)
        return f"{base}_{index}" if index else base

    text = re.sub(r"(?<![\w.])[^\W\d]\w*", name, render(parse(formula)))
    return text.replace(" * ", "·").replace(" - ", "−").replace(" ", "")


def _some_of(levels: tuple[str, ...], some: tuple[str, ...]) -> str:
    is_a_run = len(some) > 3 and levels[levels.index(some[0]) :][: len(some)] == some
    return f"{some[0]} to {some[-1]}" if is_a_run else ", ".join(some)


def structure_in_words(model: ode.Model, shown: Callable[[str | float], str] = as_text) -> list[str]:
    """What the equations and the boxes of a diagram leave out: strata, mixing and waits."""
    layout = structure_of(model)
    if layout is None:
        return []
    lines = []
    for name, axis in layout.axes.items():
        levels = axis.levels if len(axis.levels) <= 6 else (*axis.levels[:2], "…", axis.levels[-1])
        remarks = [f"{len(axis.levels)} levels"] * (len(axis.levels) > 6)
        if axis.ageing:
            remarks.append("with ageing by one-year cohorts" if axis.cohorts else "with ageing")
        remarks += [f"of {', '.join(axis.of)}"] * bool(axis.of)
        if axis.independent:
            remarks.append(
                "independent, so each type has these equations, and its deaths take from the others too"
            )
        lines.append(f"{name}: {', '.join(levels)}" + f" ({'; '.join(remarks)})" * bool(remarks))
    for name, kind in layout.kinds.items():
        limits = [
            _some_of(layout.axes[axis].levels, some)
            for axis, some in kind.levels.items()
            if some != layout.axes[axis].levels
        ]
        lines += [f"{name} only in {'; '.join(limits)}"] * bool(limits)
    if mixing := model.mixing:
        parts = [f"{shown(mixing.partners)} a {model.time_unit}"] + [f"of the other {mixing.between}"] * bool(
            mixing.between
        )
        parts += [
            f"a share {shown(share)} sought in one's own {axis}" for axis, share in mixing.own_level.items()
        ]
        parts += [f"{axis} chosen by {matrix}" for axis, matrix in mixing.prefer.items()]
        lines.append(f"New partners: {'; '.join(parts)}")
    for name, one in model.partnerships.items():
        limit = f"at most {one.most}" if one.most else "any number"
        lines.append(
            f"With --network partnerships, {name}: a share {shown(one.share)} of the new partners; "
            f"mean duration {shown(one.duration)}; {limit} at once"
        )
    return lines + [f"h_{t.name}: the hazard of {t.pace}" for t in model.transitions if t.wait]
