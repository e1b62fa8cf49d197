"""Strata and their levels, and the ways in which people spell a level or an age band."""

from __future__ import annotations

import math
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import pairwise

from ...common import InputError, at, clip, limits, note, unknown
from ..expressions import NAME
from ..schema import Schema, Stratum

# The level of each stratum that somebody is in, and the levels of each that are chosen.
Levels = Mapping[str, str]
Choice = Mapping[str, Sequence[str]]
Band = tuple[float, float]

UNITS_A_YEAR = {"year": 1.0, "quarter": 4.0, "month": 12.0, "week": 365.25 / 7, "day": 365.25}
WOMEN = ("f", "w", "female", "females", "woman", "women", "girls")
MEN = ("m", "male", "males", "man", "men", "boys")
# What `ageing` says for one-year cohorts, and the name by which results select them.
COHORTS, BORN = "cohorts", "born"
_AGE = r"(\d+(?:\.\d+)?)"


def units_a_year(model: Schema) -> float | None:
    return UNITS_A_YEAR.get(model.time_unit.strip().lower().removesuffix("s"))


def year_of(model: Schema) -> float:
    """The length of a year in the model's time unit. A unit that is not known is taken for a year."""
    return units_a_year(model) or 1.0


def says_cohorts(model: Schema, stratum: Stratum) -> bool:
    """In a file that has a parameter or a definition of that name, the word is a rate."""
    is_taken = COHORTS in model.definitions or any(
        name.partition("[")[0] == COHORTS for name in (model.parameters if stratum.ageing == COHORTS else ())
    )
    return stratum.ageing == COHORTS and not is_taken


def ageing_rates(model: Schema) -> dict[str, str | float | None]:
    """What each stratum gives as the rate at which people move up through it, if anything."""
    return {name: None if says_cohorts(model, s) else s.ageing for name, s in model.strata.items()}


@lru_cache(maxsize=4096)
def _folded(text: str) -> str:
    return re.sub("[−–—‐‑]", "-", " ".join(unicodedata.normalize("NFKC", text).casefold().split()))


@lru_cache(maxsize=4096)
def read_band(text: str) -> Band | None:
    """The ages from which and up to which a label such as 15-19, 85+ or [15,20) runs."""
    text = re.sub(r"^aged?[ _]?|\s*(years?|yrs?|y)\b", "", _folded(text))
    if match := re.fullmatch(rf"\[\s*{_AGE}\s*[,;]\s*(?:\+?(?:inf|∞)|{_AGE})\s*([)\[\]])", text):
        high = float(match[2]) + (match[3] == "]") if match[2] else math.inf
        return (float(match[1]), high) if float(match[1]) < high else None
    if match := re.fullmatch(
        rf"{_AGE}\s*(?:\+|plus|(?:and|or|&) (?:over|older|above))|(?:>=|≥)\s*{_AGE}", text
    ):
        return float(match[1] or match[2]), math.inf
    if match := re.fullmatch(rf"(?:<|under)\s*{_AGE}", text):
        return 0.0, float(match[1])
    if match := re.fullmatch(rf"{_AGE}\s*(?:-|to|_)\s*(<?){_AGE}", text):
        return float(match[1]), float(match[3]) + (not match[2])
    return (float(text), float(text) + 1) if re.fullmatch("[0-9]+", text) else None


def _band_label(low: float, high: float) -> str:
    if high == math.inf:
        return f"{low:g}+"
    if low % 1 or high % 1:
        return f"{low:g}-<{high:g}"
    return f"{low:g}" if high == low + 1 else f"{low:g}-{high - 1:g}"


