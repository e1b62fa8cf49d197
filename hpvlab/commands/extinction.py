from typing import TYPE_CHECKING, Any

import numpy as np

import comparison
import ode
from abm.networks import Network, partner_changes
from abm.running import rounded_population
from comparison.extinction import are_few, followed, started_at, watched_compartments
from ode.analysis import Invasion, invasion, runs_away
from ode.common import frame, note, sizes
from ode.dynamics import groups_of, person
from ode.model import copies_of, has_cohorts, stratum_sizes
from ode.variants import import_rate, without_imports

from .. import figures
from ..results import Files, Output, plain, text_table
from ..study import Study
from .from_a_fit import extinction_over_draws, joined
from .spells import with_imports_section

if TYPE_CHECKING:
    import pandas as pd

# The events that one run may take on the way to extinction, unless --until says how long to follow it.
_EVENTS_A_RUN = {False: 1e6, True: 2e5}


def _settings(study: Study) -> dict[str, Any]:
    return study.given(
        "engine", "network", "until", "runs", "seed", **({"runs": 400} if study.network else {})
    )


def _has_somebody(model: ode.Model, name: str) -> bool:
    """Whether a case can be put there: somebody lives in its stratum, or it takes nobody's place."""
    return bool((stratum_sizes(model, model.initial) + groups_of(model).produced) @ model.select(name))


def _introductions(
    study: Study, model: ode.Model, first: str
) -> tuple[comparison.ExtinctionProbability, dict[str, Any]]:
    """The start's own infected, if they are few or were introduced; and one case in each compartment."""
    settings, branching = _settings(study), comparison.branching_extinction(model)
    rare, singles = invasion(model), {}
    if not study.options.introduce:
        healthy = model
        if model.initial[rare.infected].any():
            healthy = started_at(model, ode.disease_free(model), round(model.headcount))
        most = sizes.allowed(sizes.SIMULATED_INTRODUCTIONS)
        with sizes.noting_cost_limits():
            sizes.check_cost(
                "a simulated introduction into every infected compartment",
                len(branching),
                "ensembles",
                sizes.SIMULATED_INTRODUCTIONS,
            )
        singles = {
            name: comparison.extinction_probability(healthy, introduce={name: 1}, **settings)
            for k, name in enumerate(branching)
            if (k < most or name == first) and _has_somebody(healthy, name)
        }
    kinds = [rare.infected, *(strain.holders for strain in rare.strains if len(rare.strains) > 1)]
    few = study.options.start != "endemic" and any(are_few(model.initial @ kind, model) for kind in kinds)
    main = singles.get(first)
    if few or main is None:
        main = comparison.extinction_probability(model, of=study.introduced, **settings)
    return main, {name: singles.get(name) or {"branching": value} for name, value in branching.items()}


def _invasions(study: Study, model: ode.Model) -> dict[str, comparison.ExtinctionProbability]:
    """One case of each type, where the other types have settled."""
    found, rare = {}, invasion(model)
    if len(rare.strains) < 2 or study.options.introduce:
        return {}
    for kind, strain in zip(ode.infection_types(model), rare.strains):
        if kind.resident and kind.r0 and model.with_initial(kind.resident).initial[rare.carriers].any():
            start = started_at(model, kind.resident, round(model.headcount))
            introduce = {rare.of(strain).usual_entry: 1}
            found[kind.name] = comparison.extinction_probability(
                start, introduce=introduce, **_settings(study)
            )
    return found


def _horizon(
    model: ode.Model, exact: comparison.ExactExtinction | None, individuals: bool, network: Network | None
) -> float:
    """Long enough to see nearly every run end, if that is affordable; at least the model's duration."""
    rare = invasion(model)
    if runs_away(rare.steady):
        return model.start_time + model.duration
    path = ode.solve(
        model.replace(campaigns=()),
        until=model.start_time + 2 * model.duration,
        every=model.duration,
        rtol=1e-6,
    )
    events = np.diff(path.events.sum(axis=1))[-1]
    events += (
        partner_changes(model, network, path.states[-1].sum() / copies_of(model), path.times[1:])
        if network and network.forms
        else 0
    )
    affordable = _EVENTS_A_RUN[individuals] / max(events / model.duration, 1.0)
    wanted = min(
        15 * max(exact.mean_time, exact.mean_time_from_quasi_stationary) if exact else np.inf, affordable
    )
    if rare.steady.system.timed:
        wanted = min(wanted, 10 * model.duration)
    if rare.growth > 0:
        wanted = min(wanted, 2 / rare.growth)
    return model.start_time + float(f"{max(model.duration, wanted):.2g}")


