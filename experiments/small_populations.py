"""Will infection last in a small population, and from what size can the ODE be trusted?

Each model starts at its endemic state, where the ODE stays for ever. The table gives the mean time to
extinction among 500 women by splitting, the size at which half of all populations keep the infection
for 50 years, and the sizes from which the ODE is within 2% of the mean and of a single run (from the
model's own start). A growing population has no such mean time.
"""

from contextlib import suppress

import pandas as pd

import hpvlab
from experiments.script import experiment, span
from hpvlab import figures
from ode.dynamics import people

COLUMNS = {
    "model": "Model",
    "years_to_extinction_at_500": "Mean time to extinction among 500 ({unit}s)",
    "critical_size": "Keeps infection for 50 {unit}s: simulated (people)",
    "by_approximation": "The same by theory (people)|,.0f",
    "trust_mean_predicted": "ODE fits the mean from: predicted (people)|,.0f",
    "trust_mean_confirmed": "The same, confirmed (people)|,.0f",
    "trust_single_run": "ODE fits a single run from (people)|,.0f",
    "runs_within": "Runs of that size within 2% of the ODE|.0%",
}

if __name__ == "__main__":
    with experiment(__file__, __doc__, models=True) as study:
        rows, critical = [], []
        for model in study.endemic_models():
            endemic = hpvlab.prepare(model, start="endemic")
            curves = {
                f"{size} {people(model)}": hpvlab.survival(
                    hpvlab.prepare(endemic, population=size),
                    until=200,
                    runs=study.runs(1000),
                    seed=study.seed,
                )
                for size in (20, 50, 100, 200)
            }
            study.report.figure(
                figures.survival(curves, title=f"{model.name}: fade-out from the endemic state"),
                f"survival-{model.name}",
            )
            lasts = None
            with suppress(hpvlab.InputError):
                village = hpvlab.prepare(endemic, population=500)
                found = hpvlab.splitting(village, effort=study.runs(800), seed=study.seed)
                lasts = f"{found.mean_time:.2g}"
            community = hpvlab.critical_community_size(
                model, years=50, runs=study.runs(2000), seed=study.seed
            )
            critical.append(community.size.value)
            trust = hpvlab.trust_size(model, runs=study.runs(400), seed=study.seed)
            rows.append(
                {
                    "model": model.name,
                    "years_to_extinction_at_500": lasts,
                    "critical_size": f"{community.size:.0f}",
                    "by_approximation": community.predicted,
                    "trust_mean_predicted": trust.mean_predicted,
                    "trust_mean_confirmed": trust.mean_confirmed,
                    "trust_single_run": trust.run_predicted,
                    "runs_within": trust.run_within.value,
                }
            )
        table = pd.DataFrame(rows)
        unit = " or ".join(sorted({model.time_unit for model in study.used}))
        study.answer(
            f"Half of all populations keep the infection for 50 {unit}s among {span(critical, ',.0f')} "
            f"{people(*study.used)}; the ODE is within 2% of the mean from "
            f"{span(table['trust_mean_confirmed'], ',.0f')}, and of a single run only from "
            f"{span(table['trust_single_run'], ',.0f')}."
        )
        shown = {column: heading.format(unit=unit) for column, heading in COLUMNS.items()}
        study.report.table(table, "sizes", shown=shown)
