"""The default `robustness` of each paper's model beside its `validate`, in processor time on one core.

`validate` takes a model in its scenario `endemic`, so `robustness` does too. The default quantity is R0, and
the endemic count is timed as well, since every assumption applies to it. Name models to time only those.
"""

import resource
import sys

from common import describe, in_a_new_process, one_core

import ode


def seconds(call):
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    in_a_new_process(f"import hpvlab; hpvlab.run({call})")
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    one_core()
    describe()
    for name in sys.argv[1:] or ode.builtin_models():
        infected = next(key for key, part in ode.load_model(name).compartments.items() if part.infected)
        own = f"'robustness', {name!r}, baseline='endemic', out='robustness'"
        calls = {
            "validate": f"'validate', {name!r}",
            "r0": own,
            "endemic": f"{own}, quantity='endemic({infected})'",
        }
        # They take turns, and the first round also fills the cache of compiled kernels.
        rounds = [{key: seconds(call) for key, call in calls.items()} for _ in range(2)]
        best = {key: min(one[key] for one in rounds) for key in calls}
        print(
            f"{name}: validate {best['validate']:.1f} s; robustness of r0 {best['r0']:.1f} s, and of "
            f"endemic({infected}) {best['endemic']:.1f} s",
            flush=True,
        )
