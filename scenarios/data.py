"""The data files that a scenario names: networks, timed contacts and activity surveys."""

import io
import json
from collections.abc import Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from ..models.errors import InputError, located, shorten
from ..models.graphs import (
    ENDS,
    LABEL,
    TIME,
    WEIGHT,
    NodeTable,
    to_network,
    to_nodes,
    with_graph_read,
)
from ..models.network import Network
from ..models.spec import FromFile, Spec
from . import cells
from .tables import Sheet, read_table, require_roles
from .text import DataFile, data_file, decode

Data = dict[str, Any]
_FILE_KEYS = (("contacts", "file"), ("contacts", "nodes"), ("activity", "file"))
_SURVEY = {
    "level": ["level", "activity", "partners"],
    "people": ["people", "number", "count", "n", "share", "proportion", "weight"],
}


def _surely_data(sheet: Sheet) -> bool:
    """Whether the first of two columns' rows is an edge, and not a header in unknown words."""
    first = sheet.lines[0][1]
    later = {cell for _, row in sheet.lines[1:] for cell in row}
    return len(first) == 2 and (all(map(str.isdecimal, first)) or bool(later & set(first)))


def _people(file: DataFile, options: FromFile) -> dict[Any, dict[str, Any]]:
    sheet = read_table(file, FromFile(encoding=options.encoding, decimal=options.decimal), LABEL)
    if sheet.header is None:
        raise InputError("it needs a header, with a column named label, id, person or node")
    labels, columns = sheet.texts("label", required=True), {}
    if labels[-1].lower() in ("total", "sum"):
        raise InputError(f"line {sheet.lines[-1][0]} is a total, not a person; delete it")
    for name in filter(None, sheet.header):
        if sheet.index(name) != sheet.index("label"):
            numeric = name.lower() in ("age", "activity")
            columns[name] = cells.numbers(sheet, name).tolist() if numeric else sheet.texts(name)
    people = {person: {k: v[row] for k, v in columns.items()} for row, person in enumerate(labels)}
    if len(people) < len(labels):
        twice = next(person for row, person in enumerate(labels) if labels.index(person) != row)
        raise InputError(f"{shorten(twice)} is listed twice")
    return people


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


def _edge_list(
    file: DataFile, options: FromFile, timed: bool, people: Mapping[Any, Data]
) -> Network:
    needed = ENDS | (TIME if timed else {})
    sheet = read_table(file, options, needed, WEIGHT | ({} if timed else TIME))
    if not sheet.roles and not timed and not options.columns and _surely_data(sheet):
        sheet = read_table(file, options.model_copy(update={"columns": list(ENDS)}), needed)
    require_roles(sheet, needed)
    ends = [sheet.texts(role, required=True) for role in ENDS]
    for (line, _), *pair in zip(sheet.lines, *ends, strict=True) if people else ():
        if missing := [label for label in pair if label not in people]:
            raise InputError(f"line {line}: {shorten(missing[0])} is not in the file of nodes")
    unused = [
        name
        for place, name in enumerate(sheet.header or [])
        if name and place not in sheet.roles.values()
    ]
    notes = sheet.notes + [
        f"{file.name} has columns that are not used: {', '.join(unused)}."
    ] * bool(unused)
    weights = cells.numbers(sheet, "weight") if "weight" in sheet.roles else None
    times = cells.times(sheet, "time") if "time" in sheet.roles else None
    network = Network.of(zip(*ends, strict=True), people, weights, times, notes)
    return replace(network, has_header=sheet.header is not None)


@lru_cache(maxsize=4)
def _listed(nodes: DataFile, layout: str) -> dict[Any, dict[str, Any]]:
    with located(file=nodes.name):
        return _people(nodes, FromFile(**json.loads(layout)))


def has_own_layout(file: DataFile) -> bool:
    """Whether a network's file is GraphML or a saved network, and so not a table."""
    return Path(file.name).suffix.lower() in (".graphml", ".xml", ".json")


