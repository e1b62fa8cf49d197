"""What a model must satisfy beyond the types of its keys."""

from collections.abc import Collection, Mapping

from ..common import InputError, Place, at, clip, limits
from ..model import (
    ACCOUNTS,
    NAME,
    Change,
    Model,
    Scenario,
    Scheduled,
    Transition,
    ageing_rates,
    copies_of,
    has_cohorts,
    has_time,
    later_keys,
    read_born,
    scheduled_items,
    series_of,
    types_of,
    words_in,
)
from .campaigns import check_campaign
from .partnership_kinds import check_partnerships
from .rate_checks import check_rates
from .system import system_of
from .tallies import counted, event_labels, times_formula
from .written import check_formula, check_selections, known, written_names


def _check_names(model: Model) -> None:
    taken = {model.total: 'the whole population (to free it, put total = "everyone" at the top)'}
    taken |= {"contacts": "the partnerships of [mixing]"} if model.mixing else {}
    for table in ("compartments", "parameters", "definitions", "aliases"):
        for name in getattr(model, table):
            if not NAME.fullmatch(name):
                problem = (
                    f"{clip(name)} cannot be a name. Use letters, digits and _, and begin with a letter."
                )
                raise InputError(problem, (table, name))
            if name in taken:
                raise InputError(f"{name!r} already names {taken[name]}. Rename one.", (table, name))
            taken[name] = f"one of the {table}"
    for name in {"time", "run"} & {*model.compartments, *model.outputs}:
        raise InputError(f"{name!r} heads a column of every result. Rename it.", ("compartments", name))


def check_written(model: Model) -> None:
    """What must hold of the names, before any strata are expanded."""
    _check_names(model)
    check_rates_written(model)


def _refuse_what_changes(model: Model, formula: str) -> None:
    for name in sorted(words_in([formula]) & {model.total, *model.definitions}):
        raise InputError(
            f"{name} changes during a run, so a parameter or a starting count cannot use it. Move this "
            "formula to [definitions], or write it with parameters and starting counts."
        )


def check_formulas(model: Model) -> None:
    """What must hold before starting values and scheduled times can be worked out."""
    parameters = written_names(model.parameters)
    among = {*parameters, *written_names(model.compartments)}
    for place in later_keys(model) if model.format == 1 else ():
        if place[-1] in ("initial", "value", "at"):
            raise InputError("a number goes without quotes. For a formula here, put format = 2.", place)
        raise InputError(f"`{place[-1]}` needs format = 2 on the first line.", place)
    for table in ("compartments", "parameters"):
        for name, part in getattr(model, table).items():
            if part.formula is not None:
                with at(table, *written_names([name])):
                    _refuse_what_changes(model, part.formula)
                check_formula(
                    part.formula, among, table, *written_names([name]), kind="parameter or compartment"
                )
    for place, item in scheduled_items(model):
        for key, formula in (("at", item.formula), ("when", item.when)):
            if formula is not None:
                check_formula(formula, parameters, *place, key, kind="parameter")


def _check_pace(transition: Transition, names: Collection[str], parameters: list[str]) -> None:
    wait = transition.wait
    if wait is None:
        if transition.rate == "":
            raise InputError("'rate' is missing. Add it.", ("rate",))
        check_formula(transition.rate, names, "rate")
    elif transition.rate != "" or not transition.sources or transition.infection:
        raise InputError(
            "a `wait` needs `from`, and stands in place of `rate`. An infection has a rate.", ("wait",)
        )
    else:
        for text in (wait.mean, wait.sd or 0.0):
            check_formula(text, parameters, "wait", kind="parameter")
    for share in transition.branches.values():
        check_formula(share, names, "to")


def _check_transition(
    model: Model,
    transition: Transition,
    names: Collection[str],
    infected: dict[str, bool],
    parameters: list[str],
) -> None:
    ends = {
        "from": transition.sources,
        "to": list(transition.targets),
        "reactants": list(transition.reactants),
        "products": list(transition.products),
    }
    for key, compartments in ends.items():
        known("compartment", written_names(compartments) if model.strata else compartments, infected, key)
    if bool(ends["from"] or ends["to"]) == bool(ends["reactants"] or ends["products"]):
        raise InputError("a transition needs `from` or `to` (or else `reactants` or `products`, not both).")
    if len({*ends["from"], *ends["to"]}) < len(ends["from"]) + len(ends["to"]) and not transition.into:
        raise InputError("a compartment stands twice among `from` and `to`. Remove one.", ("from",))
    _check_pace(transition, names, parameters)
    if transition.infection and not any(
        infected[name] for name in written_names([*ends["to"], *ends["products"]])
    ):
        problem = "an infection must lead to an infected compartment. Give its `to` infected = true."
        raise InputError(problem, ("infection",))


def check_rates_written(model: Model) -> None:
    infected = {
        written_names([name])[0]: compartment.infected for name, compartment in model.compartments.items()
    }
    parameters = written_names(model.parameters)
    names = [model.total, *infected, *parameters, *model.definitions, *["t"] * has_time(model)]
    if model.mixing:
        for text in (model.mixing.partners, *model.mixing.own_level.values()):
            check_formula(
                text, [*parameters, *model.definitions, *["t"] * has_time(model)], "mixing", kind="parameter"
            )
        names.append("contacts")
    for name, text in model.definitions.items():
        check_formula(text, names, "definitions", name)
    for name, rate in ageing_rates(model).items():
        check_formula(rate or 0.0, names, "strata", name, "ageing")
    known("definition or parameter", model.outputs, [*model.definitions, *parameters], "outputs")
    seen, among = set(), dict.fromkeys(names)
    for index, transition in enumerate(model.transitions):
        with at("transitions", index):
            _check_transition(model, transition, among, infected, parameters)
            if transition.name in seen or ":" in transition.name:
                problem = f"{clip(transition.name)} is taken or holds a colon. Give it a name of its own."
                raise InputError(problem, ("name",))
            seen.add(transition.name)


