"""A command's arguments and options, turned into models, networks and settings."""

from __future__ import annotations

import os
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any

import ode
from ode.common import InputError, clip, located, note, whole_number
from ode.dynamics import after_the_end, redefined
from ode.formats import built_in_files, read_number
from ode.model import split_outside_brackets
from ode.variants import import_rate, without_imports

from .options import Options

if TYPE_CHECKING:
    import abm
    from comparison import StoredFit


def number(text: object, option: str) -> float:
    with located(f"--{option}"):
        return read_number(str(text).replace("_", ""), ".")


def numbers(text: str | None, option: str) -> list[float] | None:
    return None if text is None else [number(word, option) for word in text.split(",")]


def assignments(items: Sequence[str] | None, option: str) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for item in items or ():
        for part in (
            split_outside_brackets(item, ",") if len(split_outside_brackets(item, "=")) > 2 else [item]
        ):
            name, *values = split_outside_brackets(part, "=")
            if not values:
                raise InputError(f"--{option} {clip(part)}: write it as NAME=VALUE.")
            # The order matters where selections overlap, so a name that is repeated moves to the end.
            if (earlier := pairs.pop(name, None)) is not None:
                note(f"--{option} {name}={earlier} has no effect, because a later --{option} overrides it.")
            pairs[name] = "=".join(values)
    return pairs


def _definition(text: str) -> tuple[str, str]:
    name, equals, formula = text.strip("\"'").partition("=")
    if not equals:
        raise InputError(f"write {clip(text)} as NAME=FORMULA.")
    return name.strip(), formula


@dataclass
class Study:
    """`sources` are the models as loaded and `resolved` the models as run; both go into run.json.

    A study that `follows_schedule` runs the model from its start to --until.
    """

    arguments: list[str]
    options: Options
    sources: list[ode.Model]
    resolved: list[ode.Model] = field(default_factory=list)
    fit: StoredFit | None = None
    follows_schedule: bool = False

    def drawn(self, count: int) -> list[Study]:
        """The same study at up to that many draws of its fit's posterior."""
        if self.fit and not len(self.fit.draws):
            note("the fit has no posterior sample, so its best values are used, without their uncertainty.")
        studies = [
            Study(self.arguments, self.options, [model])
            for model in (self.fit.models(count) if self.fit else ())
        ]
        for study in studies:
            study.network = self.network
        return studies

    @cached_property
    def network(self) -> abm.Network | None:
        if not (self.options.network or self.options.nodes or self.options.seat):
            return None
        from abm.networks import network_or_none

        return network_or_none(
            self.options.network, columns=self.columns, nodes=self.options.nodes, seat=self.options.seat
        )

    @property
    def columns(self) -> list[str] | None:
        return self.options.columns.split(",") if self.options.columns else None

    @property
    def population(self) -> int | None:
        text = self.options.population
        return None if text is None else whole_number("--population", number(text, "population"), 1)

    @property
    def sizes(self) -> list[int] | None:
        sizes = numbers(self.options.sizes, "sizes")
        return sizes and [whole_number("each of --sizes", size, 1) for size in sizes]  # type: ignore[return-value]

    def shown_by(self, model: ode.Model) -> str | None:
        """What the terminal shows: as --by says, or single compartments if they are few, or else totals."""
        return self.options.by or (None if len(model.sums().names) <= 24 or not model.strata else "total")

    @property
    def introduced(self) -> list[str]:
        return [name for name, count in self.values("introduce").items() if count]

    def values(self, option: str) -> dict[str, Any]:
        return {
            name: number(text, f"{option} {name}")
            for name, text in assignments(getattr(self.options, option), option).items()
        }

    def adjusted(self, model: ode.Model, scenarios: Sequence[str] | None = None) -> ode.Model:
        """With the scenarios, values and starting counts of the options, and not yet sized."""
        options = self.options
        with located("--define"):
            model = redefined(model, dict(map(_definition, options.define or ())))
        with located(model.name):
            for scenario in (options.scenario or ()) if scenarios is None else scenarios:
                model = model.with_scenario(scenario)
        if options.start_time is not None:
            model = model.replace(start_time=number(options.start_time, "start-time"))
        model = ode.load_model(
            model, parameters=options.parameters, set=self.values("set"), initial=self.values("initial")
        )
        for idle in after_the_end(model, options.until) if self.follows_schedule else ():
            note(idle.message)
        return model if options.imports is None else ode.with_imports(model, options.imports)

    def importing_as(self, before: ode.Model, resized: ode.Model) -> ode.Model:
        """--imports is a number of cases, whatever the size that the other options give the population."""
        return ode.with_imports(resized, import_rate(before)) if self.options.imports else resized

    def sized(self, model: ode.Model) -> ode.Model:
        if self.options.imports and self.options.start == "disease-free":
            return self.importing_as(model, self._sized(without_imports(model)))
        sized = self.importing_as(model, self._sized(model))
        if self.options.imports and self.options.start == "endemic" and self.population:
            # The force from outside depends on the size, and the endemic state on that force.
            sized = self.importing_as(model, self._sized(sized))
        return sized

    def _sized(self, model: ode.Model) -> ode.Model:
        model = ode.prepare(model, start=self.options.start or "model")
        population = self.population or (self.network.population_for(model) if self.network else None)
        introduce = self.values("introduce")
        if introduce and self.network and self.network.kind == "graph":
            from abm.running import rounded_population

            return ode.prepare(
                rounded_population(ode.prepare(model, population=population), self.network),
                introduce=introduce,
            )
        return ode.prepare(model, population=population, introduce=introduce)

    def file_of(self, k: int) -> str | None:
        """The name or path by which the k-th model was given, if its file is there to read."""
        given = self.arguments[k] if k < len(self.arguments) else None
        if not isinstance(given, str | os.PathLike) or not (
            given in built_in_files() or os.path.isfile(given)
        ):
            return None
        return os.fspath(given)

    def using(self, model: ode.Model) -> ode.Model:
        self.resolved.append(model)
        return model

    def model(self) -> ode.Model:
        return self.using(self.sized(self.adjusted(self.sources[0])))

    def given(self, *names: str, **defaults: Any) -> dict[str, Any]:
        """These options as keyword arguments, where the user gave them or there is a default."""
        values = {name: self.network if name == "network" else getattr(self.options, name) for name in names}
        return defaults | {name: value for name, value in values.items() if value is not None}
