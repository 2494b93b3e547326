"""The options that commands share."""

import inspect
from collections.abc import Callable
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..engine_names import DEFAULT_ENGINES, ENGINES
from .output import next_command, show

if TYPE_CHECKING:
    from ..analysis import Result
    from ..scenarios import Scenario

ScenarioName = Annotated[
    str, typer.Argument(metavar="SCENARIO", help="A file, or a name from 'fadeout list'.")
]
Out = Annotated[Path | None, typer.Option(metavar="DIR", help="Write the report and tables here.")]
Overwrite = Annotated[bool, typer.Option("--overwrite", help="Replace a different study in DIR.")]
Json = Annotated[bool, typer.Option("--json", help="Print one JSON object.")]
Verbose = Annotated[bool, typer.Option("--verbose", help="Print the details and notes too.")]
Samples = Annotated[
    int | None, typer.Option(help="Allow for uncertain values, by trying this many sets.")
]
Texts = list[str] | None  # what a repeated option gives


def repeated(flag: str, form: str, about: str) -> Any:
    """An option that may be given several times."""
    return typer.Option(flag, metavar=form, help=about)


def text_option(about: str) -> Any:
    return typer.Option(metavar="TEXT", help=about)


Settings = Annotated[
    Texts, repeated("--set", "NAME=VALUE", "Change a value, as in k=2 or run.until=10.")
]
_ENGINES = f"The methods: any of {', '.join(ENGINES)}. By default {','.join(DEFAULT_ENGINES)}."
_SHARED: dict[str, Any] = {
    "settings": Settings,
    "runs": Annotated[
        int | None, typer.Option(help="How many simulations. More narrow the intervals.")
    ],
    "seed": Annotated[int | None, typer.Option(help="The same seed gives the same result.")],
    "workers": Annotated[int | None, typer.Option(help="How many cores to use. All by default.")],
    "scheduler": Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster at this address.")
    ],
    "out": Out,
    "overwrite": Overwrite,
    "as_json": Json,
    "verbose": Verbose,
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
            result = function(scenario_from(scenario, settings), **given)
            then = next_command(result, scenario, settings or [], "engines" in given)
            show(result, as_json, verbose, then)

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
    scenario = load(source, {name: parse_value(value) for name, value in given.items()})
    if not given or "description" in given:
        return scenario
    # So that a report says how it differs from others of the same scenario.
    changed = ", ".join(f"{name} = {value}" for name, value in given.items())
    return scenario.set({"description": f"With {changed}. {scenario.description}".strip()})