def _check_timing(item: Scheduled, steps: int | None) -> None:
    if item.until is not None and item.formula is None and item.until < item.at:
        raise InputError("`until` comes before `at`. Swap them.", ("until",))
    if steps and (item.until is None or item.every):
        raise InputError("a scale-up needs `until` and no `every`.", ("steps",))
    if item.until is not None and not (steps or item.every):
        raise InputError("`until` needs `every` (a repeat) or `steps` (a scale-up).", ("until",))


def _check_change(model: Model, change: Change) -> None:
    _check_timing(change, change.steps)
    if not (change.set or change.reset) or (change.steps and change.reset):
        raise InputError("a change needs `set` or `reset`, and only `set` can go in steps.")
    check_selections(model, "parameter", change.set, "set")
    check_selections(model, "compartment", change.reset, "reset")
    if change.reset and types_of(model):
        raise InputError(
            "a `reset` does not say which other types the people who come or go have. With independent "
            "types, use a campaign.",
            ("reset",),
        )
    for key, formulas in (("set", change.set), ("reset", change.reset)):
        for formula in formulas.values():
            check_formula(formula, written_names(model.parameters), key, kind="parameter")


def _check_schedule(model: Model, owner: Model | Scenario, place: Place) -> None:
    for index, change in enumerate(owner.changes):
        with at(*place, "changes", index):
            _check_change(model, change)
    for index, campaign in enumerate(owner.campaigns):
        with at(*place, "campaigns", index):
            _check_timing(campaign, None)
            check_campaign(model, campaign)
            if any(campaign.name == transition.name for transition in model.transitions):
                raise InputError(f"{clip(campaign.name)} already names a transition. Rename one.", ("name",))


def check_schedules(model: Model) -> None:
    _check_schedule(model, model, ())
    for name, scenario in model.scenarios.items():
        check_selections(model, "parameter", scenario.set, "scenarios", name, "set")
        check_selections(model, "compartment", scenario.initial, "scenarios", name, "initial")
        _check_schedule(model, scenario, ("scenarios", name))


def _check_weights(model: Model, weights: Mapping[str, str | float], *place: str) -> None:
    lines = written_names(series_of(model, "linear"))
    for formula in weights.values():
        check_formula(formula, written_names(model.parameters), *place, kind="parameter")
        for name in words_in([formula]) & set(lines):
            raise InputError(
                f'a weight cannot follow {name} between its times. Make it between = "steps".', place
            )


def check_accounts_written(model: Model) -> None:
    """What must hold of the weights of outcomes and costs, before any are worked out."""
    for name, weights in model.outcomes.items():
        _check_weights(model, weights, "outcomes", name)
    for key in ACCOUNTS if model.economics else ():
        _check_weights(model, getattr(model.economics, key), "economics", key)


def _check_placebos(model: Model) -> None:
    for name, scenario in model.scenarios.items():
        if scenario.placebo:
            with at("scenarios", name, "placebo"):
                check_selections(model, "parameter", scenario.placebo.set, "set")
                with at("unchanged"):
                    for text in scenario.placebo.unchanged:
                        if text.partition("[")[0] not in model.outcomes:
                            counted(model, read_born(model, text).rest)


def _check_accounts(model: Model) -> None:
    check_accounts_written(model)
    for name, weights in model.outcomes.items():
        with at("outcomes", name):
            for text, formula in weights.items():
                times_formula(
                    model,
                    counted(model, read_born(model, text).rest),
                    formula,
                    dict.fromkeys(model.parameters, 1.0),
                    None,
                )
    for key in ACCOUNTS if model.economics else ():
        weights = getattr(model.economics, key)
        if key.startswith("time"):
            check_selections(model, "compartment", weights, "economics", key)
        else:
            names = written_names(weights) if model.strata else weights
            known("event or outcome", names, [*event_labels(model), *model.outcomes], "economics", key)


def check_model(model: Model) -> None:
    channels = sum(len(transition.sources) or 1 for transition in model.transitions)
    sizes = {
        "compartments": (
            len(model.names) // copies_of(model),
            limits.COHORT_COMPARTMENTS if has_cohorts(model) else limits.COMPARTMENTS,
        ),
        "transitions": (channels, limits.TRANSITIONS),
    }
    for table, (count, limit) in sizes.items():
        if count > limit:
            raise InputError(f"there are {count:,} {table}; the limit is {limit:,}. Merge some.", (table,))
    for name, parameter in model.parameters.items():
        if parameter.range and parameter.range[0] >= parameter.range[1]:
            raise InputError(
                "a range is [low, high], with low below high.", ("parameters", *written_names([name]))
            )
    check_rates_written(model)
    check_selections(model, "parameter", filter(None, [model.control]), "control")
    check_schedules(model)
    system_of(model)
    _check_accounts(model)
    _check_placebos(model)
    check_partnerships(model)
    names = [*(t.name for t in model.transitions), *written_names([*model.compartments, *model.parameters])]
    known("name", model.accepted, [*names, *model.strata, *model.scenarios], "accepted")
    check_rates(model)
