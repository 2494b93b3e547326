"""The commands that solve a scenario many times over."""

from typing import TYPE_CHECKING, Annotated, Any

import typer

from .common import assignments, repeated, study

if TYPE_CHECKING:
    from ..analysis import Result

commands = typer.Typer()


@study(commands, "sweep")
def _sweep(
    scenario: Any,
    vary: Annotated[
        list[str] | None,
        repeated("--vary", "NAME=VALUES", "1,2,3 or LOW:HIGH:COUNT or LOW:HIGH:COUNT:log."),
    ] = None,
    measure: Annotated[str, typer.Option(help="One or both.")] = "extinction,prevalence",
    **shared: Any,
) -> "Result":
    """Extinction and prevalence over a grid of settings, by any solvers side by side."""
    from ..analysis import sweep
    from ..scenarios.overrides import parse_values

    grid = {name: parse_values(text, name) for name, text in assignments(vary, "--vary").items()}
    return sweep(scenario, grid, measures=[name.strip() for name in measure.split(",")], **shared)
