"""GraphML and GEXF files as networkx graphs.

networkx reads one dialect of each, so a file's tree is first rewritten in that dialect.
"""

import copy
import io
from datetime import date, datetime
from typing import Any
from xml.etree import ElementTree
from xml.etree.ElementTree import Element

from ....models.errors import InputError, shorten
from ....models.networks.identities import Ask
from .gexf_times import split_edges

_GRAPHML = "http://graphml.graphdrawing.org/xmlns"
_GEXF = "http://www.gexf.net/1.2draft"
_DATE_TYPES = ("date", "datetime")
_PLAIN_TYPES = ("int", "integer", "long", "float", "double", "boolean", "string")


def _name(element: Element) -> str:
    return element.tag.rpartition("}")[2]


def _move_to(namespace: str, root: Element) -> None:
    old_namespace = root.tag.removesuffix(_name(root))
    for element in root.iter():
        if element.tag == old_namespace + _name(element):
            element.tag = f"{{{namespace}}}{_name(element)}"
        elif element.tag.partition("}")[0].endswith("/viz"):
            element.tag = f"{{{namespace}/viz}}{_name(element)}"


def _as_file(root: Element) -> io.BytesIO:
    return io.BytesIO(ElementTree.tostring(root))


def _retype(declaration: Element, key: str) -> bool:
    """Have a type that networkx does not know read as text. Say whether it is a date."""
    kind = declaration.get(key, "string").lower()
    declaration.set(key, kind if kind in _PLAIN_TYPES else "string")
    return kind in _DATE_TYPES


def _check_ends(root: Element) -> None:
    """Edges lose their ids, since networkx keeps only one of those that share an id."""
    listed = set()
    for node in root.iterfind(".//{*}node"):
        if node.get("id") in listed:
            raise InputError(f"{shorten(node.get('id'))} is listed twice")
        listed.add(node.get("id"))
    for edge in root.iterfind(".//{*}edge"):
        edge.attrib.pop("id", None)
        if edge.get("source") is None or edge.get("target") is None:
            raise InputError("an edge has no source or no target")
    if None in listed:
        raise InputError("a node has no id")


def _graphml(root: Element) -> tuple[Any, set[str]]:
    import networkx as nx

    _move_to(_GRAPHML, root)
    folders = root.findall(".//{*}node[@yfiles.foldertype='group']/{*}graph")
    if len(root.findall(".//{*}graph")) > 1 + len(folders):
        raise InputError("this holds several graphs, or one inside another; save one alone")
    dates, shared = set(), []
    for key in root.findall("{*}key"):
        name = key.attrib.setdefault("attr.name", key.get("id", ""))
        if _retype(key, "attr.type") and key.get("for") != "edge":
            dates.add(name)
        for default in key.findall("{*}default"):
            if not (default.text or "").strip():
                key.remove(default)
        if key.get("for", "all") == "all":
            shared.append(key)
    for key in shared:  # networkx ignores a default that serves both nodes and edges
        for owner in ("node", "edge"):
            twin = copy.deepcopy(key)
            twin.attrib.update({"for": owner, "id": f"{key.get('id')} for {owner}"})
            root.append(twin)
    for edge in root.iterfind(".//{*}edge"):
        edge.attrib.pop("directed", None)
    return nx.read_graphml(_as_file(root)), dates


def _gexf(root: Element, timed: bool, ask: Ask) -> tuple[Any, set[str]]:
    import networkx as nx

    _move_to(_GEXF, root)
    for graph in root.findall("{*}graph"):
        try:
            split_edges(graph, timed, ask)
        except InputError:
            raise
        except (ValueError, LookupError) as error:
            if timed or graph.find(".//{*}edge//{*}attvalue[@start]") is not None:
                ask(f"its times cannot be read ({error}); write numbers, or dates as 2024-03-31")
        graph.set("timeformat", "string")  # the values show whether they are numbers or dates
    dates = set()
    for group in root.iterfind(".//{*}attributes"):
        for attribute in group:
            if attribute.get("title") == "label":  # networkx would write the node's own over it
                attribute.set("title", "given_label")
            if _retype(attribute, "type") and group.get("class") == "node":
                dates.add(attribute.get("title", ""))
    for edge in root.iterfind(".//{*}edge"):
        edge.attrib.pop("type", None)
    graph = nx.read_gexf(_as_file(root))
    for node, data in graph.nodes.items():
        if data.get("label") in (None, node):
            data.pop("label", None)
    return graph, dates


def _date(text: str) -> date:
    try:
        return date.fromisoformat(text)
    except ValueError:
        return datetime.fromisoformat(text)


def _complete(graph: Any, dates: set[str]) -> None:
    """Fill in defaults, and make dates of the attributes that were declared so."""
    for data in graph.nodes.values():
        data |= graph.graph.get("node_default", {}) | data
        for name in dates & data.keys():
            if isinstance(data[name], str):
                data[name] = _date(data[name].strip()) if data[name].strip() else None
    for *_, data in graph.edges(data=True):
        data |= graph.graph.get("edge_default", {}) | data


def _parsed(content: bytes, encoding: str | None) -> Element:
    """In the encoding that the file declares, unless the user names another."""
    if b"<!ENTITY" in content.replace(b"\0", b""):  # UTF-16 has zeros between the letters
        raise InputError("XML entities are not read")
    try:
        return ElementTree.fromstring(content.lstrip(), ElementTree.XMLParser(encoding=encoding))
    except (ElementTree.ParseError, LookupError, ValueError) as error:
        raise InputError(
            f"this is not readable XML ({error}). If it was saved in another encoding than its "
            'first line declares, set `encoding`, such as "utf-8", "utf-16" or "cp1252"'
        ) from None


def read_xml(content: bytes, encoding: str | None, timed: bool, ask: Ask) -> Any:
    root, what = _parsed(content, encoding), "GraphML or GEXF"
    try:
        if _name(root) not in ("graphml", "gexf"):
            raise ValueError(f"it holds <{_name(root)}>")
        what = "GEXF" if _name(root) == "gexf" else "GraphML"
        _check_ends(root)
        graph, dates = _gexf(root, timed, ask) if what == "GEXF" else _graphml(root)
        _complete(graph, dates)
    except InputError:
        raise
    except Exception as error:  # the parsers have no error type of their own
        raise InputError(f"this is not readable {what} ({error})") from None
    return graph
