from __future__ import annotations

from collections.abc import Callable
from contextlib import suppress
from functools import partial
from typing import TYPE_CHECKING, Any

import abm
import ode
from ode.common import note, sizes
from ode.dynamics import ALL_KINDS, event_sums
from ode.model import age_axis, copies_of, structure_of, without_born, year_of

from .. import figures
from ..results import Files, Output, Section, frame_text, show, text_table
from ..study import Study
from .births import birth_cohorts
from .troughs import troughs

if TYPE_CHECKING:
    import pandas as pd


def overlays(ensemble: abm.Ensemble) -> dict[str, ode.Trajectory]:
    """The ODE and, on a network, the pair approximation, as far as each applies."""
    curves = {}
    with suppress(ode.InputError):
        curves["ODE"] = ode.solve(ensemble.model, times=ensemble.times, rtol=1e-8)
    if ensemble.network:
        from comparison import pair_approximation

        with suppress(ode.InputError), sizes.noting_cost_limits():
            name = "Pair-formation equations" if ensemble.network.forms else "Pair approximation"
            curves[name] = pair_approximation(ensemble.model, ensemble.network, times=ensemble.times)
    return curves


def _from_histories(histories: abm.Histories, by: str | None) -> Section:
    data: dict[str, Any] = {}
    lines = []
    files: Files = {
        "women.csv": histories.women,
        "history.csv": histories.to_frame,
        "infections.csv": histories.infections,
        "cases.csv": histories.cases,
        "offspring.csv": histories.offspring_distribution,
        "offspring.png": lambda: figures.offspring(histories),
    }
    with suppress(ode.InputError):
        found = data["reproduction_number"] = histories.reproduction_number()
        lines.append(
            f"A case of generation 1 infected {found.value:.3g} ({found.low:.3g} to {found.high:.3g}); "
            f"{found.unfinished:,} of {found.cases:,} were still infected at the end."
        )
    if "cancers" in histories.model.outcomes:
        delays = histories.time_to("cancers")
        reached = delays.loc[delays["fate"] == "reached", "delay"]
        data["time_to_cancer"] = {
            "mean": reached.mean(),
            "cancers": len(reached),
            "censored": (delays["fate"] == "censored").sum(),
        }
        lines += [
            f"Where infection led to cancer within the run, it took {reached.mean():.3g} on average."
        ] * bool(len(reached))
        files["time_to_cancer.csv"] = lambda: delays
    if (layout := structure_of(histories.model)) and layout.personal:
        files["who_infected_whom.csv"] = lambda: histories.who_infected_whom(by)
    if histories.network:
        files["network.png"] = lambda: figures.network_state(histories)
    return Section(data, lines, files)


def _by_kind(survey: abm.Survey, table_of: Callable[[abm.Survey], pd.DataFrame]) -> pd.DataFrame:
    """With kinds of partnership, the rows for all of them and then those of each, under `partnership`."""
    import pandas as pd

    if not survey.kinds:
        return table_of(survey)
    tables = {name: table_of(one) for name, one in ({ALL_KINDS: survey} | survey.kinds).items()}
    heading = "partnership_kind" if "partnership" in survey.model.strata else "partnership"
    return pd.concat(tables, names=[heading]).reset_index(0).reset_index(drop=True)


def _surveyed(survey: abm.Survey | None, by: str | None) -> Section:
    if survey is None:
        return Section({}, [], {})
    table = _by_kind(survey, lambda one: one.to_frame(by))
    shown = table
    if len(table) > 24 and not by:
        shown = _by_kind(survey, lambda one: one.to_frame(list(survey.strata[0])[:1]))
    files: Files = {
        "survey.csv": lambda: table,
        "mixing.csv": lambda: _by_kind(survey, lambda one: one.mixing_frame(by)),
        "survey.png": lambda: figures.survey(survey),
    }
    words = shown.round(3).rename(columns=lambda name: name.replace("_", " "))
    return Section({"survey": table.to_dict("records")}, ["", str(survey), frame_text(words)], files)


def _coinfection(ensemble: abm.Ensemble) -> Section:
    if copies_of(ensemble.model) == 1 or ensemble.engine not in ("agents", "mesa"):
        return Section({}, [], {})
    table = ensemble.coinfection()
    last = table.iloc[-1].drop("time")
    several = last["any type"] - last["exactly 1"]
    line = (
        f"At time {ensemble.times[-1]:g}, on average {last['any type']:,.1f} of {last['people']:,.1f} "
        f"people are infected with any type, and {several:,.1f} with more than one."
    )
    return Section({"coinfection": last.to_dict()}, ["", line], {"coinfection.csv": lambda: table})


def _left_over(ensemble: abm.Ensemble) -> Section:
    offered = {name: total[-1] for name, total in ensemble.offered.items()}
    left = {name: total[-1] for name, total in ensemble.left_over.items()}
    if not offered:
        return Section({}, [], {})
    on_average = " on average" if ensemble.runs > 1 else ""
    lines = [
        f"The campaign {name} could move {show(total)} in all. It moved {show(total - left[name])}"
        f"{on_average}, with {show(left[name])} left over."
        for name, total in offered.items()
    ]
    return Section({"offered": offered, "left_over": left}, lines, {})


