"""What the benchmarks share: timing in turns, and the record of hardware and versions."""

import atexit
import multiprocessing
import os
import platform
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from functools import cache
from importlib.metadata import version
from pathlib import Path

import ode

ROOT = Path(__file__).parents[1]
AGE_AND_SEX = ROOT / "tests" / "cases" / "age-and-sex.toml"
AVX2_ONLY = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": ""}


def one_core():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def _set_variables(variables):
    assert "numba" not in sys.modules
    os.environ.update(variables)


def process_for_each_target():
    """A process that compiles for this processor, and where it can run one, another for AVX2 only.

    numba reads its target when it is imported, which in these processes is after they have started.
    """
    from llvmlite import binding

    settings = {"native": {}} | ({"AVX2": AVX2_ONLY} if binding.get_host_cpu_features().get("avx2") else {})
    spawn = multiprocessing.get_context("spawn")
    return {label: ProcessPoolExecutor(1, spawn, _set_variables, (some,)) for label, some in settings.items()}


def best_of(contenders, rounds=3):
    """The least seconds a unit of work for each contender, which returns the units it did.

    They take turns, so that a busy moment of the machine does not fall on one alone.
    """
    best = {}
    for _ in range(rounds):
        for name, work in contenders.items():
            began = time.perf_counter()
            units = work()
            best[name] = min(best.get(name, float("inf")), (time.perf_counter() - began) / units)
    return best


def describe(*packages):
    info = Path("/proc/cpuinfo")
    lines = info.read_text().splitlines() if info.exists() else []
    processor = next((line.split(": ")[1] for line in lines if "model name" in line), platform.processor())
    versions = ", ".join(f"{name} {version(name)}" for name in ("numba", *packages))
    target = os.environ.get("NUMBA_CPU_NAME", "this processor")
    print(f"{processor}; Python {platform.python_version()}, {versions}; compiled for {target}")


def sis(size, beta):
    """Closed SIS with recovery 1, from half infected."""
    compartments = {"S": size - size // 2, "I": {"initial": size // 2, "infected": True}}
    infection = {"from": "S", "to": "I", "rate": f"{beta} * I / N", "infection": True}
    return ode.load_model(
        {
            "format": 1,
            "compartments": compartments,
            "transitions": [infection, {"from": "I", "to": "S", "rate": 1}],
        }
    )


def peak_megabytes(code):
    """The peak resident memory of a fresh process that runs `code` (Linux)."""
    script = (
        f"import abm, common, ode\n{code}\n"
        "print(open('/proc/self/status').read().split('VmHWM:')[1].split()[0])"
    )
    return int(subprocess.check_output([sys.executable, "-c", script], cwd=Path(__file__).parent)) / 1000


@cache
def released(commit="24d2d53"):
    """A folder with the code of an earlier commit, to put first on the path."""
    folder = tempfile.mkdtemp()
    atexit.register(shutil.rmtree, folder)
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    return folder


def in_a_new_process(code, tree=None, cold=False):
    """The seconds that it takes, and what it prints. A `cold` one has an empty cache."""
    with tempfile.TemporaryDirectory() as scratch:
        settings = {"PYTHONPATH": os.pathsep.join([str(tree or ROOT), str(ROOT / "tests" / "support")])}
        settings |= {"HPVLAB_CACHE": scratch} if cold else {}
        began = time.perf_counter()
        printed = subprocess.check_output(
            [sys.executable, "-W", "ignore", "-c", code], cwd=scratch, env=os.environ | settings
        )
        return time.perf_counter() - began, printed.decode()


def stratified(size, ages=1, classes=1):
    """SIS between two sexes, in a population that ages and grows."""
    strata = {
        "sex": ["f", "m"],
        "age": {"breaks": [15 + 40 * k / ages for k in range(ages)]},
        "risk": [f"r{k}" for k in range(classes)],
    }
    transitions = [
        {"to": "S", "rate": "0.06 * sum(partner.N[f])"},
        {"from": "S", "to": "I", "rate": "0.7 * sum(contacts * partner.I / partner.N)", "infection": True},
        {"from": "I", "to": "S", "rate": 0.7},
        {"from": ["S", "I"], "rate": 0.025},
    ]
    partners = [2 * (k + 0.5) / classes + 1 for k in range(classes)]
    document = {
        "format": 2,
        "strata": strata,
        "compartments": {"S": 0.7 * size, "I": {"initial": 0.3 * size, "infected": True}},
        "parameters": {"c": {"by": ["risk"], "value": partners}},
        "mixing": {"between": "sex", "partners": "c", "own_level": {"age": 0.5, "risk": 0.3}},
        "transitions": transitions,
    }
    return ode.load_model(document, population=size)
