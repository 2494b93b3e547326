"""Several infections in the same people. Where they do not interact, each is as it is alone."""

import numpy as np
import pandas as pd
import pytest

from fadeout import Scenario, compare, equilibria, extinction, fit, simulate
from fadeout.analysis.studies.fit.data_files import DataGroups
from fadeout.models.describing.flows import flow_chart
from fadeout.models.errors import InputError
from support import assert_estimate, event, sis_gone

CT = [event("no_ct", "ct", "beta", "ct"), event("ct", "no_ct", 1)]
NG = [event("no_ng", "ng", 5, "ng"), event("ng", "no_ng", 4)]
STRATA = {
    "chlamydia": {"levels": {"no_ct": 0.9, "ct": 0.1}},
    "gonorrhoea": {"levels": {"no_ng": 0.8, "ng": 0.2}},
}


def both(events=(*CT, *NG), strata=None, size=1000, **keys):
    given = {
        "infections": ["ct", "ng"],
        "initial": {"people": size},
        "parameters": {"beta": 2},
        "run": {"until": 4, "every": 1, "engines": ["ode"]},
    }
    return Scenario(events=list(events), strata=STRATA | (strata or {}), **given | keys)


def by_hand(*more, **keys):
    """The same, in joint compartments, with an event for each step."""
    events = [
        *(event(*step, "beta", "ct") for step in (("S", "C"), ("G", "CG"))),
        *(event(*step, 1) for step in (("C", "S"), ("CG", "G"))),
        *(event(*step, 5, "ng") for step in (("S", "G"), ("C", "CG"))),
        *(event(*step, 4) for step in (("G", "S"), ("CG", "C"))),
    ]
    given = {
        "infections": {"ct": ["C", "CG"], "ng": ["G", "CG"]},
        "initial": {"S": 720, "C": 80, "G": 180, "CG": 20},
        "parameters": {"beta": 2},
        "run": {"until": 4, "every": 1, "engines": ["ode"]},
    }
    return Scenario(events=[*events, *more], **given | keys)


def logistic(start, beta, recovery, times):
    level = 1 - recovery / beta
    return level / (1 + (level / start - 1) * np.exp(-(beta - recovery) * times))


def path(result, variable, group):
    return result.series(variable, group=group)["ode"].to_numpy()


@pytest.mark.parametrize("make", [both, by_hand])
def test_each_has_its_own_course_and_r0(make):
    result = simulate(make())
    for name, start, beta, recovery in (("ct", 0.1, 2, 1), ("ng", 0.2, 5, 4)):
        expected = logistic(start, beta, recovery, np.arange(5))
        assert path(result, "prevalence", name) == pytest.approx(expected, rel=1e-6)
        r0 = beta / recovery
        assert result.summary["infections"][name] == pytest.approx(
            {"r0": r0, "invasion_number": r0, "endemic_prevalence": 1 - 1 / r0}
        )
    assert path(result, "incidence", "ng")[1:] == pytest.approx(4 * 200)


def test_a_resident_that_raises_the_risk_helps_an_invader():
    """Those with ng, a fifth of people, catch ct three times as fast."""
    risk = {"parameters": {"risk": {"no_ng": 1, "ng": 3}}}
    events = [event("no_ct", "ct", "beta * risk", "ct"), CT[1], *NG]
    scenario = both(events, {"gonorrhoea": STRATA["gonorrhoea"] | risk})
    numbers = simulate(scenario).summary["infections"]["ct"]
    assert (numbers["r0"], numbers["invasion_number"]) == pytest.approx((2, 2.8))
    for question, theta in (({"introduce": {"ct": 1}}, 1 / 2), ({"resident": "ng"}, 1 / 2.8)):
        assert extinction(scenario.set(extinction=question)).summary["theta"] == pytest.approx(
            theta
        )


@pytest.mark.parametrize("question", [{"introduce": {"ct": 1}}, {"resident": "ng"}])
@pytest.mark.parametrize("make", [both, by_hand])
def test_imports_of_any_infection_leave_the_chance_alone(make, question):
    if make is both:
        scenario = both([*CT, *NG, event("no_ng", "ng", 0.3), event("no_ct", "ct", 0.3)])
    else:
        steps = ("S", "G"), ("C", "CG"), ("S", "C"), ("G", "CG")
        scenario = by_hand(*(event(*step, 0.3, name=f"import {step}") for step in steps))
    summary = extinction(scenario.set(extinction=question)).summary
    assert (summary["r0"], summary["theta"]) == pytest.approx((2, 0.5))


