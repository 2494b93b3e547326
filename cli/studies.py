"""The commands that solve a scenario many times over."""

from typing import Annotated, Any

import typer

from .common import (
    Engines,
    Json,
    Out,
    Overwrite,
    Runs,
    ScenarioName,
    Seed,
    Settings,
    Workers,
    assignments,
    scenario_from,
    show,
)

commands = typer.Typer()


@commands.command("sweep")
def sweep_command(
    scenario: ScenarioName,
    vary: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME=VALUES", help="1,2,3 or LOW:HIGH:COUNT or LOW:HIGH:COUNT:log."),
    ] = None,
    measure: Annotated[str, typer.Option(help="One or both.")] = "extinction,prevalence",
    engine: Engines = None,
    settings: Settings = None,
    runs: Runs = None,
    seed: Seed = None,
    workers: Workers = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Extinction and prevalence over a grid of settings, by any solvers side by side."""
    from ..scenarios.overrides import parse_values

    grid: Any = {
        name: parse_values(text, name) for name, text in assignments(vary, "--vary").items()
    }
    chosen = scenario_from(scenario, settings)
    from ..analysis import sweep

    measures = [name.strip() for name in measure.split(",")]
    show(
        sweep(
            chosen,
            grid,
            measures=measures,
            engines=engine,
            runs=runs,
            seed=seed,
            workers=workers,
            out=out,
            overwrite=overwrite,
        ),
        as_json,
    )


@commands.command("persistence")
def persistence_command(
    scenario: ScenarioName,
    population: Annotated[str, typer.Option(metavar="SIZES", help="50,100,200 or LOW:HIGH:COUNT.")],
    engine: Engines = None,
    settings: Settings = None,
    runs: Runs = None,
    seed: Seed = None,
    workers: Workers = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """How long an established infection lasts, by population size."""
    from ..analysis import persistence
    from ..scenarios.overrides import parse_values

    sizes = parse_values(population, "population")
    show(
        persistence(
            scenario_from(scenario, settings),
            sizes,
            engines=engine,
            runs=runs,
            seed=seed,
            workers=workers,
            out=out,
            overwrite=overwrite,
        ),
        as_json,
    )
