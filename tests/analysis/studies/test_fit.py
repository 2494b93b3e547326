import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from fadeout.analysis import fit, simulate
from fadeout.models import InputError
from fadeout.scenarios import load
from support import assert_share, codes, event, numbers_in, sis

TIMES = np.arange(1, 9) / 2
RANGE = {"beta": (1, 6)}


def logistic(times, beta=3.0):
    """The prevalence in `sis()`."""
    level = 1 - 1 / beta
    return level / (1 + (level / 0.01 - 1) * np.exp(-(beta - 1) * times))


def surveys(seed, tested=300):
    positive = np.random.default_rng(seed).binomial(tested, logistic(TIMES))
    return pd.DataFrame({"time": TIMES, "positive": positive, "tested": tested})


def test_estimates_intervals_and_posterior_match_the_closed_form_likelihood():
    data, betas = surveys(1), np.linspace(2.5, 3.5, 20_001)
    height = stats.binom.logpmf(data.positive, 300, logistic(TIMES, betas[:, None])).sum(axis=1)
    inside = betas[height > height.max() - 1.920729]
    result = fit(sis(), data, RANGE, steps=500, engines=["ode"])
    found, sampled = result.summary["parameters"]["beta"], result.summary["posterior"]
    expected = [betas[height.argmax()], inside[0], inside[-1]]
    assert [found["estimate"], found["low"], found["high"]] == pytest.approx(expected, abs=3e-4)
    assert result.summary["log_likelihood"] == pytest.approx(height.max())
    below = (
        np.exp(height)[betas < sampled["parameters"]["beta"]["high"]].sum() / np.exp(height).sum()
    )
    assert_share(below, 0.975, sampled["effective_draws"])


@pytest.mark.thorough
def test_intervals_cover_the_truth():
    found = [fit(sis(), surveys(seed), RANGE, engines=["ode"]).table.iloc[0] for seed in range(40)]
    assert_share(np.mean([row.low < 3 < row.high for row in found]), 0.95, 40)


def test_counts_give_back_transmission_reporting_and_dispersion():
    scenario = sis(size=100_000, cases=1000, run={"until": 6, "every": 0.05})
    mean = 0.3 * simulate(scenario, engines=["ode"]).series("incidence").ode.iloc[1:]
    cases = np.random.default_rng(1).negative_binomial(50, 50 / (50 + mean))
    result = fit(
        scenario,
        pd.DataFrame({"time": mean.index, "cases": cases}),
        RANGE | {"reporting": (0.05, 1)},
    )
    rows = result.table.set_index("parameter")
    for name, truth in (("beta", 3), ("reporting", 0.3)):
        assert abs(rows.estimate[name] - truth) < rows.high[name] - rows.low[name] < 0.1 * truth
    assert abs(np.log(rows.estimate["dispersion"] / 50)) < 4 * (2 / 120) ** 0.5
    assert not result.warnings


def test_it_warns_of_parameters_that_cannot_be_told_apart_and_of_a_poor_fit():
    level = pd.DataFrame({"time": [30, 40, 50], "positive": [660, 670, 668], "tested": 1000})
    assert "confounded" in codes(fit(sis(), level, RANGE | {"recovery": (0.5, 2)}).warnings)
    falling = surveys(1).assign(time=TIMES[::-1])
    assert "poor-fit" in codes(fit(sis(), falling, RANGE, engines=["ode"]).warnings)


def test_the_command_writes_a_scenario_that_runs(command):
    sis().save("sis.toml")
    surveys(2).to_csv("data.csv", index=False)
    code, out, _ = command(
        "fit",
        "sis.toml",
        "data.csv",
        "--param",
        "beta=1:6",
        "--engine",
        "ode",
        "--json",
        "--out",
        "f",
    )
    fitted = load("f/fitted.toml")
    assert (code, fitted.values()["beta"]) == (0, json.loads(out)["parameters"]["beta"]["estimate"])
    assert simulate(fitted, engines=["agents"], runs=2).series().agents.iloc[-1] > 0.5


EXPORT = """Disease,County,Year,Sex,Cases,Population
A,State,2001,Female,30,600
A,State,2001,Male,20,400
A,State,2001,Total,50,1000
A,State,2002,Female,,600
A,State,2002,Male,21,400
A,State,2002,Total,52,1000
A,State,2003,Female,<5,600
A,State,2003,Male,19,400
A,North,2001,Total,10,300
A,South,2001,Total,40,700
B,State,2001,Total,7,1000
"""
TWO_SEXES = sis().set(
    {
        "initial": {"S": 1, "I": 0, "M": 1, "J": 0},
        "infected": ["I", "J"],
        "groups": {"female": ["S", "I"], "male": ["M", "J"]},
        "events": [
            event("S", "I", "beta"),
            event("M", "J", "beta"),
            event("I", "S", 1e4),
            event("J", "M", 1e4),
        ],
    }
)


