"""A fit as other commands take it up: the model, its best values and draws, in a file of their own."""

from __future__ import annotations

import json
import math
import os
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np
from pydantic import StrictBool

import ode
from ode.common import (
    Array,
    FilePath,
    InputError,
    Plottable,
    limits,
    located,
    note,
    read_text,
    short_repr,
    unknown,
    validated,
)
from ode.dynamics import Sweep, time_grid
from ode.model import Number, Part

from ..sampling import Estimate
from .data.file import Sizing
from .likelihood.condition import Condition
from .likelihood.settings import is_own
from .likelihood.sizing import sweep_of
from .likelihood.start_time import START_TIME, model_starting_at
from .result import Fit

FILE, FORMAT, _MOST_DRAWS = "fit.json", 2, 1000


class _Values(Part):
    """The model of one condition, and the values that the fit gives it."""

    condition: str = ""
    base: dict[str, Any]
    sizing: Sizing
    names: tuple[str, ...]
    best: tuple[Number, ...]
    draws: tuple[tuple[Number, ...], ...]

    @classmethod
    def of(cls, fit: Fit, condition: Condition) -> _Values:
        x = fit.posterior.draws[:_MOST_DRAWS] if fit.posterior else np.empty((0, len(fit.best)))
        best, draws = (condition.values(part)[..., condition.of_model].tolist() for part in (fit.best, x))
        return cls(
            condition=condition.name,
            base=condition.base.to_document(),
            sizing=condition.sizing,
            names=tuple(condition.names[k] for k in condition.of_model),
            best=best,
            draws=draws,
        )

    def as_fields(self) -> dict[str, Any]:
        """As `StoredFit` holds them."""
        if any(len(row) != len(self.names) for row in (self.best, *self.draws)):
            raise InputError("its draws do not match its names. Was it edited?")
        return {
            "condition": self.condition,
            "base": ode.load_model(self.base),
            "sizing": self.sizing,
            "names": self.names,
            "best": np.array(self.best),
            "draws": np.array(self.draws).reshape(len(self.draws), len(self.names)),
        }


class _Document(_Values):
    """The first condition stands at the top, as the only one does in format 1. In `estimates`, null stands
    for a limit that is unknown.
    """

    format: Literal[1, 2]
    source: dict[str, Any]
    doubts: tuple[str, ...]
    other_conditions: tuple[_Values, ...] = ()
    engine: str | None = None
    converged: StrictBool | None = None
    convergence: str = ""
    log_likelihood: Number | None = None
    log_likelihood_error: Number | None = None
    unidentified: tuple[str, ...] = ()
    structurally_unidentified: tuple[str, ...] = ()
    estimates: dict[str, tuple[Number | None, Number | None, Number | None]] = {}


# What a `Fit`, a `StoredFit` and its file hold under the same name.
_VERDICTS = ("doubts", "engine", "converged", "convergence", "unidentified", "structurally_unidentified")


def _or_null(value: float | None) -> float | None:
    return value if value is not None and math.isfinite(value) else None


