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
from ...models.networks.identities import (
    Answers,
    Coded,
    EdgeFile,
    identify,
    name_two_sides,
    setting,
)
from ...models.networks.network import Network
from ...models.table import Array
from ..data_file import WINDOWS_1252, Account, DataFile, unpacked
from ..tables.grid import as_text, matches, replaced
from ..tables.headers import Role, Roles
from ..tables.number_style import MISSING, NumberStyle, number_style
from ..tables.sheet import TOTAL_ROW, Sheet
from ..tables.table import filtered, read_table, require_named, require_roles
from ..tables.time_columns import is_numeric, join_times_of_day, read_times, settle_date_order
from .graphs.graph_text import opening
from .no_answer import unanswered

_ENDS = {role: Role(names) for role, names in column_roles.ENDS.items()}
_INSTANTS = ["time", "date", "day", "timestamp"]
_STARTS = [name for name in column_roles.TIME["time"] if name not in _INSTANTS]
# Gephi's Id is what edges refer to, and its Label is for show.
_LABEL = {"label": Role(["id"], ["node", "person", "label"])}
_NUMERIC_ATTRIBUTES = ("age", "activity")
_BIPARTITE = re.compile(r"(?im)^[%#]+ *(bip\b|.*\b(bipartite|two-mode)\b)")  # bip is KONECT's
_MOST_NAMED = 20  # labels in a question
_OPEN_END = r"(?i)^(on-?going|continu(ing|es)|current|present|now|open|active|inf(inity)?)$"


def _is_whole(cell: str) -> bool:
    return cell.isascii() and cell.isdecimal()


def _first_row_returns(sheet: Sheet, indices: list[int]) -> bool:
    """Whether a label of the first row is also in a later one."""
    first = [sheet.first_row[index] for index in indices]
    later = (sheet.grid.columns[index].text[1:] for index in indices)
    return any(text.isin(first).any() for text in later)


def _has_two_ends(sheet: Sheet) -> bool:
    """For a table with no header that was recognised. `_check_first_row` asks about any doubt."""
    first = sheet.first_row
    if len(first) != 2:
        return False
    if all(map(_is_whole, first)) or _first_row_returns(sheet, [0, 1]):
        return True
    return len(sheet) > 1 and _may_be_header(sheet, [0, 1])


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


def _may_be_sizes(sheet: Sheet) -> bool:
    """Whether the first row could give the numbers of people and of edges."""
    first = sheet.first_row
    if len(first) != 2 or first[1] != str(len(sheet) - 1) or not _is_whole(first[0]):
        return False
    sources, targets = (column.text[1:] for column in sheet.grid.columns[:2])
    return sources.append(targets).nunique() <= int(first[0])


def _check_first_row(sheet: Sheet, options: EdgeFile, listed: list[str]) -> None:
    """With no header, the first row may be something other than an edge."""
    first, indices = sheet.first_row, [sheet.roles[role] for role in ENDS]
    if len(sheet) < 2 or len(first) <= max(indices):
        return
    numbered = [matches(sheet.grid.columns[index].text[1:], r"^\d+$") for index in indices]
    if first == [str(index) for index in range(len(first))] and not np.any(numbered):
        sheet.leave_out(np.arange(len(sheet)) == 0, "only number the columns, and are left out")
        return
    pairs = (
        f"{role} = {json.dumps(sheet.grid.columns[index].cell(0), ensure_ascii=False)}"
        for role, index in sheet.roles.items()
    )
    doubt, otherwise = None, 'columns = ["source", "target"]'
    if not options.columns and _may_be_sizes(sheet):
        doubt = "the numbers of people and of edges"
    elif not options.columns and first == ["0", "1"] and sheet.grid.delimiter == ",":
        doubt = "a header that numbers the columns"
    elif first[indices[0]] not in (*options.as_written, *listed) and _may_be_header(sheet, indices):
        doubt, otherwise = (
            "a header",
            setting("as_written", options.as_written, [first[indices[0]]]),
        )
    if doubt:
        sheet.ask(
            f"line {sheet.line(0)}, {shorten(first)}, may be {doubt}. If so, set columns = "
            f"{{ {', '.join(pairs)} }}; if it is an edge, set {otherwise}"
        )


def _leave_out_totals(sheet: Sheet, options: EdgeFile, listed: list[str]) -> None:
    """Those that `missing` names, and a last row that says Total beside a blank or a number."""
    if words := [word for word in options.missing if re.match(TOTAL_ROW, word)]:
        said = [sheet.column(role).text.isin(words) for role in ENDS]
        sheet.leave_out(np.any(said, axis=0), "are totals, and are left out")
    last = [column.cell(len(sheet) - 1) for column in sheet.grid.columns]
    ends = [last[sheet.roles[role]] for role in ENDS]
    row = np.arange(len(sheet)) == len(sheet) - 1
    if "" in ends and any(re.match(TOTAL_ROW, cell) for cell in last):
        sheet.leave_out(row, "are totals, and are left out")
        return
    for word, other in (ends, ends[::-1]):
        counted = re.fullmatch(r"(\d[\d,. ]*)( [a-z]+)?", other)
        if re.match(TOTAL_ROW, word) and counted and word not in (*options.as_written, *listed):
            earlier = [sheet.column(role).text[:-1] for role in ENDS]
            if not any(matches(text, TOTAL_ROW).any() for text in earlier):
                if re.sub(r"\D", "", counted[1]) != str(len(sheet) - 1):
                    _ask_about_totals(sheet, [word], options)
                sheet.leave_out(row, "are totals, and are left out")
                return


