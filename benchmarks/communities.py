"""What an exact event costs among 10 and among 1,000 linked communities, and the set-up and memory of 1,000.

The cost of an event is the difference in processor time between many runs and few, so it leaves out the
start. Give the names of built-in models to measure only those.
"""

import resource
import sys
import time
import warnings

import numpy as np
from common import describe, one_core

import ode
from abm.running import measured
from ode.variants import linked

warnings.simplefilter("ignore", ode.Note)
COUPLING, YEARS, ROUNDS = 0.05, 30, 3


def events(states, counts):
    return counts[:, -1].sum(axis=1)


def villages(name, count):
    """Of 100 to 500 people at the endemic state, whose control differs by up to a half from the model's."""
    model = ode.load_model(name, scenario="endemic", start="endemic")
    generator, usual = np.random.default_rng(1), model.value(model.control)
    sizes, factors = generator.integers(100, 500, count), generator.uniform(0.5, 1.5, count)
    models = [
        ode.prepare(model.with_parameters({model.control: usual * factor}), population=int(size))
        for size, factor in zip(sizes, factors)
    ]
    return linked(models, COUPLING, YEARS)


def timed(model, until, runs):
    """The processor time and the events of the runs. The time includes the checks before them."""
    began = time.process_time()
    count = measured(model, np.array([0.0, until]), events, engine="gillespie", runs=runs, seed=1).sum()
    return time.process_time() - began, count


if __name__ == "__main__":
    one_core()
    describe()
    for name in sys.argv[1:] or ode.builtin_models():
        began = time.process_time()
        cases = {1000: (villages(name, 1000), 4)}
        set_up = time.process_time() - began
        cases[10] = villages(name, 10), 400
        rounds = {count: [] for count in cases}
        for _ in range(ROUNDS):
            for count, (model, runs) in cases.items():
                rounds[count].append([timed(model, YEARS, some) for some in (runs // 4, runs)])
        cost = {}
        for count, found in rounds.items():
            (few_seconds, few), (seconds, many) = np.min(found, axis=0)
            cost[count] = 1e9 * (seconds - few_seconds) / (many - few)
        print(
            f"{name}: {cost[10]:.0f} ns an event among 10 communities and {cost[1000]:.0f} among 1,000, a "
            f"ratio of {cost[1000] / cost[10]:.2f}. Linking the 1,000 took {set_up:.1f} s. Peak memory so "
            f"far: {resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1000:.0f} MB."
        )
