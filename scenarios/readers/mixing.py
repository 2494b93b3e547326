"""A mixing matrix, from a square table or from a row for each pair of levels."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...models.errors import InputError, shorten, unknown
from ...models.networks.column_roles import normal
from ...models.schema.strata import PRINTED_ROUNDING, Mixing
from ...models.table import Array
from ..data_file import Account, DataFile
from ..tables.grid import matches
from ..tables.headers import HEAD, Role, header_at, uncommented
from ..tables.number_style import NumberStyle, number_style
from ..tables.sheet import TOTAL_ROW, Sheet
from ..tables.table import filtered, opened, read_table, require_roles, without_surroundings

Matrix = dict[str, dict[str, float]]
_PAIRS = {
    "from": Role(["from", "source", "ego", "participant", "respondent"]),
    "to": Role(["to", "target", "alter", "partner", "contact"]),
    "value": Role(["value"], ["share", "shares", "proportion", "contacts", "partners", "weight"]),
}
_NUMBER = re.compile(r"[-+−]?[\d.,]+([eE][-+]?\d+)?\s?%?")
_PARTNERS_FIRST = re.compile(r"(to|alter|partners?|contacts?) ?[\\/].+")  # in the corner
_PLACEHOLDER = re.compile(r"(?i)(?:[xv]|col(?:umn)? ?)?(\d+)")
_OR_PAIRS = (
    "For a row for each pair, head the columns from, to and value, or give these roles in `columns`"
)


def _loosely(label: str) -> str:
    return re.sub("[‐‑–—−]", "-", normal(label)).replace(" ", "")


def _as_r_name(level: str) -> str:
    """What R makes of a column's name: X15.19 for 15-19."""
    return re.sub(r"[^\w.]", ".", level if level[:1].isalpha() else f"X{level}")


def _candidates(label: str, levels: Sequence[str]) -> list[int]:
    """Letter case, spaces and the kind of dash matter only if they tell two levels apart."""
    if label in levels:
        return [levels.index(label)]
    return [
        index
        for index, level in enumerate(levels)
        if _loosely(label) in (_loosely(level), _loosely(_as_r_name(level)))
    ]


def _index_of(label: str, levels: Sequence[str], line: int) -> int:
    if len(alike := _candidates(label, levels)) != 1:
        raise InputError(f"line {line}: {unknown('level', label, levels)}")
    return alike[0]


def _only_count(labels: Sequence[str], levels: Sequence[str]) -> bool:
    """Whether they are the numbers that R or pandas gives to rows or columns with no names."""
    numbers = [int(match[1]) for match in map(_PLACEHOLDER.fullmatch, labels) if match]
    counting = any(numbers == list(range(first, first + len(levels))) for first in (0, 1))
    named = all(_candidates(label, levels) for label in labels)
    return counting and len(labels) == len(levels) and not named


def _require_each_once(indices: Sequence[int], levels: Sequence[str], what: str) -> None:
    for index, level in enumerate(levels):
        if (count := indices.count(index)) != 1:
            raise InputError(f"it has {count or 'no'} {what}s for the level {level!r}")


def _numbers(sheet: Sheet, roles: Sequence[str], style: NumberStyle) -> tuple[Array, bool]:
    """Row by role, and whether the cells have % signs, which have made fractions of them."""
    numbers = np.column_stack([style.numbers(sheet, role, required=False) for role in roles])
    signed = np.column_stack([sheet.percentages(role) for role in roles])
    for wrong, problem in (
        (np.isnan(numbers), "a value is missing; write 0 where there is no contact"),
        (numbers < 0, "a value is negative"),
        (signed.any() & ~signed & (numbers > 0), "a value has no % sign, but others have"),
    ):
        if wrong.any():
            raise InputError(f"line {sheet.line(wrong.any(axis=1).argmax())}: {problem}")
    return numbers, bool(signed.any())


