"""The unknowns of a fit: their priors, and what each of them sets in each condition."""

from __future__ import annotations

import datetime
import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import replace

import numpy as np

import ode
from ode.common import InputError, limits, listed, note, unknown
from ode.dynamics import check_rates, is_count
from ode.model import Expr, entries_of, names_in, qualified, series_of, substitute

from ..data.file import Data, FitFile, Unknown
from ..data.noise import NOISES
from ..data.rows import Rows
from .calendar import Calendar
from .priors import Prior, Space, read_prior
from .settings import Setting, is_own, singles
from .start_time import START_TIME


def in_condition(name: str, condition: str) -> str:
    """What a condition's own copy of an unknown is called: beta[north], or c[high,north]."""
    return f"{name[:-1]},{condition}]" if name.endswith("]") else f"{name}[{condition}]"


def _may_be_negative(model: ode.Model, name: str) -> bool:
    if is_count(model, name):
        return False
    size = max(abs(model.parameters[entry].value) for entry in entries_of(model, name))
    try:
        check_rates(model.with_parameters({name: -(size or 1e-3)}))
    except InputError:
        return False
    return True


def _check_settable(model: ode.Model, name: str) -> None:
    entries = singles(model, name)
    for entry in set(entries) & series_of(model).keys():
        raise InputError(
            f"{entry} is a series. Multiply it by a new parameter in the model, and estimate that."
        )
    if not is_count(model, name) and len({model.parameters[entry].value for entry in entries}) > 1:
        note(f"the entries of {name} differ, and are estimated as one value. `{entries[0]}` would name one.")


def _prior(model: ode.Model, name: str, target: str | None, text: str | None, ends: Sequence[float]) -> Prior:
    """`target` is the parameter or count of the model that the unknown stands for, if there is one."""
    if target and not ends and text is None and (first := singles(model, target)[0]) in model.parameters:
        ends = model.parameters[first].range or ()
    if not ends and text is None:
        raise InputError(f'{name} needs a range = [low, high], or a prior = "normal(2, 1)".')
    if ends and ends[0] < 0 and target and is_count(model, target):
        raise InputError("a count cannot be negative. Begin its range at 0.")
    if ends and text and re.fullmatch(r"(?i)\s*(log[-_ ]?)?uniform\s*", text):
        text = f"{text}({ends[0]!r}, {ends[1]!r})"
    is_signed = _may_be_negative(model, target) if target else text is not None
    return read_prior(text, (ends[0], ends[1]) if ends else None, -math.inf if is_signed else 0.0)


def _usual_spread(uses: Sequence[tuple[str, Rows]]) -> Prior:
    """Wide enough for each of these series, which are given by their noise and their rows."""
    ends = []
    for kind, rows in uses:
        size = float(np.abs(rows.values).max() or 1.0)
        ends.append({"normal": (1e-6 * size, 10 * size), "lognormal": (1e-6, 20.0)}.get(kind, (1e-4, 100.0)))
    low, high = min(low for low, _ in ends), max(high for _, high in ends)
    return Prior("loguniform", low, high, low, high)


