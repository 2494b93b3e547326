"""Tables of edges and of people, read in bulk into a network."""

import json
import re
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ...models.errors import InputError, shorten
from ...models.language.from_file import FromFile
from ...models.networks import column_roles
from ...models.networks.column_roles import ENDS
from ...models.networks.network import Network, number_people
from ...models.table import Array
from ..data_file import WINDOWS_1252, Account, DataFile
from ..tables.grid import as_text, matches, replaced
from ..tables.headers import Role, Roles
from ..tables.number_style import MISSING, NumberStyle, number_style
from ..tables.sheet import TOTAL_ROW, Sheet
from ..tables.table import filtered, read_table, require_named, require_roles
from ..tables.time_columns import is_numeric, join_times_of_day, read_times, settle_date_order

_ENDS = {role: Role(names) for role, names in column_roles.ENDS.items()}
_INSTANTS = ["time", "date", "day", "timestamp"]
_STARTS = [name for name in column_roles.TIME["time"] if name not in _INSTANTS]
# Gephi's Id is what edges refer to, and its Label is for show.
_LABEL = {"label": Role(["id"], ["node", "person", "label"])}
_NUMERIC_ATTRIBUTES = ("age", "activity")
# Letter case counts, since Na and Nan are names.
_NOBODY = (
    r"^(NA|N/A|n/a|#N/A|<NA>|NaN|nan|NULL|null|None|none|\\N|[Mm]issing|[Uu]nknown|[-.?]|-9+)$"
    r"|(?i)^(anon(ymous|\.)?|unk(nown)?|un(named|identified|specified)|missing|refused|declined"
    r"|withheld|redacted|n\.a\.|n/k|no (name|partner)|don'?t know|\?+|[-–—]+"
    r"|not (known|given|stated|named|recorded|available|applicable))$"
)
_OPEN_END = r"(?i)^(on-?going|continu(ing|es)|current|present|now|open|active|inf(inity)?)$"


def _is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdecimal()


def _first_row_returns(sheet: Sheet, indices: list[int]) -> bool:
    """Whether a label of the first row is also in a later one."""
    first = [sheet.first_row[index] for index in indices]
    later = (sheet.grid.columns[index].text[1:] for index in indices)
    return any(text.isin(first).any() for text in later)


def starts_with_an_edge(sheet: Sheet) -> bool:
    """For a table with no header that was recognised."""
    first = sheet.first_row
    return len(first) == 2 and (all(map(_is_whole, first)) or _first_row_returns(sheet, [0, 1]))


def _may_be_header(sheet: Sheet, indices: list[int]) -> bool:
    """Words that come only once, and are not codes like those below them, as P1 is like P3."""
    first, second = ([sheet.grid.columns[index].cell(row) for index in indices] for row in (0, 1))
    stems = {re.sub(r"\d+", "0", cell) for cell in second}
    if any(_is_whole(cell) or re.sub(r"\d+", "0", cell) in stems for cell in first):
        return False
    # A header would not have a weight or a time that is a number.
    rest = [
        sheet.grid.columns[index].cell(0) for index in sheet.roles.values() if index not in indices
    ]
    return not any(cell[:1].isdecimal() for cell in rest) and not _first_row_returns(sheet, indices)


def check_first_row(sheet: Sheet) -> None:
    """With no header, the first row may be something other than an edge."""
    first, indices = sheet.first_row, [sheet.roles[role] for role in ENDS]
    if len(sheet) < 2 or len(first) <= max(indices):
        return
    numbered = [matches(sheet.grid.columns[index].text[1:], r"^\d+$") for index in indices]
    if first == [str(index) for index in range(len(first))] and not np.any(numbered):
        header = np.arange(len(sheet)) == 0
        sheet.leave_out(header, "only number the columns, and are left out", warn=True)
        return
    doubt, remedy = None, "delete it"
    if len(first) == 2 and first[1] == str(len(sheet) - 1) and _is_whole(first[0]):
        doubt = "may be the numbers of people and of edges" if not sheet.options.columns else None
    elif first == ["0", "1"] and sheet.grid.delimiter == "," and not sheet.options.columns:
        doubt = "may be a header that numbers the columns"
    elif _may_be_header(sheet, indices):
        doubt = "may be a header"
        pairs = (
            f"{role} = {json.dumps(sheet.grid.columns[index].cell(0), ensure_ascii=False)}"
            for role, index in sheet.roles.items()
        )
        remedy = f"set columns = {{ {', '.join(pairs)} }}"
    if doubt:
        sheet.warn(
            "header-as-edge",
            f"Line {sheet.line(0)} of {sheet.name}, {shorten(first)}, was read as an edge, but "
            f"{doubt}. If so, {remedy}; if not, put a header above it.",
        )


