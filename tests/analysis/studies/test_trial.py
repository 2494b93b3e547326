"""The power of a trial that randomises clusters."""

import warnings

import numpy as np
import pytest
from scipy import stats

from fadeout.analysis import load_result, survey
from fadeout.models import InputError
from fadeout.scenarios import Scenario
from support import SIGMAS, assert_share, codes, event

SCHOOLS, SIZE = list("abcdefgh"), 200


def district(coverage, cases=(100,) * 8, **trial):
    """Nothing happens but one round of treatment."""
    initial = {f"I_{school}": count for school, count in zip(SCHOOLS, cases, strict=True)}
    initial |= {f"S_{school}": SIZE - initial[f"I_{school}"] for school in SCHOOLS}
    return Scenario(
        infected=["I"],
        initial=initial,
        events=[event("I", "S", 0)],
        strata={"school": {"levels": SCHOOLS}},
        groups={"chosen": SCHOOLS[:4], "others": SCHOOLS[4:]},
        screening=[{"at": [0.5], "coverage": coverage, "group": "chosen"}],
        run={"until": 1},
        trial={"treated": "chosen"} | trial,
    )


def assert_near(figure, expected):
    assert abs(figure["estimate"] - expected) <= SIGMAS * (figure["high"] - figure["low"]) / 4


def test_power_is_that_of_the_same_trial_made_directly(tmp_path):
    result = survey(district(0.4, sample=30, significance="10%"), runs=60, out=tmp_path)
    rng = np.random.default_rng(1)
    cases = rng.binomial(100, np.repeat([0.6, 1], 4), (20_000, 8))
    for row in result.tables["trial"].to_dict("records"):
        asked = SIZE if np.isnan(row["sample"]) else int(row["sample"])
        positive = rng.hypergeometric(cases, SIZE - cases, asked)
        with warnings.catch_warnings(action="ignore"):  # asked whole, the untreated are all alike
            p_values = stats.ttest_ind(positive[:, :4], positive[:, 4:], axis=1).pvalue
        assert_near(row, np.mean(p_values < 0.1))
    trial = result.summary["trial"]
    assert trial["power"]["sample"] == 30
    assert_near(trial["difference"], -0.2)
    assert trial["control"]["estimate"] == pytest.approx(0.5)
    assert str(load_result(tmp_path)) == str(result)


def test_schools_that_differ_are_allocated_at_random():
    """Only 2 of the 70 allocations part the schools of high risk from those of low."""
    unlike = district(0, cases=[150, 151, 152, 153, 10, 11, 12, 13])
    assert_share(survey(unlike, runs=40).summary["trial"]["power"]["estimate"], 2 / 70, 40)


def test_a_group_of_the_other_schools_follows_the_allocation():
    rounds = [{"at": [0.5], "coverage": 1, "group": "others"}]
    trial = survey(district(0).set({"add.screening": rounds}), runs=4).summary["trial"]
    assert (trial["treated"]["estimate"], trial["control"]["estimate"]) == (0.5, 0)


def test_events_are_counted_within_each_school():
    trial = survey(district(1, outcome="diagnoses"), runs=3).summary["trial"]
    assert (trial["treated"]["estimate"], trial["control"]["estimate"]) == (0.5, 0)


def test_the_trial_is_measured_on_the_date_of_the_survey():
    late = district(1).set({"run.until": 2, "screening.1.at": [1.5]})
    assert survey(late, time=1, runs=3).summary["trial"]["treated"]["estimate"] == 0.5


@pytest.mark.parametrize(
    ("settings", "key"),
    [
        ({"screening.1.group": SCHOOLS[:4]}, "trial.treated"),
        ({"groups.chosen": ["a"]}, "trial.treated"),
        ({"groups.chosen": ["a", "I"]}, "trial.treated"),
        ({"trial.treated": "a"}, "trial.treated"),
        ({"trial.outcome": "incidence", "trial.sample": 10}, "trial.sample"),
        ({"trial.significance": 0}, "trial.significance"),
    ],
)
def test_a_trial_that_means_nothing_is_refused(settings, key):
    with pytest.raises(InputError, match=key):
        survey(district(0.5).set(settings), runs=2)


def test_a_trial_may_be_among_the_women_of_the_chosen_schools():
    scenario = district(1).set(
        {
            "initial": {"S": 800, "I": 800},
            "strata.sex.levels": ["male", "female"],
            "screening.1.group": "chosen_female",
            "targets": [{"outcome": "prevalence", "group": "chosen_male", "value": 0.5}],
        }
    )
    result = survey(scenario, runs=2)
    assert result.summary["trial"]["treated"]["estimate"] == 0.25
    assert result.tables["targets"].estimate[0] == 0.5
    trial = survey(scenario.set({"trial.group": "female"}), runs=2).summary["trial"]
    assert (trial["treated"]["estimate"], trial["control"]["estimate"]) == (0, 0.5)


def test_a_programme_that_stays_with_its_schools_and_too_large_a_sample_are_warned_of():
    scenario = district(0.5, sample=SIZE + 1).set({"add.screening": {"rate": 1, "group": "a"}})
    assert {"not-randomised", "small-cluster"} <= set(codes(survey(scenario, runs=2)))
