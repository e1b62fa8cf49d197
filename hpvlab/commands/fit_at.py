"""`fit --at`: the log likelihood at stated values."""

import datetime
import math
import re
from collections.abc import Sequence
from typing import Any

import ode
from comparison.fitting import FitFile, evaluate_file
from ode.common import InputError, note

from .. import figures
from ..reports import readings_data, readings_text
from ..results import Files, Output, text_table
from ..study import Study, assignments, number

_FOR_A_SEARCH = ("starts", "samples", "budget", "no_profiles", "cross_check", "network", "runs")


def _value(name: str, text: str) -> float | datetime.date:
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", text):
        return number(text, f"at {name}")
    try:
        return datetime.date.fromisoformat(text)
    except ValueError:
        raise InputError(f"--at {name}: {text} is no date. Write the year, the month and the day.") from None


def _or_null(value: float) -> float | None:
    """JSON has no -inf."""
    return value if math.isfinite(value) else None


def run_at(study: Study, file: FitFile, model: ode.Model, tables: Sequence[Any]) -> Output:
    for name in _FOR_A_SEARCH:
        if (value := getattr(study.options, name)) is not None and value is not False:
            note(f"--{name.replace('_', '-')} changes nothing with --at, which makes no search.")
    at = {name: _value(name, text) for name, text in assignments(study.options.at, "at").items()}
    found = evaluate_file(file, model, at, tables, **study.given("engine", "particles", "seed"))
    study.using(found.model)
    data: dict[str, Any] = {
        "model": found.model.name,
        "engine": found.engine,
        "at": found.values,
        "log_likelihood": _or_null(found.log_likelihood),
        "doubts": found.doubts,
        "readings": readings_data(found.problem),
    }
    text, readings = str(found), "\n\n" + "\n".join(readings_text(found.problem))
    files: Files = {
        "likelihood.csv": found.to_frame,
        "likelihood.png": lambda: figures.likelihood_terms(found),
    }
    if found.engine != "ode":
        data |= {key: getattr(found, key) for key in ("log_likelihood_error", "particles", "variance")}
        return Output(data, text + readings, files)
    data["series"] = {name: _or_null(value) for name, value in found.by_series.items()}
    if len(found.by_series) > 1:
        rows = [(name, f"{value:.10g}") for name, value in found.by_series.items()]
        text += "\n\n" + text_table(["series", "log likelihood"], rows)
    return Output(data, text + readings, files, exit_code=int(not found.checked))
