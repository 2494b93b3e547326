"""The commands that solve a scenario many times over, or read a table of data."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from ..engine_names import LIMITS_AND_SIMULATORS
from .common import (
    Json,
    Out,
    Overwrite,
    Samples,
    Texts,
    Verbose,
    assignments,
    repeated,
    study,
    text_option,
    values_by_name,
)
from .output import show
from .table_options import (
    Columns,
    Decimal,
    Encoding,
    Ignore,
    Sheet,
    Where,
    as_blank,
    as_layout,
    as_mapping,
)

if TYPE_CHECKING:
    from ..analysis import Result
    from ..scenarios import Scenario

commands = typer.Typer()
_CHEAPEST = "By default the quickest that follows the whole scenario."
_ONE_ENGINE = f"The method: one of {', '.join(LIMITS_AND_SIMULATORS)}."
Ranges = Annotated[Texts, repeated("--param", "NAME=LOW:HIGH", "A parameter and its range.")]
WithChanges = Annotated[
    bool,
    typer.Option(
        "--with-changes/--without-changes",
        help="Follow the dated changes, or keep the starting values.",
    ),
]


def _ranges(texts: Texts) -> dict[str, Any]:
    given = assignments(texts, "--param", "NAME=LOW:HIGH")
    return {name: text.split(":") for name, text in given.items()}


def _shares(texts: Texts) -> str | dict[str, str] | None:
    if texts and len(texts) == 1 and "=" not in texts[0]:
        return texts[0]
    return assignments(texts, "--reporting", "EVENT=SHARE, or one share for all") or None


@study(commands, "compare", engines=_ONE_ENGINE)
def _compare(scenario: "Scenario", samples: Samples = None, **shared: Any) -> "Result":
    """Which programme averts most, and at what cost?

    The programmes are the [[arms]] in the scenario's file.
    """
    from ..analysis import compare

    return compare(scenario, samples=samples, **shared)


@study(commands, "sweep")
def _sweep(
    scenario: "Scenario",
    vary: Annotated[
        Texts, repeated("--vary", "NAME=VALUES", "1,2,3 or LOW:HIGH:COUNT or LOW:HIGH:COUNT:log.")
    ] = None,
    table: Annotated[
        Path | None, typer.Option(metavar="FILE", help="In place of --vary: a row for each point.")
    ] = None,
    measure: Annotated[
        str, typer.Option(help="What to work out: one or both.")
    ] = "extinction,prevalence",
    with_changes: WithChanges = True,
    column: Columns = None,
    ignore: Ignore = None,
    where: Where = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    **shared: Any,
) -> "Result":
    """How does the answer change over a range of settings?

    It gives the chance of dying out and the share infected at each setting.
    """
    from ..analysis import sweep

    if vary and table:
        raise typer.BadParameter("give --vary or --table, not both")
    grid = values_by_name(vary, "--vary")
    measures = [name.strip() for name in measure.split(",")]
    layout = as_layout(
        column, where, ignore=ignore, encoding=encoding, decimal=decimal, sheet=sheet
    )
    return sweep(
        scenario,
        table or grid,
        layout=layout,
        measures=measures,
        with_changes=with_changes,
        **shared,
    )


@study(commands, "threshold", engines=f"Any one method. {_CHEAPEST}")
def _threshold(
    scenario: "Scenario",
    param: Annotated[str, typer.Option(metavar="NAME=LOW:HIGH", help="What to search over.")],
    target: Annotated[
        str, typer.Option(metavar="P", help="The wanted chance of dying out.")
    ] = "90%",
    with_changes: WithChanges = True,
    samples: Samples = None,
    **shared: Any,
) -> "Result":
    """How much screening or education is enough to end it?

    It finds the value of any one setting at which the chance of dying out reaches a target.
    """
    from ..analysis import threshold

    ((name, ends),) = _ranges([param]).items()
    return threshold(
        scenario, name, ends, target=target, with_changes=with_changes, samples=samples, **shared
    )


@study(commands, "uncertainty", engines=f"{_ONE_ENGINE} {_CHEAPEST}")
def _uncertainty(
    scenario: "Scenario",
    param: Ranges = None,
    samples: Annotated[int, typer.Option(help="Sets of parameters to draw.")] = 256,
    sampling: Annotated[str, typer.Option(help="How to spread them: lhs or sobol.")] = "lhs",
    indices: Annotated[
        bool, typer.Option("--indices", help="Give each unknown's share of the variance (Sobol).")
    ] = False,
    **shared: Any,
) -> "Result":
    """How sure is the answer, and which unknown matters most?

    The unknowns are the ranges given by --param, or else [uncertainty] in the scenario's file.
    """
    from ..analysis import uncertainty

    return uncertainty(
        scenario, _ranges(param), samples=samples, sampling=sampling, indices=indices, **shared
    )


@study(commands, "fit", engines=f"{_ONE_ENGINE} {_CHEAPEST}")
def _fit(
    scenario: "Scenario",
    data: Annotated[
        list[Path] | None,
        typer.Argument(help="Files with columns time,positive,tested or time,count."),
    ] = None,
    param: Ranges = None,
    column: Columns = None,
    ignore: Ignore = None,
    where: Where = None,
    group: Annotated[Texts, repeated("--group", "VALUE=GROUP", "Name a value's group.")] = None,
    start: Annotated[str | None, text_option("The year or date of the scenario's time 0.")] = None,
    time: Annotated[str | None, text_option("One time for all rows, in place of a column.")] = None,
    time_unit: Annotated[str | None, text_option("What the times count. Years by default.")] = None,
    time_format: Annotated[
        str | None,
        text_option(
            "day-first, month-first, iso-week, mmwr-week, sunday-week, monday-week, month, "
            "financial-year or number."
        ),
    ] = None,
    year_begins: Annotated[
        str | None, text_option("Of fiscal years: April, or FY2020=2019-10.")
    ] = None,
    population: Annotated[str | None, text_option("The people behind every rate or count.")] = None,
    per: Annotated[str | None, text_option("How many people a rate is per.")] = None,
    rates_over: Annotated[str | None, text_option("The time in a rate: year or row.")] = None,
    across: Annotated[
        str | None, text_option("With times as headers, what cells are: count or rate.")
    ] = None,
    each_row: Annotated[str | None, text_option("Rows are people: case or respondent.")] = None,
    covers: Annotated[
        str | None, text_option('What a list of cases spans: "FIRST to LAST".')
    ] = None,
    cumulative: Annotated[
        bool | None,
        typer.Option("--cumulative/--not-cumulative", help="Counts are running totals."),
    ] = None,
    estimates: Annotated[
        bool, typer.Option("--estimates", help="Counts need not be whole.")
    ] = False,
    blank: Annotated[
        Texts, repeated("--blank", "[MARK=]MEANING", 'Blanks and marks: missing, 0 or "<5".')
    ] = None,
    pool: Annotated[bool, typer.Option("--pool", help="Rows are separate surveys.")] = False,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    interval: Annotated[str | None, text_option("The time that each count covers.")] = None,
    event: Annotated[
        Texts, repeated("--event", "NAME", "What is counted; one for all files, or for each.")
    ] = None,
    reporting: Annotated[
        Texts,
        repeated(
            "--reporting", "[EVENT=]SHARE", "The share counted. It may name parameters, and t."
        ),
    ] = None,
    steps: Annotated[
        int, typer.Option(help="Add so many draws from the posterior to the best fit.")
    ] = 0,
    draws: Annotated[
        int | None, typer.Option(help="How many plausible sets of values to keep.")
    ] = None,
    **shared: Any,
) -> "Result":
    """Which values make the model match your data?

    The data are surveys, counts of diagnoses, or the [[targets]] in the scenario's file.
    """
    from ..analysis import fit
    from ..analysis.results.saving import default_folder
    from ..scenarios.data_file import data_file

    layout = as_layout(
        column, where, ignore=ignore, encoding=encoding, decimal=decimal, sheet=sheet
    )
    layout |= {"groups": as_mapping(group, "--group", "VALUE=GROUP"), "pool": pool}
    layout |= {"start": start, "time": time, "time_unit": time_unit, "time_format": time_format}
    layout |= {"population": population, "per": per, "year_begins": year_begins}
    layout |= {"rates_over": rates_over, "across": across, "each_row": each_row, "covers": covers}
    layout |= {"cumulative": cumulative, "estimates": estimates, "blank": as_blank(blank)}
    arguments: Any = {
        "layout": layout,
        "interval": interval,
        "event": event,
        "reporting": _shares(reporting),
        "steps": steps,
    }
    files, ranges = [data_file(path) for path in data or []], _ranges(param)
    asked = arguments | {"data": ", ".join(file.stored_name for file in files), "ranges": ranges}
    asked |= {"seed": shared.get("seed"), **({"draws": draws} if draws else {})}
    asked |= {key: shared[key] for key in ("engines", "runs") if key in shared}
    shared.setdefault("out", default_folder("fit", scenario, asked))
    return fit(scenario, files, ranges, draws=draws, **arguments, **shared)


@commands.command("outbreaks")
def _outbreaks(
    file: Annotated[
        Path, typer.Argument(help="A table with size, and perhaps count, index_cases and censored.")
    ],
    smallest: Annotated[int, typer.Option(help="Smaller outbreaks go unseen.")] = 1,
    censor_at: Annotated[
        int | None, typer.Option(help="Count larger outbreaks as at least this size.")
    ] = None,
    dispersion: Annotated[
        float | None, typer.Option(help="Hold it fixed: 1 is geometric, and inf is Poisson.")
    ] = None,
    reporting: Annotated[
        str, typer.Option(metavar="SHARE", help="The share of cases that are found.")
    ] = "100%",
    each_row: Annotated[str | None, text_option("What a row is: size, outbreak or case.")] = None,
    column: Columns = None,
    ignore: Ignore = None,
    where: Where = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    sheet: Sheet = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """How many people does a case infect, judging by outbreak sizes?

    It estimates that number, R, and the dispersion, which says how evenly cases spread infection.
    """
    from ..analysis import outbreaks

    layout = as_layout(
        column, where, ignore=ignore, encoding=encoding, decimal=decimal, sheet=sheet
    )
    result = outbreaks(
        file,
        smallest=smallest,
        censor_at=censor_at,
        dispersion=dispersion,
        reporting=reporting,
        layout=layout | {"each_row": each_row},
        out=out,
        overwrite=overwrite,
    )
    show(result, as_json, verbose)