def _ask_about_totals(sheet: Sheet, words: list[str], options: EdgeFile) -> None:
    sheet.ask(
        f"the rows with {shorten(words[0])} may be totals. If so, set "
        f"{setting('missing', options.missing, words)}; if that is a person, set "
        f"{setting('as_written', options.as_written, words)}"
    )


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
    return any(
        re.fullmatch(r"[\d.,]+([eE][-+]?\d+)?", str(value)) for value in sheet.column(name).values()
    )


def _numbers_or_none(sheet: Sheet, name: str, style: NumberStyle, options: Coded) -> list[Any]:
    known = ~unanswered(sheet, name, style, options)
    values = np.full(len(sheet), None)
    values[known] = style.numbers(replace(sheet, grid=sheet.grid.keeping(known)), name)
    return values.tolist()


def read_people(file: DataFile, options: Coded) -> NodeList:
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
        name: _numbers_or_none(sheet, name, style, options)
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


def _edge_sheet(file: DataFile, options: EdgeFile, timed: bool, listed: list[str]) -> Sheet:
    time: Roles = {"time": Role(_INSTANTS, _STARTS if timed else ())}
    optional = {"weight": Role(column_roles.WEIGHT["weight"])}
    optional |= {"end": Role([], column_roles.UNTIL["end"] if timed else ())}
    needed = {**_ENDS, **time} if timed else _ENDS
    sheet = read_table(file, _with_start_as_time(options), [needed], {**optional, **time})
    if not sheet.roles and not timed and not options.columns and _has_two_ends(sheet):
        sheet.assign_in_order(list(_ENDS))
    require_roles(sheet, needed)
    if sheet.header is None:
        _check_first_row(sheet, options, listed)
    _leave_out_totals(sheet, options, listed)
    if "time" in sheet.roles:
        join_times_of_day(sheet)
        settle_date_order(sheet)
    return sheet


def _plainly(label: str) -> str:
    """100000 for R's 1e+05, and Zoë for ZoÃ«, which is UTF-8 in a file read as Windows-1252."""
    if re.fullmatch(r"\d+(\.\d+)?[eE]\+\d\d", label):
        return f"{float(label):.0f}"
    try:
        return label.encode(WINDOWS_1252).decode()
    except UnicodeError:
        return label


def _question_labels(sheet: Sheet, labels: pd.Index, options: EdgeFile) -> None:
    """For people whom no table of nodes has listed."""
    unsure = labels[~labels.isin(options.as_written)] if options.as_written else labels
    if totals := unsure[matches(unsure, TOTAL_ROW)].tolist():
        _ask_about_totals(sheet, totals, options)
    odd = unsure[
        matches(unsure, r"""^["'“‘]|["'”’]$|^\d+[.,]0+$|^\d[\d.]*[eE]\+\d\d$|[Â-Å][^[:ascii:]]""")
    ]
    if not len(odd):
        return
    plain = replaced(odd.str.strip("\"'“‘”’"), r"^(\d+)[.,]0+$", r"\1").map(_plainly)
    twins = plain.isin(labels[labels.isin(plain)]) & (plain.to_numpy() != odd.to_numpy())
    if twins.any():
        label, twin = (shorten(texts[int(twins.argmax())]) for texts in (odd, plain))
        remedy = "list everyone in `nodes`"
        if twins.sum() <= _MOST_NAMED:
            remedy = f"set {setting('as_written', options.as_written, odd[twins].tolist())}"
        sheet.ask(
            f"{label} and {twin} would be two people, and {twins.sum():,} label(s) have such a "
            f"twin. If they are one person, write them alike; if not, {remedy}"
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
    file: DataFile, options: EdgeFile, people: NodeList | None, timed: bool, unit: str | None
) -> tuple[Network, Account]:
    """`unit` is what the times are said to count."""
    listed = people.labels if people else []
    sheet = _edge_sheet(file, options, timed, listed)
    numeric = [role for role in ("time", "end") if role in sheet.roles and is_numeric(sheet, role)]
    numeric += ["weight"] if "weight" in sheet.roles else []
    style = number_style(sheet, numeric)
    sheet = filtered(sheet)
    sources, targets = (sheet.column(role, required=True).text for role in _ENDS)
    two_sided = name_two_sides([sheet.heading(sheet.roles[role]) for role in ENDS])
    two_sided |= bool(_BIPARTITE.search(opening(unpacked(file).content)))
    answers = Answers.of(options.to_dict())
    labels, ends, incomplete = identify(
        sources, targets, as_text(listed), answers, two_sided, sheet.ask
    )
    sheet.leave_out(incomplete, "lack a person, and give no edge")
    if people and len(labels) > len(listed):
        strangers = (ends >= len(listed)).any(axis=1)
        where = f"line {sheet.line(strangers.argmax())}: " if strangers.any() else ""
        raise InputError(f"{where}{shorten(labels[len(listed)])} is not in the file of nodes")
    if not people:
        _question_labels(sheet, labels, options)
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
