"""Which column of a table of edges or of people plays which role, going by its header."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from ..errors import InputError, require_known, shorten, unknown

ColumnRoles = Mapping[str, str] | Sequence[str] | None
# Each role, with the headers that stand for it in a file or a DataFrame.
ENDS = {
    "source": [
        "source",
        "from",
        "ego",
        "node1",
        "node 1",
        "id1",
        "id 1",
        "person1",
        "person 1",
        "tail",
    ],
    "target": [
        "target",
        "to",
        "alter",
        "node2",
        "node 2",
        "id2",
        "id 2",
        "person2",
        "person 2",
        "head",
    ],
}
TIME = {
    "time": [
        "time",
        "date",
        "day",
        "timestamp",
        "start",
        "onset",
        "begin",
        "start date",
        "start time",
    ]
}
UNTIL = {"end": ["end", "until", "terminus", "stop", "end date", "end time"]}
WEIGHT = {"weight": ["weight"]}
LABEL = {"label": ["label", "id", "person", "node"]}


def normal(header: object) -> str:
    """A header in the form in which headers are compared."""
    return " ".join(str(header).replace("_", " ").casefold().split())


def header_for(role: str, wanted: Sequence[str], headers: Sequence[Hashable]) -> Hashable | None:
    """The header that stands for a role. The first of `wanted` wins over its synonyms."""
    if wanted[0] in headers:
        return wanted[0]
    for names in (wanted[:1], wanted):
        candidates = [header for header in headers if normal(header) in map(normal, names)]
        if len(candidates) > 1:
            both = " and ".join(map(shorten, candidates))
            raise InputError(f"{both} could each be the {role}; say which in `columns`")
        if candidates:
            return candidates[0]
    return None


def edge_roles(
    headers: list[Hashable], columns: ColumnRoles, timed: bool
) -> tuple[dict[str, Any], bool]:
    """The header of each role that has one, and whether the headers themselves said so."""
    wanted = ENDS | WEIGHT | (TIME | UNTIL if timed else {"time": ["time"]})
    for role in filter(None, columns or ()):
        require_known("role in `columns`", role, wanted)
    named = columns if isinstance(columns, Mapping) else {}
    roles = {}
    for role, names in wanted.items():
        header = header_for(role, [named[role]] if role in named else names, headers)
        if header is not None:
            roles[role] = header
        elif role in named:
            raise InputError(unknown("column", named[role], [str(name) for name in headers]))
    if set(ENDS) <= set(roles):
        return roles, True
    if not isinstance(columns, Sequence):
        raise InputError(
            "expected a networkx graph, or a DataFrame with source and target columns; if they "
            'have other names, set `columns`, such as {"source": "a", "target": "b"}'
        )
    if len(columns) != len(headers) or not set(ENDS) <= set(columns):
        raise InputError(
            f"`columns` must list its {len(headers)} columns, with source and target among them"
        )
    return {role: header for role, header in zip(columns, headers, strict=True) if role}, False
