"""The sections of the country's report."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import tomli_w

import hpvlab
from comparison.countries import OLDEST_FITTED, Country, cancers_by_age, population_by_age
from comparison.fitting import StoredFit
from hpvlab.reports import Report, add_fit
from hpvlab.results import to_bytes

from . import pictures
from .individuals import IMPORTS, Refit
from .tally import PROGRAMMES, TARGET, YEARS, Tallied

_EFFECTS = {
    "incidence_2124": ("Incidence in 2124", ".1f"),
    "fall": ("Its fall from 2025", ".0%"),
    "year_below_4": ("Below 4 from", ".0f"),
    "cancers_averted": ("Cancers averted", ",.0f"),
    "doses_for_each": ("Doses for each", ",.0f"),
}


def figure_of(value: float, form: str = ".0f") -> str:
    return format(value, form) if np.isfinite(value) else f"after {YEARS[-2]:g}"


def with_ends(value: float, low: float, high: float, form: str = ".0f") -> str:
    texts = [figure_of(one, form) for one in (value, low, high)]
    return texts[0] if len(set(texts)) == 1 else "{} ({} to {})".format(*texts)


def fit_files(stored: StoredFit, file: dict[str, Any]) -> dict[str, bytes]:
    """With these, `hpvlab fit` repeats the fit, and `--fit` takes it up."""
    tables = {f"observed_{one['name'].split()[0]}.csv": one["file"] for one in file["data"]}
    data = [one | {"file": name} for one, name in zip(file["data"], tables)]
    texts = {
        "model.toml": tomli_w.dumps(stored.model.to_document()),
        "fit.toml": tomli_w.dumps(file | {"model": "model.toml", "data": data}),
        "fit.json": stored.to_json(),
    }
    return {name: to_bytes(content) for name, content in (texts | tables).items()}


def add_calibration(report: Report, country: Country, fit: hpvlab.Fit) -> None:
    (cancers, rates), people = cancers_by_age(country, fit.model), population_by_age(country, fit.model)
    error = (cancers["fitted"] - cancers["observed"]).abs().sum() / cancers["observed"].sum()
    doubt = "".join(f" {text}" for text in fit.doubts[:1])
    report.answer(
        f"The model of {country.name} has a standardised incidence of {rates['fitted'][0]:.1f} per 100,000 "
        f"women in {country.cancers.year:g}, where the tables give {rates['observed'][0]:.1f}.{doubt}"
    )
    report.section("The model beside the tables")
    report.text(
        f"Summed over all ages, the model's cancers miss the table's by {error:.1%} of all cases. Ages from "
        f"{OLDEST_FITTED} on are not fitted. Its people in 2020 are "
        f"{people['model'].sum() / people['un'].sum():.1%} of the UN's, and within "
        f"{(people['model'] / people['un'] - 1).abs().max():.1%} in every band. That is no test of the "
        "model: migration takes up what births and deaths leave unexplained."
    )
    report.figure(pictures.against_the_tables(country.name, cancers, people), "tables")
    counts = {"observed": "Table|,.0f", "fitted": "Model|,.0f"}
    report.table(cancers, "cancers_by_age", shown={"age": "From age"} | counts)
    report.table(
        rates,
        "standardised",
        shown={"standard": "Per 100,000, by", "observed": "Table|.1f", "fitted": "Model|.1f"},
    )
    report.keep(people, "population")
    report.keep(fit.to_frame(), "estimates")
    add_fit(report, fit)
    report.section("What the data cannot tell")
    unmeasured = (
        "No prevalence was given, so how common infection is, and with it herd protection, is assumed."
    )
    report.points(
        [
            *[unmeasured] * (country.prevalence is None),
            "Cancers fix only the product of how common a group of types is, how often it gives a lesion, "
            "and how often a lesion invades. So clearance, the groups' relative transmission, the rates "
            "among lesions and the progression of group a are held at their stated values. What screening "
            "does depends on them.",
            "Nothing here measures partners, mixing or immunity, and one year of cancers shows no trend.",
            "The intervals leave all this out, and rest on errors that we assumed for the tables.",
        ]
    )


def add_programmes(report: Report, name: str, found: dict[str, Tallied], effects: pd.DataFrame) -> None:
    report.section("Programmes, by the ODE")
    report.text(
        "From 2025, 90% of girls aged 12 get two doses of a nine-valent vaccine. Boys are added at 90%; the "
        "catch-up reaches 90% of women aged 13-24 once; screens reach 70% at 35, and again at 45. "
        f"Figures are at the best fit, with 95% of {len(found['none'].cancers) - 1} draws, and totals run "
        f"to {YEARS[-1]:g}."
    )
    rows: dict[str, dict[str, str]] = {one: {"Programme": words} for one, words in PROGRAMMES.items()}
    for programme, what, *values in effects.itertuples(index=False):
        rows[programme][what] = with_ends(values[0], values[1], values[2], _EFFECTS[what][1])
    table = pd.DataFrame(rows.values(), columns=["Programme", *_EFFECTS]).fillna("")
    report.table(table, shown={what: heading for what, (heading, _) in _EFFECTS.items()})
    report.figure(pictures.programmes(name, found), "programmes")
    report.keep(effects, "programmes")
    curves = [
        pd.DataFrame({"programme": programme, "year": YEARS[:-1], "best_fit": one.incidence[0]}).join(
            pd.DataFrame(np.quantile(one.incidence[1:], [0.025, 0.975], axis=0).T, columns=["low", "high"])
        )
        for programme, one in found.items()
    ]
    report.keep(pd.concat(curves), "incidence")


def add_ageing(report: Report, table: pd.DataFrame) -> None:
    report.section("Birth cohorts beside ageing at a rate")
    report.text(
        "Many models let people leave an age band at a constant rate. Some of the vaccinated then reach the "
        "older bands decades too early, and some of the unvaccinated stay young. The model was fitted again "
        "with that shortcut. Both columns are at the best fit."
    )
    cohorts, rates = (table[table["ageing"] == ageing].itertuples() for ageing in ("cohorts", "rate"))
    rows = [
        {
            "Programme": PROGRAMMES[one.programme],
            "Below 4 from: cohorts": figure_of(one.year_below_4),
            "Below 4 from: a rate": figure_of(other.year_below_4),
            "Cancers averted: cohorts": f"{one.averted:.1%}",
            "Cancers averted: a rate": f"{other.averted:.1%}",
        }
        for one, other in zip(cohorts, rates)
    ]
    report.table(pd.DataFrame(rows))
    report.keep(table, "ageing")


def add_cross_check(
    report: Report, name: str, refit: Refit, settings: dict[str, dict[str, Tallied]], table: pd.DataFrame
) -> None:
    report.section("The same programmes among individuals")
    caution = (
        ""
        if refit.matches
        else " THE REFIT DID NOT REACH THAT PREVALENCE, so like is not compared with like."
    )
    report.text(
        "All runs are at the best fit. People in the district and the village have up to one main partner, "
        "and casual ones. Transmission was first refitted in the district, so that each group of types has "
        f"the ODE's prevalence among women aged 15-64.{caution} The village takes the same values, so judge "
        "its programmes by its own line without one. A village with imports would get "
        f"{IMPORTS:g} infection a year from outside if all its people were susceptible, whatever the "
        "programme. Cancers are those expected of the women who have CIN3, since a village has too few to "
        "give a rate."
    )
    headings = {"beta_ode": "Chance for a partnership: ODE|.3f", "beta_network": "refitted|.3f"}
    headings |= {
        "ode": "Prevalence: ODE|.1%",
        "unchanged": "network, not refitted|.1%",
        "refitted": "refitted|.1%",
    }
    report.table(refit.table, "refit", shown=headings)
    report.figure(pictures.individuals(name, settings), "individuals")
    report.keep(table, "cross_check")
    for setting, own in table.groupby("setting", sort=False):
        runs = own["runs"].iloc[0]
        report.text(f"{setting}, over {runs} runs:" if runs > 1 else f"By the {setting}:")
        rows = [
            {
                "Programme": PROGRAMMES[row.programme],
                "Incidence in 2025 and 2124": f"{row.incidence_2025:.1f}, {row.incidence_2124:.1f}",
                "Mean first below 4": with_ends(row.year, row.year_low, row.year_high),
                "Single populations stay below from (middle 90%)": with_ends(
                    row.single_median, row.single_first, row.single_last
                ),
                "Cancers averted": with_ends(row.averted, row.averted_low, row.averted_high, ".1%"),
                "Free of the vaccine's types in 2125": f"{row.free_of_vaccine_types:.0%}",
            }
            for row in own.itertuples()
        ]
        report.table(pd.DataFrame(rows).iloc[:, [0, 1, 2, 4] if runs == 1 else slice(None)])


def what_moves(name: str, effects: pd.DataFrame, table: pd.DataFrame) -> str:
    year = effects.set_index(["programme", "what"]).loc["girls", "year_below_4"]
    exact, region, district, village, linked = table[table["programme"] == "girls"].itertuples()
    fragile = ""
    if abs(exact.incidence_2124 / TARGET - 1) < 0.2:
        fragile = (
            f" By the ODE incidence ends at {exact.incidence_2124:.1f}, so near 4 that a small difference "
            "moves the year far."
        )
    return (
        f"With 90% of girls vaccinated, the year in which {name} falls below 4 cancers per 100,000 women is "
        f"{with_ends(*year)} by the ODE, with 95% of the fit's draws. Among individuals it is "
        f"{figure_of(region.year)} for a well-mixed region, "
        f"{with_ends(district.year, district.year_low, district.year_high)} for the mean of districts with "
        f"partnerships, and {with_ends(village.year, village.year_low, village.year_high)} for that of "
        "villages. For a single village, the year from which it stays below is "
        f"{with_ends(village.single_median, village.single_first, village.single_last)}.{fragile} The share "
        f"of cancers averted is {exact.averted:.0%} by the ODE, {district.averted:.0%} in districts and "
        f"{village.averted:.0%} in villages. In 2125, {village.free_of_vaccine_types:.0%} of closed villages "
        f"are free of the vaccine's types, and {linked.free_of_vaccine_types:.0%} of those with imports."
    )
