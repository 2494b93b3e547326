"""The shape of the source: what may import what, and what is private.

Each rule gives its breaches in a {path: text} of source files. It must find none in fadeout, and
must find each one that is planted in a small example.
"""

import ast
import shutil
from collections import defaultdict
from functools import cache
from graphlib import CycleError, TopologicalSorter
from pathlib import Path, PurePosixPath

import pytest

from fadeout.analysis.execution import source

# Each folder's rooms, lowest first. A room imports only from those before it, so rooms that share
# a place do not import each other. A room is a sub-package, or a module that is named here.
# REST is the folder's other modules, which may import each other. Every sub-package must be named.
REST = "*"
ORDER = {
    "": ["models", "ode", "branching abm", "scenarios", "analysis", "cli"],
    "models": [
        "errors",
        "limits linear formula layout",
        "language table",
        "formulas",
        "infection_paths",
        "index_cases mixing partner_numbers rounding",
        "networks stages groups",
        "schema",
        "families features",
        "declaration compiled",
        "compiling",
        REST,
        "describing",
    ],
    "ode": [REST, "noise", "couples"],
    "branching": ["fixed_point", "multitype", "laws master in_time", REST],
    "abm": [
        "kernel",
        "run_spec",
        "events",
        "agents",
        "reporting",
        "lanes",
        REST,
        "in_mesa",
        "__init__",
    ],
    "abm/agents": [
        "codes",
        "inputs",
        "state",
        "log seeking wheel",
        "queue",
        "outcomes",
        "graph",
        "rules",
        "build",
        REST,
    ],
    "scenarios": ["account text", "keys tables", "readers", REST],
    "scenarios/readers": ["graphs", REST],
    "analysis": ["extras", "stats", "results", "execution", "solvers", "families", "studies", REST],
    "analysis/results": ["parts formatting", "contents", "figures", REST],
    "cli": ["app", REST],
}
STUDIES = "analysis/studies"
COMBINING_STUDY = "run"  # the only one that may import others

# The only files that may touch another object's private members, and why each has to.
INTERNALS = {
    "abm/kernel/fast_compile.py": "Numba has no public way to optimise once, not at every link",
    "abm/in_mesa/repairs.py": "before 3.4.2, Mesa's `Agent._ids` keeps every model alive",
}
# These are public. Their underscores keep them apart from a tuple's fields.
NAMED_TUPLE_MEMBERS = {"_asdict", "_field_defaults", "_fields", "_make", "_replace"}

ROOT = Path(__file__).parent.parent
LAYERS = " ".join(ORDER[""]).split()
SOURCES = {
    path.relative_to(ROOT).as_posix(): path.read_text(encoding="utf-8")
    for layer in LAYERS
    for path in sorted((ROOT / layer).rglob("*.py"))
}


@cache
def nodes_in(text):
    return list(ast.walk(ast.parse(text)))


def module_of(path):
    """Such as ("abm", "kernel", "jit"), or ("abm", "__init__") for a package's own file."""
    return PurePosixPath(path).with_suffix("").parts


