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
    study,
    values_by_name,
)
from .output import show

if TYPE_CHECKING:
    from ..analysis import Result
    from ..scenarios import Scenario

commands = typer.Typer()
Precision = Annotated[
    str | None, typer.Option(metavar="P", help="Simulate until the chance is known to ±P.")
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
    """Will it die out, and what if it does not? Writes a report.

    It gives the chance of dying out, how that changes with two settings, and the course of the
    infection.
    """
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
    """How many people will be infected, year by year?"""
    from ..analysis import simulate

    return simulate(scenario, samples=samples, **shared)


@study(commands, "extinction")
def _extinction(
    scenario: "Scenario", precision: Precision = None, samples: Samples = None, **shared: Any
) -> "Result":
    """What is the chance that a newly arrived infection dies out?

    Dying out means that nobody is infected at the end, and that there was no epidemic.
    """
    from ..analysis import extinction

    return extinction(scenario, precision=precision, samples=samples, **shared)


@study(commands, "persistence")
def _persistence(
    scenario: "Scenario",
    population: Annotated[
        str | None,
        typer.Option(metavar="SIZES", help="Numbers of people: 50,100,200 or LOW:HIGH:COUNT."),
    ] = None,
    **shared: Any,
) -> "Result":
    """How long does an established infection last?"""
    from ..analysis import persistence
    from ..scenarios.overrides import parse_values

    sizes = None if population is None else parse_values(population, "population")
    return persistence(scenario, sizes, **shared)


@study(commands, "partnerships", "engines")
def _partnerships(scenario: "Scenario", **shared: Any) -> "Result":
    """Do simulated people have the partnerships that were asked for?

    It checks how many partners they have, for how long, and how many at once.
    """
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
    """What would a survey of the simulated people find?

    It gives their partners, tests and diagnoses, by sex and age, and the power of any trial.
    """
    from ..analysis import survey

    return survey(scenario, time=time, **shared)


@study(commands, "trace", "engines", "runs", "workers", "scheduler")
def _trace(
    scenario: "Scenario",
    run: Annotated[int, typer.Option(help="Which of the seed's simulations to follow.")] = 0,
    **shared: Any,
) -> "Result":
    """Who infected whom in one simulation?

    With --out it writes every event, and the network as GraphML.
    """
    from ..analysis import trace

    return trace(scenario, run=run, **shared)


@study(commands, "describe", "engines", "runs", "seed", "workers", "scheduler")
def _describe(scenario: "Scenario", **shared: Any) -> "Result":
    """Set out a model's diagram, equations, values and methods.

    With --out it writes them as files for a paper.
    """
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
    """Do the published studies' claims hold when recomputed?"""
    from ..analysis import reproduce
    from ..analysis.results.saving import default_folder

    out = out or default_folder("reproduce", None, {"study": name})
    then = f"fadeout run {name}" if name else "fadeout reproduce school"
    show(reproduce(name, out=out, overwrite=overwrite), as_json, verbose, then)
