"""The columns that say which strata a row is for, as agencies label them."""

from __future__ import annotations

import math
import re
from collections.abc import Collection
from itertools import product

import ode
from ode.common import InputError, clip, listed, note, unknown
from ode.formats import Sheet, band_of, band_text, is_everyone, is_missing, is_plain, is_sum
from ode.model import Axis, structure_of

from .file import Data
from .reading import Log

EVERYONE = "all"
_ALL = re.compile(
    r"(all |total )?(persons|people|ages|sexes|genders|groups)( combined)?|both sexes combined|btsx|t|"
    r"(fe)?males? (and|&) (fe)?males?|all (age )?groups",
    re.IGNORECASE,
)
_UNKNOWN = re.compile(
    r"(age |sex )?(unk(nown)?|not (stated|known|specified|reported)|unspecified|missing)( age| sex)?",
    re.IGNORECASE,
)
_TOTAL_OF = re.compile(
    r"(?:(?:sub-?)?total|all(?: ages)?)[:, ]+\(?(.+?)\)?|(.+?)[, ]+\(?(?:sub-?)?total\)?", re.IGNORECASE
)
# The codes for ages of Eurostat and of the WHO: Y15-19, YEARS15-19, Y_LT5, Y_GE85 and YEARS85PLUS.
_AGE_CODES = {r"y(?:ears)?(\d+(?:-\d+|plus)?)": r"\1", r"y_lt(\d+)": r"<\1", r"y_ge(\d+)": r"\1+"}
# A band whose label does not say whether it includes its last age.
_TWO_AGES = re.compile(r"[^<\[]*\d[^<\d.]+[\d.]+\D*")


def means_everyone(cell: str) -> bool:
    return is_everyone(cell) or is_sum(cell) or (len(cell) > 1 and bool(_ALL.fullmatch(cell)))


def strata_columns(sheet: Sheet, data: Data, model: ode.Model) -> dict[Axis, int]:
    named = {axis: axis for axis in model.strata if sheet.has(axis)} if data.strata is None else data.strata
    for name in named.keys() - model.strata.keys():
        raise unknown("stratum", name, model.strata)
    if not (layout := structure_of(model)):
        return {}
    for axis, heading in product(layout.axes.values(), sheet.header.cells if data.strata is None else ()):
        if axis.name not in named and heading not in data.where and is_plain(heading, axis):
            note(
                f"{sheet.table.path}: the column {heading} is not read. If it gives the {axis.name} of "
                f'each row, add strata = {{ {axis.name} = "{heading}" }} to its [[data]].'
            )
    return {layout.axes[name]: sheet.column(heading) for name, heading in named.items()}


def without_unlabelled(sheet: Sheet, columns: dict[Axis, int], value: int, log: Log) -> Sheet:
    """Without subtotals that do not say what they add up, and rows whose stratum is stated to be unknown."""
    sums, kept = [], []
    unknowns: dict[str, list[int]] = {axis.name: [] for axis in columns}
    no_levels = {
        k: {cell for cell in {row.cell(k) for row in sheet.body} if not axis.meant(cell)}
        for axis, k in columns.items()
    }
    for row in sheet.body:
        odd = {axis.name: row.cell(k) for axis, k in columns.items() if row.cell(k) in no_levels[k]}
        if any(is_sum(cell) and not is_everyone(cell) for cell in odd.values()):
            sums.append(row.number)
        elif (blank := [name for name, cell in odd.items() if not cell]) and not is_missing(row.cell(value)):
            if not any(map(is_sum, row.cells)):
                with sheet.table.at(row):
                    raise InputError(f"its {blank[0]} is missing. Give it, or write `all`.")
            sums.append(row.number)
        elif name := next((name for name, cell in odd.items() if _UNKNOWN.fullmatch(cell)), None):
            unknowns[name].append(row.number)
        else:
            kept.append(row)
    log.leave_out(sums, "a total of other rows would count them twice.")
    for name, numbers in unknowns.items():
        log.leave_out(numbers, f"the {name} is unknown. The other rows may therefore count too few.")
    return sheet.keeping(kept)


def _plain(label: str, axis: Axis) -> str:
    """The label as `shares_in` takes it."""
    if axis.meant(label):
        return label
    if means_everyone(label) or _ALL.fullmatch(label):
        return EVERYONE
    if match := _TOTAL_OF.fullmatch(label):
        return _plain(match[1] or match[2], axis)
    for code, meaning in _AGE_CODES.items() if axis.bands else ():
        if match := re.fullmatch(code, label, re.IGNORECASE):
            return match.expand(meaning)
    return label


def _touching(labels: Collection[str], axis: Axis) -> tuple[list[str], list[str]]:
    """The bands that end before their second age, as 15-20 does beside 20-25, and those that might.

    A band that no other follows goes by the one before it, unless the model's own bands speak against that.
    """
    bands = {label: band for label in labels if (band := band_of(label))}
    lows = {low for low, _ in bands.values()}
    wide_lows = {low for label, (low, _) in bands.items() if not label.isdigit()}
    breaks = {low for low, _ in axis.bands}
    unsure = {
        label: (low, high - 1)
        for label, (low, high) in bands.items()
        if _TWO_AGES.fullmatch(label) and label not in axis.levels and low + 1 < high < math.inf
    }
    has_inclusive = any(last + 1 in lows and last not in wide_lows for _, last in unsure.values())
    touching = [
        label
        for label, (_, last) in unsure.items()
        if last in wide_lows and not (has_inclusive and last + 1 in lows)
    ]
    ends, doubtful = {unsure[label][1] for label in touching}, []
    for label, (low, last) in unsure.items():
        if label in touching or last + 1 in lows or (last + 1 in breaks and last not in breaks):
            continue
        if ends and (not has_inclusive or (low in ends and last % 5 == 0)):
            touching.append(label)
        elif last in breaks and last + 1 not in breaks:
            doubtful.append(label)
    return touching, doubtful


def meanings(cells: Collection[str], axis: Axis, heading: str, log: Log) -> dict[str, str]:
    """For each distinct cell of a stratum's column, a label that means the same when it stands alone."""
    plain = {cell: _plain(cell, axis) for cell in cells}
    touching, doubtful = _touching(dict.fromkeys(plain.values()), axis) if axis.bands else ([], [])
    exact = {label: f"[{band[0]:g},{band[1] - 1:g})" for label in touching if (band := band_of(label))}
    for label in touching[:1]:
        log.remark(
            f"The bands in {heading} share their ends, so {clip(label)} is read as {_ages(exact[label])}."
        )
    for label in doubtful[:1]:
        low, high = band_of(label) or (0, 0)
        log.remark(
            f"{clip(label)} is read as {_ages(label)}. If it ends before age {high - 1:g}, as a band of the "
            f"model does, write it as {band_text((low, high - 1))}."
        )
    found = {cell: exact.get(label, label) for cell, label in plain.items()}
    shown = [f"{clip(cell)} is {_described(label, axis)}" for cell, label in found.items()]
    log.column(heading, axis.name, listed(shown, 4, ", "))
    return found


def _ages(label: str) -> str:
    low, high = band_of(label) or (0, math.inf)
    return f"ages from {low:g}" if math.isinf(high) else f"ages {low:g} to under {high:g}"


def _described(label: str, axis: Axis) -> str:
    if axis.bands and band_of(label):
        return _ages(label)
    return " and ".join(axis.meant(label)) or "all levels"
