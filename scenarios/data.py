"""The data files that a scenario names: networks, surveys, curves and mixing matrices."""

import json
import re
from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from ..models.declaration import Declaration
from ..models.errors import Caveat, InputError, located
from ..models.language.from_file import FromFile
from ..models.networks.graphs import NodeTable, to_nodes, with_graph_read
from ..models.networks.identities import Coded, EdgeFile
from ..models.networks.network import Network
from ..models.schema.contacts import Contacts
from ..models.schema.curves import Interpolated, Points
from ..models.schema.people import SurveyFile
from ..models.schema.strata import Factor, Mixing
from .data_file import Account, DataFile, data_file, is_workbook, unpacked
from .keys.paths import CURVE, MATRIX, Data, dotted, file_keys, given_at, holder_of
from .keys.self_reference import WITHOUT_ARM
from .readers.graphs.graph_files import read_graph

# The readers of tables are imported when they are needed, since Arrow is slow to load.
if TYPE_CHECKING:
    from .readers.edge_lists import NodeList

OPTIONS = [key for key in FromFile.model_fields if key != "file"]
_ISO = re.compile(r"\d{4}(-\d\d(-\d\d([T ][\d:.]+)?)?)?$")


def _options(declared: FromFile) -> str:
    """How to read a file, in a form that a cache can keep."""
    return json.dumps({key: value for key, value in declared.to_dict().items() if key != "file"})


def _options_in(table: Mapping[str, Any], kind: type[FromFile]) -> str:
    return _options(kind(**{key: table[key] for key in kind.model_fields if key in table}))


@lru_cache(maxsize=4)
def _people(file: DataFile, options: str) -> "NodeList":
    from .readers.edge_lists import read_people

    with located(file=file.name):
        return read_people(file, Coded(**json.loads(options)))


@lru_cache(maxsize=4)
def _network(
    file: DataFile, options: str, nodes: tuple[DataFile, str] | None, timed: bool, unit: str | None
) -> tuple[Network, Account]:
    from .readers.edge_lists import read_edges

    declared = EdgeFile(**json.loads(options))
    people = _people(*nodes) if nodes else None
    with located(file=file.name):
        network = read_graph(unpacked(file), declared, timed, people and people.by_label())
        if network is None:
            return read_edges(file, declared, people, timed, unit)
    size = f"{len(network.ends):,} edges; {len(network.labels):,} people"
    return network, Account(
        Caveat("file-read", f"Read {file.name} as a graph: {size}.", file.name), is_table=False
    )


@lru_cache(maxsize=4)
def _survey(file: DataFile, options: str) -> tuple[Data, Account]:
    from .readers.activity_survey import read_activity

    with located(file=file.name):
        return read_activity(file, SurveyFile(**json.loads(options)))


@lru_cache(maxsize=64)
def _curve(file: DataFile, options: str, parameter: str) -> tuple[Points, Account]:
    from .readers.curves import read_curve

    with located(file=file.name):
        return read_curve(file, Interpolated(**json.loads(options)), parameter)


@lru_cache(maxsize=16)
def _matrix(file: DataFile, options: str, levels: tuple[str, ...]) -> tuple[Data, Account]:
    from .readers.mixing import read_mixing

    with located(file=file.name):
        return read_mixing(file, Mixing(file=file, **json.loads(options)), levels)


def _points_of(curve: Data, parameter: str) -> tuple[Points, Account]:
    for key in curve.keys() & {"value", "times", "values"}:
        raise InputError(f"give either `file` or `{key}`")
    header = parameter.removesuffix(WITHOUT_ARM)  # an arm's copy reads the same column
    return _curve(curve["file"], _options(Interpolated(**curve)), header)


def _matrix_of(factor: Data) -> tuple[Data, Account]:
    levels = Factor(**{key: factor[key] for key in factor.keys() & {"levels"}}).names
    with located("mixing"):
        mixing = Mixing(**factor["mixing"])
        if mixing.matrix is not None:
            raise InputError("give either `file` or `matrix`")
        return _matrix(mixing.file, _options(mixing), tuple(levels))


def _nodes_file(contacts: Mapping[str, Any]) -> tuple[DataFile, str] | None:
    """The file of people, with its own options and those that it takes from [contacts]."""
    nodes, edges = contacts.get("nodes"), contacts.get("file")
    given = dict(nodes) if isinstance(nodes, Mapping) else {"file": nodes}
    if not isinstance(given["file"], DataFile):
        return None
    with located("nodes"):
        Coded(**given)
    shared = ["encoding", "decimal", "missing", "as_written"]
    if not (edges and is_workbook(edges)):  # otherwise the sheet is that of the edges
        shared.append("sheet")
    options = {key: contacts[key] for key in shared if key in contacts}
    if isinstance(columns := contacts.get("columns"), Mapping) and "label" in columns:
        options["columns"] = {"label": columns["label"]}
    return given["file"], _options_in(options | given, Coded)


def _from_file(contacts: Mapping[str, Any]) -> tuple[Network, Account]:
    edges = dict(contacts)
    nodes = _nodes_file(contacts)
    if nodes and isinstance(columns := edges.get("columns"), Mapping):
        edges["columns"] = {role: name for role, name in columns.items() if role != "label"} or None
    timed = contacts.get("kind") == "timed"
    unit = contacts.get("time_unit")
    return _network(
        contacts["file"], _options_in(edges, EdgeFile), nodes, timed, unit and str(unit)
    )