def _ended_by_horizon(
    lasting: comparison.Survival, exact: comparison.ExactExtinction | None
) -> dict[str, float | None]:
    """The chance that nobody can transmit at the horizon, also after an outbreak that took hold."""
    going_on = lasting.lasting(lasting.horizon)
    return {
        "simulated": 1 - going_on.value,
        "low": 1 - going_on.high,
        "high": 1 - going_on.low,
        "exact": exact.ended_within(lasting.horizon) if exact else None,
    }


def _what_counts(found: comparison.ExtinctionProbability) -> list[str]:
    """What taking hold means for these runs, and how many had not been decided."""
    lines = []
    if np.isfinite(found.takes_hold_at):
        lines.append(
            "A run counts as dying out only if infection has not taken hold first. Infection has taken hold "
            f"when it reaches {found.takes_hold_at:.4g} cases. A case that is less likely to start an "
            "outbreak counts as less than one."
        )
    if found.undecided and found.horizon is not None:
        lines.append(f"At time {found.horizon:g}, {found.undecided:,} runs had not died out or taken hold.")
    elif found.undecided:
        lines.append(
            f"{found.undecided:,} runs never died out or took hold. The upper end of the interval allows for "
            "them dying out later."
        )
    return lines


def _table_of_singles(model: ode.Model, singles: dict[str, Any], study: Study) -> str:
    """Each simulated share stands beside the branching value for the same time."""
    headings = {"branching": "branching"}
    if not study.options.introduce:
        if study.options.until is None:
            headings |= {"simulated": "simulated", "low": "low", "high": "high"}
        else:
            headings = {
                "branching": "branching in the end",
                "in_the_end": "simulated in the end",
                "branching_by_horizon": f"branching by {study.options.until:g}",
                "by_horizon": f"simulated by {study.options.until:g}",
            }
        headings["time_to_no_transmission"] = "mean time until nobody transmits"
        headings["time_to_no_infected"] = "until nobody is infected"

    def cell(found: Any, key: str) -> float | str:
        value = found.get(key) if isinstance(found, dict) else getattr(found, key)
        if value is None:
            return "not computed"
        return f"{value:.4f}" if isinstance(value, comparison.Estimate) else float(value)

    rows = [(name, *(cell(found, key) for key in headings)) for name, found in singles.items()]
    return text_table([f"from one {person(model)} in", *headings.values()], rows)


def _frame_of_singles(singles: dict[str, Any], has_horizon: bool) -> "pd.DataFrame":
    keys = ["branching", "simulated", "low", "high", "time_to_no_transmission", "time_to_no_infected"]
    found = [plain(one) for one in singles.values()]
    columns = {"compartment": list(singles)} | {key: [one.get(key) for one in found] for key in keys}
    if has_horizon:
        for key in ("horizon", "branching_by_horizon"):
            columns[key] = [one.get(key) for one in found]
        columns["simulated_in_the_end"] = [(one.get("in_the_end") or {}).get("value") for one in found]
    return frame(columns)


def _can_split(rare: Invasion) -> bool:
    return rare.r0 > 1 and not (rare.growth or has_cohorts(rare.steady.model) or runs_away(rare.steady))


