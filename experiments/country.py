"""Does the ODE's year of elimination survive individuals, partnerships and small communities?

The built-in HPV model is given a country's people, and fitted to its cancers by age, their types and,
if known, the prevalence of infection. Five programmes are run by the ODE, over the fit's uncertainty, and
again with ageing at a rate in place of birth cohorts. Two of them are run among individuals: well mixed in a
region, and with partnerships in a district and a village. This is a research example, not a forecast.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

import hpvlab
from comparison.countries import fit_file, model_of, read_country
from comparison.fitting import StoredFit, resampled
from experiments.countries import individuals, pages, policies, published
from experiments.countries.individuals import (
    DISTRICT,
    IMPORTS,
    NETWORK,
    REGION,
    VILLAGE,
    WELL_MIXED_RUNS,
)
from experiments.countries.tally import YEARS, Tallied, started
from experiments.script import experiment

OPTIONS: dict[str, dict[str, Any]] = {
    "folder": {"help": "the folder of tables; see docs/country.md"},
    "--country": {"required": True, "help": "its name, as in the UN's tables"},
}

if __name__ == "__main__":
    with experiment(__file__, __doc__, options=OPTIONS, quick="stop at the best fit") as study:
        report, seed = study.report, study.seed
        country = read_country(study.options["folder"], study.options["country"])
        model = model_of(country)
        file = fit_file(country, model)
        fit = hpvlab.fit(file, model=model, starts=1, samples=0, profiles=False, seed=seed)
        stored = StoredFit.of(fit, model)
        study.used.append(fit.model)
        pages.add_calibration(report, country, fit)
        if not study.quick:
            sample = resampled(fit, tries=300, seed=seed)
            stored = replace(
                stored, draws=sample.draws, doubts=fit.doubts + (str(sample),) * (not sample.is_sound)
            )
            report.text(str(sample))
            found = policies.over_draws(
                model, stored.names, np.vstack([fit.best, sample.draws[: policies.DRAWS]])
            )
            effects = policies.effects(found)
            pages.add_programmes(report, country.name, found, effects)

            shortcut = model_of(country, cohorts=False)
            best = hpvlab.fit(file, model=shortcut, starts=1, samples=0, profiles=False, seed=seed).best
            by_rate = policies.over_draws(shortcut, stored.names, best[None])
            pages.add_ageing(report, policies.by_ageing(found, by_rate))
            today = started(fit.model, YEARS[0])
            published.add_not_fitted(report, fit.model, today, effects)

            refit = individuals.refitted(fit.model, *DISTRICT, seed)
            settings = {
                "ODE": {name: Tallied(*(part[:1] for part in one)) for name, one in found.items()},
                f"A region of {REGION[0]:,}": individuals.programmes(today, *REGION, seed),
            }
            for place, (size, runs) in (("district", DISTRICT), ("village", VILLAGE)):
                settings[f"A {place} of {size:,}"] = individuals.programmes(
                    refit.model, size, runs, seed, NETWORK
                )
            settings["That village, with imports"] = individuals.programmes(
                refit.model, *VILLAGE, seed, NETWORK, imports=IMPORTS
            )
            table = pd.concat([individuals.summary(name, one, seed) for name, one in settings.items()])
            pages.add_cross_check(report, country.name, refit, settings, table)
            report.text(
                "Well mixed, is each compartment's total within 2% of the ODE's over ten years? A total "
                "below 0.5% of the population is judged against that share."
            )
            shown = {"people": "people|,", "largest_gap": "largest gap|.2%"}
            report.table(
                individuals.agreement(today, REGION[0], WELL_MIXED_RUNS, seed), "agreement", shown=shown
            )
            report.answer(" ".join([*stored.doubts[:1], pages.what_moves(country.name, effects, table)]))
        study.files |= pages.fit_files(stored, file)
