"""Every command, at a usual size and at ten times that: python benchmarks/commands.py [WORD]...

Each is run twice in a fresh process, on one thread. The first time is the command's, with its
imports and its report. The second is that of the study alone, as a call from Python has it.
WORDs choose commands. `app` is left out, since it waits for a browser.
"""

import json
import os
import resource
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

ONE = "--workers 1"
TOWNS = """
infected = ["I"]
initial = {{ S = 9900, I = 100, R = 0 }}
parameters = {{ beta = 4, recovery = 1.5 }}
events = [
  {{ name = "infection", from = "S", to = "I", by = "I", rate = "beta * (1 + cos(2*pi*t)/4)" }},
  {{ name = "recovery", from = "I", to = "R", rate = "recovery" }},
  {{ name = "waning", from = "R", to = "S", rate = 1 }},
]
uncertainty = {{ beta = {{ low = 3, high = 5 }} }}
run = {{ until = 10, runs = 50 }}
[strata.town]
levels = {towns}
mixing = {{ assortative = 0.6 }}
"""
# Each is given the scale, which is 1 or 10.
COMMANDS: list[Callable[[int], str]] = [
    lambda n: "list",
    lambda n: "new school copy.toml",
    lambda n: "theta --delta 2",
    lambda n: f"run school --set population={1150 * n} {ONE}",
    lambda n: f"extinction young-adults --set population={10_000 * n} {ONE}",
    lambda n: f"extinction district --set population={9600 * n} {ONE}",
    lambda n: f"extinction campus --runs {40 * n} {ONE}",
    lambda n: f"extinction towns.toml --engine counts {ONE}",
    lambda n: f"simulate omaha --engine ode --set run.until={20 * n} {ONE}",
    lambda n: f"simulate towns.toml --engine ode {ONE}",
    lambda n: f"simulate towns.toml --engine counts {ONE}",
    lambda n: f"simulate campus --runs {2 * n} {ONE}",
    lambda n: f"simulate young-adults --runs 5 --set population={10_000 * n} {ONE}",
    lambda n: f"persistence school-one-sex --population {50 * n} --runs 200 {ONE}",
    lambda n: f"compare young-adults --runs {4 * n} {ONE}",
    lambda n: f"compare district --runs 2 --set population={9600 * n} {ONE}",
    lambda n: f"threshold towns.toml --param recovery=1:8 --target 90% --engine branching {ONE}",
    lambda n: f"sweep school --vary delta=0.1:12:{100 * n} --engine ode {ONE}",
    lambda n: f"sweep school --vary initial.Im=1:90:{100 * n} --engine ode {ONE}",
    lambda n: f"sweep young-adults --vary k=1:1.5:{2 * n} --measure extinction {ONE}",
    lambda n: f"uncertainty towns.toml --samples 64 {ONE}",
    lambda n: f"uncertainty young-adults --samples {4 * n} {ONE}",
    lambda n: f"fit omaha surveys.csv --param lambda=1:4 {ONE}",
    lambda n: f"fit towns.toml surveys.csv --param beta=1.6:6 --engine ode {ONE}",
    lambda n: "outbreaks sizes.csv",
    lambda n: f"page omaha --vary screening=0:1:{2 * n} --runs 100 {ONE}",
    lambda n: "describe towns.toml",
    lambda n: f"partnerships young-adults --runs 3 --set population={10_000 * n} {ONE}",
    lambda n: f"survey young-adults --runs 3 --set population={10_000 * n} {ONE}",
    lambda n: f"trace young-adults --set run.until=5 --set population={2000 * n}",
    lambda n: "reproduce",
]
WRITE_NOTHING = ("list", "new", "theta")


def write_inputs(folder: Path, scale: int) -> None:
    towns = json.dumps([f"town{number}" for number in range(4 * scale)])
    (folder / "towns.toml").write_text(TOWNS.format(towns=towns))
    surveys = [f"{(row + 1) / scale},{140 + row % 5 * 3},1000" for row in range(8 * scale)]
    (folder / "surveys.csv").write_text("\n".join(["time,positive,tested", *surveys]))
    sizes = [f"{size},{max(scale * 60 // size**2, 1)}" for size in range(1, 8 * scale)]
    (folder / "sizes.csv").write_text("\n".join(["size,count", *sizes]))


def time_here(words: list[str]) -> None:
    """In the fresh process. Its last line is the figures."""
    from fadeout.cli import main

    def seconds(more: list[str]) -> float:
        sys.argv, began = ["fadeout", *words, *more], time.process_time()
        try:
            main()
        except SystemExit as ended:
            if ended.code:
                raise
        return time.process_time() - began

    is_study = words[0] not in WRITE_NOTHING
    seconds(["--out", "out.html" if words[0] == "page" else "out"] if is_study else [])
    command, alone = time.process_time(), 0.0
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    if is_study:
        from fadeout.analysis.execution import job

        job.write = lambda *_: []  # which leaves out the report and the tables' files
        alone = seconds(["--out", "again.html" if words[0] == "page" else "again"])
    print(f"\n{command:6.1f} s, {alone:6.2f} s alone, {megabytes:5.0f} MB")


def time_apart(command: str, scale: int) -> str:
    with tempfile.TemporaryDirectory() as folder:
        write_inputs(Path(folder), scale)
        words = [sys.executable, os.path.abspath(__file__), "--here", *command.split()]
        settings = os.environ | {"OPENBLAS_NUM_THREADS": "1"}
        done = subprocess.run(words, cwd=folder, env=settings, capture_output=True, text=True)
    return (done.stderr if done.returncode else done.stdout).strip().splitlines()[-1]


if __name__ == "__main__":
    if sys.argv[1:2] == ["--here"]:
        time_here(sys.argv[2:])
        sys.exit()
    time_apart("run school --runs 2", 1)  # fills the cache of compiled code
    for command in COMMANDS:
        if all(word in command(1) for word in sys.argv[1:]):
            grows = command(1) != command(10) or ".toml" in command(1) or ".csv" in command(1)
            print(command(1).removesuffix(ONE))
            for scale in (1, 10) if grows else (1,):
                print(f"  {scale:2} times: {time_apart(command(scale), scale)}", flush=True)
