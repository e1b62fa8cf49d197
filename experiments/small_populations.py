"""Will infection last in a small population, and from what size can the ODE be trusted?

Each model starts at its endemic state, where the ODE stays for ever. The table gives the mean time to
extinction among 500 women by splitting, the size at which half of all populations keep the infection
for 50 years, and the sizes from which the ODE is within 2% of the mean and of a single run (from the
model's own start). A growing population has no such mean time.
"""

from contextlib import suppress

import pandas as pd

import comparison
import ode
from ode.groups import people

from . import figures
from .script import experiment

if __name__ == "__main__":
    with experiment(__file__, __doc__, models=True) as study:
        rows = []
        for model in study.endemic_models():
            endemic = ode.prepare(model, start="endemic")
            curves = {
                f"{size} {people(model)}": comparison.survival(
                    ode.prepare(endemic, population=size), until=200, runs=study.runs(1000), seed=study.seed
                )
                for size in (20, 50, 100, 200)
            }
            study.report.figure(
                figures.survival(curves, title=f"{model.name}: fade-out from the endemic state"),
                f"survival-{model.name}",
            )
            lasts = None
            with suppress(ode.InputError):
                village = ode.prepare(endemic, population=500)
                found = comparison.splitting(village, effort=study.runs(800), seed=study.seed)
                lasts = f"{found.mean_time:.2g}"
            community = comparison.critical_community_size(
                model, years=50, runs=study.runs(2000), seed=study.seed
            )
            trust = comparison.trust_size(model, runs=study.runs(400), seed=study.seed)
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
        study.report.table(pd.DataFrame(rows), "sizes")
