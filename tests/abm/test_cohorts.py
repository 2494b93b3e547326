"""Cohorts that enter, move up and leave together, and the terms of their year."""

import math
import random

import numpy as np
import pandas as pd
import pytest
from reference_agents import Reference
from scipy.linalg import expm

from fadeout.abm import Epidemic
from fadeout.analysis import equilibria, simulate
from fadeout.branching import extinction_by, extinction_probability
from fadeout.models.errors import InputError, Unsupported
from fadeout.ode.introduction import before_introduction, invaded
from fadeout.scenarios import Scenario
from support import SIGMAS, assert_chance, assert_share, event, pairs, sis

YEARS = ["first", "second", "third"]


def cohorts(levels=YEARS, **keys):
    return {"year": {"levels": levels, "cohorts": {"intake": "S"} | keys}}


def year_of(person):
    return YEARS.index(person.state.split("_")[1])


@pytest.mark.parametrize("engine", ["ode", "counts", "agents"])
def test_each_cohort_moves_up_and_the_last_is_replaced(engine):
    strata = cohorts({"first": 0.5, "second": 0.3, "third": 0.2}, starts="3 months")
    scenario = sis(0, 0, 100, 100, strata=strata, run={"until": 3, "every": 0.5, "runs": 2})
    result = simulate(scenario, engines=[engine])
    prevalence, intake = (list(result.series(name)[engine]) for name in ("prevalence", "S_first"))
    assert prevalence == pytest.approx([1, 0.8, 0.8, 0.5, 0.5, 0, 0], abs=1e-9)
    assert intake == pytest.approx([0, 20, 20, 30, 30, 50, 50], abs=1e-6)


@pytest.mark.parametrize(
    ("run", "starts", "since"),
    [
        ({}, 0, 0),
        ({"burn_in": 4}, 0, 0),
        ({"burn_in": 0.3}, "8 months", 1 / 3),
        ({"burn_in": 2.6, "start": 2030}, 2026.75, 0.25),
    ],
)
def test_everyone_is_as_old_as_their_cohort(run, starts, since):
    scenario = sis(
        size=60,
        strata=cohorts(starts=starts),
        people={"entry_age": 18},
        contacts=pairs(),
        events=[event(["S", "I"], "S", 0.5, replace=True)],
        run=run,
    )
    model = Epidemic(scenario, seed=1, every=0.5)
    for _ in range(5):
        expected = [18 + year_of(person) + (since + model.years) % 1 for person in model.agents]
        assert [person.age for person in model.agents] == pytest.approx(expected, abs=1e-5)
        assert np.bincount([year_of(person) for person in model.agents]).sum() == 60
        model.step()


def test_an_intake_has_no_partners():
    model = Epidemic(sis(size=90, cases=0, strata=cohorts(), contacts=pairs()), seed=1, every=1)
    for _ in range(3):
        assert {year_of(person) for person in model.agents if person.partners} == {1, 2}
        model.step()


@pytest.mark.parametrize(
    ("starts", "burn_in", "start", "tests"),
    [
        (0, 0, 0, [30, 30, 0, 30]),
        (0, 2, 0, [30, 30, 0, 30]),
        (0.36, 0, 1.36, [0, 0, 30, 0]),
    ],
)
def test_offers_on_entry_reach_each_intake_once(starts, burn_in, start, tests):
    offers = {"on_entry": True, "start": start, "group": "first", "min_age": 18}
    run = {"until": 2, "every": 0.5, "burn_in": burn_in}
    keys = {"people": {"entry_age": 18}, "screening": [offers], "run": run}
    scenario = sis(0, 0, 90, 0, strata=cohorts(starts=starts), **keys)
    outcomes = simulate(scenario, engines=["agents"], runs=2).tables["outcomes"]
    assert list(outcomes.query("variable == 'tests' and time > 0")["mean"]) == tests


def test_a_case_who_is_swapped_for_an_active_one_keeps_to_their_cohort():
    people = {"entry_age": 14, "debut": "1.5 years"}
    model = Epidemic(sis(size=90, cases=30, strata=cohorts(), people=people), seed=1)
    assert all(person.age == pytest.approx(14 + year_of(person)) for person in model.agents)


