"""The ODE solver beside libroadrunner's CVODE, on one core; and its start, its growth and its batches.

Each solve has new parameters and gives 51 rows. The error is the largest share of a compartment's peak,
against SciPy at a tolerance of 3e-14. We run at our default tolerance, and the peer at 1e-10 too, and also at
the loosest that is as accurate as we are. Times are those of the processor, except for threads and new
processes.

    python benchmarks/solver.py                                          # everything
    NUMBA_CPU_NAME=haswell NUMBA_CPU_FEATURES= python benchmarks/solver.py --no-starts   # without AVX-512
"""

import sys
import tempfile
import time
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import roadrunner
from common import AGE_AND_SEX, ROOT, best_of, describe, in_a_new_process, one_core, released, stratified

import ode
from ode.dynamics import vector
from ode.dynamics.flows import Flows

warnings.simplefilter("ignore", ode.Note)
TIMES = np.linspace(0, 50, 51)


def in_turns(contenders, rounds):
    """As `best_of`, in the processor time of this thread."""
    best = dict.fromkeys(contenders, np.inf)
    for _ in range(rounds):
        for name, work in contenders.items():
            began = time.thread_time()
            units = work()
            best[name] = min(best[name], (time.thread_time() - began) / units)
    return best


def peer(model, rtol):
    with tempfile.TemporaryDirectory() as folder:
        ode.save_model(model, Path(folder, "model.xml"))
        runner = roadrunner.RoadRunner(str(Path(folder, "model.xml")))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = rtol, rtol
    runner.timeCourseSelections = list(model.names)

    def solve():
        runner.reset()
        return runner.simulate(0, 50, 51)

    return solve


def beside_the_peer(name, model):
    flows = Flows(model, 3e-14, events=False)
    exact = flows.lsoda_solve(flows.start, vector(model), TIMES)

    def error(states):
        return (np.abs(np.array(states) - exact) / np.abs(exact).max(axis=0).clip(1e-6 * exact.max())).max()

    ours, peers = error(ode.solve(model, times=TIMES).states), [peer(model, 10.0**-k) for k in range(10, 14)]
    alike = next((solve for solve in peers if error(solve()) <= ours), peers[-1])
    copies = [model.with_parameters({}) for _ in range(20 if len(model.names) < 100 else 3)]
    seconds = in_turns(
        {
            "ours": lambda: len([ode.solve(copy, until=50, every=1) for copy in copies]),
            "tolerance": lambda: len([peers[0]() for _ in copies]),
            "accuracy": lambda: len([alike() for _ in copies]),
        },
        rounds=12,
    )
    print(
        f"{name:18} {1e3 * seconds['ours']:.3f} ms, "
        f"error {ours:.0e}; {seconds['tolerance'] / seconds['ours']:.1f} times "
        f"the peer at 1e-10 (error {error(peers[0]()):.0e}), "
        f"{seconds['accuracy'] / seconds['ours']:.1f} times at an "
        f"error of {error(alike()):.0e}"
    )


def with_a_fast_step(model):
    """Its first move at a constant rate is made a million times faster."""
    document = model.to_document()
    step = next(
        t for t in document["transitions"] if t.get("from") and t.get("to") and not t.get("infection")
    )
    step["rate"] = f"1e6 * ({step['rate']})"
    return ode.load_model(document)


def batches():
    model, values = ode.load_model("opoku", scenario="endemic"), {"beta": np.linspace(0.2, 2, 10_000)}
    seconds = best_of(
        {w: lambda w=w: len(ode.solve_many(model, values, workers=w).states) for w in (1, 2)}, 5
    )
    print(f"batches: {1e6 * seconds[1]:.0f} µs a set; two threads over one, {seconds[1] / seconds[2]:.2f}")
    stiff, some = with_a_fast_step(model), {"beta": values["beta"][::10]}
    seconds = best_of({1: lambda: len(ode.solve_many(stiff, some, workers=1).states)}, 5)
    print(f"stiff batches: {1e6 * seconds[1]:.0f} µs a set")


def starts():
    small = "import ode; ode.solve(ode.load_model('opoku'))"
    cases = {"released": (released(), False), "an empty cache": (ROOT, True), "a warm one": (ROOT, False)}
    seconds = best_of(
        {name: lambda how=how: bool(in_a_new_process(small, *how)) for name, how in cases.items()}, 7
    )
    print(
        "one small solve in a new process:",
        ", ".join(f"{name} {value:.2f} s" for name, value in seconds.items()),
    )
    timed = (
        "import time, abm, ode, models; began = time.perf_counter(); {}; print(time.perf_counter() - began)"
    )
    old = f"abm.simulate(ode.load_model({str(AGE_AND_SEX)!r}), until=0.01)"
    new = "ode.solve(models.of_many_strata(15, 5, 6), until=100)"
    cases = {
        "the released code's first runs of 150 compartments": (old, released(), True),
        "2,550 compartments loaded and solved for 100 years, from an empty cache": (new, ROOT, True),
        "the same from a warm one": (new, ROOT, False),
    }
    for name, (code, *how) in cases.items():
        print(f"{name}: {min(float(in_a_new_process(timed.format(code), *how)[1]) for _ in range(2)):.1f} s")


def first_peak(model):
    """The most bytes that a model's first solve holds at once, with its tables."""
    tracemalloc.start()
    ode.solve(model, until=50, every=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def growth():
    ode.solve(stratified(10**5), until=50, every=1)
    models = {2 * ages * classes: stratified(10**5, ages, classes) for ages, classes in ((5, 1), (10, 5))}
    peaks = {n: first_peak(model) for n, model in models.items()}
    seconds = in_turns({n: lambda m=m: bool(ode.solve(m, until=50, every=1)) for n, m in models.items()}, 30)
    print(
        f"100 strata take {seconds[100] / seconds[10]:.1f} times as long as 10 ({1e3 * seconds[100]:.2f} "
        f"ms), and {peaks[100] / peaks[10]:.1f} times the memory ({peaks[100] / 1e6:.1f} MB)"
    )


if __name__ == "__main__":
    describe("libroadrunner")
    batches()
    one_core()
    models = {name: ode.load_model(name, scenario="endemic") for name in ode.builtin_models()}
    models["age-and-sex"] = ode.load_model(AGE_AND_SEX)
    models |= {f"stiff {name}": with_a_fast_step(models[name]) for name in ("opoku", "age-and-sex")}
    for name, model in models.items():
        beside_the_peer(name, model)
    growth()
    if "--no-starts" not in sys.argv:
        starts()
