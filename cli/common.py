"""The options that commands share, and how results reach the screen."""

import json
import sys
import textwrap
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

if TYPE_CHECKING:
    from ..analysis import Result
    from ..scenarios import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name (see `fadeout list`) or a file.")
]
Engines = Annotated[
    list[str] | None,
    typer.Option(
        "--engine",
        metavar="NAMES",
        help="By default ode,counts,agents. Also branching, exact and partnership_branching.",
    ),
]
Settings = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Change a parameter or a dotted key."),
]
Runs = Annotated[int | None, typer.Option(help="Stochastic runs for each engine.")]
Seed = Annotated[int | None, typer.Option(help="The same seed gives the same result.")]
Workers = Annotated[int | None, typer.Option(help="Threads. All cores by default.")]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the report and tables here.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a different study in DIR.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]


def assignments(texts: list[str] | None, option: str, form: str = "NAME=VALUE") -> dict[str, str]:
    from ..models.errors import InputError

    found = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"expected {form}, got {text!r}", option)
        found[name] = value
    return found


def scenario_from(source: str, settings: list[str] | None) -> "Scenario":
    from ..scenarios import load
    from ..scenarios.overrides import parse_value

    given = assignments(settings, "--set")
    return load(source, {name: parse_value(value) for name, value in given.items()})


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))


def show(result: "Result", as_json: bool) -> None:
    from ..analysis.report import as_text

    report = None if result.report is None else str(result.report.resolve())
    if as_json:
        print_json(result.summary | {"report": report})
    else:
        print(as_text(result, with_caveats=False), end="\n\n", flush=True)
    for label, messages in (("Warning", result.warnings), ("Note", result.notes)):
        for message in messages:
            print(textwrap.fill(f"{label}: {message}", 96), file=sys.stderr)
    if report and not as_json:
        print(f"Report: {report}")