@dataclass(frozen=True, eq=False)
class StoredFit(Plottable):
    """A fit that `load_fit` has read from its folder.

    A folder of format 1 holds nothing after `doubts`, so those attributes are then empty or None.

    Attributes
    ----------
    source : Model
        The model as its own file gives it.
    base : Model
        That model with the settings of the fit file, and of the `condition`, applied.
    sizing : Sizing
        The fit file's `start`, `population` and `introduce`.
    names : tuple of str
        The parameters and counts that the fit sets. An estimated start time comes last.
    best : ndarray
        Their best-fit values.
    draws : ndarray
        The posterior sample, with the axes (draw, unknown).
    doubts : tuple of str
        Sentences on why the fit may not be reliable.
    condition : str
        The condition that `base`, `best` and `draws` are for. It is empty if the fit has no conditions.
    estimates : dict of str to Estimate
        The estimate of every unknown, in all conditions. A limit that is unknown is nan.
    engine : str or None
        The engine that was fitted.
    converged : bool or None
        Whether the search for the best fit converged.
    convergence : str
        A sentence on the test that decided this.
    log_likelihood : float or None
        The log likelihood at the best fit.
    log_likelihood_error : float or None
        Its standard error, which is 0 for the ODE.
    unidentified : tuple of str
        The unknowns that the data do not determine.
    structurally_unidentified : tuple of str
        Those of them that no data of this kind could determine.
    """

    source: ode.Model
    base: ode.Model
    sizing: Sizing
    names: tuple[str, ...]
    best: Array
    draws: Array
    doubts: tuple[str, ...]
    condition: str = ""
    estimates: dict[str, Estimate] = field(default_factory=dict)
    engine: str | None = None
    converged: bool | None = None
    convergence: str = ""
    log_likelihood: float | None = None
    log_likelihood_error: float | None = None
    unidentified: tuple[str, ...] = ()
    structurally_unidentified: tuple[str, ...] = ()
    _every: tuple[_Values, ...] = ()

    __repr__ = short_repr

    @property
    def conditions(self) -> tuple[str, ...]:
        """The names of all conditions of the fit. `load_fit` takes one of them."""
        return tuple(one.condition for one in self._every if one.condition)

    @classmethod
    def of(cls, fit: Fit, source: ode.Model) -> StoredFit:
        """Take from a fit what is needed to store it.

        Parameters
        ----------
        fit : Fit
            The fit.
        source : Model
            The model as its own file gives it.

        Returns
        -------
        StoredFit
            The fit without its data and diagnostics.
        """
        every = tuple(_Values.of(fit, condition) for condition in fit.problem.conditions)
        return cls(
            source=source,
            estimates=fit.estimates,
            log_likelihood=fit.log_likelihood,
            log_likelihood_error=fit.log_likelihood_error,
            **{key: getattr(fit, key) for key in _VERDICTS},
            _every=every,
            **every[0].as_fields(),
        )

    @cached_property
    def _sweep(self) -> Sweep:
        return sweep_of(self.base, self.names, self.sizing, time_grid(self.base), False, 1e-9)

    def _model_at(self, values: Array) -> ode.Model:
        if self.names[-1:] == (START_TIME,) and not is_own(self.base, START_TIME):
            return model_starting_at(self.base, self.names[:-1], self.sizing, values[:-1], values[-1])
        return self._sweep.model_at(values)

    @cached_property
    def model(self) -> ode.Model:
        """The model with the best-fit values."""
        return self._model_at(self.best)

    def models(self, count: int = 200) -> list[ode.Model]:
        """Give the model at draws from the posterior.

        Parameters
        ----------
        count : int, default 200
            The largest number of draws.

        Returns
        -------
        list of Model
            One model for each draw.
        """
        return [self._model_at(values) for values in self.draws[:count]]

    def onto(self, model: ode.Model) -> StoredFit:
        """Put the fitted values into a model that may have changed since the fit.

        Parameters
        ----------
        model : Model
            The changed model. For example, it may have new scenarios.

        Returns
        -------
        StoredFit
            The same fit, for that model.
        """
        source, base = self.source, self.base
        if model.to_document() == source.to_document():
            return self
        shape = [
            (one.transitions, one.definitions, one.values, one.initial.tolist()) for one in (model, source)
        ]
        if shape[0] != shape[1]:
            note(
                f"the rates or values of {model.name} are not those that were fitted. The fitted ones are "
                "put into it."
            )
        values = {name: value for name, value in base.values.items() if value != source.values.get(name)}
        before = dict(zip(source.names, source.initial))
        counts = {
            name: count for name, count in zip(base.names, base.initial) if count != before.get(name, 0)
        }
        with located(model.name):
            model = model.with_parameters(
                {
                    n: v
                    for n, v in values.items()
                    if not (base.parameters[n].formula or base.parameters[n].series)
                },
                "the fit",
            )
            model = model.with_initial({n: c for n, c in counts.items() if not base.compartments[n].formula})
            changed: dict[str, Any] = {
                key: (
                    *getattr(model, key),
                    *(
                        item
                        for item in getattr(base, key)[len(getattr(source, key)) :]
                        if item not in getattr(model, key)
                    ),
                )
                for key in ("changes", "campaigns")
            }
            changed |= {"start_time": base.start_time} if base.start_time != source.start_time else {}
            if base.duration != source.duration:
                # An estimated start leaves the end where it was.
                changed["duration"] = model.duration + base.duration - source.duration
            changed["definitions"] = model.definitions | {
                n: f for n, f in base.definitions.items() if f != source.definitions.get(n)
            }
            rates = {
                new.name: new.rate
                for new, old in zip(base.transitions, source.transitions)
                if new.rate != old.rate
            }
            changed["transitions"] = tuple(
                t.model_copy(update={"rate": rates.get(t.name, t.rate)}) for t in model.transitions
            )
            other = replace(self, base=model.replace(**changed))
            other.model  # noqa: B018  (making it checks the names)
        return other

    def to_json(self) -> str:
        """The contents of the file fit.json."""
        own = {
            "condition": self.condition,
            "base": self.base.to_document(),
            "sizing": self.sizing.model_dump(),
        }
        numbers = {"names": self.names, "best": self.best.tolist(), "draws": self.draws.tolist()}
        whole = {
            "source": self.source.to_document(),
            **{key: getattr(self, key) for key in _VERDICTS},
            "log_likelihood_error": _or_null(self.log_likelihood_error),
            "log_likelihood": _or_null(self.log_likelihood),
            "estimates": {
                name: [_or_null(number) for number in (one.value, one.low, one.high)]
                for name, one in self.estimates.items()
            },
            "other_conditions": [one.model_dump() for one in self._every if one.condition != self.condition],
        }
        return json.dumps({"format": FORMAT, **own, **numbers, **whole})