def imported_names(path, text):
    """Each dotted name within fadeout that a file imports, even in a function or for types only."""
    for node in nodes_in(text):
        if isinstance(node, ast.Import):
            names = [alias.name.split(".") for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            package = ("fadeout", *module_of(path))[: -node.level] if node.level else ()
            below = node.module.split(".") if node.module else []
            names = [[*package, *below, alias.name] for alias in node.names]
        else:
            continue
        yield from (tuple(name[1:]) for name in names if name[0] == "fadeout")


def crossings(sources):
    """For each import: the deepest folder that holds both ends, the entry of that folder that
    imports, the entry that is imported, and a description."""
    modules = set(map(module_of, sources))
    for path, text in sources.items():
        own = module_of(path)
        for name in imported_names(path, text):
            # The name is a module, a package, or something defined in one of those.
            guesses = [name, (*name, "__init__"), name[:-1], (*name[:-1], "__init__")]
            other = next((guess for guess in guesses if guess in modules), None)
            assert other, f"{path} imports {'.'.join(name)}, which is in no layer"
            if other != own:
                depth = next(depth for depth, part in enumerate(own) if part != other[depth])
                folder = "/".join(own[:depth])
                yield folder, own[depth], other[depth], f"{path} imports {'.'.join(other)}"


def out_of_order(sources):
    places = {
        folder: {room: place for place, rooms in enumerate(order) for room in rooms.split()}
        for folder, order in ORDER.items()
    }
    for package in {PurePosixPath(path).parent for path in sources}:
        folder = "/".join(package.parent.parts)
        if folder in places and package.name not in places[folder]:
            yield f"{package} has no place in ORDER"
    for folder, importer, imported, description in crossings(sources):
        if place := places.get(folder):
            upper, lower = (room if room in place else REST for room in (importer, imported))
            if upper != lower and place[lower] >= place[upper]:
                yield description


def circles(sources):
    """Among the modules and sub-packages of each folder. Any circle of modules shows as one."""
    graphs = defaultdict(lambda: defaultdict(set))
    for folder, importer, imported, _ in crossings(sources):
        graphs[folder][importer].add(imported)
    for folder, graph in graphs.items():
        try:
            TopologicalSorter(graph).prepare()
        except CycleError as error:
            yield f"in {folder}/, {' imports '.join(reversed(error.args[1]))}"


def studies_that_import_studies(sources):
    for folder, importer, _, description in crossings(sources):
        if folder == STUDIES and importer != COMBINING_STUDY:
            yield description


def is_private(name):
    return name.startswith("_") and not name.endswith("__") and name not in NAMED_TUPLE_MEMBERS


def private_uses(path, text):
    """Private members of anything but `self`, `cls` or `super()`, and private imports."""
    for node in nodes_in(text):
        match node:
            case (
                ast.Attribute(value=owner, attr=name)
                | ast.Call(
                    func=ast.Name(id="getattr" | "setattr" | "hasattr" | "delattr"),
                    args=[owner, ast.Constant(value=str(name)), *_],
                )
            ):
                if is_private(name) and ast.unparse(owner) not in ("self", "cls", "super()"):
                    yield f"{path}:{node.lineno} uses {ast.unparse(owner)}.{name}"
            case ast.ImportFrom(names=aliases):
                for alias in aliases:
                    if is_private(alias.name):
                        yield f"{path}:{node.lineno} imports {alias.name}"


def reaching_into_others(sources):
    for path, text in sources.items():
        if path not in INTERNALS:
            yield from private_uses(path, text)


def properties_read_for_effect(sources):
    for path, text in sources.items():
        for node in nodes_in(text):
            match node:
                case ast.Assign(targets=[ast.Name(id="_")], value=value) | ast.Expr(value=value):
                    parts = value.elts if isinstance(value, ast.Tuple) else [value]
                    if any(isinstance(part, ast.Attribute) for part in parts):
                        yield f"{path}:{node.lineno} has {ast.unparse(node)}"


RULES = [
    out_of_order,
    circles,
    studies_that_import_studies,
    reaching_into_others,
    properties_read_for_effect,
]


@pytest.mark.parametrize("rule", RULES)
def test_the_source_keeps_each_rule(rule):
    breaches = sorted(set(rule(SOURCES)))
    assert not breaches, "\n".join(breaches)


EXAMPLE = {
    "models/table.py": "",
    "branching/sizes.py": "from ..models.table import Table",
    "abm/__init__.py": "from .epidemic import Epidemic",
    "abm/epidemic.py": "from .agents import loop\nself._run._replace(time=super()._now.__name__)",
    "abm/agents/loop.py": "from ..kernel.jit import compiled",
    "abm/agents/queue.py": "",
    "abm/kernel/jit.py": "import numba\nfrom numba.core import types",
    "abm/kernel/fast_compile.py": "library._finalized = True",
    "analysis/stats/intervals.py": "",
    "analysis/studies/run.py": "from .sweep import sweep",
    "analysis/studies/sweep.py": "from ..stats import intervals\nlow, _ = ends.pair",
    "analysis/studies/fit/study.py": "from . import checks",
    "analysis/studies/fit/checks.py": "",
}
PLANTED = [
    (out_of_order, "models/table.py", "from ..abm import Epidemic"),
    (out_of_order, "models/table.py", "from .. import abm"),
    (out_of_order, "models/table.py", "import fadeout.abm.epidemic"),
    (out_of_order, "abm/epidemic.py", "from fadeout.branching.sizes import sizes"),
    (out_of_order, "branching/sizes.py", "from ..abm.kernel import jit"),
    (out_of_order, "abm/kernel/jit.py", "def late():\n    from ..agents.queue import pop"),
    (out_of_order, "abm/agents/queue.py", "from ..epidemic import Person"),
    (out_of_order, "analysis/stats/intervals.py", "from ..studies import sweep"),
    (out_of_order, "analysis/attic/old.py", ""),
    (circles, "analysis/studies/fit/checks.py", "if TYPE_CHECKING:\n    from .study import Fit"),
    (circles, "abm/epidemic.py", "from . import Person"),
    (circles, "abm/kernel/jit.py", "from ..agents import queue"),  # of sub-packages only
    (studies_that_import_studies, "analysis/studies/fit/checks.py", "from ..sweep import sweep"),
    (studies_that_import_studies, "analysis/studies/sweep.py", "from .fit import checks"),
    (reaching_into_others, "models/table.py", "model._periods"),
    (reaching_into_others, "models/table.py", "self.model._periods = []"),
    (reaching_into_others, "models/table.py", "getattr(model, '_periods', None)"),
    (reaching_into_others, "branching/sizes.py", "from ..models.table import _rows"),
    (properties_read_for_effect, "models/table.py", "_ = self.footprint"),
    (properties_read_for_effect, "models/table.py", "_ = model.mixed, model.start"),
    (properties_read_for_effect, "models/table.py", "model.mixed"),
]


@pytest.mark.parametrize(("rule", "path", "text"), PLANTED)
def test_each_rule_finds_a_planted_breach(rule, path, text):
    assert not list(rule(EXAMPLE))
    assert list(rule(EXAMPLE | {path: text}))


def test_the_tables_name_only_what_exists_and_is_needed():
    assert set(LAYERS) <= set(ORDER)
    for folder, order in ORDER.items():
        for room in set(" ".join(order).split()) - {REST}:
            path = PurePosixPath(folder, room)
            assert f"{path}.py" in SOURCES or f"{path}/__init__.py" in SOURCES, path
    for path in INTERNALS:
        assert list(private_uses(path, SOURCES[path])), path


def test_an_edit_in_any_sub_package_changes_the_digest_that_guards_resuming(tmp_path):
    # The command only parses and prints, so it decides no result.
    assert sorted(source.LAYERS) == sorted(ROOT / layer for layer in LAYERS if layer != "cli")
    for layer in source.LAYERS:
        copy = tmp_path / layer.name
        shutil.copytree(layer, copy, ignore=shutil.ignore_patterns("__pycache__"))
        digest = source.digest_of([copy])
        assert digest == source.digest_of([layer])
        one_in_each_folder = {path.parent: path for path in copy.rglob("*.py")}
        for path in one_in_each_folder.values():
            path.write_bytes(path.read_bytes() + b"# edited\n")
            before, digest = digest, source.digest_of([copy])
            assert digest != before, path.relative_to(tmp_path)
