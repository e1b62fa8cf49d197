import dataclasses
import re
from functools import partial
from typing import Any

import tomli_w

import comparison
import ode
from ode.common import frame, note

from .. import figures
from ..reports import Report
from ..results import Files, Output, text_table
from ..study import Study

_MODELS = {"model": "", "recalibrated_model": "-recalibrated"}


def _scenarios(study: Study) -> tuple[list[str], str | None]:
    """Those that make the baseline, and the one whose effect is wanted: the last, unless it is `endemic`."""
    options = study.options
    given = [*filter(None, [options.baseline]), *(options.scenario or ())]
    if not options.scenario:
        return given, None
    if given[-1] == "endemic" and not options.baseline:
        note("the scenario endemic is taken as the baseline, and not as a scenario whose effect is wanted.")
        return given, None
    return given[:-1], given[-1]


def _found(study: Study) -> comparison.Robustness:
    options, (baseline, scenario) = study.options, _scenarios(study)
    model, settings = (
        study.adjusted(study.sources[0], baseline),
        study.given("start", "runs", "seed", "engine"),
    )
    if options.until is not None:
        if not options.until > model.start_time:
            raise ode.InputError(f"--until must be after the start, at {model.start_time:g}.")
        model = model.replace(duration=options.until - model.start_time)
    if options.imports:
        model = study.sized(model)
        settings.pop("start", None)
    else:
        settings |= {"population": study.population, "introduce": study.values("introduce")}
    if study.fit:
        note("robustness uses the fit's best values, and leaves out their uncertainty.")
    relax = [*(options.relax or ()), *filter(None, [study.network])]
    return comparison.robustness(model, options.quantity or "r0", scenario=scenario, relax=relax, **settings)


def _toml(model: ode.Model) -> str:
    return tomli_w.dumps(model.to_document())


def _model_files(found: comparison.Robustness) -> tuple[Files, list[dict[str, str | None]]]:
    """The rewritten models, and for each assumption the names of its files."""
    files: Files = {}
    names = []
    for one in found.assumptions:
        stem = re.sub(r"[^\w.]+", "-", one.relaxed.replace("\\", "/").rpartition("/")[2].replace("=", ""))[
            :60
        ]
        while f"{stem}.toml".lower() in map(str.lower, files):
            stem += "_"
        own: dict[str, str | None] = dict.fromkeys(_MODELS)
        for key, ending in _MODELS.items():
            if model := getattr(one, key):
                own[key] = f"{stem}{ending}.toml"
                files[f"{stem}{ending}.toml"] = partial(_toml, model)
        names.append(own)
    return files, names


def _rows(found: comparison.Robustness) -> tuple[list[str], list[list[str]]]:
    header = ["relaxed", "parameters unchanged", "recalibrated", "factor on transmission", "by"]
    rows = [
        [
            one.relaxed,
            one.in_words(),
            one.in_words(recalibrated=True) if one.method else "-",
            "-" if one.factor is None else f"{one.factor:.3g}",
            one.method or "-",
        ]
        for one in found.assumptions
    ]
    return header, rows


def _explanations(found: comparison.Robustness) -> list[str]:
    lines = []
    for one in found.assumptions:
        texts = [one.reason, *one.remarks]
        if found.prevalence and one.method and one.recalibrated_reason not in ("", one.reason):
            opening = "recalibrated" if one.factor else "not recalibrated"
            texts.append(f"{opening}: {one.recalibrated_reason}")
        lines += [f"{one.relaxed}: {text}" for text in texts if text]
    return lines


def _recalibration(found: comparison.Robustness) -> str:
    if found.prevalence:
        is_simulated = any(one.method not in ("", "ODE") for one in found.assumptions)
        return (
            "To recalibrate, transmission is rescaled until the endemic prevalence is the baseline's "
            f"{100 * found.prevalence:.3g}%."
        ) + (" Simulated values have 95% intervals." if is_simulated else "")
    reasons = (one.recalibrated_reason for one in found.assumptions if one.status == "computed")
    return f"Nothing is recalibrated: {next(reasons, 'the baseline has no endemic prevalence to match.')}"


def _page(found: comparison.Robustness) -> str:
    report = Report(f"Which assumptions does this result of {found.model.name} rest on?")
    report.answer(found.answer)
    report.figure(figures.relaxations(found))
    header, rows = _rows(found)
    report.table(frame(rows, [text.capitalize() for text in header]))
    report.text(_recalibration(found))
    if explanations := _explanations(found):
        report.points(explanations)
    report.text("Each rewritten model is beside this page, as a model file that is named after its row.")
    return report.html()


def run(study: Study) -> Output:
    found = _found(study)
    study.using(found.model)
    models, names = _model_files(found)
    assumptions: list[dict[str, Any]] = [
        {one.name: getattr(assumption, one.name) for one in dataclasses.fields(assumption)} | own
        for assumption, own in zip(found.assumptions, names)
    ]
    keys = ("quantity", "scenario", "answer", "baseline", "without_scenario", "prevalence")
    data = {"model": found.model.name} | {key: getattr(found, key) for key in keys}
    lines = [found.answer, "", text_table(*_rows(found)), "", _recalibration(found), *_explanations(found)]
    files: Files = {
        "report.html": partial(_page, found),
        "robustness.csv": found.to_frame,
        "tornado.png": lambda: figures.relaxations(found),
    }
    return Output(data | {"assumptions": assumptions}, "\n".join(lines), files | models)
