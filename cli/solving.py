"""The commands that solve one scenario, and the one that solves the published ones."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from .common import (
    Json,
    Out,
    Overwrite,
    Samples,
    Texts,
    Verbose,
    repeated,
    show,
    study,
    values_by_name,
)

if TYPE_CHECKING:
    from ..analysis import Result
    from ..scenarios import Scenario

commands = typer.Typer()
Precision = Annotated[
    str | None, typer.Option(metavar="P", help="Run until extinction is known to ±P.")
]


@study(commands, "run")
def _run(
    scenario: "Scenario",
    precision: Precision = None,
    over: Annotated[
        Texts, repeated("--map", "NAME=VALUES", "Give two, to map θ over them: 1,2,3 or 0:4:5.")
    ] = None,
    **shared: Any,
) -> "Result":
    """The main job: extinction and trajectories, on screen and as a report."""
    from ..analysis import run
    from ..analysis.results.saving import default_folder
    from ..analysis.studies.run.study import with_main_engines

    given = [shared.pop(key, None) for key in ("engines", "runs", "seed")]
    scenario = with_main_engines(scenario, *given)
    scenario = scenario.set({"extinction.precision": precision} if precision else {})
    scenario = scenario.set({"extinction.map": values_by_name(over, "--map")} if over else {})
    shared.setdefault("out", default_folder("run", scenario, {}))
    return run(scenario, **shared)


@study(commands, "simulate")
def _simulate(scenario: "Scenario", samples: Samples = None, **shared: Any) -> "Result":
    """Trajectories from the scenario's initial state."""
    from ..analysis import simulate

    return simulate(scenario, samples=samples, **shared)


@study(commands, "extinction")
def _extinction(
    scenario: "Scenario", precision: Precision = None, samples: Samples = None, **shared: Any
) -> "Result":
    """The chance that an introduced infection dies out by the horizon, with no epidemic."""
    from ..analysis import extinction

    return extinction(scenario, precision=precision, samples=samples, **shared)


@study(commands, "persistence")
def _persistence(
    scenario: "Scenario",
    population: Annotated[
        str | None, typer.Option(metavar="SIZES", help="50,100,200 or LOW:HIGH:COUNT.")
    ] = None,
    **shared: Any,
) -> "Result":
    """How long an established infection lasts, by population size."""
    from ..analysis import persistence
    from ..scenarios.overrides import parse_values

    sizes = None if population is None else parse_values(population, "population")
    return persistence(scenario, sizes, **shared)


@study(commands, "partnerships", "engines")
def _partnerships(scenario: "Scenario", **shared: Any) -> "Result":
    """Partner numbers, durations and concurrency: wanted against realised."""
    from ..analysis import partnerships

    return partnerships(scenario, **shared)


@study(commands, "survey", "engines")
def _survey(
    scenario: "Scenario",
    time: Annotated[
        str | None, typer.Option(metavar="DATE", help="When to ask. By default, at the end.")
    ] = None,
    **shared: Any,
) -> "Result":
    """The agents' partners, tests and diagnoses by sex and age, as surveys report them."""
    from ..analysis import survey

    return survey(scenario, time=time, **shared)


@study(commands, "trace", "engines", "runs", "workers", "scheduler")
def _trace(
    scenario: "Scenario",
    run: Annotated[int, typer.Option(help="Which run of the seed.")] = 0,
    **shared: Any,
) -> "Result":
    """One `agents` run: its events, who infected whom, and its graph as GraphML."""
    from ..analysis import trace

    return trace(scenario, run=run, **shared)


@study(commands, "describe", "engines", "runs", "seed", "workers", "scheduler")
def _describe(scenario: "Scenario", **shared: Any) -> "Result":
    """A flow diagram, the ODE's equations, the parameters and a paragraph of methods."""
    from ..analysis import describe

    return describe(scenario, **shared)


@commands.command("reproduce")
def _reproduce(
    name: Annotated[
        str | None,
        typer.Argument(
            metavar="[STUDY]", help="school, core-group, omaha or condoms. Default: all."
        ),
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
    verbose: Verbose = False,
) -> None:
    """Recompute the published studies, and judge each of their claims."""
    from ..analysis import reproduce
    from ..analysis.results.saving import default_folder

    out = out or default_folder("reproduce", None, {"study": name})
    show(reproduce(name, out=out, overwrite=overwrite), as_json, verbose)
