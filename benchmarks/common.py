"""What the benchmarks share: timing in turns, and the record of hardware and versions."""

import os
import platform
import subprocess
import sys
import time
from importlib.metadata import version
from pathlib import Path

import ode


def one_core():
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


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
