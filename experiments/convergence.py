"""How fast do single runs close in on the ODE?

Each model is scaled from 1,000 to 100,000 women. A run's deviation is its root-mean-square distance
from the ODE, in shares of each compartment's peak. Kurtz's theorem gives a slope of -1/2 against N.
"""

import pandas as pd

import hpvlab
from experiments.script import experiment, interval, span
from hpvlab import figures

if __name__ == "__main__":
    with experiment(__file__, __doc__, models=True) as study:
        results = [
            hpvlab.convergence(model, runs=study.runs(256), seed=study.seed)
            for model in study.endemic_models()
        ]
        rows = [(result.model.name, *vars(result.slope).values()) for result in results]
        table = pd.DataFrame(rows, columns=["model", "slope", "low", "high"])
        study.answer(
            f"A single run's deviation from the ODE shrinks as N to the power {span(table['slope'], '.3f')}, "
            f"so halving it takes {span(0.5 ** (1 / table['slope']), '.1f')} times the population."
        )
        shown = {"model": "Model", "slope": "Slope of log deviation against log N|.3f"}
        study.report.table(table, "slopes", shown=shown | interval(".3f"))
        study.report.figure(figures.convergence(results), "convergence")
        for model in study.used:
            sized = (hpvlab.prepare(model, population=size) for size in (150, 1500, 15_000))
            ensembles = [
                hpvlab.simulate(m, every=m.duration / 200, runs=study.runs(1000), seed=study.seed)
                for m in sized
            ]
            study.report.figure(figures.runs_by_size(ensembles), f"runs-{model.name}")
