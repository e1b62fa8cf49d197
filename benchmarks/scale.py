"""Threads, the choice of kernel, schedules, tau-leaping, memory and start-up, each beside its own
baseline.
"""

import subprocess
import sys
import tempfile
import time

from common import best_of, describe, peak_megabytes

import abm
import ode


def simulating(model, **options):
    """A contender that has already been compiled."""
    abm.simulate(model, **(options | {"until": 0.01}))
    return lambda: abm.simulate(model, **options).runs


def ratio(title, one, other, rounds=5):
    seconds = best_of({0: one, 1: other}, rounds)
    print(f"{title}: {seconds[0] / seconds[1]:.2f}")


def chain(stages):
    """A ring of compartments with ten transitions from each."""
    steps = [
        {"from": f"X{k}", "to": f"X{(k + j) % stages}", "rate": 0.1 * j}
        for k in range(stages)
        for j in range(1, 11)
    ]
    return ode.load_model(
        {"format": 1, "compartments": {f"X{k}": 50 for k in range(stages)}, "transitions": steps}
    )


def command(*words):
    return lambda: subprocess.run([sys.executable, *words], check=True, capture_output=True) and 1


if __name__ == "__main__":
    describe()
    model = ode.load_model("opoku", scenario="endemic", population=10_000)
    ratio("two threads over one", *(simulating(model, runs=4096, workers=n) for n in (1, 2)))
    large = ode.prepare(model, population=200_000)
    for runs in (1, 2, 3, 4):
        kernels = (simulating(large, runs=runs, workers=1, method=m) for m in ("scalar", "vector"))
        ratio(f"speed of the vector kernel over the scalar, {runs} runs", *kernels, rounds=3)
    for stages in (30, 100, 300):
        work, began = [], time.perf_counter()
        for method in ("scalar", "vector"):
            work.append(simulating(chain(stages), runs=32, until=100 / stages, workers=1, method=method))
        ratio(
            f"the same with {10 * stages} transitions (compiled in {time.perf_counter() - began:.1f} s)",
            *work,
            rounds=2,
        )
    idle = ode.load_model(model.to_document() | {"changes": [{"at": 0.5, "every": 1, "set": {"beta": 0.8}}]})
    ratio(
        "time with a yearly change that changes nothing, over none",
        *(simulating(m, runs=1024, workers=1) for m in (idle, model)),
    )

    nation = ode.load_model("abdulrahman")
    seconds = best_of({"tau": simulating(nation, engine="tau", runs=1000, workers=1)})["tau"]
    exact = best_of({"exact": simulating(ode.prepare(nation, population=181_562), runs=64, workers=1)})[
        "exact"
    ]
    print(
        f"tau, 1,000 runs of 181 million for 50 years: {1000 * seconds:.1f} s; "
        f"{1000 * exact / seconds:,.0f} times an exact run, scaled from a thousandth of the size"
    )

    for runs in (1000, 10**6):
        code = f"abm.simulate(ode.load_model('opoku', population=100), runs={runs}, until=5)"
        print(f"peak memory with {runs:,} short runs: {peak_megabytes(code):.0f} MB")

    small = ["-m", "hpvlab", "simulate", "opoku", "--population", "1000"]
    contenders = {
        "importing numba, SciPy and pydantic": command("-c", "import numba, scipy.integrate, pydantic"),
        "hpvlab --help": command("-m", "hpvlab", "--help"),
        "a small simulate": command(*small),
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, value in best_of(
            contenders | {"the same with --out": command(*small, "--out", folder)}
        ).items():
            print(f"{name}: {value:.2f} s")
