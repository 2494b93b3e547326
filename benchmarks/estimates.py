"""Foreseen time and memory against the real ones: python benchmarks/estimates.py"""

import subprocess
import sys
import time
import warnings
from collections.abc import Iterator

import networkx as nx
import numpy as np
from common import sis_on

from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import RunSpec
from fadeout.analysis import equilibria
from fadeout.analysis.execution.memory import ROOT, figures_in
from fadeout.analysis.execution.workload import Work
from fadeout.analysis.introductions.runs import introductions
from fadeout.analysis.outputs.trajectories import trajectory_work
from fadeout.models.index_cases import TakeOff
from fadeout.scenarios import Scenario, load

LARGE = ("school", "young-adults", "omaha")


def paths(scenario: Scenario, engine: str) -> Ensemble:
    return trajectory_work(scenario, engine).ensemble


def fading(people: int) -> Ensemble:
    scenario = load("school-one-sex", population=people)
    state = np.array(list((equilibria(scenario).endemic or {}).values()))
    plan = RunSpec(scenario, scenario.compiled.periods[:1], state, outbreak=TakeOff(10**11))
    return Ensemble(plan, "counts", np.array([1000.0]), 1)


def cases() -> Iterator[tuple[str, Ensemble]]:
    for name in ("school", "omaha", "condoms", "core-group"):
        for engine in ("counts", "agents"):
            yield f"{name}, {engine}", paths(load(name), engine)
    yield "omaha of 1e6, counts", paths(load("omaha", population=1e6), "counts")
    yield (
        "omaha of 1e6, agents",
        paths(load("omaha", {"population": 1e6, "run.until": 3}), "agents"),
    )
    for people in (10_000, 300_000):
        yield f"young-adults of {people}", paths(load("young-adults", population=people), "agents")
    for people in (2000, 100_000):
        yield (
            f"graph of {people}",
            paths(sis_on(nx.gnm_random_graph(people, 2 * people, 1)), "agents"),
        )
    for name, engine in (("school", "counts"), ("school", "agents"), ("omaha", "counts")):
        yield f"introductions, {name}, {engine}", introductions(load(name), engine)
    yield "introductions, young-adults", introductions(load("young-adults"), "agents")
    for people in (50, 200, 600):
        yield f"persistence of {people}", fading(people)


def times() -> None:
    for name, ensemble in cases():
        ensemble.run(0, 0)
        work, many = Work(ensemble, 10**9), 10**9
        foreseen = work.seconds(1) / many
        runs = int(np.clip(0.5 / foreseen, 1 if ensemble.spec.outbreak is None else 100, 20_000))
        started = time.process_time()
        events = ensemble.run(0, runs, ensemble.spec.outbreak is None)[0]["events"].mean()
        real = (time.process_time() - started) / runs
        print(
            f"{name:36} {real:9.3g} s a run; foreseen over real: time {foreseen / real:.2f}, "
            f"events {work.events / events:.2f} of {events:.3g}"
        )


def memory(name: str) -> None:
    scenario = load(name, {"population": 1e6, "run.until": 1})
    paths(load(name), "agents").run(0, 0)
    work = Work(paths(scenario, "agents"), 1)
    foreseen, before = work.footprint, figures_in(ROOT / "proc/self/status")
    work.ensemble.run(0, 1)
    after = figures_in(ROOT / "proc/self/status")
    written, reserved = after["VmHWM"] - before["VmRSS"], after["VmPeak"] - before["VmSize"]
    print(
        f"{name} of a million: {written / 1e6:.0f} MB written, {reserved / 1e6:.0f} MB reserved;",
        f"foreseen over real: {foreseen.written / written:.2f},",
        f"{foreseen.reserved / reserved:.2f}",
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:]:
        memory(sys.argv[1])
    else:
        times()
        # A peak of memory cannot be reset, so each is measured in its own process.
        for scenario_name in LARGE:
            subprocess.run([sys.executable, __file__, scenario_name], check=True)
