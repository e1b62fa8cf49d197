"""The choices and sliders, and the options that they stand for."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from typing import Any

from bokeh.models import Button, CategoricalSlider, Checkbox, Row, Select, Slider, TextInput

import ode
from ode.analysis import invasion, transmission_parameter
from ode.common import InputError
from ode.formats import read_number

from .view import POPULATION, RUNS, Subject, with_value
from .widgets import plain, stack, wrapped

_NETWORKS = (
    "mixed",
    "regular:k=6",
    "poisson:k=6",
    "poisson:k=6,turnover=1",
    "powerlaw:k=6",
    "smallworld:k=6,p=0.1",
)
_PARTNERSHIPS = ("partnerships:duration=0.1", "partnerships:duration=0.5", "partnerships:duration=0.1,most=1")
_SIZES = (20, 50, 100, 200, 500, 1000, 2000, 5000, 10_000, 20_000, 50_000, 100_000)
_FIRST_SLIDERS, _MOST_OFFERED = 8, 2000


def _free(model: ode.Model) -> list[str]:
    """The parameters that are plain numbers: transmission and the control first, and tables' entries last."""
    names = [name for name, one in model.parameters.items() if not (one.formula or one.series)]
    first = [model.control]
    with suppress(InputError):
        first.insert(0, transmission_parameter(model)[1])
    first += [name for name in names if name.startswith(("beta", "β", "transmission"))]
    return sorted(names, key=lambda name: first.index(name) if name in first else len(first) + ("[" in name))


def _ends(parameter: Any) -> tuple[float, float, float]:
    """With the step. Unless it has a range, a slider runs from 0 to about three times the value."""
    value = parameter.value
    far = float(f"{3 * value:.1g}") or 1.0
    low, high = parameter.range or (min(far, 0.0), max(far, 0.0))
    low, high = min(low, value), max(high, value)
    return low, high + (high == low), 10.0 ** math.floor(math.log10((high - low) or 1) - 2)


