"""Separate processes, the kernel cache, interruptions, and a Dask cluster on this machine."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest

import abm
import ode

pytestmark = pytest.mark.slow
SMALL = "simulate opoku --population 300 --runs 70 --json"
LONG = "simulate opoku --scenario endemic --population 30000 --runs 1500 --workers 1"


def start(line, **environment):
    command = [sys.executable, "-m", "experiments", *line.split()]
    return subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, env=os.environ | environment
    )


def finish(process):
    out, errors = process.communicate(timeout=300)
    assert process.returncode == 0, errors
    return out


def wait_for(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.parametrize(
    "options",
    ["", "--engine tau", "--network powerlaw:turnover=1", "--engine mesa --network poisson --until 1"],
)
def test_two_processes_give_the_same_bits(options):
    one, other = (start(f"{SMALL} {options} --workers {n}", PYTHONHASHSEED=str(n)) for n in (1, 3))
    assert finish(one) == finish(other)


def test_a_bad_cache_costs_only_a_recompilation(tmp_path):
    cache = {"HPVLAB_CACHE": str(tmp_path / "cache")}
    first, second = (start(SMALL, **cache) for _ in range(2))
    expected = finish(first)
    assert finish(second) == expected
    files = sorted((tmp_path / "cache").iterdir())
    written = [path.stat().st_mtime_ns for path in files]
    assert finish(start(f"{SMALL} --set beta=3", **cache)) != expected
    assert (
        len(files) == 2
        and [path.stat().st_mtime_ns for path in sorted((tmp_path / "cache").iterdir())] == written
    )
    files[0].write_bytes(b"")
    files[1].write_bytes(files[1].read_bytes().replace(b"\x48\x89", b"\x0f\x0b") + b"!")
    assert finish(start(SMALL, **cache)) == expected
    assert finish(start(SMALL, HPVLAB_CACHE=str(files[0] / "cannot-be-made"))) == expected


def test_another_instruction_set_gives_the_same_bits():
    assert finish(start(SMALL, NUMBA_CPU_NAME="generic")) == finish(start(SMALL))


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_an_interrupted_run_resumes(hpvlab, monkeypatch, how):
    from abm import chunks

    hpvlab(f"{LONG} --out whole")
    process = start(f"{LONG} --out cut")
    wait_for(lambda: len(list(Path("cut").rglob("*.npz"))) >= 3)
    process.send_signal(getattr(signal, how))
    assert (
        "Traceback" not in process.communicate()[1]
        and process.returncode
        and not Path("cut/summary.csv").exists()
    )
    assert "other options (seed)" in hpvlab(f"{LONG} --seed 2 --out cut", code=2).stderr
    saved = sorted(Path("cut").rglob("*.npz"))
    saved[0].write_bytes(saved[0].read_bytes()[:500])
    redone = []
    monkeypatch.setattr(
        sys.modules["abm.execution"], "run_chunk", lambda *args: redone.append(1) or chunks.run_chunk(*args)
    )
    hpvlab(f"{LONG} --workers 2 --out cut")
    assert len(redone) == 16 - len(saved) + 1
    assert all(Path("cut", path.name).read_bytes() == path.read_bytes() for path in Path("whole").iterdir())


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
def test_a_cluster_gives_the_local_result_even_if_a_worker_dies(hpvlab):
    distributed = pytest.importorskip("distributed")
    model = ode.load_model("opoku", scenario="endemic", population=30_000)
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        line = f"{SMALL} --network poisson"
        assert hpvlab(f"{line} --scheduler {cluster.scheduler_address}").data == hpvlab(line).data
        pids = list(client.run(os.getpid).values())

        def kill_one(label, done, total):
            if done > total / 4 and len(pids) == 2:
                os.kill(pids.pop(), signal.SIGKILL)

        with abm.execution(client=client, progress=kill_one):
            remote = abm.simulate(model, runs=1500)
    assert len(pids) == 1 and remote.to_frame().equals(abm.simulate(model, runs=1500).to_frame())
