"""`hpvlab report`: the analysis section of a paper."""

import dataclasses
import os
import shlex
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w

import abm
import comparison
import ode
from comparison.sampling import engine_for
from ode.common import between, note, unknown, whole_number
from ode.dynamics import time_grid

from ..manuscript import (
    Document,
    Paragraph,
    Simulation,
    analysis_sections,
    files_of,
    methods_section,
    model_section,
    reproducing_section,
    simulation_section,
)
from ..notation.equations import Notation
from ..options import COMMANDS, INCIDENTAL, MODEL, RUNS, Options
from ..results import Files, Output
from ..study import Study
from . import analyse

# A model that came from no file is written beside the report, so that the commands can name it.
_MODEL_FILE = "reported-model.toml"
_COMPARED = "verdict largest_gap compartment time tolerance extinct_share cause explanation controlled"


def _check_options(study: Study, model: ode.Model) -> None:
    """A mistake in an option is an error. Only what the model itself rules out is reported as not
    computed.
    """
    options = study.options
    time_grid(model, options.until, options.every)
    model.sums(options.by)
    if options.engine is not None and options.engine not in abm.ENGINES:
        raise unknown("engine", options.engine, abm.ENGINES)
    if options.runs is not None:
        whole_number("--runs", options.runs, 2)
    if options.tolerance is not None:
        between("--tolerance", options.tolerance, 0, 1)


@contextmanager
def _or_the_reason(gaps: dict[str, str], key: str) -> Iterator[None]:
    try:
        yield
    except ode.InputError as error:
        gaps[key] = str(error)
    except abm.LongRun as warning:
        gaps[key] = f"{warning} Add --force to go ahead anyway."


def _analysed(study: Study, model: ode.Model) -> tuple[Output | None, dict[str, str]]:
    """What `analyse` gives for the model as it has been adjusted, or else the reason why it gives nothing."""
    asked = Options(seed=study.options.seed, **study.given(*COMMANDS["analyse"].options))
    try:
        return analyse.run(Study(study.arguments, asked, [model])), {}
    except ode.InputError as error:
        # An analysis that was asked for by name must not go missing.
        if asked != Options(seed=asked.seed, by=asked.by):
            raise
        return None, {"analysis": str(error)}


def _simulated(study: Study, model: ode.Model) -> Simulation:
    options, found = study.options, Simulation()
    engine = options.engine or engine_for(model.population or model.headcount, study.network)
    if options.no_ensembles or engine == "ode":
        found.gaps["runs"] = (
            f"the option {'--no-ensembles' if options.no_ensembles else '--engine ode'} leaves them out."
        )
    else:
        with _or_the_reason(found.gaps, "runs"):
            settings = study.given("network", "until", "every", "runs", "seed", "tolerance", "by")
            found.comparison = comparison.compare(model, engine=engine, **settings)
            found.ensemble = found.comparison.ensemble
    if found.ensemble is None:
        with _or_the_reason(found.gaps, "solution"):
            found.ensemble = abm.simulate(model, engine="ode", **study.given("until", "every"))
    if options.no_ensembles or engine == "ode":
        found.gaps["trust_size"] = "it needs stochastic runs."
    elif options.no_trust_size:
        found.gaps["trust_size"] = "the option --no-trust-size leaves it out."
    elif study.network:
        found.gaps["trust_size"] = "on a network, the gap need not close as the population grows."
    else:
        with _or_the_reason(found.gaps, "trust_size"):
            found.trust_size = comparison.trust_size(model, **study.given("tolerance", "until", "seed"))
    return found


def _local(path: str) -> str:
    """A report is for other readers, so it does not name the folders of this computer."""
    return Path(path).name if os.path.isabs(path) else path


def _command(name: str, model: list[str], options: Options, shown: Iterable[str]) -> str:
    words, defaults = ["hpvlab", name, *model], Options()
    for option in dict.fromkeys(shown):
        value, flag = getattr(options, option), f"--{option.replace('_', '-')}"
        if value == getattr(defaults, option) or option in COMMANDS[name].unused:
            continue
        for one in value if isinstance(value, list) else [value]:
            text = str(one).removesuffix(".0") if isinstance(one, float) else _local(str(one))
            words += [flag] if one is True else [flag, text]
    return shlex.join(words)