class Unknowns:
    """Those of the file, the model's first; then a noise parameter for each series that states none.

    They go by their names in [estimate] until `renamed` gives each condition its own copies.
    """

    def __init__(
        self, file: FitFile, model: ode.Model, settings: Sequence[Setting], calendar: Calendar
    ) -> None:
        self.file, self.model, self.settings, self.calendar = file, model, settings, calendar
        estimate, seen = file.contents.estimate, dict[str, str]()
        self.stated = {name: estimate[name] for name in sorted(estimate, key=lambda n: not is_own(model, n))}
        self.own = [name for name in self.stated if is_own(model, name)]
        self.has_start = START_TIME in self.stated and START_TIME not in self.own and file.contents.format > 1
        # For each unknown that is a noise's parameter: the condition, the noise and the rows of each series.
        self.spreads: dict[str, list[tuple[str, str, Rows]]] = {}
        self._check_count(len(estimate))
        for name, stated in self.stated.items():
            with file.at("estimate", name):
                if stated.by and not settings[0].name:
                    raise InputError('by = "condition" needs [[conditions]]. Add them, or remove `by`.')
                for single in singles(model, name):
                    if seen.setdefault(single, name) != name:
                        raise InputError(f"{name} and {seen[single]} both set {single}. Keep one.")
                if name in self.own:
                    _check_settable(model, name)
                    self._check_shared(name)
        for setting in settings:
            for name in (name for name in setting.formulas if is_own(model, name) and name not in self.own):
                with file.at(*setting.place, "set"):
                    _check_settable(setting.model, name)

    def _check_count(self, count: int) -> None:
        if count > limits.UNKNOWNS:
            with self.file.at("estimate"):
                raise InputError(f"up to {limits.UNKNOWNS} values can be estimated, not {count}. Fix some.")

    def _is_replaced(self, setting: Setting, name: str) -> bool:
        """Whether the condition sets what this unknown would."""
        own = set(singles(self.model, name))
        taken = own & {single for key in setting.keys for single in singles(self.model, key)}
        if taken and taken != own:
            raise InputError(
                f"the condition {setting.name} sets {listed(sorted(taken))}, which is only a part of {name}. "
                "Estimate the parts as separate unknowns."
            )
        return bool(taken)

    def _check_shared(self, name: str) -> None:
        """A scenario that gives a shared unknown a value of its own may mean that it is not shared."""
        own, values = set(singles(self.model, name)), dict[str, list[float]]()
        users = [setting for setting in self.settings if not self._is_replaced(setting, name)]
        setters = []
        for setting in users:
            counts = dict(zip(setting.model.names, setting.model.initial.tolist()))
            values[setting.name] = [
                (setting.model.values | counts).get(single, 0.0) for single in sorted(own)
            ]
            if scenario := setting.stated.scenario:
                keys = *self.model.scenarios[scenario].set, *self.model.scenarios[scenario].initial
                if any(own.intersection(singles(self.model, key)) for key in keys):
                    setters.append(setting)
        if setters and not self.stated[name].by and len(set(map(tuple, values.values()))) > 1:
            key = "initial" if is_count(self.model, name) else "set"
            raise InputError(
                f"the conditions share {name}, but the scenario {setters[0].stated.scenario} gives it a "
                f"value of its own in {setters[0].name}. To keep that value, repeat it in that condition's "
                f"`{key}`. "
                f'To share the estimate, write {key} = {{ "{name}" = "{name}" }} there.'
            )

    def of_model(self, setting: Setting) -> dict[str, Expr]:
        """The formula of each parameter and count that depends on the unknowns in this condition."""
        found: dict[str, Expr] = {name: name for name in self.own if not self._is_replaced(setting, name)}
        return found | {name: expr for name, expr in setting.formulas.items() if is_own(self.model, name)}

    def extras(self, setting: Setting) -> dict[str, Expr]:
        """Likewise for the names that are not the model's, which its quantities and noises may use."""
        others = [name for name in self.stated if name not in self.own and not self.is_start(name)]
        found: dict[str, Expr] = {name: name for name in others}
        return found | {name: expr for name, expr in setting.formulas.items() if not is_own(self.model, name)}

    def is_start(self, name: str) -> bool:
        return self.has_start and name == START_TIME

    def moves_start(self, setting: Setting) -> bool:
        return self.has_start and setting.stated.start_time is None

    def spread_of(self, setting: Setting, data: Data, rows: Rows, suffix: str) -> str | None:
        """The formula of a series' noise parameter. If it states none, that is an unknown."""
        key = NOISES[data.noise].spread
        if key is None or rows.spreads is not None:
            return None
        if (text := getattr(data, key)) is None:
            is_named = key in self.file.contents.estimate or any(key in one.formulas for one in self.settings)
            text = key if (is_named and not is_own(self.model, key)) or not suffix else f"{key}_{suffix}"
            while is_own(self.model, text):
                text += "_"
            if text not in setting.formulas:
                self.stated.setdefault(text, Unknown())
        meant = self.extras(setting).get(text)
        if isinstance(meant, str) and meant not in self.own:
            self.spreads.setdefault(meant, []).append((setting.name, data.noise, rows))
        return str(text)

    def renamed(self, setting: Setting, expr: Expr) -> Expr:
        """With the condition's own copy of each unknown that is not shared."""
        apart = [name for name in names_in(expr) if self.stated[name].by]
        return substitute(expr, {name: in_condition(name, setting.name) for name in apart})

    def prior_of(self, name: str, condition: str | None = None) -> Prior:
        stated, model = self.stated[name], self.model
        uses = [(kind, rows) for own, kind, rows in self.spreads.get(name, ()) if condition in (None, own)]
        if uses and stated.range is None and stated.prior is None:
            return _usual_spread(uses)
        targets = [key for one in self.settings for key, expr in self.of_model(one).items() if expr == name]
        target = name if name in self.own else next(iter(targets), None)
        with self.file.at("estimate", name):
            if not self.is_start(name) and any(isinstance(end, datetime.date) for end in stated.range or ()):
                raise InputError(f"only start_time can have dates for its range. Give numbers for {name}.")
            ends = [self.calendar.time_of(end) for end in stated.range or ()]
            prior = _prior(model, name, target, stated.prior, ends)
        return replace(prior, low=0.0) if uses and prior.low < 0 else prior

    def _refuse_unused(self, name: str) -> None:
        model = self.model
        with self.file.at("estimate", name):
            if name in self.own or self.is_start(name) or any(name in one.formulas for one in self.settings):
                raise InputError(f"every condition sets {name} itself, so there is nothing to estimate.")
            if name == START_TIME:
                raise InputError(
                    "start_time can be estimated from format 2 on. Put format = 2 on the first line."
                )
            if name == "start_date":
                raise InputError("estimate start_time instead. Its range can be two dates.")
            known = [*dict.fromkeys(qualified(n).name for n in model.parameters), *model.sums("total").names]
            raise InputError(
                f"{unknown('parameter or compartment', name, known)} No quantity or noise uses it either."
            )

    def space(self, formulas: Sequence[Iterable[Expr]]) -> Space:
        """`formulas` are those of each condition. An unknown has a copy only where one of them uses it."""
        used = [{name for expr in own for name in names_in(expr)} for own in formulas]
        priors, times = dict[str, Prior](), list[str]()
        for name, stated in self.stated.items():
            users = [setting.name for setting, own in zip(self.settings, used) if name in own]
            if not users:
                self._refuse_unused(name)
            copies = {in_condition(name, user): user for user in users} if stated.by else {name: None}
            for copy, user in copies.items():
                if copy in priors:
                    raise InputError(f"two unknowns would be called {copy}. Rename the condition.")
                priors[copy] = self.prior_of(name, user)
            times += list(copies) if self.is_start(name) else []
        if any(stated.by for stated in self.stated.values()):
            self._check_count(len(priors))
        return Space(list(priors), list(priors.values()), linear=times)
