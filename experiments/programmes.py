"""Which programme does most, and which does most for each dose?

Programmes start in 2027 and reach their full level in 2031; outcomes are counted from 2025 to 2055.
These dates, the levels for shaban and all costs and health weights are ours and are illustrative.
Each comparison is made in a village of 2,000 and in a nation, well mixed, and in the village and a town
of 50,000 on a heavy-tailed network. A nation is too large for agents.
"""

import pandas as pd

import hpvlab
from experiments.script import Experiment, experiment
from hpvlab import figures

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
COST_COLUMNS = {
    "programme": "Programme",
    "cost": "Cost (USD, discounted)|,.0f",
    "health": "Health (quality-adjusted years, discounted)|,.0f",
    "status": "Status",
    "icer": "USD for each quality-adjusted year gained|,.0f",
    "versus": "Compared with",
}


def rolled_out(model: hpvlab.Model, levels: dict[str, dict[str, float]], **extra: object) -> hpvlab.Model:
    scenarios = {
        name: {"changes": [{"at": 2027, "until": 2031, "steps": 5, "set": values}]}
        for name, values in levels.items()
    }
    return hpvlab.load_model(
        model.to_document() | {"start_time": 2025, "duration": 30, "scenarios": scenarios, **extra}
    )


def compare_settings(study: Experiment, model: hpvlab.Model, nation: int, outcome: str) -> str:
    """Add the tables and figures, and say which programmes do best in the well-mixed nation."""
    rows, averted, for_each_dose = [], {}, {}
    settings = [
        ("village", 2000, None, 1000),
        ("nation", nation, None, 200),
        ("village", 2000, HEAVY_TAILED, 200),
        ("town", 5000 if study.quick else 50_000, HEAVY_TAILED, 24),
    ]
    for place, size, network, runs in settings:
        result = hpvlab.programmes(
            study.load(model, population=size),
            network=network,
            runs=study.runs(runs),
            seed=study.seed,
            samples=study.runs(200),
        )
        mixing, key = ("heavy-tailed network", "network") if network else ("well mixed", "mixed")
        where = f"{place} of {size:,}, {mixing}"
        for name in list(result.models)[1:]:
            effect, doses = result.effect(name, outcome), -result.effect(name, "doses").averted.value
            if place == "nation":
                averted[name] = effect.averted.value
                # Where a programme does more than vaccinate, its doses cannot have all the credit.
                if doses > 0.01 * size and len(model.scenarios[name].changes[0].set) == 1:
                    for_each_dose[name] = effect.averted.value / doses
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
                f"{model.name}-{key}",
            )
        if place == "nation" and result.cost_effectiveness:
            study.report.figure(figures.incidence(result), f"{model.name}-incidence")
            study.report.figure(figures.economics(result), f"{model.name}-economics")
            table = result.cost_effectiveness.to_frame()
            study.report.table(table, f"{model.name}-cost-effectiveness", shown=COST_COLUMNS)
    shown = {
        "setting": "Setting",
        "programme": "Programme",
        "ODE": f"{outcome.capitalize()} averted, by the ODE",
        f"{outcome} averted": f"{outcome.capitalize()} averted: mean of runs (95% interval)",
        "for each dose": f"{outcome.capitalize()} averted for each dose",
        "beats no programme": "Chance that a population does better than with no programme",
        "pairing gain": "Variance cut by pairing runs (times)",
    }
    study.report.table(pd.DataFrame(rows), model.name, shown=shown)
    most, thriftiest = (max(found, key=found.__getitem__) for found in (averted, for_each_dose))
    return (
        f"{model.name}'s nation, “{most}” averts the most {outcome} ({averted[most]:,.0f}), and "
        f"“{thriftiest}” the most for each dose ({for_each_dose[thriftiest]:.2g})"
    )


if __name__ == "__main__":
    with experiment(__file__, __doc__) as study:
        study.report.section("Abdulrahman: children, adults or condoms")
        first = compare_settings(
            study,
            rolled_out(hpvlab.load_model("abdulrahman", scenario="partners_2"), POLICIES),
            181_562_056,
            "infections",
        )

        study.report.section("Shaban: vaccination or screening")
        uncontrolled = hpvlab.load_model("shaban", scenario="no_controls", start="endemic")
        parameters = uncontrolled.to_document()["parameters"]
        for name, limits in {"beta": (0.6, 1.0), "efficacy": (0.5, 0.9), "epsilon": (0.03, 0.07)}.items():
            parameters[name]["range"] = limits
        second = compare_settings(
            study,
            rolled_out(uncontrolled, CONTROLS, economics=COSTS, parameters=parameters),
            20_000_000,
            "cancers",
        )
        study.report.answer(f"In {first}; in {second}.")
