"""The built-ins `district` and `campus`, in which cohorts, levels and programmes act together."""

import numpy as np
import pytest

from fadeout.abm import Epidemic
from fadeout.analysis import describe, partnerships, survey, sweep, trace
from fadeout.analysis.results.words import features_text, of_which_infection
from fadeout.cli.app.lesson import Lesson
from fadeout.models.features import CONTACTS
from fadeout.scenarios import Scenario, load
from support import assert_share, numbers_in

GRADES = ["ninth", "tenth", "eleventh", "twelfth"]
BRIEF = {"run.burn_in": 1, "run.until": 1}


@pytest.fixture(scope="module")
def small_campus():
    return load("campus", BRIEF | {"strata.hall": None, "population": 600})


def test_each_grade_has_its_size_and_its_age():
    students = Epidemic(load("district", BRIEF | {"population": 960}), seed=1)
    for years, grade in enumerate(GRADES):
        ages = [person.age for person in students.agents if grade in person.state]
        assert ages == pytest.approx([14 + years + 4 / 12] * 240, abs=1e-3)


def test_couples_are_within_a_school_as_often_as_declared():
    couples = trace(load("district", BRIEF)).graph
    school = {person: state.split("_")[2] for person, state in couples.nodes(data="state")}
    within = [school[first] == school[second] for first, second in couples.edges]
    assert_share(np.mean(within), 0.8 + 0.2 / 12, len(within))


def test_the_pilot_tests_its_share_of_the_active_in_six_schools():
    events = trace(load("district", BRIEF | {"run.until": 2})).table
    active = np.mean(1 - 0.88 * np.exp(-(np.arange(4) + 2 / 12) / 5.3))
    assert_share((events.event == "school test").sum() / 4800, 0.6 * active, 4800)


def test_casual_partnerships_begin_four_times_as_fast_in_term():
    """With room for all, so that having a partner slows nobody."""
    free = {"partnerships.casual.concurrency": 1, "partnerships.casual.max_partners": 9}
    events = trace(load("campus", BRIEF | free | {"partnerships.casual.outside": 0})).table
    weeks = events.time[events.event == "casual begins"] * 365.25 / 7
    in_term = weeks.between(1, 12) | weeks.between(16, 24) | weeks.between(38, 50)
    assert_share(in_term.mean(), 4 * 31 / (4 * 31 + 365.25 / 7 - 31), len(weeks))


def test_cohorts_have_no_wanted_figures_and_keep_the_declared_ones(small_campus):
    rows = partnerships(small_campus, runs=2).table.query("activity == 'all'")
    declared = rows.set_index(["measure", "partnership"]).declared
    assert rows.wanted.isna().all()
    assert declared["duration (years)", "steady"] == 1
    assert np.isnan(declared["new partners a year", "casual"])
    cohorts_alone = small_campus.set({"partnerships.casual.form": 2})
    assert partnerships(cohorts_alone, runs=2).table.wanted.isna().all()


def test_the_census_does_not_keep_to_one_season():
    """Partners are held for a tenth of the year, which looks once a year would always miss."""
    scenario = Scenario(
        infected=["I"],
        initial={"S": 100, "I": 0},
        parameters={"term": {"terms": [[0, 0.1]]}},
        events=[{"name": "infection", "from": "S", "to": "I", "by": ["I"], "per_partner": 1}],
        contacts={"kind": "partnerships", "form": "20 * term", "separate": 40, "max_partners": 9},
        run={"until": 20},
    )
    held = partnerships(scenario, runs=10).table.set_index("measure").loc["partners at once"]
    assert held.realised == pytest.approx(0.1 * 20 / 40, abs=held.high - held.low)
    assert held.low > 0


def test_a_trace_shows_the_infection_before_comings_and_goings(small_campus):
    shown = set(next(trace(small_campus).sections()).table.event)
    assert "ct infection" in shown
    assert not shown & {"moving up", "casual begins"}


def test_studies_of_several_infections_say_which_they_mean(small_campus):
    assert of_which_infection(small_campus) == " of gonorrhoea"
    narrower = small_campus.set({"extinction.introduce": {"ct_female": 1}})
    assert of_which_infection(narrower) == " of chlamydia"
    assert not of_which_infection(load("school"))
    swept = sweep(small_campus, {"test_rate": [0, 1]}, runs=2)
    assert "chlamydia and gonorrhoea" in next(swept.sections()).limit


def test_the_move_of_cohorts_is_no_dated_change():
    district = load("district")
    assert not district.meets_dated_changes
    assert district.set(changes=[{"at": 2, "set": {"education": 1}}]).meets_dated_changes


def test_a_feature_is_named_once():
    assert features_text([CONTACTS, "[partnerships]"]) == features_text([CONTACTS])


def test_the_methods_say_when_students_begin_and_what_a_lesson_does():
    def numbers(settings):
        return numbers_in(describe(load("district", settings)).summary["methods"])

    changed = numbers({"people.debut.mean": 4.75, "behaviour.1.extra_use": "37%"})
    assert set(changed) - set(numbers({})) == {4.75, 37}


def test_the_app_offers_what_the_arms_and_the_map_vary(small_campus):
    keys = {slider.key for slider in Lesson(small_campus).sliders()}
    assert keys == {"test_rate", "doxy_uptake", "vaccine_uptake", "population"}


def test_a_survey_opens_with_each_infection_and_has_the_declared_groups(small_campus):
    result = survey(small_campus.set({"groups.older": ["second", "third"]}), time=1, runs=3)
    prevalence = result.table.query("figure == 'prevalence'").set_index("group").estimate
    assert list(prevalence.index) == ["all", "male", "female", "older", "ct", "ng"]
    assert round(100 * prevalence["ct"], 1) in numbers_in(next(result.sections()).text[0])
