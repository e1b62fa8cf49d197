"""Censored observations, of which a table gives only a range: their chance under each noise."""

import numpy as np

from ode.common import Array

from .noise import Noise

# Below this log chance, a count's distribution function is about to underflow.
_FAR_TAIL = -500.0


def _by_geometric_series(noise: Noise, low: Array, high: Array, m: Array, s: Array) -> Array:
    """Far out in a tail, the chance falls by nearly the same factor from each count to the next."""
    is_above = noise.score(low, m, s) > 0
    nearest = np.where(is_above, low, high)
    first = noise.log_chance(nearest, m, s)
    fall = np.fmax(noise.log_chance(nearest + np.where(is_above, 1, -1), m, s) - first, _FAR_TAIL)
    return first + np.log(np.expm1(fall * (high - low + 1)) / np.expm1(fall))


@np.errstate(all="ignore")
def log_chance_between(noise: Noise, low: Array, high: Array, m: Array, s: Array) -> Array:
    """Of an observation from `low` to `high`, both included. It is taken from the nearer tail."""
    under_low, from_low = noise.log_tails(low - noise.counts, m, s)
    to_high, over_high = noise.log_tails(high, m, s)
    is_lower = to_high < from_low
    whole, excess = np.where(is_lower, to_high, from_low), np.where(is_lower, under_low, over_high)
    found = np.where(whole == -np.inf, whole, whole + np.log(-np.expm1(excess - whole)))
    if noise.counts and noise.log_flux and (is_far := found < _FAR_TAIL).any():
        return np.where(is_far, np.fmax(_by_geometric_series(noise, low, high, m, s), -np.inf), found)
    return found


@np.errstate(all="ignore")
def _score_and_information(noise: Noise, low: Array, high: Array, m: Array, s: Array) -> tuple[Array, Array]:
    """Both are about m. The information is the curvature in the noise's natural parameter: that of an exact
    value, less the variance of its score within the range. Its mean over data sets is Fisher's information.
    """
    assert noise.log_flux
    log_chance, score, bend = log_chance_between(noise, low, high, m, s), 0 * m, 0 * m
    for sign, edge in ((1, low - noise.counts), (-1, high)):
        is_inside = np.isfinite(edge) & (edge >= 0 if noise.counts else edge > min(noise.least, 0))
        flux = np.where(is_inside, sign * np.exp(noise.log_flux(edge, m, s) - log_chance), 0.0)
        growth = noise.score(edge, m, s) + (1 / m if noise.counts else 0.0)
        score, bend = score + flux, bend + np.where(flux != 0, flux * growth, 0.0)
    whole = noise.information(m, s)[0]
    return score, np.where(log_chance < _FAR_TAIL, whole, np.clip(score**2 - bend, 0, whole))


def censored(noise: Noise, low: Array | None, high: Array | None) -> Noise:
    """The noise of rows with these bounds, which are nan where the value is exact.

    Its functions take all those rows, along the last axis. `draw` still gives exact values.
    """
    if low is None or high is None or not len(rows := np.flatnonzero(~np.isnan(low))):
        return noise
    bounds = low[rows], high[rows]

    def hidden(m: Array, s: Array) -> tuple[Array, Array, Array, Array]:
        return *bounds, m[..., rows], np.broadcast_to(s, m.shape)[..., rows]

    @np.errstate(all="ignore")
    def log_chance(y: Array, m: Array, s: Array) -> Array:
        found = noise.log_chance(y, m, s)
        found[..., rows] = log_chance_between(noise, *hidden(m, s))
        return found

    @np.errstate(all="ignore")
    def score(y: Array, m: Array, s: Array) -> Array:
        found = noise.score(y, m, s)
        found[..., rows] = _score_and_information(noise, *hidden(m, s))[0]
        return found

    def information(m: Array, s: Array) -> tuple[Array, Array]:
        """A row is taken to keep the same share of its information about s as about m."""
        about_m, about_s = noise.information(m, s)
        share = np.ones(m.shape)
        share[..., rows] = _score_and_information(noise, *hidden(m, s))[1]
        share[..., rows] /= np.broadcast_to(about_m, m.shape)[..., rows]
        return share * about_m, share * about_s

    return noise._replace(log_chance=log_chance, score=score, information=information)


def suppressed_like(values: Array, shown: Array, low: Array, high: Array) -> tuple[Array, Array]:
    """The bounds that new `values` would have in a table that has the values `shown` and these bounds.

    A range in which the table shows no exact value is its rule, and hides new values in every row. Any other
    range belongs to its own rows.
    """
    is_exact, (new_low, new_high) = np.isnan(low), np.full((2, len(values)), np.nan)
    ranges = np.unique(np.column_stack([low, high])[~is_exact], axis=0)
    exact = np.sort(shown[is_exact])
    is_rule = exact.searchsorted(ranges[:, 0]) == exact.searchsorted(ranges[:, 1], "right")
    reach = np.maximum.accumulate(ranges[:, 1])
    is_rule[1:] &= ranges[1:, 0] > reach[:-1]
    is_rule[:-1] &= ranges[:-1, 1] < ranges[1:, 0]
    candidates = [(low, high)]
    if len(rules := ranges[is_rule]):
        candidates.append(tuple(rules[np.maximum(rules[:, 0].searchsorted(values, "right") - 1, 0)].T))
    for first, last in candidates:
        is_hidden = (first <= values) & (values <= last)
        new_low[is_hidden], new_high[is_hidden] = first[is_hidden], last[is_hidden]
    return new_low, new_high


def stand_ins(values: Array, low: Array, high: Array) -> Array:
    """The values, with a finite bound in the place of each that is censored."""
    return np.where(np.isnan(low), values, np.where(np.isfinite(low), low, high))
