"""The command's entry point, and the commands that need no simulation."""

import atexit
import codecs
import errno
import gc
import io
import os
import sys
import textwrap
import unicodedata
import warnings
from contextlib import suppress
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
    repeated,
    scenario_from,
    values_by_name,
)
from .examples import add_examples
from .output import command_line, print_json, say
from .overview import CommandsByTask

_BAD_INPUT = 2
_BROKEN_PIPE = 141  # as a shell reports a command that SIGPIPE ended
_NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_OBJECTS_BETWEEN_COLLECTIONS = 100_000
_WIDTH = 80  # characters
_THETA_FORMS = {
    "corrected": "corrected, from the paper's infection rate",
    "printed": "as published, with β missing for the educated",
    "ode": "the 1/R₀ rule of thumb",
}

# Commands import what they need when called, so that --help is quick.
app = typer.Typer(
    help="Will this infection die out? Start with: fadeout run school",
    epilog="For a command's options and an example: fadeout COMMAND --help",
    cls=CommandsByTask,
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
    delta: Annotated[str, typer.Option(metavar="RATE", help="The rate of education δ, per year.")],
    k: Annotated[float, typer.Option(help="How many times the usual contacts.")] = 1.0,
    target: Annotated[
        float | None, typer.Option(help="Also give the education rate that reaches this chance.")
    ] = None,
    as_json: Json = False,
) -> None:
    """The school paper's formula for the chance of dying out.

    This is θ(δ,k) in the paper's one-sex model: corrected, as published, and as 1/R₀.
    """
    from ..analysis.results.formatting import percent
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
    say("Will one case die out? (the school paper's one-sex model)\n", "title")
    answer = (
        f"With education δ = {rate:g} a year and contact multiplier k = {k:g}, the chance θ that "
        f"one case's chain of infection dies out is {percent(chances['corrected'])}."
    )
    if target is not None:
        least, wanted = finite["corrected"], f"{100 * target:g}%"
        answer += (
            f" No rate of education reaches {wanted}."
            if least is None
            else f" To reach {wanted}, δ must be {least:.4g} a year."
        )
    say(textwrap.fill(answer, _WIDTH) + "\n", "answer")
    say(f"{'formula':<47}{'θ':<10}{'δ needed' if finite else ''}".rstrip())
    for form, chance in chances.items():
        needs = f"{needed[form]:.6g}".replace("inf", "none suffices") if needed else ""
        say(f"{_THETA_FORMS[form]:<47}{chance:<10.6f}{needs}".rstrip())
    say("\nKeep in mind: this model has one sex, random mixing and a very large school.", "limit")
    settings = ["--set", f"delta={rate:g}", "--set", f"k={k:g}"] if rate < float("inf") else []
    say(f"For two sexes and partnerships, try: {command_line('run', 'school', *settings)}")


@app.command("list")
def list_command(as_json: Json = False) -> None:
    """List the built-in scenarios."""
    from ..scenarios import built_in

    if as_json:
        print_json({"scenarios": built_in()})
        return
    descriptions = built_in()
    say(f"There are {len(descriptions)} built-in scenarios. Start with school.\n", "answer")
    indent = max(map(len, descriptions)) + 2
    for name in sorted(descriptions, key=lambda name: (name != "school", name)):
        row = name.ljust(indent) + descriptions[name]
        say(textwrap.fill(row, _WIDTH, subsequent_indent=" " * indent))
    say("\nRun one with 'fadeout run school', or copy it to edit with 'fadeout new school'.")


@app.command("new")
def new_command(
    name: Annotated[str, typer.Argument(metavar="SCENARIO", help="A built-in scenario.")],
    file: Annotated[Path | None, typer.Argument(help="By default SCENARIO.toml.")] = None,
) -> None:
    """Copy a built-in scenario to a file that you can edit."""
    from ..models.errors import InputError
    from ..scenarios import template
    from ..scenarios.writing import write_whole

    text, path = template(name), file or Path(f"{name}.toml")
    if os.path.lexists(path):
        raise InputError("already exists; give another name", file=str(path))
    write_whole(path, text.encode())
    say(f"Wrote {path}, a copy of {name} with comments that explain it.", "answer")
    say(f"Edit it, then try: {command_line('run', path)}")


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
    runs: Annotated[int | None, typer.Option(help="Simulations at each setting.")] = None,
    seed: Annotated[int | None, typer.Option(help="The same seed gives the same page.")] = None,
    workers: Annotated[
        int | None, typer.Option(help="How many cores to use. All by default.")
    ] = None,
    overwrite: Annotated[bool, typer.Option("--overwrite", help="Replace another file.")] = False,
) -> None:
    """Write a web page with sliders, for students with no Python."""
    from ..analysis import page

    grid = values_by_name(vary, "--vary")
    chosen = scenario_from(scenario, settings)
    path = page(chosen, out, grid, runs=runs, seed=seed, workers=workers, overwrite=overwrite)
    megabytes = path.stat().st_size / 1e6
    say(f"Wrote {path} ({megabytes:.1f} MB). It opens in any browser, offline.", "answer")


@app.command("app")
def app_command(
    scenario: ScenarioName = "school",
    host: Annotated[str, typer.Option(help="Anyone who can reach it can use it.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8765,
    browser: Annotated[bool, typer.Option(help="Open it in a browser.")] = True,
) -> None:
    """Watch an epidemic in your browser, and steer it with sliders."""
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


def _abandon_output() -> None:
    """Python flushes the output as it exits, which would fail again."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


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
            # Line by line, so that a failure to write is met below and not as Python exits.
            stream.reconfigure(errors="spell_out", line_buffering=True)
    # Results print their own warnings.
    warnings.filterwarnings("ignore", module=r"fadeout\.", category=UserWarning)
    try:
        app(prog_name="fadeout")
    except BrokenPipeError:
        _abandon_output()
        sys.exit(_BROKEN_PIPE)
    except OSError as error:
        # A file that cannot be written is an InputError by now, so this is the printed output.
        if error.errno not in _NO_ROOM:
            raise
        with suppress(OSError):
            where = error.filename or "standard output"
            say(f"Error: {where}: cannot be written: {error.strerror}", "warning", err=True)
        _abandon_output()
        sys.exit(_BAD_INPUT)
    except MemoryError as error:
        detail = f" ({error})" if str(error) else ""
        advice = "use fewer --workers or fewer people, or report less often"
        say(f"Error: out of memory{detail}; {advice}", "warning", err=True)
        sys.exit(_BAD_INPUT)
    except ValueError as error:
        from ..models.errors import InputError

        if not isinstance(error, InputError):
            raise
        say(f"Error: {error}", "warning", err=True)
        sys.exit(_BAD_INPUT)
