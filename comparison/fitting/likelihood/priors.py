"""Priors, and the coordinates in which a fit searches and samples."""

from __future__ import annotations

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ode.common import Array, InputError, clip, unknown
from ode.model import evaluate, names_in, parse

_ARGUMENTS = {
    "uniform": ("low", "high"),
    "loguniform": ("low", "high"),
    "normal": ("mean", "sd"),
    "lognormal": ("mean of the log", "sd of the log"),
    "gamma": ("shape", "rate"),
    "exponential": ("rate",),
    "beta": ("a", "b"),
}
# A prior without ends is given some where this much of it lies beyond.
_TAIL = 1e-15


@dataclass(frozen=True)
class Prior:
    """The law `kind(a, b)`, cut to lie from `low` to `high`."""

    kind: str
    a: float
    b: float
    low: float
    high: float

    @property
    def is_flat(self) -> bool:
        return self.kind in ("uniform", "loguniform")

    @cached_property
    def law(self) -> Any:
        from scipy import stats

        if self.kind == "lognormal":
            return stats.lognorm(self.b, scale=math.exp(self.a))
        if self.kind == "gamma":
            return stats.gamma(self.a, scale=1 / self.b)
        return (stats.norm if self.kind == "normal" else stats.beta)(self.a, self.b)

    def quantile(self, chance: ArrayLike) -> Array:
        chance = np.asarray(chance)
        if self.kind == "uniform":
            return self.low + chance * (self.high - self.low)
        if self.kind == "loguniform":
            return self.low * (self.high / self.low) ** chance
        first, last = self.law.cdf([self.low, self.high])
        return np.clip(self.law.ppf(first + chance * (last - first)), self.low, self.high)

    def cdf(self, x: Array | float) -> Array:
        """The chance of a smaller value."""
        measure: Any = {"uniform": np.asarray, "loguniform": np.log}.get(self.kind) or self.law.cdf
        return np.asarray((measure(x) - measure(self.low)) / (measure(self.high) - measure(self.low)))

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """The log density on the law's own scale (log or logit, if it has ends), its slope by x, and its
        information. The peak is then inside, and flat priors leave the maximum likelihood as it is.
        """
        a, b = self.a, self.b
        if self.is_flat:
            return 0 * x, 0 * x, 0 * x
        if self.kind == "normal":
            return -(((x - a) / b) ** 2) / 2, (a - x) / b**2, 0 * x + b**-2
        if self.kind == "lognormal":
            z = (np.log(x) - a) / b
            return -(z**2) / 2, -z / (b * x), (b * x) ** -2
        if self.kind == "gamma":
            return a * np.log(x) - b * x, a / x - b, np.maximum(a, b * x) / x**2
        return a * np.log(x) + b * np.log1p(-x), a / x - b / (1 - x), a / x**2 + b / (1 - x) ** 2

    def log_density(self, x: Array) -> Array:
        """Up to a constant."""
        if self.kind in ("uniform", "normal"):
            return self.derivatives(x)[0]
        return self.derivatives(x)[0] - np.log(x) - (np.log1p(-x) if self.kind == "beta" else 0)

    def __str__(self) -> str:
        a, b = (self.low, self.high) if self.is_flat else (self.a, self.b)
        return f"{self.kind}({a:.4g}, {b:.4g})"


def _law(text: str) -> tuple[str, float, float]:
    match = re.fullmatch(r"\s*([\w -]+?)\s*\((.*)\)\s*", text)
    if not match:
        raise InputError(f'cannot read the prior {clip(text)}. Write it like "normal(2, 1)".')
    kind = re.sub("[-_ ]", "", match[1].casefold())
    if kind not in _ARGUMENTS:
        raise unknown("prior", match[1], _ARGUMENTS)
    wanted, parts = _ARGUMENTS[kind], [part.rpartition("=") for part in match[2].split(",")]
    usage = InputError(f"{clip(text)} does not fit: write {kind}({', '.join(wanted)}), with numbers.")
    if len(parts) != len(wanted) or any(key.strip() not in ("", w) for (key, _, _), w in zip(parts, wanted)):
        raise usage
    exprs = [parse(part[2]) for part in parts]
    if any(map(names_in, exprs)) or not np.isfinite(numbers := [float(evaluate(e, {})) for e in exprs]).all():
        raise usage
    a, b = numbers if len(numbers) == 2 else (1.0, numbers[0])
    if kind != "uniform" and (b <= 0 or (a <= 0 and "normal" not in kind)):
        raise InputError(f"in {clip(text)}, {wanted[-1 if b <= 0 else 0]} must be above 0.")
    return kind.replace("exponential", "gamma"), a, b


