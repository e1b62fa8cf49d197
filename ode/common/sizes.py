"""Every choice that depends on the size of a model or of its population.

The first section chooses algorithms, which change the speed and never the answer. The second has the cost
limits, beyond which an answer is reported as not computed. Limits on input are in `limits.py`.

Callers write `sizes.NAME` and do not import the names, so that a test can force a choice by setting a
constant.
"""

import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from itertools import islice
from typing import TypeVar

from .arrays import Array
from .errors import InputError, between, note

# 1. Choices of algorithm. A stochastic result keeps its distribution, though not always its random numbers.

# The direct method works out every rate after each event. Beyond either size the rejection sampler is faster.
DIRECT_METHOD_CHANNELS, DIRECT_METHOD_OPERATIONS = 100, 400
# The sampler gains little where this share of the channels are general reactions, with no rate per person.
SAMPLER_GENERAL_SHARE = 0.25
# Runs of the sampler take turns, as many as have this much memory together, so that they stay in the cache.
INTERLEAVED_BYTES = 2_000_000
# With fewer runs or more channels the scalar kernel is faster than SIMD, if compilation is counted.
VECTOR_FEWEST_RUNS, VECTOR_CHANNELS = 2, 1000
# With more channels, the kernel of the particle filter takes too long to compile, and the engines serve it.
PARTICLE_KERNEL_CHANNELS = 32
# Filters share their arrays up to this many particles in all, which still fit in the cache.
PARTICLES_AT_ONCE = 8192
# Beyond this many operations, compiling a model's rates takes longer than most runs, so they are interpreted.
GENERATED_OPERATIONS = 4000
# Up to this size, R0 is found for many sets of parameters at once, and for so many at a time.
STACKED_COMPARTMENTS, STACKED_SETS = 24, 500
# Up to this many terms, the prover finds the signs of a polynomial faster with fractions than with arrays.
EXACT_TERMS = 6
# Up to this many people fit in the processor's cache, so an engine of individuals does not prefetch them.
CACHED_PEOPLE = {"agents": 15_000, "partnerships": 30_000}
# A table of all countries is read whole up to this size. From a larger one, one country's rows are picked
# first.
WHOLE_TABLE_BYTES = 1_000_000
# Up to this many compartments, the agents' list of each one's members has room for everybody, and never
# moves.
FULL_LIST_COMPARTMENTS = 16
# Up to this many compartments, the compiled stiff solver takes a dense Jacobian by finite differences.
DIFFERENCE_JACOBIAN_COMPARTMENTS = 30
# Up to this order, matrices are dense. Beyond it they are sparse, and eigenvalues come from Arnoldi
# iteration.
DENSE_ORDER = 120
# Beyond this many compartments, a model that is written out is taken to repeat itself as strata do.
WRITTEN_COMPARTMENTS = 300
# Beyond this many operations in such a model, a tape is faster than generated code.
TAPE_OPERATIONS = 1500
# Up to this order, all eigenvalues are computed even where that is done again and again.
QUICK_SPECTRUM_ORDER = 300
# Up to this order, all eigenvalues of the yearly map of a model with cohorts are computed.
YEARLY_SPECTRUM_ORDER = 600
# A sparse matrix that has more than this share of its entries is factorised as a dense one.
NEARLY_FULL = 0.15
# Part of a rate is differentiated as a variable of its own if that saves more derivatives than this.
INTERMEDIATE_SAVING = 12
# Up to this many unknowns, LSODA takes a full Jacobian, and the linear noise approximation may use LSODA.
LSODA_UNKNOWNS = 1200
# The most numbers in the band of a Jacobian that LSODA is given. It stores three times as many.
BAND_JACOBIAN_NUMBERS = 10_000_000
# Beyond this many compartments, the covariance matrix of the linear noise approximation takes over a
# gigabyte to integrate, and is not formed.
COVARIANCE_COMPARTMENTS = 3000
# The most numbers in the dense propagators of a control variate.
PROPAGATOR_NUMBERS = 3e7
# Banded elimination of the master equation may take this many operations and numbers. Then it is iterated.
BAND_OPERATIONS, BAND_NUMBERS = 2e10, 1.5e8

# These set the effort that is used by default. The result's interval, or a note, shows what that effort gave.

