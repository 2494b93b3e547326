"""How fadeout's own cost changes with workers, people, classes and awkward rates."""

import os
import signal
import subprocess
import sys
import time
from collections.abc import Callable

import networkx as nx
import numpy as np
from common import in_turn, ours, sis_on

from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import trajectory_spec
from fadeout.scenarios import Scenario, load

COMMAND = [sys.executable, "-m", "fadeout"]


def growth(what: str, engine: str, *pair: tuple[Scenario, int], repeats: int = 7) -> None:
    """Two scenarios, each with its number of runs. Building and settling are counted in."""

    def batch(scenario: Scenario, runs: int) -> Callable[[int], int]:
        ensemble = Ensemble(trajectory_spec(scenario), engine, scenario.times[-1:], 1)
        ensemble.run(0, 0)
        return lambda seed: ensemble.run(seed * runs, runs)[0]["events"].sum()

    timed = in_turn(*(batch(*case) for case in pair), repeats=repeats)
    small, large = (1e9 * seconds / np.median(events) for seconds, events in timed)
    print(f"{what}: {small:.0f} to {large:.0f} ns an event; {large / small:.1f} times")


def workers() -> None:
    for engine, runs in (("counts", 3000), ("agents", 500)):
        (alone, _), (together, _) = in_turn(
            *(ours(load("school"), engine, runs, n) for n in (1, 2)), repeats=3
        )
        print(f"two workers on `{engine}`: {alone / together:.2f} times one")


def people() -> None:
    sizes = {10**4: 30, 10**6: 1}
    adults = ((load("young-adults", population=n), runs) for n, runs in sizes.items())
    growth("young-adults, 10,000 to 1,000,000 people", "agents", *adults, repeats=3)
    graphs = (
        (sis_on(nx.fast_gnp_random_graph(n, 4 / n, seed=1)), runs) for n, runs in sizes.items()
    )
    growth("SIS on a graph, 10,000 to 1,000,000 people", "agents", *graphs, repeats=3)


def awkward() -> None:
    graph = nx.gnm_random_graph(20_000, 40_000, seed=1)
    usual, hub = (sis_on(graph), 1), graph.copy()
    hub.add_edges_from((0, other) for other in range(1, 10_001))
    growth("a hub with 10,000 partners", "agents", usual, (sis_on(hub), 1))
    weights = 10 ** np.random.default_rng(1).uniform(-1.5, 1.5, 40_000)
    nx.set_edge_attributes(graph, dict(zip(graph.edges, weights, strict=True)), "weight")
    growth("weights that differ a thousandfold", "agents", usual, (sis_on(graph), 1))
    law = {"power_law": {"exponent": 2.2, "lowest": 0.3, "highest": 300}}
    both = ((load("young-adults", given), 1) for given in ({}, {"activity": law}))
    growth("activity that differs a thousandfold", "agents", *both)


def classes() -> None:
    both = ((load("condoms", {"risk.cells": cells, "run.until": 20}), 20) for cells in (2, 200))
    growth("`counts`, 2 to 200 risk classes", "counts", *both, repeats=15)


def command() -> None:
    million = [*COMMAND, "simulate", "young-adults", "--set", "population=1e6", "--runs", "1"]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    process = subprocess.Popen(million, **quiet)
    time.sleep(8)
    process.send_signal(signal.SIGINT)
    ((seconds, _),) = in_turn(lambda _: process.wait(), repeats=1)
    print(f"Ctrl-C stops a run of a million people in {seconds:.2f} s")
    usage = os.wait4(subprocess.Popen(million, **quiet).pid, 0)[2]
    print(
        f"a million young adults take {usage.ru_maxrss / 1024:.0f} MB, with Python and its "
        "libraries"
    )
