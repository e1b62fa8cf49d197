"""What the data cannot tell, in plain sentences."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ode.common import Array, listed

from ...sampling import Estimate
from ..likelihood.problem import Problem
from .identifiability import Ridge

# A value is determined poorly if its interval spans this factor, and a combination well if it spans less
# than the second.
_WIDE_FACTOR, _NARROW_FACTOR = 10.0, 4.0
# An interval is wide, or narrow, if it holds this share of the range or of the prior.
_WIDE_SHARE, _NARROW_SHARE = 0.5, 0.2


def is_determined(combination: Estimate) -> bool:
    """Whether its interval is known, keeps one sign, and is narrow enough to tell something."""
    low, high = sorted(np.abs([combination.low, combination.high]))
    return bool(combination.low * combination.high > 0 and high < _NARROW_FACTOR * low)


def _why_on_a_ridge(count: int, has_combination: bool) -> str:
    """Why this many unknowns on one ridge are determined poorly."""
    if not has_combination:
        return f"the fit hardly changes with {'them' if count > 1 else 'it'}"
    if count > 1:
        return "they can nearly make up for one another"
    return "other unknowns can nearly make up for it"


@dataclass
class Findings:
    problem: Problem
    estimates: Mapping[str, Estimate]
    sentences: list[str] = field(default_factory=list)
    unidentified: list[str] = field(default_factory=list)
    structural: list[str] = field(default_factory=list)
    at_bound: list[str] = field(default_factory=list)
    repeat_prior: list[str] = field(default_factory=list)

    def _share(self, k: int) -> float:
        """How much of this unknown's prior lies in its interval."""
        found = self.estimates[self.problem.names[k]]
        return float(np.diff(self.problem.space.priors[k].cdf(np.array([found.low, found.high])))[0])

    def _side(self, k: int) -> str | None:
        """The end of its range at which this unknown lies, if it does."""
        found, prior = self.estimates[self.problem.names[k]], self.problem.space.priors[k]
        near = 1e-4 * float(np.nan_to_num(found.high - found.low))
        if found.value - prior.low <= near:
            return "lower"
        return "upper" if prior.high - found.value <= near else None

    def are_narrow(self, members: Sequence[int], ends: Mapping[str, tuple[bool, bool]]) -> bool:
        """Whether the data close in on all these unknowns, apart from a bound at which one lies."""
        for k in members:
            (down, up), side = ends[self.problem.names[k]], self._side(k)
            if (down and side != "lower") or (up and side != "upper") or not self._share(k) < _NARROW_SHARE:
                return False
        return True

    def _of_confounded(self, names: Sequence[str]) -> str:
        self.structural += names
        if len(names) == 1:
            return (
                f"No data of this kind could determine {names[0]}, since it has no effect on what is "
                "observed."
            )
        return (
            f"No data of this kind could determine {listed(names, 20)} separately, since they can make up "
            "for one another exactly. Their values and intervals come from the ranges and priors."
        )

    def of_ridges(self, ridges: Sequence[Ridge], combinations: Mapping[str, Estimate]) -> None:
        for ridge in ridges:
            parts = [
                self._of_confounded([self.problem.names[k] for k in group]) for group in ridge.confounded
            ]
            names = [self.problem.names[k] for k in ridge.members]
            if poor := [name for name in names if name not in self.structural]:
                why = _why_on_a_ridge(len(poor), bool(ridge.combinations))
                parts.append(
                    f"These data determine {listed(poor, 20)} poorly, since {why}. More data of this kind "
                    "could do better."
                )
            self.unidentified += [*names, *self.structural]
            known = [
                one
                for one in ridge.combinations
                if one.text in combinations and is_determined(combinations[one.text])
            ]
            if known:
                values = " and ".join(f"{one.text} = {combinations[one.text]}" for one in known)
                roughly = "" if all(one.is_exact for one in known) else ", near the best fit,"
                parts.append(f"The data do determine{roughly} {values}.")
            self.sentences.append(" ".join(parts))

    def _why_poor(self, k: int, down: bool, up: bool) -> str | None:
        found, share = self.estimates[self.problem.names[k]], self._share(k)
        if (down and up) or ((down or up) and share > _WIDE_SHARE and self.problem.space.priors[k].is_flat):
            return f"they allow {share:.0%} of its range, up to its end"
        is_time = self.problem.names[k] in self.problem.start_times
        if not down and not is_time and found.high > _WIDE_FACTOR * found.low > 0:
            return f"its interval spans a factor of {found.high / found.low:,.0f}"
        return None

    def _of_a_bound(self, k: int, side: str, is_poor: bool) -> None:
        name = self.problem.names[k]
        found, prior = self.estimates[name], self.problem.space.priors[k]
        bound = prior.low if side == "lower" else prior.high
        self.at_bound.append(name)
        sentence = f"{name} lies at the {side} end of its range, {bound:.4g}."
        if self.problem.of_noise[k] and side == "lower":
            self.sentences.append(
                f"{sentence} The data scatter no more than the least that this noise allows."
            )
            return
        if not is_poor and self._share(k) < _NARROW_SHARE:
            beyond, end = ("above", found.high) if side == "lower" else ("below", found.low)
            sentence += f" It is well determined there: the data rule out values {beyond} {end:.4g}."
        if bound != 0:
            sentence += " Widen the range if it can be wider, or question the model."
        self.sentences.append(sentence)

    def of_ends(self, ends: Mapping[str, tuple[bool, bool]]) -> None:
        """`ends` says whether the data leave each unknown open downward and upward."""
        for k, (name, is_noise) in enumerate(zip(self.problem.names, self.problem.of_noise)):
            if name in self.unidentified:
                continue
            (down, up), side = ends[name], self._side(k)
            why = None if is_noise else self._why_poor(k, down, up)
            if side:
                self._of_a_bound(k, side, bool(why))
            if why:
                self.unidentified.append(name)
                self.sentences.append(f"These data determine {name} poorly: {why}.")
            elif (down or up) and not side and not is_noise:
                self.sentences.append(
                    f"The data set no {'lower' if down else 'upper'} limit to {name}: its interval ends "
                    "where its possible values do."
                )

    def of_priors(self, draws: Array | None) -> None:
        """A posterior repeats its prior if it spreads as widely over the prior's own ranks, about their
        middle.
        """
        for k, (name, prior) in enumerate(zip(self.problem.names, self.problem.space.priors)):
            if draws is not None:
                ranks = prior.cdf(np.quantile(draws[:, k], [0.1, 0.5, 0.9]))
                repeats = ranks[2] - ranks[0] > 0.7 and abs(ranks[1] - 0.5) < 0.15
            else:
                ranks = prior.cdf(np.array([self.estimates[name].low, self.estimates[name].high]))
                repeats = not prior.is_flat and ranks[0] < 0.06 and ranks[1] > 0.94
            if repeats and not self.problem.of_noise[k]:
                self.repeat_prior.append(name)
                self.unidentified += [name] * (name not in self.unidentified)
                self.sentences.append(f"The estimate of {name} only repeats its prior, {prior}.")

    def summary(self) -> dict[str, Any]:
        return {
            "unidentified": tuple(name for name in self.problem.names if name in self.unidentified),
            "structurally_unidentified": tuple(
                name for name in self.problem.names if name in self.structural
            ),
            "at_bound": tuple(self.at_bound),
            "repeat_prior": tuple(self.repeat_prior),
        }
