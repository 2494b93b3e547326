"""However the loops are compiled, or if they are not, they take the same paths."""

import errno
import os
import runpy
import subprocess
import sys
from pathlib import Path

import numba
import numpy as np
import pytest
from numba.core import event

from fadeout.abm.kernel import interpreter, jit

SCRIPT = str(Path(__file__).with_name("seeded_paths.py"))
ON_A_FUTURE_NUMBA = "import numba, runpy, sys; numba.__version__ = '9.0.0'; "


def assert_same_paths(*words, **variables):
    subprocess.run([sys.executable, *words], env=os.environ | variables, check=True)
    expected = runpy.run_path(SCRIPT)["seeded_paths"]()
    assert expected["counts events"].min() > 50
    assert expected["agents events"].min() > 50
    with np.load("paths.npz") as found:
        for name, values in expected.items():
            np.testing.assert_array_equal(found[name], values, err_msg=name)


def test_plain_python_takes_the_same_paths():
    assert_same_paths("-W", "error::RuntimeWarning", SCRIPT, NUMBA_DISABLE_JIT="1")


@pytest.mark.installs
def test_an_untested_numba_takes_the_same_paths(tmp_path):
    code = ON_A_FUTURE_NUMBA + f"runpy.run_path({SCRIPT!r}, run_name='__main__')"
    assert_same_paths("-c", code, NUMBA_CACHE_DIR=str(tmp_path))


def test_an_untested_numba_is_not_patched_and_may_refuse_pointers():
    code = """
sys.modules["fadeout.abm.kernel.fast_compile"] = sys.modules["fadeout.abm.kernel.pointers"] = None
from fadeout.abm.references import by_reference
from fadeout.abm.sets import make_sets, member
sets = make_sets(1, 5)
sets.pool[2] = 4
assert numba.njit(lambda arrays: member(by_reference(arrays), 0, 2))(sets) == 4
"""
    subprocess.run([sys.executable, "-c", ON_A_FUTURE_NUMBA + code], check=True)


def test_which_versions_count_as_tested():
    assert all(map(jit.is_tested, ["0.61.0", "0.68.1"]))
    assert not any(map(jit.is_tested, ["0.7.0", "0.610.0", "1.62.0", "0+unknown"]))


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
        narrow = {"small": np.int8(100), "single": np.float32(0.3), "bits": np.uint64(2**63 + 1)}
        found = np.zeros(6)
        function(jit.record_of(**narrow, flag=True, zero=0), found)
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
