"""What does patchy vaccination cost?

There are 26 communities of equal size. Women stay 15 years, and infection gives immunity. R0 is 2, and the
prevalence is 3.3% when vaccination of those who enter begins. The mean coverage is always 52%, just above the
50% that eliminates infection in one population, and the communities' own are spread evenly around it. The
number of communities, the mean coverage and the first prevalence are those of the Swiss cantons in Riesen et
al. (2017), but the model is far simpler than theirs.
"""

from itertools import product

import numpy as np
import pandas as pd

import hpvlab
from experiments.script import Experiment, experiment, interval
from hpvlab import figures
from hpvlab.figures import style

MODEL = {
    "format": 3,
    "name": "patchy",
    "compartments": {"S": 900, "I": {"initial": 100, "infected": True}, "R": 0, "V": 0},
    "parameters": {"beta": 2.0, "gamma": 14 / 15, "mu": 1 / 15, "cover": 0.0},
    "transitions": [
        {"name": "entry", "to": {"S": "1 - cover", "V": "cover"}, "rate": "1000 * mu"},
        {"name": "infection", "from": "S", "to": "I", "rate": "beta * I / N", "infection": True},
        {"name": "clearance", "from": "I", "to": "R", "rate": "gamma"},
        {"name": "exit", "from": ["S", "I", "R", "V"], "rate": "mu"},
    ],
}
COUNT, MEAN, EARLY, LATE = 26, 0.52, 15, 50
# A spread is how far the highest and the lowest coverage are from the mean.
SPREADS, SIZES, COUPLINGS = (0.0, 0.2, 0.4), (200, 1000, 5000), (0.02, 0.2)
SWISS = {"Source": "Swiss cantons (Riesen et al. 2017)", "even": 0.0059, "uneven": 0.0063}
SWISS |= {"lowest": 0.0019, "highest": 0.012}
AFTER_15 = {
    "Source": "Source",
    "even": "Even coverage|.2%",
    "uneven": "Uneven coverage|.2%",
    "lowest": "Lowest community|.2%",
    "highest": "Highest community|.2%",
}
AFTER_50 = {
    "coupling": "Coupling",
    "spread": "Spread of coverage|.0%",
    "size": "Women in a community|,.0f",
    "pooled_ode": "Prevalence: pooled ODE|.3%",
    "linked_ode": "Linked ODE|.3%",
    "prevalence": "Runs|.3%",
    **interval(".3%"),
    "share_free": "Communities free|.0%",
    "all_free": "Chance that all are free|.0%",
}


def patchy(
    study: Experiment, coupling: float, spread: float, size: int, until: float, engine: str
) -> hpvlab.Communities:
    cover = MEAN + spread * np.linspace(-1, 1, COUNT)
    table = {"name": [f"c{k + 1}" for k in range(COUNT)], "size": [size] * COUNT, "cover": cover.tolist()}
    settings = {"until": until, "every": 5, "runs": study.runs(100), "seed": study.seed, "engine": engine}
    return hpvlab.communities(study.used[0], table, coupling, start="endemic", **settings)  # type: ignore[arg-type]


if __name__ == "__main__":
    with experiment(__file__, __doc__) as study:
        study.load(MODEL)
        early = [SWISS]
        for coupling, spread in product(COUPLINGS, SPREADS[1:]):
            found = patchy(study, coupling, spread, 100_000, EARLY, "ode")
            name = f"Coverage {MEAN - spread:.0%} to {MEAN + spread:.0%}, coupling {coupling:g}"
            values = found.pooled_course[-1], found.linked_course[-1], *np.quantile(found.linked_ode, [0, 1])
            early.append(dict(zip(AFTER_15, (name, *values))))
        rows = []
        for coupling, spread, size in product(COUPLINGS, SPREADS, SIZES):
            found = patchy(study, coupling, spread, size, LATE, "gillespie")
            odes, chances = (
                (found.pooled_course[-1], found.linked_course[-1]),
                (found.share_free, found.all_free),
            )
            runs = vars(found.overall).values()
            rows.append((coupling, spread, size, *odes, *runs, *(chance.value for chance in chances)))
        late = pd.DataFrame(rows, columns=list(AFTER_50))

        figure, panels = figures.panels(2, caption=f"Linked communities after {LATE} years of vaccination.")
        for index, ((coupling, size), some) in enumerate(late.groupby(["coupling", "size"])):
            look = style.marker(index % len(SIZES)) | {"ls": style.DASHES[index // len(SIZES)], "lw": 1}
            name = f"{size:,} women, coupling {coupling:g}"
            for axes, column in zip(panels, ("prevalence", "share_free")):
                axes.plot(100 * some["spread"], 100 * some[column], label=name, **look)
        for axes, name in zip(panels, ("Prevalence (%)", "Communities free of infection (%)")):
            style.label(axes, "Spread of coverage (± percentage points)", name)
        style.legend(figure, columns=2)

        cell = late.set_index(["coupling", "spread", "size"]).loc
        even, uneven, small = cell[0.02, 0.0, 5000], cell[0.02, 0.4, 5000], cell[0.02, 0.4, 200]
        study.report.answer(
            f"After {LATE} years among communities of 5,000 with a coupling of 0.02, the prevalence is "
            f"{even['prevalence']:.3%} with even coverage, and {uneven['prevalence']:.3%} if coverage runs "
            f"from 12% to 92%. The chance that all communities are free falls from {even['all_free']:.0%} "
            f"to {uneven['all_free']:.0%}. Among communities of 200 it is {small['all_free']:.0%} even with "
            f"that spread, where the linked ODE keeps a prevalence of {small['linked_ode']:.2%}."
        )
        study.report.text(f"The prevalence after {EARLY} years, in the ODE:")
        study.report.table(pd.DataFrame(early), "early", shown=AFTER_15)
        study.report.text(f"After {LATE} years, with {study.runs(100)} runs of each case:")
        study.report.table(late, "late", shown=AFTER_50)
        study.report.figure(figure, "patchy")
