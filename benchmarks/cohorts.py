"""A century of `hpv` by the ODE, beside that of an earlier release, and with 13 types beside 3.

HPVLAB_BASELINE names a folder with the source of release 3255ea9, whose `hpv` has neither birth cohorts nor
independent types. Each measurement is a fresh process, and the contenders take turns.
"""

import os
import subprocess
import sys
from pathlib import Path

import numpy as np
from common import describe, one_core

ROUNDS = 2
PROGRAM = """
import sys, time, warnings
from pathlib import Path
import tomllib
import hpvlab, ode
warnings.simplefilter("ignore")
ode.solve(ode.load_model("gurmu"), rtol=1e-12, until=1e4)
document = tomllib.loads((Path(ode.__file__).parent / "models/own/hpv.toml").read_text())
types = int(sys.argv[1])
if types > 3:
    document["strata"]["type"]["levels"] += [f"t{k}" for k in range(3, types)]
    for parameter in document["parameters"].values():
        if parameter.get("by") == ["type"] and isinstance(parameter["value"], list):
            parameter["value"] += parameter["value"][-1:] * (types - 3)
began = time.process_time()
model = ode.load_model(document).with_scenario("girls")
ode.solve(model, until=2125)
whole, began = time.process_time() - began, time.process_time()
ode.solve(model, until=2125)
print(len(model.names), whole, time.process_time() - began)
"""


def measured(source, types):
    """The compartments, the seconds to load and solve, and the seconds to solve again."""
    command, settings = [sys.executable, "-c", PROGRAM, str(types)], os.environ | {"PYTHONPATH": str(source)}
    found = subprocess.run(command, cwd=source, env=settings, capture_output=True, text=True, check=True)
    return list(map(float, found.stdout.split()))


if __name__ == "__main__":
    describe()
    one_core()
    here = Path(__file__).resolve().parents[1]
    contenders = {"3 types": (here, 3), "13 types": (here, 13)}
    if baseline := os.environ.get("HPVLAB_BASELINE"):
        contenders["3255ea9"] = Path(baseline).resolve(), 3
    rounds = [[measured(*contender) for contender in contenders.values()] for _ in range(ROUNDS)]
    best = dict(zip(contenders, np.min(rounds, axis=0)))
    for name, (size, whole, again) in best.items():
        print(
            f"{name}: {size:,.0f} compartments, {whole:.1f} s to load and solve, {again:.2f} s to solve again"
        )
    for one, other in (("13 types", "3 types"), ("3 types", "3255ea9")):
        if other in best:
            _, whole, again = best[one] / best[other]
            print(f"{one} over {other}: {whole:.1f} to load and solve, {again:.1f} to solve again")
