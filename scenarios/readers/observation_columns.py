"""The options for reading a fit's data, and the roles that its columns get."""

import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ...models.errors import InputError, require_known, shorten
from ...models.language.from_file import FromFile
from ...models.networks.column_roles import normal
from ..tables.across import caption_with_labels, read_across
from ..tables.headers import Role
from ..tables.sheet import Sheet
from ..tables.table import read_table, require_named
from ..tables.time_columns import PARTS
from . import line_lists, running_totals
from .rates import RATE_HEADERS
from .row_times import TIME

_ROLES = {
    "time": TIME,
    "day": Role([], ["day"]),
    "end": Role([]),
    "group": Role(["group", "sex"]),
    "event": Role(["event"]),
    "positive": Role(["positive", "positives"]),
    "tested": Role(["tested", "tests"]),
    "count": Role(["count", "cases", "diagnoses"], ["new cases", *running_totals.HEADERS]),
    "rate": Role(["rate"], RATE_HEADERS),
    "population": Role(["population"]),
} | PARTS
_RESULT = Role(["positive"], ["result", "test result", "infected"])
KINDS = (("positive", "tested"), ("count",), ("rate",))
_KINDS_OF_PERSON = {"case": (), "respondent": ("positive",)}
COUNTS = ("positive", "tested", "count")
VALUES = (*COUNTS, "rate", "population")
_NOT_COUNTS = r"\b(rates?|per|percent\w*|prevalence|incidence|population|tested|positiv\w*)\b|%"
_CHOICES = {
    "across": ("count", "rate"),
    "each_row": _KINDS_OF_PERSON,
    "rates_over": ("year", "row"),
}


@dataclass(frozen=True)
class DataOptions:
    """How to read the file. The fields are the keys of a fit's `layout`."""

    columns: Any = None
    ignore: Any = None
    where: Mapping[str, Any] = field(default_factory=dict)
    exclude: Mapping[str, Any] = field(default_factory=dict)
    groups: Mapping[str, str] = field(default_factory=dict)
    start: Any = None
    time: Any = None
    time_unit: str | None = None
    pool: bool = False
    encoding: str | None = None
    decimal: Any = None
    sheet: str | None = None
    time_format: Any = None
    population: Any = None
    per: Any = None
    year_begins: Any = None
    rates_over: str | None = None
    across: str | None = None
    each_row: str | None = None
    covers: Any = None
    cumulative: bool | None = None
    estimates: bool = False
    blank: Any = None

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if (given := getattr(self, key)) is not None:
                require_known(f"value of {key}", str(given), choices)
        for key in ("cumulative", "estimates"):
            if getattr(self, key) not in (None, True, False):
                raise InputError("expected True or False", key)
        if self.covers is not None and self.each_row != "case":
            raise InputError("this is for lists of cases, with --each-row case", "covers")
        if self.each_row and (self.cumulative or self.across or self.blank is not None):
            raise InputError("people have no `cumulative`, `across` or `blank`", "each_row")

    @property
    def options(self) -> FromFile:
        keys = [key for key in FromFile.model_fields if key != "file"]
        return FromFile(**{key: getattr(self, key) or None for key in keys})


class Series(NamedTuple):
    """In a wide table, roles such as "male.tested" and "count:recovery" read one series each."""

    group: str = ""
    event: str = ""

    @classmethod
    def of(cls, role: str) -> "Series":
        name, _, event = role.partition(":")
        return cls(name.rpartition(".")[0], event)

    def role(self, plain: str, sheet: Sheet) -> str:
        """The most particular of the sheet's roles that is for this series."""
        of_group = f"{self.group}.{plain}"
        names = (f"{of_group}:{self.event}", f"{plain}:{self.event}", of_group)
        return next((name for name in names if name in sheet.roles), plain)


def plain_role(role: str) -> str:
    return role.partition(":")[0].rpartition(".")[2]


