"""The part of `simulate` that gives the results by birth cohort."""

from typing import Any

import abm
from ode.dynamics import with_born
from ode.model import BORN

from ..results import Files, Section, text_table


def birth_cohorts(ensemble: abm.Ensemble, by: str | None, data: dict[str, Any]) -> Section:
    """The tables by year of birth take the place of the usual ones, and add to `final` and `events` in
    `data`.
    """
    counts, events = ensemble.to_frame(by), ensemble.events_frame(by)
    last, totals = (table[table["time"] == ensemble.times[-1]] for table in (counts, events))
    final = {
        with_born(name, born): {"mean": mean, "sd": sd}
        for name, born, mean, sd in zip(last["compartment"], last[BORN], last["mean"], last["sd"])
    }
    happened = dict(zip(map(with_born, totals["transition"], totals[BORN]), totals["mean"]))
    kinds = last.assign(compartment=last["compartment"].str.partition("[")[0])
    shown = kinds.pivot_table("mean", BORN, "compartment", "sum", fill_value=0.0, sort=False).sort_index()
    lines = [
        f"At time {ensemble.times[-1]:.15g}, by year of birth. That year is unknown in the open last band:",
        text_table([BORN, *shown.columns], shown.itertuples(name=None)),
    ]
    files: Files = {"summary.csv": lambda: counts, "events.csv": lambda: events}
    return Section({"final": data["final"] | final, "events": data["events"] | happened}, lines, files)