def _from_pairs(sheet: Sheet, levels: Sequence[str], options: Mixing) -> tuple[Array, bool, str]:
    require_roles(sheet, _PAIRS)
    if "Total" not in levels:
        sheet.leave_out_totals("from")
    style = number_style(sheet, ["value"])
    sheet = filtered(sheet)
    numbers, signed = _numbers(sheet, ["value"], style)
    matrix, lines = np.zeros((len(levels), len(levels))), {}
    labels = zip(sheet.texts("from", True), sheet.texts("to", True), strict=True)
    for row, pair in enumerate(labels):
        line = sheet.line(row)
        ego, alter = (_index_of(label, levels, line) for label in pair)
        if lines.setdefault((ego, alter), line) != line:
            raise InputError(
                f"lines {lines[ego, alter]} and {line} are for the same pair of levels; delete "
                "one, or choose rows with `where`"
            )
        matrix[ego, alter] = numbers[row, 0]
    _require_each_once(list({ego for ego, _ in lines}), levels, "row")
    absent = sorted(set(np.ndindex(matrix.shape)) - set(lines))
    # Shares must add up, which shows that nothing is left for an absent pair.
    if absent and options.holds == "contacts" and options.absent is None:
        ego, alter = absent[0]
        sheet.ask(
            f"{len(absent):,} pair(s) of levels have no row; the first is from {levels[ego]} to "
            f"{levels[alter]}. Add their rows, or if they have no contact, set absent = 0"
        )
    sheet.note_unused()
    return matrix, signed, style.text


def _is_total(label: str, levels: Sequence[str]) -> bool:
    return bool(re.match(TOTAL_ROW, label)) and _loosely(label) not in map(_loosely, levels)


def _has_numbers_first(sheet: Sheet) -> bool:
    return bool(matches(sheet.grid.columns[0].text, f"^{_NUMBER.pattern}$").any())


def _take_top_labels(sheet: Sheet, levels: Sequence[str]) -> tuple[int, list[str]] | None:
    """The line of labels, if there is one. It and all that surrounds the table leave the sheet."""
    filled = [column for column in sheet.grid.columns if not column.blank.all()]
    if len(filled) < len(sheet.grid.columns):
        kept = [index for index, column in enumerate(sheet.grid.columns) if not column.blank.all()]
        signed = {
            (line, kept.index(index)) for line, index in sheet.grid.percentages if index in kept
        }
        sheet.grid = replace(sheet.grid, columns=filled, percentages=frozenset(signed))
    head = sheet.grid.rows(slice(HEAD))
    loose = [(line, list(map(_loosely, uncommented(cells))) or [""]) for line, cells in head]
    top = header_at(loose, {level: Role([_loosely(level)]) for level in levels})
    if top is None:
        without_surroundings(sheet)
        head, top = sheet.grid.rows(slice(1)), 0
        others = head[0][1][1:]
        if len(sheet) <= len(levels) and all(map(_NUMBER.fullmatch, filter(None, others))):
            if _has_numbers_first(sheet):
                return None
            raise InputError("it has labels down the side only; put the levels on top too")
    line, cells = head[top]
    sheet.grid = sheet.grid.take(slice(top + 1, None))
    without_surroundings(sheet)
    return line, uncommented(cells) or [""]


def _rows_by_label(sheet: Sheet, levels: Sequence[str]) -> list[int] | None:
    """None if the rows are only numbered."""
    sheet.roles = {"level": 0}
    totals = [_is_total(label, levels) for label in sheet.texts("level", required=True)]
    sheet.leave_out(np.array(totals), "are totals, and are left out")
    if _only_count(sheet.texts("level"), levels):
        return None
    labels = enumerate(sheet.texts("level"))
    rows = [_index_of(label, levels, sheet.line(row)) for row, label in labels]
    _require_each_once(rows, levels, "row")
    return rows


def _columns_by_label(
    labels: list[str], levels: Sequence[str], line: int, rows: int
) -> list[int] | None:
    """None if the columns are only numbered."""
    if _only_count(labels, levels):
        return None
    try:
        columns = [_index_of(label, levels, line) for label in labels]
    except InputError as error:
        advice = "Rows' labels go in the first column, and every other column is a level's"
        raise InputError(
            f"{error.problem}. {_OR_PAIRS if rows > len(levels) else advice}"
        ) from None
    _require_each_once(columns, levels, "column")
    return columns


