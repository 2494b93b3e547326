"""Graphs and DataFrames given in Python, read with the options that a file would take."""

import re
from collections.abc import Hashable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, date, datetime, timedelta
from functools import cached_property
from typing import Any, Self

import numpy as np

from ..errors import InputError, located, require_known, shorten
from ..language.from_file import to_columns
from ..table import Array
from .column_roles import ENDS, LABEL, ColumnRoles, edge_roles, header_for, normal
from .identities import Answers, People, identify, name_two_sides, setting
from .network import Network, number_people

# Letter case counts, since Na and Nan are names.
MISSING_MARKS = frozenset(
    ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", ".", "-", "?"]
)
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d")
_WHOLE_WITH_POINT = re.compile(r"(-?\d+)\.0+")
Nodes = Mapping[Hashable, Mapping[str, Any]]


def known(value: Any) -> Any:
    """None in place of NaN, NaT and pandas' NA."""
    import pandas as pd

    return None if pd.isna(value) is True else value


def check_labels(labels: Sequence[Hashable], by_column: bool, as_written: Sequence[str]) -> None:
    """Refuse marks for a missing value, and one number written in two ways.

    Columns get their types one by one, so there 1 and "1" are also one person split in two.
    """
    labels = [label for label in labels if label not in as_written]
    texts = {label for label in labels if isinstance(label, str)}
    others = [label for label in labels if not isinstance(label, str)]
    marks = sorted(text for text in texts if text.strip() in MISSING_MARKS)
    marks += [label for label in others if known(label) is None]
    if marks:
        problem = f"{shorten(marks[0])} marks a missing value, and is not a person"
        remedy = setting("as_written", as_written, [str(marks[0])])
        raise InputError(f"{problem}; drop it and its contacts, or if it is one, set {remedy}")
    if not texts:
        return
    spellings = {str(label): label for label in others}
    twins: list[tuple[Hashable, Hashable]] = []
    if by_column:
        twins += [(spellings[text], text) for text in spellings.keys() & texts]
    for text in (text for group in (texts, spellings) for text in group if text.endswith("0")):
        whole = _WHOLE_WITH_POINT.fullmatch(text)
        if whole and (whole[1] in texts or whole[1] in spellings):
            twins.append((spellings.get(whole[1], whole[1]), spellings.get(text, text)))
    if twins:
        both = " and ".join(map(shorten, min(twins, key=str)))
        raise InputError(
            f"{both} would be two people; write them the same way, or list everyone in `nodes`"
        )


def _parsed(value: Any) -> Any:
    if isinstance(value, str) and _ISO_DATE.match(value):
        with suppress(ValueError):
            return datetime.fromisoformat(value.strip())
    return value


def instant(value: Any) -> np.datetime64:
    """A date, or its ISO text. One with a time zone is put in UTC."""
    value = _parsed(value)
    if isinstance(value, datetime) and value.tzinfo is not None:
        value = value.astimezone(UTC).replace(tzinfo=None)
    return np.datetime64(str(value)).astype("datetime64[us]")


def _number(value: Any, what: str) -> float:
    if not isinstance(value, timedelta | np.timedelta64):
        with suppress(TypeError, ValueError, OverflowError):
            return float(value)
    raise InputError(
        f"every {what} must be a number, or every one a date such as 2024-03-31, "
        f"but one is {shorten(value)}"
    )


def typed_times(values: Any, what: str) -> tuple[Array, set[bool]]:
    """Floats or datetime64, with NaN or NaT where missing; and whether the dates had zones."""
    import pandas as pd

    column = values if isinstance(values, pd.Series) else pd.Series(values, dtype=object)
    if column.dtype.kind in "iuf":
        return column.to_numpy(float, na_value=np.nan), set()
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        return column.dt.tz_convert(None).to_numpy("datetime64[us]"), {True}
    if isinstance(column.dtype, np.dtype) and column.dtype.kind == "M":
        return column.to_numpy("datetime64[us]"), {False} if column.notna().any() else set()
    try:
        codes, distinct = pd.factorize(column.astype(object).mask(column.isin(MISSING_MARKS)))
    except TypeError:
        raise InputError(f"every {what} must be one number or one date") from None
    parsed = [_parsed(value) for value in distinct]
    # A missing value has code -1, and so takes the last entry.
    if parsed and all(isinstance(value, date | np.datetime64) for value in parsed):
        zones = {getattr(value, "tzinfo", None) is not None for value in parsed}
        return np.array([*map(instant, parsed), "NaT"], "datetime64[us]")[codes], zones
    suspects_first = sorted(distinct, key=lambda value: isinstance(_parsed(value), date))
    numbers = {value: _number(value, what) for value in suspects_first}
    return np.array([*(numbers[value] for value in distinct), np.nan])[codes], set()


