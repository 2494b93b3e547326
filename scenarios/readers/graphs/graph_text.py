"""GML, Pajek and adjacency lists as networkx graphs, with text for labels."""

import re
from collections.abc import Iterator
from typing import Any

from ....models import limits
from ....models.errors import InputError, shorten

_OPENING_BYTES = 1 << 16
_WORDS = re.compile(r'"([^"]*)"|(\S+)')
_NUMBER = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d+)?")
# Text and comments come first, so that a number inside them is passed over.
_BARE_EXPONENT = re.compile(r'"[^"]*"|#.*|(?<![\w.])(\d+)(?=[eE][-+]?\d+\b)')


def opening(raw: bytes) -> str:
    """The ASCII characters with which a file starts, whatever its encoding."""
    return raw[:_OPENING_BYTES].replace(b"\0", b"").replace(b"\r", b"\n").decode("ascii", "ignore")


def _labelled(graph: Any) -> tuple[Any, list[str]]:
    """People go by their `label` if each has one of their own, and otherwise by their number."""
    import networkx as nx

    labels = {node: str(data["label"]) for node, data in graph.nodes.items() if "label" in data}
    if len(set(labels.values())) == len(graph):
        for data in graph.nodes.values():
            del data["label"]
        return nx.relabel_nodes(graph, labels), []
    note = "Some people have no label, or share one, so everyone goes by their number in the file."
    return nx.relabel_nodes(graph, {node: str(node) for node in graph}), [note] if labels else []


def read_gml(text: str) -> tuple[Any, list[str]]:
    import networkx as nx

    # networkx refuses a repeated edge unless the file declares that it may have some.
    text = re.sub(r"^\s*graph\s*\[", r"\g<0> multigraph 1 ", text, count=1, flags=re.MULTILINE)
    # GML's grammar wants a point before an exponent, and networkx would read 5e-05 as 5.
    text = _BARE_EXPONENT.sub(lambda match: match[0] + ("." if match[1] else ""), text)
    try:
        # With no `destringizer`, text stays text and nothing is evaluated.
        graph = nx.parse_gml(text, label="id")
    except Exception as error:  # the parser has no error type of its own
        raise InputError(f"this is not readable GML ({shorten(str(error), 200)})") from None
    return _labelled(graph)


def read_adjacency_list(text: str) -> tuple[Any, list[str]]:
    """On each line a person, and then any of their partners."""
    import networkx as nx

    graph = nx.Graph()
    for number, line in enumerate(text.split("\n"), 1):
        if "{" in line and not line.startswith("#"):
            raise InputError(f"line {number} has attributes; save the network as GraphML")
        parted = re.split("[,;\t]", line) if re.search("[,;\t]", line) else line.split()
        labels = [label.strip() for label in parted if label.strip()]
        if labels and not line.startswith("#"):
            graph.add_nodes_from(labels)
            graph.add_edges_from((labels[0], other) for other in labels[1:])
    return graph, ["Each line was read as a person, followed by their partners."]


def _vertex(graph: Any, word: str) -> int:
    if not word.isdecimal() or int(word) not in graph:
        raise InputError(f"{shorten(word)} is not a vertex from 1 to {len(graph):,}")
    return int(word)


def _describe_vertex(graph: Any, words: list[str]) -> None:
    data, rest = graph.nodes[_vertex(graph, words[0])], words[2:]
    if data:
        raise InputError(f"vertex {words[0]} is listed twice")
    if len(words) > 1:
        data["label"] = words[1]
    for axis in "xyz":
        if rest and _NUMBER.fullmatch(rest[0]):
            data[axis] = float(rest.pop(0))
    if len(rest) % 2:
        data["shape"] = rest.pop(0)
    data.update(zip(rest[::2], rest[1::2], strict=True))


def _weight(word: str) -> float:
    if not _NUMBER.fullmatch(word):
        raise InputError(f"the weight {shorten(word)} is not a number")
    return float(word)


def _edge_data(words: list[str]) -> dict[str, Any]:
    data: dict[str, Any] = {}
    if words and not words[0][:1].isalpha() and not words[0].startswith("["):
        data["weight"], words = _weight(words[0]), words[1:]
    if len(words) % 2 or any(word.startswith("[") for word in words):
        return data | {"what follows the weight": " ".join(words)}
    return data | dict(zip(words[::2], words[1::2], strict=True))


def _edges(graph: Any, section: str, row: int, words: list[str]) -> Iterator[tuple[int, int, Any]]:
    if section == "*matrix":
        if len(words) != len(graph) or row > len(graph):
            raise InputError(f"the matrix must have {len(graph):,} rows and columns")
        for column, weight in enumerate(map(_weight, words), 1):
            if weight:
                yield row, column, {"weight": weight}
    elif section in ("*edgeslist", "*arcslist"):
        for word in words[1:]:
            yield _vertex(graph, words[0]), _vertex(graph, word), {}
    elif section in ("*edges", "*arcs") and len(words) > 1:
        yield _vertex(graph, words[0]), _vertex(graph, words[1]), _edge_data(words[2:])
    else:
        raise InputError("expected two vertices, under *Edges or *Arcs")


def _begin_section(graph: Any, section: str, words: list[str]) -> None:
    if section == "*vertices":
        if len(graph) or len(words) < 2 or not words[1].isdecimal():
            raise InputError("expected one *Vertices line, with their number")
        limits.within(float(words[1]), limits.AGENTS, "people")
        graph.add_nodes_from(range(1, int(words[1]) + 1))
    elif section not in ("*network", "*edges", "*arcs", "*edgeslist", "*arcslist", "*matrix"):
        raise InputError(f"{shorten(words[0])} is not read; save the network alone, as .net")


def read_pajek(text: str) -> tuple[Any, list[str]]:
    """networkx's reader takes comments for edges, misreads lists, and merges namesakes."""
    import networkx as nx

    graph, section, row, directed = nx.MultiGraph(), "", 0, False
    for number, line in enumerate(text.split("\n"), 1):
        words = [quoted or bare for quoted, bare in _WORDS.findall(line)]
        if not words or words[0].startswith(("%", "#")):
            continue
        row += 1
        try:
            if words[0].startswith("*"):
                section, row = words[0].lower(), 0
                _begin_section(graph, section, words)
            elif section == "*vertices":
                _describe_vertex(graph, words)
            else:
                directed |= not section.startswith("*edges")
                graph.add_edges_from(list(_edges(graph, section, row, words)))
        except InputError as error:
            raise type(error)(f"line {number}: {error.problem}") from None
    if section == "*matrix" and row != len(graph):
        raise InputError(f"the matrix has {row:,} rows for {len(graph):,} vertices")
    graph, notes = _labelled(graph)
    if directed:
        notes.append("The graph is directed, but contact goes both ways.")
    return graph, notes
