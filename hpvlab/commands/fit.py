from pathlib import Path
from typing import Any

import pandas as pd
import tomli_w

import comparison
from comparison.fitting import FitFile, StoredFit, build_problem, fit_problem, read_fit_file
from ode.common import frame, note

from .. import figures
from ..reports import fit_report, fit_text
from ..results import Files, Output
from ..study import Study


def _sized_as_asked(study: Study, file: FitFile) -> FitFile:
    asked = {
        "start": study.options.start,
        "population": study.population,
        "introduce": study.values("introduce"),
    }
    return file.changed(**{key: value for key, value in asked.items() if value})


def _summary(fit: comparison.Fit) -> dict[str, Any]:
    keys = "engine estimates log_likelihood unidentified combinations at_bound repeat_prior doubts findings"
    keys += " converged convergence structurally_unidentified"
    data = {key: getattr(fit, key) for key in keys.split()} | {"posterior": None}
    if sample := fit.posterior:
        table = sample.to_frame().set_index("name").to_dict("index")
        data["posterior"] = {
            "converged": sample.converged,
            "evaluations": sample.evaluations,
            "parameters": table,
        }
    if fit.ode:
        more = {key: getattr(fit, key) for key in ("particles", "variance", "log_likelihood_error")}
        return data | more | {"ode": _summary(fit.ode)}
    return data | {"starts": fit.starts, "agreeing_starts": fit.agreeing_starts}


def _files(fit: comparison.Fit, stored: StoredFit) -> Files:
    files: Files = {
        "estimates.csv": fit.to_frame,
        "predictions.csv": lambda: pd.concat([one.to_frame() for one in fit.predictions]),
        "model.toml": lambda: tomli_w.dumps(fit.model.to_document()),
        "fit.json": stored.to_json,
        "fit.png": lambda: figures.fitted(fit),
        "residuals.png": lambda: figures.residuals(fit),
    }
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
    problem = build_problem(file, study.adjusted(file.adjusted(study.sources[0])), list(map(Path, tables)))
    if (options.network or options.runs) and not options.cross_check:
        note("--network and --runs change nothing in fit without --cross-check.")
    fit = fit_problem(
        problem,
        profiles=not options.no_profiles,
        **study.given("engine", "starts", "samples", "budget", "particles", "seed"),
    )
    study.using(fit.model)
    data, files = {"model": fit.model.name} | _summary(fit), _files(fit, StoredFit.of(fit, study.sources[0]))
    check = None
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
