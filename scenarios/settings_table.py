"""A table with a column for each setting and a row for each point of a sweep."""

from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from ..models.errors import InputError, located, shorten
from ..models.spec import FromFile
from . import cells
from .scenario import Scenario
from .tables import find_table, normal
from .text import data_file


def _keys(data: Any, prefix: str = "") -> Iterator[str]:
    if isinstance(data, list) and all(isinstance(item, Mapping) for item in data):
        data = {item.get("name", place + 1): item for place, item in enumerate(data)}
    for key, item in data.items() if isinstance(data, Mapping) else ():
        yield from (f"{prefix}{key}", *_keys(item, f"{prefix}{key}."))


def read_settings(source: Any, scenario: Scenario) -> pd.DataFrame:
    file, columns = data_file(source), {}
    known = [*scenario.parameters, "population", *_keys(scenario.to_dict())]
    with located(file=file.name):
        sheet = find_table(file, FromFile(), {"setting": known})
        if sheet.header is None:
            raise InputError(
                "its header must name parameters or dotted keys; the first row is "
                f"{shorten(sheet.lines[0][1])}"
            )
        for place, header in enumerate(sheet.header):
            alike = {name for name in known if normal(name) == normal(header)}
            name = alike.pop() if len(alike) == 1 else header
            if name in columns or not name:
                raise InputError(f"column {place + 1} has no header, or repeats another's")
            sheet.roles = {name: place}
            texts = sheet.texts(name, required=True)
            columns[name] = (
                cells.numbers(sheet, name) if all(map(cells.is_number, texts)) else texts
            )
    return pd.DataFrame(columns)
