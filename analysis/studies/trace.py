"""`trace`: one `agents` run in full, with its events, who infected whom, and its last graph."""

import io
from collections.abc import Iterator
from datetime import date
from typing import Any, Unpack

import networkx as nx
import numpy as np
import pandas as pd

from ...abm import history
from ...abm.custom_rules import Visit, one_run
from ...abm.live_run import LiveRun
from ...models import limits
from ...models.errors import Caveat, InputError
from ...models.language.spec import whole_number
from ...models.model import Model
from ...models.networks.network import kept_name
from ...models.schema.strata import GRADUATION, MOVING_UP
from ...scenarios.files import ScenarioLike
from ..caveats.scenario import caveats_for
from ..engines.agents import AGENTS
from ..engines.choice import resolved
from ..execution.job import Job, Options
from ..execution.workload import Work
from ..results.figures import graph as figures
from ..results.formatting import counted
from ..results.parts import Section
from ..results.result import Result

_LABELS = {"person", "other", "infector", "source", "target"}
_EVENTS_SHOWN = 8


def _labels_as_text(model: Model) -> bool:
    """Labels are stored as numbers only if every one is sure to be a whole number."""
    labels = model.compiled.agents.network.labels if model.compiled.agents.network else []
    if len(set(map(str, labels))) < len(labels):
        raise InputError(
            "two of the network's labels read the same as text; rename one", "contacts"
        )
    renewed = bool(labels) and model.compiled.table.replaces.any()
    return bool(renewed) or not all(isinstance(label, int | np.integer) for label in labels)


def _storable(table: pd.DataFrame, model: Model) -> pd.DataFrame:
    """A column cannot be stored if it mixes numbers and text, so those become text."""
    if _labels_as_text(model):
        for name in _LABELS & set(table):
            table[name] = table[name].map(str, na_action="ignore").astype("string")
    for name in table.columns[table.dtypes.eq(object)]:
        kinds = set(map(type, table[name].dropna()))
        if kinds == {int}:
            table[name] = table[name].astype("Int64")
        elif kinds == {date}:
            table[name] = pd.to_datetime(table[name].map(np.datetime64, na_action="ignore"))
        elif kinds not in ({float}, {bool}):
            table[name] = table[name].map(str, na_action="ignore").astype("string")
    return table


def graph_tables(live: LiveRun) -> dict[str, pd.DataFrame]:
    graph = live.graph()
    names = {str(name) for _, data in graph.nodes(data=True) for name in data}
    people = [
        {kept_name(str(name), ["person"], names): value for name, value in data.items()}
        | {"person": node}
        for node, data in graph.nodes(data=True)
    ]
    columns = dict.fromkeys(["person", "state", *(key for row in people for key in row)])
    couples = [
        {"source": source, "target": target} | data
        for source, target, data in graph.edges(data=True)
    ]
    return {
        "people": _storable(pd.DataFrame(people, columns=list(columns)), live.model),
        "partnerships": _storable(
            pd.DataFrame(couples, columns=None if couples else ["source", "target"]),
            live.model,
        ),
    }


def _renamed(model: Model, people: pd.DataFrame) -> list[Caveat]:
    given = model.compiled.agents.network.attributes if model.compiled.agents.network else {}
    kept = {name: kept_name(name, [name], given) for name in map(str, given)}
    return [
        Caveat(
            "renamed-attribute",
            f"The network's attribute {name!r} is kept as {column!r}, since the run has its own.",
            name,
        )
        for name, column in kept.items()
        if column in people and not name.startswith("given_")
    ]


def _known(row: dict[Any, Any]) -> dict[Any, Any]:
    return {key: value for key, value in row.items() if pd.notna(value)}


def _routine(model: Model) -> list[str]:
    """Comings and goings, which are so many that they would crowd the infection off the screen."""
    kinds = model.compiled.agents.kinds
    pairing = [f"{kind} {verb}" for kind in kinds for verb in ("begins", "ends")]
    return [*pairing, "entry", "debut", GRADUATION, MOVING_UP]


