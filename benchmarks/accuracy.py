"""Accuracy against outside answers. Name the studies to run, or none for all of them.

Those with published files need HPVLAB_TEST_DATA.
"""

import os
import sys
import tempfile
import warnings
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import roadrunner
from common import describe

import comparison
import ode

sys.path.append(str(Path(__file__).parent.parent / "tests" / "support"))
from dsmts import scores
from models import immigration_death, linear_chain, shifted
from random_models import faults, random_model


def coverage(seeds=2000):
    for size, runs in ((1000, 400), (1000, 20), (20, 400)):
        model = linear_chain(size)
        results = (
            comparison.compare(model, until=10, every=0.5, runs=runs, seed=s, explain=False)
            for s in range(seeds)
        )
        share = np.mean([(np.abs(r.gap) <= r.half_width + 1e-9).all() for r in results])
        print(f"band coverage over {seeds:,} seeds, {runs} runs of {size:,} women: {share:.1%}")


def beside_roadrunner(model, path):
    ours, runner = ode.solve(model, until=100, every=0.7), roadrunner.RoadRunner(str(path))
    runner.integrator.relative_tolerance, runner.integrator.absolute_tolerance = 1e-12, 1e-16
    names = [*model.names, *model.outputs]
    theirs = np.array(runner.simulate(times=list(ours.times), selections=names))
    gap = np.abs(theirs - np.column_stack([ours[name] for name in names])) / np.abs(theirs).max(axis=0).clip(
        1e-300
    )
    print(f"{path.name}: {gap.max():.1e} of a peak from libroadrunner")
    assert gap.max() < 1e-5


def suite(folder):
    print("case: times outside the criteria for the mean and the variance, by gillespie and by tau")
    for case in sorted(path for path in folder.iterdir() if path.is_dir()):
        try:
            found = [scores(case, engine) for engine in ("gillespie", "tau")]
        except ode.InputError as error:
            print(case.name, "refused:", str(error).partition(": ")[2][:70])
            continue
        counts = (
            f"{(abs(z) >= 3).sum():2} {(abs(y) >= 5).sum():2} (largest |Z| {abs(z).max():.2f})"
            for z, y, _ in found
        )
        print(case.name, f"of {found[0].shape[1]:3}:", *counts)


def _in_parallel(work, seeds):
    with ProcessPoolExecutor() as pool:
        return list(pool.map(work, range(seeds), chunksize=10))


def _random_model(seed):
    try:
        wrong = faults(random_model(seed), own_checks=seed % 10 == 0)
    except ode.InputError as error:
        print(f"model {seed} refused: {error}")
        return "refused"
    if wrong:
        print(f"model {seed} wrong: {', '.join(wrong)}")
    return "wrong" if wrong else "right"


def random_models(count=2000):
    print(
        f"{count:,} random models of one to five groups:", dict(Counter(_in_parallel(_random_model, count)))
    )


def _staged(gap, seed):
    """Pure death is linear, so the shifted reference is off from the true mean by exactly `gap`.

    At the tolerance nearly every seed spends the whole budget, so that is kept to four stages.
    """
    model = immigration_death(20, 0, 1)
    options = {"budget": 25_600 if gap == 0.02 else None, "explain": False, "workers": 1}
    return comparison.compare(model, against=shifted(model, gap), seed=seed, **options).verdict


def _settles(gap, runs, seed):
    model = immigration_death(20, 0, 1)
    options = {"against": shifted(model, gap), "explain": False, "workers": 1}
    needed = comparison.compare(model, runs=runs, seed=seed, **options).runs_needed
    return needed and (needed, comparison.compare(model, runs=needed, seed=seed + 10**6, **options).verdict)


def stages(seeds=1000):
    for gap in (0.01, 0.02, 0.04):
        verdicts = Counter(_in_parallel(partial(_staged, gap), seeds))
        print(f"staged compare over {seeds:,} seeds, true gap {gap:.0%}, tolerance 2%:", dict(verdicts))
    for gap, runs in ((0, 32), (0.01, 32), (0.01, 400), (0.015, 400), (0.03, 100), (0.04, 32)):
        named = [found for found in _in_parallel(partial(_settles, gap, runs), seeds // 10) if found]
        settled = np.mean([verdict != "inconclusive" for _, verdict in named])
        print(
            f"true gap {gap:.1%}, after {runs} runs: a number was named {len(named)} times (median "
            f"{np.median([needed for needed, _ in named]):,.0f}), and settled it in {settled:.1%}"
        )


def exports():
    with tempfile.TemporaryDirectory() as scratch:
        schedule = {
            "changes": [{"at": 5, "until": 9, "steps": 3, "set": {"beta": 2}}],
            "campaigns": [{"at": 10.1, "from": "S", "to": "V", "share": 0.5}],
        }
        scheduled = ode.load_model(ode.load_model("opoku").to_document() | schedule | {"name": "scheduled"})
        for model in (*map(ode.load_model, ode.builtin_models()), scheduled):
            ode.save_model(model, path := Path(scratch, f"{model.name}.xml"))
            beside_roadrunner(model, path)


def published():
    if data := os.environ.get("HPVLAB_TEST_DATA"):
        suite(Path(data, "dsmts"))


warnings.simplefilter("ignore", ode.Note)
if __name__ == "__main__":
    describe("libroadrunner")
    for study in (coverage, random_models, stages, exports, published):
        if study.__name__ in sys.argv or len(sys.argv) == 1:
            study()
