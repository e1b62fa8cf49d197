"""Run each variant of a model with the same random numbers, and compare them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from typing import TYPE_CHECKING, Any

import numpy as np

import abm
import ode
from abm.networks import network_or_none
from abm.running import engine_of, pairing_method
from ode.common import Array, InputError, Result, frame, note, unknown
from ode.diagrams import sums_asked
from ode.dynamics import time_grid
from ode.model import BORN, without_born

from ..sampling import Estimate, student
from .curves import check_curve, curve_of
from .planning import Over, Variant, plan_variants, with_values

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False)
class Variants(Result):
    """The runs of a model at several values of its parameters, or in several scenarios.

    ``result["beta=0.1"]`` is the ensemble of one variant, and so is ``result[0]``.

    Attributes
    ----------
    model : Model
        The model before anything was varied.
    variants : tuple of Variant
        The setting of each variant.
    ensembles : dict of str to Ensemble
        The runs of each variant, by its name. The ODE is an ensemble of one run.
    shown : tuple of str
        The compartments, sums or outcomes that `plot` draws and `to_frame` holds.
    is_chosen : bool
        Whether the user chose what is shown. If not, it is every compartment and output.
    """

    model: ode.Model
    variants: tuple[Variant, ...]
    ensembles: dict[str, abm.Ensemble]
    shown: tuple[str, ...]
    is_chosen: bool

    @property
    def times(self) -> Array:
        """The output times, which all the variants share."""
        return self[0].times

    def __getitem__(self, variant: str | int) -> abm.Ensemble:
        name = variant if isinstance(variant, str) else self.variants[variant].name
        if name not in self.ensembles:
            raise unknown("variant", name, self.ensembles)
        return self.ensembles[name]

    def curves(self, name: str) -> Array:
        """The mean of a compartment or a sum in each variant.

        Parameters
        ----------
        name : str
            Anything that `vary` takes for `show`.

        Returns
        -------
        ndarray
            With the axes (variant, time).
        """
        return np.array([curve_of(ensemble, name).mean for ensemble in self.ensembles.values()])

    def difference(self, variant: str | int, name: str) -> Estimate:
        """The mean at the last time in one variant, less that in the first.

        Parameters
        ----------
        variant : str or int
            The variant's name or place.
        name : str
            Anything that `vary` takes for `show`.

        Returns
        -------
        Estimate
            With a 95% interval from the differences between runs that share their random numbers. For the
            ODE it has no width, and for a single run its ends are infinite.
        """
        ensemble = self[variant]
        one, first = curve_of(ensemble, name), curve_of(self[0], name)
        value, kept = float(one.mean[-1] - first.mean[-1]), min(len(one.sample), len(first.sample))
        if ensemble.engine == "ode" or ensemble is self[0]:
            half = 0.0
        elif kept < 2:
            half = np.inf
        else:
            spread = np.std(one.sample[:kept, -1] - first.sample[:kept, -1], ddof=1)
            half = float(student(kept) * spread / np.sqrt(ensemble.runs))
        return Estimate(value, value - half, value + half)

    def _rows(self, ensemble: abm.Ensemble, name: str) -> pd.DataFrame:
        """A sum as `Ensemble.to_frame` would give it. Its spread comes from the runs that were kept."""
        mean, sample = curve_of(ensemble, name)
        sd = sample.std(axis=0, ddof=len(sample) > 1)
        columns = {"time": ensemble.times, "compartment": name, "mean": mean, "sd": sd}
        quantiles = dict(zip(("q025", "median", "q975"), np.quantile(sample, [0.025, 0.5, 0.975], axis=0)))
        return frame(columns | {"se": sd / np.sqrt(ensemble.runs)} | quantiles)

    def to_frame(self, by: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The table of each variant's ensemble, with a column `variant` and with rows for what is `shown`.

        Parameters
        ----------
        by : str or sequence of str, optional
            The strata to keep apart, or ``"total"`` for none. By default all are kept apart.

        Returns
        -------
        pandas.DataFrame
        """
        import pandas as pd

        tables = []
        for variant, ensemble in self.ensembles.items():
            table = ensemble.to_frame(by)
            more = [
                self._rows(ensemble, name) for name in self.shown if name not in set(table["compartment"])
            ]
            table = pd.concat([table, *more]).sort_values("time", kind="stable")
            table = table.fillna(dict.fromkeys([*ensemble.model.strata, BORN], ""))
            table.insert(0, "variant", variant, allow_duplicates=True)
            tables.append(table)
        return pd.concat(tables, ignore_index=True)

    def __str__(self) -> str:
        first, count = self[0], len(self.variants)
        how = "by the ODE"
        if first.engine != "ode":
            where = f" on {first.network}" if first.network else ""
            how = (
                f"each with {first.runs:,} run{'s' * (first.runs > 1)} of {first.engine}{where}, seed "
                f"{first.seed}"
            )
        return f"{self.model.name}: {count:,} variant{'s' * (count > 1)}, {how}"