@pytest.mark.parametrize("run", [{}, {"burn_in": 2}, {"burn_in": 3.5}])
@pytest.mark.parametrize("since", [0, 0.25])
def test_cases_arrive_among_cohorts_that_have_had_their_years_of_lessons(run, since):
    scenario = Scenario(
        infected="I",
        initial={"S": 290, "E": 0, "I": 10},
        strata=cohorts({"first": 0.5, "second": 0.3, "third": 0.2}, starts=1 - since),
        events=[event("S", "I", 3, "I"), event("I", "S", 1), event("S", "E", 0.5)],
        run=run,
    )
    people = dict(zip(scenario.compartments, before_introduction(scenario), strict=True))
    sizes = [people[f"S_{year}"] + people[f"E_{year}"] for year in YEARS]
    assert sorted(sizes) == pytest.approx([60, 90, 150])
    untaught = [people[f"S_{year}"] / size for year, size in zip(YEARS, sizes, strict=True)]
    assert untaught == pytest.approx(np.exp(-0.5 * (np.arange(3) + since)), rel=1e-5)


@pytest.mark.parametrize("engine", ["counts", "agents"])
def test_a_case_leaves_with_its_cohort(engine):
    """Two thirds stay beyond the new year, if they have not recovered."""
    keys = {"strata": cohorts(), "extinction": {"until": 1.5, "introduce": 1}}
    scenario = sis(1e-9, 0.4, 30, 3, **keys)
    expected = 1 - 2 / 3 * math.exp(-0.4 * 1.5)
    assert extinction_by(scenario, 1.5) == pytest.approx(expected, abs=1e-6)
    assert_chance(scenario, engine, 4000, expected)


@pytest.mark.parametrize("engine", ["ode", "counts", "agents"])
@pytest.mark.parametrize("burn_in", [0, 1])
def test_a_change_that_the_state_sets_off_makes_its_own_move(engine, burn_in):
    changes = [{"when": "I <= 40", "move": {"from": "I", "to": "S", "share": 1}}]
    run = {"until": 2 - burn_in, "every": 1, "runs": 2, "burn_in": burn_in}
    scenario = sis(0, 0, 90, 90, strata=cohorts(starts=0.5), changes=changes, run=run)
    prevalence = simulate(scenario, engines=[engine]).series("prevalence")[engine]
    assert list(prevalence)[-2:] == pytest.approx([2 / 3, 0], abs=1e-9)


def test_r0_and_theta_allow_for_leaving():
    """With one cohort, nobody outlasts the year."""
    assert extinction_probability(sis(3, 1, strata=cohorts(["only"]))) == pytest.approx(1, abs=1e-6)
    # Between new years, each case infects a third of its two people a year in each cohort.
    growth = expm(np.full((3, 3), 2 / 3) - np.eye(3))
    expected = math.log(np.abs(np.linalg.eigvals(np.eye(3, k=-1) @ growth)).max())
    steady = equilibria(sis(2, 1, 900, 9, strata=cohorts()))
    assert steady.growth_rate == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize(
    ("strata", "key"),
    [
        (cohorts(intake="Z"), "strata.year.cohorts.intake"),
        (cohorts(intake=["S", "I"]), "strata.year.cohorts.intake"),
        (cohorts(every=0), "strata.year.cohorts.every"),
        ({"year": cohorts()["year"] | {"redraw": 1}}, "strata.year.redraw"),
        (cohorts() | {"class": cohorts(["a", "b"])["year"]}, "strata"),
    ],
)
def test_bad_cohorts_are_refused(strata, key):
    with pytest.raises(InputError) as error:
        sis(strata=strata)
    assert error.value.key == key


def test_what_would_leave_cohorts_standing_still_is_refused():
    with pytest.raises(Unsupported):
        simulate(sis(strata=cohorts(), contacts=pairs()), engines=["partnership_ode"])
    strain = {"strain": {"levels": ["old", "new"], "strains": True}}
    invasion = {"resident": ["old"], "introduce": {"new": 1}}
    with pytest.raises(Unsupported):
        invaded(sis(strata=cohorts() | strain, extinction=invasion))
    with pytest.raises(InputError):
        Epidemic(sis(size=30, strata=cohorts()), seed=1).set({"strata.year.cohorts.starts": 0.5})


