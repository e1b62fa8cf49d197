"""What the studies of vaccinated birth cohorts in Scotland and England would have seen in the model.

Both countries began in 2008, with a vaccine against types 16 and 18, a yearly programme at ages 12 and 13,
and a catch-up to age 18. Here the same programme begins at the model's start.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

import ode
from ode.dynamics import events_of

# For each group of the English study: its ages when the programme began, and the coverage that we assume.
GROUPS = {"12-13": (range(13, 14), 0.85), "14-16": (range(14, 16), 0.73), "16-18": (range(16, 19), 0.45)}
# The English study followed women from this age, until so many years after the programme began.
_FROM_AGE, _YEARS_FOLLOWED = 20, 11
_CARRYING, _NOT_CARRYING = ("I", "CIN2", "CIN3"), ("S", "R", "C")


class CohortResults(NamedTuple):
    """`prevalence_fall` and `unvaccinated_odds_ratio` are for types 16 and 18 in the first of the `GROUPS`,
    at ages 20 and 21. The falls in cancer and in CIN3 are for each of the `GROUPS`.
    """

    prevalence_fall: float
    unvaccinated_odds_ratio: float
    cancer_falls: list[float]
    cin3_falls: list[float]


def _vaccinated(model: ode.Model) -> ode.Model:
    (catch_up,) = model.scenarios["catch_up"].campaigns
    campaigns = tuple(
        catch_up.model_copy(
            update={
                "at": model.start_time,
                "only": {"sex": ("f",), "age": tuple(map(str, ages))},
                "share": share,
            }
        )
        for ages, share in GROUPS.values()
    )
    values = {"cover[f,10-14]": GROUPS["12-13"][1], "efficacy[b]": 0}
    return model.with_parameters(values).replace(campaigns=model.campaigns + campaigns)


def cohort_results(model: ode.Model) -> CohortResults:
    """Each cohort is compared with what it would have been without the programme."""
    times = model.start_time + np.arange(2 * _YEARS_FOLLOWED + 1) / 2
    before, after = (ode.solve(one, times=times, rtol=1e-6) for one in (model, _vaccinated(model)))
    youngest = GROUPS["12-13"][0][0]

    def odds(path: ode.Trajectory, levels: str = "") -> float:
        carriers, others = (
            sum(
                path[f"{name}[f,a,age={age}{levels}]"][2 * (age - youngest) + 1]
                for name in names
                for age in (20, 21)
            )
            for names in (_CARRYING, _NOT_CARRYING)
        )
        return float(carriers / others)

    def cases(path: ode.Trajectory, name: str, first_ages: range) -> float:
        ages = np.array([event.age if name in event.labels else -1 for event in events_of(path.model)])
        yearly = np.diff(path.events[::2], axis=0)
        return sum(
            float(yearly[year] @ (ages == first + year))
            for first in first_ages
            for year in range(_FROM_AGE - first, _YEARS_FOLLOWED)
        )

    def falls(event: str) -> list[float]:
        return [1 - cases(after, event, ages) / cases(before, event, ages) for ages, _ in GROUPS.values()]

    without, with_it = (odds(path) / (1 + odds(path)) for path in (before, after))
    ratio = odds(after, ",vaccinated=no") / odds(before)
    return CohortResults(1 - with_it / without, ratio, falls("cancer"), falls("cin3"))
