"""`survey`, against closed forms."""

import numpy as np
import pytest

from fadeout.analysis import survey
from fadeout.analysis.execution.job import Job
from fadeout.models import InputError, Unsupported
from fadeout.scenarios import load
from support import SIGMAS, event, pairs, sis, still


def assert_figures(table, expected):
    rows = table.query("group == 'all' and age == 'all'").set_index("figure").loc[list(expected)]
    error = (rows.high - rows.low).fillna(0) / 4
    assert (abs(rows.estimate - list(expected.values())) <= SIGMAS * error + 1e-9).all(), rows


@pytest.mark.parametrize("time", [0, 2])
def test_free_pairing_gives_poisson_numbers(time):
    contacts = pairs(form=1, separate=2, max_partners=50)
    scenario = still(size=5000, until=2, contacts=contacts).set({"run.burn_in": 1})
    expected = {
        "partners": 1.5,
        "partners: 0": np.exp(-1.5),
        "partners: 1": 1.5 * np.exp(-1.5),
        "partners: 2 or more": 1 - 2.5 * np.exp(-1.5),
        "new partners": 1,
        "current partners": 0.5,
        "concurrency": 1 - 1.5 * np.exp(-0.5),
        "partnership age": 0.5,
    }
    assert_figures(survey(scenario, time=time).table, expected)


def test_testing_in_the_last_year():
    testing = {"sensitivity": 0.8, "failure": 1}
    scenario = still(500, 2000, until=3, screening=[{"rate": 0.7}], testing=testing)
    expected = {"tested": 1 - np.exp(-0.7), "tests": 0.7, "positivity": 0.2, "diagnoses": 0.14}
    assert_figures(survey(scenario).table, expected)


@pytest.mark.parametrize("time", [0, 1, 1.5])
def test_a_yearly_round_is_counted_once(time):
    scenario = still(screening=[{"every": 1}], until=2).set({"run.burn_in": 2})
    assert_figures(survey(scenario, time=time, runs=2).table, {"tests": 1, "tested": 1})


def test_incidence_is_per_person_year():
    scenario = sis(2, size=5000, cases=2500, run={"until": 3})
    assert_figures(survey(scenario).table, {"incidence": 0.5, "prevalence": 0.5})


def test_a_target_may_have_any_ages_and_those_who_have_left_are_counted():
    stay = {"name": "leaving", "from": ["S", "I"], "to": "S", "replace": True}
    stay["duration"] = {"mean": 4, "distribution": "fixed"}
    targets = [
        {"outcome": "tests", "min_age": 17.5, "value": 1},
        {"outcome": "tested", "min_age": 15, "max_age": 17, "value": 1},
        {"outcome": "visit", "max_age": 16, "value": 1},
    ]
    keys = {
        "people": {"entry_age": 15},
        "screening": [{"rate": 2, "min_age": 18}],
        "targets": targets,
    }
    scenario = still(0, 4000, until=2, events=[stay, event("S", "S", 3, name="visit")], **keys)
    rows = survey(scenario).tables["targets"]
    assert (abs(rows.estimate - [2 / 1.5, 0, 3]) <= (rows.high - rows.low).fillna(0)).all()


def test_the_year_before_the_start_needs_a_burn_in():
    with pytest.raises(Unsupported, match=r"run\.burn_in"):
        survey(sis(), time=0.5)


@pytest.mark.parametrize(
    ("target", "message"),
    [
        ({"outcome": "prevalance", "value": 0.1}, "prevalence"),
        ({"outcome": "prevalence", "value": 4.1}, "between 0 and 1"),
        ({"outcome": "diagnoses", "value": 3900}, "per = 100000"),
        ({"outcome": "prevalence", "value": 0.1, "low": 0.2, "high": 0.3}, "must rise"),
        ({"outcome": "prevalence", "value": 0.1, "low": 0.05}, "`low` and `high`"),
        ({"outcome": "prevalence", "value": 0.1, "group": "women"}, "group"),
        ({"outcome": "tested", "value": 0.1, "exactly": 1}, "partners"),
        ({"outcome": "partners", "value": 1, "kind": "brief"}, "casual|steady"),
    ],
)
def test_a_faulty_target_is_refused(target, message):
    with pytest.raises(InputError, match=message):
        load("young-adults", {"targets": [target]})


def test_a_figure_may_be_of_the_sexually_active_alone():
    people = {"debut": 100, "active_at_entry": 0.5}
    targets = [
        {"outcome": "prevalence", "value": 0.1, "only_active": only} for only in (True, False)
    ]
    rows = survey(still(100, people=people, targets=targets)).tables["targets"]
    assert (abs(rows.estimate - [0.1, 0.05]) <= (rows.high - rows.low).fillna(1e-9)).all()


def test_a_survey_in_the_first_year_does_not_compile_the_loop_again_for_whole_times(monkeypatch):
    prepared = []
    monkeypatch.setattr(Job, "prepare", lambda _, ensemble: prepared.append(ensemble.times.dtype))
    survey(still(10, 20, contacts=pairs()).set({"run.burn_in": 1}), time=0.5, runs=2)
    assert prepared == [float]
