"""The memory of a run with partnerships, and what it knows of the model.

`Rules` with a first axis for the regime hold one set of values for each distinct setting of the parameters.
"""

from typing import NamedTuple

from ode.common import Array
from ode.dynamics import Companions

from ..kernels import Layout, inlined, int64
from .lists import Lists

WRAPAROUND = False

NONE = -1
# Columns of `people`. FIRST begins her chain of partnerships. Her compartment and her position in its list
# follow, once for each independent type.
FIRST, ID, STATE_OF, AT = range(4)
# Then come these columns, once for each kind of partnership. FREE_AT is her position in the list of the free.
FREE_AT, DEGREE, RECENT_PARTNERS, LIFETIME_PARTNERS, KIND_COLUMNS = range(5)
# Columns of `pairs`: the two people and then, at LINK more, the next partnership of each.
LINK, BIN, BIN_AT, KIND = 2, 4, 5, 6
# Columns of `traits`. SUMS and EXPOSURES point into `Rules.rows`.
STRATUM, PARTNERED, OWN_FROM, AT_RISK, AS_PARTNER, IN_MIXING, SUMS, EXPOSURES = range(8)
# Columns of `older`: the compartment a year on, and the column that counts the move or NONE. Then whether
# the move changes her stratum or her part in the mixing, and whether it can change a partnership's rates.
OLDER, COUNTED_IN, RESIZES, CHANGES_RATES = range(4)
# Columns of `strata`. SIZE counts those who are IN_MIXING, and ADULTS those who are PARTNERED.
SIZE, ADULTS, LEAST, MOST, MOST_ADULTS = range(5)
# Entries of `counters`. The last three say what must be worked out again before the next event.
REGIME, BORN, LOGGED, PAIRS, NEXT_PERSON, NEXT_PAIR, SPARE_PERSON, SPARE_PAIR, WATCHED = range(9)
REBOUND, REREAD, RESUM, COUNTERS = range(9, 13)
# Entries of `totals`.
FORMING, VARYING, LEVEL, GUIDE_SCALE = range(4)
# `Rules.bins` has a multiple of this many columns, which are compared at once.
BINS_AT_ONCE = 8


class Several(NamedTuple):
    """For several kinds of partnership or several independent types.

    The kernel for a run with one of each is compiled without it, and so has no loops over either.
    """

    kinds: int
    companions: Companions
    infected: Array


class Rules(NamedTuple):
    address: int
    layout: Layout
    size: int  # the number of compartments, which also stands for the outside, where entrants come from
    several: Several | None
    most: Array  # of each kind
    regimes: Array  # of each stop
    birthdays: Array  # whether the cohorts age at each stop
    older: Array  # for each compartment
    traits: Array  # for each compartment, for the outside, and one more to end the spans
    moves: Array  # each channel's source and target, or NONE
    rows: Array  # lists that end in NONE, of the lane's rows or the groups that count a compartment's people
    varying: Array  # the channels whose rates the interpreter gives, in groups that share a rate
    varying_from: Array  # where each group begins
    own: Array  # the channels with a constant rate for each person, compartment by compartment
    own_rates: Array  # (regime, those), as running sums within a compartment
    infections: Array  # the channels that pass between partners, compartment by compartment
    infections_from: Array  # where each compartment's begin
    odds_ids: Array  # (infection, the partner's AS_PARTNER)
    odds: Array  # (regime, id): the rate of infection over that of ending
    total_odds: Array  # (regime, her AT_RISK, the partner's AS_PARTNER): the sum over her infections
    ending: Array  # (regime, kind, stratum, stratum)
    shares: Array  # (regime, couple, kind), as running sums
    bins: Array  # (regime, bin): a bound on the total rate of each partnership in it; the spare ones have inf
    partners: Array  # (regime, stratum)
    preference: Array  # (regime, step, stratum, level, u or v)
    levels: Array  # (stratum, step)
    nodes: Array  # (stratum, step + 1): the entry of `offers` for those who are like it so far
    couples: Array  # the pairs of strata that can have partnerships
    forming: int  # how many of them, from the first, can begin one


class PartnershipState(NamedTuple):
    """`lists` has the members of each compartment, the free of each kind and stratum, and the partnerships of
    each bin.
    """

    people: Array
    pairs: Array
    lists: Lists
    tree: Array  # of each compartment's constant rates
    strata: Array
    offers: Array  # the sums of c N: now, and the least and the most until the bounds are drawn again
    forming: Array  # running sums of a bound on each of the `couples`
    guide: Array  # for equal parts of their total: the first of the couples that reaches each
    coupled: Array  # running sums of the bins' rates; the spare ones have inf
    lane: Array
    exposed: Array  # the people to whom each group's varying rate applies, or 1 for an entry
    flows: Array  # of each group
    rng: Array
    words: Array  # for each of the coming events: the random words that pick its sort and its two people
    counters: Array
    totals: Array
    weights: Array  # of the stopping condition
    events: Array
    targets: Array  # for each type of the person who is about to move: where it goes, and by which event
    chosen: Array  # the people whom a campaign is about to move, each with her action
    has_new_rates: (
        Array  # for each person: whether her last birthday can have changed her partnerships' rates
    )
    survey: Array
    coinfection: Array  # a row for each output time, if there are independent types
    log: Array


@inlined
def _counts(several: Several | None) -> tuple[int, int]:
    if several is None:
        return int64(1), int64(1)
    return several.kinds, several.companions.count


@inlined
def kind_count(rules: Rules) -> int:
    return _counts(rules.several)[0]


@inlined
def type_count(rules: Rules) -> int:
    return _counts(rules.several)[1]


@inlined
def compartment_of(state: PartnershipState, person: int, type_: int) -> int:
    return int64(state.people[person, STATE_OF + 2 * type_])


@inlined
def stratum_of(state: PartnershipState, rules: Rules, person: int) -> int:
    return int64(rules.traits[state.people[person, STATE_OF], STRATUM])


@inlined
def kind_column(rules: Rules, kind: int) -> int:
    """Where the columns of `people` for a kind of partnership begin."""
    return STATE_OF + 2 * type_count(rules) + KIND_COLUMNS * kind


@inlined
def degree_of(state: PartnershipState, rules: Rules, person: int) -> int:
    """Her partners of all kinds."""
    total = 0
    for kind in range(kind_count(rules)):
        total += state.people[person, kind_column(rules, kind) + DEGREE]
    return total
