"""What is estimated, from which figures, and how near the fit comes."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd

import ode
from ode.common import Array, InputError
from ode.dynamics import tally_weights
from ode.model import copies_of, levels_of

from ..programmes import bands_of
from .tables import AGES, YEARS, ByAge, Country

# The published case tables are least sure at the oldest ages, and some have none there at all.
OLDEST_FITTED = 75
UNKNOWNS = {
    "transmission": {"prior": "lognormal(-0.916, 0.2)", "range": [0.15, 0.7]},
    "slowing": {"prior": "normal(0.3, 0.1)", "range": [-0.1, 0.8]},
    "progression[b]": {"prior": "lognormal(-4.2, 1)"},
    "progression[c]": {"prior": "lognormal(-5, 1)"},
    "invasion": {"prior": "lognormal(-4.4, 1.5)"},
    "rise": {"prior": "normal(0.5, 0.5)", "range": [-1.5, 2.5]},
    "bend": {"prior": "normal(0.1, 0.15)", "range": [-0.3, 0.8]},
}


def _series(name: str, table: dict[str, Any], quantity: str, time: float) -> dict[str, Any]:
    columns = {"file": pd.DataFrame(table), "value": "observed", "sd": "sd", "noise": "normal"}
    return {"name": name, "quantity": quantity, "time": time, **columns}


def _with_any_type(counts_lesions: bool) -> str:
    """The share of women who have some type, taking the types as independent within an activity class."""
    states, infected = ("I", "CIN2", "CIN3") if counts_lesions else ("I",), []
    for risk in ("low", "middle", "high"):
        women = f"N[f,{risk}]"
        carriers = (" + ".join(f"{state}[f,{risk},{group}]" for state in states) for group in "abc")
        free = " * ".join(f"(1 - ({some}) / {women})" for some in carriers)
        infected.append(f"{women} * (1 - {free})")
    return f"({' + '.join(infected)}) / N[f]"


def fit_file(country: Country, model: ode.Model) -> dict[str, Any]:
    """The tables give no errors, so these are ours: a tenth of a band's cases together with a fiftieth of
    the largest band's, 3 points for a type's share, and 4 for a prevalence.

    Surveys test women who have had sex, so a prevalence is among those. The UN's numbers are for the middle
    of a year, so a year's cases lie half a year to each side of them.
    """
    cases = country.cancers
    used = (cases.high > 15) & (cases.high <= OLDEST_FITTED)
    if used.sum() < 3 or not cases.values[used].any():
        raise InputError(
            f"the cancers of {country.name} need three bands of ages from 15 to {OLDEST_FITTED}."
        )
    sd = np.sqrt(cases.values + (0.1 * cases.values) ** 2 + (0.02 * cases.values.max()) ** 2)
    by_age = {"age": np.array(cases.labels)[used], "observed": cases.values[used], "sd": sd[used]}
    by_type = {"type": ["a", "b", "c"], "observed": country.types, "sd": 0.03}
    every_type = " + ".join(f"new(cancer[type={name}])" for name in "abc")
    data = [
        _series("cancers", by_age, "new(cancer)", cases.year + 0.5),
        _series("share of cancers", by_type, f"new(cancer) / ({every_type})", country.types_year + 0.5),
    ]
    if found := country.prevalence:
        women = _overlap(found) * _women(country, found.year)
        begun = women @ [model.value(f"begun[f,{band}]") for band in bands_of(model, None, None).labels]
        if not begun.all():
            raise InputError("a prevalence below the age of 15 cannot be fitted: the model has none there.")
        table = {
            "age": found.labels,
            "observed": found.values,
            "sd": 0.04,
            "factor": women.sum(axis=1) / begun,
        }
        # In the middle of a year of the model, its ages are nearest to real ones.
        series = _series("prevalence", table, _with_any_type(country.counts_lesions), found.year + 0.5)
        data.append(series | {"out_of": "factor"})
    return {"format": 1, "tolerance": 1e-6, "estimate": UNKNOWNS, "data": data}


def _overlap(table: ByAge) -> Array:
    """The share of each of the model's bands that lies in each of the table's. The last ends at 100."""
    ends = np.append(AGES[1:], 100)
    years = np.minimum(table.high[:, None], ends) - np.maximum(table.low[:, None], AGES)
    return years.clip(0) / (ends - AGES)


def _women(country: Country, year: float) -> Array:
    return np.array([np.interp(year, YEARS, band) for band in country.people[0]])


def cancers_by_age(country: Country, model: ode.Model) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The cases, and the standardised rates. The observed rates are among the UN's women."""
    cases, overlap = country.cancers, _overlap(country.cancers)
    path = ode.solve(model, times=cases.year + np.linspace(-0.5, 0.5, 5), rtol=1e-8)
    observed = 1e5 * cases.values / (overlap @ _women(country, cases.year)) @ overlap
    by_band = bands_of(model, None, None)
    cancers = tally_weights(model, "cancers", model.values)[0] * (path.events[-1] - path.events[-5])
    # The midpoint rule on each half of the year, between which cohorts become a year older.
    new, lived = cancers @ by_band.events, path.states[[-4, -2]].mean(axis=0) @ by_band.at_risk
    rates = []
    for standard in ("segi", "who"):
        bands = bands_of(model, None, standard)
        rates.append((bands.standard, observed @ bands.weights, bands.overall(new, lived)))
    fitted = overlap @ new
    table = pd.DataFrame({"age": cases.low.astype(int), "observed": cases.values, "fitted": fitted})
    return table, pd.DataFrame(rates, columns=["standard", "observed", "fitted"])


def levels(model: ode.Model, **wanted: str) -> Array:
    """The compartments that have these levels."""
    return np.array([wanted.items() <= levels_of(model, name).items() for name in model.names])


def population_by_age(country: Country, model: ode.Model, year: int = 2020) -> pd.DataFrame:
    """Just before the cohorts become a year older, when their ages are those of the UN's tables."""
    people = ode.solve(model, times=[year - 1e-6], rtol=1e-8).states[-1] / copies_of(model)
    rows = [
        (sex, band, count, people @ levels(model, sex=sex, age=band))
        for sex, counts in zip("fm", country.people[..., YEARS.tolist().index(year)])
        for band, count in zip(bands_of(model, None, None).labels, counts)
    ]
    return pd.DataFrame(rows, columns=["sex", "age", "un", "model"])
