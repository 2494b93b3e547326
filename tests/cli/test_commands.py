import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from support import numbers_in


@pytest.mark.usefixtures("blank_figures")
def test_run_prints_the_agreed_json_and_writes_a_report(command):
    code, out, err = command("run", "school", "--runs", 6, "--set", "run.until=2 years", "--json")
    found = json.loads(out)
    assert code == 0
    assert Path(found["report"]).is_file()
    assert {"r0", "endemic_prevalence", "times", "engines"} <= set(found["simulate"])
    for engine in ("ode", "counts", "agents"):
        assert {"mean", "sd", "runs", "events", "seconds"} <= set(
            found["simulate"]["engines"][engine]
        )
    assert {"r0", "outbreak", "branching", "exact", "mean_time_to_extinction"} <= set(
        found["extinction"]
    )
    assert {"estimate", "low", "high", "runs", "undecided"} <= set(
        found["extinction"]["engines"]["agents"]
    )
    assert found["simulate"]["engines"]["counts"]["leaves_out"] == ["[contacts]"]
    assert "Warning" not in err


def test_extinction_reads_in_plain_words(command):
    code, out, _ = command("extinction", "school", "--engine", "ode,counts", "--runs", 100)
    assert code == 0
    assert 63.8 in numbers_in(out)  # θ


def test_theta(command):
    found = json.loads(command("theta", "--delta", 1, "--k", 1, "--json")[1])
    assert [round(found[form], 6) for form in ("printed", "corrected", "ode")] == [
        0.506459,
        0.299051,
        0.324519,
    ]
    beyond_reach = ["theta", "--delta", 1, "--target", 0.9]
    assert None in json.loads(command(*beyond_reach, "--json")[1])["education_needed"].values()
    assert 0.299051 in numbers_in(command(*beyond_reach)[1])


@pytest.mark.usefixtures("blank_figures")
def test_a_built_in_scenario_is_listed_written_out_and_run(command):
    assert "school" in command("list")[1]
    assert command("new", "school")[0] == 0
    assert command("new", "school")[0] == 2
    _, out, _ = command(
        "simulate", "school.toml", "--engine", "ode", "--set", "delta=30/2", "--json"
    )
    assert json.loads(out)["r0"] ** 2 == pytest.approx(1.4530, abs=5e-5)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "missing.toml"], "unknown built-in scenario or file"),
        (["run", "school", "--set", "delta"], "expected NAME=VALUE"),
        (["run", "school", "--set", "p=1.2"], "between 0 and 1"),
        (["simulate", "school", "--engine", "agent"], "did you mean 'agents'"),
        (["simulate", "school", "--seed", -1], "run.seed"),
        (["extinction", "school", "--workers", 0], "workers"),
        (["theta", "--delta", "6 months"], "is a duration"),
        (["theta", "--delta", 1, "--k", -1], "k: must"),
    ],
)
def test_bad_input_exits_with_2_and_one_line(command, words, message):
    code, out, err = command(*words)
    assert (code, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not Path("results").exists()


def test_help_imports_nothing_heavy():
    arguments = [sys.executable, "-X", "importtime", "-m", "fadeout", "--help"]
    done = subprocess.run(arguments, capture_output=True, text=True, check=True)
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported
    assert not imported & {"numba", "mesa", "pandas", "matplotlib", "numpy"}


def modules_after(code):
    """Those that a fresh process has imported once it has run this code."""
    listing = "import atexit, sys; atexit.register(lambda: print(*sys.modules, file=sys.stderr))"
    done = subprocess.run(
        [sys.executable, "-c", f"{listing}\n{code}"], capture_output=True, text=True, check=True
    )
    return set(done.stderr.splitlines()[-1].split())


@pytest.mark.parametrize(
    ("words", "studies", "unwanted"),
    [
        ("list", set(), {"pandas", "pyarrow", "llvmlite"}),
        ("simulate omaha --engine ode", {"simulate"}, set()),
    ],
)
def test_a_command_imports_only_what_it_uses(words, studies, unwanted):
    imported = modules_after(f"sys.argv[1:] = {words.split()}; import fadeout.cli as c; c.main()")
    assert "fadeout.scenarios.files" in imported
    # pandas imports the core of Arrow whenever it is installed.
    heavy = {"numba", "mesa", "networkx", "matplotlib", "scipy.stats", "pyarrow.csv"}
    assert not imported & (heavy | unwanted)
    prefix = "fadeout.analysis.studies."
    assert {name.split(".")[3] for name in imported if name.startswith(prefix)} == studies


def test_a_sweep_by_theory_does_not_wait_for_numba():
    study = "fadeout.sweep('school', {'screening': [0, 1]}, engines=['ode', 'branching'])"
    imported = modules_after(f"import fadeout; {study}")
    assert "llvmlite" in imported
    assert "numba" not in imported


@pytest.mark.usefixtures("blank_figures")
@pytest.mark.thorough
def test_a_result_loads_in_a_process_that_has_imported_no_study(command):
    assert command("simulate", "omaha", "--engine", "ode", "--out", "saved")[0] == 0
    code = "import fadeout; assert type(fadeout.load_result('saved')).__name__ == 'Simulation'"
    assert "fadeout.analysis.studies.simulate.result" in modules_after(code)


def test_output_survives_a_console_without_greek_and_a_users_own_analysis_module():
    Path("analysis.py").write_text("raise SystemExit('shadowed')")
    arguments = [sys.executable, "-m", "fadeout", "theta", "--delta", "1"]
    environment = os.environ | {"PYTHONIOENCODING": "ascii"}
    done = subprocess.run(arguments, capture_output=True, text=True, check=True, env=environment)
    assert "theta" in done.stdout