class Controls:
    """`problem` says why the horizon cannot be read, if it cannot. `was_reset` is called before `changed`."""

    def __init__(self, subject: Subject, changed: Callable[[], None], was_reset: Callable[[], None]) -> None:
        self.subject, self.options, self.problem = subject, subject.options, ""
        self._on_change, self._on_reset, self._is_quiet = changed, was_reset, False
        self._rows: dict[str, tuple[Slider, TextInput]] = {}
        self._model, self._sliders = subject.study(self.options).adjusted(subject.source), stack()
        names = _free(self._model)
        for name in names[:_FIRST_SLIDERS]:
            self._add(name)
        others = {name: name for name in names[_FIRST_SLIDERS:_MOST_OFFERED]}
        more = [self._choice("Add a slider for", "more", {"": "", **others}, self._add)] if others else []
        choices, size, horizon, more_runs = self._choices(), self._size(), self._horizon(), self._more_runs()
        self._opening = [(one, "value", one.value) for one in (*choices, size, horizon)]
        self._opening += [(size, "disabled", size.disabled), (more_runs, "active", more_runs.active)]
        reset = Button(label="Reset", name="reset")
        reset.on_click(self._reset_all)
        self.layout = stack(
            wrapped(*choices, horizon),
            size,
            self._sliders,
            wrapped(*more),
            more_runs,
            wrapped(reset),
            flex="1 1 300px",
            padding="0 14px 10px 0",
        )

    def _changed(self) -> None:
        if not self._is_quiet:
            self._on_change()

    @contextmanager
    def _quietly(self) -> Iterator[None]:
        """Widgets that are set in here ask for no new answer."""
        was_quiet, self._is_quiet = self._is_quiet, True
        try:
            yield
        finally:
            self._is_quiet = was_quiet

    def _reset_all(self) -> None:
        """Back to the page as it opened."""
        with self._quietly():
            for widget, name, value in self._opening:
                setattr(widget, name, value)
        self.options, self.problem = replace(self.subject.options), ""
        self._model = self.subject.study(self.options).adjusted(self.subject.source)
        for name in self._rows:
            self._reset(name)
        self._on_reset()
        self._changed()

    def _horizon(self) -> TextInput:
        model, until = self._model, self.options.until
        own = f"{model.start_time + model.duration:.10g}"
        box = TextInput(
            title=plain(f"Horizon (time in {model.time_unit}s)"),
            name="horizon",
            value=own if until is None else f"{until:.10g}",
            placeholder=own,
            styles={"flex": "1 1 130px", "min-width": "0"},
        )
        box.on_change("value", lambda attr, old, new: self._until(new))
        return box

    def _until(self, text: str) -> None:
        """An empty box stands for the model's own duration."""
        try:
            until, self.problem = read_number(text, ".") if text.strip() else None, ""
        except InputError as error:
            until, self.problem = self.options.until, f"the horizon: {error}"
        self._set(until=until)

    def _more_runs(self) -> Checkbox:
        fixed = self.subject.options.runs
        box = Checkbox(label="Add runs until there is a verdict", name="more runs", active=fixed is None)
        box.on_change("active", lambda attr, old, new: self._set(runs=None if new else fixed or RUNS))
        return box

    def _set(self, **values: Any) -> None:
        self.options = replace(self.options, **values)
        self._changed()

    def _choice(self, title: str, name: str, labels: dict[str, str], chosen: Callable[[str], None]) -> Select:
        styles = {"flex": "1 1 130px", "min-width": "0"}
        select = Select(
            title=title, name=name, options=list(labels.items()), value=next(iter(labels)), styles=styles
        )
        select.on_change("value", lambda attr, old, new: chosen(new) if new in labels else None)
        return select

    def _choices(self) -> list[Select]:
        source, first = self.subject.source, self.subject.options
        scenarios = (
            {"given": ", ".join(first.scenario), "none": "none"} if first.scenario else {"none": "none"}
        )
        scenarios |= {f":{name}": name for name in source.scenarios if [name] != first.scenario}
        networks = [first.network or "mixed", *_NETWORKS, *_PARTNERSHIPS * bool(source.mixing)]
        if source.partnerships:
            networks.append("partnerships")
        starts = {"given": "as given", "one": "one case", "endemic": "the endemic state"}
        found = [
            self._choice("Scenario", "scenario", scenarios, self._scenario),
            self._choice("Network", "network", {name: name for name in networks}, self._network),
            self._choice("Start", "start", starts, self._start),
        ]
        if source.strata:
            levels = {name: name for name in (first.by or "total", "total", *source.strata)}
            found.append(self._choice("By", "by", levels, lambda by: self._set(by=by)))
        return found

    def _scenario(self, choice: str) -> None:
        """The sliders go to the scenario's values."""
        first = self.subject.options
        self.options = replace(
            self.options,
            set=first.set,
            scenario={"given": first.scenario, "none": None}.get(choice, [choice[1:]]),
        )
        with suppress(InputError):
            self._model = self.subject.study(self.options).adjusted(self.subject.source)
        for name in self._rows:
            self._reset(name)
        self._changed()

    def _network(self, choice: str) -> None:
        first = self.subject.options
        own = {
            name: getattr(first, name) if choice == first.network else None
            for name in ("nodes", "seat", "columns")
        }
        is_sized = first.population is not None or choice != first.network
        population = self._people.value.replace(",", "") if is_sized else None
        self._people.disabled = not is_sized
        self._set(network=None if choice == "mixed" else choice, population=population, **own)

    def _start(self, choice: str) -> None:
        start, introduce = self.subject.options.start, self.subject.options.introduce
        if choice != "given":
            start, introduce = "endemic" if choice == "endemic" else "disease-free", None
        if choice == "one":
            with suppress(InputError):
                introduce = [f"{invasion(self._model).usual_entry}=1"]
        self._set(start=start, introduce=introduce)

    def _size(self) -> CategoricalSlider:
        given = self.subject.study(self.options).population
        self._people = CategoricalSlider(
            title="People",
            name="population",
            categories=[f"{size:,}" for size in sorted({*_SIZES, given or POPULATION})],
            value=f"{given or POPULATION:,}",
            disabled=given is None,
            sizing_mode="stretch_width",
        )
        self._people.on_change("value", lambda attr, old, new: self._set(population=new.replace(",", "")))
        return self._people

    def _reset(self, name: str) -> None:
        (slider, box), parameter = self._rows[name], self._model.parameters[name]
        low, high, step = _ends(parameter)
        with self._quietly():
            slider.update(start=low, end=high, step=step, value=parameter.value)
            box.value = f"{parameter.value:.6g}"

    def _moved(self, name: str, text: str, is_typed: bool) -> None:
        if self._is_quiet:
            return
        slider, box = self._rows[name]
        with self._quietly():
            if is_typed:
                with suppress(ValueError):
                    slider.value = min(slider.end, max(slider.start, float(text)))
            else:
                box.value = text
        self.options = with_value(self.options, name, text)
        self._changed()

    def _add(self, name: str) -> None:
        if not name or name in self._rows:
            return
        label = self._model.parameters[name].label
        title = plain(f"{name}: {label[:70]}" if label else name)
        wrapping = ".bk-slider-title { white-space: normal; overflow-wrap: anywhere; }"
        slider = Slider(
            title=title,
            name=f"slider {name}",
            start=0,
            end=1,
            value=0,
            show_value=False,
            sizing_mode="stretch_width",
            stylesheets=[wrapping],
            styles={"min-width": "0"},
        )
        box = TextInput(name=f"value {name}", width=84, align="end")
        self._rows[name] = slider, box
        self._reset(name)
        slider.on_change("value", lambda attr, old, new: self._moved(name, f"{new:.6g}", False))
        box.on_change("value", lambda attr, old, new: self._moved(name, new, True))
        self._sliders.children = [
            *self._sliders.children,
            Row(children=[slider, box], sizing_mode="stretch_width"),
        ]
