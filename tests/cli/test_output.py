"""Colour, users' text on a terminal, and the command that is suggested next."""

import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest

import fadeout
from support import numbers_in

ESCAPE = "\x1b"
COLOUR = re.compile(r"\x1b\[\d+m")
# It would retitle the window, clear the screen in two ways, and hide what follows.
HOSTILE = r"a\u001b]0;title\u0007\u001b[2J\u009b2J\u001b[8mz"
needs_a_terminal = pytest.mark.skipif(os.name == "nt", reason="Windows has no pty")


def on_a_terminal(*words, **variables):
    environment = {key: value for key, value in os.environ.items() if key != "NO_COLOR"}
    screen, terminal = os.openpty()
    arguments = [sys.executable, "-m", "fadeout", *words]
    with subprocess.Popen(arguments, stdout=terminal, stderr=terminal, env=environment | variables):
        os.close(terminal)
        shown = b""
        try:
            while chunk := os.read(screen, 4096):
                shown += chunk
        except OSError:  # how Linux says that the other end has closed
            pass
    os.close(screen)
    return shown.decode().replace("\r\n", "\n")


@needs_a_terminal
def test_only_a_terminal_gets_colour_and_only_without_no_color(command):
    words = "theta", "--delta", "1"
    coloured, piped = on_a_terminal(*words), command(*words)[1]
    assert COLOUR.search(coloured)
    assert ESCAPE not in piped
    assert COLOUR.sub("", coloured) == piped == on_a_terminal(*words, NO_COLOR="1")


@needs_a_terminal
@pytest.mark.parametrize("rest", ["", f'[parameters]\nk = "{HOSTILE}"', f'"{HOSTILE}" = 1'])
def test_users_text_gives_no_orders_to_a_terminal(rest):
    file = f"{ESCAPE}[2J.toml"
    Path(file).write_text(f'base = "school"\nname = "{HOSTILE}"\n{rest}')
    shown = on_a_terminal("describe", file, "--verbose", NO_COLOR="1")
    assert "[2J.toml" in shown
    assert not set(shown) & set("\x1b\x07\x9b")


def test_nor_does_a_result_that_python_prints():
    printed = str(fadeout.describe(fadeout.load("school").set({"name": f"a{ESCAPE}[2Jz"})))
    assert "a[2Jz" in printed


@pytest.mark.skipif(os.name == "nt", reason="quoted for another shell")
@pytest.mark.parametrize("first", [["describe"], ["extinction", "--engine", "branching"]])
def test_the_suggested_command_runs_on_the_scenario_as_typed(first, command):
    Path("our $town's.toml").write_text('base = "omaha"\n[run]\nengines = ["ode"]')
    typed = ["our $town's.toml", "--set", "run.until=2 years", "--set", "lambda=3"]
    last_line = command(*first, *typed)[1].splitlines()[-1]
    _, name, *rest = shlex.split(last_line[last_line.index("fadeout ") :])
    assert name != first[0]
    assert rest == typed
    assert command(name, *rest)[0] == 0


def test_the_report_that_is_named_exists(command):
    output = command("describe", "omaha", "--out", "paper")[1]
    assert str(Path("paper/report.html")) in output.splitlines()[-2]
    assert Path("paper/report.html").is_file()


def test_theta_answers_with_the_corrected_formula(command):
    answer = command("theta", "--delta", 1, "--target", 0.299051)[1].split("\n\n")[1]
    assert numbers_in(answer) == [1, 1, 29.9, 29.9051, 1]
