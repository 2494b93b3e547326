"""A result as plain text: the answer alone, or every section."""

import textwrap
from collections.abc import Iterator
from itertools import islice, zip_longest
from typing import Literal, NamedTuple

import pandas as pd

from ...models.errors import printable
from .contents import Contents
from .migration import shown_sections
from .terms import with_terms

WIDTH = 80  # characters
_NARROWEST_COLUMN, _GAP = 9, "  "


class Block(NamedTuple):
    """A paragraph or a table. A terminal colours it by its role."""

    role: Literal["title", "answer", "text", "limit", "aside", "warning"]
    text: str


def paragraph(text: str) -> str:
    return textwrap.fill(text.replace("`", ""), WIDTH, break_on_hyphens=False)


def _widths(rows: list[list[str]]) -> list[int]:
    """Headings give way to their cells, and then the widest columns, until the table fits."""
    columns = list(zip(*rows, strict=True))
    widths = [max(map(len, column)) for column in columns]
    of_cells = [max(map(len, [*cells, *heading.split()]), default=0) for heading, *cells in columns]
    of_words = [max(map(len, " ".join(column).split()), default=0) for column in columns]
    for least in (of_cells, [max(width, _NARROWEST_COLUMN) for width in of_words]):
        while sum(widths) + len(_GAP) * (len(widths) - 1) > WIDTH:
            roomy = [index for index, width in enumerate(widths) if width > least[index]]
            if not roomy:
                break
            widths[max(roomy, key=widths.__getitem__)] -= 1
    return widths


def _table(table: pd.DataFrame) -> str:
    rows = [[str(cell).replace("`", "") for cell in row] for row in [table, *table.to_numpy()]]
    widths = _widths(rows)
    wrapped = [
        [textwrap.wrap(cell, max(width, 1)) for cell, width in zip(row, widths, strict=True)]
        for row in rows
    ]
    wrapped.insert(1, [["-" * width] for width in widths])
    lines = (line for row in wrapped for line in zip_longest(*row, fillvalue=""))
    return "\n".join(_GAP.join(map(str.ljust, line, widths)).rstrip() for line in lines)


def caveat_blocks(result: Contents, verbose: bool) -> Iterator[Block]:
    for warning in result.warnings if verbose else result.cautions:
        yield Block("warning", paragraph(f"Warning: {warning}"))
    for note in result.notes if verbose else ():
        yield Block("aside", paragraph(f"Note: {note}"))


def section_blocks(result: Contents, verbose: bool) -> Iterator[Block]:
    sections = islice(shown_sections(result), None if verbose else 1)
    for position, (section, terms) in enumerate(with_terms(sections, with_charts=False)):
        if not (section.text or section.source or section.table is not None):
            continue
        about = f" ({result.scenario.name})" if result.scenario and not position else ""
        yield Block("title", paragraph(section.title + about))
        for index, text in enumerate(section.text):
            yield Block("text" if position or index else "answer", paragraph(text))
        if section.table is not None:
            yield Block("text", _table(section.table))
        if section.source:
            yield Block("text", section.source)
        if section.limit:
            yield Block("limit", paragraph(f"Keep in mind: {section.limit}"))
        if terms:
            yield Block("aside", "\n".join(paragraph(f"{term}: {terms[term]}.") for term in terms))


def as_text(result: Contents, verbose: bool = False) -> str:
    blocks = [*section_blocks(result, verbose), *caveat_blocks(result, verbose)]
    return printable("\n\n".join(block.text for block in blocks))