def run_variants(
    model: ode.Model,
    variants: Sequence[Variant],
    models: Mapping[str, ode.Model],
    show: str | Sequence[str] | None,
    **options: Any,
) -> Variants:
    """Simulate the model of each variant. `options` are those of `abm.simulate`."""
    first = next(iter(models.values()))
    shown = (
        sums_asked(show)
        if show
        else (*first.sums(without_born(first, options.get("by") or "total")[1]).names, *first.outputs)
    )
    if len({one.start_time for one in models.values()}) > 1:
        raise InputError("the variants must all start at the same time.")
    times = time_grid(first, *(options.pop(key, None) for key in ("until", "every", "times")))
    for one in models.values():
        for name in shown:
            check_curve(one, name, times)
    network = network_or_none(options.pop("network", None))
    engine = engine_of(options.pop("engine", None), network, options.get("histories"), options.get("woman"))
    if engine == "gillespie" and len(models) > 1:
        options.setdefault("method", pairing_method(first, engine))
    ensembles = {
        name: abm.simulate(one, engine=engine, network=network, times=times, **options)
        for name, one in models.items()
    }
    return Variants(model, tuple(variants), ensembles, shown, bool(show))


def _note_unscaled(model: ode.Model, variants: Sequence[Variant]) -> None:
    used = dict.fromkeys(name for variant in variants for name in variant.scenarios or ())
    for name in (name for name in used if model.scenarios[name].initial and model.scale != 1):
        note(
            f"the scenario {name} sets starting counts, which are not scaled as the model has been. To "
            "scale them too, give `population` to `vary`, and not to `load_model` or `prepare`."
        )


def vary(
    model: ode.Model,
    over: Over,
    show: str | Sequence[str] | None = None,
    *,
    engine: str | None = None,
    start: str = "model",
    population: int | None = None,
    introduce: Mapping[str, int] | None = None,
    **options: Any,
) -> Variants:
    """Run a model at several values of a parameter, or in several scenarios. `.plot()` draws a curve for
    each.

    All variants use the same random numbers, so that their differences are not hidden by chance.

    Parameters
    ----------
    model : Model
        The model that the variants change.
    over : mapping
        The values of each thing to vary, as in ``{"beta": [0.1, 0.2]}``. A name is a parameter, a selection
        such as ``"cover[f]"``, a factor such as ``"c*"``, or ``"scenario"``, whose values are scenarios'
        names or ``"none"``. Several names give every combination. The values may be a mapping from labels of
        your own to values. `over` may also map labels to whole models.
    show : str or sequence of str, optional
        What to draw: compartments, selections, sums such as ``"Iu + Is"``, ``"infected"``, outputs, or
        outcomes and transitions, which are counted from the start. The default is every compartment.
    engine : str, optional
        ``"ode"``, or a stochastic engine as for `simulate`. The default is that of `simulate`.
    start, population, introduce
        As for `prepare`. They are applied to each variant after it has its values.
    **options
        Any other argument of `simulate`, such as `until`, `runs`, `seed` or `network`.

    Returns
    -------
    Variants

    Examples
    --------
    >>> import hpvlab
    >>> hpvlab.vary(hpvlab.load_model("gurmu"), {"alpha": [0, 0.8, 1.6]}, "C", engine="ode").curves("C").shape
    (3, 51)
    """
    models = {name: one for name, one in over.items() if isinstance(one, ode.Model)}
    if models and len(models) == len(over):
        variants = [Variant(name, is_labelled=True) for name in models]
    else:
        variants = plan_variants(model, over)
        _note_unscaled(model, variants)
        models = with_values(variants, lambda scenarios: reduce(ode.Model.with_scenario, scenarios, model))
    prepared = {
        name: ode.prepare(one, start=start, population=population, introduce=introduce)
        for name, one in models.items()
    }
    return run_variants(model, variants, prepared, show, engine=engine, **options)
