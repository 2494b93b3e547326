"""This checkout against a release: python benchmarks/release.py OTHER/bin/python [WORD]...

Each measure is taken in both versions in turn, in fresh processes. WORDs choose measures by name.
"""

import os
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

REPEATS = 3
FIRST_TIME = "run school, the first time"
COMMANDS = {
    "simulate omaha --engine ode": "simulate omaha --engine ode",
    "run school, once compiled": "run school",
    FIRST_TIME: "run school",
}
# The study, scenario, settings, engine and runs of a call on one thread.
CALLS = {
    "young-adults, 10,000": ("simulate", "young-adults", {"population": 10_000}, "agents", 10),
    "young-adults, 100,000": ("simulate", "young-adults", {"population": 100_000}, "agents", 1),
    "young-adults introductions, 100,000": (
        "extinction",
        "young-adults",
        {"population": 100_000},
        "agents",
        100,
    ),
    "school introductions, counts": ("extinction", "school", {}, "counts", 200_000),
}
TIMED_CALL = """
import time
from fadeout import analysis, scenarios
study, name, settings, engine, runs = {!r}
study, scenario = getattr(analysis, study), scenarios.load(name, settings)
study(name, engines=[engine], runs=2, workers=1)  # loads the compiled code
wall, cpu = time.perf_counter(), time.process_time()
study(scenario, engines=[engine], runs=runs, workers=1)
print(time.perf_counter() - wall, time.process_time() - cpu)
"""


def children_cpu() -> float:
    times = os.times()
    return times.children_user + times.children_system


def seconds(name: str, python: str, path: str) -> tuple[float, float]:
    """Wall and CPU time. `path` is where fadeout is, if not in that Python's environment."""
    # An installed package has its bytecode, so the checkout may keep its own.
    settings = {"PYTHONPATH": path, "PYTHONDONTWRITEBYTECODE": "", "OPENBLAS_NUM_THREADS": "1"}
    with tempfile.TemporaryDirectory() as folder:
        if name == FIRST_TIME:
            settings["NUMBA_CACHE_DIR"] = str(Path(folder, "cache"))
        if name in CALLS:
            words = ["-c", TIMED_CALL.format(CALLS[name])]
        else:
            words = ["-c", "from fadeout.cli import main; main()", *COMMANDS[name].split()]
        wall, cpu = time.perf_counter(), children_cpu()
        done = subprocess.run(
            [python, *words], cwd=folder, env=os.environ | settings, capture_output=True, text=True
        )
        wall, cpu = time.perf_counter() - wall, children_cpu() - cpu
    if done.returncode:
        sys.exit(f"{name} failed in {python}:\n{done.stderr}")
    if name in CALLS:
        wall, cpu = map(float, done.stdout.split())
    return wall, cpu


def compare(name: str, other: str) -> None:
    versions = [(other, ""), (sys.executable, str(Path(__file__).resolve().parents[1] / "dev"))]
    if name in COMMANDS and name != FIRST_TIME:
        for version in versions:  # to fill the caches
            seconds(name, *version)
    turns = [[seconds(name, *version) for version in versions] for _ in range(REPEATS)]
    shown = []
    for index, clock in enumerate(["wall", "CPU"]):
        old, new = (statistics.median(turn[side][index] for turn in turns) for side in (0, 1))
        shown.append(f"{clock} {old:6.2f} s to {new:6.2f} s, {old / new:4.1f} times")
    print(f"{name:36}", "; ".join(shown), flush=True)


if __name__ == "__main__":
    if len(sys.argv) < 2:
        sys.exit(__doc__)
    for measure in [*COMMANDS, *CALLS]:
        if all(word in measure for word in sys.argv[2:]):
            compare(measure, str(Path(sys.argv[1]).absolute()))
