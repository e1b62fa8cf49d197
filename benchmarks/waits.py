"""How long a user waits for a whole command, beside release 3255ea9.

    python benchmarks/waits.py                      # every case
    python benchmarks/waits.py analyse simulate     # only these
    python benchmarks/waits.py analyse --rounds 1 --present-only

Each command is a new process on one core, with an empty cache of machine code. The two trees take turns, and
the best round counts. Both have their bytecode compiled, as an installed package has, and both read the
release's own model and claims files.
"""

import argparse
import compileall
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from common import ROOT, describe, one_core, released

RELEASE = "3255ea9"
PACKAGES = ("ode", "abm", "comparison", "hpvlab")
PAPERS = ("abdulrahman", "gurmu", "malia", "opoku", "shaban")
# Users seldom set these, so the commands run without them.
UNSET = ("OPENBLAS_NUM_THREADS", "OMP_NUM_THREADS", "MKL_NUM_THREADS", "PYTHONDONTWRITEBYTECODE")


class Case(NamedTuple):
    """Commands that run one after another with one cache. `{release}` is the folder of the release."""

    commands: list[str]
    rounds: int = 3


CASES = {
    "analyse": Case(["analyse {release}/hpvlab/templates/age.toml"]),
    "simulate": Case(["simulate {release}/ode/models/own/hpv.toml --engine ode"]),
    "partnerships": Case(
        [
            "simulate {release}/hpvlab/templates/two-sex.toml --network partnerships:duration=0.1,most=1 "
            "--until 5 --runs 1"
        ]
    ),
    "network": Case(["simulate opoku --scenario endemic --population 5000 --network regular:k=6 --runs 1"]),
    "audit": Case(
        [f"audit {name} --claims {{release}}/comparison/claims/papers/{name}.toml" for name in PAPERS], 1
    ),
    "validate": Case([f"validate {' '.join(PAPERS)}"], 1),
}


class Wait(NamedTuple):
    """Seconds on the clock and on the processor."""

    wall: float
    processor: float


def processor_seconds():
    """The time of all child processes that have ended, and of their own children."""
    used = os.times()
    return used.children_user + used.children_system


def wait_for(case, tree):
    with tempfile.TemporaryDirectory() as scratch:
        settings = {name: value for name, value in os.environ.items() if name not in UNSET}
        settings |= {"PYTHONPATH": str(tree), "HPVLAB_CACHE": str(Path(scratch, "cache"))}
        began, used = time.perf_counter(), processor_seconds()
        for command in case.commands:
            words = [word.format(release=released(RELEASE)) for word in command.split()]
            ended = subprocess.run(
                [sys.executable, "-m", "hpvlab", *words], cwd=scratch, env=settings, capture_output=True
            )
            if ended.returncode:
                sys.exit(f"hpvlab {' '.join(words)} failed in {tree}:\n{ended.stderr.decode()[-2000:]}")
        return Wait(time.perf_counter() - began, processor_seconds() - used)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("cases", nargs="*", help=f"any of {', '.join(CASES)} (default: all)")
    parser.add_argument("--rounds", type=int, help="default: 3, and 1 for audit and validate")
    parser.add_argument("--present-only", action="store_true", help="do not time the release")
    options = parser.parse_args()
    if unknown := set(options.cases) - set(CASES):
        parser.error(f"there is no case called {', '.join(sorted(unknown))}")

    one_core()
    describe("numpy", "scipy")
    trees = {"present": ROOT} if options.present_only else {RELEASE: released(RELEASE), "present": ROOT}
    for tree in trees.values():
        for package in PACKAGES:
            compileall.compile_dir(Path(tree, package), quiet=1)

    print(f"{'case':14}{'code':10}{'wall, s':>10}{'processor, s':>14}")
    for name in options.cases or CASES:
        waits = {label: [] for label in trees}
        for _ in range(options.rounds or CASES[name].rounds):
            for label, tree in trees.items():
                waits[label].append(wait_for(CASES[name], tree))
        best = {label: Wait(*map(min, zip(*found))) for label, found in waits.items()}
        for label, wait in best.items():
            print(f"{name:14}{label:10}{wait.wall:10.2f}{wait.processor:14.2f}", flush=True)
        if RELEASE in best:
            wall, processor = (before / now for before, now in zip(best[RELEASE], best["present"]))
            print(f"{name:14}{'ratio':10}{wall:10.1f}{processor:14.1f}", flush=True)


if __name__ == "__main__":
    main()