def fit_export(**layout):
    Path("export.csv").write_text(EXPORT)
    return fit(
        TWO_SEXES,
        "export.csv",
        {"beta": (0.001, 1)},
        layout={"start": 2001} | layout,
        engines=["ode"],
    )


def test_suppressed_counts_are_missing_and_totals_are_never_counted_with_their_parts():
    result = fit_export(
        where={"disease": "a"},
        exclude={"County": ["North", "South"]},
        blank=dict.fromkeys(["", "<5"], "missing"),
    )
    rows = result.tables["observations"]
    assert rows[["time", "group", "count"]].to_numpy().tolist() == [
        [1, "female", 30],
        [1, "male", 20],
        [2, "all", 52],
        [3, "male", 19],
    ]
    assert result.table.estimate[0] == pytest.approx(121 / 2400, rel=1e-3)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ({"start": None}, "calendar dates"),
        ({"where": {"County": "State"}}, "differ in Disease"),
        ({"where": {"Disease": "A"}}, "line 4 is the total of other rows"),
        ({"where": {"County": "Nort"}}, "did you mean 'North'"),
        ({"columns": {"count": "Case"}}, "did you mean 'Cases'"),
        ({"columns": {"group": "County"}}, "unknown group 'State'"),
    ],
)
def test_doubt_about_an_export_is_an_error(layout, message):
    with pytest.raises(InputError, match=message):
        fit_export(**layout)


def test_a_wide_table_with_no_time_column():
    wide = pd.DataFrame({"area": ["x", "y"], "n": [100, 900], "pos": [60, 620]})
    layout = {"columns": {"all.positive": "pos", "all.tested": "n"}, "time": 50}
    with pytest.raises(InputError, match="--pool"):
        fit(sis(), wide, RANGE, layout=layout)
    assert fit(sis(), wide, RANGE, layout=layout | {"pool": True}, engines=["ode"]).table.estimate[
        0
    ] == pytest.approx(1 / 0.32, rel=1e-4)


def test_calendar_months_keep_their_lengths_and_all_women_are_not_everyone():
    dates = pd.date_range("2023-01-01", periods=12, freq="MS")
    data = pd.DataFrame({"date": dates, "cases": 100 * dates.days_in_month, "population": 365_000})
    result = fit(TWO_SEXES, data, {"beta": (0.01, 1)}, layout={"start": "2023-01-01"})
    assert result.table.estimate[0] == pytest.approx(0.1, rel=1e-4)
    with pytest.raises(InputError, match="unknown group 'All women'"):
        fit(TWO_SEXES, surveys(1).assign(group="All women"), RANGE)


def test_the_interval_spans_two_equal_peaks():
    scenario = sis().set({"events.infection.rate": "2 + 4 * (beta - 3)^2"})
    result = fit(scenario, surveys(1), {"beta": (2, 4)}, engines=["ode"])
    assert result.table.low[0] + result.table.high[0] == pytest.approx(6, abs=1e-3)
    assert "several-peaks" in codes(result.warnings)


def test_blanks_can_be_named_on_the_command_line(command):
    sis(size=100_000, cases=1000).save("sis.toml")
    Path("data.csv").write_text(",Risk,Rate\n2020,,9000\n2020,High,5\n2021,,50000\n")
    words = ["--column", "time=", "--where", "Risk=", "--population", 1000, "--start", 2020]
    words += ["--per", 100_000, "--engine", "ode"]
    code, _, said = command(
        "fit", "sis.toml", "data.csv", "--param", "beta=1:6", *words, "--out", "f", "--verbose"
    )
    assert code == 0
    assert pd.read_csv("f/observations.csv")["count"].tolist() == [90, 500]
    assert "data.csv" in said


def test_the_answer_gives_the_estimate_and_a_command_on_the_fitted_scenario(command):
    sis(size=100_000, cases=1000).save("sis.toml")
    surveys(3).to_csv("data.csv", index=False)
    output = command("fit", "sis.toml", "data.csv", "--param", "beta=1:6", "--out", "f")[1]
    estimate, _, low, high = numbers_in(output.split("\n\n")[1])
    saved = pd.read_csv("f/parameters.csv").loc[0, ["estimate", "low", "high"]].tolist()
    assert [estimate, low, high] == pytest.approx(saved, rel=0.005)
    assert load(output.split()[-1]).values()["beta"] == pytest.approx(saved[0])
