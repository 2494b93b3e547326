"""A result's sections as one self-contained HTML page, or as plain text."""

import base64
import re
import textwrap
from itertools import zip_longest
from pathlib import Path

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from .result import Chart, Result


def _image(chart: Chart) -> str:
    from .figures.style import as_png

    return "data:image/png;base64," + base64.b64encode(as_png(chart)).decode()


def _with_code(text: str) -> Markup:
    """Escape the text, then show `this` as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def as_html(result: Result, whole_page: bool = True) -> str:
    templates = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters["code"] = _with_code
    sections = [part for part in result._sections() if whole_page or part.on_screen]
    template = templates.get_template("page.html" if whole_page else "sections.html")
    return template.render(result=result, sections=sections, image=_image)


def _table_lines(table: pd.DataFrame) -> list[str]:
    """Columns side by side. Those that hold sentences are wrapped."""
    rows = [list(map(str, table.columns)), *table.astype(str).to_numpy().tolist()]
    cells = [[textwrap.wrap(cell, 34) or [""] for cell in row] for row in rows]
    lines = [line for row in cells for line in zip_longest(*row, fillvalue="")]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(max(map(len, cells[0])), tuple("-" * width for width in widths))
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def as_text(result: Result, with_caveats: bool = True) -> str:
    blocks = []
    for section in result._sections():
        if section.on_screen and (section.text or section.table is not None):
            blocks.append(f"{section.title}\n{'=' * len(section.title)}")
            if section.table is not None:
                blocks.append("\n".join(_table_lines(section.table)))
            blocks += [textwrap.fill(paragraph, 96) for paragraph in section.text]
    if with_caveats:
        blocks += [textwrap.fill(f"Warning: {message}", 96) for message in result.warnings]
        blocks += [textwrap.fill(f"Note: {message}", 96) for message in result.notes]
    return "\n\n".join(blocks)
