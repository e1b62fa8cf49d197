import re
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

import comparison
from comparison.fitting import FitFile, StoredFit, build_problem, fit_problem, read_fit_file
from ode.common import frame, listed, note

from .. import figures
from ..reports import fit_report, fit_text, readings_data
from ..results import Files, Output
from ..study import Study
from .fit_at import run_at


def _sized_as_asked(study: Study, file: FitFile) -> FitFile:
    asked = {
        "start": study.options.start,
        "population": study.population,
        "introduce": study.values("introduce"),
    }
    for key in (key for key, value in asked.items() if value):
        if own := [one.name for one in file.contents.conditions if key in one.model_fields_set]:
            note(f"--{key} changes nothing in {listed(own)}, where the fit file states `{key}` by condition.")
    return file.changed(**{key: value for key, value in asked.items() if value})


def _summary(fit: comparison.Fit) -> dict[str, Any]:
    keys = "engine estimates log_likelihood unidentified combinations at_bound repeat_prior doubts findings"
    keys += " converged convergence structurally_unidentified"
    data = {key: getattr(fit, key) for key in keys.split()} | {"posterior": None}
    if fit.conditions:
        data["conditions"] = list(fit.conditions)
    if fit.dates:
        data["dates"] = {
            name: {key: date and date.isoformat() for key, date in zip(("value", "low", "high"), dates)}
            for name, dates in fit.dates.items()
        }
    if sample := fit.posterior:
        table = sample.to_frame().set_index("name").to_dict("index")
        data["posterior"] = {
            "converged": sample.converged,
            "evaluations": sample.evaluations,
            "stuck_walkers": sample.stuck,
            "parameters": table,
        }
    data |= {"starts": fit.starts, "agreeing_starts": fit.agreeing_starts}
    if fit.ode:
        more = {key: getattr(fit, key) for key in ("particles", "variance", "log_likelihood_error")}
        return data | more | {"ode": _summary(fit.ode)}
    return data


def _files(fit: comparison.Fit, stored: StoredFit) -> Files:
    files: Files = {
        "estimates.csv": fit.to_frame,
        "predictions.csv": lambda: pd.concat([one.to_frame() for one in fit.predictions]),
        "model.toml": lambda: tomli_w.dumps(fit.model.to_document()),
        "fit.json": stored.to_json,
        "fit.png": lambda: figures.fitted(fit),
        "residuals.png": lambda: figures.residuals(fit),
    }
    for k, (name, model) in enumerate(fit.conditions.items(), 1):
        # A condition's name may hold anything, so its number keeps the files apart.
        word = re.sub(r"[^A-Za-z0-9]+", "_", name)[:40]
        files[f"model-{k}-{word}.toml"] = partial(tomli_w.dumps, model.to_document())
    if fit.profiles:
        files["profiles.csv"] = lambda: pd.concat([one.to_frame() for one in fit.profiles.values()])
        files["profiles.png"] = lambda: figures.profiles(fit)
    if sample := fit.posterior:
        files["draws.csv"] = lambda: frame(sample.draws, sample.names)
        files["pairs.png"] = lambda: figures.pairs(fit)
    return files


def run(study: Study) -> Output:
    options, (path, *tables) = study.options, study.arguments
    file = _sized_as_asked(study, read_fit_file(path))
    model = study.adjusted(file.adjusted(study.sources[0]))
    if options.at:
        return run_at(study, file, model, list(map(Path, tables)))
    problem = build_problem(file, model, list(map(Path, tables)))
    if (options.network or options.runs) and not options.cross_check:
        note("--network and --runs change nothing in fit without --cross-check.")
    fit = fit_problem(
        problem,
        profiles=not options.no_profiles,
        **study.given("engine", "starts", "samples", "budget", "particles", "seed"),
    )
    study.using(fit.model)
    data, files = {"model": fit.model.name} | _summary(fit), _files(fit, StoredFit.of(fit, study.sources[0]))
    data["readings"], check = readings_data(problem), None
    if options.cross_check:
        engine = options.engine if fit.ode and not study.network else None
        check = comparison.cross_check(
            fit, sets=options.runs or 200, engine=engine, **study.given("network", "seed")
        )
        keys = ("engine", "coverage", "bias", "widening", "too_sure", "minor")
        data["cross_check"] = {"sets": len(check.fits)} | {key: getattr(check, key) for key in keys}
        files |= {"cross_check.csv": check.to_frame, "cross_check.png": lambda: figures.intervals(check)}
    files["report.html"] = lambda: fit_report(fit, check, file.contents.title).html()
    return Output(data, fit_text(fit, check), files, exit_code=int(not fit.checked))
