"""`partnership_ode` and `partnership_branching`, against agents and equations written by hand."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp

from fadeout.analysis import compare, extinction, fit, run, simulate, sweep
from fadeout.analysis.engines.couples import PARTNERSHIP_ODE
from fadeout.branching import partnership_branching
from fadeout.branching.in_time.course import Course
from fadeout.branching.pairs import CoupleProcess
from fadeout.models import Unsupported
from fadeout.scenarios import Scenario, load
from support import SIGMAS, assert_estimate, assert_mean, event, pairs, sis

BOTH = ["partnership_ode", "agents"]


def clinic(population=20_000, **changes):
    """Every feature that the theory of couples has, and no well-mixed rate."""
    keys = {
        "infected": ["Im", "If"],
        "population": population,
        "parameters": {"chance": 0.12, "tests": 0.6},
        "initial": {"Sm": 0.38, "Im": 0.08, "Sf": 0.5, "If": 0.04},
        "groups": {"male": ["Sm", "Im"], "female": ["Sf", "If"]},
        "events": [
            {"name": "infection", "from": "Sm", "to": "Im", "by": "If", "per_act": "chance / 2"},
            {"name": "infection", "from": "Sf", "to": "If", "by": "Im", "per_act": "chance"},
            event("Im", "Sm", 0.3, name="care", diagnosis=True),
            event("If", "Sf", 0.2, name="clearance"),
            event(
                ["Sm", "Im", "Sf", "If"], {"Sm": 0.46, "Sf": 0.54}, 0.2, name="out", replace=True
            ),
        ],
        "contacts": {"kind": "partnerships", "between": ["male", "female"], "same_activity": 0.5},
        "partnerships": {
            "steady": {"form": 1, "separate": 1, "acts": 60, "concurrency": 0},
            "brief": {"form": 3, "duration": 0.15, "acts": 150, "concurrency": 0},
        },
        "activity": {
            "classes": {
                "none": {"share": 0.2, "level": 0},
                "low": {"share": 0.55, "level": 0.6},
                "high": {"share": 0.25, "level": 3},
            }
        },
        "condoms": {"use": {"steady": 0.1, "brief": 0.3}, "efficacy": 0.9, "rule": "higher"},
        "behaviour": [{"min_activity": 2, "extra_use": 0.3, "acts": 1.5, "partners": 1.3}],
        "screening": [{"rate": "tests", "coverage": 0.8, "group": "female"}],
        "testing": {"sensitivity": 0.85, "specificity": 0.8, "failure": 0.2},
        "notification": {"coverage": 0.6, "action": "treat"},
        "run": {"until": 3, "every": 1, "runs": 24},
    }
    return Scenario(**keys | changes)


def assert_agents_follow(scenario, variables):
    result = simulate(scenario, engines=BOTH)
    for variable in variables:
        limit = result.series(variable).partnership_ode.to_numpy()[1:]
        assert_mean(result, "agents", variable, limit)
    return result


def test_it_meets_the_pair_equations_written_by_hand():
    form, part, along, casual, cure = 6, 2, 10, 0.25 * 3, 1

    def slope(_, state):
        s, i, ss, si, ii = state
        force, singles = casual * (i + si + 2 * ii), s + i
        return [
            part * (2 * ss + si) - form * s - force * s + cure * i,
            part * (2 * ii + si) - form * i + force * s - cure * i,
            form * s * s / singles / 2 - (part + 2 * force) * ss + cure * si,
            form * s * i / singles
            - (part + along + force + cure) * si
            + 2 * (force * ss + cure * ii),
            form * i * i / singles / 2 - (part + 2 * cure) * ii + (along + force) * si,
        ]

    single, couples = 0.25, 0.375
    start = [0.99 * single, 0.01 * single, *(couples * np.array([0.99**2, 2 * 0.99 * 0.01, 1e-4]))]
    path = solve_ivp(slope, (0, 200), start, t_eval=[1, 2, 3, 200], rtol=1e-10, atol=1e-12).y
    prevalence = np.array([0, 1, 0, 1, 2]) @ path
    scenario = sis(per_partner=along, contacts=pairs(casual=0.25), run={"until": 3, "every": 1})
    result = simulate(scenario, engines=["partnership_ode"])
    assert result.series().partnership_ode[1:].tolist() == pytest.approx(prevalence[:3], rel=1e-6)
    assert result.summary["partnership_endemic_prevalence"] == pytest.approx(prevalence[3])
    free = result.tables["partnership_equilibria"].query("equilibrium == 'infection-free'")
    assert free.partnered.tolist() == pytest.approx([750, 0])


def test_with_only_casual_contacts_it_is_the_ode():
    seasons = {"events.1.rate": "beta_m * (1 + cos(2 * pi * t) / 2) * N / (N + If)"}
    imports = {"at": 1, "move": {"from": ["Sm", "Sf"], "to": "Ef", "people": 30}}
    school = load(
        "school", {"contacts.casual": 1, "run.until": 3, "add.changes": imports} | seasons
    )
    result = simulate(school, engines=["ode", "partnership_ode"])
    for variable in ("If", "Em", "incidence", "turnover events"):
        both = result.series(variable)[1:]
        assert both.partnership_ode.tolist() == pytest.approx(both.ode.tolist(), rel=1e-5)


def test_agents_with_every_feature_follow_it():
    changes = [
        {"at": 1, "set": {"tests": 2}},
        {"at": 1.5, "move": {"from": ["Im", "Sm"], "to": "Sm", "share": 0.3}},
    ]
    later = {"rate": 1, "start": 0.5, "end": 2.5, "min_activity": 2}
    scenario = clinic(changes=changes).set({"add.screening": later})
    assert_agents_follow(scenario, ["Im", "If", "incidence", "care events"])


def test_compare_counts_the_care_that_agents_give():
    arms = [
        {"name": "treat"},
        {"name": "test", "set": {"notification.action": "test", "notification.steps": 3}},
    ]
    scenario = clinic(10_000, arms=arms).set({"run.until": 1})
    limit, agents = (compare(scenario, engines=[name]).tables["totals"] for name in BOTH)
    care = limit.measure.isin(["infections", "tests", "diagnoses", "treatments", "notifications"])
    error = (agents.high - agents.low) / 4
    assert care.sum() == 10
    assert ((limit.estimate - agents.estimate).abs() < SIGMAS * error)[care].all()


def test_a_scarce_sex_is_paired_at_once():
    scarce = {"initial": {"Sm": 0.15, "Im": 0.05, "Sf": 0.8, "If": 0}, "run.until": 1}
    assert_agents_follow(clinic().set(scarce | {"events.out.rate": 0}), ["Im", "If"])


def random_table(seed):
    """Three to five compartments, with births, deaths and a contact among the uninfected."""
    random = np.random.default_rng(seed)
    rate = lambda most: round(random.uniform(0.1, most), 2)  # noqa: E731
    infected = ["A", "B"][: random.integers(1, 3)]
    well = ["S", "P", "Q"][: random.integers(2, 4)]
    names = infected + well
    events = [
        event(source, infected[0], rate(6), by={name: rate(1) for name in infected})
        | ({"per_partner": rate(20)} if random.random() < 0.5 else {})
        for source in well[:2]
    ]
    events += [event(one, str(random.choice(well)), rate(1), name=f"end {one}") for one in names]
    events += [
        event(infected[0], infected[-1], rate(2), name="progress"),
        event("S", well[-1], rate(2), by=well[-1], name="persuasion"),
        event(infected[-1], None, rate(0.5), name="death"),
        event("P", ["P", "S"], rate(0.3), name="birth"),
        event(None, "S", 1000 * rate(1), name="arrival"),
        event(names, None, rate(0.5), name="departure"),
    ]
    return Scenario(
        infected=infected,
        initial={name: int(random.integers(1000, 5000)) for name in names},
        events=events,
        contacts=pairs(form=rate(8), separate=rate(4), casual=rate(0.6)),
        run={"until": 2, "every": 1, "runs": 40},
    )


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.thorough) for seed in range(1, 12))]
)
def test_agents_follow_it_for_a_random_table(seed):
    scenario = random_table(seed)
    assert_agents_follow(scenario, scenario.compartments)


@pytest.mark.thorough
def test_the_school_s_agents_approach_it_as_it_grows():
    gaps = []
    for population, runs in ((150, 400), (1150, 400), (40_000, 20)):
        school = load("school", {"population": population, "run.runs": runs})
        result = simulate(school, engines=BOTH)
        last = result.series().iloc[-1]
        gaps.append(abs(last.partnership_ode - last.agents))
    assert gaps[0] > 5 * gaps[1] > 0
    assert_mean(result, "agents", "prevalence", last.partnership_ode)


def test_the_ode_s_threshold_is_that_of_branching():
    from scipy.optimize import brentq

    model = sis(per_partner="beta", contacts=pairs(casual=0.1), events=[event("I", "S", 1)])
    critical = brentq(lambda beta: partnership_branching(model.set(beta=beta)).threshold - 1, 1, 30)
    for factor in (0.995, 1.005):
        near = model.set({"beta": factor * critical, "initial.I": 1e-4, "run.every": 10})
        result, theory = simulate(near, engines=["partnership_ode"]), partnership_branching(near)
        cases = result.series("I").partnership_ode
        assert np.log(cases[20] / cases[10]) / 10 == pytest.approx(theory.growth_rate, rel=1e-3)
        assert result.summary["partnership_threshold"] == pytest.approx(theory.threshold)
        lasts = result.summary["partnership_endemic_prevalence"] > 0
        assert lasts == (theory.extinction < 1) == (factor > 1)


@pytest.mark.thorough
def test_branching_with_every_feature_meets_the_agents():
    settings = {"chance": 0.3, "tests": 0.2, "extinction.outbreak": 25, "extinction.until": 100}
    result = extinction(clinic(4000).set(settings), runs=3000)
    assert result.summary["branching"] is None
    assert 0.2 < result.summary["partnership_branching"] < 0.8
    assert_estimate(result, "agents", result.summary["partnership_branching"])


@pytest.mark.thorough
def test_branching_follows_an_invader_of_a_resident():
    scenario = Scenario(
        infected=["W", "R"],
        initial={"S": 3000, "W": 1000, "R": 0},
        events=[
            {"name": "sensitive", "from": "S", "to": "W", "by": "W", "per_partner": 12},
            {"name": "resistant", "from": "S", "to": "R", "by": "R", "per_partner": 12},
            event("W", "S", 1.5),
            event("R", "S", 0.5),
        ],
        contacts=pairs(),
        extinction={"introduce": {"R": 1}, "resident": ["W"], "until": 200, "outbreak": 30},
    )
    result = extinction(scenario, runs=6000)
    assert_estimate(result, "agents", result.summary["partnership_branching"])


def test_a_resident_among_couples_comes_back_from_a_deep_trough():
    def chance(changes):
        catching = [event("S", strain, 8, strain) | {"per_partner": 40} for strain in "WR"]
        scenario = Scenario(
            infected=["W", "R"],
            parameters={"cure": 1.5},
            initial={"S": 3000, "W": 1000, "R": 0},
            events=[*catching, event("W", "S", "cure"), event("R", "S", 0.5)],
            contacts=pairs(form=20, separate=10),
            changes=changes,
            extinction={"resident": ["W"]},
        )
        periods, units, _ = CoupleProcess(scenario, {"R": 1}).arrival
        return Course(periods, units).by(160).at(150)[0]

    campaign = [{"at": 1, "set": {"cure": 60}}, {"at": 3, "set": {"cure": 1.5}}]
    assert chance(campaign) == pytest.approx(chance([]))


def test_a_sweep_needs_no_well_mixed_rate():
    engines = ["partnership_ode", "partnership_branching"]
    table = sweep(clinic(), {"tests": [0, 3]}, engines=engines).table.set_index("engine")
    less, more = table.final_prevalence["partnership_ode"]
    assert less > more > 0
    assert table.extinction["partnership_branching"].is_monotonic_increasing
    assert not table.leaves_out.any()


@pytest.mark.parametrize(
    ("setting", "named"),
    [
        ({"partnerships.brief.concurrency": 0.5}, "several partners"),
        ({"partnerships.brief.duration": {"mean": 1, "distribution": "fixed"}}, "not exponential"),
        ({"contacts.same_sex": {"male": 0.1}}, "same_sex"),
        ({"contacts.same_age": 0.5, "people.age_bands": [2]}, "same_age"),
        ({"people.debut": 1}, "debut"),
        ({"add.education": {"rate": 1}}, "education"),
        ({"add.behaviour": {"when": "diagnosed", "acts": 0.5}}, "after a diagnosis"),
        ({"add.screening": {"every": 1}}, "rounds"),
        ({"add.screening": {"rate": 1, "max_age": 18}, "people.entry_age": 15}, "by age"),
        ({"testing.delay": 0.1}, "testing.delay"),
        ({"testing.retest_after": 0.1}, "retest_after"),
        ({"notification.delay": 0.1}, "notification.delay"),
        ({"notification.look_back": 0.1}, "look_back"),
    ],
)
def test_it_declines_what_it_cannot_follow(setting, named):
    with pytest.raises(Unsupported, match=named):
        simulate(clinic().set(setting), engines=["partnership_ode"])


@pytest.mark.thorough
def test_a_fit_recovers_the_chance_per_act_and_sizes_the_chance_in_the_epidemic():
    scenario = sis(per_partner="beta", contacts=pairs(), cases=100, run={"until": 4, "every": 1})
    truth = scenario.set(beta=12)
    path = simulate(truth, engines=["partnership_ode"]).series().partnership_ode[1:]
    surveys = pd.DataFrame({"time": path.index, "positive": (1e5 * path).round(), "tested": 1e5})
    result = fit(scenario, surveys, {"beta": (5, 30)}, engines=["partnership_ode"])
    assert result.summary["parameters"]["beta"]["estimate"] == pytest.approx(12, rel=1e-3)
    assert result.summary["engine"] == "partnership_ode"
    assert "chance-left-out" in {warning.code for warning in result.warnings}


def test_the_variance_between_runs_is_that_of_the_agents():
    scenario = sis(per_partner=12, contacts=pairs(), cases=300, run={"until": 2, "every": 2})
    on_people = np.array([[[0, 0]], [[0, 1]]], float)
    ((variance,),) = PARTNERSHIP_ODE.covariance_of_sums(
        scenario, scenario.times, on_people, np.zeros((2, 1, 2))
    )
    sd = simulate(scenario, engines=["agents"], runs=2000).series("I", "sd").agents[2]
    assert abs(sd / variance**0.5 - 1) < SIGMAS / 4000**0.5


@pytest.mark.thorough
def test_the_main_job_adds_it_and_explains_each_gap():
    result = run("school", runs=40)
    assert "partnership_ode" in result.simulation.series()
    text = " ".join(result.verbose.split())
    assert "ODE of couples is 11 points below the ODE: in a couple" in text
    assert "theory of couples is 9.6 points above the branching theory" in text
    assert "simulation of people agrees with the theory of couples" in text
    assert "partnership_ode" not in run("school", engines=["ode"]).simulation.series()


def test_with_no_well_mixed_rate_the_command_still_finds_the_limit(command):
    sis(0, per_partner=12, contacts=pairs()).set({"events.1.rate": None}).save("couples.toml")
    Path("couples.toml").write_text(
        re.sub(r"engines = \[[^]]*]", "", Path("couples.toml").read_text())
    )
    assert "partnership_ode" in command("run", "couples.toml", "--runs", "20", "--json")[1]
    assert command("simulate", "couples.toml", "--engine", "partnership_branching")[0] == 0