def _from_square(sheet: Sheet, levels: Sequence[str]) -> tuple[Array, bool, str]:
    if sheet.options.where or sheet.options.exclude or sheet.options.ignore:
        raise InputError(
            f"`where`, `exclude` and `ignore` do not apply to a square table. {_OR_PAIRS}"
        )
    size, top = len(levels), _take_top_labels(sheet, levels)
    width = int(sheet.grid.widths().max())
    if top and len(top[1]) > 1 and _is_total(top[1][-1], levels):
        top, width = (top[0], top[1][:-1]), width - 1
        sheet.note("total-column", f"The last column of {sheet.name} is a total, and is left out.")
    has_side = width > size or not _has_numbers_first(sheet)
    has_side = top is not None and (has_side or not top[1][0])
    rows = columns = list(range(size))
    how = f"no labels, so rows and columns are in the order {', '.join(levels)}"
    if top is not None:
        line, labels = top
        if has_side and len(labels) >= max(width, 2):  # R writes no corner
            corner, *labels = labels
            if _PARTNERS_FIRST.fullmatch(normal(corner)):
                raise InputError(f"{shorten(corner)} says that rows are partners; transpose it")
        on_top = _columns_by_label(labels, levels, line, len(sheet))
        down_side = _rows_by_label(sheet, levels) if has_side else None
        rows, columns = down_side or on_top or rows, on_top or down_side or columns
        if on_top and down_side:
            how = "rows and columns by their labels"
        elif on_top or down_side:
            order = ", ".join(levels[index] for index in rows)
            how = f"one set of labels, so rows and columns are in the same order: {order}"
    if (len(sheet), width - has_side) != (size, size):
        raise InputError(
            f"{size} levels need {size} rows of {size} numbers, but it has {len(sheet)} row(s) of "
            f"{width - has_side}. {_OR_PAIRS}"
        )
    roles = [f"value for {levels[index]}" for index in columns]
    sheet.roles = {role: index + has_side for index, role in enumerate(roles)}
    style = number_style(sheet, roles)
    matrix = np.zeros((size, size))
    matrix[np.ix_(rows, columns)], signed = _numbers(sheet, roles, style)
    sheet.roles = {}
    return matrix, signed, f"{how}; {style.text}"


def _as_shares(matrix: Array, signed: bool, levels: Sequence[str], sheet: Sheet) -> Array:
    """Each row must add up to 1, or to 100 if the cells may be percentages with no sign."""

    def add_up(axis: int, whole: float) -> Array:
        return np.abs(matrix.sum(axis=axis) / whole - 1) <= PRINTED_ROUNDING

    wholes = [1] if signed else [1, 100]
    for whole in wholes:
        if add_up(1, whole).all():
            if whole > 1:
                sheet.note(
                    "percent-rows", f"Each row of {sheet.name} adds up to 100, so it is in percent."
                )
            return matrix / whole
    if any(add_up(0, whole).all() for whole in wholes):
        raise InputError(
            "its columns add up as shares do, but its rows do not. Each row must have the partners "
            "of one level, so transpose the table, or swap `from` and `to`"
        )
    row = int(max((add_up(1, whole) for whole in wholes), key=np.sum).argmin())
    raise InputError(
        f"the shares of {levels[row]!r} add up to {matrix[row].sum():g}, not 1 or 100%; if these "
        'are contacts per person, add holds = "contacts"'
    )


def read_mixing(file: DataFile, options: Mixing, levels: Sequence[str]) -> tuple[Matrix, Account]:
    sheet = opened(file, options, _PAIRS)
    if not len(sheet):
        raise InputError("it has no rows of data")
    if options.columns or header_at(sheet.grid.rows(slice(HEAD)), _PAIRS) is not None:
        sheet = read_table(file, options, [_PAIRS], {})
        matrix, signed, how = _from_pairs(sheet, levels, options)
    else:
        sheet = opened(file, options, {level: Role([level]) for level in levels})
        matrix, signed, how = _from_square(sheet, levels)
    if options.holds == "shares":
        matrix = _as_shares(matrix, signed, levels, sheet)
    elif signed:
        raise InputError('percentages are shares of partners; leave out holds = "contacts"')
    by_level = {
        ego: dict(zip(levels, row, strict=True))
        for ego, row in zip(levels, matrix.tolist(), strict=True)
    }
    meaning = "shares of partners" if options.holds == "shares" else "contacts per person"
    example = f"as in {matrix[0, -1]:.4g} for {levels[0]} with {levels[-1]}"
    return by_level, sheet.account(how, f"{meaning}, {example}")