class WithCohorts(Reference):
    """Three equal cohorts, whose year begins at every whole number and a half."""

    def __init__(self, *arguments):
        self.entered = 0
        super().__init__(*arguments)

    def years_here(self):
        if not self.entered:
            self.set_timer(("year", 0), (0.5 - self.time) % 1, self.new_year)
        self.entered += 1
        return self.entered % 3 + (self.time - 0.5) % 1

    def new_year(self):
        for person in list(self.people):
            if self.age(person) > self.scenario["people"]["entry_age"] + 2.5:
                self.fire({"name": "graduation", "to": "S", "replace": True}, person)
        self.set_timer(("year", 0), 1, self.new_year)


@pytest.mark.thorough
def test_agents_follow_the_definition():
    declared = {
        "infected": ["I"],
        "initial": {"S": 12, "I": 6},
        "events": [
            {"name": "infection", "from": "S", "to": "I", "by": ["I"], "per_partner": 4},
            {"name": "recovery", "from": "I", "to": "S", "rate": 0.5},
        ],
        "people": {"entry_age": 18, "age_bands": [18, 20]},
        "contacts": {"kind": "partnerships", "same_age": 0.6},
        "partnerships": {"steady": {"form": 1.5, "separate": 0.5, "max_partners": 2}},
        "screening": [
            {"on_entry": True, "coverage": 0.7, "start": 0.1},
            {"rate": 1, "min_age": 20},
        ],
        "notification": {"coverage": 0.7, "look_back": 0.5},
    }
    generator, outcomes = random.Random(1), []
    for _ in range(400):
        reference = WithCohorts(declared, generator, 6)
        reference.run_until(2)
        outcomes.append(reference.counted)
    expected = pd.DataFrame(outcomes).fillna(0)
    scenario = Scenario(**declared, strata=cohorts(starts=0.5), run={"until": 2, "every": 2})
    table = simulate(scenario, engines=["agents"], runs=2000).tables["outcomes"]
    rows = table.query("time > 0 and sex == 'all' and age == 'all'").set_index("variable")
    rows = rows.loc[expected.columns]
    gaps = (rows["mean"] - expected.mean()).abs()
    assert (gaps <= SIGMAS * np.hypot(rows.se, expected.sem())).all(), gaps


TERMS = {"terms": [[0, "3 months"], ["5 months", "9 months"]], "term": 0.9, "holiday": 0.2}


def test_a_date_has_the_value_that_begins_on_it():
    scenario = sis(recovery=TERMS)
    dates = [0, 0.2, 0.25, 0.4, 0.5, 0.75, 0.99, 1, 300.1]
    expected = [0.9, 0.9, 0.2, 0.2, 0.9, 0.2, 0.2, 0.9, 0.9]
    assert [scenario.values(date)["recovery"] for date in dates] == pytest.approx(expected)


def test_a_term_may_run_over_the_end_of_the_year():
    scenario = sis(recovery={"terms": [["9 months", "18 months"]]})
    assert [scenario.values(date)["recovery"] for date in (0, 0.6, 0.8, 5.4)] == [1, 0, 1, 1]


@pytest.mark.parametrize("engine", ["ode", "counts", "agents"])
def test_rates_follow_the_terms(engine):
    scenario = sis(0, TERMS, 1000, 1000, run={"until": 2, "every": 2, "runs": 20})
    left = math.exp(-2 * (0.9 * 7 + 0.2 * 5) / 12)
    result = simulate(scenario, engines=[engine])
    if engine == "ode":
        assert result.series("prevalence").ode.iloc[-1] == pytest.approx(left, rel=1e-6)
    else:
        assert_share(result.series("prevalence")[engine].iloc[-1], left, 20_000)


@pytest.mark.parametrize(
    "keys",
    [
        {"terms": []},
        {"terms": [[0, 0.2, 0.4]]},
        {"terms": [[0.5, 0.2]]},
        {"terms": [[0, 0.5], [0.6, 1.1]]},
        {"terms": [[0, 0.5]], "times": [0, 1]},
        {"times": [0, 1], "values": [1, 2], "holiday": 3},
        {"term": 3},
    ],
)
def test_bad_terms_are_refused(keys):
    with pytest.raises(InputError) as error:
        sis(recovery=keys)
    assert error.value.key.startswith("parameters.recovery")


@pytest.mark.parametrize(("starts", "expected"), [(0, True), ("8 months", False)])
def test_results_know_whether_the_run_ends_on_an_intake(starts, expected):
    scenario = sis(strata=cohorts(starts=starts), run={"until": 3})
    assert scenario.ends_on_an_intake == expected
