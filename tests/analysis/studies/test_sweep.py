from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from fadeout.analysis import extinction, load_result, simulate, sweep
from fadeout.branching import extinction_probability, theta
from fadeout.models import InputError
from fadeout.scenarios import load
from support import assert_share, caveat, codes, event, numbers_in, sis


def test_a_surface_is_theta_in_its_ode_form():
    grid = {"delta": np.geomspace(0.25, 365, 30), "k": np.linspace(0.3, 2, 30)}
    table = sweep(
        load("school-one-sex", beta="52/3", gamma=0.25), grid, engines=["branching"]
    ).table
    assert table.theta.to_numpy() == pytest.approx(theta(table.delta, table.k, "ode"), abs=1e-10)


def test_a_row_is_what_the_single_study_gives():
    school = load("school", {"run.until": 2, "population": 230, "extinction.until": 50})
    school = school.set({"extinction.outbreak": 25})
    rows = sweep(school, {"delta": [1, 5]}, engines="ode,branching,counts,agents", runs=100).table
    assert len(rows) == 8
    rows, one = rows[rows.delta == 5].set_index("engine"), school.set(delta=5)
    chances, paths = extinction(one, runs=100).summary, simulate(one, runs=100)
    assert rows.extinction["branching"] == pytest.approx(chances["branching"])
    assert rows.theta["branching"] == pytest.approx(extinction_probability(one, {"Im": 1}))
    assert rows.extinction["ode"] == pytest.approx(1 / chances["r0"])
    for engine in ("counts", "agents"):
        assert rows.extinction_high[engine] == chances["engines"][engine]["high"]
    for engine in ("ode", "counts", "agents"):
        assert rows.final_prevalence[engine] == pytest.approx(paths.series()[engine].iloc[-1])
        assert rows.infections[engine] == pytest.approx(paths.series("incidence")[engine].sum())


def test_convergence_as_n_grows():
    scenario = sis(1.5, extinction={"until": 500})
    table = sweep(
        scenario,
        {"population": [30, 300, 30_000]},
        measures=["extinction"],
        engines=["exact", "counts"],
        runs=8000,
    ).table
    exact, counts = (
        table.extinction[table.engine == name].to_numpy() for name in ("exact", "counts")
    )
    assert_share(counts, exact, 8000)
    assert abs(exact[2] - 2 / 3) < abs(exact[1] - 2 / 3) / 20


def test_a_point_with_no_answer_is_flagged_and_the_others_stand():
    scenario = sis(events=[event(None, "S", "recovery - 1")])
    result = sweep(scenario, pd.DataFrame({"recovery": [1, 2]}), engines=["branching"])
    assert result.table.extinction.tolist() == pytest.approx([1 / 3, np.nan], nan_ok=True)
    assert result.table.warning.astype(bool).tolist() == [False, True]
    assert result.table.warning[1] in caveat(result, "warning-at-points")


def test_runs_go_on_until_the_precision_is_reached():
    def found(workers):
        return extinction(
            sis(), engines=["counts"], runs=10, precision=0.01, workers=workers
        ).summary["engines"]["counts"]

    assert 0.019 < found(1)["high"] - found(1)["low"] <= 0.02
    assert found(1) == found(3)


def test_the_command(command):
    words = [
        "--vary",
        "k=1:2:3",
        "--vary",
        "contacts.kind=mixed,partnerships",
        "--set",
        "run.until=1",
    ]
    assert command("sweep", "school", *words, "--runs", 4, "--out", "out")[0] == 0
    assert len(pd.read_csv("out/results.csv")) == 18
    assert len(load_result("out").figures) == 6


@pytest.mark.parametrize(
    ("vary", "message"),
    [
        (["dleta=1,2"], "did you mean 'delta'"),
        (["gamma=0:2:5"], "between 0 and 1"),
        (["k=0:1:5:log"], "LOW above 0"),
        (["k=1:2"], "LOW:HIGH:COUNT"),
        (["k=1:2:1000000000"], "past the limit"),
        (["k=1:2:5000", "delta=1:2:5000"], "past the limit"),
        ([], "give a name"),
    ],
)
def test_bad_sweeps(command, vary, message):
    code, _, errors = command("sweep", "school", *(f"--vary={text}" for text in vary))
    assert (code, message in errors) == (2, True)


def test_a_table_keeps_its_text_and_takes_the_options_of_any_file(command):
    text = "name;Rate;Remarks\n$1 or 5% of $2;1,500;=ok\nfree;2,500;no\nspare;9;drop\n"
    Path("sets.csv").write_text(text)
    words = ["--table", "sets.csv", "--column", "k=Rate", "--decimal", ",", "--out", "out"]
    assert command("sweep", "school", *words, "--where", "Remarks!=drop", "--engine", "ode")[0] == 0
    result = load_result("out")
    assert result.table[["name", "k", "Remarks"]].to_numpy().tolist() == [
        ["$1 or 5% of $2", 1.5, "=ok"],
        ["free", 2.5, "no"],
    ]
    assert any("sets.csv" in note for note in result.notes)


def test_a_single_column_may_have_units_and_a_slip_in_a_header_is_refused():
    Path("sets.csv").write_text("run.until\n1 year\n18 months\n")
    assert sweep("school", "sets.csv", engines=["ode"]).table["run.until"][1] == "18 months"
    Path("sets.csv").write_text("k,deltas\n1,2\n")
    with pytest.raises(InputError, match="did you mean 'delta'"):
        sweep("school", "sets.csv", engines=["ode"])


@pytest.mark.parametrize("cases", [0, 1])
def test_a_sweep_says_why_prevalence_stays_at_0(cases):
    result = sweep(sis(cases=cases), {"beta": [2]}, engines="ode")
    assert ("no-initial-cases" in codes(result)) == (cases == 0)


def test_a_sweep_over_a_file_of_parameter_sets():
    Path("sets.csv").write_text(
        "Sets to try\nBETA;events.recovery.rate\n2,5;1/year\n4;1/(6 months)\n"
    )
    found = sweep(sis(), "sets.csv", engines=["branching"], measures=["extinction"])
    assert found.table.extinction.tolist() == pytest.approx([0.4, 0.5])


def test_a_value_that_a_change_overrides_brings_a_warning():
    swept = sweep("school", {"screening": [0, 1]}, engines=["ode"])
    assert swept.warnings[0].code == "overridden-by-change"


def test_the_answer_has_the_best_and_worst_points_and_the_setting_that_matters_most():
    """The chance is recovery / beta."""
    vary = {"recovery": [1, 1.1], "beta": [2, 4, 8]}
    result = sweep(sis(), vary, engines=["ode", "branching"], measures=["extinction"])
    extremes, most = next(result.sections()).text
    assert numbers_in(extremes)[1:] == [55, 1.1, 2, 12.5, 1, 8]
    assert most.index("beta") < most.index("recovery")
    assert numbers_in(most) == [39, 2.9]
