"""What the benchmarks share: timing in turns, and the record of hardware and versions."""

import os
import platform
import time
from importlib.metadata import version
from pathlib import Path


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
