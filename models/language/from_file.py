"""The keys of any table that names a data file."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import numpy as np

from ..errors import InputError, shorten
from .spec import Spec, parsed_by, to_names


def to_columns(value: Any) -> list[str] | dict[str, str] | None:
    if value is None:
        return None
    if isinstance(value, Mapping):
        return {str(role): str(name) for role, name in value.items()}
    return to_names(value)


def _to_headers(value: Any) -> list[str] | None:
    if value is None:
        return None
    return [str(name) for name in (value if isinstance(value, list | tuple) else [value])]


def _to_filters(value: Any) -> dict[str, list[str]] | None:
    if value is None:
        return None
    if not isinstance(value, Mapping):
        raise InputError(f"expected a table from header to values, got {shorten(value)}")
    several = list | tuple | range | np.ndarray
    return {
        str(header): [str(item) for item in (given if isinstance(given, several) else [given])]
        for header, given in value.items()
    }


TimeFormat = Literal[
    "day-first",
    "month-first",
    "iso-week",
    "mmwr-week",
    "sunday-week",
    "monday-week",
    "month",
    "financial-year",
    "number",
]


class FromFile(Spec):
    """A data file, and whatever about its layout cannot be worked out from it.

    `columns` maps roles to headers, or lists the roles in order. `where` and `exclude` map
    headers to the values whose rows are kept or dropped. `ignore` lists the headers of columns to
    leave out.
    """

    file: Any = None
    columns: Annotated[Any, parsed_by(to_columns)] = None
    ignore: Annotated[Any, parsed_by(_to_headers)] = None
    encoding: str | None = None
    decimal: Literal[".", ","] | None = None
    sheet: str | None = None
    time_format: TimeFormat | None = None
    where: Annotated[Any, parsed_by(_to_filters)] = None
    exclude: Annotated[Any, parsed_by(_to_filters)] = None