def file_in(folder: FilePath) -> Path:
    return Path(folder, FILE) if os.path.isdir(folder) else Path(folder)


def load_fit(folder: FilePath, condition: str | None = None) -> StoredFit:
    """Open the folder that `hpvlab fit --out` wrote.

    Parameters
    ----------
    folder : str or path
        The folder.
    condition : str, optional
        For a fit with conditions, the one whose model is wanted. By default it is the first.

    Returns
    -------
    StoredFit
        Its `model` has the best-fit values, and its `models(count)` are draws from the posterior.
    """
    path = file_in(folder)
    if not path.is_file() or path.suffix != ".json":
        raise InputError(f"{folder} is not the folder of a fit. Make one with: hpvlab fit FILE --out DIR.")
    try:
        document = json.loads(read_text(path, limits.TABLE_FILE_BYTES))
    except json.JSONDecodeError as error:
        raise InputError(f"{path}: not valid JSON at line {error.lineno}. Was it edited?") from None
    with located(path):
        found = validated(_Document, document if isinstance(document, dict) else {}, FORMAT, FORMAT)
        first = _Values(**{key: getattr(found, key) for key in _Values.model_fields})
        every = {one.condition: one for one in (first, *found.other_conditions)}
        if condition is not None and condition not in every:
            raise unknown("condition", condition, filter(None, every))
        return StoredFit(
            source=ode.load_model(found.source),
            estimates={
                name: Estimate(*(math.nan if number is None else number for number in numbers))
                for name, numbers in found.estimates.items()
            },
            **{key: getattr(found, key) for key in _VERDICTS},
            log_likelihood_error=found.log_likelihood_error,
            log_likelihood=found.log_likelihood,
            _every=tuple(every.values()),
            **(first if condition is None else every[condition]).as_fields(),
        )
