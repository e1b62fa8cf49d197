"""Random numbers inside kernels. `rng` is a run's own four words of xoshiro256+ state."""

import math
from typing import Any

import numpy as np
from numba.cpython.unsafe.numbers import leading_zeros

from ode.common import Array

from . import simd
from .compiling import helper, inlined

word_to_uniform = simd.on_one_word(simd.uniform)
word_to_exponential = simd.on_one_word(simd.exponential)
_xoshiro = inlined(simd.xoshiro)
# Widens an index to 64 bits, so that numba compiles one version of each helper.
int64: Any = np.int64
GOLDEN = np.uint64(0x9E3779B97F4A7C15)


def seed_key(seed: int) -> Array:
    return np.random.SeedSequence(seed).generate_state(4, np.uint64)


@inlined
def splitmix(word: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    word = (word ^ (word >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    word = (word ^ (word >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return word ^ (word >> np.uint64(31))


@helper
def start_stream(rng: Array, key: Array, run: int) -> None:
    for k in range(4):
        rng[k] = splitmix(key[k] + GOLDEN * np.uint64(run + 1))


@inlined
def next_word(rng: Array) -> np.uint64:
    word, rng[0], rng[1], rng[2], rng[3] = _xoshiro(rng[0], rng[1], rng[2], rng[3])
    return word


@inlined
def uniform(rng: Array) -> float:
    return word_to_uniform(next_word(rng))


@inlined
def exponential(rng: Array) -> float:
    return word_to_exponential(next_word(rng))


@inlined
def random_index(rng: Array, limit: int) -> int:
    return int(uniform(rng) * limit)


@inlined
def choose(weights: Array, count: int, target: float) -> int:
    """The first index at which the running sum of weights passes `target`."""
    running = 0.0
    for index in range(count - 1):
        running += weights[index]
        if target < running:
            return index
    return count - 1


@helper
def poisson(rng: Array, mean: float) -> float:
    """By inversion for a small mean, and otherwise by transformed rejection (Hörmann 1993)."""
    if mean < 12:
        left, term, count = uniform(rng), math.exp(-mean), 0.0
        while left >= term > 0:
            left -= term
            count += 1
            term *= mean / count
        return count
    b = 0.931 + 2.53 * math.sqrt(mean)
    a = 0.02483 * b - 0.059
    while True:
        u, v = uniform(rng) - 0.5, uniform(rng)
        edge = 0.5 - abs(u)
        count = np.floor((2 * a / edge + b) * u + mean + 0.43)
        if edge >= 0.07 and v <= 0.9277 - 3.6224 / (b - 2):
            return count
        if count >= 0 and (edge >= 0.013 or v <= edge):
            hat = v * (1.1239 + 1.1328 / (b - 3.4)) / (a / (edge * edge) + b)
            if math.log(hat) <= count * math.log(mean) - mean - math.lgamma(count + 1):
                return count


@helper
def _gamma(rng: Array, shape: float) -> float:
    """Marsaglia and Tsang (2000), for a shape of at least 1."""
    d = shape - 1 / 3
    while True:
        normal = math.sqrt(2 * exponential(rng)) * math.cos(2 * math.pi * uniform(rng))
        cube = (1 + normal / math.sqrt(9 * d)) ** 3
        if cube > 0 and -exponential(rng) < normal * normal / 2 + d * (1 - cube + math.log(cube)):
            return d * cube


@helper
def binomial(rng: Array, trials: float, chance: float) -> float:
    """Exact for any number of trials: draw the median of their uniforms, and recurse on one half."""
    successes = 0.0
    while trials > 16:
        rank = np.floor(trials / 2) + 1
        lower = _gamma(rng, rank)
        median = lower / (lower + _gamma(rng, trials + 1 - rank))
        if median < chance:
            successes += rank
            trials, chance = trials - rank, (chance - median) / (1 - median)
        else:
            trials, chance = rank - 1, chance / median
    for _ in range(int(trials)):
        successes += uniform(rng) < chance
    return successes


@helper
def hypergeometric(rng: Array, marked: float, total: float, drawn: float) -> float:
    """How many of the `marked` are among `drawn` of the `total`, without replacement. Exact for any size.

    Each item is taken with the same chance. If that gives too few, the rest are drawn from the others, and if
    it gives too many, the draw is repeated among them. Each round leaves about the square root to settle.
    """
    found = 0.0
    while 0 < drawn < total and 0 < marked < total:
        hits = binomial(rng, marked, drawn / total)
        taken = hits + binomial(rng, total - marked, drawn / total)
        if taken <= drawn:
            found, drawn = found + hits, drawn - taken
            marked, total = marked - hits, total - taken
        else:
            marked, total = hits, taken
    return found + min(marked, drawn)


@inlined
def fetch_row(array: Array, row: int) -> None:
    simd.prefetch(int64(array.ctypes.data) + row * array.strides[0])


@inlined
def position_for(word: np.uint64, size: int) -> int:
    """A random position below `size`. The size is rounded up, and a draw beyond its end repeated, so that a
    word nearly always points to the same item a few events later.
    """
    padded = size | ((1 << (64 - leading_zeros(size)) >> 6) - (size >= 32))
    position = int64(word_to_uniform(word) * padded)
    while position >= size:
        word = splitmix(word + GOLDEN)
        position = int64(word_to_uniform(word) * padded)
    return position
