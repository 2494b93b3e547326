"""The commands that solve a scenario many times over."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .common import assignments, repeated, study

if TYPE_CHECKING:
    from ..analysis import Result

commands = typer.Typer()
Texts = list[str] | None
Ranges = Annotated[Texts, repeated("--param", "NAME=LOW:HIGH", "A parameter and its range.")]


def _ranges(texts: Texts, option: str = "--param") -> dict[str, Any]:
    return {
        name: text.split(":") for name, text in assignments(texts, option, "NAME=LOW:HIGH").items()
    }


@study(commands, "compare", engines="One of ode, counts and agents.")
def _compare(
    scenario: Any,
    samples: Annotated[int | None, typer.Option(help="Draws from [uncertainty].")] = None,
    **shared: Any,
) -> "Result":
    """What each of the scenario's [[arms]] averts, and at what cost."""
    from ..analysis import compare

    return compare(scenario, samples=samples, **shared)


@study(commands, "sweep")
def _sweep(
    scenario: Any,
    vary: Annotated[
        Texts, repeated("--vary", "NAME=VALUES", "1,2,3 or LOW:HIGH:COUNT or LOW:HIGH:COUNT:log.")
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of --vary: a row for each point.")
    ] = None,
    measure: Annotated[str, typer.Option(help="One or both.")] = "extinction,prevalence",
    **shared: Any,
) -> "Result":
    """Extinction and prevalence over a grid of settings, by any solvers side by side."""
    from ..analysis import sweep
    from ..scenarios.overrides import parse_values

    if vary and table:
        raise typer.BadParameter("give --vary or --table, not both")
    grid = {name: parse_values(text, name) for name, text in assignments(vary, "--vary").items()}
    measures = [name.strip() for name in measure.split(",")]
    return sweep(scenario, table or grid, measures=measures, **shared)


@study(commands, "threshold", engines="Any one solver. By default branching, or agents.")
def _threshold(
    scenario: Any,
    param: Annotated[str, typer.Option(metavar="NAME=LOW:HIGH", help="What to search over.")],
    target: Annotated[str, typer.Option(metavar="P", help="The wanted chance.")] = "90%",
    **shared: Any,
) -> "Result":
    """The least screening, education or other setting that makes extinction likely enough."""
    from ..analysis import threshold

    ((name, ends),) = _ranges([param]).items()
    return threshold(scenario, name, ends, target=target, **shared)


@study(commands, "uncertainty", engines="One of ode, counts and agents.")
def _uncertainty(
    scenario: Any,
    param: Ranges = None,
    samples: Annotated[int, typer.Option(help="Sets of parameters to draw.")] = 256,
    sampling: Annotated[str, typer.Option(help="lhs or sobol.")] = "lhs",
    indices: Annotated[bool, typer.Option("--indices", help="Add Sobol indices.")] = False,
    **shared: Any,
) -> "Result":
    """Bands and sensitivities from [uncertainty], or from uniform ranges in its place."""
    from ..analysis import uncertainty

    return uncertainty(
        scenario, _ranges(param), samples=samples, sampling=sampling, indices=indices, **shared
    )


def _text(about: str) -> Any:
    return typer.Option(metavar="TEXT", help=about)


def _filters(texts: Texts) -> dict[str, dict[str, list[str]]]:
    found: dict[str, dict[str, list[str]]] = {"where": {}, "exclude": {}}
    for text in texts or []:
        ((name, value),) = assignments([text], "--where", "HEADER=VALUE").items()
        rules = found["exclude" if name.endswith("!") else "where"]
        rules.setdefault(name.rstrip("! "), []).append(value)
    return found


@study(commands, "fit", "engines", "runs")
def _fit(
    scenario: Any,
    data: Annotated[Path, typer.Argument(help="Columns time,positive,tested or time,count.")],
    param: Ranges = None,
    column: Annotated[Texts, repeated("--column", "ROLE=HEADER", "Use another column.")] = None,
    where: Annotated[
        Texts, repeated("--where", "HEADER=VALUE", "Keep rows; != drops them.")
    ] = None,
    group: Annotated[Texts, repeated("--group", "VALUE=GROUP", "Name a value's group.")] = None,
    start: Annotated[str | None, _text("The year or date of the scenario's time 0.")] = None,
    time: Annotated[str | None, _text("One time for all rows, in place of a column.")] = None,
    time_unit: Annotated[str, _text("What the times count.")] = "years",
    pool: Annotated[bool, typer.Option("--pool", help="Rows are separate surveys.")] = False,
    encoding: Annotated[str | None, _text("The file's, such as cp1252.")] = None,
    decimal: Annotated[str | None, _text("The file's decimal mark.")] = None,
    sheet: Annotated[str | None, _text("The workbook's sheet.")] = None,
    interval: Annotated[str | None, _text("The time that each count covers.")] = None,
    event: Annotated[str | None, _text("What is counted. New infections by default.")] = None,
    reporting: Annotated[str | None, _text("The share counted. Or fit it by --param.")] = None,
    steps: Annotated[int, typer.Option(help="Steps of emcee for a posterior; try 1000.")] = 0,
    **shared: Any,
) -> "Result":
    """Estimate parameters from prevalence surveys or counts of diagnoses."""
    from ..analysis import fit
    from ..analysis.storage import default_folder
    from ..scenarios.text import data_file

    layout = {"columns": assignments(column, "--column"), "groups": assignments(group, "--group")}
    layout |= _filters(where) | {"start": start, "time": time, "time_unit": time_unit, "pool": pool}
    layout |= {"encoding": encoding, "decimal": decimal, "sheet": sheet}
    own: Any = {
        "layout": layout,
        "interval": interval,
        "event": event,
        "reporting": reporting,
        "steps": steps,
    }
    file, ranges = data_file(data), _ranges(param)
    asked = own | {"data": file.stored_name, "ranges": ranges, "seed": shared.get("seed")}
    shared.setdefault("out", default_folder("fit", scenario, asked))
    return fit(scenario, file, ranges, **own, **shared)
