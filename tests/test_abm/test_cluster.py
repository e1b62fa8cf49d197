"""Each way in which a cluster fails, on a real scheduler and workers on this machine."""

import os
import shutil
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import pytest
from fits import RANGES, counts, outbreak, series
from processes import finish, start, wait_for

import abm
import comparison
import ode

distributed = pytest.importorskip("distributed")
psutil = pytest.importorskip("psutil")
pytestmark = [pytest.mark.slow, pytest.mark.skipif(os.name != "posix", reason="uses POSIX signals")]
LONG = "simulate opoku --scenario endemic --population 30000 --runs 1500"


class Machines:
    def __init__(self, folder):
        self.folder, self.processes = folder, []
        with socket.socket() as probe:
            probe.bind(("127.0.0.1", 0))
            self.address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"

    def dask(self, *words, **environment):
        command = [
            sys.executable,
            "-m",
            "dask",
            *words,
            "--no-dashboard",
            "--dashboard-address",
            "127.0.0.1:0",
        ]
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        self.processes.append(
            subprocess.Popen(command, cwd=self.folder, env=os.environ | environment, **quiet)
        )
        return self.processes[-1]

    def open(self, **environment):
        self.scheduler = self.dask("scheduler", "--host", self.address, **environment)
        self.client = distributed.Client(self.address, timeout=60, set_as_default=False)

    def worker(self, **environment):
        count = len(self.client.nthreads())
        options = ("--host", "127.0.0.1", "--nthreads", "1", "--no-nanny")
        process = self.dask("worker", self.address, *options, **environment)
        wait_for(lambda: len(self.client.nthreads()) > count)
        return process


@pytest.fixture
def machines(tmp_path):
    found = Machines(tmp_path)
    yield found
    found.client.close(timeout=2)
    for process in found.processes:
        process.kill()
        process.wait()


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("unbroken")
    finish(start(f"{LONG} --out {folder}"))
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.fixture
def resumes(hpvlab, unbroken):
    def check(options=""):
        hpvlab(f"{LONG} --out cut {options}")
        assert {path.name: path.read_bytes() for path in Path("cut").iterdir()} == unbroken

    return check


def saved():
    return set(Path("cut").rglob("*.npz"))


def under_way(machines, **environment):
    process = start(f"{LONG} --scheduler {machines.address} --out cut", **environment)
    wait_for(lambda: saved() or process.poll() is not None)
    return process, saved()


def fails_with(process, words, kept, code=3):
    out, errors = process.communicate(timeout=120)
    lines = [line for line in errors.splitlines() if not line.startswith(("note:", "after "))]
    assert (process.returncode, out, len(lines)) == (code, "", 1), errors
    assert words in lines[0] and kept and kept <= saved() and not Path("cut/run.json").exists()


@pytest.mark.sampled("SIGKILL")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGTERM", "SIGSTOP"])
def test_a_lost_scheduler(machines, resumes, how):
    machines.open()
    machines.worker()
    process, kept = under_way(machines, DASK_DISTRIBUTED__COMM__TIMEOUTS__CONNECT="5s")
    machines.scheduler.send_signal(getattr(signal, how))
    fails_with(process, "was lost", kept)
    resumes()


def test_a_chunk_that_kills_its_workers(machines, resumes):
    machines.open(DASK_DISTRIBUTED__SCHEDULER__ALLOWED_FAILURES="0")
    worker = machines.worker()
    process, kept = under_way(machines)
    worker.kill()
    fails_with(process, "KilledWorker", kept)
    resumes()


def test_a_fit_is_the_same_on_a_cluster(machines):
    file = {"estimate": RANGES, "data": [series(counts())]}
    machines.open()
    machines.worker()
    with abm.execution(client=machines.client):
        there = comparison.fit(file, model=outbreak(), samples=100)
    here = comparison.fit(file, model=outbreak(), samples=100)
    assert here.estimates == there.estimates and (here.posterior.draws == there.posterior.draws).all()


def test_communities_are_the_same_on_a_cluster(machines):
    table = {"name": ["Hill", "Lake"], "size": [40, 60], "omega": [0.3, 2]}
    here = comparison.communities(ode.load_model("gurmu"), table, 0.1, until=5)
    machines.open()
    machines.worker()
    with abm.execution(client=machines.client):
        there = comparison.communities(ode.load_model("gurmu"), table, 0.1, until=5)
    assert here.to_frame().equals(there.to_frame())


def test_no_workers_left(machines, resumes):
    machines.open()
    worker = machines.worker()
    process, kept = under_way(machines, DASK_DISTRIBUTED__SCHEDULER__NO_WORKERS_TIMEOUT="1s")
    worker.kill()
    fails_with(process, "no workers left", kept)
    machines.worker()
    resumes(f"--scheduler {machines.address}")


def test_a_worker_with_another_hpvlab(machines, resumes, hpvlab, tmp_path):
    for package in (ode, abm, comparison):
        shutil.copytree(package.__path__[0], tmp_path / "other" / package.__name__)
    with open(tmp_path / "other" / "abm" / "__init__.py", "a") as file:
        file.write("CHANGED = True\n")
    machines.open()
    ours = machines.worker()
    process, kept = under_way(machines)
    ours.kill()
    wait_for(lambda: not machines.client.nthreads())
    machines.worker(PYTHONPATH=str(tmp_path / "other"))
    fails_with(process, "joined with a different hpvlab", kept)
    assert (
        "has a different hpvlab" in hpvlab(f"{LONG} --scheduler {machines.address} --out cut", code=2).stderr
    )
    assert kept <= saved()
    resumes()


def test_ctrl_c_stops_the_workers_kernels(machines, resumes):
    machines.open()
    worker = psutil.Process(machines.worker().pid)
    process, kept = under_way(machines)
    process.send_signal(signal.SIGINT)
    fails_with(process, "interrupted", kept, code=130)

    def busy():
        return any(machines.client.run(lambda dask_worker: len(dask_worker.active_keys)).values())

    wait_for(lambda: not busy())
    # One chunk of this would take hours.
    endless = "simulate opoku --scenario endemic --population 9000000000 --runs 3 --force"
    process, before = start(f"{endless} --scheduler {machines.address}"), worker.cpu_times().user
    wait_for(lambda: busy() and worker.cpu_times().user > before + 2)
    process.send_signal(signal.SIGINT)
    assert "Traceback" not in process.communicate(timeout=60)[1]
    wait_for(lambda: not busy())
    resumes(f"--scheduler {machines.address}")


def test_a_graph_is_sent_once_and_outlives_a_worker(machines, monkeypatch):
    from abm.running.cluster import Cluster

    machines.open()
    workers, sent, send = [machines.worker(), machines.worker()], [], Cluster.send
    monkeypatch.setattr(
        Cluster, "send", lambda self, data, name: sent.append(len(data)) or send(self, data, name)
    )
    graph = abm.draw_network("poisson:k=6", nodes=5000)
    model = ode.load_model("opoku", scenario="endemic", population=5000)

    def kill_one(label, done, total):
        if done > total / 4 and len(workers) == 2:
            workers.pop().kill()
            time.sleep(0.1)

    def sweep():
        return [
            abm.simulate(model, network=graph, runs=32, until=10, seed=seed).to_frame() for seed in (1, 2)
        ]

    with abm.execution(client=machines.client, progress=kill_one):
        remote = sweep()
    assert len(workers) == 1 and all(a.equals(b) for a, b in zip(remote, sweep()))
    assert graph.edges.nbytes < sum(sent) < 1.5 * graph.edges.nbytes
