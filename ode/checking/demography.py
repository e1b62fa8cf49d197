"""People appear only by entries and vanish only by exits, and a population can last."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations

import numpy as np

from ..common import InputError, figure, listed
from ..dynamics import briefly, campaign_routes, collapse, groups_of, occupied
from ..model import Campaign, Expr, names_in, scheduled_items
from .findings import Found, doubt, problem
from .subject import Subject, Written, shown, terms_in
from .vocabulary import DEATH, MOVE

# Beyond this ratio of entries to exits, either way, the population is far from any balance.
_UNBALANCED = 1.7
# A population that changes by less than this share in a whole run is steady enough.
_STEADY = 0.1


def missing_ends(subject: Subject) -> Iterator[Found]:
    """A move that lacks `to` is a death, and one that lacks `from` is a birth."""
    entries = [one for one in subject.transitions if one.is_entry]
    for one in subject.transitions:
        transition = one.transition
        is_a_move = MOVE.search(one.words) and not DEATH.search(one.words)
        # What only entries make, such as free virus, is no person.
        are_people = any({*other.targets} & {*one.sources} for other in subject.transitions if other.sources)
        if one.sources and not one.targets and is_a_move and are_people:
            yield problem(
                "conservation",
                f"{one.name} has no `to`, so the people that it takes from {listed(one.sources)} leave the "
                "population. Add `to`, or call it a death.",
                one.place,
            )
        if one.is_entry and not any(subject.dead[subject.masks[kind]].any() for kind in one.targets):
            shares_a_rate = any(
                names_in(one.rate) & names_in(other.rate) for other in entries if other is not one
            )
            if (is_a_move or transition.infection) and not shares_a_rate:
                yield (problem if is_a_move else doubt)(
                    "conservation",
                    f"{one.name} has no `from`, so it adds new people to {listed(one.targets)}, at a total "
                    f"rate of {transition.rate}. If it moves people, add `from` and give the rate per "
                    "person.",
                    one.place,
                )
        taken, given = sum(transition.reactants.values()), sum(transition.products.values())
        if taken and given and taken != given and transition.infection:
            yield problem(
                "conservation",
                f"{one.name} takes {taken:g} people and gives {given:g}. Make `products` add up to "
                "`reactants`.",
                one.place,
            )


def the_dead(subject: Subject) -> Iterator[Found]:
    """A compartment of the dead, or a counter, must not act on the living."""
    system, x = subject.system, subject.probe
    before = system.rates(x, subject.p)
    for kind in (kind for kind in subject.masks if kind not in subject.living):
        mask = subject.masks[kind]
        after = system.rates(x + mask * x.sum() / mask.sum(), subject.p)
        moved = ~np.isclose(before, after, rtol=1e-9, atol=0, equal_nan=True)
        if affected := [one for one in subject.transitions if moved[one.channels].any()]:
            total = subject.model.total
            cure = f"Replace {total} by the sum of the living compartments"
            cure += ", give it partnered = false," if subject.model.mixing else ","
            yield problem(
                "conservation",
                f"{kind} only collects, as the dead or a counter do, but it counts in {total} and so "
                f"changes the rate of {listed(one.name for one in affected)}. {cure} or remove {kind} and "
                "count the events in [outcomes].",
                ("compartments", kind),
            )


def immortals(subject: Subject) -> Iterator[Found]:
    """Where most compartments of a species have a natural death, all must."""
    exits = [one for one in subject.transitions if one.channels and subject.leaves[one.channels].all()]
    by_term: dict[Expr, list[Written]] = defaultdict(list)
    for one in exits:
        for term in terms_in(one.rate):
            by_term[term].append(one)
    covered = {term: {kind for one in some for kind in one.sources} for term, some in by_term.items()}
    natural = {term: kinds for term, kinds in covered.items() if len(kinds) > 1}
    mortal, judged = set[str]().union(*natural.values()), set[str]()
    for term in sorted(natural, key=lambda term: -len(natural[term])):
        species = _species_of(subject, natural[term])
        if len(mortal & {*species}) > len(species) / 2:
            for kind in (kind for kind in species if kind not in mortal | judged):
                yield _spared(subject, kind, by_term[term][0], term, sorted(mortal & {*species}))
            judged |= {*species}


def _species_of(subject: Subject, kinds: set[str]) -> list[str]:
    """The compartments that share a group with these, apart from constants such as a fixed N."""
    members = groups_of(subject.model).members
    some = np.any([subject.masks[kind] for kind in kinds], axis=0)
    together = subject.groups_with(some) | ~members.any(axis=0)
    changing = {kind for one in subject.transitions for kind in (*one.sources, *one.targets)}
    return [kind for kind in subject.living if kind in changing and (subject.masks[kind] & together).any()]


def _spared(subject: Subject, kind: str, death: Written, term: Expr, mortal: list[str]) -> Found:
    leaving = [one for one in subject.transitions if kind in one.sources]
    arriving = [one for one in subject.transitions if kind in one.targets]
    cure, place = f"Add {kind} to the `from` of {death.name}", (*death.place, "from")
    if any(subject.leaves[one.channels].any() for one in leaving):
        message = f"{kind} has an exit of its own, but not the common one at the rate {shown(term)}."
        return doubt("conservation", f"{message} {cure} if that is meant.", place)
    # Many models leave out the deaths of children, who are only born and grow up.
    entries = [one for one in subject.transitions if one.is_entry]
    are_children = leaving and arriving == entries and not any(one.transition.infection for one in leaving)
    message = f"nobody in {kind} ever dies, while people in {listed(mortal)} do."
    return (doubt if are_children else problem)("conservation", f"{message} {cure}.", place)


def repeated_rates(subject: Subject) -> Iterator[Found]:
    """The same rate twice out of one compartment is mostly one flow that was typed twice."""
    channels = subject.system.channels
    starts = {one.name: {channels[k].source for k in one.channels} - {None} for one in subject.transitions}
    timed = [one for one in subject.transitions if not one.transition.wait]
    for first, second in combinations(timed, 2):
        shared = [term for term in terms_in(first.rate) if term in terms_in(second.rate) and names_in(term)]
        is_entry_twice = (
            first.is_entry and second.is_entry and first.transition.targets == second.transition.targets
        )
        same_limits = (
            first.transition.only == second.transition.only
            and first.transition.into == second.transition.into
        )
        if not shared or not (starts[first.name] & starts[second.name] or (is_entry_twice and same_limits)):
            continue
        message = f"{first.name} and {second.name} both have the rate {shown(shared[0])} for the same people"
        if (
            first.transition.targets == second.transition.targets and same_limits
        ) or first.rate != second.rate:
            yield problem(
                "conservation",
                f"{message}, so that flow is counted twice. Remove it from one.",
                second.at_rate,
            )
        elif not (first.transition.into or second.transition.into):
            cure = "If one flow splits, write it once, with shares in `to`. If not, check the parameter."
            yield doubt("conservation", f"{message}. {cure}", second.at_rate)


def balance(subject: Subject) -> Iterator[Found]:
    system, path, x = subject.system, subject.path(), subject.model.initial
    if not isinstance(path, InputError) and (
        warning := collapse(subject.model, path.times, path.states, ~subject.dead)
    ):
        yield doubt("population", warning)
        return
    if system.general.any() or isinstance(path, InputError):
        return
    first, last = path.states[[0, -1]] @ ~subject.dead
    if abs(last - first) <= _STEADY * first:
        return
    flows = np.nan_to_num(system.flows(x, subject.p))
    enters = (system.sources < 0) & system.changing(~subject.dead, 1)
    arriving, leaving = flows[enters].sum(), flows[subject.leaves].sum()
    well = subject.out_of(np.ones(len(flows)), subject.leaves)[~system.infected].any()
    if not (enters.any() or well) or leaving / _UNBALANCED <= arriving <= leaving * _UNBALANCED:
        return
    place = next((one.at_rate for one in subject.transitions if one.is_entry), ())
    yield doubt(
        "population",
        f"at the start, {figure(arriving)} people enter and {figure(leaving)} leave in a "
        f"{subject.model.time_unit}, so the population {'grows' if arriving > leaving else 'shrinks'}. An "
        "entry's rate is the total, such as mu * N. Check it against the deaths and the starting counts.",
        place,
    )


def unreachable(subject: Subject) -> Iterator[Found]:
    reached = occupied(subject.model)
    live = np.any([subject.system.rates(subject.probe, p) != 0 for _, p in subject.settings], axis=0)
    in_a_run = occupied(subject.model, np.flatnonzero(live).tolist())
    if cut_off := [kind for kind, mask in subject.masks.items() if not reached[mask].any()]:
        message = f"nobody starts in {listed(cut_off)}, and nothing brings anybody there."
        cure = "Check the `to` of the transition that should."
        yield doubt("unused", f"{message} {cure}", ("compartments", cut_off[0]))
    if empty := [
        kind for kind, mask in subject.masks.items() if reached[mask].any() and not in_a_run[mask].any()
    ]:
        arriving = listed(one.name for one in subject.transitions if empty[0] in one.targets)
        message = f"nobody is ever in {listed(empty)}, in any scenario, because nobody takes {arriving}."
        yield doubt("unused", f"{message} Check the values in that rate.", ("compartments", empty[0]))
    fed = np.array([channel.source is None for channel in subject.system.channels]) & live
    born = subject.system.changed_by(fed, 1)
    campaigns = [item for _, item in scheduled_items(subject.model) if isinstance(item, Campaign)]
    for name in subject.layout.personal if fed.any() else ():
        entered = {
            c.levels.get(name)
            for c, is_live in zip(subject.system.channels, live)
            if is_live and c.source is None
        }
        moved = {
            subject.cells[c.target].levels[name]
            for c in subject.system.channels
            if c.target is not None
            and c.source is not None
            and subject.cells[c.target].levels[name] != subject.cells[c.source].levels[name]
        }
        campaigned = {
            subject.cells[route.target].levels[name]
            for campaign in campaigns
            for route in campaign_routes(subject.model, campaign)
            if subject.cells[route.target].levels[name] != route.levels[name]
        }
        if subject.layout.axes[name].cohorts:
            moved |= set(subject.layout.axes[name].levels[1:])
        if left_out := [
            level for level in subject.layout.axes[name].levels if level not in entered | moved | campaigned
        ]:
            yield doubt(
                "population",
                f"nobody enters or moves to the level {listed(left_out)} of {name}, so it dies out. People "
                f"enter only {listed(briefly(subject.model, born))}. Check the `to` and the rate of the "
                "entry.",
                ("strata", name),
            )


def sex_ratio(subject: Subject) -> Iterator[Found]:
    if (sex := subject.sex) is None:
        return
    flows = subject.system.flows(subject.probe, subject.p)
    girls, boys = (
        sum(
            flow
            for c, flow in zip(subject.system.channels, flows)
            if c.source is None and (c.levels.get(sex.name) == sex.women) == is_girl
        )
        for is_girl in (True, False)
    )
    if girls > 0 and boys > 0 and max(girls, boys) > _UNBALANCED * min(girls, boys):
        yield doubt(
            "births",
            f"{girls / (girls + boys):.0%} of those who enter are women. An entry into a compartment that "
            "only one sex has gives that sex its whole rate. If one flow is divided, write it as one "
            "entry, with shares in `to`.",
            next(one.at_rate for one in subject.transitions if one.is_entry),
        )


def infected_births(subject: Subject) -> Iterator[Found]:
    """Those who are born infected must be taken from the other births."""
    entries = [one for one in subject.transitions if one.is_entry and subject.reads_counts(one.rate)]
    births = [one for one in entries if not {*one.targets} & {*subject.infected}]
    for one in (one for one in entries if one not in births):
        for other in births:
            own, theirs = (
                {name for name in names_in(rate) if subject.is_parameter(name)}
                for rate in (one.rate, other.rate)
            )
            if theirs and theirs < own and subject.multiplying(other.rate) == {subject.model.total}:
                yield doubt(
                    "births",
                    f"{one.name} adds infected births to those of {other.name}, which has everybody's "
                    f"births already. Subtract its rate from that of {other.name}.",
                    one.at_rate,
                )


def fractions_and_counts(subject: Subject) -> Iterator[Found]:
    x, infected = subject.model.initial / subject.model.scale, subject.system.infected
    if 0 < x[~infected].sum() < 1 <= x[infected].sum() and any(one.sources for one in subject.infections):
        message = (
            f"the uninfected start at {x[~infected].sum():g} in all, and the infected at "
            f"{x[infected].sum():g}."
        )
        yield doubt("population", f"{message} Give all as counts, or all as fractions.", ("compartments",))
