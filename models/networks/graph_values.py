"""What the values in a user's graph mean: which are times, which are missing, which are people."""

import re
from collections.abc import Hashable, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np

from ..errors import InputError, shorten
from ..table import Array

# Letter case counts, since Na and Nan are names.
MISSING_MARKS = frozenset(
    ["", "NA", "N/A", "n/a", "#N/A", "<NA>", "NaN", "nan", "NULL", "null", "None", ".", "-", "?"]
)
_ISO_DATE = re.compile(r"\s*\d{4}-\d\d-\d\d")
_WHOLE_WITH_POINT = re.compile(r"(-?\d+)\.0+")
_LIST_THEM = "If that is meant, list everyone in `nodes`"


def known(value: Any) -> Any:
    """None in place of NaN, NaT and pandas' NA."""
    import pandas as pd

    return None if pd.isna(value) is True else value


def check_labels(labels: Sequence[Hashable], by_column: bool) -> None:
    """Refuse marks for a missing value, and one number written in two ways.

    Columns get their types one by one, so there 1 and "1" are also one person split in two.
    """
    texts = {label for label in labels if isinstance(label, str)}
    others = [label for label in labels if not isinstance(label, str)]
    marks = sorted(text for text in texts if text.strip() in MISSING_MARKS)
    marks += [label for label in others if known(label) is None]
    if marks:
        problem = f"{shorten(marks[0])} marks a missing value, and is not a person"
        raise InputError(f"{problem}; drop it and its contacts. {_LIST_THEM}")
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
        raise InputError(f"{both} would be two people; write them the same way. {_LIST_THEM}")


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
    found = [_parsed(value) for value in distinct]
    # A missing value has code -1, and so takes the last entry.
    if found and all(isinstance(value, date | np.datetime64) for value in found):
        zones = {getattr(value, "tzinfo", None) is not None for value in found}
        return np.array([*map(instant, found), "NaT"], "datetime64[us]")[codes], zones
    suspects_first = sorted(distinct, key=lambda value: isinstance(_parsed(value), date))
    numbers = {value: _number(value, what) for value in suspects_first}
    return np.array([*(numbers[value] for value in distinct), np.nan])[codes], set()
