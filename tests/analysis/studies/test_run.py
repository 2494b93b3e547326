"""Where the main job spends its runs, and compiling while it works."""

import subprocess
import sys
from math import exp, expm1
from pathlib import Path

import numba
import pytest

from fadeout.abm.kernel import jit
from fadeout.analysis import extinction, run
from fadeout.analysis.execution import compiling
from fadeout.scenarios import load
from support import assert_chance, sis


def runs_in(result):
    halves = result.summary["simulate"], result.summary["extinction"]
    return [half["engines"]["counts"]["runs"] for half in halves]


def test_the_main_job_gives_a_chance_to_one_point_and_other_studies_do_not():
    load("school").save("saved.toml")
    result = run("saved.toml", engines=["counts"])
    found = result.summary["extinction"]["engines"]["counts"]
    assert 0.018 < found["high"] - found["low"] <= 0.02
    assert runs_in(result)[0] == 200
    assert extinction("school", engines=["counts"]).summary["engines"]["counts"]["runs"] == 1000


@pytest.mark.thorough
def test_a_number_of_runs_overrules_the_main_job():
    Path("own.toml").write_text('base = "school"\n[run]\nruns = 1000\nuntil = 1')
    assert runs_in(run("own.toml", engines=["counts"])) == [1000, 1000]
    assert runs_in(run(load("school", {"run.until": 1}), engines=["counts"], runs=30)) == [30, 30]


def test_an_entry_point_awaits_caching_until_it_is_compiled(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))

    def double(number):
        return 2 * number

    double.__qualname__ = "double"  # as at the top of a module
    entry = jit.entry_point(double)
    assert jit.awaits_caching(entry)
    entry(1)
    assert not jit.awaits_caching(entry)


def test_the_compiling_process_ends_when_its_parents_pipe_closes(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    done = subprocess.run(
        [sys.executable, "-m", compiling.__name__], input=b"", capture_output=True
    )
    assert done.returncode != 0
    assert not done.stderr
    assert not list(tmp_path.rglob("*.nbc"))


def test_a_move_on_the_last_day_is_followed():
    cure = {"at": 1, "move": {"from": "I", "to": "S", "share": 1}}
    scenario = sis(1.5, changes=[cure], run={"until": 1})
    found = extinction(scenario, engines=["counts"], runs=200).summary
    assert found["engines"]["counts"]["estimate"] == 1
    assert found["branching"] == pytest.approx(1)


def test_a_change_on_the_day_of_a_round_is_followed():
    """Without the change, the round ends every run on that very date."""
    scenario = sis(
        1.5,
        size=300,
        screening=[{"at": [1], "coverage": "recovery"}],
        changes=[{"at": 1, "set": {"recovery": 0}}],
        extinction={"until": 2},
    )
    assert_chance(scenario.without_changes(), "agents", 1000, 1)
    # Nobody recovers after the change, so only those gone before it die out.
    assert_chance(scenario, "agents", 1000, expm1(0.5) / (1.5 * exp(0.5) - 1))


def test_precision_holds_through_dated_changes():
    scenario = sis(0.5, size=2000, changes=[{"at": 0.1, "set": {"beta": 2.2}}])
    changed = extinction(scenario, engines=["counts"], precision=0.01).summary["engines"]
    assert changed["counts"]["high"] - changed["counts"]["low"] <= 0.02
