"""The options that commands share, and how results reach the screen."""

import inspect
import json
import os
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..engine_names import DEFAULT_ENGINES, ENGINES

if TYPE_CHECKING:
    from ..analysis import Result
    from ..scenarios import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A built-in name (see `fadeout list`) or a file.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the report and tables here.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a different study in DIR.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Verbose = Annotated[bool, typer.Option("--verbose", help="Print the details and notes too.")]
Samples = Annotated[
    int | None, typer.Option(help="Carry so many draws from [draws] and [uncertainty] through.")
]
Texts = list[str] | None  # what a repeated option gives


def repeated(flag: str, form: str, about: str) -> Any:
    """An option that may be given several times."""
    return typer.Option(flag, metavar=form, help=about)


def text_option(about: str) -> Any:
    return typer.Option(metavar="TEXT", help=about)


Settings = Annotated[Texts, repeated("--set", "NAME=VALUE", "Change a parameter or a dotted key.")]
_ENGINES = f"Any of {', '.join(ENGINES)}. By default {','.join(DEFAULT_ENGINES)}."
_SHARED: dict[str, Any] = {
    "settings": Settings,
    "runs": Annotated[int | None, typer.Option(help="Stochastic runs for each engine.")],
    "seed": Annotated[int | None, typer.Option(help="The same seed gives the same result.")],
    "workers": Annotated[int | None, typer.Option(help="Threads. All cores by default.")],
    "scheduler": Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on this Dask scheduler.")
    ],
    "out": Out,
    "overwrite": Overwrite,
    "as_json": Json,
    "verbose": Verbose,
}
_LOOKS: dict[str, dict[str, Any]] = {
    "title": {"fg": "cyan", "bold": True},
    "answer": {"bold": True},
    "text": {},
    "limit": {"fg": "yellow"},
    "warning": {"fg": "red"},
    "aside": {"dim": True},
}


def study(
    commands: typer.Typer, name: str, *without: str, engines: str = _ENGINES
) -> Callable[[Callable[..., "Result"]], None]:
    """Make a command of a function from a scenario, its own options and `**shared` to a result.

    The command takes --engine, with `engines` as its help, and the shared options, apart from those
    named in `without`. The function is passed only the options that were given.
    """

    def register(function: Callable[..., "Result"]) -> None:
        def command(
            scenario: str, settings: Texts, as_json: bool, verbose: bool, **given: Any
        ) -> None:
            given = {key: value for key, value in given.items() if value is not None}
            show(function(scenario_from(scenario, settings), **given), as_json, verbose)

        engine_option = Annotated[Texts, repeated("--engine", "NAMES", engines)]
        # Typer reads a command's options from its signature, so one is put together for it.
        first, *particular, _ = inspect.signature(function).parameters.values()
        shared = [
            inspect.Parameter(key, first.KEYWORD_ONLY, default=None, annotation=annotation)
            for key, annotation in ({"engines": engine_option} | _SHARED).items()
            if key not in without
        ]
        parameters = [first.replace(annotation=ScenarioName), *particular, *shared]
        setattr(command, "__signature__", inspect.Signature(parameters))  # noqa: B010
        command.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
        commands.command(name, help=function.__doc__)(command)

    return register


def assignments(texts: Texts, option: str, form: str = "NAME=VALUE") -> dict[str, str]:
    from ..models.errors import InputError

    values = {}
    for text in texts or []:
        name, equals, value = (part.strip() for part in text.partition("="))
        if not (name and equals and value):
            raise InputError(f"expected {form}, got {text!r}", option)
        if name in values and option != "--set":
            raise InputError(f"{name!r} is given twice", option)
        values[name] = value
    return values


def values_by_name(texts: Texts, option: str) -> dict[str, list[Any]]:
    from ..scenarios.overrides import parse_values

    return {name: parse_values(text, name) for name, text in assignments(texts, option).items()}


def scenario_from(source: str, settings: Texts) -> "Scenario":
    from ..scenarios import load
    from ..scenarios.overrides import parse_value

    given = assignments(settings, "--set")
    return load(source, {name: parse_value(value) for name, value in given.items()})


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))


def say(text: str, role: str = "text", err: bool = False) -> None:
    """In colour, unless it goes to a pipe or a file, or NO_COLOR is set."""
    typer.secho(text, err=err, color=False if os.environ.get("NO_COLOR") else None, **_LOOKS[role])


def show(result: "Result", as_json: bool, verbose: bool) -> None:
    from ..analysis.results.screen import caveat_blocks, section_blocks

    if as_json:
        print_json(result.summary | {"report": result.report and str(result.report.resolve())})
    else:
        for block in section_blocks(result, verbose):
            say(f"{block.text}\n", block.role)
    for block in caveat_blocks(result, verbose):
        say(block.text, block.role, err=True)
    if result.report and not as_json:
        say(f"Report: {result.report}")
