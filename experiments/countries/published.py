"""The section of the report that sets the model beside published figures to which it was not fitted."""

from __future__ import annotations

import numpy as np
import pandas as pd

import hpvlab
from comparison.countries import cohort_results, natural_history
from hpvlab.reports import Report

Row = tuple[str, str, str, str]
_ENGLAND = {
    "12-13": ("87% (72 to 94)", "97%"),
    "14-16": ("62% (52 to 71)", "75%"),
    "16-18": ("34% (25 to 41)", "39%"),
}


def _of_programmes(effects: pd.DataFrame) -> list[Row]:
    best = effects.set_index(["programme", "what"])["best_fit"]
    without, screened = (best[programme, "year_below_4"] for programme in ("girls", "two_screens"))
    sooner = f"{without - screened:.0f}" if np.isfinite(without) else "it comes only with them"
    brisson, press = "Brisson et al. 2020, over 78 countries", "press reports of that paper"
    return [
        ("Fall in a century, girls", f"{best['girls', 'fall']:.1%}", "89.4% (86.2 to 90.1)", brisson),
        ("The same with two screens", f"{best['two_screens', 'fall']:.1%}", "96.7%", press),
        ("Years by which screens hasten elimination", sooner, "11 to 31", press),
    ]


def _of_infections(model: hpvlab.Model) -> list[Row]:
    course, hpvsim = natural_history(model, 2020), "HPVsim's results for India and for Rwanda"
    return [
        ("Median age at the causal infection", f"{course.age_at_infection:.1f}", "30.5 and 25.3", hpvsim),
        ("Median age at the causal CIN2", f"{course.age_at_lesion:.1f}", "36.4 and 30.5", hpvsim),
        ("Median age at cancer", f"{course.age_at_cancer:.1f}", "49.3 and 43.3", hpvsim),
        (
            "Cleared in 12 months (we chose a rate to match this)",
            f"{course.cleared_in_a_year:.0%}",
            "67% (63 to 70)",
            "Rodríguez et al. 2008",
        ),
    ]


def _of_cohorts(today: hpvlab.Model) -> list[Row]:
    found, scotland = cohort_results(today), "Kavanagh et al. 2017, Scotland"
    rows = [
        ("Fall of types 16 and 18 at ages 20-21", f"{found.prevalence_fall:.0%}", "85%", scotland),
        (
            "Their odds ratio among the unvaccinated",
            f"{found.unvaccinated_odds_ratio:.2f}",
            "0.13 (0.06 to 0.28)",
            scotland,
        ),
    ]
    for k, (what, falls) in enumerate((("cancer", found.cancer_falls), ("CIN3", found.cin3_falls))):
        rows += [
            (f"Fall in {what}, if offered at {ages}", f"{fall:.0%}", seen[k], "Falcaro et al. 2021, England")
            for fall, (ages, seen) in zip(falls, _ENGLAND.items())
        ]
    return rows


def add_not_fitted(report: Report, model: hpvlab.Model, today: hpvlab.Model, effects: pd.DataFrame) -> None:
    """`today` is the `model` from 2025 on."""
    rows = [*_of_programmes(effects), *_of_infections(model), *_of_cohorts(today)]
    report.section("Figures that were not fitted")
    report.table(pd.DataFrame(rows, columns=["what", "model", "published", "source"]), "not_fitted")
    report.points(
        [
            "The vaccine leaves the cancers of group c, so their share in this country limits the fall.",
            "The median ages are those of the women who get cancer in 2020, so a young population has "
            "lower ones.",
            "For Scotland and England, this country was given their programme: a vaccine against types 16 "
            "and 18 for girls, with an assumed coverage of 85% at ages 12-13, 73% at 14-15 and 45% at "
            "16-18.",
            "In the model that vaccine gives no protection against other types, and a type causes the same "
            "share of cancers at all ages. So it cannot prevent more than the share of group a. In England, "
            "types 16 and 18 cause a larger share of young women's cancers than that.",
        ]
    )
