import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from fadeout.analysis import elasticities, equilibria, load_result, reproduce, run, simulate
from fadeout.analysis.results.migration import migrate
from fadeout.analysis.studies.reproduce import condom_scenarios, omaha_table_3
from fadeout.analysis.studies.reproduce.claims import (
    CONTRADICTED,
    MATCHES,
    UNEXPLAINED,
    VERDICTS,
    WRONG_FORMULA,
    Claim,
    printed,
    settling_time,
)
from fadeout.models import InputError
from fadeout.scenarios import load
from support import assert_mean, caveat, codes, numbers_in, sis


def theory(scenario):
    return simulate(scenario, engines=["ode"])


def test_school_model_one():
    assert equilibria(load("school-one-sex", delta=1.75)).r0 == pytest.approx(1)
    steady = equilibria("school-one-sex").endemic
    assert [steady[name] / 350 for name in "SIR"] == pytest.approx(
        [0.125, 0.056818, 0.818182], abs=5e-7
    )
    assert equilibria(load("school-model-1", beta=30, k=1.2)).r0 == pytest.approx(18 / 3 / 2.25)


def test_core_group_outputs():
    result = theory("core-group")
    found, table = result.summary["subpopulations"], result.tables["subpopulations"]
    assert [found["mean_contact_number"], result.summary["r0"]] == pytest.approx(
        [1.578390] * 2, abs=5e-7
    )
    assert [found["infectivity"], found["infectivity_quadratic"]] == pytest.approx(
        [0.0804015] * 2, abs=5e-8
    )
    assert table.prevalence.tolist() == pytest.approx([0.501251, 0.0913236], abs=5e-7)
    assert table.fractional_infectivity[0] == pytest.approx(0.528335, abs=5e-7)
    assert found["yearly_incidence"] == pytest.approx(1.453024, abs=5e-7)
    assert 365 * found["growth_rate_per_day"] == pytest.approx(equilibria("core-group").growth_rate)


def test_reducible_mixing_is_handled_component_by_component():
    def group(**reaches):
        return {"people": 1000, "duration": 1, "prevalence": 0.1, "reaches": reaches}

    groups = {"a": group(a=2, b=1), "b": group(b=0.5), "c": group(c=0.9)}
    result = theory(load("core-group", {"subpopulations": groups, "extinction": {}}))
    fates = result.tables["components"].set_index("members").fate
    assert fates[["a", "b", "c"]].tolist() == [
        "persists on its own",
        "kept up by others",
        "dies out",
    ]
    # In b, (0.5 + 0.5 E)(1 - E) = E.
    expected = [0.5, np.sqrt(2) - 1, 0]
    assert result.tables["subpopulations"].prevalence.tolist() == pytest.approx(expected)
    assert "reducible-mixing" in codes(result.warnings)
    assert result.summary["subpopulations"]["infectivity"] is None


@pytest.mark.parametrize(
    ("screening", "r0", "percents", "steady"),
    [
        (0.05, 1.48842, [18.219, 21.695, 24.159], 27.751),
        (0.35, 1.21658, [14.216, 14.352, 14.450], 14.698),
        (0.85, 0.93516, [9.317, 6.738, 5.123], 0),
    ],
)
def test_omaha(screening, r0, percents, steady):
    result = theory(load("omaha", screening=screening))
    assert result.summary["r0"] == pytest.approx(r0, abs=5e-6)
    assert 100 * result.series().ode.to_numpy()[[12, 24, 36]] == pytest.approx(percents, abs=5e-4)
    assert 100 * result.summary["endemic_prevalence"] == pytest.approx(steady, abs=5e-4)


def test_condom_use_scales_omahas_r0():
    found = equilibria(load("omaha", condom_use="80%", condom_efficacy=0.75)).r0
    assert found == pytest.approx(1.216578 * 0.4 / 0.625)