@pytest.mark.parametrize("engine", ["counts", pytest.param("agents", marks=pytest.mark.thorough)])
@pytest.mark.parametrize("question", [{"introduce": {"ct": 1}}, {"resident": "ng"}])
def test_runs_die_out_as_they_would_with_one_infection(engine, question):
    scenario = both([*CT, *NG, event("no_ng", "ng", 0.5)], size=30, extinction=question)
    result = extinction(scenario, engines=[engine], runs=2000, seed=4)
    assert_estimate(result, engine, sis_gone(30, (4, 2, 1)))


def test_the_infection_to_introduce_must_be_named():
    with pytest.raises(InputError, match=r"extinction\.introduce"):
        extinction(both())


def test_an_introduced_case_brings_no_other_infection():
    scenario = by_hand(event("S", "CG", 3, "CG"), extinction={"introduce": {"ct": 1}})
    assert extinction(scenario).summary["theta"] == pytest.approx(0.5)


def test_stages_immunity_and_newcomers_are_each_infections_own():
    """ct is SEIRS with a fixed latent time, and prevalence leaves the latent out."""
    levels = {"S": 0.9, "E": 0.04, "I": 0.06, "R": 0}
    latency = {"mean": 0.2, "distribution": "gamma", "cv": 0.5}
    course = [
        event("S", "E", 4, "I"),
        event("E", "I", None, duration=latency),
        event("I", "R", 1),
        event("R", "S", 0.5),
    ]
    scenario = both(
        [*course, *NG, event("people", "people", 0.25, replace=True)],
        {"chlamydia": {"levels": levels}},
        infections={"ct": ["E", "I"], "ng": "ng"},
        prevalent=["I", "ng"],
    )
    alone = Scenario(
        infected=["E", "I"],
        prevalent="I",
        initial={name: 1000 * share for name, share in levels.items()},
        events=[*course, event(list(levels), "S", 0.25, replace=True)],
        run=scenario.run,
    )
    result, expected = simulate(scenario), simulate(alone)
    for variable in ("prevalence", "incidence"):
        wanted = expected.series(variable)["ode"].to_numpy()
        assert path(result, variable, "ct") == pytest.approx(wanted, rel=1e-5, nan_ok=True)
    assert result.summary["infections"]["ct"]["r0"] == pytest.approx(equilibria(alone).r0)
    assert result.summary["infections"]["ng"]["r0"] == pytest.approx(5 / 4.25)
    for question in ({"introduce": {"ct": 1}}, {"resident": "ng"}):
        summary, wanted = extinction(scenario.set(extinction=question)).summary, extinction(alone)
        for key in ("theta", "branching", "outbreak_infections"):
            assert summary[key] == pytest.approx(wanted.summary[key], rel=1e-5)


def test_surveys_of_each_infection_and_site_are_fitted_together():
    times = np.array([1, 3])
    prevalence = {"ct": logistic(0.1, 2, 1, times), "ng": [0.2, 0.2]}
    rows = [
        {"time": time, "group": name, "positive": round(1e5 * share), "tested": 100_000}
        for name, shares in prevalence.items()
        for time, share in zip(times, shares, strict=True)
    ]
    result = fit(both().set(beta=1.5), pd.DataFrame(rows), {"beta": (1, 3)}, engines=["ode"])
    assert result.table.estimate.iloc[0] == pytest.approx(2, rel=1e-3)
    members = DataGroups(sites())
    assert members["ng"] == members["throat"] ^ members["urethra"]


def test_a_resident_leaves_nobody_immune_to_the_invader():
    scenario = Scenario(
        infections=["I", "ng"],
        initial={"S": 900, "I": 100, "R": 0},
        strata={"gonorrhoea": STRATA["gonorrhoea"]},
        events=[event("S", "I", 2, "I"), event("I", "R", 1), *NG],
        extinction={"resident": "ng"},
        run={"engines": ["ode"]},
    )
    assert extinction(scenario).summary["r0"] == pytest.approx(2)


def test_the_diagram_has_the_course_of_each():
    chart = flow_chart(both(strata={"sex": {"levels": ["male", "female"]}}))
    assert chart.parts() == [["no_ct", "ct"], ["no_ng", "ng"]]
    assert (chart.infected, len(chart.flows), chart.folded) == ({"ct", "ng"}, 4, ["sex"])


def test_an_infections_name_takes_levels_and_goes_in_groups():
    sexes = {"sex": {"levels": {"male": 0.3, "female": 0.7}}}
    result = simulate(by_hand(strata=sexes, groups={"women": ["ng_female"]}))
    for name in ("ng_female", "women"):
        assert path(result, "prevalence", name) == pytest.approx(0.2)
        assert path(result, "incidence", name)[1:] == pytest.approx(0.7 * 800)


