"""Introducing cases by any name that the layout knows."""

import pytest

from fadeout import InputError
from fadeout.branching import extinction_probability
from fadeout.models.index_cases import introduced
from fadeout.scenarios import Scenario
from support import event

SEIR = {
    "infected": ["E", "I", "A"],
    "initial": {"S": 1000, "E": 0, "I": 0, "A": 0},
    "groups": {"infectious": ["I", "A"]},
    "strata": {"sex": {"levels": {"male": 0.25, "female": 0.75}}},
    "events": [
        event("S", "E", 3, by="infectious"),
        event("E", "I", 3),
        event("E", "A", 1),
        event("infectious", "S", 1),
    ],
}


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("I", {"I_male": 0.25, "I_female": 0.75}),
        ("female", {"E_female": 1}),
        ("A_male", {"A_male": 1}),
        (
            "infectious",
            {"I_male": 3 / 16, "A_male": 1 / 16, "I_female": 9 / 16, "A_female": 3 / 16},
        ),
    ],
)
def test_a_case_is_a_person_at_random_who_goes_the_way_that_cases_do(name, expected):
    compiled = Scenario(**SEIR).compiled
    (cases,) = introduced(compiled.table, {name: 1})
    targets = [compiled.compartments[target] for target in cases.targets]
    assert dict(zip(targets, cases.chances(compiled.start), strict=True)) == pytest.approx(expected)


def test_a_strain_is_introduced_by_its_level():
    strain = {"levels": {"W": 1, "R": 0}, "strains": True, "parameters": {"cure": {"W": 2, "R": 1}}}
    scenario = Scenario(
        infected=["I"],
        initial={"S": 1000, "I": 0},
        strata={"sex": {"levels": ["male", "female"]}, "strain": strain},
        events=[event("S", "I", 4, by="I"), event("I", "S", "cure")],
    )
    assert extinction_probability(scenario, {"R": 2}) == pytest.approx(1 / 16)
    assert extinction_probability(scenario, {"W": 1}) == pytest.approx(1 / 2)


def test_a_name_with_no_infected_compartment_is_refused():
    with pytest.raises(InputError, match="unknown infected compartment 'S_male'"):
        Scenario(**SEIR, extinction={"introduce": {"S_male": 1}})
