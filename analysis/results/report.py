"""A result as HTML: its answer for a notebook, or all of it as one self-contained page."""

import base64
import re
import warnings
from collections.abc import Iterable
from functools import partial
from itertools import islice
from pathlib import Path

import jinja2
from markupsafe import Markup, escape

from ...models.describing.diagram import diagram
from ...models.errors import Caveat, FadeoutWarning
from ..engines.registry import ENGINES
from .contents import Contents
from .figures import style
from .migration import shown_sections
from .parts import Chart, Section
from .terms import with_terms


def _address(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _image(result: Contents, failures: list[Caveat], chart: Chart) -> str | None:
    try:
        return _address(*style.as_image(style.in_calendar(chart, result.start)))
    except Exception as error:  # whatever it was, the rest of the page is still worth having
        text = f"The figure `{chart.name}` could not be drawn ({error!r})."
        failures.append(Caveat("not-drawn", text, chart.name))
        return None


def _with_code(text: str) -> Markup:
    """Escape the text, then show `this` as code."""
    return Markup(re.sub(r"`([^`]+)`", r"<code>\1</code>", str(escape(text))))


def templates() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["code"] = _with_code
    environment.filters["svg_address"] = lambda svg: _address("svg+xml", svg.encode())
    environment.globals |= {"diagram": diagram, "engines": ENGINES.values()}
    return environment


def _rendered(
    template: str, result: Contents, sections: Iterable[Section], failures: list[Caveat]
) -> str:
    return (
        templates()
        .get_template(template)
        .render(
            result=result,
            sections=list(with_terms(sections, with_charts=True)),
            image=partial(_image, result, failures),
        )
    )


def for_notebook(result: Contents) -> str:
    failures: list[Caveat] = []
    html = _rendered("answer.html", result, islice(shown_sections(result), 1), failures)
    for failure in failures:
        warnings.warn(failure, FadeoutWarning, stacklevel=2)
    return html


def as_report(result: Contents) -> tuple[str, list[Caveat]]:
    """The whole page, and a sentence for each part of it that could not be drawn."""
    failures: list[Caveat] = []
    try:
        sections = list(shown_sections(result))
    except Exception as error:  # some figures are worked out here
        text = f"The report could not be drawn ({error!r}), but the tables are saved."
        failures.append(Caveat("not-drawn", text, "report"))
        sections = [Section("Report", failures)]
    return _rendered("page.html", result, sections, failures), failures
