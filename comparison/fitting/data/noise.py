"""How an observation y scatters about the model's value m. `s` is the noise's own parameter, or `out_of`."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import betainc, betaln, gammainc, gammaincc, gammaln, log_ndtr, xlog1py, xlogy

from ode.common import Array

_HALF_LOG_TWO_PI = np.log(2 * np.pi) / 2
# The search needs a slope even where the model makes an observation impossible.
FLOOR = 1e-12


class Noise(NamedTuple):
    """`spread` names the key of its parameter. The information is Fisher's, about m and about log s.

    Censored values need two more functions of a bound k. `log_tails` gives the log chances of y <= k and of
    y > k. `log_flux` is the log of the derivative of that last chance by m.
    """

    spread: str | None
    counts: bool
    log_chance: Callable[[Array, Array, Array], Array]
    score: Callable[[Array, Array, Array], Array]
    information: Callable[[Array, Array], tuple[Array, Array | float]]
    draw: Callable[[np.random.Generator, Array, Array], Array]
    log_tails: Callable[[Array, Array, Array], tuple[Array, Array]]
    log_flux: Callable[[Array, Array, Array], Array] | None
    least: float = FLOOR
    most: float = np.inf


def _normal(y: Array, m: Array, s: Array) -> Array:
    return -(((y - m) / s) ** 2) / 2 - np.log(s) - _HALF_LOG_TWO_PI


def _negative_binomial(y: Array, m: Array, s: Array) -> Array:
    ways = -np.log(y + 1 / s) - betaln(y + 1, 1 / s)
    return ways + xlogy(y, s * m) - (y + 1 / s) * np.log1p(s * m)


def _binomial(y: Array, m: Array, s: Array) -> Array:
    return -np.log1p(s) - betaln(y + 1, s - y + 1) + xlogy(y, m) + xlog1py(s - y, -m)


def _exact(y: Array, m: Array, s: Array) -> Array:
    return np.where(np.abs(y - m) <= 1e-9 * np.abs(y) + 1e-12, 0.0, -np.inf)


def _poisson(y: Array, m: Array, s: Array) -> Array:
    return xlogy(y, m) - m - gammaln(y + 1)


def _lognormal(y: Array, m: Array, s: Array) -> Array:
    return _normal(np.log(y), np.log(m), s) - np.log(y)


def _normal_tails(k: Array, m: Array, s: Array) -> tuple[Array, Array]:
    z = np.where(np.isinf(k), k, (k - m) / s)
    return log_ndtr(z), log_ndtr(-z)


def _count_tails(k: Array, most: Array | float, up_to: Array, over: Array) -> tuple[Array, Array]:
    """The logs of these chances, which need only be right for k from 0 to below `most`."""
    ends = [k < 0, k >= most]
    return np.select(ends, [-np.inf, 0.0], np.log(up_to)), np.select(ends, [0.0, -np.inf], np.log(over))


def _negative_binomial_tails(k: Array, m: Array, s: Array) -> tuple[Array, Array]:
    failure = 1 / (1 + s * m)
    return _count_tails(k, np.inf, betainc(1 / s, k + 1, failure), betainc(k + 1, 1 / s, s * m * failure))


def _exact_tails(k: Array, m: Array, s: Array) -> tuple[Array, Array]:
    is_under = m <= k + 1e-9 * np.abs(m)
    return np.where(is_under, 0.0, -np.inf), np.where(is_under, -np.inf, 0.0)


_POISSON = Noise(
    None,
    True,
    _poisson,
    lambda y, m, s: y / m - 1,
    lambda m, s: (1 / m, 0.0),
    lambda rng, m, s: rng.poisson(np.minimum(m, 1e18)) * 1.0,
    lambda k, m, s: _count_tails(k, np.inf, gammaincc(k + 1, m), gammainc(k + 1, m)),
    _poisson,
)
NOISES = {
    "poisson": _POISSON,
    "normal": Noise(
        "sd",
        False,
        _normal,
        lambda y, m, s: (y - m) / s**2,
        lambda m, s: (s**-2, 2.0),
        lambda rng, m, s: rng.normal(m, s),
        _normal_tails,
        _normal,
        least=-np.inf,
    ),
    "lognormal": Noise(
        "sd",
        False,
        _lognormal,
        lambda y, m, s: np.log(y / m) / (m * s**2),
        lambda m, s: ((m * s) ** -2, 2.0),
        lambda rng, m, s: m * rng.lognormal(0 * m, s),
        lambda k, m, s: _normal_tails(np.log(k), np.log(m), s),
        lambda k, m, s: _lognormal(k, m, s) + np.log(k / m),
        least=1e-100,
    ),
    "negative_binomial": Noise(
        "dispersion",
        True,
        _negative_binomial,
        lambda y, m, s: (y - m) / (m * (1 + s * m)),
        lambda m, s: (1 / (m * (1 + s * m)), (s * m / (1 + s * m)) ** 2 / 2),
        lambda rng, m, s: _POISSON.draw(rng, rng.gamma(1 / s, s * m), s),
        _negative_binomial_tails,
        lambda k, m, s: _negative_binomial(k, m, s) + np.log1p(s * k) - np.log1p(s * m),
    ),
    "binomial": Noise(
        None,
        True,
        _binomial,
        lambda y, m, s: (y - s * m) / (m * (1 - m)),
        lambda m, s: (s / (m * (1 - m)), 0.0),
        lambda rng, m, s: rng.binomial(np.broadcast_to(s, m.shape).astype(np.int64), m) * 1.0,
        lambda k, m, s: _count_tails(k, s, betainc(s - k, k + 1, 1 - m), betainc(k + 1, s - k, m)),
        lambda k, m, s: np.where(k < s, _binomial(k, m, s) + np.log(s - k) - np.log1p(-m), -np.inf),
        most=1 - FLOOR,
    ),
    # Only individuals can match a count exactly. The ODE beside them takes it as Poisson.
    "exact": _POISSON._replace(
        log_chance=_exact, draw=lambda rng, m, s: m * 1.0, log_tails=_exact_tails, log_flux=None
    ),
}
