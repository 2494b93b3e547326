"""Foreseen memory against the real one: python benchmarks/memory.py"""

import subprocess
import sys
import warnings

from fadeout.abm.ensemble import Ensemble
from fadeout.analysis.engines.registry import ENGINES
from fadeout.analysis.execution.memory import ROOT, figures_in
from fadeout.analysis.execution.workload import Work
from fadeout.analysis.outputs.trajectories import trajectory_work
from fadeout.scenarios import Scenario, load

LARGE = ("school", "young-adults", "omaha")


def paths(scenario: Scenario, engine: str) -> Ensemble:
    return trajectory_work(scenario, ENGINES[engine]).ensemble


def memory(name: str) -> None:
    scenario = load(name, {"population": 1e6, "run.until": 1})
    paths(load(name), "agents").run(0, 0)
    work = Work(paths(scenario, "agents"), 1)
    foreseen, before = work.measure(), figures_in(ROOT / "proc/self/status")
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
        # A peak of memory cannot be reset, so each is measured in its own process.
        for scenario_name in LARGE:
            subprocess.run([sys.executable, __file__, scenario_name], check=True)
