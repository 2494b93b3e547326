"""The command's entry point, and the commands that need no simulation."""

import atexit
import codecs
import gc
import io
import os
import sys
import unicodedata
import warnings
from pathlib import Path
from typing import Annotated

import typer

from .. import __version__
from . import solving, studies
from .common import (
    Json,
    ScenarioName,
    Settings,
    Texts,
    print_json,
    repeated,
    scenario_from,
    values_by_name,
)
from .examples import add_examples

_BAD_INPUT = 2
_BROKEN_PIPE = 141  # as a shell reports a command that SIGPIPE ended
_OBJECTS_BETWEEN_COLLECTIONS = 100_000

# Commands import what they need when called, so that --help is quick.
app = typer.Typer(
    help="Will this infection die out? Start with: fadeout run school",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
)
app.add_typer(solving.commands)
app.add_typer(studies.commands)


def _version(wanted: bool) -> None:
    if wanted:
        print(f"fadeout {__version__}")
        raise typer.Exit


@app.callback()
def _root(
    version: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """Hold the options that come before a command."""


@app.command("theta")
def theta_command(
    delta: Annotated[str, typer.Option(metavar="RATE", help="Education rate, per year.")],
    k: Annotated[float, typer.Option(help="Factor on contacts.")] = 1.0,
    target: Annotated[
        float | None, typer.Option(help="Also give the education rate that reaches this chance.")
    ] = None,
    as_json: Json = False,
) -> None:
    """The school paper's one-sex extinction probability, in its three forms."""
    from ..branching.school import FORMS, education_needed, theta
    from ..models.errors import located
    from ..models.language.expressions import measure

    with located("--delta"):
        rate = measure(delta, "rate")
    chances = {form: theta(rate, k, form) for form in FORMS}
    needed = {} if target is None else {form: education_needed(target, k, form) for form in FORMS}
    finite = {form: value if value < float("inf") else None for form, value in needed.items()}
    if as_json:
        print_json(chances | {"delta": rate, "k": k, "education_needed": finite or None})
        return
    meaning = {
        "corrected": "follows from the paper's own infection rate",
        "printed": "as published, with β missing for the educated",
        "ode": "1/R0 of the one-sex ODE",
    }
    print(
        f"The chance θ that one infection dies out (one-sex model, δ = {rate:g} a year, k = {k:g})"
    )
    for form, chance in chances.items():
        print(f"  {form:<10} {chance:.6f}  {meaning[form]}")
    for form, value in finite.items():
        answer = "no education rate suffices" if value is None else f"δ = {value:.6g} a year"
        print(f"For θ = {target:g}, {form}: {answer}")


@app.command("list")
def list_command(as_json: Json = False) -> None:
    """List the built-in scenarios."""
    from ..scenarios import built_in

    if as_json:
        print_json({"scenarios": built_in()})
        return
    for name, description in built_in().items():
        print(f"{name:<20} {description}")


@app.command("new")
def new_command(
    name: Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in scenario.")],
    file: Annotated[Path | None, typer.Argument(help="By default SCENARIO.toml.")] = None,
) -> None:
    """Write a built-in scenario out as a commented file to edit."""
    from ..models.errors import InputError
    from ..scenarios import template

    text, path = template(name), file or Path(f"{name}.toml")
    try:
        with path.open("x", encoding="utf-8") as stream:
            stream.write(text)
    except OSError as error:
        raise InputError(f"not written: {error.strerror}", file=str(path)) from None
    print(f"Wrote {path}. Edit it, then: fadeout run {path}")


@app.command("page")
def page_command(
    scenario: ScenarioName = "school",
    vary: Annotated[
        Texts, repeated("--vary", "NAME=VALUES", "A slider: 1,2,3 or LOW:HIGH:COUNT. Up to two.")
    ] = None,
    out: Annotated[Path, typer.Option(metavar="FILE", help="What to write.")] = Path(
        "fadeout.html"
    ),
    settings: Settings = None,
    runs: Annotated[int | None, typer.Option(help="Introductions at each point.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same page.")] = None,
    workers: Annotated[int | None, typer.Option(help="Threads. All cores by default.")] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace another file.")] = False,
) -> None:
    """One HTML file with sliders, for students who have no Python."""
    from ..analysis import page

    grid = values_by_name(vary, "--vary")
    chosen = scenario_from(scenario, settings)
    path = page(chosen, out, grid, runs=runs, seed=seed, workers=workers, overwrite=overwrite)
    print(f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB). It opens in any browser, offline.")


@app.command("app")
def app_command(
    scenario: ScenarioName = "school",
    host: Annotated[str, typer.Option(help="Anyone who can reach it can use it.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8765,
    browser: Annotated[bool, typer.Option(help="Open it in a browser.")] = True,
) -> None:
    """A live app with sliders, for the classroom."""
    from ..scenarios import load
    from .app.server import serve

    serve(load(scenario), host, port, browser)


add_examples(app, solving.commands, studies.commands)


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    """Write θ as theta on a console that has no such letter."""
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    name = unicodedata.name(letter, "")
    if name.startswith("GREEK"):
        spelt = name.split()[-1].lower()
    else:
        spelt = unicodedata.normalize("NFKD", letter).encode("ascii", "ignore").decode() or "?"
    return spelt, error.start + 1


def main() -> None:
    """Run the `fadeout` command. Bad input exits with 2, and Ctrl-C with 130."""
    # The matrices are small, and idle BLAS threads would take cores from the workers.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing and compiling make millions of lasting objects, which each collection would visit.
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)  # nor need they be searched for cycles on the way out
    codecs.register_error("spell_out", _spell_out)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="spell_out")
    # Results print their own warnings.
    warnings.filterwarnings("ignore", module=r"fadeout\.", category=UserWarning)
    try:
        app(prog_name="fadeout")
    except BrokenPipeError:
        # Python flushes the output as it exits, which would fail again.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(_BROKEN_PIPE)
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        advice = "use fewer --workers or fewer people, or report less often"
        print(f"Error: out of memory{detail}; {advice}", file=sys.stderr)
        sys.exit(_BAD_INPUT)
    except ValueError as error:
        from ..models.errors import InputError

        if not isinstance(error, InputError):
            raise
        print(f"Error: {error}", file=sys.stderr)
        sys.exit(_BAD_INPUT)
