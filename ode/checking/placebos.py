"""An intervention that is turned off leaves the outcomes as they are without it."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import islice

import numpy as np

from ..common import Array, InputError, listed
from ..dynamics import (
    Trajectory,
    counted,
    tally_weights,
    time_between_rows,
    values_at,
    vector,
)
from ..model import (
    Model,
    Placebo,
    Scenario,
    dependants,
    entries_of,
    names_in,
    qualified,
    with_structure,
    words_in,
)
from .findings import Found, doubt, problem
from .subject import Subject
from .vaccines import is_efficacy
from .vocabulary import VACCINATED

# The solver's relative error is near 1e-9, so a placebo that moves an outcome by more than this does act on
# it.
PLACEBO_TOLERANCE = 1e-6
_ADVICE = (
    "The people that it reaches differ from the others in some other way. Give them every transition that "
    "the others have, at the same rates."
)


def _under_placebo(model: Model, placebo: Placebo) -> Model:
    """With the placebo's values from start to end, whatever the schedule sets them to."""
    held = {name: value for text, value in placebo.set.items() for name in entries_of(model, text)}
    changes = []
    for change in model.changes:
        single = {name: formula for text, formula in change.set.items() for name in entries_of(model, text)}
        changes.append(
            change.model_copy(update={"set": single | {n: held[n] for n in single.keys() & held.keys()}})
        )
    return model.with_parameters(held).replace(changes=tuple(changes))


def _running_total(path: Trajectory, name: str) -> Array:
    """Events are counted as they happen, and time in a compartment by the trapezoidal rule."""
    model = path.model
    is_outcome = name.partition("[")[0] in model.outcomes
    values = values_at(model, model.start_time, vector(model))
    by_event, by_time = (
        tally_weights(model, name, values) if is_outcome else counted(model, name, np.zeros(()))
    )
    if not by_time.any():
        return path.cumulative(name)
    by_event, by_time = tally_weights(model, name, model.values) if is_outcome else counted(model, name)
    spent = time_between_rows(model, path.times, path.states, path.events) @ by_time
    return path.events @ by_event + np.append(0, np.cumsum(spent))


def _placebo(subject: Subject, name: str, placebo: Placebo) -> Iterator[Found]:
    """A failure that comes only from the ODE's treatment of independent types is no fault of the model."""
    found = list(_compared(subject, name, placebo, subject.variants))
    if any(one.is_problem for one in found) and any(channel.fatal for channel in subject.system.channels):
        layout = replace(subject.layout, shares_deaths=False, memo={})
        apart = {key: with_structure(subject.variants[key], layout) for key in (None, name)}
        same_stages = all(model.names == subject.model.names for model in apart.values())
        if same_stages and not any(one.is_problem for one in _compared(subject, name, placebo, apart)):
            reason = (
                "This comes from the ODE, which only approximates what one type's deaths do to the other "
                "types. Without that effect the placebo passes, and agents do not have this error."
            )
            found = [doubt(one.kind, one.message.replace(_ADVICE, reason), one.place) for one in found]
    yield from found


def _compared(
    subject: Subject, name: str, placebo: Placebo, variants: Mapping[str | None, Model]
) -> Iterator[Found]:
    place, values = ("scenarios", name, "placebo"), listed(f"{k} = {v:g}" for k, v in placebo.set.items())
    try:
        without, with_it = (subject.solved(_under_placebo(variants[s], placebo)) for s in (None, name))
        totals = {o: (_running_total(without, o), _running_total(with_it, o)) for o in placebo.unchanged}
    except InputError as error:
        yield problem("placebo", f"the placebo of {name} cannot be run: {error}", place)
        return
    for outcome, (before, after) in totals.items():
        size = max(np.abs(before).max(), np.abs(after).max())
        if size == 0:
            message = (
                f"{outcome} is 0 with and without {name}, so its placebo tests nothing. Name an outcome "
                "that happens."
            )
            yield doubt("placebo", message, place)
        elif np.abs(after - before).max() > PLACEBO_TOLERANCE * size:
            k = np.flatnonzero(np.abs(after - before) > PLACEBO_TOLERANCE * size)[-1]
            yield problem(
                "placebo",
                f"with {values}, the scenario {name} should leave {outcome} unchanged, but by time "
                f"{without.times[k]:g} it changes them from {before[k]:,.6g} to {after[k]:,.6g} "
                f"({after[k] / before[k] - 1:+.2%}). {_ADVICE}",
                place,
            )


def placebos(subject: Subject) -> Iterator[Found]:
    for name, placebo in subject.placebos.items():
        yield from _placebo(subject, name, placebo)


def _only_vaccinates(subject: Subject, scenario: Scenario) -> bool:
    """Whether all that a scenario does is to change how many people become vaccinated."""
    vaccinated = {kind for kind in subject.living if VACCINATED.search(subject.words(kind))}
    texts = [*scenario.set, *(text for change in scenario.changes for text in change.set)]
    names = {qualified(text).name for text in texts}
    names |= dependants(subject.model, names).keys()
    affected = [
        one
        for one in subject.transitions
        if names & {qualified(name).name for name in names_in(one.rate)}
        or names & words_in(one.transition.branches.values())
    ]
    vaccinating = [one for one in affected if vaccinated & {*one.targets} and not one.transition.infection]
    campaigns = [c for c in scenario.campaigns if qualified(c.target).name in vaccinated]
    does_more = scenario.initial or any(change.reset for change in scenario.changes)
    does_more = does_more or any(one not in vaccinating and not one.is_entry for one in affected)
    return bool(vaccinating or campaigns) and len(campaigns) == len(scenario.campaigns) and not does_more


def inferred_placebos(subject: Subject) -> Iterator[Found]:
    """A scenario that only vaccinates, and has no placebo, is tried with every efficacy at 0."""
    efficacies = [name for name in subject.entries if is_efficacy(subject, name)]
    outcomes = [name for name in ("cancers", "infections") if name in subject.model.outcomes]
    unchanged = outcomes or subject.infected
    for name, scenario in subject.scenarios.items():
        if scenario.placebo or not (efficacies and unchanged) or name not in subject.variants:
            continue
        if _only_vaccinates(subject, scenario):
            placebo = Placebo(set=dict.fromkeys(efficacies, 0.0), unchanged=tuple(unchanged))
            for found in islice((one for one in _placebo(subject, name, placebo) if one.is_problem), 1):
                message = f"{name} has no `placebo`, so one was inferred from the labels: {found.message}"
                yield doubt("placebo", message, ("scenarios", name))
