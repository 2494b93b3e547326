"""fadeout beside other simulators, in turn, on one thread: python benchmarks/peers.py"""

import time
from collections.abc import Callable

import numpy as np
import rebop

from fadeout.analysis import simulate
from fadeout.scenarios import load


def seconds(work: Callable[[], object]) -> float:
    started = time.perf_counter()
    work()
    return time.perf_counter() - started


def school() -> None:
    scenario = load("school", {"changes": [], "run.until": 50, "run.every": 1, "run.runs": 100})
    table, names = scenario._periods[0].table, scenario.compartments
    peer = rebop.Gillespie()
    for row in np.flatnonzero(table.change.any(axis=1) & (table.rate > 0)):
        source, target = names[table.source[row]], names[table.products[row, 0]]
        by = (
            [names[table.weights[list(table.contacts).index(row)].argmax()]]
            if table.is_contact[row]
            else []
        )
        peer.add_reaction(table.rate[row] / 1150 ** len(by), [source, *by], [target, *by])
    start = {name: int(count) for name, count in scenario.initial.items()}
    ours, theirs = [], []
    for _ in range(5):
        found = simulate(scenario, engines=["counts"], workers=1).summary["engines"]["counts"]
        ours.append(found["seconds"])
        theirs.append(seconds(lambda: [peer.run(start, 50, 50, rng=run) for run in range(100)]))
    rates = [found["events"] / np.median(times) / 1e6 for times in (ours, theirs)]
    print(
        f"counts {rates[0]:.1f} M events/s, rebop {rates[1]:.1f}: {rates[0] / rates[1]:.1f} times"
    )


if __name__ == "__main__":
    school()
