"""Record what the installed release makes public and what it stores, for release/test_promises.py.

Run it once for each release, with that release installed: `python release_fixtures.py`.
"""

import contextlib
import importlib
import inspect
import json
import re
import tempfile
import warnings
import zipfile
from importlib.metadata import version
from pathlib import Path

import networkx as nx
import pandas as pd
import typer

from fadeout import analysis
from fadeout.cli.main import app
from fadeout.scenarios import built_in, load

LAYERS = ("models", "scenarios", "branching", "abm", "analysis", "cli.app")
SIS = """
infected = ["I"]
[parameters]
beta = { value = 3, kind = "rate" }
[initial]
S = 55
I = 5
[[events]]
name = "infection"
from = "S"
to = "I"
rate = "beta"
by = ["I"]
[[events]]
name = "recovery"
from = "I"
to = "S"
duration = "1 year"
[[changes]]
at = 1
set = { beta = "beta / 2" }
[[arms]]
name = "as now"
[[arms]]
name = "less"
set = { beta = 2 }
cost = 100
[economics]
qalys_lost = { infections = 0.1 }
[run]
until = 2
every = 1
runs = 20
paths = 1
"""
TIMED = """
infected = ["I"]
initial = { S = "rest", I = ["007"] }
events = [{ name = "infection", from = "S", to = "I", by = ["I"], per_contact = "90%" }]
contacts = { kind = "timed", file = "contacts.csv", nodes = "people.csv" }
run = { until = "1 month" }
"""
FILES = {
    "sis.toml": SIS,
    "timed.toml": TIMED,
    "based.toml": 'base = "young-adults"\npopulation = 60\n[parameters]\nscreening = "30%/year"\n'
    '[activity]\nfile = "activity.csv"\n[run]\nuntil = 1\nevery = 1\n',
    "contacts.csv": "source;target;date\n007;Ana;01.03.2024\nAna;12;19.03.2024\n",
    "people.csv": "id,school\n007,north\nAna,south\n12,south\n",
    "activity.csv": "partners,people\n0,20\n1,70\n4,10\n",
}
EDGES = "source;target;weight\r\nZoë;José;1,5\r\nJosé;Šárka;2\r\n"
SAVED_AS = {"utf-16": "edges-utf-16.txt", "cp1252": "edges-cp1252.csv", "workbook": "edges.xlsx"}
# Only releases up to 0.2.0 read these as they stand.
GUESSED = {"utf-16-be": "edges-unmarked.txt", "misdeclared": "edges.graphml"}


def write_inputs():
    for name, text in FILES.items():
        Path(name).write_text(text, encoding="utf-8")
    for encoding in ("utf-16", "cp1252"):
        Path(SAVED_AS[encoding]).write_bytes(EDGES.encode(encoding))
    edges = pd.read_csv(SAVED_AS["cp1252"], sep=";", decimal=",", encoding="cp1252")
    edges.to_excel(SAVED_AS["workbook"], index=False)
    Path(GUESSED["utf-16-be"]).write_bytes(EDGES.encode("utf-16-be"))
    lines = nx.generate_graphml(nx.from_pandas_edgelist(edges, edge_attr=True))
    text = '<?xml version="1.0" encoding="UTF-8"?>\n' + "\n".join(lines)
    Path(GUESSED["misdeclared"]).write_bytes(text.encode("utf-16"))


def on_edges(file):
    contacts = {"kind": "network", "file": file}
    return load("sis.toml", {"initial": {"S": "rest", "I": ["Zoë"]}, "contacts": contacts})


def on_spells():
    """A network with ends, which is saved in format 2."""
    spells = pd.DataFrame(
        {"source": ["Ana", "Ben"], "target": ["Ben", "Cy"], "start": [0, 30], "end": [90, None]}
    )
    contacts = {"kind": "timed", "graph": spells, "time_unit": "days"}
    given = {"initial": {"S": "rest", "I": ["Ana"]}, "events.1.per_partner": 20}
    return load("sis.toml", given | {"contacts": contacts})


def studies():
    """A small call of each study, to be made in a folder that holds FILES."""
    surveys = pd.DataFrame({"time": [0.5, 1, 2], "positive": [20, 38, 36], "tested": 100})
    graph = nx.Graph([(1, "b", {"weight": 2}), ("b", (3, 4))])
    on_graph = {"initial": {"S": "rest", "I": [1]}, "contacts": {"kind": "network", "graph": graph}}
    brief = {"run.until": 1, "run.every": 1, "run.paths": 1, "population": 60}
    return {
        "run": lambda: analysis.run(load("school", brief), runs=20),
        "simulate": lambda: analysis.simulate("based.toml", runs=3),
        "core-group": lambda: analysis.simulate(
            load("core-group", {"run.every": 99}), engines="ode"
        ),
        "extinction": lambda: analysis.extinction("sis.toml"),
        "persistence": lambda: analysis.persistence("sis.toml", [5, 8], engines=["counts"]),
        "partnerships": lambda: analysis.partnerships("based.toml", runs=2),
        "trace": lambda: analysis.trace("timed.toml"),
        "network": lambda: analysis.trace(load("sis.toml", on_graph)),
        "compare": lambda: analysis.compare("sis.toml"),
        "sweep": lambda: analysis.sweep("sis.toml", {"beta": [1, 2]}, engines="branching,counts"),
        "threshold": lambda: analysis.threshold("sis.toml", "beta", (0.5, 3)),
        "uncertainty": lambda: analysis.uncertainty("sis.toml", {"beta": (2, 4)}, samples=8),
        "fit": lambda: analysis.fit("sis.toml", surveys, {"beta": (1, 6)}),
        "reproduce": lambda: analysis.reproduce("core-group"),
        "spells": lambda: analysis.trace(on_spells()),
        "describe": lambda: analysis.describe("sis.toml"),
        "survey": lambda: analysis.survey("based.toml", runs=2),
        "outbreaks": lambda: analysis.outbreaks({1: 30, 2: 6, 3: 2, 12: 1}),
    } | {name: lambda file=file: analysis.trace(on_edges(file)) for name, file in SAVED_AS.items()}


