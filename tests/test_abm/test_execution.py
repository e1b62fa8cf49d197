"""Separate processes, the kernel cache and interruptions."""

import importlib
import os
import signal
import sys
from pathlib import Path

import pytest
from models import sis
from processes import finish, start, wait_for

import abm

pytestmark = pytest.mark.slow
SMALL = "simulate opoku --population 300 --runs 70 --json"
LONG = "simulate opoku --scenario endemic --population 30000 --runs 1500 --workers 1"


@pytest.mark.parametrize(
    "options",
    ["", "--engine tau", "--network powerlaw:turnover=1", "--engine mesa --network poisson --until 1"],
)
def test_two_processes_give_the_same_bits(options):
    one, other = (start(f"{SMALL} {options} --workers {n}", PYTHONHASHSEED=str(n)) for n in (1, 3))
    assert finish(one) == finish(other)


@pytest.mark.study
def test_a_bad_cache_costs_only_a_recompilation(tmp_path):
    cache = {"HPVLAB_CACHE": str(tmp_path / "cache")}
    first, second = (start(SMALL, **cache) for _ in range(2))
    expected = finish(first)
    assert finish(second) == expected
    files = sorted((tmp_path / "cache").iterdir())
    written = [path.stat().st_mtime_ns for path in files]
    assert finish(start(f"{SMALL} --set beta=3", **cache)) != expected
    assert sorted(path.suffix for path in files) == [".kernel", ".kernel", ".solver"]
    assert [path.stat().st_mtime_ns for path in sorted((tmp_path / "cache").iterdir())] == written
    files[0].write_bytes(b"")
    for path in files[1:]:
        path.write_bytes(path.read_bytes().replace(b"\x48\x89", b"\x0f\x0b") + b"!")
    assert finish(start(SMALL, **cache)) == expected
    assert finish(start(SMALL, HPVLAB_CACHE=str(files[0] / "cannot-be-made"))) == expected


@pytest.mark.study
def test_another_instruction_set_gives_the_same_bits():
    assert finish(start(SMALL, NUMBA_CPU_NAME="generic")) == finish(start(SMALL))


@pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_an_interrupted_run_resumes(hpvlab, monkeypatch, how):
    from abm.running import chunks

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
        sys.modules["abm.running.threads"],
        "do_chunk",
        lambda *args: redone.append(1) or chunks.run_chunk(*args),
    )
    hpvlab(f"{LONG} --workers 2 --out cut")
    assert len(redone) == 16 - len(saved) + 1
    assert all(Path("cut", path.name).read_bytes() == path.read_bytes() for path in Path("whole").iterdir())


def test_large_chunks_give_way_to_their_summary(tmp_path, monkeypatch):
    execution = importlib.import_module("abm.running.execution")
    monkeypatch.setattr(execution, "_SAVE_AFTER_SECONDS", -1)
    monkeypatch.setattr(execution, "_FOLD_ABOVE_BYTES", 0)
    model = sis(100, 10, 2)
    wanted = abm.simulate(model, runs=200, until=2)
    with abm.execution(checkpoint=tmp_path):
        assert abm.simulate(model, runs=100, until=2).runs == 100
        first = abm.simulate(model, runs=200, until=2)
        assert len(list(tmp_path.iterdir())) == 2
        monkeypatch.delattr(execution, "Threads")
        again = abm.simulate(model, runs=200, until=2)
    for one in (first, again):
        assert (one.sd == wanted.sd).all() and (one.sample == wanted.sample).all()