def leave_out_last_total(sheet: Sheet, listed: list[str]) -> None:
    """A last row that says Total, with a blank or a number in place of a person."""
    last = [column.cell(len(sheet) - 1) for column in sheet.grid.columns]
    ends = [last[sheet.roles[role]] for role in ENDS]
    row = np.arange(len(sheet)) == len(sheet) - 1
    if "" in ends and any(re.match(TOTAL_ROW, cell) for cell in last):
        sheet.leave_out(row, "are totals, and are left out")
        return
    for word, other in (ends, ends[::-1]):
        counted = re.fullmatch(r"\d[\d,. ]*( [a-z]+)?", other)
        if re.match(TOTAL_ROW, word) and counted and word not in listed:
            earlier = [sheet.column(role).text[:-1] for role in ENDS]
            if not any(matches(text, TOTAL_ROW).any() for text in earlier):
                sheet.leave_out(row, "are totals, and are left out", warn=True)
                return


class NodeList(NamedTuple):
    labels: list[str]
    attributes: dict[str, list[Any]]
    account: Account

    def by_label(self) -> dict[Any, dict[str, Any]]:
        return {
            label: {name: values[row] for name, values in self.attributes.items()}
            for row, label in enumerate(self.labels)
        }


def _has_a_number(sheet: Sheet, name: str) -> bool:
    """If not, the column holds levels, such as "15-19" or "high"."""
    return any(re.fullmatch(r"[\d.,]+", str(value)) for value in sheet.column(name).values())


def read_people(file: DataFile, options: FromFile) -> NodeList:
    sheet = read_table(file, options, [_LABEL], {}, any_role=True)
    require_named(sheet)
    if "label" not in sheet.roles:
        raise InputError(
            "it needs a header, with a column named label, id, person or node; or name the column "
            'with nodes = { file = "...", columns = { label = "HEADER" } }'
        )
    sheet.leave_out_totals("label", last_only=True)
    if sheet.header:
        for index in sheet.others():
            name = sheet.heading(index)
            sheet.roles[f"{name} (column {index + 1})" if name in sheet.roles else name] = index
    names = [name for name in sheet.roles if name != "label"]
    numeric = [
        name for name in names if name.lower() in _NUMERIC_ATTRIBUTES and _has_a_number(sheet, name)
    ]
    style, sheet = number_style(sheet, numeric), filtered(sheet)
    labels, seen = sheet.texts("label", required=True), set()
    for row, label in enumerate(labels):
        if label in seen:
            raise InputError(f"line {sheet.line(row)}: {shorten(label)} is listed twice")
        seen.add(label)
    attributes = {
        name: style.numbers(sheet, name).tolist()
        if name in numeric
        else sheet.column(name).values()
        for name in names
    }
    return NodeList(labels, attributes, sheet.account(style.text if numeric else ""))


def _with_start_as_time(options: FromFile) -> FromFile:
    given: Any = options.columns or {}
    if "start" not in given:
        return options
    if "time" in given:
        raise InputError("`start` and `time` are the same role; give one", "columns")
    roles = ["time" if role == "start" else role for role in given]
    columns = roles if isinstance(given, list) else dict(zip(roles, given.values(), strict=True))
    return options.model_copy(update={"columns": columns})


def _edge_sheet(file: DataFile, options: FromFile, timed: bool, listed: list[str]) -> Sheet:
    time: Roles = {"time": Role(_INSTANTS, _STARTS if timed else ())}
    optional = {"weight": Role(column_roles.WEIGHT["weight"])}
    optional |= {"end": Role([], column_roles.UNTIL["end"] if timed else ())}
    needed = {**_ENDS, **time} if timed else _ENDS
    sheet = read_table(file, _with_start_as_time(options), [needed], {**optional, **time})
    if not sheet.roles and not timed and not options.columns and starts_with_an_edge(sheet):
        sheet.assign_in_order(list(_ENDS))
    require_roles(sheet, needed)
    if sheet.header is None:
        check_first_row(sheet)
    leave_out_last_total(sheet, listed)
    if "time" in sheet.roles:
        join_times_of_day(sheet)
        settle_date_order(sheet)
    return sheet


