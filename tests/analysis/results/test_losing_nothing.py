"""A failure to write leaves what was there, and a folder survives a trip through git."""

import errno
import itertools
import os
import shutil
import subprocess
import sys
import warnings
import zipfile
from pathlib import Path

import pytest

from fadeout.analysis import load_result, simulate
from fadeout.models import FadeoutWarning, InputError
from support import on_graph, sis

pytestmark = pytest.mark.usefixtures("blank_figures")
RELEASES = sorted((Path(__file__).parents[2] / "release").glob("*.zip"))
needs_git = pytest.mark.skipif(not shutil.which("git"), reason="needs git")
FULL = OSError(errno.ENOSPC, "No space left on device")


def contents(folder="."):
    return {path: path.read_bytes() for path in Path(folder).rglob("*") if path.is_file()}


def on_edges(edges=b"source,target\na,b\nb,c\n"):
    Path("edges.csv").write_bytes(edges)
    return on_graph(None, 1, contacts={"file": "edges.csv"}, run={"until": 1}, name="edges")


@pytest.fixture
def replacement():
    """A result that adds, changes and removes files of the one in `out`."""
    simulate(sis(), engines=["ode"], out="out")
    return simulate(on_edges(), engines=["agents"], runs=2)


def fail_at(patch, module, name, number, error, afterwards=False):
    function, calls = getattr(module, name), itertools.count()

    def failing(*given, **keys):
        if next(calls) != number:
            return function(*given, **keys)
        if afterwards:
            function(*given, **keys)
        raise error

    patch.setattr(module, name, failing)


@pytest.mark.parametrize(
    ("module", "name", "error"),
    [(os, "fsync", FULL), (shutil, "copy2", FULL), (os, "replace", KeyboardInterrupt())],
)
def test_a_failure_at_any_step_keeps_the_earlier_result(replacement, module, name, error):
    before = contents()
    for number in itertools.count():
        with pytest.MonkeyPatch.context() as patch:
            fail_at(patch, module, name, number, error, afterwards=True)
            try:
                replacement.save("out", overwrite=True)
                break
            except InputError as refusal:
                named = Path(refusal.file).parent
            except KeyboardInterrupt:
                named = Path("out")
        assert (named, contents()) == (Path("out"), before)
    assert number > 5
    assert load_result("out").table.equals(replacement.table)
    assert not list(Path("out").glob(".*"))


def test_any_file_left_open_keeps_the_earlier_result_and_is_named(replacement):
    newer = simulate(sis(beta=4), engines=["ode"])
    replacement.save("out", overwrite=True)
    before, replace, unlink = contents(), os.replace, os.unlink
    for opened in contents("out"):

        def unless_open(function, opened=opened):
            def call(*paths, **keys):
                if opened in map(Path, paths):
                    raise PermissionError(errno.EACCES, "Access is denied")
                return function(*paths, **keys)

            return call

        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(os, "replace", unless_open(replace))
            patch.setattr(os, "unlink", unless_open(unlink))
            with pytest.raises(InputError) as refusal:
                newer.save("out", overwrite=True)
        assert (Path(refusal.value.file), contents()) == (opened, before)


def test_a_result_that_cannot_be_put_back_does_not_open_as_a_mixture(replacement, monkeypatch):
    for _ in range(2):  # the fourth change, and then the first attempt to undo one
        fail_at(monkeypatch, os, "replace", 3, OSError(errno.EIO, "Input/output error"))
    with pytest.raises(InputError):
        replacement.save("out", overwrite=True)
    with pytest.raises(InputError, match="not finished"):
        load_result("out")
    replacement.save("out", overwrite=True)
    assert load_result("out").table.equals(replacement.table)


@pytest.mark.parametrize(
    "words",
    [
        ["new", "school", "new.toml"],
        ["page", "school", "--vary", "k=1,2", "--runs", 2, "--out", "old.html", "--overwrite"],
    ],
)
def test_a_command_that_meets_a_full_disk_leaves_no_part_of_a_file(command, monkeypatch, words):
    Path("old.html").write_text("last term's page")
    before = contents()
    fail_at(monkeypatch, os, "fsync", 0, FULL)
    code, _, err = command(*words)
    assert (code, contents()) == (2, before)
    assert "new.toml" in err or "old.html" in err