def _by_age(ensemble: abm.Ensemble, standard: str | None) -> Section:
    model = ensemble.model
    has_ages = age_axis(model) is not None
    files: Files = {"ages.png": lambda: figures.age_profile(model, ensemble.mean[-1], ensemble.times[-1])}
    if not (has_ages and "cancers" in model.outcomes):
        if standard:
            raise ode.InputError("--standard needs age bands, and an outcome called `cancers`.")
        return Section({}, [], files if has_ages else {})
    from comparison import incidence_by_age

    try:
        found = incidence_by_age(ensemble, standard=standard or "segi")
    except ode.InputError as error:
        if standard:
            raise
        return Section({}, [f"Incidence was not computed: {error}"], files)
    files |= {"incidence.csv": found.to_frame, "incidence.png": lambda: figures.age_incidence(found, model)}
    return Section({"incidence": found}, [str(found)], files)


def _final_table(study: Study, ensemble: abm.Ensemble) -> str:
    model = ensemble.model
    shown = model.sums(without_born(model, study.shown_by(model))[1])
    columns = shown.of(model.initial), shown.of(ensemble.mean[-1]), ensemble.sd_of(shown.names)[-1]
    if ensemble.engine == "ode":
        return text_table(
            ["compartment", "start", f"at {ensemble.times[-1]:.15g}"], zip(shown.names, *columns[:2])
        )
    return text_table(
        ["compartment", "start", f"mean at {ensemble.times[-1]:.15g}", "sd"], zip(shown.names, *columns)
    )


def _described(study: Study, ensemble: abm.Ensemble) -> Output:
    """All that is said of one ensemble. The text holds only the remarks that follow its table."""
    model = ensemble.model
    by_birth, by = without_born(model, study.options.by)
    names = (model.sums(by) + model.sums("total")).names
    final = {
        name: {"mean": ensemble[name][-1], "sd": sd} for name, sd in zip(names, ensemble.sd_of(names)[-1])
    }
    data = {
        "model": model.name,
        "engine": ensemble.engine,
        "network": str(ensemble.network or "mixed"),
        "runs": ensemble.runs,
        "seed": ensemble.seed,
        "population": model.headcount,
        "until": ensemble.times[-1],
        "final": final,
        "events": (event_sums(model, by) + event_sums(model, "total")).by_name(ensemble.event_mean[-1]),
    }
    lines: list[str] = []
    files: Files = {
        "summary.csv": lambda: ensemble.to_frame(by),
        "events.csv": lambda: ensemble.events_frame(by),
        "trajectories.png": lambda: figures.bands(ensemble, overlays(ensemble), by=by),
    }
    if any(compartment.infected for compartment in model.compartments.values()) and ensemble.engine != "ode":
        data["extinct_share"] = 1 - ensemble.infected_runs[-1] / ensemble.runs
        lines.append(f"Nobody is infected at the end in {data['extinct_share']:.1%} of runs.")
    if ensemble.engine == "ode":
        lowest = troughs(model, ensemble.times[-1])
        data, lines = data | lowest.data, lines + lowest.lines
    if ensemble.network:
        data["mean_degree"] = ensemble.mean_degree[-1]
    if study.options.keep_runs:
        files["runs.csv"] = lambda: ensemble.runs_frame(by)
    sections = [
        _left_over(ensemble),
        _by_age(ensemble, study.options.standard),
        _surveyed(ensemble.survey, by),
        _coinfection(ensemble),
        *([birth_cohorts(ensemble, study.options.by, data)] if by_birth else []),
    ]
    for more in sections + ([_from_histories(ensemble.histories, by)] if ensemble.histories else []):
        data, lines, files = data | more.data, lines + more.lines, files | more.files
    return Output(data, "\n".join(lines), files)


def run(study: Study) -> Output:
    options = study.given(
        "engine", "network", "until", "every", "runs", "seed", "keep_runs", "histories", "tau_tolerance", "by"
    )
    if study.options.histories:
        options.setdefault("runs", 1)
    if without_born(study.sources[0], study.options.by)[0]:
        options.setdefault("every", year_of(study.sources[0]))
    # The module `vary` is slow to import, so plain runs do without it.
    if study.options.vary:
        from . import vary

        return vary.run(study, options, partial(_described, study))
    if study.options.same_start:
        note("--same-start changes nothing without --vary.")
    if study.options.show:
        from .vary import shown_alone

        ensemble, shown = shown_alone(study, study.model(), options)
    else:
        ensemble, shown = abm.simulate(study.model(), **options), Section({}, [], {})
    study.resolved[0] = ensemble.model
    found = _described(study, ensemble)
    lines = [str(ensemble), _final_table(study, ensemble), *shown.lines, found.text]
    output = Output(found.data | shown.data, "\n".join(filter(None, lines)), found.files | shown.files)
    if not study.fit:
        return output
    from .from_a_fit import joined, runs_over_draws

    return joined(output, runs_over_draws(study, ensemble))
