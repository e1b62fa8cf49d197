"""A fit as other commands take it up: the model, its best values and draws, in a file of their own."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Literal

import numpy as np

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
    validated,
)
from ode.dynamics import Sweep, time_grid
from ode.model import Number, Part

from .data.file import Sizing
from .likelihood.sizing import sweep_of
from .result import Fit

FILE, FORMAT, _MOST_DRAWS = "fit.json", 1, 1000


class _Document(Part):
    format: Literal[1]
    source: dict[str, Any]
    base: dict[str, Any]
    sizing: Sizing
    names: tuple[str, ...]
    best: tuple[Number, ...]
    draws: tuple[tuple[Number, ...], ...]
    doubts: tuple[str, ...]


@dataclass(frozen=True, eq=False)
class StoredFit(Plottable):
    """A fit that `load_fit` has read from its folder.

    Attributes
    ----------
    source : Model
        The model as its own file gives it.
    base : Model
        That model with the settings of the fit file applied.
    sizing : Sizing
        The fit file's `start`, `population` and `introduce`.
    names : tuple of str
        The unknowns that belong to the model.
    best : ndarray
        Their best-fit values.
    draws : ndarray
        The posterior sample, with the axes (draw, unknown).
    doubts : tuple of str
        Sentences on why the fit may not be reliable.
    """

    source: ode.Model
    base: ode.Model
    sizing: Sizing
    names: tuple[str, ...]
    best: Array
    draws: Array
    doubts: tuple[str, ...]

    __repr__ = short_repr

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
        problem = fit.problem.conditions[0]
        own = problem.own
        draws = fit.posterior.draws[:_MOST_DRAWS, :own] if fit.posterior else np.empty((0, own))
        return cls(
            source, problem.base, problem.sizing, problem.names[:own], fit.best[:own], draws, fit.doubts
        )

    @cached_property
    def _sweep(self) -> Sweep:
        return sweep_of(self.base, self.names, self.sizing, time_grid(self.base), False, 1e-9)

    @cached_property
    def model(self) -> ode.Model:
        """The model with the best-fit values."""
        return self._sweep.model_at(self.best)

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
        return [self._sweep.model_at(values) for values in self.draws[:count]]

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
        models = {"source": self.source.to_document(), "base": self.base.to_document()}
        numbers = {"names": self.names, "best": self.best.tolist(), "draws": self.draws.tolist()}
        return json.dumps(
            {"format": FORMAT, "sizing": self.sizing.model_dump(), "doubts": self.doubts, **numbers, **models}
        )


def file_in(folder: FilePath) -> Path:
    return Path(folder, FILE) if os.path.isdir(folder) else Path(folder)


def load_fit(folder: FilePath) -> StoredFit:
    """Open the folder that `hpvlab fit --out` wrote.

    Parameters
    ----------
    folder : str or path
        The folder.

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
        if any(len(row) != len(found.names) for row in (found.best, *found.draws)):
            raise InputError("its draws do not match its names. Was it edited?")
        draws = np.array(found.draws).reshape(len(found.draws), len(found.names))
        source, base = ode.load_model(found.source), ode.load_model(found.base)
        return StoredFit(source, base, found.sizing, found.names, np.array(found.best), draws, found.doubts)
