"""How time and memory grow with ten times the runs, the people and the strata, beside release 3255ea9.

Each tree runs in a process of its own, on one core. Compilation is not counted. Memory is the peak of what
Python and NumPy allocate during the work, which includes all that the kernels use.
"""

import json

from common import ROOT, describe, in_a_new_process, one_core, released

# Each gives the work for a size n, and is measured at the stated size and at ten times that.
CASES = {
    "runs, gillespie": (500, "lambda n: partial(abm.simulate, opoku, runs=n)"),
    "people, gillespie": (20_000, "lambda n: partial(abm.simulate, sis(n, 2), until=5, runs=64)"),
    "people, agents on a network": (
        20_000,
        "lambda n: partial(abm.simulate, sis(n, 2), network='poisson:k=6', until=5, runs=1)",
    ),
    "people, partnerships": (
        20_000,
        "lambda n: partial(abm.simulate, stratified(n, 5), network=COUPLES, until=5, runs=1)",
    ),
    "strata, ODE": (10, "lambda n: partial(ode.solve, stratified(100_000, n), until=50)"),
    "strata, gillespie": (10, "lambda n: partial(abm.simulate, stratified(100_000, n), until=5, runs=2)"),
    "strata, partnerships": (
        5,
        "lambda n: partial(abm.simulate, stratified(50_000, n), network=COUPLES, until=5, runs=1)",
    ),
}
PROGRAM = """
import json, sys, time, tracemalloc
from functools import partial
import abm, ode
sys.path.append({folder!r})
from common import sis, stratified

COUPLES, opoku = "partnerships:duration=0.25", ode.load_model("opoku", scenario="endemic", population=1000)

def cost(work):
    work()
    seconds = []
    for _ in range(3):
        began = time.process_time()
        work()
        seconds.append(time.process_time() - began)
    tracemalloc.start()
    work()
    peak = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()
    return min(seconds), peak

with abm.execution(workers=1):
    print(json.dumps([cost(({work})(n)) for n in ({size}, 10 * {size})]))
"""


def main():
    one_core()
    describe()
    print(f"{'ten times the':30}{'code':9}{'seconds':>20}{'factor':>8}{'MB':>18}{'factor':>8}")
    for name, (size, work) in CASES.items():
        program = PROGRAM.format(folder=str(ROOT / "benchmarks"), work=work, size=size)
        for label, tree in (("3255ea9", released("3255ea9")), ("present", None)):
            (quick, small), (slow, large) = json.loads(in_a_new_process(program, tree)[1])
            times, sizes = f"{quick:.4f} to {slow:.4f}", f"{small:.1f} to {large:.1f}"
            print(
                f"{name:30}{label:9}{times:>20}{slow / quick:8.1f}{sizes:>18}{large / small:8.1f}", flush=True
            )


if __name__ == "__main__":
    main()
