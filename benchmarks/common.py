"""Timing, and the models that the benchmarks share."""

import time
from collections.abc import Callable
from typing import Any

import networkx as nx
import numpy as np
from scipy import stats

from fadeout.analysis import simulate
from fadeout.models import Event
from fadeout.scenarios import Scenario


def in_turn(*works: Callable[[int], Any], repeats: int) -> list[tuple[float, list[Any]]]:
    """For each piece of work, its median seconds and its results. Each is given a seed."""
    seconds, results = np.zeros((len(works), repeats)), [[] for _ in works]
    for repeat in range(repeats):
        for index, work in enumerate(works):
            started = time.perf_counter()
            results[index].append(work(repeat + 1))
            seconds[index, repeat] = time.perf_counter() - started
    return list(zip(np.median(seconds, axis=1).tolist(), results, strict=True))


def report(work: str, peer: str, our_seconds: float, their_seconds: float) -> None:
    ratio = their_seconds / our_seconds
    print(f"{work}: {our_seconds:.3g} s; {peer} {their_seconds:.3g} s; {ratio:.1f} times")


def require_agreement(what: str, first: Any, second: Any) -> None:
    chance = stats.ttest_ind(first, second).pvalue
    print(f"  {what}: {np.mean(first):.4g} and {np.mean(second):.4g} (p = {chance:.2f})")
    if not chance > 0.001:
        raise SystemExit("The answers differ.")


def ours(scenario: Scenario, engine: str, runs: int = 1, workers: int = 1) -> Callable[[int], Any]:
    """A whole call of `simulate`, with its set-up and its tables. It is warmed up once."""

    def work(seed: int) -> Any:
        return simulate(scenario, engines=[engine], runs=runs, seed=seed, workers=workers)

    simulate(scenario.set({"run.until": 0.01}), engines=[engine], runs=1)
    return work


def sis_on(graph: nx.Graph, hazard: float = 0.6, until: float = 20) -> Scenario:
    return Scenario(
        infected=["I"],
        initial={"S": "rest", "I": len(graph) // 10},
        events=[
            Event(name="infection", source="S", to="I", by=["I"], per_partner=hazard),
            Event(name="recovery", source="I", to="S", rate=1),
        ],
        contacts={"kind": "network", "graph": graph},
        run={"until": until, "every": until / 20},
    )