def _require_distinct(frame: Any) -> None:
    if len(twice := frame.columns[frame.columns.duplicated()]):
        raise InputError(f"two columns are named {shorten(twice[0])}")


class _SharedData:
    """The user's data as it was when given. Copies of a scenario share it."""

    def __deepcopy__(self, _: object) -> Self:
        return self


class NodeTable(_SharedData):
    """A DataFrame of people, with their labels in a column or in its named index."""

    def __init__(self, frame: Any) -> None:
        by_index = normal(frame.index.name) in LABEL["label"] and frame.index.name not in frame
        self._frame = frame.reset_index() if by_index else frame.copy()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, NodeTable) and self.as_csv(".") == other.as_csv(".")

    def as_csv(self, decimal: str) -> bytes:
        # The byte-order mark keeps it UTF-8 whatever `encoding` says of the edges' file.
        return self._frame.to_csv(index=False, decimal=decimal).encode("utf-8-sig")

    @cached_property
    def people(self) -> Nodes:
        header = header_for("label", LABEL["label"], list(self._frame.columns))
        if header is None:
            raise InputError("it needs a column named label, id, person or node")
        labels = self._frame[header]
        if labels.isna().any():
            raise InputError("a label is missing")
        if labels.duplicated().any():
            raise InputError(f"{shorten(labels[labels.duplicated()].tolist()[0])} is listed twice")
        _require_distinct(self._frame)
        return self._frame.set_index(header).to_dict("index")


def to_nodes(nodes: Any) -> Any:
    """A DataFrame is kept as it is now. Anything else names a file."""
    return NodeTable(nodes) if hasattr(nodes, "columns") else nodes


@dataclass(frozen=True, eq=False)
class _Graph(_SharedData):
    """Every column of the edges, so that other `columns` can be chosen later."""

    edges: dict[Hashable, Any]
    people: Nodes
    notes: tuple[str, ...] = ()
    from_frame: bool = False


@dataclass(frozen=True)
class Reading:
    """A graph, and the options with which a network was made from it."""

    graph: _Graph
    columns: ColumnRoles
    timed: bool
    people: Nodes | None
    answers: Answers


def _by_normal_name(data: Mapping[Hashable, Any]) -> dict[str, Any]:
    """`Weight` serves as `weight`, unless the edge has both. Then the other is set aside."""
    renamed = {}
    for name, value in data.items():
        plain = normal(name)
        shadowed = plain in ENDS or plain in renamed or (name != plain and plain in data)
        renamed[f"{name} (a second)" if shadowed else plain] = value
    return renamed


def _from_networkx(graph: Any) -> _Graph:
    edges = list(graph.edges(data=True))
    attributes = [_by_normal_name(data) for *_, data in edges]
    names = dict.fromkeys(name for data in attributes for name in data)
    columns: dict[Hashable, Any] = {name: [data.get(name) for data in attributes] for name in names}
    columns |= {"source": [edge[0] for edge in edges], "target": [edge[1] for edge in edges]}
    people = {label: dict(data) for label, data in graph.nodes(data=True)}
    notes = ("The graph is directed, but contact goes both ways.",) if graph.is_directed() else ()
    return _Graph(columns, people, notes)


def _snapshot(graph: Any) -> _Graph:
    if hasattr(graph, "is_directed"):
        return _from_networkx(graph)
    if not hasattr(graph, "columns"):
        raise InputError("expected a networkx graph, or a DataFrame with source and target columns")
    _require_distinct(graph)
    return _Graph({name: graph[name].copy() for name in graph.columns}, {}, from_frame=True)


def _timing(column: Mapping[str, Any], timed: bool) -> tuple[dict[str, Any], list[str]]:
    """The edges' starts and ends, with notes. A static network does not mind what they are."""
    timing, zoned = {}, set()
    for role, key in (("time", "times"), ("end", "until")):
        if role not in column:
            continue
        try:
            values, zones = typed_times(column[role], role)
        except InputError:
            if timed:
                raise
            continue
        if timed or np.isfinite(values).all():
            timing[key] = values
            zoned |= zones
    if timed and len(zoned) > 1:
        raise InputError("some times have a time zone and some have none; give all of them one")
    note = "The times have zones, and were put in UTC. A `start` with no zone is in UTC too."
    notes = [note] if timed and True in zoned else []
    if "times" not in timing:  # ends mean nothing without starts
        timing = {}
    return timing, notes


