"""How results reach the screen, and what a command suggests after them."""

import json
import os
import shlex
import subprocess
import sys
from typing import TYPE_CHECKING, Any

import typer

if TYPE_CHECKING:
    from ..analysis import Result

_LOOKS: dict[str, dict[str, Any]] = {
    "title": {"fg": "cyan", "bold": True},
    "answer": {"bold": True},
    "text": {},
    "limit": {"fg": "yellow"},
    "warning": {"fg": "red"},
    "aside": {"dim": True},
}


def print_json(content: dict[str, Any]) -> None:
    print(json.dumps(content, allow_nan=False))


def say(text: str, role: str = "text", err: bool = False) -> None:
    """In colour, unless it goes to a pipe or a file, or NO_COLOR is set."""
    from ..models.errors import printable

    colour = False if os.environ.get("NO_COLOR") else None
    stream = sys.stderr if err else sys.stdout  # left to itself, Typer sends UTF-8 to ASCII
    typer.secho(printable(text), stream, color=colour, **_LOOKS[role])


def command_line(name: str, source: str | os.PathLike[str], *options: str) -> str:
    """A command on a scenario, quoted for the shell."""
    file = os.fspath(source)
    words = ["fadeout", name, f"./{file}" if file.startswith("-") else file, *options]
    return subprocess.list2cmdline(words) if os.name == "nt" else shlex.join(words)


def next_command(result: "Result", source: str, settings: list[str], chose_engines: bool) -> str:
    """A step that follows from this result, and that its scenario can take."""
    if result.kind == "fit" and result.report:
        name = "describe" if chose_engines else "simulate"
        return command_line(name, result.report.with_name("fitted.toml"))
    if chose_engines:  # the usual engines may refuse this scenario, and `describe` needs none
        name = "describe"
    elif result.studied.arms and result.kind != "compare":
        name = "compare"
    else:
        name = "describe" if result.kind in ("run", "simulate") else "simulate"
    return command_line(name, source, *(word for text in settings for word in ("--set", text)))


def show(result: "Result", as_json: bool, verbose: bool, then: str = "") -> None:
    """`then` is a command to try next."""
    from ..analysis.results.screen import caveat_blocks, section_blocks

    if as_json:
        print_json(result.summary | {"report": result.report and str(result.report.resolve())})
    else:
        for block in section_blocks(result, verbose):
            say(f"{block.text}\n", block.role)
    for block in caveat_blocks(result, verbose):
        say(block.text, block.role, err=True)
    if as_json:
        return
    saved = f"Open {result.report}; the tables are in the same folder."
    say(saved if result.report else "Add --out DIR to save a report with figures, and the tables.")
    steps = ["" if verbose else "Add --verbose for the details.", then and f"Try next: {then}"]
    if any(steps):
        say(" ".join(filter(None, steps)))
