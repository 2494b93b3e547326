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
    """The log, and how many infections each entry starts."""
    if run.log is None:
        raise InputError("this run keeps no log; start it with log=True")
    log = np.concatenate(run.log)
    carried = np.append(run.model.compiled.table.carried, 0)  # the last is for NONE
    return log, np.maximum(carried[log["after"]] - carried[log["before"]], 0)


def event_table(run: LiveRun) -> pd.DataFrame:
    log, infections = _entries(run)
    states = np.array([*run.model.compiled.table.compartments, None], object)

    def labels(identities: Array) -> pd.Series:
        names = [
            None if identity == NONE else run.label(identity) for identity in identities.tolist()
        ]
        return pd.Series(names, dtype=object if run.model.compiled.agents.network else "Int64")

    return pd.DataFrame(
        {
            "time": log["time"],
            "event": np.array(run.names, object)[log["what"]],
            "person": labels(log["identity"][:, 0]),
            "other": labels(log["identity"][:, 1]),
            "before": states[log["before"]],
            "after": states[log["after"]],
            "infection": infections > 0,
        }
    )


def infection_table(run: LiveRun) -> pd.DataFrame:
    """A row for each infection. `episode` is 1 for a person's first, and so on."""
    log, infections = _entries(run)
    identities, states = run.first_cases
    carried = np.append(run.model.compiled.table.carried, 0)
    cases = [
        (0.0, identity, NONE, None, 0)
        for identity in np.repeat(identities, carried[states]).tolist()
    ]
    for entry, caught in zip(log[infections > 0], infections[infections > 0], strict=True):
        name, had = run.names[entry["what"]], carried[entry["before"]]
        time, people = float(entry["time"]), entry["identity"].tolist()
        cases += [(time, *people, name, had + extra) for extra in range(caught)]
    rows = []
    episodes = Counter[int]()
    # For each person, the latest episode by each event since they were last free of infection.
    present: dict[int, dict[str | None, int]] = {}
    for time, identity, source, name, had in cases:
        infector = None, None
        if caught_by := present.get(source):  # of several, the one that was caught in the same way
            episode = caught_by.get(name) or caught_by.get(None) or episodes[source]
            infector = run.label(source), episode
        episodes[identity] += 1
        if not had:
            present[identity] = {}
        present.setdefault(identity, {})[name] = episodes[identity]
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
