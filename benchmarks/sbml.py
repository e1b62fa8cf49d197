"""SBML import against libroadrunner, on random models and, with HPVLAB_TEST_DATA, on published ones.

Each model is also given new parameter values: by `set=` in hpvlab, and by editing the file for libroadrunner.
"""

import os
import sys
import tempfile
import warnings
from collections import Counter
from pathlib import Path

import libsbml
import numpy as np
import roadrunner
from common import describe

import ode

sys.path.append(str(Path(__file__).parent.parent / "tests" / "support"))
from semantic import judge

LAWS = [
    "c * k1 * A", "k1 * A - k2 * B", "c * (k1 * A + -1 * k2 * B)", "k1 * (1 - e) * A * B / 100",
    "k1 * A * (1 - B / 4000)", "(k1 * A - k2 * B) / (1 + A / 50)", "k2 * A * (e && k1)",
    "k1 * A * xor(e > 0.5, k1 > 0.2, k2 > 0.3)", "k1 * X * A / 10", "k2 * saved * A", "k1 * A * A / total",
]  # fmt: skip
TRIGGERS = [
    "time >= T1", "time > T2", "T1 < time", "time >= 3", "time > T1 && time < T2", "e > 0.5 && time >= T2",
    "time - T1 >= 1", "time <= T1 || time >= T2", "!(time < T2)", "time >= T1 + T2", "time >= 0",
]  # fmt: skip
ASSIGNMENTS = {
    "k1": "k1 / 2 + saved / 10",
    "k2": "k1 + 0.1",
    "saved": "k2",
    "P": "n / 10",
    "c": "2",
    "X": "time",
}


def add(element, **values):
    for key, value in values.items():
        getattr(element, f"set{key}")(libsbml.parseL3Formula(value) if key == "Math" else value)
    return element


def random_values(rng):
    values = {name: float(rng.uniform(0.1, 0.9)) for name in ("k1", "k2", "e", "saved")}
    times = {name: float(rng.choice([-1, 0, 3, 3, 4.3, 6.1])) for name in ("T1", "T2")}
    return values | times | {"n": float(rng.integers(100, 300))}


def random_document(rng):
    document = libsbml.SBMLDocument(*[(2, 4), (3, 1), (3, 2)][rng.integers(3)])
    model, coin = document.createModel(), lambda: bool(rng.integers(2))
    add(model.createCompartment(), Id="c", Size=float(rng.choice([1, 1.5])), Constant=False)
    for name in "PQRX":
        start = {"InitialAmount" if coin() else "InitialConcentration": float(rng.integers(5, 50))}
        kind = {"HasOnlySubstanceUnits": coin(), "BoundaryCondition": name == "X", "Constant": False}
        add(model.createSpecies(), Id=name, Compartment="c", **start, **kind)
    for name, value in (random_values(rng) | {"total": 1}).items():
        add(model.createParameter(), Id=name, Value=value, Constant=name not in ASSIGNMENTS)
    add(model.createInitialAssignment(), Symbol="P", Math="n - Q")
    add(model.createInitialAssignment(), Symbol="total", Math="P + Q + R + k1")
    for k, law in enumerate(rng.choice(LAWS, 3)):
        a, b = rng.permutation(list("PQR"))[:2]
        reaction = add(model.createReaction(), Id=f"r{k}", Reversible=coin(), Fast=False)
        add(reaction.createReactant(), Species=a, Stoichiometry=1, Constant=True)
        add(reaction.createProduct(), Species=b, Stoichiometry=1, Constant=True)
        add(reaction.createKineticLaw(), Math=law.replace("A", a).replace("B", b))
    # SBML leaves the order of events open, so no two set the same thing, or a species and its compartment.
    targets = sorted(ASSIGNMENTS.keys() - ({"P", "X"} if coin() else {"c"}))
    for k, name in enumerate(rng.permutation(targets)[: rng.integers(4)]):
        event = add(model.createEvent(), Id=f"e{k}", UseValuesFromTriggerTime=True)
        add(event.createTrigger(), Math=str(rng.choice(TRIGGERS)), InitialValue=coin(), Persistent=True)
        add(event.createEventAssignment(), Variable=str(name), Math=ASSIGNMENTS[name])
        if coin():
            add(event.createDelay(), Math="0")
    return document


def gap(path, values, times):
    """The largest difference from libroadrunner, as a share of each species' largest amount."""
    model = ode.load_model(path, set=values)
    document = libsbml.readSBMLFromFile(str(path))
    for name, value in values.items():
        document.getModel().getParameter(name).setValue(value)
    peer = roadrunner.RoadRunner(libsbml.writeSBMLToString(document))
    peer.integrator.relative_tolerance, peer.integrator.absolute_tolerance = 1e-11, 1e-14
    peer.integrator.maximum_time_step = times[-1] / 500
    theirs = np.array(peer.simulate(times=list(times), selections=list(model.names)))[1:]
    ours = ode.solve(model, times=times).states[1:]
    return (np.abs(ours - theirs) / np.abs(theirs).max(axis=0).clip(1e-300)).max()


def random_models(count=1000):
    outcomes, times = Counter(), np.array([0, 0.77, 2.9, 3.5, 5.1, 9, 13])
    with tempfile.TemporaryDirectory() as scratch:
        for seed in range(count):
            rng, path = np.random.default_rng(seed), Path(scratch, "m.xml")
            libsbml.writeSBMLToFile(random_document(rng), str(path))
            try:
                worst = max(gap(path, values, times) for values in ({}, random_values(rng)))
            except ode.InputError as error:
                print(f"seed {seed} refused: {error}")
                outcomes["refused"] += 1
                continue
            outcomes["match to 1e-6" if worst < 1e-6 else "differ"] += 1
            if worst >= 1e-6:
                print(f"seed {seed} differs by {worst:.1e}")
    print(f"{count} random models: {dict(outcomes)}")


def published(data):
    changed = {956: {"Trigger_Lockdown": 1, "Lockdown_CA_start": 20, "Io_CA": 5}, 978: {"N": 1e6}}
    for path in sorted(Path(data, "biomodels").glob("*.xml")):
        try:
            for values in ({}, *filter(None, [changed.get(int(path.stem[5:]))])):
                print(path.stem, values or "", f"{gap(path, values, np.linspace(0, 250, 100)):.1e}")
        except ode.InputError as error:
            print(path.stem, "refused:", str(error).partition(": ")[2][:90])
    cases = sorted(Path(data, "sbml-semantic").glob("0*"))
    print("semantic suite:", dict(Counter(judge(case).partition(":")[0] for case in cases)))


if __name__ == "__main__":
    warnings.simplefilter("ignore", ode.Note)
    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    describe("libroadrunner")
    if folder := os.environ.get("HPVLAB_TEST_DATA"):
        published(folder)
    random_models(*map(int, sys.argv[1:]))