@pytest.mark.parametrize(
    ("settings", "r0", "prevalence"),
    [
        ({"epsilon": 0.6}, 2.906, 0.212),
        ({"risk.condom_use": "NCU"}, 9.01, 0.197),
        ({"risk.condom_use": "FCU"}, 6.36, 0.191),
        ({"alpha": 0.74}, 3.34, 0.181),
        ({"risk.condom_use": "NCU", "risk.step": 1}, None, 0.103),
        ({"risk.condom_use": "SCU", "risk.cells": 100}, None, 0.160),
        ({"risk.condom_use": "SCU", "risk.cells": 100, "risk.negotiation": "high"}, None, 0.056),
    ],
)
def test_condoms(settings, r0, prevalence):
    found = equilibria(load("condoms", {"epsilon": 0.8} | settings))
    assert r0 is None or found.r0 == pytest.approx(r0, rel=0.005)
    assert found.endemic_prevalence == pytest.approx(prevalence, abs=0.001)


def test_condoms_partners_and_mean_use():
    settings = {"epsilon": 0.8, "risk.match_mean": True, "run.until": 1}
    found = theory(load("condoms", settings)).summary["risk"]
    assert [found["partners_realised"], found["partners_wanted"]] == pytest.approx(
        [1.70, 1.96], abs=0.005
    )
    assert found["mean_condom_use"] == pytest.approx(0.37)
    with pytest.raises(InputError, match="averages at most"):
        load("condoms", settings, c_bar=0.9)


@pytest.mark.parametrize("negotiation", ["low", "high"])
def test_negotiation_at_its_extremes(negotiation):
    def r0(use, **parameters):
        settings = {"risk.condom_use": use, "risk.negotiation": negotiation, "risk.cells": 20}
        return equilibria(load("condoms", settings, **parameters)).r0

    assert r0("FCU", c_bar=0) == pytest.approx(r0("NCU"))
    assert r0("FCU", c_bar=1) == pytest.approx(r0("NCU", beta_nc=0.001))


@pytest.mark.parametrize("rescale", [False, True])
def test_users_who_do_not_mix_are_a_population_of_their_own(rescale):
    # These condoms fail often enough for infection to persist among the users too.
    settings = {"risk.cells": 15, "risk.rescale": rescale, "run.until": 15, "run.every": 0.1}
    base = load("condoms", settings, c_bar=0.3, beta_c=0.05)
    apart = theory(base.set({"risk.condom_use": "SCU", "risk.users_mix": False}))
    non_users = theory(base.set({"risk.condom_use": "NCU"}))
    users = theory(base.set({"risk.condom_use": "NCU"}, beta_nc=0.05))
    assert users.summary["endemic_prevalence"] > 0.05
    expected = 0.7 * non_users.series().ode + 0.3 * users.series().ode
    assert apart.series().ode.to_numpy() == pytest.approx(expected.to_numpy())
    assert apart.summary["r0"] == pytest.approx(non_users.summary["r0"])
    shortcut = condom_scenarios.courses(base).query("scenario == 'SCU, no mixing'")
    assert shortcut.prevalence.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-3)


def test_only_scu_has_users_to_keep_apart():
    with pytest.raises(InputError, match=r"users_mix.*SCU"):
        load("condoms", {"risk.users_mix": False})


def test_class_sizes_cannot_change_on_a_date():
    with pytest.raises(InputError, match="cannot change on a date"):
        load("core-group", changes=[{"at": 1, "set": {"n_core": 10}}])


def test_elasticities_of_sis():
    found = elasticities(sis(beta=3)).set_index("parameter")
    assert found.r0.tolist() == pytest.approx([1, -1])
    assert found.prevalence.tolist() == pytest.approx([0.5, -0.5])


@pytest.mark.parametrize("engine", ["counts", "agents"])
@pytest.mark.parametrize(
    ("name", "years"), [("school-one-sex", 1), ("core-group", 0.15), ("omaha", 1), ("condoms", 1)]
)
@pytest.mark.thorough
def test_the_stochastic_mean_is_the_ode_at_large_n(engine, name, years):
    settings = {"population": 200_000, "run.until": years, "run.every": years}
    result = simulate(load(name, settings), engines=["ode", engine], runs=24)
    assert_mean(result, engine, "prevalence", result.series().ode.iloc[-1])


# Their reports have no kind of figure that the school's lacks.
PLAIN = ["school-model-1", "school-one-sex", "omaha"]


