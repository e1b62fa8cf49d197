"""Control variates: what they gain, whether their bands hold, and what errors are still found."""

import sys
import warnings

import numpy as np
from common import ROOT, describe
from scipy import linalg

import abm
import comparison
import ode
from comparison.agreement.equivalence import FLOOR_PEOPLE, peaks, share_floor

sys.path.insert(0, str(ROOT / "tests" / "support"))
from models import sis
from oracles import sis_generator
from planted import faulty_engine

warnings.simplefilter("ignore", ode.Note)


def gains():
    for size in (1300, 20_000):
        runs = abm.simulate(
            ode.load_model("opoku", scenario="endemic", population=size), runs=2000, controlled=True
        )
        worst = [((one.sd / runs.mean.max(axis=0)) ** 2).max() for one in (runs, runs.controlled)]
        print(f"opoku among {size:,}: the worst cell's variance falls {worst[0] / worst[1]:.0f}-fold")


def coverage(size, infected, runs, seeds=1000):
    times = np.linspace(0, 8, 9)
    exact = [linalg.expm(sis_generator(size, 2) * t)[infected] @ np.arange(size + 1) for t in times]
    covered, controlled, errors = 0, 0, []
    for seed in range(seeds):
        found = comparison.compare(sis(size, infected, 2), times=times, runs=runs, seed=seed, explain=False)
        covered += (np.abs(found.mean[:, 1] - exact) <= found.half_width[:, 1] * found.scale[1] + 1e-9).all()
        controlled += found.controlled
        errors.append((found.ensemble.controlled["I"] - exact)[1:])
    z = np.abs(np.mean(errors, axis=0)) / np.std(errors, axis=0) * np.sqrt(seeds)
    print(
        f"SIS, {infected} of {size}, {runs} runs: {covered / seeds:.1%} of bands cover the master equation; "
        f"{controlled / seeds:.0%} were controlled; over all seeds the bias is at most {z.max():.1f} "
        "standard errors"
    )


def wrong_rates(name):
    """Each transition in turn is 2% faster, and 2% slower, in the model that the runs are judged by."""
    model = ode.load_model(name, scenario="endemic", population=20_000)
    right, verdicts = ode.solve(model).states, []
    for k in range(len(model.transitions)):
        for factor in (0.98, 1.02):
            step = model.transitions[k].model_copy(
                update={"rate": f"{factor} * ({model.transitions[k].rate})"}
            )
            wrong = model.replace(transitions=(*model.transitions[:k], step, *model.transitions[k + 1 :]))
            states = ode.solve(wrong).states
            scale = peaks(states, right, min(FLOOR_PEOPLE, share_floor(right)))
            if (np.abs(states - right) / scale).max() > 1.25 * 0.02:
                verdicts.append(comparison.compare(model, against=wrong, explain=False).verdict)
    print(f"{name}: {verdicts.count('differs')} of {len(verdicts)} such errors give `differs`")


def planted():
    with faulty_engine(1.02):
        result = comparison.validate(ode.load_model("gurmu"), scenario="endemic")
    print(
        "an engine that fires one transition 2% too often fails:",
        [c.check for c in result.checks if c.status == "fail"],
    )


if __name__ == "__main__":
    describe()
    gains()
    for name in ode.builtin_models():
        wrong_rates(name)
    planted()
    for case in ((200, 60, 400), (200, 60, 40), (400, 8, 400), (1000, 25, 400)):
        coverage(*case)
