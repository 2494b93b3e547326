"""Compiling and caching the loops, and running them as plain Python."""

import errno
import json
import os
import runpy
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

from fadeout.abm.entry_points import run_agents
from fadeout.abm.kernel import interpreter, jit
from fadeout.abm.kernel.records import Float32, Int8, Record, packed

ROOT = Path(__file__).parents[2]
SCRIPT = str(Path(__file__).with_name("seeded_paths.py"))


def test_plain_python_takes_the_same_paths():
    command = [sys.executable, "-W", "error::RuntimeWarning", SCRIPT]
    subprocess.run(command, env=os.environ | {"NUMBA_DISABLE_JIT": "1"}, check=True)
    expected = runpy.run_path(SCRIPT)["seeded_paths"]()
    assert expected["counts events"].min() > 50
    assert expected["agents events"].min() > 50
    with np.load("paths.npz") as interpreted:
        for name, values in expected.items():
            np.testing.assert_array_equal(interpreted[name], values, err_msg=name)


def test_an_edit_in_any_room_changes_the_name_under_which_the_loops_are_cached(tmp_path):
    abm = shutil.copytree(ROOT / "abm", tmp_path / "abm", ignore=lambda *_: ["__pycache__"])

    def digest():
        return runpy.run_path(abm / "kernel/jit.py", run_name="fadeout.abm.kernel.copy")["DIGEST"]

    seen = [digest()]
    assert seen == [jit.DIGEST]
    for room in sorted(abm.rglob("__init__.py")):
        with max(room.parent.glob("*.py")).open("a") as file:
            file.write("# edited\n")
        seen.append(digest())
    assert len(set(seen)) == len(seen) >= 8
    assert jit.DIGEST in run_agents.__qualname__


MISSPELT = {
    "state.sampler.now.tiem = 0.0": "tiem",
    "state.totals.queud = 1": "queud",
    "state.people[person].bron = 1.0": "bron",
    "print(state.edges[state.people[person].first_end >> 1].wieght)": "wieght",
    "print(state.inputs.kinds[state.sampler.now.period, 0].from_)": "from_",
    "print(state.by_compartment.items[person].stratun)": "stratun",
    "print(state.sampler.streams[0].dew)": "dew",
    "print(state.sampler.rows[state.inputs.rows_by_source[0]].sorce)": "sorce",
    "print(by_reference(state).log.entries[0].waht)": "waht",
    "print(state.inputs.constnts)": "constnts",
}


@pytest.mark.installs  # it needs the lint extra
def test_a_misspelt_field_in_compiled_code_fails_pyright(tmp_path):
    head = [
        "from fadeout.abm.agents.state import AgentState",
        "from fadeout.abm.kernel.jit import compiled",
        "from fadeout.abm.kernel.references import by_reference",
        "@compiled",
        "def rule(state: AgentState, person: int) -> None:",
        "    state.people[person].born = state.sampler.now.time",
    ]
    (tmp_path / "rule.py").write_text("\n    ".join(["\n".join(head), *MISSPELT]))
    for layer in ("abm", "models"):
        ignore = shutil.ignore_patterns("__pycache__")
        shutil.copytree(ROOT / layer, tmp_path / "fadeout" / layer, ignore=ignore)
    (tmp_path / "fadeout" / "__init__.py").touch()
    shutil.copy(ROOT / "pyproject.toml", tmp_path)
    command = [sys.executable, "-m", "pyright", "--pythonpath", sys.executable, "--outputjson"]
    checked = subprocess.run([*command, "rule.py"], cwd=tmp_path, capture_output=True, text=True)
    errors = json.loads(checked.stdout)["generalDiagnostics"]
    assert checked.returncode == 1
    assert len(errors) == len(MISSPELT)
    for error, field in zip(errors, MISSPELT.values(), strict=True):
        assert f'attribute "{field}"' in error["message"]


class Narrow(Record):
    small: Int8
    single: Float32
    bits: np.uint64
    flag: bool
    zero: int


def test_the_interpreter_does_arithmetic_as_compiled_code_does():
    def sums(record, found):
        found[0] = record.small * record.small
        found[1] = record.flag + record.flag
        found[2] = record.single * 0.1
        found[3] = record.small / record.zero
        found[4] = record.bits + record.bits
        record.small += 100
        found[5] = record.small

    def results(function):
        narrow = Narrow(small=100, single=0.3, bits=2**63 + 1, flag=True, zero=0)
        found = np.zeros(6)
        function(packed(narrow), found)
        return found.tolist()

    compiled = numba.njit(error_model="numpy")(sums)
    assert results(interpreter.entry_point(sums)) == results(compiled)


@pytest.fixture
def cache(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def compiles_on_a_fresh_start():
    def double(number):
        return 2 * number

    with event.install_recorder("numba:compile") as recorder:
        assert jit.entry_point(double)(21) == 42
    return sum(step.is_start for _, step in recorder.buffer)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept", [0, 40])
def test_an_empty_or_cut_cache_file_is_compiled_again_and_mended(cache, pattern, kept):
    compiles_on_a_fresh_start()
    (path,) = cache.rglob(pattern)
    path.write_bytes(path.read_bytes()[:kept])
    assert compiles_on_a_fresh_start() == 1
    assert compiles_on_a_fresh_start() == 0


def test_a_cache_file_that_can_be_neither_read_nor_replaced_is_left_aside(cache):
    compiles_on_a_fresh_start()
    (path,) = cache.rglob("*.nbi")
    path.unlink()
    path.mkdir()  # permissions would not stop root
    assert compiles_on_a_fresh_start() == 1


def test_a_full_disk_costs_no_second_compilation(cache, monkeypatch):
    def refuse(*paths):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "replace", refuse)
    assert compiles_on_a_fresh_start() == 1
    assert not list(cache.rglob("*.nbc"))
