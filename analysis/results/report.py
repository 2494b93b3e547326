"""A result's sections as one self-contained HTML page, or as plain text."""

import base64
import re
import textwrap
import warnings
from collections.abc import Callable
from functools import partial
from itertools import zip_longest
from pathlib import Path
from typing import Any

import jinja2
import pandas as pd
from markupsafe import Markup, escape

from ...models.describing.diagram import diagram
from ...models.errors import Caveat, FadeoutWarning
from ...scenarios.scenario import Scenario
from .contents import Contents
from .figures import style
from .migration import shown_sections
from .parts import Chart, Section

# Characters to a line of plain text.
_LINE, _CELL_LINE = 96, 34


def _address(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _image(result: Contents, on_failure: Callable[[Caveat], object], chart: Chart) -> str | None:
    chart = style.in_calendar(chart, result.start)
    try:
        return _address(*style.as_image(chart))
    except Exception as error:  # whatever it was, the rest of the page is still worth having
        text = f"The figure `{chart.name}` could not be drawn ({error!r})."
        on_failure(Caveat("not-drawn", text, chart.name))
        return None


def _with_code(text: str) -> Markup:
    """Escape the text, then show `this` as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def _diagram(scenario: Scenario | None) -> dict[str, Any] | None:
    drawn = diagram(scenario) if scenario else None
    if drawn is None:
        return None
    return {
        "images": [_address("svg+xml", svg.encode()) for svg in drawn.parts],
        "caption": drawn.caption,
    }


def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["code"] = _with_code
    environment.globals["diagram"] = _diagram
    return environment


def as_html(result: Contents, whole_page: bool = True) -> str:
    sections = [part for part in shown_sections(result) if whole_page or part.on_screen]
    template = templates().get_template("page.html" if whole_page else "sections.html")
    return template.render(
        result=result,
        sections=sections,
        whole_page=whole_page,
        image=partial(_image, result, _warn),
    )


def _warn(message: str) -> None:
    warnings.warn(message, FadeoutWarning, stacklevel=2)


def as_report(result: Contents) -> tuple[str, list[Caveat]]:
    """The whole page, and a sentence for each part of it that could not be drawn."""
    failures: list[Caveat] = []
    try:
        sections = shown_sections(result)
    except Exception as error:  # some figures are worked out here
        text = f"The report could not be drawn ({error!r}), but the tables are saved."
        failures.append(Caveat("not-drawn", text, "report"))
        sections = [Section("Report", failures)]
    image = partial(_image, result, failures.append)
    page = templates().get_template("page.html")
    return page.render(result=result, sections=sections, whole_page=True, image=image), failures


def _table_lines(table: pd.DataFrame) -> list[str]:
    """Columns side by side. Those that hold sentences are wrapped."""
    rows = [list(map(str, table.columns)), *table.astype(str).to_numpy().tolist()]
    cells = [[textwrap.wrap(cell, _CELL_LINE) or [""] for cell in row] for row in rows]
    lines = [line for row in cells for line in zip_longest(*row, fillvalue="")]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    heading_lines = max(map(len, cells[0]))
    lines.insert(heading_lines, tuple("-" * width for width in widths))
    return ["  ".join(map(str.ljust, line, widths)).rstrip() for line in lines]


def caveats_as_text(result: Contents) -> list[str]:
    """A paragraph for each warning, and then for each note."""
    warned = [f"Warning: {message}" for message in result.warnings]
    noted = [f"Note: {message}" for message in result.notes]
    return [textwrap.fill(paragraph, _LINE) for paragraph in warned + noted]


def as_text(result: Contents, with_caveats: bool = True) -> str:
    blocks = []
    for section in shown_sections(result):
        if section.on_screen and (section.text or section.source or section.table is not None):
            blocks.append(f"{section.title}\n{'=' * len(section.title)}")
            if section.table is not None:
                blocks.append("\n".join(_table_lines(section.table)))
            blocks += [textwrap.fill(paragraph, _LINE) for paragraph in section.text]
            blocks += [section.source] if section.source else []
    if with_caveats:
        blocks += caveats_as_text(result)
    return "\n\n".join(blocks)
