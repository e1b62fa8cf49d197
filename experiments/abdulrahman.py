"""How closely do individuals follow Abdulrahman, Popoola and Yusuf's figures?

The printed start is scaled to 5,000 people, so that chance can be seen; the ODE in shares is unchanged.
Our assumption: the 30 years shown. Figures 3 and 4 show both 20%, as captioned, and 30%, as in the text.
"""

from experiments.script import experiment, varied
from hpvlab import figures

if __name__ == "__main__":
    with experiment(__file__, __doc__) as study:
        model = study.load("abdulrahman")
        under = model.with_scenario
        study.report.figure(figures.flow_diagram(model), "figure_1")
        coverage = {"40% coverage, 2 partners": model, "75% coverage, 1 partner": under("high_coverage")}
        study.redraw("Figure 2: above and below the threshold", coverage, ["H2"], until=30)
        ages = {
            "75% of children": under("children"),
            "20% of adults": under("adults"),
            "30% of adults": under("adults_30"),
        }
        study.redraw("Figure 3: whom to vaccinate", ages, ["H1"], until=30)
        study.redraw("Figure 4: whom to vaccinate", ages, ["H2"], until=30)
        means = {"75% condom use": under("condoms"), "20% of adults vaccinated": under("adults_only")}
        study.redraw("Figure 5: condoms or vaccination", means, ["H1"], until=30)
        study.redraw(
            "Figure 6: the number of partners", varied(under("partners_1"), "v", [1, 2, 3]), ["H1"], until=30
        )
