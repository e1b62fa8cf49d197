from collections.abc import Callable
from typing import Any

import numpy as np

import comparison
import ode
from abm.requests import fitted
from comparison.master_equation import watched_compartments
from ode.reproduction import invasion
from ode.results import frame

from .. import figures
from ..output import Output, plain, text_table
from ..study import Study

# The events that one run may take on the way to extinction, unless --until says how long to follow it.
_EVENTS_A_RUN = {False: 1e6, True: 2e5}


def _introductions(
    study: Study, model: ode.Model, first: str
) -> tuple[comparison.ExtinctionProbability, dict[str, Any]]:
    """The start's own infected, if they are few or were introduced; and one woman in each compartment."""
    fewer = {"runs": 400} if study.network else {}
    settings = study.given("engine", "network", "until", "runs", "seed", **fewer)
    branching = comparison.branching_extinction(model)
    infected = {name: count for name, count in zip(model.names, model.initial) if name in branching and count}
    singles = {}
    if not study.options.introduce:
        singles = {
            name: comparison.extinction_probability(model, introduce={name: 1}, **settings)
            for name in branching
        }
    few = study.options.start != "endemic" and 0 < sum(infected.values()) <= max(
        20, model.initial.sum() / 1000
    )
    main = comparison.extinction_probability(model, **settings) if few or not singles else singles[first]
    return main, {name: singles.get(name) or {"branching": value} for name, value in branching.items()}


def _horizon(model: ode.Model, exact: comparison.ExactExtinction | None, individuals: bool) -> float:
    """Long enough to see nearly every run end, if that is affordable; at least the model's duration."""
    rare = invasion(model)
    path = ode.solve(
        model.replace(campaigns=()),
        until=model.start_time + 2 * model.duration,
        every=model.duration,
        rtol=1e-6,
    )
    affordable = _EVENTS_A_RUN[individuals] / max(np.diff(path.events.sum(axis=1))[-1] / model.duration, 1.0)
    wanted = min(
        15 * max(exact.mean_time, exact.mean_time_from_quasi_stationary) if exact else np.inf, affordable
    )
    return model.start_time + float(
        f"{max(model.duration, min(wanted, 2 / rare.growth) if rare.growth > 0 else wanted):.2g}"
    )


def _duration(
    study: Study, model: ode.Model, files: dict[str, Callable[[], Any]]
) -> tuple[dict[str, Any], list[str]]:
    exact, why = None, "no exact answer on a network."
    if not study.network:
        try:
            exact, why = comparison.exact_extinction(model), ""
        except comparison.TooLarge as refusal:
            why = str(refusal)
    individuals = bool(study.network) or study.options.engine in ("agents", "mesa")
    settings = {"until": _horizon(model, exact, individuals), "runs": 100 if individuals else 1000}
    settings |= study.given("engine", "network", "until", "runs", "seed")
    curves = {"Until nobody can transmit": (lasting := comparison.survival(model, **settings))}  # type: ignore[arg-type]
    rare = invasion(model)
    if (rare.carriers != rare.steady.system.infected).any():
        curves["Until nobody is infected"] = comparison.survival(model, event="infected", **settings)  # type: ignore[arg-type]
    mean = vars(lasting.mean) if lasting.mean else {}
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
    }
    lines = [f"{label}: {str(curve)[0].lower()}{str(curve)[1:]}" for label, curve in curves.items()]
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
    elif not lasting.mean and not study.network and rare.r0 > 1 and not rare.growth:
        lines.append("For the mean time from the endemic state, add --splitting.")
    files |= {"survival.csv": lasting.to_frame, "survival.png": lambda: figures.survival(curves, exact)}
    return data, lines


def run(study: Study) -> Output:
    model = study.model()
    rare = invasion(model)
    first = rare.usual_entry
    model = study.resolved[0] = fitted(model, study.network)
    main, singles = _introductions(study, model, first)
    header = [
        "compartment",
        "branching",
        "simulated",
        "low",
        "high",
        "time_to_no_transmission",
        "time_to_no_infected",
    ]
    rows = [(name, *(plain(found).get(key) for key in header[1:])) for name, found in singles.items()]
    files: dict[str, Callable[[], Any]] = {"introductions.csv": lambda: frame(rows, header)}
    lines = [f"{model.name}: R0 = {rare.r0:.6g}", str(main)]
    lines += [
        f"{main.undecided} runs were still undecided at the horizon; the upper end allows for them."
    ] * bool(main.undecided)
    lines += [
        "",
        text_table(
            [
                "from one woman in",
                "branching",
                "simulated",
                "low",
                "high",
                "no transmission after",
                "nobody infected after",
            ],
            rows,
        ),
        "",
    ]
    data = {
        "model": model.name,
        "r0": rare.r0,
        "population": model.initial.sum(),
        "probability": main,
        "by_compartment": singles,
    }
    start = (
        model if model.initial[watched_compartments(rare)].any() else ode.prepare(model, introduce={first: 1})
    )
    data["mean_time"], more = _duration(study, start, files)
    counts = ", ".join(
        f"{count:,.0f} in {name}"
        for name, count in zip(start.names, start.initial * rare.steady.system.infected)
        if count
    )
    lines += [f"How long it lasts, in {model.time_unit}s, from {counts}:", *more]
    if study.options.lasting is not None:
        size = comparison.critical_community_size(
            model,
            years=study.options.lasting,
            **study.given("probability", "engine", "network", "runs", "seed"),
        )
        data["critical_community_size"] = {key: value for key, value in vars(size).items() if key != "tried"}
        lines.append(str(size))
        files["community_size.csv"] = size.to_frame
    return Output(data, "\n".join(lines), files)
