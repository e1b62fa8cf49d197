"""What `robustness` finds, and the plain answer with which its report opens."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import ode
from ode.common import Result, frame, listed

from ..sampling import Estimate

if TYPE_CHECKING:
    import pandas as pd

# The answer names each assumption that moves the result by more than this share of it.
_NOTABLE = 0.05
_COLUMNS = (
    *("relaxed", "status", "value", "low", "high"),
    *("recalibrated", "recalibrated_low", "recalibrated_high", "factor", "method"),
)


def number(value: float) -> str:
    """Three digits, or a whole number from 100 up."""
    return (f"{value:,.0f}" if 100 <= abs(value) < 1e13 else f"{value + 0.0:.3g}").replace("-", "−")


@dataclass(frozen=True, eq=False)
class Assumption(Result):
    """What becomes of a result when one assumption is relaxed.

    Attributes
    ----------
    relaxed : str
        The SPEC, such as "waits:cv=0.5".
    description : str
        The same in words.
    status : str
        "computed", "does not apply", "not computed", or "no critical value" if R0 stays on one side of 1.
    reason : str
        Why there is no `value`. It is empty if there is one.
    value : float or None
        The result with the parameters unchanged.
    low : float or None
        The lower limit of its 95% interval. It equals a `value` that was not simulated.
    high : float or None
        The upper limit of that interval.
    recalibrated : float or None
        The result after transmission is rescaled to give the baseline's endemic prevalence.
    recalibrated_low : float or None
        The lower limit of its 95% interval, which includes the error of the rescaling.
    recalibrated_high : float or None
        The upper limit of that interval.
    recalibrated_status : str
        As `status`, for `recalibrated`.
    recalibrated_reason : str
        As `reason`, for `recalibrated`.
    factor : float or None
        The factor by which transmission was rescaled.
    method : str
        "ODE", "simulation" or "network theory". It is empty if nothing was computed.
    remarks : tuple of str
        What else you need to know to read these values.
    model : Model or None
        The model with the assumption relaxed. For a network it is the model that was run on it.
    recalibrated_model : Model or None
        That model with transmission rescaled.
    """

    relaxed: str
    description: str
    status: str
    reason: str = ""
    value: float | None = None
    low: float | None = None
    high: float | None = None
    recalibrated: float | None = None
    recalibrated_low: float | None = None
    recalibrated_high: float | None = None
    recalibrated_status: str = "not computed"
    recalibrated_reason: str = ""
    factor: float | None = None
    method: str = ""
    remarks: tuple[str, ...] = ()
    model: ode.Model | None = None
    recalibrated_model: ode.Model | None = None

    def estimate(self, recalibrated: bool = False) -> Estimate | None:
        """Give one of the two values with its interval.

        Parameters
        ----------
        recalibrated : bool, default False
            Whether to give the value after recalibration.

        Returns
        -------
        Estimate or None
            None if there is no such value.
        """
        value, low, high = (
            (self.recalibrated, self.recalibrated_low, self.recalibrated_high)
            if recalibrated
            else (self.value, self.low, self.high)
        )
        return None if value is None or low is None or high is None else Estimate(value, low, high)

    def in_words(self, recalibrated: bool = False) -> str:
        """Give one of the two values as text.

        Parameters
        ----------
        recalibrated : bool, default False
            Whether to give the value after recalibration.

        Returns
        -------
        str
            The value with any interval, or else its status.
        """
        found = self.estimate(recalibrated)
        if found is None:
            return self.recalibrated_status if recalibrated else self.status
        interval = f" ({number(found.low)} to {number(found.high)})" if found.low < found.high else ""
        return number(found.value) + interval

    def __str__(self) -> str:
        if self.value is None and self.recalibrated is None:
            return f"With {self.description}: {self.status}, since {self.reason}"
        plain, fair = self.in_words(), self.in_words(recalibrated=True)
        return f"With {self.description}: {plain}; recalibrated, {fair}."


class _Findings(NamedTuple):
    """The assumptions by what they do. `moves` has the size of each move, and `small` its upper limit."""

    moves: list[tuple[float, str]]
    lost: list[str]
    unclear: list[str]
    small: list[tuple[float, str]]


def _either(names: list[str]) -> str:
    return listed(names, len(names), last=" or ")


def _is_recalibrated(one: Assumption) -> bool:
    return one.recalibrated_status in ("computed", "no critical value")


@dataclass(frozen=True, eq=False)
class Robustness(Result):
    """A result of the ODE, and what becomes of it as each assumption is relaxed.

    Attributes
    ----------
    model : Model
        The baseline model.
    quantity : str
        The quantity, such as "endemic(I)" or "critical(theta)".
    scenario : str or None
        If there is one, every value is the quantity with this scenario less the quantity without it.
    baseline : float or None
        The result in the model as it is. It is None for a critical value that does not exist there.
    prevalence : float or None
        The infected share of the living at the baseline's endemic state. Without one, nothing is
        recalibrated.
    assumptions : tuple of Assumption
        One for each relaxation, in the order given.
    without_scenario : float or None
        With a scenario, the quantity in the baseline model without it.
    """

    model: ode.Model
    quantity: str
    scenario: str | None
    baseline: float | None
    prevalence: float | None
    assumptions: tuple[Assumption, ...]
    without_scenario: float | None = None

    @property
    def subject(self) -> str:
        """The result in words, such as "the critical value of theta"."""
        name = {"r0": "R0"}.get(self.quantity, self.quantity)
        if name.startswith("critical("):
            name = f"the critical value of {name.removeprefix('critical(')[:-1]}"
        return f"the effect of {self.scenario} on {name}" if self.scenario else name

    def _opening(self) -> str:
        subject = self.subject if self.subject.startswith(("R0", "the ")) else f"the value of {self.subject}"
        if self.baseline is None:
            return f"In the ODE, {subject} does not exist, because R0 never crosses 1."
        change = ""
        if self.without_scenario:
            share = (
                f"{'+' if self.baseline > 0 else ''}{number(100 * self.baseline / self.without_scenario)}%"
            )
            change = f", a change of {share} from {number(self.without_scenario)}"
        return f"{subject[0].upper()}{subject[1:]} is {number(self.baseline)} in the ODE{change}."

    def _move(self, found: Estimate) -> str:
        if self.baseline is None:
            return f"is {number(found.value)}"
        if self.scenario and found.value * self.baseline < 0 and not found.covers(0):
            return f"changes its sign, to {number(found.value)},"
        if self.scenario and found.value * self.baseline > 0:
            verb = "grows" if abs(found.value) > abs(self.baseline) else "shrinks"
        else:
            verb = "rises" if found.value > self.baseline else "falls"
        return f"{verb} to {number(found.value)}"

    def _gap(self, value: float) -> float:
        """From the baseline, as a share of it."""
        if not self.baseline:
            return 0.0 if self.baseline == 0 and abs(value) < 1e-9 else math.inf
        return abs(value / self.baseline - 1)

    def _sorted(self, assumptions: list[Assumption], may_be_recalibrated: bool = True) -> _Findings:
        found = _Findings([], [], [], [])
        for one in assumptions:
            estimate = one.estimate(may_be_recalibrated and _is_recalibrated(one))
            if estimate is None and self.baseline is None:
                found.small.append((0.0, one.description))
            elif estimate is None:
                found.lost.append(one.description)
            elif self._gap(estimate.value) > _NOTABLE and not (
                self.baseline is not None and estimate.covers(self.baseline)
            ):
                found.moves.append(
                    (self._gap(estimate.value), f"{self._move(estimate)} with {one.description}")
                )
            elif (furthest := max(self._gap(estimate.low), self._gap(estimate.high))) > 2 * _NOTABLE:
                found.unclear.append(one.description)
            else:
                found.small.append((furthest, one.description))
        return found

    def _sentences(self, assumptions: list[Assumption], are_all: bool) -> list[str]:
        """Each begins in lower case. Unless these `are_all` that were tried, the last names the rest."""
        moves, lost, unclear, small = self._sorted(assumptions)
        sentences = []
        if lost:
            sentences.append(f"no value brings R0 to 1 with {_either(lost)}.")
        if moves:
            texts = [text for _, text in sorted(moves, reverse=True)]
            sentences.append(f"it {listed(texts, len(texts), last=', and ')}.")
        if unclear:
            sentences.append(f"the runs are too few to show how it moves with {_either(unclear)}.")
        if small:
            furthest = max(gap for gap, _ in small)
            limit = "" if furthest < 1e-5 else f" by over {math.ceil(100 * furthest)}%"
            if are_all:
                verb = "changes that" if self.baseline is None else f"moves it{limit}"
                sentences.append(f"no {'other ' if sentences else ''}assumption that was tried {verb}.")
            else:
                verb = "that does not change" if self.baseline is None else f"it does not move{limit}"
                sentences.append(f"{verb} with {_either([name for _, name in small])}.")
        return sentences

    def _hidden_by_recalibration(self, fair: list[Assumption]) -> list[str]:
        """To match the endemic prevalence is often to match an endemic count, which then cannot move."""
        if self.scenario or not self.quantity.startswith("endemic") or self._sorted(fair).moves:
            return []
        texts = [text for _, text in sorted(self._sorted(fair, False).moves, reverse=True)]
        if not texts:
            return []
        return [
            "but recalibration itself holds the endemic prevalence fixed.",
            f"with the parameters unchanged, it {listed(texts, len(texts), last=', and ')}.",
        ]

    @property
    def answer(self) -> str:
        """What was found, in a few sentences. It uses the recalibrated values where there are any."""
        fair = [one for one in self.assumptions if _is_recalibrated(one)]
        plain = [one for one in self.assumptions if one.method and not _is_recalibrated(one)]
        sentences = [self._opening()]
        for some, opening in (
            (fair, "once transmission is recalibrated, "),
            (plain, "without recalibration, "),
        ):
            if found := self._sentences(some, are_all=not (fair and plain)):
                sentences += [opening + found[0], *found[1:]]
            if some is fair:
                sentences += self._hidden_by_recalibration(fair)
        if not (fair or plain):
            sentences.append("no assumption could be relaxed for this result.")
        if missing := [
            o.description for o in self.assumptions if o.status == "not computed" and not o.method
        ]:
            sentences.append(f"it was not computed with {_either(missing)}.")
        return " ".join(text[0].upper() + text[1:] for text in sentences)

    def to_frame(self) -> pd.DataFrame:
        """A row for each assumption, with both values, their intervals, and the reasons for any missing."""
        columns = (*_COLUMNS, "reason", "recalibrated_status", "recalibrated_reason")
        return frame([[getattr(one, key) for key in columns] for one in self.assumptions], columns)

    def __str__(self) -> str:
        return self.answer
