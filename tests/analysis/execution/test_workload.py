"""Limits and memory are judged before any run is made, and a wait from the measured pace."""

import re
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest

from fadeout.abm import gauges
from fadeout.abm.agents.storage import make_state
from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import trajectory_spec
from fadeout.analysis import compare, partnerships, simulate, trace, uncertainty
from fadeout.analysis.execution import job as jobs
from fadeout.analysis.execution import memory, progress, threads
from fadeout.analysis.execution.memory import MemoryLimit
from fadeout.analysis.execution.workload import Work, at_points
from fadeout.models import Unsupported
from fadeout.scenarios import load
from support import pairs, sis

ARMS = [{"name": "a"}, {"name": "b", "set": {"beta": 2}}]
STUDIES = {
    "simulate": lambda scenario: simulate(scenario, engines=["counts", "agents"]),
    "compare": lambda scenario: compare(scenario),
    "compare over draws": lambda scenario: compare(scenario, samples=6),
    "uncertainty": lambda scenario: uncertainty(scenario, samples=6, engines=["agents"]),
    "partnerships": lambda scenario: partnerships(scenario, runs=1000),
    "trace": trace,
}


class StartedError(Exception):
    pass


@pytest.fixture
def no_runs(monkeypatch):
    def run(*_):
        raise StartedError

    monkeypatch.setattr(Ensemble, "run", run)


def couples(size):
    drawn = {"recovery": {"low": 0.9, "high": 1.1}}
    return sis(size=size, cases=size // 100, contacts=pairs(), arms=ARMS, uncertainty=drawn)


def with_memory(monkeypatch, free):
    monkeypatch.setattr(memory, "limits", lambda: [MemoryLimit(free, "here")])


@pytest.mark.parametrize("study", STUDIES.values(), ids=STUDIES)
def test_every_study_refuses_before_it_runs(study, no_runs, monkeypatch):
    with pytest.raises(Unsupported, match="12,000,000"):
        study(couples(12_000_000))
    with_memory(monkeypatch, 3e8)
    with pytest.raises(Unsupported, match="300 MB"):
        study(couples(5_000_000))
    with_memory(monkeypatch, 1e12)
    with pytest.raises(StartedError):
        study(couples(5_000_000))


def test_a_limit_of_a_later_arm_or_of_one_draw_is_found_first(no_runs):
    with pytest.raises(Unsupported, match="agents is past"):
        compare(couples(1000).set({"arms.b.set": {"population": 2e7}}))
    drawn = {"population": "beta * 1e6", "uncertainty": {"beta": {"low": 2, "high": 11}}}
    with pytest.raises(Unsupported, match="agents is past"):
        uncertainty(couples(1000).set(drawn), samples=20, engines=["agents"])


def test_workers_are_counted_and_cut_back_unless_they_were_chosen(no_runs, monkeypatch, capsys):
    scenario = sis(size=4_000_000)
    each = Work(Ensemble(trajectory_spec(scenario), "agents", scenario.times, 0), 1).measure()
    with_memory(monkeypatch, 2.5 * each.written)
    with pytest.raises(Unsupported, match=r"8 workers.*2 workers"):
        simulate(scenario, engines=["agents"], workers=8)
    with pytest.raises(StartedError):
        simulate(scenario, engines=["agents"], workers=8, runs=2)
    monkeypatch.setattr(threads, "usable_cores", lambda: 8)
    with pytest.raises(StartedError):
        simulate(scenario, engines=["agents"])
    assert "2 workers" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["omaha", "school", "young-adults"])
def test_memory_is_that_of_the_real_arrays(name):
    plan = trajectory_spec(load(name, population=700_000))
    foreseen = Work(Ensemble(plan, "agents", np.ones(1), 0), 1).measure().reserved
    assert foreseen == pytest.approx(2 * make_state(plan).arena.nbytes, rel=0.1)


@pytest.mark.parametrize(
    ("line", "folder", "limit", "use", "cache"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current", "inactive_file"),
        (
            "4:memory:/job/step",
            "memory/job",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_inactive_file",
        ),
    ],
)
def test_a_cgroup_limit_is_read_from_a_group_above(line, folder, limit, use, cache, monkeypatch):
    files = {
        "proc/self/cgroup": f"3:cpu:/other\n{line}\n",
        "proc/meminfo": "MemTotal:  900 kB\nMemAvailable:   700 kB\nSwapFree:  100 kB\n",
        f"sys/fs/cgroup/{folder}/{limit}": "5000\n",
        f"sys/fs/cgroup/{folder}/{use}": "3000\n",
        f"sys/fs/cgroup/{folder}/memory.stat": f"anon 2500\n{cache} 500\n",
        f"sys/fs/cgroup/{folder}/step/{limit}": "max\n",
    }
    for name, text in files.items():
        Path(name).parent.mkdir(parents=True, exist_ok=True)
        Path(name).write_text(text)
    monkeypatch.setattr(memory, "ROOT", Path.cwd())
    assert [room.free for room in memory.limits() if not room.counts_reserved] == [819_200, 2500]


