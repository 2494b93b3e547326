"""Small outbreaks in large populations: python benchmarks/outbreaks.py [WORD]...

It gives the CPU time of whole calls on one thread, and uses only public names, so run it in the
environment of each release that is to be compared. WORDs choose measures by name. With
`--share 0.01`, each makes that share of its runs, and with `--contacts FILE`, the timed contacts
are those of an edge list in days.
"""

import argparse
import time
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd
from common import sis_on

from fadeout.analysis import extinction, simulate, sweep
from fadeout.scenarios import Scenario, load


@cache
def graph() -> nx.Graph:
    return nx.gnm_random_graph(100_000, 200_000, seed=1)


def sir(cases: int, recovery: float, contacts: dict[str, Any], **infection: float) -> Scenario:
    return Scenario(
        infected=["I"],
        initial={"S": "rest", "I": cases, "R": 0},
        events=[
            {"name": "infection", "from": "S", "to": "I", "by": "I"} | infection,
            {"name": "recovery", "from": "I", "to": "R", "rate": recovery},
        ],
        contacts=contacts,
        run={"until": 50, "every": 5},
    )


def on_graph(cases: int, hazard: float) -> Scenario:
    return sir(cases, 1, {"kind": "network", "graph": graph()}, per_partner=hazard)


def on_timed_contacts(file: str | None) -> Scenario:
    """Without a file: 50,000 contacts in six years, among people who differ widely in activity."""
    rng = np.random.default_rng(1)
    activity = rng.lognormal(0, 1.2, 17_000)
    ends = rng.choice(len(activity), (50_000, 2), p=activity / activity.sum())
    made_up = pd.DataFrame(ends, columns=["source", "target"])
    made_up["time"] = rng.integers(2200, size=len(made_up))
    given = {"file": file} if file else {"graph": made_up}
    return sir(1, 0.2, {"kind": "timed", "time_unit": "days"} | given, per_contact=0.5)


def chance(scenario: Scenario, **options: Any) -> Any:
    """The runs of `extinction` and its pilots, without its theory and its early cases."""
    return sweep(scenario, {"run.paths": [1]}, measures="extinction", **options)


def measures(file: str | None) -> dict[str, tuple[Callable[..., Any], Callable[[], Scenario], int]]:
    adults = partial(load, "young-adults")
    # Pilot runs choose the level at which to stop by chance, which would blur these two.
    school = partial(load, "school", {"extinction.outbreak": 100})
    town = partial(adults, {"population": 100_000, "extinction.outbreak": 80})
    return {
        "small outbreaks on a graph, extinction": (extinction, partial(on_graph, 1, 0.25), 20_000),
        "small outbreaks on a graph, simulate": (simulate, partial(on_graph, 1, 0.25), 20_000),
        "SIR on a graph": (simulate, partial(on_graph, 100, 1), 20),
        "SIS on a graph": (simulate, lambda: sis_on(graph()), 5),
        "SIR on timed contacts": (simulate, partial(on_timed_contacts, file), 2000),
        "school, chance": (chance, school, 10_000),
        "young-adults 10,000, trajectories": (simulate, adults, 20),
        "young-adults 10,000, chance": (chance, adults, 5000),
        "young-adults 100,000, chance": (chance, town, 5000),
    }


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*")
    parser.add_argument("--share", type=float, default=1)
    parser.add_argument("--contacts")
    asked = parser.parse_args()
    warnings.simplefilter("ignore")
    simulate(load("school"), engines=["agents"], runs=2)  # loads the compiled code
    for name, (study, make, runs) in measures(asked.contacts).items():
        if all(word in name for word in asked.words):
            scenario, runs = make(), max(round(runs * asked.share), 2)
            started = time.process_time()
            study(scenario, engines=["agents"], runs=runs, workers=1)
            seconds = time.process_time() - started
            print(f"{name:40} {runs:6} runs, {seconds:7.2f} s, {1e3 * seconds / runs:8.3f} ms each")
