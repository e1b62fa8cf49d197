"""How closely do individual women follow Opoku, Nyabadza and Ngarakana-Gwasira's figures?

The printed start is scaled to 5,000 women, so that chance can be seen; the ODE in shares is unchanged.
Our assumptions: the 30 years shown, the sampling ranges of Figure 9 (each value ±25%), the axes of Figures 10
and 11, and the values of Figure 2. The paper gives none for it, and at Table 1 the bifurcation is forward.
"""

import hpvlab
from experiments.script import experiment, varied
from hpvlab import figures

BACKWARD = {
    "mu": 0.02,
    "alpha": 1,
    "sigma": 1,
    "gamma1": 0.01,
    "gamma2": 0.01,
    "theta": 0.5,
    "omega": 0.01,
    "epsilon": 0.8,
}

if __name__ == "__main__":
    with experiment(__file__, __doc__) as study:
        model, report = study.load("opoku"), study.report
        report.figure(figures.flow_diagram(model), "figure_1")
        report.text(
            "Figure 2 uses " + ", ".join(f"{name} = {value}" for name, value in BACKWARD.items()) + "."
        )
        report.figure(
            figures.bifurcation_diagram(
                hpvlab.bifurcation(model.with_parameters(BACKWARD)),
                "Figure 2: a backward bifurcation, at our values",
            ),
            "figure_2",
        )
        report.figure(
            figures.bifurcation_diagram(
                hpvlab.bifurcation(model), "Figure 3: the forward bifurcation at Table 1"
            ),
            "figure_3",
        )
        study.redraw("Figure 4: with vaccination", {"Table 1": model}, model.names, until=30)
        study.redraw(
            "Figure 5: the vaccination rate", varied(model, "theta", [0.3, 0.7, 0.9]), ["I", "C"], until=30
        )
        study.redraw(
            "Figure 6: waning of the vaccine",
            varied(model, "omega", [0.3, 0.5, 0.9]),
            ["S", "I", "C"],
            until=30,
        )
        study.redraw(
            "Figure 7: treatment",
            varied(model.with_scenario("treatment_none"), "rho", [0, 0.1, 0.3, 0.45]),
            ["C"],
            until=30,
        )
        study.redraw("Figure 8: vaccine efficacy", varied(model, "epsilon", [0.1, 0.4, 0.7]), ["I"], until=30)
        report.figure(
            figures.tornado(
                hpvlab.prcc(model, seed=study.seed), "Figure 9: what R0 depends on, 1,000 samples"
            ),
            "figure_9",
        )
        for number, pair in ((10, ("beta", "rho")), (11, ("theta", "sigma"))):
            title = f"Figure {number}: R0 over {' and '.join(pair)}"
            report.figure(figures.contours(hpvlab.r0_surface(model, *pair), model, title), f"figure_{number}")
