"""Which programme does most, and which does most for each dose?

Programmes start in 2027 and reach their full level in 2031; outcomes are counted from 2025 to 2055.
These dates, the levels for shaban and all costs and health weights are ours and are illustrative.
Each comparison is made in a village of 2,000 and in a nation, well mixed, and in the village and a town
of 50,000 on a heavy-tailed network. A nation is too large for agents.
"""

import pandas as pd

import comparison
import ode

from . import figures
from .script import Experiment, experiment

HEAVY_TAILED = "powerlaw:k=6,exponent=2.5"
POLICIES = {"children 75%": {"psi1": 0.75}, "adults 20%": {"psi2": 0.2}, "condoms 75%": {"psi_c": 0.75}}
CONTROLS = {
    "vaccination": {"omega": 0.4},
    "screening": {"screening": 0.8},
    "both": {"omega": 0.4, "screening": 0.8},
}
COSTS = {
    "label": "Illustrative costs and weights",
    "currency": "USD",
    "discount": 0.03,
    "event_costs": {"doses": 15, "screens": 10, "treatment": 80, "cancers": 1000},
    "time_health": {"S": 1, "V": 1, "Iu": 1, "Is": 0.99, "C": 0.6, "R": 1},
}


def rolled_out(model: ode.Model, levels: dict[str, dict[str, float]], **extra: object) -> ode.Model:
    scenarios = {
        name: {"changes": [{"at": 2027, "until": 2031, "steps": 5, "set": values}]}
        for name, values in levels.items()
    }
    return ode.load_model(
        model.to_document() | {"start_time": 2025, "duration": 30, "scenarios": scenarios, **extra}
    )


def compare_settings(study: Experiment, model: ode.Model, nation: int, outcome: str) -> None:
    rows = []
    settings = [
        ("village", 2000, None, 1000),
        ("nation", nation, None, 200),
        ("village", 2000, HEAVY_TAILED, 200),
        ("town", 50_000, HEAVY_TAILED, 24),
    ]
    for place, size, network, runs in settings:
        result = comparison.programmes(
            study.load(model, population=size),
            network=network,
            runs=study.runs(runs),
            seed=study.seed,
            samples=study.runs(200),
        )
        where = f"{place} of {size:,}, {'heavy-tailed network' if network else 'well mixed'}"
        for name in list(result.models)[1:]:
            effect, doses = result.effect(name, outcome), -result.effect(name, "doses").averted.value
            rows.append(
                {
                    "setting": where,
                    "programme": name,
                    "ODE": f"{effect.ode_averted:,.0f}",
                    f"{outcome} averted": f"{effect.averted:,.0f}",
                    "for each dose": f"{effect.averted.value / doses:.3g}" if doses > 0.01 * size else None,
                    "beats no programme": f"{result.chance_beats(name, 'baseline', outcome):.0%}",
                    "pairing gain": f"{effect.pairing_gain:.1f}",
                }
            )
        if place == "village":
            study.report.figure(
                figures.effects(result, f"{model.name}, {where}: change against no programme"),
                f"{model.name}-{'network' if network else 'mixed'}",
            )
        if place == "nation" and result.cost_effectiveness:
            study.report.figure(figures.incidence(result), f"{model.name}-incidence")
            study.report.figure(figures.economics(result), f"{model.name}-economics")
            study.report.table(result.cost_effectiveness.to_frame(), f"{model.name}-cost-effectiveness")
    study.report.table(pd.DataFrame(rows), model.name)


if __name__ == "__main__":
    with experiment(__file__, __doc__) as study:
        study.report.section("Abdulrahman: children, adults or condoms")
        compare_settings(
            study,
            rolled_out(ode.load_model("abdulrahman", scenario="partners_2"), POLICIES),
            181_562_056,
            "infections",
        )

        study.report.section("Shaban: vaccination or screening")
        uncontrolled = ode.load_model("shaban", scenario="no_controls", start="endemic")
        parameters = uncontrolled.to_document()["parameters"]
        for name, limits in {"beta": (0.6, 1.0), "efficacy": (0.5, 0.9), "epsilon": (0.03, 0.07)}.items():
            parameters[name]["range"] = limits
        compare_settings(
            study,
            rolled_out(uncontrolled, CONTROLS, economics=COSTS, parameters=parameters),
            20_000_000,
            "cancers",
        )