def series_in(sheet: Sheet) -> list[Series]:
    """A population only serves the series that are counted."""
    counted = [role for role in sheet.roles if plain_role(role) in (*COUNTS, "rate")]
    series = sorted(set(map(Series.of, counted)))
    if len({bool(each.event) for each in series}) > 1:
        raise InputError("name the event of every count, as in count:infection", "columns")
    return [each for each in series if any(each)] or [Series()]


def _question_wide_counts(sheet: Sheet) -> None:
    """Headers such as Cases Male and Cases Female, which a header of two rows also gives."""
    headings = {}
    for heading in sheet.header or ():
        kind, _, group = normal(heading).partition(" ")
        if group and kind in _ROLES["count"].headers:
            headings[group] = heading
    if len(headings) > 1:
        each = " ".join(
            "--column " + shlex.quote(f"{group}.count={name}") for group, name in headings.items()
        )
        single = shlex.quote(f"count={next(iter(headings.values()))}")
        raise InputError(
            f"it has several columns of counts. If they are the scenario's groups, give {each}; "
            f"or choose one, as with --column {single}"
        )


def _headed_sheet(source: Any, layout: DataOptions, each_row: str | None) -> tuple[Sheet, bool]:
    """With whether it has all the columns that it needs."""
    given = [role for role in layout.options.columns or () if role]
    for role in given:
        require_known("role in `columns`", plain_role(role), _ROLES)
    named = set(map(plain_role, given))
    kinds = [kind for kind in KINDS if named & set(kind)] or KINDS
    roles, extras = _ROLES, ["group", "event", "population"]
    if each_row:
        kinds, extras = [_KINDS_OF_PERSON[each_row]], ["group", "event"]
        roles = _ROLES | {"positive": _RESULT}
    wide = {plain_role(role) for role in given if plain_role(role) != role}
    timed = ["time"] if layout.time is None else []
    needed = [{role: roles[role] for role in (*timed, *kind) if role not in wide} for kind in kinds]
    optional = {role: roles[role] for role in (*extras, *([*PARTS, "day"] if timed else ()))}
    sheet = read_table(source, layout.options, needed, optional, any_role=True)
    present = set(map(plain_role, sheet.roles))
    return sheet, any(present >= {*timed, *kind} for kind in kinds)


def sheet_with_roles(source: Any, layout: DataOptions) -> Sheet:
    sheet, complete = _headed_sheet(source, layout, layout.each_row)
    if (layout.across or not complete) and not layout.each_row and layout.time is None:
        roles = {role: _ROLES[role] for role in ("time", "group", "event", "population", *PARTS)}
        value, numbered = layout.across or "count", bool(layout.across)
        if melted := read_across(source, layout.options, roles, value, numbered=numbered):
            sheet, complete = melted, True
    if layout.across and not sheet.is_melted:
        raise InputError("no header has two or more times in it", "across")
    if not complete and not layout.each_row:
        people, has_results = _headed_sheet(source, layout, "respondent")
        if has_results and line_lists.are_answers(people):
            sheet, complete = people, True
    require_named(sheet)
    if not complete:
        _question_wide_counts(sheet)
        first = f"The first row is {shorten(sheet.header or sheet.first_row, 200)}"
        if layout.each_row:
            kind = _KINDS_OF_PERSON[layout.each_row]
            needed = [*(["time"] if layout.time is None else []), *kind]
            flags = " ".join(f"--column {role}=HEADER" for role in needed)
            raise InputError(f"expected a column for {' and '.join(needed)}. {first}. Give {flags}")
        raise InputError(
            "expected the columns time, positive and tested, or time and count, or time and rate. "
            f"{first}. Name others with --column ROLE=HEADER, and with no time column give --time. "
            "If each row is one person, give --each-row case or --each-row respondent"
        )
    return sheet


def question_melted(sheet: Sheet, layout: DataOptions) -> None:
    caption_with_labels(sheet)
    said = re.search(_NOT_COUNTS, normal(" ".join(sheet.captions)))
    if sheet.is_melted and said and not layout.across:
        raise InputError(
            f"it says {shorten(said[0])}, so its cells may not be counts; choose rows with "
            "--where, and give --across count or --across rate"
        )