@dataclass(frozen=True)
class Axis:
    """A stratum. `bands` holds the ages of its levels if they are age bands, and `ageing` says whether
    people move up through them. With `cohorts` they do so a year at a time, and not at a rate.
    """

    name: str
    levels: tuple[str, ...]
    of: tuple[str, ...] = ()
    bands: tuple[Band, ...] = ()
    ageing: bool = False
    cohorts: bool = False
    independent: bool = False

    @cached_property
    def years(self) -> dict[str, range]:
        """With cohorts, the ages in each band. The last band is open, so it has only its first."""
        starts = [int(low) for low, _ in self.bands]
        return dict(zip(self.levels, map(range, starts, [*starts[1:], starts[-1] + 1])))

    @cached_property
    def _spellings(self) -> dict[str, str]:
        known = {_folded(level): level for level in self.levels}
        for words in (WOMEN, MEN) if len(known) == 2 else ():
            others = set(WOMEN + MEN) - set(words)
            if (word := next((w for w in words if w in known), None)) and others & known.keys():
                known |= dict.fromkeys(words, known[word])
        return known

    @property
    def women(self) -> str | None:
        """The women's level, if this is the sex."""
        return self._spellings.get("women")

    def meant(self, text: str) -> tuple[str, ...]:
        """The levels that a word stands for: one, the bands that make up a span of ages, or none."""
        if text in self.levels:
            return (text,)
        if level := self._spellings.get(_folded(text)):
            return (level,)
        span = read_band(text) if self.bands else None
        inside = [
            k for k, band in enumerate(self.bands) if span and span[0] <= band[0] and band[1] <= span[1]
        ]
        if not (span and inside):
            return ()
        ends = self.bands[inside[0]][0], self.bands[inside[-1]][1]
        whole = max(span[0], self.bands[0][0]), min(span[1], self.bands[-1][1])
        return tuple(self.levels[k] for k in inside) if ends == whole else ()

    def read(self, text: str) -> tuple[str, ...]:
        if found := self.meant(text):
            return found
        if self.bands and read_band(text):
            raise InputError(
                f"{clip(text)} is not made of whole bands of {self.name}. "
                f"They are {', '.join(self.levels[:40])}."
            )
        raise unknown(f"level of {self.name},", text, self.levels)


def _axis(name: str, stratum: Stratum, model: Schema) -> Axis:
    if not NAME.fullmatch(name):
        raise InputError(
            f"{clip(name)} cannot be a name. Use letters, digits and _, and begin with a letter."
        )
    if name in ("time", "run", "compartment", "transition", "mean", "sd", "se", "median", "gap", "count"):
        raise InputError(f"{name!r} is already the heading of a column in the results. Rename this stratum.")
    if bool(stratum.levels) == bool(stratum.breaks):
        raise InputError('a stratum needs its levels, as in ["f", "m"], or else `breaks` for age bands.')
    if len(stratum.levels or stratum.breaks) > limits.COMPARTMENTS:
        raise InputError(f"a stratum may have up to {limits.COMPARTMENTS:,} levels. Merge some.")
    for compartment in stratum.of:
        if compartment not in model.compartments:
            raise unknown("compartment", compartment, model.compartments, ("of",))
    moves = stratum.ageing != 0 and (bool(stratum.breaks) or stratum.ageing is not None)
    if stratum.breaks:
        bands = tuple(pairwise((*stratum.breaks, math.inf)))
        if any(low >= high for low, high in bands):
            raise InputError("`breaks` must rise: each is the age at which a band begins.", ("breaks",))
        return Axis(name, tuple(_band_label(*band) for band in bands), stratum.of, bands, moves)
    for level in stratum.levels:
        if not level or level != level.strip() or re.search(r"[\[\],=#:]", level) or not level.isprintable():
            raise InputError(f"{clip(level)} cannot be a level. Leave out [ ] , = # : and outer spaces.")
    if len(set(map(_folded, stratum.levels))) < len(stratum.levels):
        raise InputError("a level is listed twice. Remove one.")
    spans = [band for band in map(read_band, stratum.levels) if band]
    in_a_row = len(spans) == len(stratum.levels) and all(a[1] == b[0] for a, b in pairwise(spans))
    is_age = in_a_row and name.casefold().startswith("age")
    if is_age and stratum.ageing is None:
        note(f"nobody moves up through {name}. For that, give it `breaks` or an `ageing` rate.")
    return Axis(name, stratum.levels, stratum.of, tuple(spans) * is_age, moves)


