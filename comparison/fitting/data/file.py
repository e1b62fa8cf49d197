"""The fit file: what is estimated, and from which data."""

from __future__ import annotations

import datetime
import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BeforeValidator, Field, Strict, StrictBool, StrictStr

import ode
from ode.common import FilePath, InputError, at, clip, located, read_toml, unknown, validated
from ode.formats import built_in_files, periods
from ode.model import Count, Expression, Number, Part

from .noise import NOISES

FORMAT = 2
# The keys that format 2 added, by the table in which they stand. The top of the file is "".
KEYS_OF_FORMAT_2 = {
    "": {"conditions"},
    "estimate": {"by"},
    "data": {
        "condition",
        "cumulative",
        "resets",
        "first_total",
        "calendar",
        "year_begins",
        "marks",
        "overlap",
    },
}
YEARLY = "yearly"
Text = Annotated[StrictStr, BeforeValidator(lambda value: str(value) if type(value) is int else value)]


def _spelt_out(value: Any) -> Any:
    if isinstance(value, str):
        return {"prior": value}
    return {"range": value} if isinstance(value, list | tuple) else value


def _date_if_written_so(value: Any) -> Any:
    """A date may stand in quotes. Any other text, and a time of day, get the error for a number."""
    if isinstance(value, str) and re.fullmatch(r"\d{4}-\d\d-\d\d", value.strip()):
        return datetime.date.fromisoformat(value.strip())
    return value


Moment = Annotated[Number | Annotated[datetime.date, Strict()], BeforeValidator(_date_if_written_so)]


class Unknown(Part):
    range: tuple[Moment, Moment] | None = None
    prior: StrictStr | None = None
    by: Literal["condition"] | None = None


class ConditionColumn(Part):
    column: Text


class Data(Part):
    """One series. From Python, `file` may be a DataFrame."""

    file: Any
    name: str = ""
    condition: Text | ConditionColumn | None = None
    time: Expression | Annotated[tuple[StrictStr, ...], Field(min_length=1, max_length=3)] | None = None
    value: Text
    quantity: StrictStr
    noise: Annotated[StrictStr, BeforeValidator(lambda text: re.sub("[- ]", "_", str(text).strip().lower()))]
    sd: Expression | None = None
    dispersion: Expression | None = None
    out_of: Expression | None = None
    period: Expression | None = None
    period_begins: StrictBool = False
    strata: dict[str, Text] | None = None
    where: dict[str, Text] = {}
    calendar: (
        Annotated[StrictStr, AfterValidator(lambda text: re.sub("[-_ ]+", " ", text.strip().lower()))] | None
    ) = None
    year_begins: Text | None = None
    cumulative: StrictBool | None = None
    resets: Text | None = None
    first_total: Literal["since start", "baseline"] | None = None
    marks: dict[str, Expression] = {}
    overlap: Literal["finest", "independent"] | None = None


class Sizing(Part):
    start: StrictStr = "model"
    population: Annotated[int, Field(gt=0)] | None = None
    introduce: dict[str, Annotated[int, Field(ge=0)]] = {}


class ConditionTable(Sizing):
    """One of the [[conditions]]. A text in `set` or `initial` is a formula, which may use the unknowns."""

    name: Text
    scenario: StrictStr | None = None
    set: dict[str, Expression] = {}
    initial: dict[str, Expression] = {}
    start_time: Moment | None = None


class Contents(Sizing):
    format: Literal[1, 2]
    model: StrictStr | None = None
    title: str = ""
    scenario: StrictStr | None = None
    set: dict[str, Number] = {}
    initial: dict[str, Count] = {}
    infected: tuple[StrictStr, ...] = ()
    start_time: Number | None = None
    tolerance: Annotated[Number, Field(ge=1e-12, le=1e-4)] = 1e-9
    start_date: datetime.date | None = None
    conditions: tuple[ConditionTable, ...] = ()
    estimate: dict[str, Annotated[Unknown, BeforeValidator(_spelt_out)]] = Field(min_length=1)
    data: tuple[Data, ...] = Field(min_length=1)


