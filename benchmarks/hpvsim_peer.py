"""100,000 people with partnerships for 60 years on one core, beside HPVsim 3 with as many agents and types.

There are two rows: the earlier form of `hpv`, with five-year bands and one kind of partnership, and today's,
with birth cohorts, independent types and two kinds. hpvlab is measured with this processor's instructions,
and with AVX2 only. The contenders take turns, and the least processor time of each counts. Each time includes
setting up the population, and none includes compilation or reading the model's file.

HPVSIM_PYTHON may name the Python of another environment that has HPVsim.
"""

import argparse
import os
import subprocess
import sys
import time
import warnings
from collections import defaultdict
from functools import cache

from common import ROOT, describe, one_core, process_for_each_target

import hpvlab
from ode.model import copies_of

PEOPLE, YEARS = 100_000, 60
MODELS = {
    "the earlier hpv": (ROOT / "tests/cases/hpv-fails-placebo.toml", "partnerships:duration=0.5"),
    "hpv": ("hpv", "partnerships"),
}
PEER = f"""
import time, warnings
import hpvsim
warnings.simplefilter("ignore")

def run(agents, years):
    began = time.process_time()
    types = ["hpv16", "hi5", "ohr"]
    sim = hpvsim.Sim(n_agents=agents, genotypes=types, start=1990, stop=1990 + years, verbose=0)
    sim.run()
    return time.process_time() - began, len(sim.people), sim.pars.dt

run(1000, 2)
print(hpvsim.__version__, *run({PEOPLE}, {YEARS}))
"""


def run(model, network, people, years):
    sized = hpvlab.prepare(model, population=people)
    return hpvlab.simulate(sized, network=network, until=model.start_time + years, every=1, runs=1)


@cache
def loaded(name):
    """The model, after a short run that compiles its kernel. A small population would have another kernel."""
    warnings.simplefilter("ignore", hpvlab.Note)
    source, network = MODELS[name]
    model = hpvlab.load_model(source)
    run(model, network, PEOPLE // 2, 1)
    return model


def our_turn(name):
    model = loaded(name)
    began = time.process_time()
    found = run(model, MODELS[name][1], PEOPLE, YEARS)
    seconds = time.process_time() - began
    people, partnerships = found.mean[-1].sum() / copies_of(model), found.survey.formed.sum() / 2
    return seconds, f"ends with {people:,.0f} people, after {partnerships:,.0f} partnerships"


def turn_of_hpvsim():
    command = [os.environ.get("HPVSIM_PYTHON", sys.executable), "-c", PEER]
    last = subprocess.run(command, capture_output=True, text=True, check=True).stdout.splitlines()[-1]
    version, seconds, alive, step = last.split(maxsplit=3)
    return float(seconds), f"version {version}, at a step of {step}, ends with {int(alive):,} agents"


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=2)
    rounds = parser.parse_args().rounds
    one_core()
    describe()
    processes, ours, theirs = process_for_each_target(), defaultdict(list), []
    for _ in range(rounds):
        for name in MODELS:
            for label, process in processes.items():
                ours[name, label].append(process.submit(our_turn, name).result())
        theirs.append(turn_of_hpvsim())
    peer, ending = min(theirs)
    print(f"HPVsim: {peer:.1f} s; {ending}")
    for (name, label), turns in ours.items():
        seconds, ending = min(turns)
        print(f"{name}, {label}: {seconds:.2f} s, ratio {peer / seconds:.1f}; {ending}")


if __name__ == "__main__":
    main()
