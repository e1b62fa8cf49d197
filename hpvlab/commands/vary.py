"""`simulate --vary`: the same runs at several values of a parameter, or in several scenarios."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import TYPE_CHECKING, Any

import abm
import ode
from comparison import Estimate
from comparison.sweeps import SCENARIO, Variant, Variants, curve_of, plan_variants, run_variants, with_values
from ode.analysis import ParameterAxis
from ode.common import InputError, clip, frame, listed, located, note
from ode.model import entries_of, split_outside_brackets

from .. import figures
from ..results import Files, Output, Section, show, text_table
from ..study import Study, number

if TYPE_CHECKING:
    import pandas as pd

# A table of the terminal has a column for each of this many curves. Beyond, it has a row for each.
_MOST_COLUMNS = 8


def _over(study: Study) -> dict[str, Any]:
    over: dict[str, Any] = {}
    for item in study.options.vary or ():
        name, *texts = split_outside_brackets(item, "=")
        words = split_outside_brackets(texts[0], ",") if len(texts) == 1 else [""]
        if not name or not all(words) or (name != SCENARIO and ":" in texts[0]):
            raise InputError(
                f"--vary {clip(item)}: list the values, as in --vary beta=0.1,0.2 or --vary "
                "scenario=none,high. For a second parameter, give --vary again."
            )
        if name in over:
            raise InputError(f"--vary names {name} twice. Give all its values in one list.")
        is_scenario = name == SCENARIO and (
            name not in study.sources[0].parameters or not words[0][0].isdigit()
        )
        over[name] = words if is_scenario else [number(word, f"vary {name}") for word in words]
    return over


def _note_overrides(study: Study, variants: list[Variant]) -> None:
    """The varied scenarios come before --set, and the varied values after it."""
    source = study.sources[0]
    given = {entry for text in study.values("set") for entry in entries_of(source, text)}
    for name in dict.fromkeys(name for one in variants for name in one.scenarios or ()):
        own = [entry for text in source.scenarios[name].set for entry in entries_of(source, text)]
        if lost := [entry for entry in own if entry in given]:
            note(f"--set overrides the value that the scenario {name} gives to {listed(lost)}.")
    for name in variants[0].values:
        axis = ParameterAxis(study.adjusted(source), name)
        if not axis.is_factor and (lost := [entry for entry in axis.entries if entry in given]):
            note(f"--vary overrides the value that --set gives to {listed(lost)}.")


def _started(study: Study, base: ode.Model, models: Mapping[str, ode.Model]) -> dict[str, ode.Model]:
    if not study.options.same_start:
        if study.options.start == "endemic":
            note(
                "each variant starts at its own endemic state. To start them all at that of the model as "
                "it is, add --same-start."
            )
        started = {}
        for name, model in models.items():
            with located(name):
                started[name] = study.sized(model)
        return started
    start = study.sized(base)
    for name, model in models.items():
        if model.names != start.names:
            raise InputError(f"the waits of {name} need other stages than the model's. Give them `stages`.")
    return {
        name: study.importing_as(
            model, model.with_initial(start.initial).replace(scale=start.scale, population=start.population)
        )
        for name, model in models.items()
    }


def _at_the_end(result: Variants) -> Section:
    """Each curve's last value, and its difference from that of the first variant."""
    names, first, is_exact = list(result.ensembles), result.variants[0].name, result[0].engine == "ode"
    finals = {curve: dict(zip(names, result.curves(curve)[:, -1].tolist())) for curve in result.shown}
    gaps = {name: {curve: result.difference(name, curve) for curve in result.shown} for name in names}
    rows = [(n, c, finals[c][n], *vars(gaps[n][c]).values()) for n in names for c in result.shown]

    def table(cells: Mapping[str, Mapping[str, Any]]) -> str:
        if len(result.shown) <= min(_MOST_COLUMNS, len(cells)):
            return text_table(["variant", *result.shown], [(n, *row.values()) for n, row in cells.items()])
        return text_table(["", *cells], [(c, *(row[c] for row in cells.values())) for c in result.shown])

    lines = [
        f"{'The values' if is_exact else 'The means'} at time {result.times[-1]:.15g}:",
        table({name: {curve: finals[curve][name] for curve in result.shown} for name in names}),
    ]
    if len(names) > 1 and not is_exact and result[0].runs > 1:
        lines += [
            f"The differences from {first}, with 95% intervals. The variants share their random numbers.",
            table({name: {c: _interval(gap) for c, gap in gaps[name].items()} for name in names[1:]}),
        ]
    data = {name: {"shown": {c: finals[c][name] for c in finals}, "difference": gaps[name]} for name in names}
    header = ["variant", "compartment", "mean", "difference", "low", "high"]
    return Section(data, lines, {"differences.csv": lambda: frame(rows, header)})