@pytest.mark.parametrize(
    "name",
    ["core-group", "condoms", *PLAIN],
)
@pytest.mark.thorough
def test_the_main_job_runs(name):
    result = run(load(name, {"run.until": 0.5}), runs=4, out="out")
    assert load_result("out").figures == result.figures
    if name == "condoms":  # only here do compartments start with less than one person
        start = result.scenario.compiled.start
        assert np.sum((start > 0) & (start < 1)) in numbers_in(caveat(result, "rounded-start"))


def test_a_verdict_follows_from_the_numbers():
    def verdict(computed, **keys):
        return Claim("Table 1", "", printed("1.0"), computed, **keys).row()["verdict"]

    assert verdict(1.04) == verdict(1.04, proof="x") == "matches"
    assert verdict(1.04, correction="x", as_printed=0.96) == "matches"
    assert verdict(1.04, correction="x", as_printed=2) == WRONG_FORMULA
    assert verdict(2, correction="x", as_printed=1.04) == WRONG_FORMULA
    assert verdict(1.06, proof="x") == CONTRADICTED
    assert verdict(1.06) == verdict(np.nan) == UNEXPLAINED
    assert verdict(2, correction="x", as_printed=3) == UNEXPLAINED


def test_a_tolerance_is_half_the_last_printed_digit():
    found = [printed(digits).tolerance for digits in ("17", "0.5", "0.50", "1.4530")]
    assert found == pytest.approx([0.5, 0.05, 0.005, 0.00005])


def test_a_path_settles_when_it_last_comes_close():
    path = pd.Series([5, 1.05, 2, 1.05, 1], index=[0, 10, 20, 30, 40])
    assert settling_time(path, 1, within=0.1) == 30
    assert settling_time(path, 1, within=9) == 0
    assert np.isnan(settling_time(path, 2, within=0.1))


def test_the_model_that_omahas_table_3_implies_decays_as_the_table_does():
    omaha = load("omaha")
    tables = omaha_table_3.tables(omaha)
    fit, cells = tables["omaha_implied"], tables["omaha_table_3"]
    assert fit.yearly_decay.tolist() == pytest.approx([1.221, 0.944, -0.297], abs=5e-4)
    implied = omaha_table_3.implied_model(omaha, fit).set(screening=0.1, condom_use=0.7)
    first, third = theory(implied).series().ode.to_numpy()[[12, 36]]
    assert 0.135 / 1.645 < third / first < 0.145 / 1.635  # the table has 1.64 and 0.14
    ours = cells.set_index(["gamma_unit", "year", "interval", "condom_use"]).computed
    alone = theory(omaha.set(screening=0.5, condom_use=0.8)).series().ode.iloc[36]
    assert ours["year", 3, 2, 0.8] == pytest.approx(100 * alone, rel=1e-5)


def figure_6_as_printed():
    def slope(_, x):
        (s, i, e), alpha = x.reshape(3, 2), np.array([2, 1.5])
        caught, failed = np.array([9, 14]) * s * i[::-1], 0.25 * 14 * e * i[::-1]
        ds, di = 0.125 - caught - 2.25 * s + 0.3 * alpha * i, caught + failed - (alpha + 0.25) * i
        return np.ravel([ds, di, -ds - di + 0.125 - 0.25 * (s + i + e)])

    return solve_ivp(slope, (0, 500), np.full(6, 1 / 6), "LSODA", rtol=1e-10, atol=1e-12).y[2, -1]


# Words of a claim, its verdict, and our value to the digits given.
EXPECTED = [
    ("gone in 7 to 8 years", MATCHES, "7.13"),
    ("endemic R/N", CONTRADICTED, "0.818182"),
    ("with p = 1", CONTRADICTED, "0.0417"),
    ("weeks within which", CONTRADICTED, "1.04"),
    ("months within which", MATCHES, "6.86"),
    ("floor of R0", CONTRADICTED, "1.32"),
    ("Appendix", MATCHES, "0.370"),
    ("Figure 6: infection dies out", WRONG_FORMULA, "0.000000"),
    ("extinction certain", WRONG_FORMULA, "0.518"),
    ("Figure 10: θ falls as k rises, using the corrected θ", MATCHES, "1"),
    ("Figure 11: θ rises with δ, using the corrected θ", MATCHES, "1"),
    ("cumulative cases", UNEXPLAINED, "27.8"),
    ("all 50 cells", UNEXPLAINED, "0"),
    ("c(4.7)", CONTRADICTED, "0.536"),
    ("with no condoms", MATCHES, "0.1822"),
    ("SCU lowers it", MATCHES, "6.74"),
    ("RCU lowers it", MATCHES, "1.56"),
    ("FCU lowers it", UNEXPLAINED, "0.59"),
    ("RCU is the slowest", MATCHES, "1"),
]


