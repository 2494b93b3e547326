"""Grids from sources whose cells have types: workbooks, Parquet and DataFrames."""

import io
import re
import warnings
import zipfile
from dataclasses import replace
from functools import lru_cache
from typing import IO, Any
from xml.etree.ElementTree import iterparse

import numpy as np
import pandas as pd
import pyarrow as pa

from ...models import limits
from ...models.errors import InputError, require_known
from .grid import Column, Grid, as_text, require_room

UNCALCULATED = "=formula"
Cells = dict[tuple[int, int], Any]  # by line from 1, and column from 0
Positions = frozenset[tuple[int, int]]
_LITERAL = r'"[^"]*"|\\.'  # in a number format, text that does not scale the number


def _stored_cells(sheet: Any) -> tuple[Cells, Cells, Positions]:
    """The values, the text of those shown with leading zeros, and those shown as percentages."""
    values, padded, percentages = {}, {}, set()
    sheet.reset_dimensions()
    for line, row in enumerate(sheet.iter_rows(), 1):
        for index, cell in enumerate(row):
            if cell.value is None or not str(cell.value).strip():
                continue
            values[line, index] = cell.value
            zeros = re.fullmatch("00+", cell.number_format or "")
            if zeros and isinstance(cell.value, int | float) and cell.value % 1 == 0:
                padded[line, index] = str(int(cell.value)).zfill(len(zeros[0]))
            is_number = isinstance(cell.value, int | float)
            if is_number and "%" in re.sub(_LITERAL, "", cell.number_format or ""):
                percentages.add((line, index))
    return values, padded, frozenset(percentages)


def _merges_and_formulas(source: IO[bytes]) -> tuple[list[Any], list[tuple[int, int]]]:
    """Merged ranges, and formulas with no stored value. Streaming openpyxl shows neither."""
    from openpyxl.utils import coordinate_to_tuple, range_boundaries

    ranges, formulas = [], []
    for _, element in iterparse(source):
        tag = element.tag.rpartition("}")[2]
        if tag == "mergeCell":
            ranges.append(range_boundaries(element.attrib["ref"]))
        elif tag == "c" and element.find("{*}f") is not None:
            stored = element.findtext("{*}v") or element.get("t") in ("str", "inlineStr")
            if not stored and "r" in element.attrib:
                line, column = coordinate_to_tuple(element.attrib["r"])
                formulas.append((line, column - 1))
        elif tag == "row":
            element.clear()
    return ranges, formulas


def _sheet_grid(values: Cells, padded: Cells, percentages: Positions, source: IO[bytes]) -> Grid:
    ranges, formulas = _merges_and_formulas(source)
    values = values | dict.fromkeys(formulas, UNCALCULATED)
    lines, merged = sorted({line for line, _ in values}), set()
    for left, top, _, bottom in ranges:
        # A cell merged downwards belongs to each of its rows.
        for line in lines[np.searchsorted(lines, top + 1) : np.searchsorted(lines, bottom + 1)]:
            for cells in (values, padded):
                if (top, left - 1) in cells:
                    cells[line, left - 1] = cells[top, left - 1]
                    merged.add((line, left - 1))
    width, columns = max((index + 1 for _, index in values), default=0), []
    require_room(len(lines), width)
    for index in range(width):
        column = Column.of([values.get((line, index)) for line in lines])
        shown = zip(lines, column.text.tolist(), strict=True)
        text = as_text([padded.get((line, index), cell) for line, cell in shown])
        columns.append(replace(column, text=text))
    return Grid(
        np.array(lines, int), columns, "", frozenset(merged), frozenset(formulas), percentages
    )


@lru_cache(maxsize=1)  # a network is tried as a matrix, and then as an edge list
def from_workbook(content: bytes, wanted: str | None) -> Grid:
    from openpyxl.reader.excel import ExcelReader

    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            size = sum(item.file_size for item in archive.infolist())
        limits.within(size, limits.DATA_BYTES, "bytes unpacked")
        with warnings.catch_warnings(action="ignore"):
            reader = ExcelReader(io.BytesIO(content), read_only=True, data_only=True)
            reader.read()
            sheets = {sheet.title: sheet for sheet in reader.wb.worksheets}
            if wanted is not None:
                require_known("sheet", wanted, sheets)
            cells = {name: _stored_cells(sheets[name]) for name in ([wanted] if wanted else sheets)}
            filled = [name for name in cells if cells[name][0]] or list(cells)[:1]
            if len(filled) > 1:
                raise InputError(
                    f"it has several sheets; set `sheet` to one of {', '.join(filled)}"
                )
            parts = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
            with reader.archive.open(parts[filled[0]]) as source:
                return _sheet_grid(*cells[filled[0]], source)
    except InputError:
        raise
    except Exception as error:  # a damaged workbook can raise almost anything
        raise InputError(f"this is not a readable xlsx workbook ({error})") from None


def _headed(name: object, series: pd.Series) -> Column:
    """A pandas column, below its name."""
    heading = as_text([str(name).strip()])
    if series.dtype.kind in "iuf":
        text = pa.array(series, from_pandas=True).cast(pa.string()).fill_null("")  # 2, not 2.0
        numbers = np.append(np.nan, series.to_numpy(float, na_value=np.nan))
        return Column(heading.append(as_text(text)), numbers)
    if isinstance(series.dtype, np.dtype) and series.dtype.kind == "M":
        dates = np.append(np.datetime64("NaT", "us"), series.to_numpy("datetime64[us]"))
        text = series.astype(str).mask(series.isna(), "")
        return Column(heading.append(as_text(text)), dates=dates)
    return Column.of([str(name), *series.astype(object).mask(series.isna(), "")])


def from_frame(frame: Any) -> Grid:
    """The names are line 1, as in a CSV file. An index counts if it has a name of its own."""
    levels = [name for name in frame.index.names if name and name not in frame]
    frame = frame.reset_index(levels) if levels else frame
    columns = [_headed(name, series) for name, series in frame.items()]
    return Grid.of(np.arange(1, len(frame) + 2), columns)


def from_parquet(content: bytes) -> Grid:
    from pyarrow import parquet

    try:
        file = parquet.ParquetFile(io.BytesIO(content))
        require_room(file.metadata.num_rows, file.metadata.num_columns)
        frame = file.read().to_pandas(integer_object_nulls=True)
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"this is not a readable Parquet file ({error})") from None
    return from_frame(frame)
