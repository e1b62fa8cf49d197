"""What an event costs with partnerships, by the size of the population and the number of strata; and memory.

The model is SIS between two sexes, in a population that ages and grows. An event is a transition, or the
start or end of a partnership. Each cost is the difference between a long and a short run, so it leaves out
the start.
"""

import time
import warnings

from common import describe, one_core, peak_megabytes, stratified

import abm
import ode

warnings.simplefilter("ignore", ode.Note)


def run(sized, network, until, runs):
    began = time.process_time()
    ensemble = abm.simulate(sized, network=network, times=[until], runs=runs, workers=1)
    return time.process_time() - began, runs * (ensemble.event_mean[-1].sum() + ensemble.survey.formed.sum())


def nanoseconds(cases, network, rounds=3):
    """The cases take turns, and each keeps its best times."""
    best = {}
    for _ in range(rounds):
        for name, sized in cases.items():
            runs = max(1, round(3e5 / sized.initial.sum()))
            for until in (0.01, 4):
                found = run(sized, network, until, runs)
                best[name, until] = min(best.get((name, until), found), found)
    return {
        name: 1e9 * (best[name, 4][0] - best[name, 0.01][0]) / (best[name, 4][1] - best[name, 0.01][1])
        for name in cases
    }


if __name__ == "__main__":
    one_core()
    describe()
    cases = {(size, 2): stratified(size) for size in (10**4, 10**5, 10**6)}
    cases |= {(size, 100): stratified(size, 10, 5) for size in (10**4, 10**5, 10**6)}
    for network in ("partnerships:duration=0.25", "partnerships:duration=0.25,most=1"):
        costs = nanoseconds(cases, network)
        print(network)
        for (size, strata), cost in costs.items():
            print(
                f"  {size:>9,} people, {strata:>3} strata: {cost:.0f} ns an event, "
                f"{cost / costs[10**4, strata]:.2f} times that of 10,000, "
                f"{cost / costs[size, 2]:.2f} times that of 2 strata"
            )
    kinds = {"main": {"share": 0.05, "duration": 2, "most": 1}, "casual": {"share": 0.95, "duration": 0.25}}
    document = cases[10**5, 100].to_document() | {"format": 3}
    contenders = {
        "one kind": ode.load_model(document | {"partnerships": {"casual": {"duration": 0.25}}}),
        "a main and a casual kind": ode.load_model(document | {"partnerships": kinds}),
    }
    for name, cost in nanoseconds(contenders, "partnerships").items():
        print(f"100,000 people, 100 strata, {name}: {cost:.0f} ns an event")
    code = "import partnerships as p; p.run(p.stratified(10**6, 10, 5), 'partnerships:duration=1', 2, 1)"
    print(f"a million people, 100 strata, two partners each: {peak_megabytes(code):.0f} MB at the peak")