def _interval(gap: Estimate) -> str:
    value, low, high = (show(float(f"{end:.4g}")) for end in (gap.value, gap.low, gap.high))
    return f"{value} ({low} to {high})"


def _stacked(makers: Mapping[str, Callable[[], Any]]) -> "pd.DataFrame":
    import pandas as pd

    tables = {name: make().copy() for name, make in makers.items()}
    for name, table in tables.items():
        table.insert(0, "variant", name, allow_duplicates=True)
    return pd.concat(tables.values(), ignore_index=True)


def _files(outputs: Mapping[str, Output]) -> Files:
    """One table for all the variants, and a figure for each, numbered in their order."""
    files: Files = {}
    for file in dict.fromkeys(file for output in outputs.values() for file in output.files):
        makers = {name: output.files[file] for name, output in outputs.items() if file in output.files}
        stem, _, ending = file.rpartition(".")
        if ending == "csv":
            files[file] = partial(_stacked, makers)
        elif stem != "trajectories":
            files |= {f"{stem}-{k}.{ending}": makers[n] for k, n in enumerate(outputs, 1) if n in makers}
    return files


def shown_alone(study: Study, model: ode.Model, options: Mapping[str, Any]) -> tuple[abm.Ensemble, Section]:
    """--show without --vary: the runs, and the table and the figure of the curves that it names."""
    name = model.name
    result = run_variants(
        model, [Variant(name, is_labelled=True)], {name: model}, study.options.show, **options
    )
    finals = {curve: curve_of(result[0], curve).mean[-1] for curve in result.shown}
    files: Files = {
        "summary.csv": lambda: result.to_frame(study.options.by).iloc[:, 1:],
        "trajectories.png": lambda: figures.variant_curves(result),
    }
    lines = [text_table(["shown", f"mean at {result.times[-1]:.15g}"], finals.items())]
    return result[0], Section({"shown": finals}, lines, files)


def run(study: Study, options: Mapping[str, Any], described: Callable[[abm.Ensemble], Output]) -> Output:
    """`options` are those of `abm.simulate`, and `described` gives what `simulate` says of one ensemble."""
    source, own = study.sources[0], study.options.scenario or []
    base = study.adjusted(source)
    variants = plan_variants(base, _over(study))
    _note_overrides(study, variants)
    models = with_values(
        variants, lambda added: study.adjusted(source, list(dict.fromkeys([*own, *added]))) if added else base
    )
    if study.fit:
        note("--vary uses the fit's best values, and leaves out their uncertainty.")
    result = run_variants(base, variants, _started(study, base, models), study.options.show, **options)
    study.resolved += [ensemble.model for ensemble in result.ensembles.values()]
    outputs, end = {name: described(one) for name, one in result.ensembles.items()}, _at_the_end(result)
    first = outputs[variants[0].name].data
    shared = {key: first[key] for key in ("model", "engine", "network", "runs", "seed", "until")}
    entries = [
        {"name": one.name, "values": one.values, "scenarios": one.scenarios or ()}
        | {key: value for key, value in outputs[one.name].data.items() if key not in shared}
        | end.data[one.name]
        for one in variants
    ]
    lines = [str(result), *end.lines]
    for name, output in outputs.items():
        remarks = list(filter(None, output.text.splitlines()))
        if len(remarks) == 1:
            lines.append(f"{name}: {remarks[0]}")
        elif remarks:
            lines += [f"{name}:", *(f"  {line}" for line in remarks)]
    files = _files(outputs) | end.files
    files["summary.csv"] = lambda: result.to_frame(study.options.by)
    files["trajectories.png"] = lambda: figures.variant_curves(result)
    return Output(shared | {"variants": entries}, "\n".join(lines), files)
