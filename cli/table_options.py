"""The options that say how to read a table, which every command that reads one takes."""

import re
from typing import Annotated, Any

from .common import Texts, repeated, text_option

Columns = Annotated[
    Texts,
    repeated("--column", "ROLE=HEADER", "Use another column; or all roles in order, as a,b,c."),
]
Ignore = Annotated[Texts, repeated("--ignore", "HEADER", "Leave a column out.")]
Where = Annotated[Texts, repeated("--where", "HEADER=VALUE", "Keep rows; != drops them.")]
Encoding = Annotated[str | None, text_option("The file's, such as cp1250.")]
Decimal = Annotated[str | None, text_option("The file's decimal mark.")]
Sheet = Annotated[str | None, text_option("The workbook's sheet.")]


def _pairs(texts: Texts, option: str, form: str) -> list[tuple[str, str]]:
    """Either side may be empty, since headers and categories can be blank."""
    from ..models.errors import InputError

    pairs = []
    for text in texts or []:
        name, equals, value = text.partition("=")
        if not equals:
            raise InputError(f"expected {form}, got {text!r}", option)
        pairs.append((name.strip(), value.strip()))
    return pairs


def as_mapping(texts: Texts, option: str, form: str) -> dict[str, str]:
    from ..models.errors import InputError

    mapping = {}
    for name, value in _pairs(texts, option, form):
        if name in mapping:
            raise InputError(f"{name!r} is given twice", option)
        mapping[name] = value
    return mapping


def as_blank(texts: Texts) -> str | dict[str, str] | None:
    """One meaning for every mark, or MARK=MEANING for each. A meaning may be such as <=4."""
    pairs = [re.split(r"(?<!<)=", text, maxsplit=1) for text in texts or []]
    if len(pairs) == 1 and len(pairs[0]) == 1:
        return pairs[0][0]
    return {pair[0].strip() if len(pair) > 1 else "": pair[-1] for pair in pairs} or None


def as_layout(column: Texts, where: Texts, **others: Any) -> dict[str, Any]:
    """The options that were given, as the `layout` of a study."""
    layout: dict[str, Any] = {"where": {}, "exclude": {}, **others}
    if column and len(column) == 1 and "=" not in column[0] and "," in column[0]:
        layout["columns"] = [role.strip() for role in column[0].split(",")]
    else:
        layout["columns"] = as_mapping(column, "--column", "ROLE=HEADER")
    for name, value in _pairs(where, "--where", "HEADER=VALUE"):
        # HEADER!=VALUE is split at its equals sign, which leaves the ! on the header.
        rules = layout["exclude" if name.endswith("!") else "where"]
        rules.setdefault(name.rstrip("! "), []).append(value)
    return {key: value for key, value in layout.items() if value not in (None, {}, [])}
