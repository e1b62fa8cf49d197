"""Run a command from Python just as the command line does, with its result folder."""

from __future__ import annotations

import dataclasses
import hashlib
import importlib
import os
import re
import tempfile
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path
from types import ModuleType
from typing import Any

import ode
from ode.common import (
    FilePath,
    InputError,
    limits,
    listed,
    note,
    raised_limits,
    read_bytes,
    unknown,
    whole_number,
)
from ode.formats import built_in_files
from ode.model import split_outside_brackets

from .options import COMMANDS, INCIDENTAL, SHARED, Options
from .results import (
    FIGURE_KINDS,
    RECORD,
    Output,
    Sameness,
    answer_differences,
    made,
    opened,
    publish,
    read_record,
    workspace,
)
from .scheduler import connected
from .study import Study, number

_FILE_OPTIONS = ("parameters", "network", "nodes", "against", "claims", "standard", "fit", "table")
_REPEATABLE = (
    "scenario",
    "set",
    "initial",
    "define",
    "introduce",
    "critical",
    "range",
    "vary",
    "show",
    "relax",
    "at",
)
_progress: ContextVar[Callable[[str, int, int], None] | None] = ContextVar("progress", default=None)


@contextmanager
def showing(progress: Callable[[str, int, int], None]) -> Iterator[None]:
    token = _progress.set(progress)
    try:
        yield
    finally:
        _progress.reset(token)


def _assignment(name: str, value: object, separator: str) -> str:
    if isinstance(value, Iterable) and not isinstance(value, str):
        value = separator.join(map(str, value))
    return f"{name}={value}"


def _options(command: str, given: Mapping[str, Any]) -> Options:
    """Python callers may pass a dict for NAME=VALUE, a list for A,B, and a path for a file."""
    if command not in COMMANDS:
        raise unknown("command", command, COMMANDS)
    allowed, values = (*COMMANDS[command].options, *SHARED), {}
    for name, value in given.items():
        if name not in allowed:
            raise unknown(f"option of {command},", name, allowed)
        if isinstance(value, Mapping):
            value = [_assignment(key, item, "," if name == "vary" else ":") for key, item in value.items()]
        elif name in _REPEATABLE and value is not None:
            value = [value] if isinstance(value, str) else list(value) or None
        elif isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        values[name] = os.fspath(value) if isinstance(value, os.PathLike) else value
    whole_number("--seed", values.get("seed", 1), 0)
    if values.get("imports") is not None:
        values["imports"] = number(values["imports"], "imports")
        if values["imports"] < 0:
            raise InputError(f"--imports must be 0 or more, not {values['imports']:g}.")
    if values.get("figures") is not None and values["figures"] not in FIGURE_KINDS:
        raise unknown("kind of figure,", values["figures"], FIGURE_KINDS)
    return Options(**values)


def _fitting() -> ModuleType:
    return importlib.import_module("comparison.fitting")


def _study(command: str, arguments: list[Any], options: Options, sources: list[ode.Model]) -> Study:
    follows_schedule = command in ("simulate", "compare", "programmes", "report", "communities")
    if options.condition and not options.fit and "condition" not in COMMANDS[command].unused:
        raise InputError("--condition chooses among the conditions of a fit. Add --fit DIR.")
    if not options.fit or "fit" in COMMANDS[command].unused:
        return Study(arguments, options, sources, follows_schedule=follows_schedule)
    if len(sources) != 1:
        raise InputError("--fit can be used with one model, or with none.")
    stored = _fitting().load_fit(options.fit, options.condition).onto(sources[0])
    if len(stored.conditions) > 1 and options.condition is None:
        note(
            f"the fit has the conditions {listed(stored.conditions)}, and this is {stored.condition}. "
            "Choose another with --condition."
        )
    for doubt in stored.doubts:
        note(f"the fit came with a warning. {doubt}")
    return Study(arguments, options, [stored.model], fit=stored, follows_schedule=follows_schedule)


def _sources(command: str, arguments: list[Any], options: Options) -> list[ode.Model]:
    count = COMMANDS[command].arguments.get("model")
    infected = split_outside_brackets(options.infected, ",") if options.infected else None
    if command == "fit":
        return [_fitting().read_fit_file(arguments[0]).source(infected)]
    if count is None:
        return []
    if options.fit and not arguments:
        return [_fitting().load_fit(options.fit).source]
    names = arguments[:1] if count == "1" else arguments
    if count == "*" and not names and options.claims:
        from comparison import load_claims

        named = load_claims(options.claims).model
        if named is None:
            raise InputError(
                f"{options.claims} does not say which model it is about. Name "
                "one: hpvlab audit MODEL --claims FILE."
            )
        names = [named if named in built_in_files() else Path(options.claims).parent / named]
    return [
        ode.load_model(name, infected=infected)
        for name in names or (ode.builtin_models() if count == "*" else [])
    ]


