"""Which walkers have not gone where the others have.

R-hat compares whole ensembles, so it cannot see walkers that are stuck in each of them alike. R-hat between
single walkers could, but it stays above 1.01 until each has a hundred times the draws that the sample needs.
So each walker is compared with the rest. The tests use ranks, of each unknown and along each principal axis.
"""

from collections.abc import Iterator

import numpy as np
from scipy.special import gammaincinv

from ode.common import Array

# The chance of a false alarm from slowness in one direction, if all walkers moved alike.
_FALSE_ALARM = 1e-4
# Sound walkers do not quite move alike, since some places hold a walker longer than others. So a walker is
# slow only below this share of the usual squared distance.
_SLOW = 0.1
# A walker lies aside if its mean rank is this far from the usual one, and this many standard deviations too.
_ASIDE, _DEVIATIONS = 0.3, 7.0
_MAD_TO_SD = 1.4826
# Below this many steps, a walker that has not moved says nothing.
_FEWEST_STEPS = 10


def _directions(walkers: Array) -> Iterator[Array]:
    """The values along each, as (walker, step)."""
    points = walkers.reshape(-1, walkers.shape[2])
    points = (points - points.mean(axis=0)) / np.maximum(points.std(axis=0), 1e-300)
    yield from np.moveaxis(walkers, 2, 0)
    if points.shape[1] > 1:
        for axis in np.linalg.eigh(points.T @ points)[1].T:
            # A matrix product does not promise the same sum for the same point.
            yield (points * axis).sum(axis=1).reshape(walkers.shape[:2])


def _ranks(values: Array, among: Array) -> Array:
    """From 0 to 1."""
    return np.searchsorted(np.sort(among, axis=None), values) / among.size


def _slow(ranks: Array) -> Array:
    """Frozen or nearly so, or held in a small part of the posterior: its squared jumps add up to little."""
    # Many walkers in one small place would stretch it, so the more mobile half set the scale.
    mobility = (np.diff(ranks) ** 2).sum(axis=1)
    jumps = np.diff(_ranks(ranks, ranks[mobility >= np.median(mobility)])) ** 2
    each = jumps.sum(axis=1)
    # The sum over a walker's jumps is taken to follow the gamma law with the same mean and variance.
    shape = each.mean() ** 2 / max((jumps**2).sum(axis=1).mean(), 1e-300) + 1e-9
    return each <= min(gammaincinv(shape, _FALSE_ALARM / len(each)) / shape, _SLOW) * each.mean()


def _aside(ranks: Array) -> Array:
    """It moves freely, but about another centre."""
    means = ranks.mean(axis=1)
    gaps = np.abs(means - np.median(means))
    return gaps > max(_ASIDE, _DEVIATIONS * _MAD_TO_SD * float(np.median(gaps)))


def _cut_off(ranks: Array) -> Array:
    """The smaller side of a border that no walker has crossed. This holds even if half are trapped."""
    low, high, found = ranks.min(axis=1), ranks.max(axis=1), np.zeros(len(ranks), bool)
    order = np.argsort(low)
    for border in np.flatnonzero(np.maximum.accumulate(high[order])[:-1] < low[order][1:]) + 1:
        found[order[:border] if 2 * border <= len(ranks) else order[border:]] = True
    return found


def stuck_walkers(chain: Array) -> Array:
    """`chain` is (ensemble, step, walker, unknown), and the result (ensemble, walker)."""
    ensembles, steps, count, d = chain.shape
    found = np.zeros(ensembles * count, bool)
    if steps >= _FEWEST_STEPS:
        for values in _directions(chain.swapaxes(1, 2).reshape(-1, steps, d)):
            ranks = _ranks(values, values)
            found |= _slow(ranks) | _aside(ranks) | _cut_off(ranks)
    return found.reshape(ensembles, count)