def read_prior(text: str | None, ends: tuple[float, float] | None, least: float = -math.inf) -> Prior:
    """`ends` is a stated range. Without one, the prior is cut off below `least`."""
    kind, (a, b) = "uniform", ends or (0.0, 0.0)
    if text:
        kind, a, b = _law(text)
    prior = Prior(kind, a, b, a, b)
    low, high = (a, b) if prior.is_flat else (max(prior.law.ppf(_TAIL), -1e300), prior.law.isf(_TAIL))
    if kind in ("gamma", "beta"):
        low, high = max(low, 1e-12 * high), min(high, 1 - 1e-12) if kind == "beta" else high
    low, high = max(low, ends[0] if ends else least), min(high, ends[1] if ends else math.inf)
    if not low < high < math.inf:
        cure = "Its range must rise, and overlap its prior." if ends else f"It cannot be below {least:g}."
        raise InputError(f"no value is left to choose from. {cure}")
    return Prior(kind, a, b, float(low), float(high))


class Space:
    """Coordinates u for the values x: logarithms where x cannot be negative, in units that suit its range.

    The names in `linear` are points in time, whose logarithm would mean nothing.
    """

    def __init__(self, names: Sequence[str], priors: Sequence[Prior], linear: Sequence[str] = ()) -> None:
        self.names, self.priors = tuple(names), tuple(priors)
        self.lowest, self.highest = np.array([(prior.low, prior.high) for prior in priors]).T
        self.is_log = (self.lowest >= 0) & np.array([name not in linear for name in names])
        middles = np.array([prior.quantile(0.5) for prior in priors])
        self.shift = np.where(self.is_log & (self.lowest == 0), 1e-3 * middles, 0.0)
        self.unit = np.ones(len(names))
        ends = np.array([prior.quantile([0, 1] if prior.is_flat else [0.001, 0.999]) for prior in priors]).T
        self.widths = ends[1] - ends[0]
        spans = np.diff(self.transform(ends), axis=0)[0] / 4
        self.unit = np.where(self.is_log, np.minimum(spans, 1), spans)
        self.low, self.high = self.transform(self.lowest), self.transform(self.highest)
        # Where nearly all of each prior lies.
        self.likely = self.transform(ends)
        self.informative = [k for k, prior in enumerate(priors) if not prior.is_flat]

    def transform(self, x: Array) -> Array:
        return np.where(self.is_log, np.log(np.where(self.is_log, x + self.shift, 1)), x) / self.unit

    def untransform(self, u: Array) -> Array:
        scaled = u * self.unit
        x = np.where(self.is_log, np.exp(scaled * self.is_log) - self.shift, scaled)
        return np.where(u <= self.low, self.lowest, np.where(u >= self.high, self.highest, x))

    def jacobian(self, x: Array) -> Array:
        """dx / du"""
        return self.unit * np.where(self.is_log, x + self.shift, 1.0)

    def derivatives(self, x: Array) -> tuple[Array, Array, Array]:
        """As `Prior.derivatives`: the sum, and the slopes and information by u."""
        parts = np.zeros((3, *x.shape))
        for k in self.informative:
            parts[:, ..., k] = self.priors[k].derivatives(x[..., k])
        stretch = self.jacobian(x)
        return parts[0].sum(axis=-1), parts[1] * stretch, parts[2] * stretch**2

    def log_density(self, x: Array) -> Array:
        """That of u, up to a constant."""
        own = sum(prior.log_density(x[..., k]) for k, prior in enumerate(self.priors))
        return own + np.log(self.jacobian(x)).sum(axis=-1)

    def scattered(self, chances: Array) -> Array:
        """Points u from numbers between 0 and 1: even in u over a flat prior, and else as the prior lies."""
        u = self.low + chances * (self.high - self.low)
        x = self.untransform(u)
        for k in self.informative:
            x[:, k] = self.priors[k].quantile(0.001 + 0.998 * chances[:, k])
        return self.transform(x)
