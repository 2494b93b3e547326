"""Files that hold a whole network in a layout of their own, and so are not edge lists."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ....models.errors import InputError
from ....models.language.from_file import FromFile
from ....models.networks.graphs import Nodes, to_network
from ....models.networks.identities import Answers, Ask, refuse, setting
from ....models.networks.network import Network
from ...data_file import DataFile, decode, encoding_notes
from .graph_matrix import read_matrix
from .graph_text import opening, read_adjacency_list, read_gml, read_pajek
from .graph_xml import read_xml

_SAVED, _XML, _GML, _PAJEK = "saved", "xml", "gml", "pajek"
_LISTS = "adjacency list"
_OPENINGS = {
    _SAVED: re.compile(r'\s*\{\s*"fadeout_network"'),
    _XML: re.compile(r"\s*<(\?xml|!--|!DOCTYPE|(\w+:)?(graphml|gexf)\b)"),
    _GML: re.compile(r'(?:\s|#.*|(?:Creator|Version|comment)\s+(?:"[^"]*"|\S+))*+graph\s*\['),
    _PAJEK: re.compile(r"(?:\s|[%#].*)*+\*(network|vertices)\b", re.IGNORECASE),
}
# Not .net, which edge lists also have. A Pajek file always shows itself by its opening.
_SUFFIXES = {".json": _SAVED, ".graphml": _XML, ".gexf": _XML, ".xml": _XML, ".gml": _GML}
_SUFFIXES |= {".adjlist": _LISTS}
_TEXT_READERS = {_GML: read_gml, _PAJEK: read_pajek, _LISTS: read_adjacency_list}


def _format(file: DataFile) -> str | None:
    head = opening(file.content)
    for name, pattern in _OPENINGS.items():
        if pattern.match(head):
            return name
    return _SUFFIXES.get(Path(file.name.lower().removesuffix(".gz")).suffix)


def unused_options(file: DataFile, options: FromFile) -> list[str]:
    """The options that cannot act on this file, because it is not a table."""
    form = _format(file)
    if form is None:
        return []
    if form == _SAVED:
        return ["columns", "decimal", "ignore", "as_written"]
    return ["decimal"] if isinstance(options.columns, Mapping) else ["columns", "decimal"]


def _question_values(graph: Any, options: FromFile, ask: Ask) -> None:
    """Many GML files have their weights under `value`, and others have a kind of tie there."""
    edges, ignore = [data for *_, data in graph.edges(data=True)], options.ignore or ()
    if "weight" in (options.columns or ()) or "value" in ignore:
        return
    if any("weight" in map(str.lower, data) for data in edges):
        return
    if any(isinstance(value := data.get("value"), int | float) and value != 1 for data in edges):
        ask(
            'the edges have a `value`. If it is their weight, set columns = { weight = "value" }; '
            f"if not, set {setting('ignore', ignore, ['value'])}"
        )


def _parsed(
    file: DataFile, options: FromFile, form: str | None, timed: bool
) -> tuple[Any, list[str]] | None:
    """A networkx graph, with notes."""
    ask: Ask = (lambda _: None) if file.in_result else refuse
    if form is None:
        return read_matrix(file, options)
    if form == _XML:
        return read_xml(file.content, options.encoding, timed, ask), []
    decoded = decode(file.content, options.encoding)
    graph, notes = _TEXT_READERS[form](decoded.text)
    if form == _GML:
        _question_values(graph, options, ask)
    return graph, [*encoding_notes(file, decoded, options.encoding), *notes]


def read_graph(
    file: DataFile, options: FromFile, timed: bool | None = None, people: Nodes | None = None
) -> Network | None:
    """The network in a file, or None if the file is a plain table such as an edge list.

    `timed` says whether the edges' times are needed; by default they are kept if they can be
    read. `people` is a table of nodes, which adds to the file's own attributes.
    """
    form = _format(file)
    if form == _SAVED:
        if people:
            raise InputError("this file has its own nodes, so leave out contacts.nodes")
        return replace(Network.from_json(decode(file.content).text), from_file=True)
    parsed = _parsed(file, options, form, timed is not False)
    if parsed is None:
        return None
    graph, notes = parsed
    columns = options.columns if isinstance(options.columns, Mapping) else None
    answers = Answers.of(options.to_dict())
    try:
        network = to_network(graph, columns, timed is not False, people or None, answers)
    except InputError as error:
        if timed is not None:
            raise
        network = to_network(graph, columns, False, people or None, answers)
        notes.append(f"The edges' times cannot be used: {error.problem}.")
    notes = (*notes, *network.notes)
    return replace(network, notes=notes, from_file=True, has_header=False, reading=None)
