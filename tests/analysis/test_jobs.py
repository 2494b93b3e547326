"""The same numbers from any workers, and after any interruption."""

import errno
import os
import signal
import socket
import subprocess
import sys
import time
import tracemalloc
from pathlib import Path

import distributed
import networkx as nx
import pytest

from fadeout.analysis import journal, load_result, points, simulate, storage, sweep, workers
from fadeout.models import InputError, Unsupported
from fadeout.scenarios import load
from support import on_graph, sis

GRID = {"events.infection.per_partner": [0.4, 0.6, 0.8]}
SWEEP = ["sweep", "net.toml", "--vary", "events.infection.per_partner=0.4,0.6,0.8"]


@pytest.fixture
def scenario():
    nx.write_edgelist(nx.gnm_random_graph(200, 400, seed=1), "edges.txt", data=False)
    found = on_graph(None, 20, contacts={"file": "edges.txt"}, run={"until": 2, "runs": 640})
    Path("edges.txt").unlink()
    found.save("net.toml")
    return found


def wait_until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.fixture
def cluster(tmp_path):
    """A real scheduler and two worker processes, which work in a folder with no data."""
    (tmp_path / "remote").mkdir()
    common = [
        "--host",
        "127.0.0.1",
        "--no-dashboard",
        "--dashboard-address",
        "127.0.0.1:0",
        "--scheduler-file",
        str(tmp_path / "s.json"),
    ]
    worker = ["worker", "--no-nanny", "--nthreads", "1"]
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *words, *common],
            cwd=tmp_path / "remote",
            stderr=subprocess.DEVNULL,
        )
        for words in (["scheduler", "--port", "0"], worker, worker)
    ]
    try:
        with distributed.Client(scheduler_file=tmp_path / "s.json", set_as_default=False) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


def test_threads_and_a_cluster_agree_even_when_a_worker_is_killed(scenario, cluster, monkeypatch):
    client, worker = cluster
    expected = sweep(scenario, GRID, workers=1).table
    assert sweep(scenario, GRID, workers=2).table.equals(expected)
    assert sweep(scenario, GRID, scheduler=client.scheduler.address).table.equals(expected)
    keep, finished = journal.Journal.keep, []

    def keep_and_kill(self, piece):
        keep(self, piece)
        finished.append(piece)
        if len(finished) == 10:
            worker.kill()

    monkeypatch.setattr(journal.Journal, "keep", keep_and_kill)
    assert sweep(scenario, GRID, scheduler=client).table.equals(expected)
    assert len(finished) > 30
    wait_until(lambda: len(client.nthreads()) == 1)


@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_a_stopped_command_resumes_to_the_same_result(scenario, stop, command):
    words = [*SWEEP, "--runs", "8000", "--out", "out"]
    process = subprocess.Popen([sys.executable, "-m", "fadeout.cli", *words, "--workers", "1"])
    wait_until(lambda: list(Path("out").glob(".unfinished-*/*.npz")))
    process.send_signal(stop)
    assert process.wait() == (130 if stop == signal.SIGINT else -stop)
    with pytest.raises(InputError, match="not finished"):
        load_result("out")
    assert "holds a different study" in command(*words, "--seed", "2")[2]
    code, _, err = command(*words)
    assert (code, "Resuming" in err, list(Path("out").glob(".*"))) == (0, True, [])
    assert load_result("out").table.equals(sweep(scenario, GRID, runs=8000).table)


def test_after_a_full_disk_only_unsaved_or_damaged_work_is_done_again(monkeypatch):
    grid, solve, done = {"beta": range(2, 12)}, points._solve, []
    keys = {"engines": ["exact"], "measures": ["extinction"], "workers": 1}
    scenario = sis(size=50, extinction={"outbreak": 10})
    expected = sweep(scenario, grid, **keys).table
    monkeypatch.setattr(journal, "PATIENCE", 0)
    sync = os.fsync

    def fill_up(file):
        if len(list(Path("out").glob(".unfinished-*/*.npz"))) == 6:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(file)

    with monkeypatch.context() as patch:
        patch.setattr(storage.os, "fsync", fill_up)
        with pytest.raises(InputError, match="No space left on device; make space"):
            sweep(scenario, grid, out="out", **keys)
    next(Path("out").glob(".unfinished-*/*-4.npz")).write_bytes(b"PK damaged")
    monkeypatch.setattr(points, "_solve", lambda *given: done.append(1) or solve(*given))
    assert sweep(scenario, grid, out="out", **keys).table.equals(expected)
    assert len(done) == 6


def test_memory_stays_flat_as_runs_grow():
    def peak(runs):
        tracemalloc.start()
        simulate(
            sis(size=100_000, cases=1, run={"until": 0.1}), engines=["counts"], runs=runs, workers=1
        )
        found = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return found

    assert peak(20_000) < 1.2 * peak(2000)


def test_an_unreachable_scheduler_a_missing_extra_and_an_absurd_sweep(monkeypatch):
    monkeypatch.setattr(workers, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            simulate("school", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(Unsupported, match=r"pip install \"\.\[cluster\]\""):
        simulate("school", scheduler="tcp://127.0.0.1:1")
    with pytest.raises(Unsupported, match="use a coarser grid"):
        sweep(load("school"), dict.fromkeys(["delta", "k", "mu"], range(1, 1000)))
