"""The same numbers from any workers, and after any interruption."""

import asyncio
import errno
import os
import signal
import socket
import subprocess
import sys
import threading
import time
import tracemalloc
from pathlib import Path

import distributed
import networkx as nx
import numpy as np
import pytest

from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import trajectory_spec
from fadeout.analysis import load_result, simulate, sweep
from fadeout.analysis.execution import cluster as clusters
from fadeout.analysis.execution import job as jobs
from fadeout.analysis.execution import resuming
from fadeout.analysis.grids import points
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


@pytest.mark.thorough
def test_threads_and_a_cluster_agree_even_when_a_worker_is_killed(scenario, cluster, monkeypatch):
    client, worker = cluster
    expected = sweep(scenario, GRID, workers=1).table
    assert sweep(scenario, GRID, workers=2).table.equals(expected)
    assert sweep(scenario, GRID, scheduler=client.scheduler.address).table.equals(expected)
    keep, finished = resuming.Checkpoint.keep, []

    def keep_and_kill(self, piece):
        keep(self, piece)
        finished.append(piece)
        if len(finished) == 10:
            worker.kill()

    monkeypatch.setattr(resuming.Checkpoint, "keep", keep_and_kill)
    assert sweep(scenario, GRID, scheduler=client).table.equals(expected)
    assert len(finished) > 30
    wait_until(lambda: len(client.nthreads()) == 1)


@pytest.fixture
def client():
    """A cluster in this process, with one worker, so that a test can change what it does."""
    no_dashboard = {"host": "127.0.0.1", "dashboard": False, "dashboard_address": "127.0.0.1:0"}
    worker = no_dashboard | {"nthreads": 1, "memory_limit": 0}
    with (
        distributed.SpecCluster(
            scheduler={"cls": distributed.Scheduler, "options": no_dashboard | {"port": 0}},
            workers={"only": {"cls": distributed.Worker, "options": worker}},
        ) as local,
        distributed.Client(local, set_as_default=False) as client,
    ):
        yield client


def is_about_the_scheduler(error):
    return error.key == "scheduler"


def one():
    return {"value": np.ones(1)}


def test_a_slow_download_is_made_once(client, monkeypatch):
    gather, downloads = client._gather, []

    async def slowly(*given, **keys):
        downloads.append(1)
        assert len(downloads) == 1
        await asyncio.sleep(0.2)
        return await gather(*given, **keys)

    monkeypatch.setattr(client, "_gather", slowly)
    monkeypatch.setattr(jobs, "PATIENCE", 0.02)
    with jobs.Job("sweep", None, scheduler=client) as job:
        assert list(job.in_order([one])) == [one()]


def other_source():
    return "0123456789"


def test_a_worker_with_other_source_is_refused_at_the_start_or_later(client, monkeypatch):
    workers = clusters.Cluster(client, print)
    with monkeypatch.context() as patch:
        submit = client.submit

        def to_a_newcomer(*given, **keys):
            patch.setattr(clusters, "SOURCE", other_source())
            return submit(*given, **keys)

        patch.setattr(client, "submit", to_a_newcomer)
        with pytest.raises(InputError, check=is_about_the_scheduler):
            workers.result(workers.submit(one), 60)
    monkeypatch.setattr(clusters, "_source", other_source)
    with pytest.raises(InputError, match=other_source()):
        simulate(sis(), scheduler=client)


def test_a_network_is_sent_once(client, monkeypatch):
    nx.write_edgelist(nx.gnm_random_graph(3000, 9000, seed=1), "edges.txt", data=False)
    submit, sizes = client.submit, []

    def weigh(function, *given, **keys):
        sizes.append((function, sum(len(part) for part in given if isinstance(part, bytes))))
        return submit(function, *given, **keys)

    monkeypatch.setattr(client, "submit", weigh)
    scenario = on_graph(None, 20, contacts={"file": "edges.txt"}, run={"until": 0.1, "runs": 12})
    found = simulate(scenario, engines=["agents"], scheduler=client)
    tasks = [size for function, size in sizes if function is clusters._carry_out]
    assert len(tasks) == 12
    assert max(tasks) < Path("edges.txt").stat().st_size / 5
    assert len(sizes) == len(tasks) + 1
    assert found.table.equals(simulate(scenario, engines=["agents"]).table)


def test_a_cluster_that_loses_its_last_worker_says_so(client, monkeypatch, capsys):
    monkeypatch.setattr(jobs, "PATIENCE", 0.02)
    with jobs.Job("sweep", None, scheduler=client) as job:
        monkeypatch.setattr(clusters, "_WORKER_SECONDS", 0.1)
        client.cluster.scale(0)
        wait_until(lambda: not client.nthreads())
        with pytest.raises(InputError, check=is_about_the_scheduler):
            list(job.in_order([one]))
    assert "0.1 s" in capsys.readouterr().err


