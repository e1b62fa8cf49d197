"""Machine code: generating it from a model, SIMD, random draws, and the cache."""

from .compiling import compiled, helper, inlined
from .draws import (
    GOLDEN,
    below,
    binomial,
    choose,
    exponential,
    next_word,
    poisson,
    scramble,
    seed_key,
    start_stream,
    uniform,
    wide,
    word_to_exponential,
    word_to_uniform,
)
from .generate import PATIENCE, WIDTH, Kernel, flows_kernel, is_interpreted, rates_kernel, vector_kernel
from .interpreter import Interpreted
from .lane import AT_STOP, BAD_RATE, CROSSED, FLAG, HIGH, LOW, NOW, RNG, RUNNING, STATE, STOP, Layout
from .simd import call, prefetch
from .thinning import survives_thinning

__all__ = [
    "AT_STOP",
    "BAD_RATE",
    "CROSSED",
    "FLAG",
    "GOLDEN",
    "HIGH",
    "LOW",
    "NOW",
    "PATIENCE",
    "RNG",
    "RUNNING",
    "STATE",
    "STOP",
    "WIDTH",
    "Interpreted",
    "Kernel",
    "Layout",
    "below",
    "binomial",
    "call",
    "choose",
    "compiled",
    "exponential",
    "flows_kernel",
    "helper",
    "inlined",
    "is_interpreted",
    "next_word",
    "poisson",
    "prefetch",
    "rates_kernel",
    "scramble",
    "seed_key",
    "start_stream",
    "survives_thinning",
    "uniform",
    "vector_kernel",
    "wide",
    "word_to_exponential",
    "word_to_uniform",
]
