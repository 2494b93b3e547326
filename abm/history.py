"""A logged run as a table of events, and as a tree of who infected whom."""

from collections import Counter
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ..models.errors import InputError
from .kernel.indexed_sets import NONE
from .live_run import LiveRun


def _entries(population: LiveRun) -> tuple[Any, Any]:
    """The log, and whether each entry starts an infection."""
    if population.log is None:
        raise InputError("this run keeps no log; start it with log=True")
    log = np.concatenate(population.log)
    infected = np.append(population.model.compiled.table.infected, False)
    return log, infected[log["after"]] & ~infected[log["before"]]


def event_table(population: LiveRun) -> pd.DataFrame:
    log, infections = _entries(population)
    states = np.array([*population.model.compartments, None], object)

    def labels(identities: Any) -> pd.Series:
        found = [None if one == NONE else population.label(one) for one in identities.tolist()]
        return pd.Series(
            found, dtype=object if population.model.compiled.agents.network else "Int64"
        )

    return pd.DataFrame(
        {
            "time": log["time"],
            "event": np.array(population.names, object)[log["what"]],
            "person": labels(log["identity"][:, 0]),
            "other": labels(log["identity"][:, 1]),
            "before": states[log["before"]],
            "after": states[log["after"]],
            "infection": infections,
        }
    )


def infection_table(population: LiveRun) -> pd.DataFrame:
    """A row for each infection. `episode` is 1 for a person's first, and so on."""
    (log, infections), (identities, states) = _entries(population), population.first_cases
    infected, episodes = population.model.compiled.table.infected, Counter[int]()
    cases = [(0.0, identity, NONE, None) for identity in identities[infected[states]].tolist()]
    for entry in log[infections]:
        name = population.names[entry["what"]]
        cases.append((float(entry["time"]), *entry["identity"].tolist(), name))
    rows = []
    for time, identity, source, name in cases:
        infector = (population.label(source), episodes[source]) if episodes[source] else (None,) * 2
        episodes[identity] += 1
        rows.append((time, population.label(identity), episodes[identity], *infector, name))
    columns = ["time", "person", "episode", "infector", "infector_episode", "event"]
    kinds = {"time": float, "episode": int, "infector_episode": "Int64"}
    return pd.DataFrame(rows, columns=columns, dtype=object).astype(kinds)


def tree_of(infections: pd.DataFrame) -> nx.DiGraph:
    tree = nx.DiGraph()
    for case in infections.to_dict("records"):
        node = case["person"], case["episode"]
        tree.add_node(node, person=case["person"], time=case["time"])
        if pd.notna(case["infector_episode"]):
            infector = case["infector"], case["infector_episode"]
            tree.add_edge(infector, node, time=case["time"], event=case["event"])
    return tree