def _duration(
    study: Study, model: ode.Model, of: list[str], files: Files
) -> tuple[dict[str, Any], list[str]]:
    exact, why = None, "no exact answer on a network."
    if not study.network:
        try:
            exact, why = comparison.exact_extinction(model, of=of), ""
        except comparison.TooLarge as refusal:
            why = str(refusal)
    individuals = bool(study.network) or study.options.engine in ("agents", "mesa")
    settings = {
        "until": _horizon(model, exact, individuals, study.network),
        "runs": 100 if individuals else 1000,
        "of": of,
    }
    settings |= study.given("engine", "network", "until", "runs", "seed")
    curves = {"Until nobody can transmit": (lasting := comparison.survival(model, **settings))}  # type: ignore[arg-type]
    rare = invasion(model)
    if (rare.carriers != rare.steady.system.infected).any():
        curves["Until nobody is infected"] = comparison.survival(model, event="infected", **settings)  # type: ignore[arg-type]
    mean = vars(lasting.mean) if lasting.mean else {}
    ended = None if study.options.until is None else _ended_by_horizon(lasting, exact)
    data = {
        "exact": exact and exact.mean_time,
        "simulated": mean.get("value"),
        "low": mean.get("low"),
        "high": mean.get("high"),
        "median": lasting.median,
        "restricted_mean": lasting.restricted_mean,
        "horizon": lasting.horizon,
        "runs": len(lasting.times),
        "censored": lasting.censored.sum(),
        "truncation_error": exact and exact.truncation_error,
        "from_quasi_stationary": exact and exact.mean_time_from_quasi_stationary,
        "why_not_exact": why or None,
        "until_nobody_infected": list(curves.values())[-1].mean,
        "ended_by_horizon": ended,
    }
    lines = [f"{label}: {str(curve)[0].lower()}{str(curve)[1:]}" for label, curve in curves.items()]
    if ended:
        theory = "" if ended["exact"] is None else f"; the master equation gives {ended['exact']:.6f}"
        lines.append(
            f"At time {study.options.until:g} nobody can transmit in {ended['simulated']:.4f} of these runs "
            f"({ended['low']:.4f} to {ended['high']:.4f}), whether or not infection took hold first{theory}."
        )
    if exact:
        error = (
            f" (population capped at {exact.cap}; truncation error {exact.truncation_error:.1g})"
            if exact.cap
            else ""
        )
        lines.append(
            f"The master equation gives a mean of {exact.mean_time:.7g} until nobody can transmit{error}."
        )
        files["quasi_stationary.csv"] = exact.to_frame
    else:
        lines.append(why[0].upper() + why[1:])
    if study.options.splitting:
        if study.network:
            raise ode.InputError("--splitting is for well-mixed populations.")
        data["splitting"] = (rare_event := comparison.splitting(model, seed=study.options.seed)).mean_time
        lines.append(f"{rare_event}, from the endemic state.")
    elif not lasting.mean and not study.network and _can_split(rare):
        lines.append(
            "To estimate the mean time from the endemic state by a rare-event method, add --splitting."
        )
    files |= {"survival.csv": lasting.to_frame, "survival.png": lambda: figures.survival(curves, exact)}
    return data, lines


def run(study: Study) -> Output:
    importing = study.model()
    model = without_imports(importing)
    rare = invasion(model)
    if model.changes or model.campaigns:
        note(
            "R0 and the branching values are for the rates at the start, and ignore the schedule. The runs "
            "follow it."
        )
    first = rare.usual_entry
    model = study.resolved[0] = rounded_population(model, study.network)
    main, singles = _introductions(study, model, first)
    invasions = _invasions(study, model)
    files: Files = {"introductions.csv": lambda: _frame_of_singles(singles, study.options.until is not None)}
    lines = [
        f"{model.name}: R0 = {rare.r0:.6g}",
        str(main),
        *_what_counts(main),
        "",
        "The chance that one case in a disease-free population dies out, by branching theory and simulation:",
        _table_of_singles(model, singles, study),
        *map(str, invasions.values()),
        "",
    ]
    data = {
        "model": model.name,
        "r0": rare.r0,
        "population": model.headcount,
        "probability": main,
        "by_compartment": singles,
        "invasions": invasions,
    }
    start = (
        model if model.initial[watched_compartments(rare)].any() else ode.prepare(model, introduce={first: 1})
    )
    of = [name for name in main.introduced if start.initial @ start.select(name)] if main.types else []
    if not study.options.introduce and not main.residents:
        of = []
    data["mean_time"], more = _duration(study, start, of, files)
    counts = ", ".join(
        f"{count:,.0f} in {name}"
        for name, count in start.sums(study.shown_by(start))
        .by_name(start.initial * followed(rare, of))
        .items()
        if count
    )
    lines += [f"How long infection lasts, in {model.time_unit}s, starting from {counts}:", *more]
    if study.options.lasting is not None:
        size = comparison.critical_community_size(
            model,
            years=study.options.lasting,
            **study.given("probability", "engine", "network", "runs", "seed"),
        )
        data["critical_community_size"] = {key: value for key, value in vars(size).items() if key != "tried"}
        lines.append(str(size))
        files["community_size.csv"] = size.to_frame
    output = joined(Output(data, "\n".join(lines), files), extinction_over_draws(study, main))
    if not import_rate(importing):
        return output
    study.resolved[0] = study.importing_as(importing, rounded_population(importing, study.network))
    return joined(output, with_imports_section(study, study.resolved[0]))