BEGUN = threading.Event()


def for_hours():
    scenario = sis(size=10**8, cases=10**7, run={"until": 5000})
    ensemble = Ensemble(trajectory_spec(scenario), "counts", scenario.times, 1)
    ensemble.run(0, 0)
    BEGUN.set()
    ensemble.run(0, 1)


def test_ctrl_c_cancels_waiting_tasks_and_stops_the_running_one(client, monkeypatch):
    def interrupt(*_):
        assert BEGUN.wait(120)
        raise KeyboardInterrupt

    monkeypatch.setattr(clusters, "result_within", interrupt)
    # The traceback is kept, as in a notebook, and with it every future.
    with pytest.raises(KeyboardInterrupt) as kept, jobs.Job("sweep", None, scheduler=client) as job:
        list(job.in_order([for_hours] * 4))
    wait_until(lambda: not client.cluster.scheduler.tasks)
    assert client.submit(abs, -1).result(60) == 1
    assert kept.traceback


def test_a_tasks_own_timeout_is_not_taken_for_waiting():
    def fail():
        raise TimeoutError

    with pytest.raises(TimeoutError), jobs.Job("sweep", None) as job:
        list(job.in_order([fail]))


@pytest.mark.parametrize("stop", ["kill", "Ctrl-C"])
@pytest.mark.thorough
def test_a_stopped_command_resumes_to_the_same_result(scenario, stop, command):
    if stop == "Ctrl-C" and sys.platform == "win32":
        pytest.skip("Windows cannot send Ctrl-C to one process")
    words = [*SWEEP, "--runs", "8000", "--out", "out"]
    # A shell's background job ignores Ctrl-C, and so would its children.
    program = (
        "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
        "from fadeout.cli import main; main()"
    )
    process = subprocess.Popen([sys.executable, "-c", program, *words, "--workers", "1"])
    wait_until(lambda: list(Path("out").glob(".unfinished-*/*.npz")))
    second = command(*words, "--overwrite")
    if stop == "kill":
        process.kill()
        assert process.wait() != 0
    else:
        process.send_signal(signal.SIGINT)
        assert process.wait() == 130
    assert (second[0], "another fadeout command is writing here" in second[2]) == (2, True)
    with pytest.raises(InputError, match="not finished"):
        load_result("out")
    assert "holds a different study" in command(*words, "--seed", "2")[2]
    code, _, err = command(*words)
    assert (code, "Resuming" in err, list(Path("out").glob(".*"))) == (0, True, [])
    assert load_result("out").table.equals(sweep(scenario, GRID, runs=8000).table)


def test_a_task_that_gives_nothing_keeps_its_place_when_work_is_resumed(tmp_path):
    results, first = [{}, {"runs": 1}, {}, {"runs": 2}, {}], resuming.Checkpoint(tmp_path / "kept")
    for result in results:
        first.keep(result)
    first.save()
    assert list(iter(resuming.Checkpoint(tmp_path / "kept").recall, None)) == results


def test_after_a_full_disk_only_unsaved_or_damaged_work_is_done_again(monkeypatch):
    grid, solve, done = {"beta": range(2, 12)}, points._solve, []
    keys = {"engines": ["exact"], "measures": ["extinction"], "workers": 1}
    scenario = sis(size=50, extinction={"outbreak": 10})
    expected = sweep(scenario, grid, **keys).table
    monkeypatch.setattr(resuming, "PATIENCE", 0)
    sync = os.fsync

    def fill_up(file):
        if len(list(Path("out").glob(".unfinished-*/*.npz"))) == 6:
            raise OSError(errno.ENOSPC, "No space left on device")
        sync(file)

    with monkeypatch.context() as patch:
        patch.setattr(os, "fsync", fill_up)
        with pytest.raises(InputError, match="No space left on device"):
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
    monkeypatch.setattr(clusters, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, check=is_about_the_scheduler):
            simulate("school", scheduler=f"tcp://127.0.0.1:{ours.getsockname()[1]}")
    monkeypatch.setitem(sys.modules, "distributed", None)
    with pytest.raises(Unsupported, match=r"pip install \"\.\[cluster\]\""):
        simulate("school", scheduler="tcp://127.0.0.1:1")
    with pytest.raises(Unsupported, match="use a coarser grid"):
        sweep(load("school"), dict.fromkeys(["delta", "k", "mu"], range(1, 1000)))