def _without_nobody(
    sheet: Sheet,
    labels: pd.Index,
    ends: Array,
    listed: int,
) -> tuple[pd.Index, Array]:
    """A mark for a missing value would become a hub. Whoever named it stays in the network."""
    nobody = matches(labels, _NOBODY)
    nobody[:listed] = False
    if not nobody.any():
        return labels, ends
    mark, rows = labels[int(nobody.argmax())], nobody[ends[:, 0]] | nobody[ends[:, 1]]
    what = f"have a missing value ({mark}) for a person, and give no edge"
    sheet.leave_out(rows, what, warn=True)
    indices = np.cumsum(~nobody, dtype=np.int32) - 1
    return labels[~nobody], indices[ends[~rows]]


def _warn_of_totals(sheet: Sheet, labels: pd.Index) -> None:
    if (totals := matches(labels, TOTAL_ROW)).any():
        sheet.warn(
            "total-as-person",
            f"{shorten(labels[int(totals.argmax())])} in {sheet.name} counts as a person. "
            "If its rows are totals, delete them; if not, list everyone in `nodes`.",
        )


def _ungarbled(label: str) -> str:
    """Zoë for ZoÃ«, which is how UTF-8 comes out of a file that also has Windows-1252."""
    try:
        return label.encode(WINDOWS_1252).decode()
    except UnicodeError:
        return label


def _warn_of_look_alikes(sheet: Sheet, labels: pd.Index) -> None:
    odd = labels[matches(labels, r"""^["'“‘]|["'”’]$|^\d+[.,]0+$|[Â-Å][^[:ascii:]]""")]
    if not len(odd):
        return
    plain = replaced(odd.str.strip("\"'“‘”’"), r"^(\d+)[.,]0+$", r"\1").map(_ungarbled)
    twins = plain.isin(labels[labels.isin(plain)]) & (plain.to_numpy() != odd.to_numpy())
    if twins.any():
        label, twin = (shorten(texts[int(twins.argmax())]) for texts in (odd, plain))
        sheet.warn(
            "look-alike-labels",
            f"{label} and {twin} in {sheet.name} count as different people, and {twins.sum():,} "
            "label(s) have such a twin. If they are one person, write them alike; if not, "
            "list everyone in `nodes`.",
        )


def _endings(sheet: Sheet, style: NumberStyle, unit: str | None) -> Array | None:
    """Each contact's end. A blank, or a word such as "ongoing", means that it goes on."""
    text = sheet.column("end").text
    known = ~(matches(text, MISSING) | matches(text, _OPEN_END))
    if not known.any():
        return np.full(len(sheet), np.nan)
    times = read_times(replace(sheet, grid=sheet.grid.keeping(known)), "end", style, unit, utc=True)
    endings = np.full(len(sheet), np.datetime64("NaT", "us") if times.dated else np.nan)
    endings[known] = times.starts if times.ends is None else times.ends
    return endings


def read_edges(
    file: DataFile, options: FromFile, people: NodeList | None, timed: bool, unit: str | None
) -> tuple[Network, Account]:
    """`unit` is what the times are said to count."""
    listed = people.labels if people else []
    sheet = _edge_sheet(file, options, timed, listed)
    numeric = [role for role in ("time", "end") if role in sheet.roles and is_numeric(sheet, role)]
    numeric += ["weight"] if "weight" in sheet.roles else []
    style = number_style(sheet, numeric)
    sheet = filtered(sheet)
    sources, targets = (sheet.column(role, required=True).text for role in _ENDS)
    labels, ends = number_people(sources, targets, as_text(listed))
    labels, ends = _without_nobody(sheet, labels, ends, len(listed))
    if people and len(labels) > len(listed):
        strangers = (ends >= len(listed)).any(axis=1)
        where = f"line {sheet.line(strangers.argmax())}: " if strangers.any() else ""
        raise InputError(f"{where}{shorten(labels[len(listed)])} is not in the file of nodes")
    if not people:
        _warn_of_look_alikes(sheet, labels)
        _warn_of_totals(sheet, labels)
    sheet.note_unused()
    times = read_times(sheet, "time", style, unit, utc=True) if "time" in sheet.roles else None
    network = Network.from_arrays(
        labels.tolist(),
        ends,
        weights=style.numbers(sheet, "weight") if "weight" in sheet.roles else None,
        times=None if times is None else times.starts,
        until=_endings(sheet, style, unit) if timed and "end" in sheet.roles else None,
        attributes=people.attributes if people else None,
        notes=sheet.notes,
    )
    details = [
        f"{len(labels):,} people",
        times.span() if times else "",
        style.text if numeric else "",
    ]
    account = sheet.account(*details)._replace(notes=())
    return replace(network, has_header=sheet.header is not None, from_file=True), account
