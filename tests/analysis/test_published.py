import json

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fadeout.analysis import elasticities, equilibria, load_result, reproduce, run, simulate
from fadeout.analysis.published.claims import Claim
from fadeout.models import InputError
from fadeout.scenarios import load
from support import assert_mean, sis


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
    assert "reducible" in result.warnings[0]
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
def test_the_stochastic_mean_is_the_ode_at_large_n(engine, name, years):
    settings = {"population": 200_000, "run.until": years, "run.every": years}
    result = simulate(load(name, settings), engines=["ode", engine], runs=24)
    assert_mean(result, engine, "prevalence", result.series().ode.iloc[-1])


@pytest.mark.parametrize(
    "name", ["school-model-1", "school-one-sex", "core-group", "omaha", "condoms"]
)
def test_the_main_job_runs(name):
    result = run(load(name, {"run.until": 0.5}), runs=4, out="out")
    assert load_result("out").figures == result.figures
    assert ("less than one person" in " ".join(result.notes)) == (name == "condoms")


def test_a_verdict_follows_from_the_numbers():
    def verdict(computed, **keys):
        return Claim("", 1.0, computed, 0.1, **keys).row()["verdict"]

    assert verdict(1.05) == verdict(1.05, correction="x", as_printed=0.95) == "matches"
    assert verdict(1.05, correction="x", as_printed=2) == "matches once corrected"
    assert verdict(1.2) == verdict(np.nan) == verdict(2, correction="x") == "does not reproduce"


def figure_6_as_printed():
    def slope(_, x):
        (s, i, e), alpha = x.reshape(3, 2), np.array([2, 1.5])
        caught, failed = np.array([9, 14]) * s * i[::-1], 0.25 * 14 * e * i[::-1]
        ds, di = 0.125 - caught - 2.25 * s + 0.3 * alpha * i, caught + failed - (alpha + 0.25) * i
        return np.ravel([ds, di, -ds - di + 0.125 - 0.25 * (s + i + e)])

    return solve_ivp(slope, (0, 500), np.full(6, 1 / 6), "LSODA", rtol=1e-10, atol=1e-12).y[2, -1]


def test_reproduce(command):
    code, out, _ = command("reproduce", "--json", "--out", "out")
    claims = json.loads(out)["claims"]

    def find(words):
        return next(claim for claim in claims if words in claim["claim"])

    assert code == 0
    assert find("Figure 6: infection dies out")["as_printed"] == pytest.approx(
        figure_6_as_printed()
    )
    assert find("Figure 6: infection dies out")["verdict"] == "matches once corrected"
    assert find("floor of R0")["computed"] == pytest.approx(1.32)
    assert find("around 9 points")["computed"] == pytest.approx(7.6, abs=0.05)
    assert find("all 50 cells")["verdict"] == "does not reproduce"
    assert find("if p = 0.7")["computed"] == pytest.approx(0.185, abs=5e-4)
    assert all(claim["reason"] for claim in claims if claim["verdict"] != "matches")
    assert len(load_result("out").figures) > 25
    with pytest.raises(InputError, match="did you mean 'omaha'"):
        reproduce("omha")
