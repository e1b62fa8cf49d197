"""How closely do individual women follow Gurmu and Koya's figures?

The printed start is scaled to 5,000 women, so that chance can be seen; the ODE in shares is unchanged.
Our assumptions: the 30 years shown. The last figure is ours: the paper's question, with and without
screening.
"""

import hpvlab
from experiments.script import experiment, varied
from hpvlab import figures
from hpvlab.figures.style import DASHES, colour, compartment_title, label, legend

if __name__ == "__main__":
    with experiment(__file__, __doc__) as study:
        model = study.load("gurmu")
        study.report.figure(figures.flow_diagram(model), "figure_1")

        ensemble = hpvlab.simulate(
            hpvlab.prepare(model, population=5000),
            until=30,
            every=0.15,
            runs=study.runs(200),
            seed=study.seed,
        )
        path, (low, high) = (
            hpvlab.solve(ensemble.model, times=ensemble.times),
            ensemble.quantile([0.025, 0.975]),
        )
        figure, (axes,) = figures.panels(
            1, "Figure 2: all compartments together, as the ODE over 95% of runs", width=7, height=3.5
        )
        for k, name in enumerate(model.names):
            axes.fill_between(path.times, low[:, k], high[:, k], color=colour(k), alpha=0.25, lw=0)
            axes.plot(
                path.times,
                path[name],
                color=colour(k),
                ls=DASHES[k % 4],
                label=compartment_title(model, name),
            )
        label(axes, "Time (years)", "Women")
        legend(figure, 3)
        study.report.figure(figure, "figure_2")

        study.redraw("Figure 3: each compartment", {"Table 3": model}, model.names, until=30)
        study.redraw(
            "Screening: with it and without", varied(model, "alpha", [0, 1.6]), ["Iu", "Is", "C"], until=30
        )