def _with_cohorts(axis: Axis, earlier: Mapping[str, Axis]) -> Axis:
    if not axis.bands:
        raise InputError("cohorts need age bands. Give this stratum `breaks` in place of `levels`.")
    if any(low % 1 for low, _ in axis.bands):
        raise InputError("cohorts are one year wide, so each band must begin at a whole year.")
    if axis.bands[-1][0] - axis.bands[0][0] > limits.COMPARTMENTS:
        raise InputError(f"cohorts may span up to {limits.COMPARTMENTS:,} years. Give `breaks` in years.")
    for other in earlier.values():
        if other.cohorts:
            raise InputError(f"{other.name} has cohorts already, and only one stratum can. Give a rate here.")
    return replace(axis, cohorts=True)


def _as_independent(axis: Axis, earlier: Mapping[str, Axis]) -> Axis:
    if not axis.of or axis.ageing:
        raise InputError(
            "independent types need `of`, the compartments of those who have or have had a type, such as "
            'of = ["I", "R"]. They cannot have `breaks` or `ageing`.'
        )
    for other in earlier.values():
        if other.independent:
            raise InputError(f"{other.name} is independent already. List all the types in that one stratum.")
    return replace(axis, independent=True)


def axes_of(model: Schema) -> dict[str, Axis]:
    axes: dict[str, Axis] = {}
    for name, stratum in model.strata.items():
        with at("strata", name):
            axis = _axis(name, stratum, model)
            if says_cohorts(model, stratum):
                with at("ageing"):
                    axis = _with_cohorts(axis, axes)
            elif stratum.ageing == COHORTS:
                note(
                    f"{name} ages at the rate {COHORTS}, since the file defines that name. Rename it for "
                    "cohorts."
                )
            with at("independent"):
                axes[name] = _as_independent(axis, axes) if stratum.independent else axis
    return axes


def read_choice(axes: Mapping[str, Axis], words: Choice) -> dict[str, tuple[str, ...]]:
    """The levels that a table such as `only` names."""
    for name in words:
        if name not in axes:
            raise unknown("stratum", name, axes)
    return {
        name: tuple(level for word in some for level in axes[name].read(word)) for name, some in words.items()
    }


def _axis_of(word: str, axes: Mapping[str, Axis], owner: str) -> str:
    fitting = [name for name, axis in axes.items() if axis.meant(word)]
    if len(fitting) > 1:
        raise InputError(f"{clip(word)} is a level of {' and of '.join(fitting)}. Write {fitting[0]}={word}.")
    if fitting:
        return fitting[0]
    for axis in axes.values():
        if axis.bands and read_band(word):
            axis.read(word)
    if not axes:
        raise InputError(f"{owner} has no strata, so it takes no [{word}].")
    raise unknown(f"level of {owner},", word, [level for axis in axes.values() for level in axis.levels])


def read_selection(axes: Mapping[str, Axis], text: str, owner: str) -> dict[str, tuple[str, ...]]:
    """The levels that `f,15-24` or `sex=f` chooses. Several levels of one stratum are taken together."""
    words = [word.strip() for word in text.split(",")] if text.strip() else []
    if len(words) == len(axes) and all(axis.meant(word) for axis, word in zip(axes.values(), words)):
        return read_choice(axes, {name: [word] for name, word in zip(axes, words)})
    chosen: dict[str, list[str]] = {}
    for word in words:
        name, equals, level = word.partition("=")
        if not equals or not name.strip(">< "):
            name, level = _axis_of(word, axes, owner), word
        chosen.setdefault(name.strip(), []).append(level.strip())
    return read_choice(axes, chosen)


def fits(levels: Levels, choice: Choice) -> bool:
    """A stratum that `levels` lacks is no obstacle."""
    return all(levels[name] in some for name, some in choice.items() if name in levels)


def label(name: str, levels: Levels) -> str:
    return f"{name}[{','.join(levels.values())}]" if levels else name
