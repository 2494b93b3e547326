"""The flows between a model's compartments, with any strata folded away."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..model import Model
from ..table import OUTSIDE


class Flow(NamedTuple):
    """None is outside the population. A newcomer who replaces someone comes from there."""

    event: str
    source: str | None
    target: str | None
    is_contact: bool


@dataclass(frozen=True)
class FlowChart:
    boxes: list[str]
    box_of: list[str]  # per compartment
    infected: set[str]
    flows: list[Flow]  # with those from a box to itself

    def parts(self) -> list[list[str]]:
        """The boxes between which people move, each in the order of a walk along the flows."""
        import networkx as nx  # slow, and a study that writes no report never needs it

        graph = nx.DiGraph()
        graph.add_nodes_from(self.boxes)
        graph.add_edges_from(flow[1:3] for flow in self.flows if flow.source and flow.target)
        parts = []
        for members in nx.weakly_connected_components(graph):
            inside = [box for box in self.boxes if box in members]
            walks = (nx.dfs_preorder_nodes(graph, box) for box in inside)
            parts.append(list(dict.fromkeys(box for walk in walks for box in walk)))
        return parts


def row_flows(model: Model, box_of: list[str]) -> Iterator[tuple[int, Flow]]:
    """For each row that can ever fire: whom it takes from one box, and puts in another."""
    table = model.compiled.table
    amounts = [
        np.nan_to_num([item.table.rate, item.table.per_partner, item.table.per_act])
        for item in model.compiled.periods
    ]
    # A declared event is shown even at a rate of 0, but not each of its outcomes that never happen.
    is_live = np.any(amounts, axis=(0, 1))
    live_events = {name for name, live in zip(table.names, is_live, strict=True) if live}
    for row, name in enumerate(table.names):
        if name in live_events and not is_live[row]:
            continue
        source = None if table.source[row] == OUTSIDE else box_of[table.source[row]]
        destination, *born = (
            None if item == OUTSIDE else box_of[item] for item in table.products[row]
        )
        is_contact = bool(table.is_contact[row])
        if table.replaces[row]:
            yield from (
                (row, Flow(name, *ends, is_contact))
                for ends in ((source, None), (None, destination))
            )
        else:
            yield row, Flow(name, source, destination, is_contact)
        yield from ((row, Flow(name, None, child, is_contact)) for child in born if child)


def flow_chart(model: Model) -> FlowChart:
    layout, table = model.layout, model.compiled.table
    box_of = [layout.parts[name].base or name for name in layout.names]
    flows = list(dict.fromkeys(flow for _, flow in row_flows(model, box_of)))
    infected = {box for box, is_infected in zip(box_of, table.infected, strict=True) if is_infected}
    return FlowChart(list(dict.fromkeys(box_of)), box_of, infected, flows)