def relative_to(folder: Path, data: Data) -> None:
    """Turn the data files' names, in place, into paths from the scenario file's folder."""
    for key in file_keys(data):
        table = holder_of(data, key)
        if isinstance(name := table.get(key[-1]), str):
            table[key[-1]] = folder / Path(name.replace("\\", "/")).expanduser()


def _start_as_date(contacts: Data) -> Data:
    """With dated contacts, `start` may be spelled as the file's times are."""
    from .tables.time_columns import time_of

    start = contacts.get("start")
    if not contacts["graph"].dated or not isinstance(start, str | int) or _ISO.match(str(start)):
        return contacts
    unit = str(contacts.get("time_unit")).lower().removesuffix("s")
    with located("start"):
        given = time_of(start, contacts.get("time_format") or unit)
    if not given.dated:
        return contacts
    return contacts | {"start": str(np.datetime_as_string(given.starts[0], "auto"))}


def _with_network(contacts: Data) -> Data:
    graph, file, nodes = (contacts.get(key) for key in ("graph", "file", "nodes"))
    if file is None:
        listed = _nodes_file(contacts) if graph is not None else None
        return with_graph_read(contacts, listed and _people(*listed).by_label())
    if graph is not None and not getattr(graph, "from_file", False):
        raise InputError("give a file or a graph, not both")
    if isinstance(nodes, NodeTable):
        # As a file, its labels are text like those of the edges, and it is saved beside them.
        nodes = DataFile("nodes.csv", nodes.as_csv("," if contacts.get("decimal") == "," else "."))
        contacts = contacts | {"nodes": nodes}
    return _start_as_date(contacts | {"graph": _from_file(contacts)[0]})


def _content(given: Any, key: str | int, in_result: bool) -> Any:
    if given is None:
        raise InputError("this key is required")
    if key == "nodes" and isinstance(given := to_nodes(given), NodeTable):
        return given
    file = data_file(given)
    return file if file.in_result == in_result else replace(file, in_result=in_result)


def with_files_read(data: Data, in_result: bool = False) -> Data:
    """The same data with each file's content in place of its path, and with what it holds."""
    data = dict(data)
    for key in file_keys(data):
        table = holder_of(data, key)
        with located(dotted(key)):
            table[key[-1]] = _content(table.get(key[-1]), key[-1], in_result)
    for (_, name, _), _ in list(given_at(data, CURVE)):
        with located(f"parameters.{name}"):
            curve = data["parameters"][name]
            curve["points"] = _points_of(curve, str(name))[0]
    for (_, name, *_), _ in list(given_at(data, MATRIX)):
        with located(f"strata.{name}"):
            factor = data["strata"][name]
            factor["mixing"]["matrix"] = _matrix_of(factor)[0]
    contacts, activity = data.get("contacts"), data.get("activity")
    if isinstance(contacts, dict):
        with located("contacts"):
            data["contacts"] = _with_network(contacts)
    if isinstance(activity, dict) and activity.get("file"):
        with located("activity"):
            activity["classes"] = _survey(activity["file"], _options_in(activity, SurveyFile))[0]
    return data


def edges_are_a_table(contacts: Contacts) -> bool:
    """Whether `contacts.file` is an edge list, and not a format of graphs."""
    return contacts.file is not None and _from_file(contacts.to_dict())[1].is_table


def accounts_of(model: Declaration) -> Iterator[Account]:
    """How each of a scenario's files was read."""
    contacts, activity = model.contacts, model.activity
    if contacts.file is not None:
        yield _from_file(contacts.to_dict())[1]
    if contacts.graph is not None and (nodes := _nodes_file(contacts.to_dict())):
        yield _people(*nodes).account
    if activity is not None and activity.file is not None:
        yield _survey(activity.file, _options_in(activity.to_dict(), SurveyFile))[1]
    for name, curve in model.parameters.items():
        if isinstance(curve, Interpolated) and curve.file is not None:
            yield _points_of(curve.to_dict(), name)[1]
    for factor in model.strata.values():
        if isinstance(factor.mixing, Mixing) and factor.mixing.file is not None:
            yield _matrix_of(factor.to_dict())[1]


def bundled(data: Data) -> tuple[Data, dict[str, bytes]]:
    """Data that TOML can hold, and the files to keep beside it."""
    files = {}
    graph = data.get("contacts", {}).pop("graph", None)
    if graph is not None and not data["contacts"].get("file"):
        # The saved network already holds what these keys did.
        for key in ("nodes", *EdgeFile.model_fields):
            data["contacts"].pop(key, None)
        data["contacts"]["file"] = DataFile("network.json", graph.as_json)
    if isinstance(nodes := data.get("contacts", {}).get("nodes"), NodeTable):
        data["contacts"]["nodes"] = DataFile("nodes.csv", nodes.as_csv("."))
    for key in file_keys(data):
        table = holder_of(data, key)
        file = table[key[-1]]
        table[key[-1]], files[file.stored_name] = file.stored_name, file.content
    if data.get("activity", {}).get("file"):
        del data["activity"]["classes"]
    return data, files