@dataclass(frozen=True)
class FitFile:
    contents: Contents
    path: FilePath
    folder: Path
    text: str = ""

    @contextmanager
    def at(self, *place: str | int) -> Iterator[None]:
        with located(self.path, self.text), at(*place):
            yield

    @property
    def sizing(self) -> Sizing:
        return Sizing(**{key: getattr(self.contents, key) for key in Sizing.model_fields})

    @property
    def tables(self) -> list[Any]:
        """Each series' file, or DataFrame."""
        return [
            self.folder / one.file if isinstance(one.file, str | Path) else one.file
            for one in self.contents.data
        ]

    def source(self, infected: list[str] | None = None) -> ode.Model:
        name = self.contents.model
        if name is None:
            with self.at():
                raise InputError('it does not say which model to fit. Add a line such as model = "sir.toml".')
        is_built_in = name in built_in_files()
        return ode.load_model(
            name if is_built_in else self.folder / name, infected=infected or self.contents.infected
        )

    def adjusted(self, model: ode.Model) -> ode.Model:
        """With the file's scenario, values and counts, and not yet sized."""
        stated = self.contents
        with self.at("scenario"):
            model = model.with_scenario(stated.scenario) if stated.scenario else model
        with self.at("set"):
            model = model.with_parameters(stated.set)
        with self.at("initial"):
            model = model.with_initial(stated.initial)
        return model if stated.start_time is None else model.replace(start_time=stated.start_time)

    def changed(self, **keys: Any) -> FitFile:
        return FitFile(self.contents.model_copy(update=keys), self.path, self.folder, self.text)


def _check(data: Data) -> None:
    if not (isinstance(data.file, str | Path) or hasattr(data.file, "columns")):
        raise InputError("give the name of a table's file, in quotes.", ("file",))
    if data.noise not in NOISES:
        raise unknown("noise", data.noise, NOISES, ("noise",))
    for key in {"sd", "dispersion"} - {NOISES[data.noise].spread}:
        if getattr(data, key) is not None:
            raise InputError(f"{data.noise} noise has no {key}. Remove it, or choose another noise.", (key,))
    if data.noise == "binomial" and data.out_of is None:
        raise InputError("binomial noise needs `out_of`: the column with the number tested.", ("noise",))
    if data.calendar is not None and data.calendar not in periods.CALENDARS:
        raise unknown("calendar", data.calendar, periods.CALENDARS, ("calendar",))
    if data.year_begins is not None:
        with at("year_begins"):
            periods.read_year_begins(data.year_begins)
    for key in ("resets", "first_total"):
        if getattr(data, key) is not None and not data.cumulative:
            raise InputError(f"`{key}` is for running totals. Add cumulative = true.", (key,))
    for key in ("calendar", "year_begins"):
        if getattr(data, key) is not None and not isinstance(data.time, str | tuple):
            raise InputError(
                f"`{key}` says how to read a column of times. Name that column with `time`.", (key,)
            )


def check_condition_name(name: str) -> None:
    """It becomes part of the names of unknowns, as in --at beta[north]=2."""
    if not name or name != name.strip() or not set(name).isdisjoint("[]="):
        raise InputError(
            f"{clip(name)} cannot name a condition. Give a name without brackets, = or spaces at its ends."
        )


def _check_condition_names(file: FitFile) -> None:
    seen = set()
    for k, condition in enumerate(file.contents.conditions):
        with file.at("conditions", k, "name"):
            check_condition_name(condition.name)
            if condition.name.casefold() in seen:
                raise InputError(f"two conditions are called {condition.name}. Give each a name of its own.")
        seen.add(condition.name.casefold())


def _refuse_later_keys(document: Mapping[str, Any]) -> None:
    """Format 2 only adds to format 1, so a file of format 1 is read as it stands."""
    estimate, data = document.get("estimate"), document.get("data")
    tables: dict[tuple[str | int, ...], Any] = {(): document}
    if isinstance(estimate, Mapping):
        tables |= {("estimate", name): table for name, table in estimate.items()}
    if isinstance(data, list | tuple):
        tables |= {("data", k): table for k, table in enumerate(data)}
    for place, table in tables.items():
        later = KEYS_OF_FORMAT_2[str(place[0]) if place else ""]
        for key in sorted(later & table.keys()) if isinstance(table, Mapping) else ():
            raise InputError(f"`{key}` needs format 2. Put format = 2 on the first line.", (*place, key))
        if isinstance(table, Mapping) and isinstance(table.get("time"), list | tuple):
            raise InputError(
                "a time in several columns needs format 2. Put format = 2 on the first line.",
                (*place, "time"),
            )


def read_fit_file(source: FilePath | Mapping[str, Any] | FitFile) -> FitFile:
    if isinstance(source, FitFile):
        return source
    path: FilePath
    if isinstance(source, Mapping):
        document, text, path, folder = {"format": FORMAT, **source}, "", "the fit", Path()
    else:
        (document, text), path, folder = read_toml(source), source, Path(source).parent
    with located(path, text):
        if "compartments" in document:
            raise InputError("this is a model file. A fit file names one, with [estimate] and [[data]].")
        for key in "data", "conditions":
            if isinstance(document.get(key), Mapping):
                document[key] = [document[key]]
        if document.get("format") == 1:
            _refuse_later_keys(document)
        file = FitFile(validated(Contents, document, FORMAT, FORMAT), path, folder, text)
    for k, data in enumerate(file.contents.data):
        with file.at("data", k):
            _check(data)
    _check_condition_names(file)
    return file
