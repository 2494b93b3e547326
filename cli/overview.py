"""What `fadeout --help` lists: the commands by task, the most useful first."""

from typing import Any

from typer.core import TyperGroup

TASKS = {
    "Start here": ("run", "list", "new"),
    "Ask what will happen": ("extinction", "simulate", "persistence", "theta"),
    "Decide what to do": ("compare", "threshold", "sweep", "uncertainty"),
    "Learn from data": ("fit", "outbreaks"),
    "Teach": ("app", "page"),
    "Check and publish a model": ("describe", "partnerships", "survey", "trace", "reproduce"),
}


class CommandsByTask(TyperGroup):
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Each has the first line of its own help, which is wrapped and never cut."""
        width = max(map(len, self.commands))
        for task, names in TASKS.items():
            summaries = [str(self.commands[name].help).splitlines()[0] for name in names]
            with formatter.section(task):
                padded = [name.ljust(width) for name in names]
                formatter.write_dl(list(zip(padded, summaries, strict=True)))
