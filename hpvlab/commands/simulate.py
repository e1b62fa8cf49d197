from contextlib import suppress
from typing import Any

import abm
import ode

from .. import figures
from ..results import Files, Output, Section, text_table
from ..study import Study
from .troughs import troughs


def overlays(ensemble: abm.Ensemble) -> dict[str, ode.Trajectory]:
    """The ODE and, on a network, the pair approximation, as far as each applies."""
    curves = {}
    with suppress(ode.InputError):
        curves["ODE"] = ode.solve(ensemble.model, times=ensemble.times, rtol=1e-8)
    if ensemble.network:
        from comparison import pair_approximation

        with suppress(ode.InputError):
            curves["Pair approximation"] = pair_approximation(
                ensemble.model, ensemble.network, times=ensemble.times
            )
    return curves


def _from_histories(
    histories: abm.Histories,
) -> Section:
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
    if histories.network:
        files["network.png"] = lambda: figures.network_state(histories)
    return Section(data, lines, files)


def run(study: Study) -> Output:
    options = study.given(
        "engine", "network", "until", "every", "runs", "seed", "keep_runs", "histories", "tau_tolerance"
    )
    if study.options.histories:
        options.setdefault("runs", 1)
    ensemble = abm.simulate(study.model(), **options)
    model = study.resolved[0] = ensemble.model
    final = {
        name: {"mean": ensemble.mean[-1, k], "sd": ensemble.sd[-1, k]} for k, name in enumerate(model.names)
    }
    data = {
        "model": model.name,
        "engine": ensemble.engine,
        "network": str(ensemble.network or "mixed"),
        "runs": ensemble.runs,
        "seed": ensemble.seed,
        "population": model.initial.sum(),
        "until": ensemble.times[-1],
        "final": final,
        "events": dict(zip(ensemble.event_names, ensemble.event_mean[-1])),
    }
    header = ["compartment", "start", f"mean at {ensemble.times[-1]:.15g}", "sd"]
    lines = [
        str(ensemble),
        text_table(header, zip(model.names, model.initial, ensemble.mean[-1], ensemble.sd[-1])),
    ]
    files: Files = {
        "summary.csv": ensemble.to_frame,
        "events.csv": ensemble.events_frame,
        "trajectories.png": lambda: figures.bands(ensemble, overlays(ensemble)),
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
        files["runs.csv"] = ensemble.runs_frame
    if ensemble.histories:
        more = _from_histories(ensemble.histories)
        data, lines, files = data | more.data, lines + more.lines, files | more.files
    return Output(data, "\n".join(lines), files)
