"""100,000 people with partnerships for 60 years on one core, beside HPVsim 3 with as many agents and types.

HPVSIM_PYTHON may name the Python of another environment that has HPVsim. Neither time includes compilation.
"""

import os
import subprocess
import sys
import time
import warnings
from pathlib import Path

from common import describe, one_core

import hpvlab

PEER = """
import time, warnings
import hpvsim
warnings.simplefilter("ignore")

def run(agents, years):
    began = time.perf_counter()
    types = ["hpv16", "hi5", "ohr"]
    sim = hpvsim.Sim(n_agents=agents, genotypes=types, start=1990, stop=1990 + years, verbose=0)
    sim.run()
    return time.perf_counter() - began, len(sim.people), sim.pars.dt

run(1000, 2)
print(hpvsim.__version__, *run(100_000, 60))
"""


def ours(model, people, years):
    began = time.perf_counter()
    sized = hpvlab.prepare(model, population=people)
    found = hpvlab.simulate(sized, network="partnerships:duration=0.5", until=2025 + years, every=1, runs=1)
    return time.perf_counter() - began, found


if __name__ == "__main__":
    describe()
    one_core()
    warnings.simplefilter("ignore", hpvlab.Note)
    model = hpvlab.load_model(Path(__file__).parents[1] / "tests/cases/hpv-fails-placebo.toml")
    ours(model, 1000, 2)
    mine, theirs = [], []
    for _ in range(3):
        seconds, found = ours(model, 100_000, 60)
        mine.append(seconds)
        command = [os.environ.get("HPVSIM_PYTHON", sys.executable), "-c", PEER]
        last = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
        version, seconds, alive, step = last.split(maxsplit=3)
        theirs.append(float(seconds))
    print(
        f"hpvlab {min(mine):.1f} s, ending with {found.mean[-1].sum():,.0f} people, after "
        f"{found.event_mean[-1].sum():,.0f} transitions and {found.survey.formed.sum() / 2:,.0f} partnerships"
    )
    print(f"HPVsim {version} {min(theirs):.1f} s at a step of {step}, ending with {int(alive):,} agents")
    print(f"ratio {min(theirs) / min(mine):.1f}")
