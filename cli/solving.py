"""The commands that solve one scenario, and the one that solves the published ones."""

from typing import Annotated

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
    scenario_from,
    show,
)

commands = typer.Typer()
_HELP = {
    "run": "The main job: extinction and trajectories, on screen and as a report.",
    "simulate": "Trajectories from the scenario's initial state.",
    "extinction": "The chance that an introduced infection dies out.",
}


def _add(name: str) -> None:
    @commands.command(name, help=_HELP[name])
    def command(
        scenario: ScenarioName,
        engine: Engines = None,
        settings: Settings = None,
        runs: Runs = None,
        seed: Seed = None,
        precision: Annotated[
            str | None,
            typer.Option(
                metavar="P", help="Run until extinction is known to ±P.", hidden=name == "simulate"
            ),
        ] = None,
        workers: Workers = None,
        out: Out = None,
        overwrite: Overwrite = False,
        as_json: Json = False,
    ) -> None:
        settings = [*(settings or []), *([f"extinction.precision={precision}"] * bool(precision))]
        chosen = scenario_from(scenario, settings)
        from .. import analysis
        from ..analysis.simulation import resolved
        from ..analysis.storage import default_folder

        chosen = resolved(chosen, engine, runs, seed)
        if name == "run" and out is None:
            out = default_folder(name, chosen, {})
        show(
            getattr(analysis, name)(chosen, workers=workers, out=out, overwrite=overwrite), as_json
        )


for _name in _HELP:
    _add(_name)


@commands.command("reproduce")
def reproduce_command(
    study: Annotated[
        str | None, typer.Argument(help="school, core-group, omaha or condoms. All by default.")
    ] = None,
    out: Out = None,
    overwrite: Overwrite = False,
    as_json: Json = False,
) -> None:
    """Recompute the published studies, and judge each of their claims."""
    from ..analysis import reproduce
    from ..analysis.storage import default_folder

    out = out or default_folder("reproduce", None, {"study": study})
    show(reproduce(study, out=out, overwrite=overwrite), as_json)
