"""Files that hold a whole network in a layout of their own, and so are not edge lists."""

import io
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..models.errors import InputError
from ..models.graphs import to_network
from ..models.network import Network
from ..models.spec import FromFile
from .text import DataFile, decode


def _graphml(text: str) -> Any:
    import networkx as nx

    if "<!ENTITY" in text:
        raise InputError("XML entities are not read")
    try:
        graph = nx.read_graphml(io.StringIO(text.lstrip()))
    except Exception as error:  # the parser has no error type of its own
        raise InputError(f"this is not readable GraphML ({error})") from None
    for _, data in graph.nodes(data=True):
        data |= graph.graph.get("node_default", {}) | data
    for *_, data in graph.edges(data=True):
        data |= graph.graph.get("edge_default", {}) | data
    return graph


def read_graph(file: DataFile, options: FromFile, timed: bool = False) -> Network | None:
    """The network in a file, or None if the file is a plain table such as an edge list."""
    suffix = Path(file.name.lower().removesuffix(".gz")).suffix
    if suffix not in (".graphml", ".xml", ".json"):
        return None
    text = decode(file.content, options.encoding)
    if suffix == ".json":
        return replace(Network.from_json(text), from_file=True)
    return replace(to_network(_graphml(text), timed=timed), from_file=True, reading=None)