class Trace(Result):
    """Tables: `events` (the main one), `infections`, and `people` and `partnerships` at the end."""

    kind = "trace"

    @property
    def graph(self) -> nx.Graph:
        """The partnerships at the end."""
        graph = nx.Graph()
        for row in self.tables["people"].to_dict("records"):
            graph.add_nodes_from([(row.pop("person"), _known(row))])
        for row in self.tables["partnerships"].to_dict("records"):
            graph.add_edge(row.pop("source"), row.pop("target"), **_known(row))
        return graph

    @property
    def transmission_tree(self) -> nx.DiGraph:
        """Who infected whom. A node is one infection: (label, 1) for a person's first."""
        return history.tree_of(self.tables["infections"])

    def extra_files(self) -> dict[str, bytes]:
        tree = self.transmission_tree
        tree = nx.relabel_nodes(tree, {node: f"{node[0]}#{node[1]}" for node in tree})
        couples = self.graph
        files = {}
        for _, data in couples.nodes(data=True):
            # GraphML has no type for dates or lengths of time.
            for key, value in data.items():
                if isinstance(value, pd.Timestamp | pd.Timedelta):
                    data[key] = value.isoformat()
        for name, graph in (("partnerships", couples), ("transmissions", tree)):
            buffer = io.BytesIO()
            nx.write_graphml(graph, buffer)
            files[f"{name}.graphml"] = buffer.getvalue()
        return files

    def sections(self) -> Iterator[Section]:
        scenario, cases = self.studied, self.tables["infections"]
        counts = self.table.event.value_counts().map("{:,}".format).reset_index()
        left = self.tables["people"].state.isin(scenario.compiled.infected).sum()
        text = (
            f"This run had {counted(len(cases), 'infection')} by all routes, counting those at the "
            f"start, in {cases.person.nunique():,} different people. It ended at "
            f"{scenario.calendar.name(scenario.times[-1])} with {left:,} infected."
        )
        limit = (
            f"This is one run (number {self.summary['run']} of seed {self.summary['seed']}), and "
            "another could differ widely. The simulate command gives the range."
        )
        charts = [figures.partnerships(scenario, self.tables)]
        is_routine = counts.event.isin(_routine(scenario))
        shown = counts.loc[is_routine.sort_values(kind="stable").index[:_EVENTS_SHOWN]].sort_index()
        yield Section("What happened in one run?", [text], shown, charts, limit)
        if len(counts) > _EVENTS_SHOWN:
            yield Section("Every kind of event", table=counts)


def trace(
    scenario: ScenarioLike, *, run: int = 0, seed: int | None = None, **options: Unpack[Options]
) -> Trace:
    """Log one `agents` run. It takes the same path as that run of `simulate` with that seed.

    >>> from fadeout.scenarios import load
    >>> traced = trace(load("school", {"run.until": 1}))
    >>> nx.is_branching(traced.transmission_tree), len(traced.graph)
    (True, 1150)
    """
    scenario = resolved(scenario, [AGENTS.name], None, seed)
    run = whole_number(run, "run", 0, limits.RUNS)
    with Job(Trace.kind, scenario, {"run": run}, **options) as job:
        ensemble = AGENTS.ensemble(scenario, scenario.times)
        job.plan([Work(ensemble, 1, logged=True)])
        job.prepare(ensemble)
        progress = job.watch(AGENTS.label, scenario.times, len(scenario.times))
        visits: list[Visit] = [(0.0, LiveRun.keep_log)]
        visits += [(time, lambda _: next(progress)) for time in scenario.times]
        live = one_run(scenario, scenario.run.seed, run, scenario.times[-1], visits, log=True)
        next(progress, None)
        findings = caveats_for(scenario, [AGENTS.name], gives_r0=False)
        findings.tables = {
            "events": _storable(history.event_table(live), scenario),
            "infections": _storable(history.infection_table(live), scenario),
        } | graph_tables(live)
        findings.notes += _renamed(scenario, findings.tables["people"])
        findings.summary = {"seed": scenario.run.seed, "run": run}
        findings.summary |= {name: len(findings.tables[name]) for name in ("events", "infections")}
        return job.finish(Trace.of(scenario, findings))