def _identified(column: Mapping[str, Any], reading: Reading, two_sided: bool) -> People:
    import pandas as pd

    sources, targets = (
        pd.Index(side, dtype=getattr(side, "dtype", object), tupleize_cols=False)
        for side in (column["source"], column["target"])
    )
    if sources.dtype != targets.dtype:
        sources, targets = sources.astype(object), targets.astype(object)
    if not reading.graph.from_frame:  # a graph has said who its people are
        return People(*number_people(sources, targets, sources[:0]), np.zeros(len(sources), bool))
    as_written = (*reading.answers.as_written, *map(str, reading.people or ()))
    answers = reading.answers._replace(as_written=as_written)
    return identify(sources, targets, sources[:0], answers, two_sided)


def _joined(nodes: Nodes, ends: list[Hashable], table: Nodes) -> Nodes:
    """The table's people in its order, under the graph's labels: a file's "7" is the graph's 7."""
    listed = {str(label): label for label in table}
    in_graph = {}
    for label in dict.fromkeys([*nodes, *ends]):
        row = label if label in table else listed.get(str(label))
        if row is None or row in in_graph:
            raise InputError(f"{shorten(label)} is not in the table of nodes")
        in_graph[row] = label
    labels = [in_graph.get(row, row) for row in table]
    return {
        label: {**nodes.get(label, {}), **attributes}
        for label, attributes in zip(labels, table.values(), strict=True)
    }


def _network(reading: Reading) -> Network:
    graph = reading.graph
    ignored = set(map(normal, reading.answers.ignore))
    with located("ignore"):
        for name in ignored:
            require_known("column", name, list(map(normal, graph.edges)))
    headers = [header for header in graph.edges if normal(header) not in ignored]
    roles, has_header = edge_roles(headers, reading.columns, reading.timed)
    column = {role: graph.edges[header] for role, header in roles.items()}
    two_sided = name_two_sides([roles["source"], roles["target"]])
    labels, ends, incomplete = _identified(column, reading, two_sided)
    labels, notes = labels.tolist(), list(graph.notes)
    if incomplete.any():
        column = {role: values[~incomplete] for role, values in column.items()}
        notes.append(f"{incomplete.sum():,} row(s) lack a person, and give no edge.")
    weights = column.get("weight")
    if weights is not None and not graph.from_frame:
        weights = [1 if weight is None else weight for weight in weights]
    timing, zone_notes = _timing(column, reading.timed)
    people = graph.people
    if reading.people is not None:
        people = _joined(people, labels, reading.people)
    else:
        check_labels([*people, *labels], graph.from_frame, reading.answers.as_written)
    if people:
        index_of = {label: index for index, label in enumerate(people)}
        ends = np.array([index_of[label] for label in labels], np.int32)[ends]
        labels = list(people)
    names = dict.fromkeys(name for data in people.values() for name in data)
    attributes = {name: [known(data.get(name)) for data in people.values()] for name in names}
    notes += zone_notes
    if unused := [str(header) for header in headers if header not in roles.values()]:
        what = "columns" if graph.from_frame else "edge attributes"
        notes.append(f"The graph has {what} that are not used: {', '.join(unused)}.")
    network = Network.from_arrays(
        labels, ends, weights=weights, attributes=attributes, notes=notes, **timing
    )
    return replace(network, has_header=has_header, reading=reading)


def to_network(
    graph: Any,
    columns: ColumnRoles = None,
    timed: bool = False,
    people: Nodes | None = None,
    answers: Answers | None = None,
) -> Network:
    """From a networkx graph or a DataFrame, or from a network that was made from one."""
    answers = answers or Answers()
    if not isinstance(graph, Network):
        return _network(Reading(_snapshot(graph), columns, timed, people, answers))
    if graph.reading is None:
        return graph
    wanted = Reading(graph.reading.graph, columns, timed, people, answers)
    return graph if wanted == graph.reading else _network(wanted)


def with_graph_read(contacts: Mapping[str, Any], listed: Nodes | None = None) -> dict[str, Any]:
    """The keys of [contacts], with a network for `graph`. `listed` is from a file of nodes."""
    graph, nodes = contacts.get("graph"), to_nodes(contacts.get("nodes"))
    keys = dict(contacts) if nodes is None else {**contacts, "nodes": nodes}
    if graph is None:
        return keys
    if isinstance(nodes, NodeTable):
        with located("nodes"):
            listed = nodes.people
    elif nodes is not None and listed is None and getattr(graph, "reading", None):
        listed = graph.reading.people
    with located("columns"):
        columns = to_columns(contacts.get("columns"))
    with located("graph"):
        timed = keys.get("kind") == "timed"
        return keys | {"graph": to_network(graph, columns, timed, listed, Answers.of(keys))}
