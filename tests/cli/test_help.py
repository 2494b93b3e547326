"""Every command's --help ends with an example that works."""

import shlex
from pathlib import Path

import pytest
import typer

from fadeout.cli.examples import EXAMPLES
from fadeout.cli.main import app
from fadeout.cli.overview import TASKS


def test_help_lists_every_command_once_with_a_whole_sentence(command):
    commands = typer.main.get_group(app).commands
    assert sorted(name for names in TASKS.values() for name in names) == sorted(commands)
    shown = " ".join(command("--help")[1].split())
    for name, each in commands.items():
        summary = str(each.help).split("\n\n")[0]
        assert summary.endswith((".", "?"))
        assert f"{name} {summary}" in shown


@pytest.mark.parametrize("name", EXAMPLES)
def test_help_ends_with_an_example(name, command):
    assert command(name, "--help")[1].rstrip().endswith(f"fadeout {name} {EXAMPLES[name]}")


@pytest.mark.examples
@pytest.mark.parametrize("name", sorted(EXAMPLES.keys() - {"app"}))
def test_the_example_runs(name, command):
    Path("sizes.csv").write_text("size,count\n1,30\n2,8\n5,3\n140,1\n")
    Path("surveys.csv").write_text("year,positive,tested\n2021,120,1000\n2024,90,1000\n")
    status, _, errors = command(name, *shlex.split(EXAMPLES[name]))
    assert status == 0, errors
