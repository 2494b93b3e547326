"""The example that ends each command's --help."""

import typer

EXAMPLES = {
    "run": "school --set delta=4 --out results",
    "simulate": "omaha --engine ode,counts --runs 200",
    "extinction": "school --set k=1.5 --precision 1%",
    "persistence": "school-one-sex --population 50,100,200 --runs 200",
    "partnerships": "young-adults --runs 3",
    "survey": "young-adults --time 10 --runs 5",
    "trace": "school --out traced",
    "describe": "school --out methods",
    "reproduce": "school",
    "compare": "young-adults --runs 20",
    "sweep": "school --vary delta=0.5:12:6:log --engine ode,branching",
    "threshold": "school --param screening=0:5 --target 90% --without-changes",
    "uncertainty": "omaha --param screening=0.2:0.5 --engine ode",
    "fit": "omaha surveys.csv --param lambda=1:4 --start 2020 --out fitted",
    "outbreaks": "sizes.csv --censor-at 100",
    "theta": "--delta 2 --k 1.5",
    "list": "--json",
    "new": "school my-school.toml",
    "page": "school --vary delta=0,1,2,4 --out class.html",
    "app": "school",
}
_UNWRAPPED = "\b\n"  # Click's mark for a paragraph that it must leave as it is


def add_examples(*groups: typer.Typer) -> None:
    for group in groups:
        for command in group.registered_commands:
            example = f"fadeout {command.name} {EXAMPLES[str(command.name)]}"
            command.epilog = f"{_UNWRAPPED}Example:\n  {example}"
