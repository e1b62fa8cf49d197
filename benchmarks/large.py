"""What an exact event costs as the strata grow, in each engine that runs a large model from tables.

Each cost is the difference between a long and a short ensemble, so it leaves out the start.
"""

import warnings

from common import best_of, describe, one_core, stratified

import abm
import ode

warnings.simplefilter("ignore", ode.Note)


def nanoseconds(models, options):
    def run(model, until):
        runs = max(1, round(2e5 / model.initial.sum()))
        return runs * abm.simulate(model, times=[until], runs=runs, workers=1, **options).event_mean[-1].sum()

    events = {name: run(model, 20) for name, model in models.items()}
    cases = {
        (name, until): lambda m=model, u=until: 1 + 0 * run(m, u)
        for name, model in models.items()
        for until in (1e-3, 20)
    }
    seconds = best_of(cases, 5)
    return {name: 1e9 * (seconds[name, 20] - seconds[name, 1e-3]) / events[name] for name in models}


if __name__ == "__main__":
    one_core()
    describe()
    for options in ({"method": "table"}, {"engine": "agents"}):
        for size in (10**4, 10**5, 10**6):
            shapes = ((5, 2), (20, 5))
            costs = nanoseconds({2 * a * c: stratified(size, a, c) for a, c in shapes}, options)
            print(
                f"{options.get('engine', 'gillespie'):10} {size:>9,} people: "
                f"{costs[20]:.0f} ns with 20 strata, "
                f"{costs[200]:.0f} with 200, a ratio of {costs[200] / costs[20]:.2f}"
            )
