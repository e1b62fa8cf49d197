"""How closely do individual women follow Malia, Chepkwony and Malonza's figures?

Our assumptions: the starting state (the paper prints none), scaled to 5,000 women; yearly rates; the 50 years
shown; the treatment rates of Figure 9; and the sampling ranges for Table II (each value ±25%). The curves
depend on that start, so they need not look like the paper's. At the printed values infection dies out, so
the first figure also shows our scenario with R0 = 2.
"""

import hpvlab
from experiments.script import experiment, varied
from hpvlab import figures

if __name__ == "__main__":
    with experiment(__file__, __doc__) as study:
        model = study.load("malia")
        both = {"Table I": model, "R0 = 2 (ours)": model.with_scenario("endemic")}
        study.report.figure(figures.flow_diagram(model), "figure_1")
        study.redraw("Figures 2 to 7: each compartment", both, ["S", "Sa", "I", "Ia", "Va", "T"], until=50)
        study.redraw(
            "Figure 8: the vaccination rate, at Table I",
            varied(model, "gamma", [0.25, 0.3, 0.35, 0.4]),
            ["Va", "V"],
            until=50,
        )
        study.redraw(
            "Figure 9: the treatment rate, at Table I",
            varied(model, "tau1", [0.035, 0.07, 0.14]),
            ["T"],
            until=50,
        )
        study.report.figure(
            figures.tornado(
                hpvlab.prcc(model, seed=study.seed), "Table II: what R0 depends on, 1,000 samples"
            ),
            "table_2",
        )
