"""What does it cost to assume that everyone mixes with everyone?

Agents on networks are compared with the ODE over 20 years, as the number of partners, their turnover
and their unevenness vary. The gap is the largest over times and compartments, as a share of the peak;
with a finite number of runs it cannot fall below the noise, which the bars show. Then the level of
control that the ODE says is enough is set beside the level needed where a few women are very active.
"""

import pandas as pd

import abm
import comparison
import ode

from . import figures
from .figures.style import BLUE, ORANGE, label, legend
from .script import Experiment, experiment

HEAVY_TAILED = "powerlaw:k=6,exponent=2.5"
SWEEPS: dict[str, dict[float, str]] = {
    "Partners for each woman (regular, fixed)": {k: f"regular:k={k}" for k in (3, 6, 12, 24, 48)},
    "Changes of each partner a year (regular, 6 partners)": {
        rate: f"regular:k=6,turnover={rate}" for rate in (0.1, 0.5, 2, 8, 30)
    },
    "Variance of the number of partners (mean 6)": {
        max(1.0, network.mean_squared_degree - 36): network.name
        for network in map(
            abm.load_network, ["poisson:k=6", *(f"{HEAVY_TAILED},max={most}" for most in (20, 50, 100, 300))]
        )
    },
}


def gap(study: Experiment, model: ode.Model, network: abm.Network) -> dict[str, object]:
    sized = ode.prepare(model, population=network.population_for(model) or (1000 if study.quick else 5000))
    result = comparison.compare(sized, network=network, until=20, runs=study.runs(64), seed=study.seed)
    pairs = comparison.pair_approximation(sized, network, times=result.times).states
    return {
        "model": model.name,
        "network": network.name,
        "gap": result.largest_gap,
        "noise": result.half_width.flat[abs(result.gap).argmax()],
        "pair_approximation": (abs(pairs - result.reference) / result.reference.max(axis=0).clip(1)).max(),
    }


def control_needed(
    study: Experiment, model: ode.Model, values: str, network: abm.Network
) -> dict[str, object]:
    """By theory, and then a simulated test: can one case still take hold at the ODE's level?"""
    control, r0, number = str(model.control), ode.r0(model), comparison.network_r0(model, network)
    enough, needed = (
        ode.critical_value(model, control),
        comparison.critical_on_network(model, control, network),
    )
    takes_hold = None
    if enough is not None:
        healthy = ode.prepare(model.with_parameters({control: enough}), start="disease-free")
        healthy = ode.prepare(healthy, population=network.population_for(healthy) or 10_000)
        first = {next(iter(comparison.branching_extinction(model))): 1}
        found = comparison.extinction_probability(
            healthy, introduce=first, network=network, runs=study.runs(1000), seed=study.seed
        )
        takes_hold = f"{1 - found.simulated:.1%} ({1 - found.high:.1%} to {1 - found.low:.1%})"

    def level(value: float | None, own: float) -> str:
        return (
            f"{control} = {value:.3g}"
            if value is not None
            else "none is enough"
            if own > 1
            else "none needed"
        )

    return {
        "model": model.name,
        "values": values,
        "network": network.name,
        "r0": r0,
        "network_r0": number,
        "by_the_ODE": level(enough, r0),
        "on_the_network": level(needed, number),
        "one_case_reaches_100_at_the_ODE_level": takes_hold,
    }


if __name__ == "__main__":
    with experiment(__file__, __doc__, models=True, graph=True) as study:
        models, report = study.endemic_models(), study.report
        real = [abm.load_network(source) for source in (HEAVY_TAILED, study.graph) if source]
        report.section("The gap to the ODE")
        rows = []
        for model in models:
            figure, axes = figures.panels(
                3, f"{model.name}: the largest gap between agents on a network and the ODE", width=3.7
            )
            for one, (heading, sweep) in zip(axes, SWEEPS.items()):
                table = pd.DataFrame(
                    found := [gap(study, model, abm.load_network(spec)) for spec in sweep.values()]
                )
                one.errorbar(
                    list(sweep),
                    100 * table["gap"],
                    100 * table["noise"],
                    fmt="o",
                    color=BLUE,
                    label="Agents, 95% band",
                )
                one.semilogx(
                    list(sweep), 100 * table["pair_approximation"], color=ORANGE, label="Pair approximation"
                )
                one.set_ylim(bottom=0)
                label(one, heading.replace(" (", "\n("), "Gap (% of peak)")
                rows += found
            legend(figure)
            report.figure(figure, f"gap-{model.name}")
            rows += [gap(study, model, network) for network in real[1:]]
        report.table(pd.DataFrame(rows), "gaps")

        report.section("How much control is enough?")
        report.text("The control is the vaccination rate, or treatment in a model without a vaccine.")
        cases = [(model, "endemic" if "endemic" in model.scenarios else "default") for model in models]
        cases += [(model, "default") for model in map(ode.load_model, study.names) if model not in models]
        rows = [
            control_needed(study, *case, network) for case in cases if case[0].control for network in real
        ]
        report.table(pd.DataFrame(rows), "control")