def _commands(
    study: Study, model: list[str], found: Simulation, has_analysis: bool
) -> tuple[str, list[str], str]:
    options = dataclasses.replace(study.options, out=study.options.out or "results/report")
    runs = [name for name in RUNS if name not in INCIDENTAL]
    report = _command("report", model, options, [*MODEL, *runs, *COMMANDS["report"].options, "out"])
    parts = []
    if has_analysis:
        parts.append(
            _command("analyse", model, _for_analyse(options), [*MODEL, *runs, *COMMANDS["analyse"].options])
        )
    if found.comparison:
        options = dataclasses.replace(
            options, engine=found.comparison.ensemble.engine, trust_size=bool(found.trust_size)
        )
        parts.append(_command("compare", model, options, [*MODEL, *runs, "by", "tolerance", "trust_size"]))
    elif found.ensemble:
        options = dataclasses.replace(options, engine="ode")
        parts.append(_command("simulate", model, options, [*MODEL, "engine", "until", "every", "by"]))
    return report, parts, shlex.join(["hpvlab", "rerun", _local(options.out or "")])


def _for_analyse(options: Options) -> Options:
    """The runs have the end time and the network. The analysis is that of the ODE."""
    return dataclasses.replace(options, until=None, network=None, columns=None, nodes=None, seat=None)


def _summary(model: ode.Model, data: dict[str, Any]) -> str:
    lines = [f"The report on {model.name} has its equations, tables, figures and methods."]
    if data["analysis"] and (r0 := data["analysis"]["r0"]) is not None:
        lines.append(f"R0 is {r0:.6g}.")
    if compared := data["comparison"]:
        lines.append(
            f"The mean of {compared['runs']:,} stochastic runs was compared with the ODE. The verdict is: "
            f"{compared['verdict']}."
        )
    if data["not_computed"]:
        lines.append("These parts were not computed:")
        lines += [f"  {key.replace('_', ' ')}: {reason}" for key, reason in data["not_computed"].items()]
    return "\n".join(lines)


def run(study: Study) -> Output:
    model, options = study.model(), study.options
    _check_options(study, model)
    if study.fit:
        note("the report uses the fit's best values, without their uncertainty.")
    analysis, gaps = _analysed(study, model)
    results = analysis.data if analysis else None
    found, notation = _simulated(study, model), Notation(model)
    failed = [
        f"DO NOT RELY ON THIS REPORT: the check '{check['check']}' failed. {check['detail']}"
        for check in (results["checks"] if results else ())
        if check["status"] == "fail"
    ]
    files: Files = {}
    named = [_local(file)] if (file := study.file_of(0)) else []
    if not named and not study.fit:
        named = [str(Path(_local(options.out or "results/report"), _MODEL_FILE))]
        files[_MODEL_FILE] = lambda: tomli_w.dumps(study.sources[0].to_document())
    document = Document(
        model.title or f"Analysis of {model.name}", model.source, [Paragraph([words]) for words in failed]
    )
    document.blocks += model_section(notation)
    document.blocks += [
        *analysis_sections(notation, analysis, gaps),
        *simulation_section(notation, found, options.by),
    ]
    document.blocks += methods_section(model, results, found) + reproducing_section(
        *_commands(study, named, found, analysis is not None)
    )
    files = files_of(document) | files
    # The numbers behind each figure.
    files |= {
        name: make
        for name, make in (analysis.files if analysis else {}).items()
        if name.endswith(".csv") and f"{name[:-4]}.png" in files
    }
    if ensemble := found.ensemble:
        files["trajectories.csv"] = lambda: ensemble.to_frame(options.by)
    compared = None
    if result := found.comparison:
        files["gap.csv"] = result.to_frame
        compared = {"engine": result.ensemble.engine, "runs": result.ensemble.runs}
        compared |= {key: getattr(result, key) for key in _COMPARED.split()}
    data = {
        "model": model.name,
        "analysis": results,
        "comparison": compared,
        "trust_size": found.trust_size,
        "not_computed": gaps | found.gaps,
    }
    return Output(data, "\n".join([*failed, _summary(model, data)]), files, int(bool(failed)))
