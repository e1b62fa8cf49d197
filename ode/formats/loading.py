"""Find, read, adjust and write models."""

import os
import re
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..analysis import prepare
from ..common import FilePath, InputError, located, note, read_toml, unknown, write_atomically
from ..dynamics import check_rates, idle_schedule, idle_settings, system_of
from ..model import Model, entries_of, places_of, split_outside_brackets
from .from_document import from_document
from .parameter_files import read_parameters

BUILT_IN = Path(__file__).parents[1] / "models"
ModelSource = FilePath | Model | Mapping[str, Any]
_SBML = (".xml", ".sbml")


def builtin_models() -> list[str]:
    """List the published models that are built in.

    Returns
    -------
    list of str
        Their names, which `load_model` takes.
    """
    return sorted(path.stem for path in BUILT_IN.glob("*.toml"))


def built_in_files() -> dict[str, Path]:
    """The published models, and then our own."""
    return {path.stem: path for folder in ("", "own") for path in sorted((BUILT_IN / folder).glob("*.toml"))}


def file_of(source: FilePath) -> Path:
    """The file that a built-in name or a path stands for."""
    return built_in_files().get(source, Path(source)) if isinstance(source, str) else Path(source)


def _read(source: ModelSource) -> Model:
    if isinstance(source, Model):
        return source
    if isinstance(source, Mapping):
        with located("the model"):
            return from_document(source, Path(), any_annotation=True)
    path = file_of(source)
    if not os.path.isfile(path) and re.fullmatch(r"[\w-]*", str(source)):
        raise InputError(f"{unknown('model', str(source), built_in_files())} A file needs its ending.")
    if path.suffix.lower() in _SBML:
        from .sbml import read_sbml

        return read_sbml(path)
    document, text = read_toml(path)
    with located(path, text):
        return from_document({"name": path.stem} | document, path.parent)


def with_infected(model: Model, infected: Sequence[str]) -> Model:
    """Mark these compartments as infected, and infer the infections.

    An infection is a transition that adds to the infected without drawing on them.
    """
    chosen = {index for name in infected for index in places_of(model, name)}
    if any(name not in model.sums("total").names for name in infected):
        raise InputError("--infected takes whole compartments, without a selection.")
    compartments = {
        name: compartment.model_copy(update={"infected": index in chosen})
        for index, (name, compartment) in enumerate(model.compartments.items())
    }
    groups = {
        channel.group
        for channel in system_of(model).channels
        if (steps := [step for index, step in channel.change.items() if index in chosen]) and min(steps) > 0
    }
    if not groups:
        raise InputError(f"no transition of {model.name} leads into {', '.join(infected)}. Check --infected.")
    note(f"taken as new infections: {', '.join(sorted(groups))}.")
    transitions = tuple(t.model_copy(update={"infection": t.name in groups}) for t in model.transitions)
    return model.replace(compartments=compartments, transitions=transitions)


def _differs(model: Model, text: str, value: float) -> bool:
    return any(model.parameters[name].value != value for name in entries_of(model, text))


def load_model(
    source: ModelSource,
    *,
    scenario: str | None = None,
    parameters: FilePath | None = None,
    set: Mapping[str, float] | None = None,
    initial: Mapping[str, float] | None = None,
    infected: Sequence[str] | None = None,
    start: str = "model",
    population: int | None = None,
    introduce: Mapping[str, int] | None = None,
) -> Model:
    """Read a model, and adjust its values, initial state and size.

    The scenario is applied first, and then `parameters`, `set` and `initial`. Last come `start`, `population`
    and `introduce`, as in `prepare`.

    Parameters
    ----------
    source : str, path, dict or Model
        The name of a built-in model, a TOML or SBML file, a dict with the same contents as a model file, or a
        model.
    scenario : str, optional
        The name of one of the model's scenarios.
    parameters : str or path, optional
        A table of parameter values.
    set : mapping of str to float, optional
        New values of parameters, such as `{"beta": 1.2}`.
    initial : mapping of str to float, optional
        New initial counts, such as `{"I": 10}`.
    infected : sequence of str, optional
        The infected compartments, for a file that does not mark them.
    start : str, default "model"
        The initial state: "model" for the one in the file, "disease-free" or "endemic".
    population : int, optional
        The number of people to scale the model to.
    introduce : mapping of str to int, optional
        People to move into infected compartments at the start, such as `{"I": 1}`.

    Returns
    -------
    Model
        The model.

    Raises
    ------
    InputError
        If the file cannot be read or is not a valid model. The message gives the place.

    Examples
    --------
    >>> model = load_model("gurmu", set={"beta": 1.0}, population=1000)
    >>> model.names
    ('S', 'Iu', 'Is', 'C', 'R')
    """
    model = _read(source)
    with located(model.name if isinstance(source, Model | Mapping) else source):
        if infected:
            model = with_infected(
                model, split_outside_brackets(infected, ",") if isinstance(infected, str) else infected
            )
        if scenario is not None:
            model = model.with_scenario(scenario)
    from_file = {} if parameters is None else read_parameters(parameters, model)
    with located(model.name if isinstance(source, Model | Mapping) else source):
        before = model
        # A table that repeats the model's own values is nothing to remark on.
        changed = [(text, value) for text, value in from_file.items() if _differs(model, text, value)]
        if from_file:
            model = model.with_parameters(from_file, Path(parameters or "").name)
        model = model.with_parameters(set or {})
        if initial is not None and len(initial):
            model = model.with_initial(initial)
        check_rates(model)
        for idle in (*idle_settings(before, model, [*changed, *(set or {}).items()]), *idle_schedule(model)):
            note(idle.message)
    return prepare(model, start=start, population=population, introduce=introduce)


def save_model(model: Model, path: FilePath) -> None:
    """Write a model to a file. Loading that file gives the same model.

    Parameters
    ----------
    model : Model
        The model.
    path : str or path
        The file. End its name in .toml for a model file, or in .xml or .sbml for SBML.
    """
    path = Path(path)
    if path.suffix.lower() in _SBML:
        from .sbml import sbml_text

        text = sbml_text(model)
    elif path.suffix.lower() == ".toml":
        import tomli_w

        text = tomli_w.dumps(model.to_document())
    else:
        raise InputError(f"{path}: cannot tell the format. End the name in .toml, .xml or .sbml.")
    try:
        write_atomically(path, text.encode())
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({error.strerror}). Choose another place.") from None