def check_the_manuals_counts(claims):
    manual = (Path(__file__).parents[3] / "docs" / "validation.md").read_text(encoding="utf-8")
    for study, verdicts in claims.groupby("study").verdict:
        counts = " | ".join(str(sum(verdicts == verdict)) for verdict in VERDICTS)
        assert f"(studies/{study}.md) | {counts} |" in manual


def check_that_the_first_releases_layout_prints(result):
    """Take away what 0.1.0 did not store, and use its verdicts."""
    added = ["omaha_implied", "omaha_widths", "omaha_outcomes"]
    for name in [*added, "condoms_figure_5", "condoms_steady_states"]:
        del result.tables[name]
    for name, columns in {
        "claims": ["source", "tolerance_basis"],
        "omaha_screening": ["cumulative_cases", "total_recovered"],
        "omaha_table_3": ["implied"],
    }.items():
        result.tables[name] = result.tables[name].drop(columns=columns)
    result.table["verdict"] = np.where(
        result.table.verdict == MATCHES, MATCHES, "does not reproduce"
    )
    migrate(result, {})
    assert re.search(r"does not reproduce +7 +0 +5 +4", result.verbose)
    assert "condoms-5" in result.figures
    assert not {"omaha-3-recovered", "omaha-implied", "condoms-5-step"} & set(result.figures)


@pytest.mark.thorough
def test_reproduce(command):
    code, out, _ = command("reproduce", "--json", "--out", "out")
    claims, result = pd.DataFrame(json.loads(out)["claims"]), load_result("out")

    def find(words):
        (claim,) = claims[claims.claim.str.contains(words, regex=False)].itertuples()
        return claim

    assert code == 0
    for words, verdict, digits in EXPECTED:
        value, tolerance, _ = printed(digits)
        assert find(words).verdict == verdict, words
        assert find(words).computed == pytest.approx(value, abs=tolerance), words
    assert find("Figure 6: infection dies out").as_printed == pytest.approx(figure_6_as_printed())
    assert find("endemic R/N").published == pytest.approx(-2 / 3)
    assert find("varying `untreated`").verdict == MATCHES
    assert find("varying `lambda`").verdict == UNEXPLAINED
    assert claims.source.str.match(
        r"(Abstract|Appendix|Section|Figure|Table|Equation|Theorem|Lemma)"
    ).all()
    assert claims.reason[claims.verdict != MATCHES].all()
    check_the_manuals_counts(claims)

    # Whoever has been infected has either recovered or is infected still.
    totals = result.tables["omaha_screening"].query("screening == 0.85 and time == 2").iloc[0]
    state = theory(load("omaha", screening=0.85)).table.query("time == 2").set_index("variable")
    still = state["mean"][["E", "Ia", "Is", "T"]].sum()
    assert 0.1439 * 8000 + totals.cumulative_cases == pytest.approx(totals.total_recovered + still)
    years = result.tables["condoms_steady_states"].set_index("scenario").years_to_1_percent
    assert 8 <= years["RCU"] <= 9

    assert len(result.figures) > 25
    check_that_the_first_releases_layout_prints(result)
    with pytest.raises(InputError, match="did you mean 'omaha'"):
        reproduce("omha")


def test_the_answer_counts_the_verdicts_and_names_the_claims_that_fail():
    result = reproduce("school")
    answer, counts = next(result.sections()), result.table.verdict.value_counts()
    expected = [counts.sum(), counts[MATCHES], counts[WRONG_FORMULA], counts[CONTRADICTED]]
    assert numbers_in(answer.text[0]) == expected
    assert len(answer.table) == counts.sum() - counts[MATCHES]
