"""The partnership graph, with its components packed side by side."""

import math
from collections.abc import Collection, Mapping
from typing import Any

import networkx as nx
import numpy as np
import pandas as pd

from ....models.model import Model
from ..parts import Chart
from .style import BLACK, BLUE, GREEN, ORANGE, PURPLE, SKY, VERMILION, Axes, legend_above, literal

MOST_DRAWN = 450
# Singles and couples are drawn in a line, this far apart. Larger components are laid out by force.
_MOST_IN_LINE, _SPACING = 2, 0.8
_WARM = (VERMILION, ORANGE, PURPLE, BLACK)
_COOL = (SKY, BLUE, GREEN)
_SIDE_MARKERS = ("o", "s")


def _sample(graph: nx.Graph) -> nx.Graph:
    """Whole components in a fixed random order, the last cut short if need be."""
    components = list(nx.connected_components(graph))
    rank = {node: index for index, node in enumerate(graph)}
    chosen: list[Any] = []
    for index in np.random.default_rng(0).permutation(len(components)):
        if len(chosen) >= MOST_DRAWN:
            break
        chosen += nx.bfs_tree(graph, min(components[index], key=rank.__getitem__))
    sample = nx.Graph()
    sample.add_nodes_from((node, graph.nodes[node]) for node in chosen[:MOST_DRAWN])
    sample.add_edges_from(edge for edge in graph.edges(list(sample)) if edge[1] in sample)
    return sample


def _box(people: int) -> tuple[float, float]:
    """The width and height that a component is given, with its margin."""
    if people <= _MOST_IN_LINE:
        return people * _SPACING + 0.3, 1.1
    side = 1.3 * people**0.55  # the area grows a little faster than the people, to show the edges
    return side, side


def _layout(graph: nx.Graph, infected: Collection[str]) -> dict[Any, Any]:
    """Each person's position. Components fill rows like words, largest and most infected first."""

    def order(nodes: set[Any]) -> tuple[int, int]:
        return -len(nodes), -sum(graph.nodes[node]["state"] in infected for node in nodes)

    parts = [graph.subgraph(nodes) for nodes in sorted(nx.connected_components(graph), key=order)]
    sizes = [_box(len(part)) for part in parts]
    width = 1.45 * math.sqrt(sum(across * down for across, down in sizes))  # wider than it is tall
    positions = {}
    x = y = row_height = 0.0
    for part, (across, down) in zip(parts, sizes, strict=True):
        if x + across > width and x > 0:
            y -= row_height
            x = row_height = 0.0
        if len(part) <= _MOST_IN_LINE:
            middle = (len(part) - 1) / 2
            inside = {node: (_SPACING * (index - middle), 0) for index, node in enumerate(part)}
        else:
            inside = nx.spring_layout(part, seed=0, scale=across / 2 - 0.45, weight=None)
        positions |= {
            node: np.add(at, (x + across / 2, y - down / 2)) for node, at in inside.items()
        }
        x += across
        row_height = max(row_height, down)
    return positions


def _colours(model: Model, side: int, group: str) -> dict[str, tuple[str, list[str]]]:
    """Warm for infected and cool for not: by compartment, unless there are too many."""
    colours_by_label = {}
    layout = model.layout
    on_side = np.array(model.compartments)[model.compiled.sides == side].tolist()
    side_label = layout.label(group) if group else ""
    for infected, word, colours in ((True, "infected", _WARM), (False, "uninfected", _COOL)):
        names = [name for name in on_side if (name in model.compiled.infected) == infected]
        labels = [layout.label(name) for name in names]
        if len(names) > len(colours):
            colours_by_label[f"{word} {side_label}".strip()] = colours[0], names
        else:
            for name, label, colour in zip(names, labels, colours, strict=False):
                # Compartments that share a label share a colour.
                colours_by_label.setdefault(label, (colour, []))[1].append(name)
    return colours_by_label


def draw_graph(ax: Axes, graph: nx.Graph, model: Model) -> None:
    from matplotlib.collections import LineCollection

    graph = _sample(graph)
    positions = _layout(graph, model.compiled.infected)
    lines = [(positions[person], positions[partner]) for person, partner in graph.edges]
    ax.add_collection(LineCollection(lines, colors=BLACK, linewidths=1, zorder=1))
    states = nx.get_node_attributes(graph, "state")
    for side, group in enumerate(model.contacts.between or [""]):
        for label, (colour, members) in _colours(model, side, group).items():
            spots = [positions[node] for node in graph if states[node] in members]
            x, y = np.reshape(spots, (-1, 2)).T
            marker = _SIDE_MARKERS[side]
            ax.scatter(x, y, s=24, c=colour, marker=marker, label=literal(label), linewidths=0)
    ax.set_aspect("equal")
    ax.set_axis_off()
    legend_above(ax, 2)


def partnerships(model: Model, tables: Mapping[str, pd.DataFrame]) -> Chart:
    people = tables["people"]

    def draw(ax: Axes) -> None:
        graph = nx.Graph()
        for person, state in zip(people.person, people.state, strict=True):
            graph.add_node(person, state=state)
        graph.add_edges_from(tables["partnerships"][["source", "target"]].to_numpy().tolist())
        draw_graph(ax, graph, model)

    shown = f"{min(len(people), MOST_DRAWN):,} of {len(people):,} people"
    caption = f"Partnerships among {shown} at the end of one run."
    return Chart("graph", f"{caption} One-off contacts are not drawn.", draw)