@contextmanager
def _executing(options: Options, checkpoint: Path | None) -> Iterator[None]:
    """Set how ensembles run, and stop before exact runs that would take hours."""
    import abm

    with connected(options.scheduler) as client, warnings.catch_warnings():
        warnings.simplefilter("always" if options.force else "error", abm.LongRun)
        try:
            with abm.execution(
                workers=options.workers, client=client, checkpoint=checkpoint, progress=_progress.get()
            ):
                yield
        except abm.LongRun as warning:
            raise InputError(f"{warning} Add --force to go ahead anyway.") from None


def _inputs(
    command: str, arguments: list[Any], options: Options
) -> tuple[dict[str, bytes], list[str], dict[str, Any]]:
    """Copies of the user's files, and the arguments and options with those copies' names in their place."""
    copies = {}

    def copied(role: str, value: Any) -> Any:
        value = _fitting().file_in(value) if role == "fit" and value else value
        if value is None or not os.path.isfile(value):
            return value
        name = f"input-{role}-{Path(value).name.removeprefix(f'input-{role}-')}"
        copies[name] = read_bytes(value, limits.TABLE_FILE_BYTES)
        return name

    defaults = vars(Options())
    changed = {
        name: value
        for name, value in vars(options).items()
        if value != defaults[name] and name not in INCIDENTAL
    }
    changed = {
        name: copied(name, value) if name in _FILE_OPTIONS else value for name, value in changed.items()
    }
    words = [
        copied("network", word)
        if command == "network"
        else getattr(word, "name", None) or Path(str(word)).name
        for word in arguments
    ]
    if command == "check" and arguments and isinstance(arguments[0], str | os.PathLike):
        # Its findings give lines of the file.
        words = [copied("model", arguments[0])] if os.path.isfile(arguments[0]) else words
    if command == "fit":
        # The copies of the data follow that of the fit file, and stand in for the files that it names.
        tables = arguments[1:] or _fitting().read_fit_file(arguments[0]).tables
        words = [
            copied("file", arguments[0]),
            *(str(copied(f"data{k + 1}", one)) for k, one in enumerate(tables)),
        ]
    return copies, words, changed | {"seed": options.seed}


def _run(command: str, arguments: list[Any], options: Options, sources: list[ode.Model]) -> Output:
    study = _study(command, arguments, options, sources)
    folder = Path(options.out) if options.out else None
    if folder is None and command in ("validate", "report"):
        folder = Path("results", command)
    with ExitStack() as stack:
        checkpoint = None
        if options.raise_limits is not None:
            stack.enter_context(raised_limits(options.raise_limits))
        if folder:
            copies, words, changed = _inputs(command, arguments, options)
            documents = [model.to_document() for model in sources]
            digest = hashlib.sha256(repr(documents).encode() + b"".join(copies.values())).hexdigest()
            checkpoint = stack.enter_context(
                workspace(folder, {"command": command, "input files": digest, **changed})
            )
        if command not in ("models", "check", "analyse", "export"):
            stack.enter_context(_executing(options, checkpoint))
        output = importlib.import_module(f"{__package__}.commands.{command}").run(study)
        if not folder:
            return output
        models = [model.to_document() for model in study.resolved]
        record = {
            "command": command,
            "arguments": words,
            "options": changed,
            "seed": options.seed,
            "models": models,
            "sources": documents,
            "result": output.data,
        }
        files = made(output.files, options.figures or "png", options.titles)
        publish(folder, files | copies, record)
    written = ", ".join([*files, RECORD])
    return dataclasses.replace(output, text=f"{output.text}\n\nWritten to {folder}: {written}", folder=folder)


def run(command: str, *arguments: FilePath | ode.Model, **options: Any) -> Output:
    """Run any command of the command line from Python.

    Parameters
    ----------
    command : str
        The command, such as "compare".
    *arguments : str, path or Model
        Its arguments. For most commands this is a model, or its name or file.
    **options
        Its options, with underscores in place of hyphens. For example, `keep_runs=True` is `--keep-runs`, and
        `set={"beta": 1.0}` is `--set beta=1.0`.

    Returns
    -------
    Output
        The command's text, data and files.

    Examples
    --------
    >>> round(run("analyse", "gurmu", scenario="endemic").data["r0"], 3)
    2.006
    """
    settings = _options(command, options)
    for name in COMMANDS[command].unused:
        if getattr(settings, name) != getattr(Options(), name):
            note(f"--{name.replace('_', '-')} changes nothing in {command}.")
    if "imports" in COMMANDS[command].unused:
        settings = dataclasses.replace(settings, imports=None)
    counts = list(COMMANDS[command].arguments.values())
    needed = 0 if settings.fit and COMMANDS[command].arguments == {"model": "1"} else counts.count("1")
    if len(arguments) < needed or (len(arguments) > len(counts) and "*" not in counts):
        raise InputError(
            f"{command} takes: {', '.join(COMMANDS[command].arguments)}. See hpvlab {command} --help."
        )
    return _run(command, list(arguments), settings, _sources(command, list(arguments), settings))


