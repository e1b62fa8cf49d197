"""The `hpvlab` command."""

import atexit
import copy
import dataclasses
import gc
import inspect
import os
import sys
from collections.abc import Callable
from typing import Annotated, Any, get_args

import typer

from .options import COMMANDS, EXPLORE, SHARED, Command, Options
from .terminal import escape_missing_letters, say

app = typer.Typer(
    help="HPV models as ODEs and as individual women, cross-checked. A research tool, not clinical advice.",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
)
_ARGUMENTS = {
    "model": "A built-in name, a .toml file or an SBML file; with --fit, by default the fitted one.",
    "spec": "A kind such as poisson:k=6, or a graph file.",
    "file": "The file to write.",
    "fit_file": "A .toml file that names a model, its unknowns and the data.",
}
_BLAS_THREADS = ("OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "VECLIB_MAXIMUM_THREADS", "OMP_NUM_THREADS")
# Imports and models make many objects that stay. At Python's default of 700, or 2,000, the garbage collector
# goes through them again and again.
_OBJECTS_BETWEEN_COLLECTIONS = 100_000


def _present(action: Callable[[Any], Any], as_json: bool = False) -> None:
    from .terminal import present

    raise typer.Exit(present(action, as_json))


def _parameters(command: Command) -> list[inspect.Parameter]:
    fields, parameters = {field.name: field for field in dataclasses.fields(Options)}, []
    for name in (*command.options, *SHARED):
        kind, option = get_args(fields[name].type)
        option = copy.copy(option)
        option.hidden = name in command.unused
        annotation: Any = Annotated[kind, option]
        keyword, default = inspect.Parameter.KEYWORD_ONLY, fields[name].default
        parameters.append(inspect.Parameter(name, keyword, default=default, annotation=annotation))
    return parameters


def _add_command(name: str, command: Command, callback: Any, parameters: list[inspect.Parameter]) -> None:
    callback.__signature__ = inspect.Signature(parameters)
    callback.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    app.command(name, help=command.help)(callback)


def _register(name: str, command: Command) -> None:
    def callback(**given: Any) -> None:
        words = [given.pop(argument) or [] for argument in command.arguments]
        arguments = [word for part in words for word in ([part] if isinstance(part, str) else part)]
        _present(lambda running: running.run(name, *arguments, **given), given["json"])

    parameters = []
    for argument, count in command.arguments.items():
        count = "?" if command.arguments == {"model": "1"} else count
        kind: Any = {"1": str, "?": str | None, "*": list[str] | None}[count]
        annotation = Annotated[kind, typer.Argument(help=_ARGUMENTS[argument], show_default=False)]
        default = inspect.Parameter.empty if count == "1" else None
        parameters.append(
            inspect.Parameter(
                argument, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=annotation
            )
        )
    _add_command(name, command, callback, parameters + _parameters(command))


for _name, _command in COMMANDS.items():
    _register(_name, _command)


def _register_explore() -> None:
    def callback(model: str | None, port: int, no_browser: bool, **given: Any) -> None:
        def serve(_: Any) -> Any:
            from .explorer import explore

            return explore(model, port, not no_browser, lambda text: say(text, sys.stdout), **given)

        _present(serve)

    own: dict[str, tuple[Any, Any]] = {
        "model": (
            Annotated[str | None, typer.Argument(help="A built-in name or a file (default: opoku).")],
            None,
        ),
        "port": (
            Annotated[int, typer.Option(help="On loopback (default: a free one).", show_default=False)],
            0,
        ),
        "no_browser": (Annotated[bool, typer.Option("--no-browser", help="Only print the address.")], False),
    }
    parameters = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=default, annotation=kind)
        for name, (kind, default) in own.items()
    ]
    parameters += [one for one in _parameters(EXPLORE) if one.name not in EXPLORE.unused]
    _add_command("explore", EXPLORE, callback, parameters)


_register_explore()


@app.command(help="Write a model file to start from: a template, or the equations of a paper or a script.")
def new(
    file: Annotated[str, typer.Argument(help="The .toml file to write.")],
    template: Annotated[
        str | None, typer.Option(help="starter (default), two-sex or age.", metavar="NAME")
    ] = None,
    equations: Annotated[
        str | None,
        typer.Option(
            help="Typed, LaTeX or from a PDF; or MATLAB, R, Python, Maple, Madonna.", metavar="FILE"
        ),
    ] = None,
    parameters: Annotated[
        str | None, typer.Option(help="The paper's table: LaTeX, pasted or a spreadsheet.", metavar="TABLE")
    ] = None,
    infected: Annotated[
        str | None, typer.Option(help="Who is infected (default: inferred).", metavar="A,B")
    ] = None,
    underlying_ode: Annotated[
        bool,
        typer.Option("--underlying-ode", help="Read the ODE beneath delays, noise or fractional orders."),
    ] = False,
    time_unit: Annotated[
        str | None, typer.Option(help="Convert rates to this unit, such as day or year.", metavar="UNIT")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")] = False,
) -> None:
    _present(
        lambda running: running.new(
            file,
            template=template,
            equations=equations,
            parameters=parameters,
            infected=infected,
            underlying_ode=underlying_ode,
            time_unit=time_unit,
        ),
        json,
    )


@app.command(help="Repeat a result from its run.json, and say whether it came out the same.")
def rerun(
    folder: Annotated[str, typer.Argument(help="A result folder.")],
    out: Annotated[str | None, typer.Option(help="A folder for the new result.", metavar="DIR")] = None,
    workers: Annotated[int | None, typer.Option(help="Threads (default: every core).", metavar="N")] = None,
    scheduler: Annotated[
        str | None, typer.Option(help="A Dask scheduler to run on.", metavar="ADDRESS")
    ] = None,
    json: Annotated[bool, typer.Option("--json", help="Print one JSON document and nothing else.")] = False,
) -> None:
    _present(lambda running: running.rerun(folder, out=out, workers=workers, scheduler=scheduler), json)


def _version(asked: bool) -> None:
    if asked:
        from importlib.metadata import version

        print(f"hpvlab {version('hpvlab')}")
        raise typer.Exit()


@app.callback()
def _before(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Print the version.")] = False,
) -> None:
    """Holds the options that come before a command."""


def _tune_process() -> None:
    """Settings for the whole process, which a program that imports hpvlab is left to choose for itself."""
    # Most of our matrices are small. BLAS threads then only wait for one another, and take the cores that
    # the engines need. This has to be set before NumPy is imported.
    if not any(name in os.environ for name in _BLAS_THREADS):
        os.environ.update(dict.fromkeys(_BLAS_THREADS, "1"))
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    # Otherwise the collector goes through every object once more as the process ends.
    atexit.register(gc.freeze)


def main() -> None:
    _tune_process()
    escape_missing_letters()
    # Typer prepares the options of every command that it has, which takes as long as a small analysis.
    chosen = copy.copy(app)
    if named := [command for command in app.registered_commands if [command.name] == sys.argv[1:2]]:
        chosen.registered_commands = named
    chosen(prog_name="hpvlab")
