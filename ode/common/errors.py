"""What hpvlab raises and warns of when the input is at fault."""

import difflib
import importlib
import math
import warnings
from collections.abc import Iterable
from numbers import Integral, Real
from types import ModuleType

Place = tuple[str | int, ...]


class InputError(ValueError):
    """The error for bad input. Its message names the cause, and says what to do.

    Parameters
    ----------
    message : str
        The message.
    place : Place, optional
        The keys that lead to the faulty entry of a file, such as `("parameters", "beta")`.
    """

    def __init__(self, message: str, place: Place = ()) -> None:
        super().__init__(message)
        self.place = place


class at:
    """Give an error raised inside its place in the file. A class is entered more quickly than a generator."""

    def __init__(self, *place: str | int) -> None:
        self.place = place

    def __enter__(self) -> None:
        pass

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            raise InputError(str(error), (*self.place, *error.place)) from None


class Note(UserWarning):
    """A warning that hpvlab assumed or ignored something that you should know about."""


def note(message: str) -> None:
    warnings.warn(message, Note, stacklevel=3)


def clip(text: object, length: int = 60) -> str:
    """Quote a piece of the user's input, short and on one line."""
    text = str(text)
    return repr(text if len(text) <= length else text[: length - 3] + "...")


def figure(number: float) -> str:
    """For a sentence: a whole number from 100 up, and three digits below that."""
    return f"{number:,.0f}" if abs(number) >= 100 else f"{number:.3g}"


def listed(names: Iterable[object], most: int = 6, last: str = " and ") -> str:
    """A list for a sentence, without repeats: "a, b and c", or the first `most` and how many more."""
    words = list(dict.fromkeys(map(str, names)))
    if len(words) > most:
        return f"{', '.join(words[:most])} and {len(words) - most:,} more"
    return last.join(filter(None, [", ".join(words[:-1]), *words[-1:]]))


def unknown(kind: str, name: str, known: Iterable[str], place: Place = ()) -> InputError:
    """The error for a name that is not among `known`, with the nearest one."""
    names = list(known)
    folded = {candidate.casefold(): candidate for candidate in reversed(names)}
    near = difflib.get_close_matches(str(name).casefold(), folded, n=1, cutoff=0.5)
    if near:
        cure = f"Did you mean {folded[near[0]]!r}?"
    elif names:
        cure = f"Choose from: {', '.join(names[:30])}."
    else:
        cure = "There are none to choose from."
    return InputError(f"unknown {kind} {clip(name)}. {cure}", place)


def whole_number(name: str, value: object, low: int, high: float = math.inf) -> int:
    if isinstance(value, Real) and not isinstance(value, bool):
        number = int(value) if isinstance(value, Integral) else float(value)
        if math.isfinite(number) and number == int(number) and low <= number <= high:
            return int(number)
    span = f"of at least {low:,}" if math.isinf(high) else f"from {low:,} to {int(high):,}"
    raise InputError(f"{name} must be a whole number {span}, not {clip(value)}.")


def between(name: str, value: float, low: float, high: float = math.inf) -> float:
    if not low < value < high:
        span = f"above {low:g}" if math.isinf(high) else f"between {low:g} and {high:g}"
        raise InputError(f"{name} must be a finite number {span}, not {value:g}.")
    return float(value)


def optional_module(name: str, extra: str) -> ModuleType:
    try:
        return importlib.import_module(name)
    except ImportError as error:
        raise InputError(
            f'this needs the {extra!r} extra. In hpvlab\'s folder, run: pip install ".[{extra}]"'
        ) from error
