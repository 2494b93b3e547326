"""A logged run as a table of events, and as a tree of who infected whom."""

from collections import Counter

import networkx as nx
import numpy as np
import pandas as pd

from ..models.errors import InputError
from ..models.table import Array
from .kernel.indexed_sets import NONE
from .live_run import LiveRun


def _entries(run: LiveRun) -> tuple[Array, Array]:
    """The log, and whether each entry starts an infection."""
    if run.log is None:
        raise InputError("this run keeps no log; start it with log=True")
    log = np.concatenate(run.log)
    infected = np.append(run.model.compiled.table.infected, False)  # the last is for NONE
    return log, infected[log["after"]] & ~infected[log["before"]]


def event_table(run: LiveRun) -> pd.DataFrame:
    log, infections = _entries(run)
    states = np.array([*run.model.compiled.table.compartments, None], object)

    def labels(identities: Array) -> pd.Series:
        found = [None if one == NONE else run.label(one) for one in identities.tolist()]
        return pd.Series(found, dtype=object if run.model.compiled.agents.network else "Int64")

    return pd.DataFrame(
        {
            "time": log["time"],
            "event": np.array(run.names, object)[log["what"]],
            "person": labels(log["identity"][:, 0]),
            "other": labels(log["identity"][:, 1]),
            "before": states[log["before"]],
            "after": states[log["after"]],
            "infection": infections,
        }
    )


def infection_table(run: LiveRun) -> pd.DataFrame:
    """A row for each infection. `episode` is 1 for a person's first, and so on."""
    log, infections = _entries(run)
    identities, states = run.first_cases
    infected = run.model.compiled.table.infected
    cases = [(0.0, identity, NONE, None) for identity in identities[infected[states]].tolist()]
    for entry in log[infections]:
        name = run.names[entry["what"]]
        cases.append((float(entry["time"]), *entry["identity"].tolist(), name))
    rows = []
    episodes = Counter[int]()
    for time, identity, source, name in cases:
        infector = (run.label(source), episodes[source]) if episodes[source] else (None, None)
        episodes[identity] += 1
        rows.append((time, run.label(identity), episodes[identity], *infector, name))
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