def report(model: FilePath | ode.Model, out: FilePath = "results/report", **options: Any) -> Output:
    """Write the analysis section of a paper about a model, as HTML, LaTeX and Word.

    The report has the flow diagram, the equations, the parameters, R0, the equilibria, the sensitivity of R0,
    stochastic runs beside the ODE, the trust size, a paragraph on methods, and the commands that reproduce
    it.

    Parameters
    ----------
    model : str, path or Model
        A built-in model's name, a model file, or a model.
    out : str or path, default "results/report"
        The folder for `report.html`, `report.tex`, `report.docx`, and a file for each figure and table.
    **options
        The options of `hpvlab report`, with underscores in place of hyphens, such as `scenario="endemic"`,
        `population=5000` or `no_ensembles=True`.

    Returns
    -------
    Output
        Its `data` holds the numbers of the report, and `data["not_computed"]` gives the reason for each part
        that is missing.
    """
    return run("report", model, out=out, **options)


def study_of(command: str, *arguments: FilePath, **options: Any) -> Study:
    """What `run` would give the command to work on."""
    settings = _options(command, options)
    return _study(command, list(arguments), settings, _sources(command, list(arguments), settings))


def rerun(
    folder: FilePath, *, out: FilePath | None = None, workers: int | None = None, scheduler: str | None = None
) -> Output:
    """Repeat a stored result from its folder alone, and say whether it came out the same.

    Parameters
    ----------
    folder : str or path
        A folder that a command wrote.
    out : str or path, optional
        A folder for the new result. By default the new result is not saved.
    workers : int, optional
        The number of threads. By default every core is used.
    scheduler : str, optional
        The address of a Dask scheduler to run on.

    Returns
    -------
    Output
        The command's own output, with two more keys in `data`. "sameness" is "identical", "equal" (within the
        solver's tolerance), "consistent" (within the precision of a search or of sampling) or
        "different". "reproduced" is true for the first three.
    """
    path = opened(folder)
    record = read_record(path)
    command = record["command"]
    if command == "export":
        raise InputError(f"{path} holds an export, which has no result to repeat.")
    if command == "script":
        raise InputError(
            f"{path} was made by a script. Repeat it with: python {' '.join(record['arguments'])}"
        )

    def restored(value: Any) -> Any:
        """A stored copy goes back under the name that it had, since results mention that."""
        found = (
            isinstance(value, str) and value in record["files"] and re.fullmatch(r"input-(\w+)-(.+)", value)
        )
        if not found or found[2] in (".", ".."):
            return value
        copy = Path(inputs, *found.groups())
        copy.parent.mkdir(exist_ok=True)
        copy.write_bytes(read_bytes(path / value, limits.TABLE_FILE_BYTES))
        return str(copy)

    with tempfile.TemporaryDirectory() as scratch, tempfile.TemporaryDirectory() as inputs:
        given = {
            name: restored(value) if name in _FILE_OPTIONS else value
            for name, value in record["options"].items()
            if name not in INCIDENTAL
        }
        settings = _options(
            command,
            given | {"out": out or scratch, "workers": workers, "scheduler": scheduler, "force": True},
        )
        stored = {
            name: (path / name).read_bytes()
            for name in record["files"]
            if name.endswith(".csv") and (path / name).is_file()
        }
        output = _run(
            command,
            list(map(restored, record["arguments"])),
            settings,
            list(map(ode.load_model, record["sources"])),
        )
        found, tables = Sameness(), {}
        for name, data in stored.items():
            fresh = Path(out or scratch, name)
            tables[name] = data, fresh.read_bytes() if fresh.is_file() else b""
            found.compare_tables(name, *tables[name])
    found.compare_data("the summary", record.get("result"), output.data)
    if found.verdict == "different":
        found.of_answers = answer_differences(command, record.get("result", {}), output.data, tables)
    text = output.text if out else output.text.rpartition("\n\nWritten to")[0]
    return dataclasses.replace(
        output,
        data=output.data | found.data(),
        text=f"{text}\n\n{found.sentence(path, record.get('versions') or {})}",
        folder=Path(out) if out else None,
    )


def new(file: FilePath, **options: Any) -> Output:
    """Write a model file to start from. The options are those of `hpvlab new`."""
    from .commands import new as command

    return command.new(file, **options)