def test_a_scenario_that_meets_a_full_disk_keeps_the_old_file(monkeypatch):
    name = "a" * 240 + ".toml"
    sis().save(name)
    before = contents()
    fail_at(monkeypatch, os, "fsync", 0, FULL)
    with pytest.raises(InputError) as refusal:
        sis(beta=4).save(name)
    assert (refusal.value.file, contents()) == (name, before)


@pytest.mark.skipif(not os.path.exists("/dev/full"), reason="needs a device that is always full")
@pytest.mark.parametrize("words", [["--version"], ["--help"], ["list", "--json"]])
def test_a_full_standard_output_gets_one_line(words):
    with open("/dev/full", "w") as full:
        ended = subprocess.run(
            [sys.executable, "-m", "fadeout", *words], stdout=full, stderr=subprocess.PIPE
        )
    assert (ended.returncode, len(ended.stderr.splitlines())) == (2, 1)


def through_git(folder, autocrlf):
    """Commit it on Windows, and check it out there or elsewhere."""
    git = ["git", f"--git-dir={Path('git').absolute()}", "--work-tree=.", "-c"]
    subprocess.run([*git, "core.bare=false", "init", "-q"], cwd=folder, check=True)
    subprocess.run([*git, "core.autocrlf=true", "add", "-f", "."], cwd=folder, check=True)
    checkout = ["checkout-index", "--all", f"--prefix={Path('checkout').absolute()}/"]
    subprocess.run([*git, f"core.autocrlf={autocrlf}", *checkout], cwd=folder, check=True)
    return Path("checkout")


@needs_git
@pytest.mark.filterwarnings("error::fadeout.models.FadeoutWarning")
@pytest.mark.parametrize("autocrlf", ["true", "false"])
@pytest.mark.parametrize("ends", [("\n", "\n"), ("\r\n", "\r\n"), ("\r\n", "\n")], ids=repr)
def test_line_ends_that_git_changed_are_no_edit(ends, autocrlf):
    scenario = on_edges("source,target{0}a,b{1}b,c{0}".format(*ends).encode())
    with warnings.catch_warnings(action="ignore"):
        saved = simulate(scenario, engines=["agents"], runs=2, out="out")
    folder = through_git("out", autocrlf)
    (data,) = folder.glob("data-*")
    assert data.read_bytes().count(b"\r\n") == (3 if autocrlf == "true" else 0)
    loaded = load_result(folder)
    assert loaded.table.equals(saved.table)
    assert loaded.scenario.to_toml() == saved.scenario.to_toml()
    loaded.save(folder)
    table = folder / "trajectories.csv"
    table.write_bytes(table.read_bytes().replace(b"1", b"2", 1))
    with pytest.warns(FadeoutWarning, match=table.name):
        load_result(folder)
    data.write_bytes(data.read_bytes().replace(b"b,c", b"a,c"))
    with pytest.raises(InputError) as refusal:
        load_result(folder)
    assert refusal.value.file == str(data)


@needs_git
@pytest.mark.filterwarnings("error::fadeout.models.FadeoutWarning")
@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
@pytest.mark.parametrize("autocrlf", ["true", pytest.param("false", marks=pytest.mark.thorough)])
def test_each_releases_folders_open_after_a_checkout(release, autocrlf):
    with zipfile.ZipFile(release) as archive:
        archive.extractall()
    folders = list(through_git("results", autocrlf).iterdir())
    assert len(folders) > 10
    for folder in folders:
        assert (b"\r\n" in (folder / "result.json").read_bytes()) == (autocrlf == "true")
        loaded, stored = load_result(folder), load_result(Path("results", folder.name))
        assert str(loaded) == str(stored)
        assert not stored.scenario or loaded.scenario.bundle()[0] == stored.scenario.bundle()[0]