@pytest.mark.parametrize(
    ("line", "files", "cores"),
    [
        ("0::/job/step", {"job/cpu.max": "250000 100000", "job/step/cpu.max": "max 100000"}, 3),
        ("0::/", {"cpu.max": "20000 100000"}, 1),
        ("0::/", {"cpu.max": "6400000 100000"}, 8),
        ("3:cpu,cpuacct:/docker/a", {"cpu,cpuacct/cpu.cfs_quota_us": "100000"}, 2),
        ("3:cpuacct,cpu:/job", {"cpu/job/cpu.cfs_quota_us": "200000"}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": "-1"}, 8),
    ],
)
def test_the_default_workers_keep_within_a_cpu_quota(line, files, cores, monkeypatch):
    Path("proc/self").mkdir(parents=True)
    Path("proc/self/cgroup").write_text(f"5:cpuset:/other\n{line}\n")
    for name, text in files.items():
        path = Path("sys/fs/cgroup", name)
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f"{text}\n")
        path.with_name("cpu.cfs_period_us").write_text("50000\n")
    monkeypatch.setattr(memory, "ROOT", Path.cwd())
    monkeypatch.setattr("os.sched_getaffinity", lambda _: range(8), raising=False)
    monkeypatch.setattr("os.cpu_count", lambda: 8)
    assert (threads.Threads(None).count, threads.Threads(12).count) == (cores, 12)


@pytest.mark.skipif(not Path("/proc/self/status").exists(), reason="only Linux enforces it")
def test_ulimit_counts_reserved_memory_in_one_line(command, monkeypatch, no_runs):
    import resource

    used = 1024 * int(re.findall(r"VmSize:\s+(\d+)", Path("/proc/self/status").read_text())[0])
    caps = {resource.RLIMIT_AS: used + 10**9}
    monkeypatch.setattr(
        resource, "getrlimit", lambda kind: (caps.get(kind, resource.RLIM_INFINITY),) * 2
    )
    code, out, err = command("simulate", "omaha", "--set", "population=7e6", "--out", "new/one")
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert "ulimit -v" in err
    assert not Path("new").exists()


def test_memory_that_still_runs_out_gets_one_line(command, monkeypatch):
    monkeypatch.setattr(Ensemble, "run", lambda *_: np.zeros(2**59))
    code, out, err = command("simulate", "omaha", "--runs", 2)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert err.startswith("Error: out of memory (Unable to allocate")


def test_many_points_are_judged_from_a_few():
    def work_at(one):
        return [Work(Ensemble(trajectory_spec(one), "agents", one.times, 0), 10)]

    points = pd.DataFrame({"population": np.linspace(1000, 9000, 500)})
    works = at_points(sis(), points, work_at)
    assert len(works) < 10
    assert max(work.people for work in works) == 9000
    points.loc[7, "population"] = 2e7
    assert max(one.people for one in at_points(sis(), points, work_at, may_decline=True)) < 1e4


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(seconds=0, monotonic=lambda: clock.seconds)
    monkeypatch.setattr(progress, "time", clock)
    return clock


@pytest.mark.parametrize(
    ("seconds", "shown", "wait"),
    [
        ([1] * 606, None, "10 minutes"),
        ([100] + [1] * 605, None, "10 minutes"),
        ([0] * 900 + [1] * 605, None, "10 minutes"),
        ([1] * 60, None, None),
        ([1] * 606, False, None),
    ],
    ids=["steady", "slow to start", "resumed", "short", "silenced"],
)
def test_a_long_wait_is_said_once_from_the_pace(seconds, shown, wait, clock, capsys):
    def tasks():
        for each in seconds:
            clock.seconds += each
            yield

    with jobs.Job("sweep", None, progress=shown) as job:
        list(job.watch("ode", tasks(), len(seconds)))
    assert re.findall(r"another (.*)\.", capsys.readouterr().err) == ([wait] if wait else [])


@pytest.mark.parametrize(("engine", "size"), [("counts", 1e9), ("agents", 1e4)])
def test_a_wait_is_said_within_the_first_run(engine, size, monkeypatch):
    def stop_at_a_wait(_, message):
        if "pace" in message:
            raise StartedError

    monkeypatch.setattr(gauges, "_LONG_SECONDS", 0)
    monkeypatch.setattr(jobs, "PATIENCE", 0.02)
    monkeypatch.setattr(progress, "_WARM_UP_SECONDS", 0)
    monkeypatch.setattr(progress, "_MEASURED_SECONDS", 0.05)
    monkeypatch.setattr(progress, "_LONG_SECONDS", 1)
    monkeypatch.setattr(progress.Progress, "say", stop_at_a_wait)
    scenario = sis(1000, size=size).set({"recovery": 500, "run.until": 20})
    with pytest.raises(StartedError):
        simulate(scenario, engines=[engine], runs=1)
