"""Where is the epidemic threshold, among individual women?

Transmission is swept through R0 = 1. The measured threshold is where a small seed of infection neither
grows nor shrinks in the mean. It is followed from 1,000 to 100,000 women, and onto a network.
"""

import pandas as pd

import hpvlab
from experiments.script import experiment, interval, span
from hpvlab import figures

COLUMNS = {
    "model": "Model",
    "women": "Population (people)",
    "network": "Network",
    "r0_at_measured_threshold": "R0 at the measured threshold|.3f",
    "r0_by_theory": "R0 at the threshold by theory|.3f",
}

if __name__ == "__main__":
    with experiment(__file__, __doc__, models=True) as study:
        rows = []
        for model in study.endemic_models():
            results = [
                hpvlab.threshold(model, population=size, runs=study.runs(512), seed=study.seed)
                for size in (1000, 10_000, 100_000)
            ]
            results.append(
                hpvlab.threshold(model, network="regular:k=6", runs=study.runs(128), seed=study.seed)
            )
            study.report.figure(figures.thresholds(results), f"threshold-{model.name}")
            for r in results:
                expected = (
                    r.predicted_on_network / r.predicted if r.predicted_on_network and r.predicted else 1.0
                )
                rows.append(
                    (model.name, r.population, str(r.network or "mixed"), *vars(r.r0).values(), expected)
                )
        columns = ["model", "women", "network", "r0_at_measured_threshold", "low", "high", "r0_by_theory"]
        table = pd.DataFrame(rows, columns=columns)
        measured = table["r0_at_measured_threshold"]
        study.answer(
            f"Among 100,000 well-mixed people the threshold is at R0 = {span(measured[2::4], '.3f')}, "
            f"among 1,000 at {span(measured[::4], '.3f')}, "
            f"and with six fixed partners each at {span(measured[3::4], '.2f')}."
        )
        study.report.table(table, "thresholds", shown=COLUMNS | interval(".3f"))
