"""The generated kinds of network, from a spec such as poisson:k=6."""

from __future__ import annotations

import math
from contextlib import suppress

import numpy as np

from ode.common import Array, InputError, between, clip, limits, unknown, whole_number
from ode.formats import read_number
from ode.model import parse, split_outside_brackets

from .network import Network

KINDS: dict[str, dict[str, float]] = {
    "mixed": {},
    "regular": {"k": 6, "turnover": 0},
    "poisson": {"k": 6, "turnover": 0},
    "powerlaw": {"k": 6, "exponent": 2.5, "max": 100, "turnover": 0},
    "smallworld": {"k": 6, "p": 0.1},
    "partnerships": {"duration": 1, "most": math.inf},
}


def _poisson_shares(mean: float) -> Array:
    degrees = np.arange(int(mean + 8 * math.sqrt(mean) + 10))
    shares = np.exp(degrees * math.log(mean) - mean - np.array([math.lgamma(d + 1) for d in degrees]))
    return shares / shares.sum()


def _power_law_shares(mean: float, exponent: float, most: int) -> Array:
    """d^-exponent up to `most`. The lowest degree, and its weight, are set to give the mean exactly."""
    degrees = np.arange(most + 1)
    weights = np.append(0.0, degrees[1:] ** -exponent)
    if not weights @ degrees / weights.sum() <= mean < most:
        raise InputError(
            f"with exponent {exponent:g} and max {most}, k must be from "
            f"{weights @ degrees / weights.sum():.3g} to below {most}. Change one of the three."
        )
    for lowest in range(1, most):
        weights[lowest] = 0
        if (surplus := weights @ (degrees - mean)) >= 0:
            weights[lowest] = surplus / (mean - lowest)
            break
    return weights / weights.sum()


def shares_with_mean(network: Network, mean: float) -> Array:
    """The same kind of degree distribution at another mean, for a group that is larger or smaller."""
    if network.kind == "poisson" and mean:
        return _poisson_shares(mean)
    if network.kind == "powerlaw":
        with suppress(InputError):
            return _power_law_shares(mean, network.settings["exponent"], int(network.settings["max"]))
    # Each degree is stretched, and shared between the two whole numbers around it.
    stretched = np.arange(len(network.shares)) * mean / network.mean_degree
    below, size = stretched.astype(int), int(stretched[-1]) + 2
    parts = network.shares * (stretched - below)
    return np.trim_zeros(
        np.bincount(below, network.shares - parts, size) + np.bincount(below + 1, parts, size), "b"
    )


def _partnerships(text: str) -> Network:
    given = {"duration": "", "most": "inf"}
    for item in filter(None, split_outside_brackets(text, ",")):
        key, _, value = map(str.strip, item.partition("="))
        if key not in given:
            raise unknown("setting of partnerships,", key, given)
        given[key] = value
    if not text.strip():
        return Network("partnerships", "partnerships", np.ones(1))
    if not given["duration"]:
        raise InputError(
            "say how long partnerships last, by a number or a parameter: partnerships:duration=0.5. "
            "With no settings at all, `partnerships` uses the model's own [partnerships.NAME]."
        )
    parse(given["duration"])
    name, most = f"partnerships:duration={given['duration']}", math.inf
    if given["most"] != "inf":
        most = whole_number("most", read_number(given["most"]), 1, limits.PARTNERS)
        name += f",most={most}"
    return Network(name, "partnerships", np.ones(1), {"most": most}, duration=given["duration"])


def generated(kind: str, text: str) -> Network:
    if kind == "partnerships":
        return _partnerships(text)
    settings = dict(KINDS[kind])
    for item in filter(None, map(str.strip, text.split(","))):
        key, _, value = map(str.strip, item.partition("="))
        if key not in settings:
            raise unknown(f"setting of a {kind} network,", key, settings)
        try:
            settings[key] = float(value)
        except ValueError:
            raise InputError(f"cannot read {clip(item)} in the network. Write it like {kind}:k=6.") from None
    if kind == "mixed":
        return Network(kind, kind, np.ones(1))
    if not 0 <= settings.get("turnover", 0) < math.inf:
        raise InputError("turnover must be a finite rate of 0 or more.")
    k = between("k", settings["k"], 0, limits.PARTNERS)
    if kind == "regular":
        shares = np.arange(whole_number("k of a regular network", k, 1) + 1) == k
    elif kind == "poisson":
        shares = _poisson_shares(k)
    elif kind == "powerlaw":
        most = whole_number("max", settings["max"], 2, limits.PARTNERS)
        shares = _power_law_shares(k, between("exponent", settings["exponent"], 1, 20), most)
    else:
        if k % 2 or not 0 <= settings["p"] <= 1:
            raise InputError("a small world needs an even k, and p from 0 to 1.")
        half, p = int(k) // 2, settings["p"]
        shares = np.append(np.zeros(half), 1.0)
        for _ in range(half):
            shares = np.convolve(shares, [p, 1 - p])
        shares = np.convolve(shares, _poisson_shares(p * half)) if p else shares
    shown = ",".join(f"{key}={value:g}" for key, value in settings.items() if value or key != "turnover")
    return Network(f"{kind}:{shown}", kind, shares * 1.0, settings)
