"""The flows between a model's compartments, with any strata folded away."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import compress
from typing import NamedTuple

import numpy as np

from ..infection_paths import moving_on_dates
from ..model import Model
from ..table import OUTSIDE, Table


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
    folded: list[str]  # the factors that split the boxes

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


def _rows_to_show(model: Model, with_moves: bool) -> Iterator[int]:
    """A declared event is shown even at a rate of 0, but not its outcomes that never happen."""
    table = model.compiled.table
    amounts = [
        np.nan_to_num([period.table.rate, period.table.per_partner, period.table.per_act])
        for period in model.compiled.periods
    ]
    is_live, is_move = np.any(amounts, axis=(0, 1)), moving_on_dates(table)
    live_events = set(compress(table.names, is_live))
    for row, name in enumerate(table.names):
        is_shown = with_moves if is_move[row] else is_live[row] or name not in live_events
        if is_shown:
            yield row


def _flows(table: Table, row: int, box_of: Sequence[str | None]) -> list[Flow]:
    """Whom a row takes from one box, and puts in another."""
    source, destination, *born = (
        None if compartment == OUTSIDE else box_of[compartment]
        for compartment in (table.source[row], *table.products[row])
    )
    ends = [(source, None), (None, destination)] if table.replaces[row] else [(source, destination)]
    ends += [(None, child) for child in born if child]
    name, is_contact = table.names[row], bool(table.is_contact[row])
    return [Flow(name, start, end, is_contact) for start, end in ends]


def flow_chart(model: Model, *, with_moves: bool = True) -> FlowChart:
    layout, table = model.layout, model.compiled.table
    box_of = [layout.parts[name].base or name for name in layout.names]
    # The course of each infection is drawn apart, as it was declared.
    views = [
        [part.levels.get(factor) for part in layout.parts.values()] for factor in layout.courses
    ]
    if len(layout.bases) > 1 or not views:
        views.insert(0, [*box_of])
    flows = []
    for row in _rows_to_show(model, with_moves):
        each = [flow for view in views for flow in _flows(table, row, view)]
        flows += [flow for flow in each if flow.source != flow.target] or each[:1]
    boxes = list(dict.fromkeys(box for view in views for box in view if box))
    infected = set(compress(box_of, table.infected))
    if layout.courses:
        infected = {box for box in boxes if table.infected[layout.members(box)].all()}
    folded = [factor for factor in layout.factors if factor not in layout.courses]
    return FlowChart(boxes, box_of, infected, list(dict.fromkeys(flows)), folded)