# A likelihood of up to this many operations takes far less than a millisecond, so a fit tries more points.
QUICK_LIKELIHOOD_OPERATIONS = 400
# A fit works out the likelihood of several sets of values together, up to this many rows of data in all.
FIT_ROWS_AT_ONCE = 20_000
# A fit solves the variational equations if they have up to this many operations. Larger ones take longer to
# build than the whole search takes by finite differences.
EXACT_SENSITIVITY_OPERATIONS = 30_000
# Beyond these numbers of compartments, fewer draws of a fit are used, and then fewer runs of each programme.
MANY_DRAWS_COMPARTMENTS, MANY_RUNS_COMPARTMENTS = 100, 300
# The trust size for a single run comes from this many sample paths of the linear noise approximation: for a
# dense model, for a sparse one, and for one whose covariance matrix is not formed.
PATHS, FEWER_PATHS, FEWEST_PATHS = 4000, 1000, 200
# Each size that is tried for the mean may take so many events and seconds. If that allows fewer runs than the
# third number, the search stops as soon as it has a verdict on each side.
TRUST_EVENTS, TRUST_SECONDS, TRUST_FEW_RUNS = 1e9, 100, 2000
# A very large model is one whose covariance matrix is not formed. To record a row of its runs takes as long
# as many thousands of events, so `validate` and the trust size have only this many rows after the first.
FEW_ROWS = 5
# Its trust size for the mean is confirmed with this many runs, and that for one run with at least so many.
VERY_LARGE_TRUST_RUNS, FEWEST_SINGLE_RUNS = 100, 10
# Beyond this many people, an ensemble whose engine is not named uses tau-leaping.
EXACT_PEOPLE = 20_000
# A leap takes about as long as this many exact events for each channel of the model.
LEAP_EVENTS_A_CHANNEL = 30
# With more parameters than the first, `analyse` finds critical values for the second, which move R0 most.
ALL_CRITICAL_PARAMETERS, SOME_CRITICAL_PARAMETERS = 25, 8
# The most numbers in one set of particles, and in the table of one run of a programme.
PARTICLE_NUMBERS, PROGRAMME_NUMBERS = 2e7, 5_000_000
# Up to this many people, the starting partnerships are drawn again while some do not fit. In a larger
# population the few that do not fit make no visible difference.
REDRAWN_PEOPLE = 100
# Up to this many parameters, small sets of them are tried in the search for those that scale transmission.
SUBSET_SEARCH_PARAMETERS = 12
# Up to this size, a claim that no count goes negative is tried with everybody in each one or two
# compartments.
BOUNDARY_FACES_COMPARTMENTS = 16
# An attribute of a graph's nodes is ignored if none of its first so many distinct values names a kind of
# person. Such an attribute could never be used, since that needs every value to name one.
SAMPLED_ATTRIBUTE_VALUES = 500


def is_sparse(order: int) -> bool:
    """Whether matrices of this order are held and solved as sparse ones."""
    return order > DENSE_ORDER


def is_very_large(compartments: int) -> bool:
    return compartments > COVARIANCE_COMPARTMENTS


def is_as_large_as_strata(compartments: int, channels: int) -> bool:
    """Whether a model that is written out is treated as one that comes from strata."""
    return compartments > WRITTEN_COMPARTMENTS or channels > 10 * WRITTEN_COMPARTMENTS


def uses_tape(operations: int, expanded: bool) -> bool:
    """Whether NumPy works through a table of the operations, in place of running generated Python."""
    return expanded and operations > TAPE_OPERATIONS


def has_all_eigenvalues(order: int, quickly: bool) -> bool:
    """Whether stability is judged by all the eigenvalues, in place of a search for the rightmost."""
    return order <= (QUICK_SPECTRUM_ORDER if quickly else allowed(SPECTRUM_ORDER))


def is_nearly_full(entries: int, order: int) -> bool:
    return entries > NEARLY_FULL * order**2


def is_intermediate(variables: int | Array, copies: int | Array) -> bool | Array:
    """Whether a part of the rates, whose derivatives would be copied so many times, becomes a variable."""
    return (variables - 1) * copies > INTERMEDIATE_SAVING


def has_dense_propagators(channels: int, operations: int, steps: int, columns: int) -> bool:
    """Whether control variates use exact integrals of the rates, and a matrix exponential for each step."""
    return (
        not uses_sampler(channels, operations, 0.0)
        and steps * (columns + channels) ** 2 <= PROPAGATOR_NUMBERS
    )


def uses_sampler(channels: int, operations: int, general_share: float) -> bool:
    """Whether exact events come from the rejection sampler, in place of the direct method."""
    is_long = channels > DIRECT_METHOD_CHANNELS or operations > DIRECT_METHOD_OPERATIONS
    return is_long and general_share < SAMPLER_GENERAL_SHARE


def uses_vectors(runs: float, channels: int) -> bool:
    """Whether the direct method advances many runs at once, in SIMD lanes."""
    return runs >= VECTOR_FEWEST_RUNS and channels <= VECTOR_CHANNELS


def uses_banded_elimination(states: int, width: int) -> bool:
    """Whether the master equation is solved directly, given the half-width of its band."""
    return states * width**2 <= BAND_OPERATIONS and states * 2 * width <= BAND_NUMBERS


# 2. Cost limits. `raised_limits` multiplies them all.