def sites(*more, **keys):
    """Each site infects the other, and clears by itself."""
    events = [
        event("no_throat", "throat", 3, "urethra"),
        event("no_urethra", "urethra", 2, "throat"),
        event("throat", "no_throat", 1),
        event("urethra", "no_urethra", 1.5),
    ]
    strata = {
        f"at_{site}": {"levels": {f"no_{site}": 0.8, site: 0.2}} for site in ("throat", "urethra")
    }
    given = {"infections": {"ng": ["throat", "urethra"]}, "initial": {"people": 1000}}
    run = {"until": 60, "every": 1, "engines": ["ode"]}
    return Scenario(events=[*events, *more], strata=strata, **given | {"run": run} | keys)


def test_sites_are_one_infection_and_each_has_its_own_figures():
    result = simulate(sites())
    throat, urethra = 3 / (4 + 4 / 3), 3 / (4 + 3)
    assert result.summary["r0"] == pytest.approx(2)
    ends = {name: path(result, "prevalence", name)[-1] for name in ("throat", "urethra", "ng")}
    free = (1 - throat) * (1 - urethra)
    assert ends == pytest.approx({"throat": throat, "urethra": urethra, "ng": 1 - free})
    assert path(result, "incidence", "throat")[-1] == pytest.approx(1000 * throat)
    newly = 1000 * free * (3 * urethra + 2 * throat)
    assert path(result, "incidence", "ng")[-1] == pytest.approx(newly)
    assert equilibria(sites(event("no_throat", "throat", 1))).r0 == pytest.approx(2)


@pytest.mark.parametrize(
    ("make", "key"),
    [
        (lambda: sites(infections=["throat", "urethra"]), "infections.throat"),
        (lambda: by_hand(event("C", "G", 1, "ng")), "infections.ng"),
        (lambda: by_hand(infections={"ct": ["C", "CG", "G"], "ng": "G"}), "infections.ng"),
        (lambda: both(infections={"no_ct": "ct", "ng": "ng"}), "infections.no_ct"),
        (lambda: both(infections={"ct": "ct", "ng": []}), "infections.ng"),
        (lambda: both(infections=["ct", "mg"]), "infections.mg"),
        (lambda: both(infections=["ct"], infected=["ng"]), "infected"),
    ],
)
def test_what_cannot_be_told_apart_is_refused(make, key):
    with pytest.raises(InputError) as caught:
        make()
    assert caught.value.key == key


def test_compare_gives_each_its_own_infections_costs_and_qalys():
    """Both are steady in the first arm, and in the second ct only clears."""
    scenario = both(
        strata={"chlamydia": {"levels": {"no_ct": 0.5, "ct": 0.5}}},
        arms=[{"name": "none"}, {"name": "stop", "set": {"beta": 0}}],
        economics={
            "costs": {"ct": 10, "no_ng to ng": 7, "infections": 2, "people": 1},
            "qaly_weights": {"ct": 0.9, "ng": 0.7},
            "qalys_lost": {"no_ct to ct": 0.01},
            "discount": 0,
        },
    )
    result = compare(scenario)
    rows = result.tables["by_group"].set_index(["arm", "group", "measure"]).estimate.to_dict()
    years_saved = 2000 - 500 * (1 - np.exp(-4))
    expected = {
        ("stop", "ct", "infections averted"): 2000,
        ("stop", "ng", "infections averted"): 0,
        ("stop", "ct", "cost saved"): 10 * years_saved + 2 * 2000,
        ("none", "ng", "cost"): 9 * 3200,
        ("none", "ct", "QALYs lost"): 2000 * (0.8 * 0.1 + 0.2 * 0.37 / 4) + 20,
        ("none", "ng", "QALYs lost"): 800 * (0.5 * 0.3 + 0.5 * 0.37 * 3 / 4),
    }
    assert {key: rows[key] for key in expected} == pytest.approx(expected, rel=1e-5, abs=1e-2)
    gained = result.tables["cost_effectiveness"].set_index("arm").qalys_gained["stop"]
    assert gained == pytest.approx(years_saved * 0.1 * (1 - 0.2 * 0.3) + 20, rel=1e-5)
    assert gained == pytest.approx(sum(rows["stop", name, "QALYs gained"] for name in ("ct", "ng")))
    assert {"cost saved", "QALYs gained"} <= set(list(result.sections())[-1].table)
