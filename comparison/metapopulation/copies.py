"""The model as each community has it, and as one population that pools them."""

import warnings
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager

import numpy as np

import ode
from ode.analysis import invasion
from ode.common import Array, InputError, Note, listed, note
from ode.dynamics import check_rates, system_of, timeline, used_values
from ode.model import entries_of, implied_units, qualified
from ode.variants import import_rate, with_people, without_imports

from ..extinction import watched_compartments
from .table import Community

# A column is in proportion to the sizes if its values for each person differ by less than this share.
_IN_PROPORTION = 0.1


@contextmanager
def _in_row_of(community: Community) -> Iterator[None]:
    """An error names the row. Notes are left out, since they would be repeated for every community."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Note)
            yield
    except InputError as error:
        raise InputError(f"{community.place} ({community.name}): {error}") from None


def started(model: ode.Model, start: str, people: int) -> ode.Model:
    """At the state that every community starts from. Its imports are those of all the communities
    together.
    """
    rate = import_rate(model)
    if start == "endemic" and rate:
        # The force from outside depends on the size, and the endemic state on that force.
        model = ode.with_imports(with_people(model, people), rate)
        return ode.with_imports(ode.prepare(model, start=start), rate)
    return ode.with_imports(ode.prepare(without_imports(model), start=start), rate)


def _with_enough_stages(model: ode.Model, communities: Sequence[Community]) -> ode.Model:
    """A community's values may give a wait more stages, and all communities must have the same."""
    for community in communities if any(t.wait for t in model.transitions) else ():
        with _in_row_of(community):
            local = model.with_parameters(community.values)
            if local.names != model.names:
                transitions = local.to_document()["transitions"]
                model = ode.load_model(model.to_document() | {"transitions": transitions})
    return model


def _note_idle_columns(model: ode.Model, columns: Mapping[str, float], end: float) -> None:
    used = used_values(model.with_parameters(columns))
    for text in columns:
        entries = set(entries_of(model, text))
        times = [
            change.at
            for change in model.changes
            for key, value in change.set.items()
            if isinstance(value, float) and change.at < end and not entries.isdisjoint(entries_of(model, key))
        ]
        if entries.isdisjoint(used):
            note(f"the column {text} has no effect, because nothing in {model.name} uses it.")
        elif times:
            note(
                f"a scheduled change at time {min(times):g} gives {text} the same value in every community, "
                "in place of the table's. To keep the differences, let the change set it to a new "
                "parameter, and give that parameter the column."
            )


def _note_scaled_columns(
    model: ode.Model, models: Sequence[ode.Model], communities: Sequence[Community]
) -> None:
    """A column that already holds each community's own births, say, would be scaled a second time.

    Where the formulas do not settle a parameter's unit, a column in proportion to the sizes is suspected.
    """
    sizes, scales = np.array([one.size for one in communities]), np.array([one.scale for one in models])
    units = implied_units(model) if communities[0].values else {}
    for text in communities[0].values:
        values = np.array([one.values[text] for one in communities])
        if unit := units.get(qualified(text).name):
            power = unit.people
        else:
            shares = values / sizes
            is_in_proportion = np.ptp(shares) < _IN_PROPORTION * shares.mean()
            power = int(is_in_proportion and np.ptp(sizes) > 3 * _IN_PROPORTION * sizes.mean())
        changes = np.abs(power * np.log(scales)) * (values != 0)
        if changes[j := int(changes.argmax())] > 1e-6:
            note(
                f"the column {text} is read for a population of {sizes[j] / scales[j]:,.6g}, and then scaled "
                f"to each size. {'So' if unit else 'If it counts people, then'} in {communities[j].name} its "
                f"{values[j]:g} acts as {values[j] * scales[j] ** power:.4g}. If the table has each "
                "community's own numbers, leave the column out, or give them for that one population."
            )


def copies_of(
    model: ode.Model, communities: Sequence[Community], introduce: Mapping[str, int] | None, end: float
) -> list[ode.Model]:
    """Each with its community's values and size, and with its share of any imported cases."""
    model, rate = _with_enough_stages(model, communities), import_rate(model)
    people, span = sum(community.size for community in communities), np.array([model.start_time, end])
    made: dict[tuple[float, ...], ode.Model] = {}
    models, infected, lost = [], system_of(model).infected, []
    for community in communities:
        key = (community.size, *community.values.values())
        with _in_row_of(community):
            if key not in made:
                local = model.with_parameters(community.values)
                made[key] = ode.with_imports(
                    with_people(local, community.size), rate * community.size / people
                )
                check_rates(made[key])
                timeline(made[key], span)
        models.append(made[key])
        if model.initial[infected].any() and not made[key].initial[infected].any():
            lost.append(community.name)
    _note_idle_columns(model, communities[0].values, end)
    _note_scaled_columns(model, models, communities)
    if lost:
        note(f"the infected at the start round to none in {listed(lost)}.")
    if introduce:
        with _in_row_of(communities[0]):
            models[0] = ode.prepare(models[0], introduce=introduce)
        note(f"those introduced are in {communities[0].name}, the first community of the table.")
    return models


def pooled(models: Sequence[ode.Model], communities: Sequence[Community]) -> ode.Model:
    """Everybody in one population. Each column of the table is replaced by its mean over the people."""
    sizes, columns = [community.size for community in communities], defaultdict(list)
    for community in communities:
        for text, value in community.values.items():
            columns[text].append(value)
    means = {text: float(np.average(values, weights=sizes)) for text, values in columns.items()}
    whole = models[0].with_parameters(means, "the mean over the communities")
    whole = whole.with_initial(sum(model.initial for model in models) + np.zeros(len(whole.names)))
    whole = whole.replace(scale=sum(model.scale for model in models))
    return ode.with_imports(whole, sum(map(import_rate, models)))


def carriers_in(models: Sequence[ode.Model]) -> Array:
    """The compartments whose people can transmit, now or later, with the values of any community."""
    # Who can transmit depends on the values only through the factors that they make 0, such as eta or 1 - e.
    kinds = {tuple((value == 0, value == 1) for value in model.values.values()): model for model in models}
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Note)
            found = [invasion(without_imports(model)) for model in kinds.values()]
    except InputError:
        note(
            f"{models[0].name} has no disease-free state, so free of infection means that nobody is infected."
        )
        return system_of(models[0]).infected
    transmitting = [rare for rare in found if rare.carriers.any()] or found
    return np.any([watched_compartments(rare) for rare in transmitting], axis=0)