@lru_cache(maxsize=4)
def _network(file: DataFile, nodes: DataFile | None, layout: str, timed: bool) -> Network:
    options, suffix = FromFile(**json.loads(layout)), Path(file.name).suffix.lower()
    people = _listed(nodes, layout) if nodes else {}
    with located(file=file.name):
        if not has_own_layout(file):
            return replace(_edge_list(file, options, timed, people), from_file=True)
        if nodes:
            raise InputError("this file has its own nodes, so leave out contacts.nodes")
        text = decode(file.content, options.encoding)
        if suffix == ".json":
            return replace(Network.from_json(text), from_file=True)
        return replace(to_network(_graphml(text), timed=timed), from_file=True, reading=None)


@lru_cache(maxsize=4)
def _survey(file: DataFile, layout: str) -> Data:
    with located(file=file.name):
        sheet = read_table(file, FromFile(**json.loads(layout)), _SURVEY)
        require_roles(sheet, _SURVEY)
        level, people = cells.numbers(sheet, "level"), cells.numbers(sheet, "people")
        if level.min() < 0 or people.min() < 0 or not people.any():
            raise InputError("levels and people cannot be negative, and someone must be counted")
    shares = {
        value: people[level == value].sum() / people.sum() for value in np.unique(level[people > 0])
    }
    return {
        f"{value:g}": {"level": float(value), "share": float(share)}
        for value, share in shares.items()
    }


def _layout(table: Data) -> str:
    given = {key: table[key] for key in FromFile.model_fields if key != "file" and key in table}
    return json.dumps(FromFile(**given).to_dict())


def relative_to(folder: Path, data: Data) -> None:
    for table, key in _FILE_KEYS:
        if isinstance(data.get(table), dict) and isinstance(data[table].get(key), str):
            data[table][key] = folder / Path(data[table][key].replace("\\", "/")).expanduser()


def _with_network(contacts: Data) -> Data:
    graph, file, nodes = (contacts.get(key) for key in ("graph", "file", "nodes"))
    if file is None:
        from_file = graph is not None and isinstance(nodes, DataFile)
        return with_graph_read(contacts, _listed(nodes, _layout(contacts)) if from_file else None)
    if graph is not None and not getattr(graph, "from_file", False):
        raise InputError("give a file or a graph, not both")
    if isinstance(nodes, NodeTable):
        # As a file, its labels are text like those of the edges, and it is saved beside them.
        nodes = DataFile("nodes.csv", nodes.as_csv("," if contacts.get("decimal") == "," else "."))
        contacts = contacts | {"nodes": nodes}
    timed = contacts.get("kind") == "timed"
    return contacts | {"graph": _network(file, nodes, _layout(contacts), timed)}


def with_files_read(data: Data) -> Data:
    """The same data with each file's content in place of its path, and with what it holds."""
    data = dict(data)
    for name, key in _FILE_KEYS:
        table = data[name].to_dict() if isinstance(data.get(name), Spec) else data.get(name)
        if isinstance(table, Mapping) and table.get(key) is not None:
            given = to_nodes(table[key]) if key == "nodes" else table[key]
            with located(f"{name}.{key}"):
                content = given if isinstance(given, NodeTable) else data_file(given)
            data[name] = {**table, key: content}
    contacts, activity = data.get("contacts"), data.get("activity")
    if isinstance(contacts, dict):
        with located("contacts"):
            data["contacts"] = _with_network(contacts)
    if isinstance(activity, dict) and activity.get("file"):
        with located("activity"):
            activity["classes"] = _survey(activity["file"], _layout(activity))
    return data


def bundled(data: Data) -> tuple[Data, dict[str, bytes]]:
    """Data that TOML can hold, and the files to keep beside it."""
    files = {}
    graph = data.get("contacts", {}).pop("graph", None)
    if graph is not None and not data["contacts"].get("file"):
        # The saved network already holds what these keys did.
        for key in ("nodes", *FromFile.model_fields):
            data["contacts"].pop(key, None)
        data["contacts"]["file"] = DataFile("network.json", graph.as_json)
    if isinstance(nodes := data.get("contacts", {}).get("nodes"), NodeTable):
        data["contacts"]["nodes"] = DataFile("nodes.csv", nodes.as_csv("."))
    for name, key in _FILE_KEYS:
        if file := data.get(name, {}).get(key):
            data[name][key], files[file.stored_name] = file.stored_name, file.content
    if data.get("activity", {}).get("file"):
        del data["activity"]["classes"]
    return data, files