# The master equation's states. The search for a critical community size solves it many times, so has fewer.
MASTER_EQUATION_STATES, COMMUNITY_SIZE_STATES = 400_000, 30_000
# The chance of extinction by a given time, from the master equation. This is about a second of work.
MATRIX_EXPONENTIAL_OPERATIONS = 2e8
# `extinction` simulates one case in each of this many infected compartments. Each is an ensemble.
SIMULATED_INTRODUCTIONS = 12
# The runs for the share of time free are made longer up to about this many seconds, by a rule of thumb.
SHARE_FREE_SECONDS = 20
# `robustness` relaxes an assumption that was not asked for only up to this number of compartments, times the
# number of solutions of the ODE that the quantity takes.
ROBUSTNESS_WORK = 50_000
# It recalibrates models of up to so many compartments, since that takes about ten searches for an
# equilibrium.
RECALIBRATION_COMPARTMENTS = 3000
# The ensembles of one relaxed assumption, by a rule of thumb, unless the number of runs is given.
ROBUSTNESS_SECONDS = 60
# The network reproduction number has an unknown for each pair of compartments.
NETWORK_R0_COMPARTMENTS = 600
# The pair approximation has a rate for each triple of compartments.
PAIR_APPROXIMATION_COMPARTMENTS = 60
# The pair-formation equations have an unknown for each kind of couple, and are solved with a dense Jacobian.
PAIR_FORMATION_COUPLES = 1500
# Beyond these sizes a formula for R0 is unreadable, and exact algebra can take very long.
FORMULA_COMPARTMENTS, FORMULA_CARRIERS, FORMULA_TERMS = 24, 8, 600
# Its work is counted in function calls, so that a slow machine finds the same formulas. Time is a last
# resort.
FORMULA_CALLS, FORMULA_SECONDS = 6_000_000, 30
# An attempt at a proof. Its work is counted in terms of polynomials, and this much takes a few seconds.
PROOF_COMPARTMENTS, PROOF_WORK = 24, 10_000_000
# The covariance matrices of a large model at every time, which `LinearNoise.covariance` asks for.
COVARIANCE_NUMBERS = 1e8
# A control variate records every run at steps that are shorter than the shortest stay.
CONTROL_NUMBERS = 3e7
# All the eigenvalues at an equilibrium. This order takes about 20 seconds.
SPECTRUM_ORDER = 3000
# The seconds of one core that a check of `validate` may take, by the engines' rules of thumb.
CHECK_SECONDS = 300
# The check against Mesa makes a thousand tiny runs, whose cost is that of recording every compartment.
MESA_COMPARTMENTS = 3000
# With cohorts, stability and the branching process keep the derivatives of every flow at each short step.
LINEARISED_YEAR_NUMBERS = 3e7
# With cohorts, each point of a bifurcation diagram takes hundreds of years of the ODE.
YEARLY_BRANCH_COMPARTMENTS = 1500
# With cohorts, `analyse` finds critical values unasked up to this size. Each takes about 50 values of R0.
YEARLY_CRITICAL_COMPARTMENTS = 1000
# Each set of types that is absent needs a search for equilibria of its own, and has its own branches.
# This covers every set of up to six types.
SEARCHES = 64

Item = TypeVar("Item")
_factor: ContextVar[float] = ContextVar("factor on the cost limits", default=1.0)


class TooLarge(InputError):
    """An answer was not computed, because it would cost too much or could not be trusted."""


@contextmanager
def raised_limits(factor: float) -> Iterator[None]:
    """Multiply every cost limit inside the `with` block, as `--raise-limits` does.

    An answer that is beyond a limit is reported as not computed, with the factor that it needs.

    Parameters
    ----------
    factor : float
        A positive number. The time and memory that an analysis takes can grow much faster than this.
    """
    token = _factor.set(between("the factor on the cost limits", factor, 0))
    try:
        yield
    finally:
        _factor.reset(token)


def allowed(limit: float) -> int:
    """A cost limit, times any factor by which the user has raised it."""
    return int(min(limit * _factor.get(), 2**62))


def too_large(answer: str, amount: float | None, unit: str, limit: float) -> TooLarge:
    """The error that says what was not computed, why, and how to ask for it.

    The `amount` is None where the work was stopped at the limit, so that the whole is not known.
    """
    if amount is None:
        why, factor = f"more than {allowed(limit):,} {unit}", 10 * _factor.get()
    else:
        shown = f"{amount:,.0f}" if amount < 1e12 else f"{amount:.2g}"
        why, factor = f"{shown} {unit}, and the limit is {allowed(limit):,}", math.ceil(amount / limit)
    return TooLarge(
        f"{answer} was not computed: it needs {why}. To ask for it anyway, try --raise-limits {factor:g} "
        "(in Python, `raised_limits`)."
    )


@contextmanager
def noting_cost_limits() -> Iterator[None]:
    """Around an optional part of a result: if it is too large, say so in a note and go on without it."""
    try:
        yield
    except TooLarge as error:
        note(str(error))


def check_cost(answer: str, amount: float, unit: str, limit: float) -> None:
    """Raise `TooLarge` if the amount is beyond this cost limit."""
    if amount > allowed(limit):
        raise too_large(answer, amount, unit, limit)


def searched(items: Iterable[Item], answer: str) -> Iterator[Item]:
    """The items, each of which needs a search, up to the limit. A note says if any are left out."""
    items = iter(items)
    yield from islice(items, allowed(SEARCHES))
    for _ in islice(items, 1):
        note(str(too_large(answer, None, "searches", SEARCHES)))
