"""The error of the ODE for independent types, when one type ends a life.

The exact answer for a large population of agents comes from the equations on every combination of states.
Agents are run beside it, to show that they follow those equations.
"""

import sys
import warnings
from pathlib import Path

import numpy as np

import abm
import ode

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))
from independent_types import LIFE, joint_life, typed

PEOPLE, RUNS, YEARS = 50_000, 10, 20
# The rates from infection to cancer, for the two types.
PROGRESSION = ([0.004, 0.002], [0.04, 0.02], [0.2, 0.1])

if __name__ == "__main__":
    warnings.simplefilter("ignore", ode.Note)
    print(f"The prevalence of type b after {YEARS} years, as a relative error against the joint equations.")
    print("deaths from cancer    ODE       agents (standard error)")
    for rates in PROGRESSION:
        model = ode.prepare(typed(LIFE, "[0.04, 0.02]", str(rates)), population=PEOPLE)
        exact = joint_life(model, [0, YEARS])[-1, :, :, 1].sum() * PEOPLE / 1000
        path = ode.solve(model, times=[YEARS])
        runs = abm.simulate(model, engine="agents", runs=RUNS, times=[YEARS]).sample_of(["I[b]"])[:, -1, 0]
        share = path.cumulative("cancer_death")[-1] / path.cumulative("deaths")[-1]
        error = runs.std(ddof=1) / np.sqrt(RUNS) / exact
        ode_error, agents_error = path["I[b]"][-1] / exact - 1, runs.mean() / exact - 1
        print(f"{share:18.0%}    {ode_error:+.3%}   {agents_error:+.3%} ({error:.3%})")