def refused_since():
    """Studies of scenarios that 0.2.0 ran and that are now refused, each with the key at fault."""
    people = {"S": 34, "V": 20, "I": 6, "R": 0}
    recovery = {"name": "recovery", "from": "I", "to": "R", "rate": 1}
    breakthrough = {"name": "breakthrough", "from": "V", "to": "I", "by": ["I"], "rate": 1}
    open_cure = {"initial": people, "events.2": recovery, "add.events": breakthrough}
    open_cure |= {"screening": [{"rate": 1}]}
    two_cures = {
        "strata.site": {"levels": ["a", "b"]},
        "initial": people,
        "screening": [{"rate": 1}],
    }
    two_cures |= {"testing.cures": {"I": "S", "I_a": "R"}}
    network = {"kind": "network", "file": "contacts.csv", "nodes": "people.csv"}
    schools = {"initial": {"S": 2, "I": 1}, "contacts": network}
    talk = {"name": "talk", "from": "S", "to": "V", "by": ["I"], "rate": 1}
    unsure = {"initial": people, "add.events": talk, "condoms": {"use": 0.5, "efficacy": 0.9}}
    cases = {
        "open-cure": (analysis.compare, open_cure, "testing.cures"),
        "two-cures": (analysis.simulate, two_cures, "testing.cures"),
        "other-levels": (
            analysis.simulate,
            schools | {"strata.school.levels": {"lower": 1, "upper": 0}},
            "contacts",
        ),
        "other-shares": (
            analysis.trace,
            schools | {"strata.school.levels": {"north": 1, "south": 0}},
            "strata.school.levels",
        ),
        "sexual-or-not": (analysis.simulate, unsure, "events[talk]"),
        "no-population": (analysis.simulate, {"population": 0}, "population"),
        "nobody": (analysis.simulate, {"initial": {"S": 0, "I": 0}}, "initial"),
    }
    return {
        name: (lambda study=study, keys=keys: study(load("sis.toml", keys)), key)
        for name, (study, keys, key) in cases.items()
    }


def arguments(function):
    """Each argument's name, its kind, and whether it may be left out."""
    try:
        parameters = inspect.signature(function).parameters.values()
    except ValueError:
        return []
    return [[one.name, one.kind.name, one.default is not one.empty] for one in parameters]


def surface():
    """Every public name with its arguments, every key of a scenario, and every flag."""
    found = {}
    for layer in LAYERS:
        module = importlib.import_module(f"fadeout.{layer}")
        for name in module.__all__:
            thing = getattr(module, name)
            found[f"{layer}.{name}"] = arguments(thing)
            classes = [one for one in getattr(thing, "__mro__", ()) if "fadeout" in one.__module__]
            for member in {key for one in classes for key in vars(one) if key[0] != "_"}:
                value = getattr(thing, member, None)
                found[f"{layer}.{name}.{member}"] = (
                    arguments(value) if inspect.isroutine(value) and callable(value) else []
                )
    for name, command in typer.main.get_command(app).commands.items():
        found |= {f"fadeout {name} {flag}": [] for one in command.params for flag in one.opts}
    return dict(sorted(found.items()))


def shown_in_the_manual(names):
    """The members of a public class are promised only if the manual or a lesson shows them."""
    root = Path(__file__).resolve().parents[1]
    pages = [root / "README.md", *root.glob("docs/**/*.md"), *root.glob("notebooks/*.ipynb")]
    words = set(re.findall(r"[.`](\w+)", "".join(page.read_text("utf-8") for page in pages)))
    return {
        name: found
        for name, found in names.items()
        if name.count(".") < 2 or name.rpartition(".")[2] in words
    }


def main():
    target = Path(__file__).resolve().parent / "release" / f"{version('fadeout')}.zip"
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        write_inputs()
        values = {name: load(name).values() for name in built_in()}
        Path("values.json").write_text(json.dumps(values), encoding="utf-8")
        promised = shown_in_the_manual(surface())
        Path("surface.json").write_text(json.dumps(promised), encoding="utf-8")
        refused = {name: study for name, (study, _) in refused_since().items()}
        refused |= {
            name: lambda file=file: analysis.trace(on_edges(file)) for name, file in GUESSED.items()
        }
        for name, study in (studies() | (refused if target.stem == "0.2.0" else {})).items():
            # A report is never read back, and is nearly all of a folder's size.
            study().save(Path("results", name)).write_text("", encoding="utf-8")
        with zipfile.ZipFile(target, "w", zipfile.ZIP_DEFLATED) as archive:
            for path in sorted(Path().rglob("*.*")):
                archive.write(path)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
