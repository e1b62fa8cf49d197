"""Accuracy against outside answers: the band's coverage, libroadrunner's ODEs, and the stochastic test suite.

The last two need HPVLAB_TEST_DATA for the published files.
"""

import os
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import roadrunner
from common import describe

import comparison
import ode

sys.path.append(str(Path(__file__).parent.parent / "tests"))
from dsmts import scores
from models import linear_chain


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


if __name__ == "__main__":
    warnings.simplefilter("ignore", ode.Note)
    describe("libroadrunner")
    coverage()
    with tempfile.TemporaryDirectory() as scratch:
        schedule = {
            "changes": [{"at": 5, "until": 9, "steps": 3, "set": {"beta": 2}}],
            "campaigns": [{"at": 10.1, "from": "S", "to": "V", "share": 0.5}],
        }
        scheduled = ode.load_model(ode.load_model("opoku").to_document() | schedule | {"name": "scheduled"})
        for model in (*map(ode.load_model, ode.builtin_models()), scheduled):
            ode.save_model(model, path := Path(scratch, f"{model.name}.xml"))
            beside_roadrunner(model, path)
    if data := os.environ.get("HPVLAB_TEST_DATA"):
        for path in sorted(Path(data, "biomodels").glob("*.xml")):
            try:
                beside_roadrunner(ode.load_model(path), path)
            except ode.InputError as error:
                print(path.name, "refused:", str(error).partition(": ")[2][:70])
        suite(Path(data, "dsmts"))
