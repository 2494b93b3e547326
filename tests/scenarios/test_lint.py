"""Slips that give a valid model, but not the one that was meant."""

import pytest

from fadeout.scenarios import Scenario
from fadeout.scenarios.lint import lint_warnings

CATCH = {"name": "infection", "from": "S", "to": "I", "by": ["I"], "rate": 3}
NO_BY = {"name": "infection", "from": "S", "to": "I"}
CURE = {"name": "cure", "from": "I", "to": "S", "rate": 2}
LATENT = [CATCH | {"to": "E"}, CURE, {"name": "onset", "from": "E", "to": "I", "rate": 12}]
WITH_E = {"S": 9900, "E": 0, "I": 100}
SEXES = {"sex": {"levels": ["male", "female"], "mixing": "opposite"}}


def linted(**keys):
    usual = {"infected": ["I"], "initial": {"S": 9900, "I": 100}, "events": [CATCH, CURE]}
    return lint_warnings(Scenario(**usual | keys))


@pytest.mark.parametrize(
    ("keys", "code", "about"),
    [
        (
            {"initial": {"S": "99%", "I": 100}, "population": 10000},
            "percentages-with-people",
            "initial",
        ),
        ({"initial": {"S": 9900, "I": "1%"}}, "percentages-with-people", "initial"),
        ({"initial": {"S": "99%", "I": "1%"}}, "no-population", "initial"),
        ({"initial": WITH_E, "events": LATENT}, "uncounted-stage", "infected"),
        ({"initial": WITH_E, "events": LATENT, "strata": SEXES}, "uncounted-stage", "infected"),
        ({"events": [CATCH | {"rate": "3 * I / N"}, CURE]}, "cases-counted-twice", "infection"),
        (
            {"events": [CATCH | {"rate": "3 * I / N"}, CURE], "strata": SEXES},
            "cases-counted-twice",
            "infection",
        ),
        (
            {"events": [NO_BY | {"rate": "3 * S * I / N"}, CURE]},
            "source-counted-twice",
            "infection",
        ),
        ({"events": [CATCH, CURE | {"rate": "2 * I"}]}, "source-counted-twice", "cure"),
        (
            {"events": [CATCH, CURE, {"name": "death", "from": "S", "rate": "S / 50"}]},
            "source-counted-twice",
            "death",
        ),
    ],
)
def test_a_slip_brings_one_warning(keys, code, about):
    (warning,) = linted(**keys)
    assert (warning.code, warning.about) == (code, about)


def test_a_warning_of_percentages_gives_the_start_that_they_lead_to():
    (warning,) = linted(initial={"S": "99%", "I": 100}, population=10000)
    assert "9,902" in warning  # 10,000 × 100 / 100.99


@pytest.mark.parametrize(
    "keys",
    [
        {"initial": {"S": "99%", "I": "1%", "R": 0}, "population": 10000},
        {"initial": WITH_E, "events": LATENT, "infected": ["E", "I"]},
        {"events": [NO_BY | {"rate": "3 * I / N"}, CURE]},
        {"events": [CATCH | {"rate": "3 * (1 - I / N)"}, CURE], "strata": SEXES},
        {"events": [CATCH, CURE | {"rate": "2 / (1 + I / 200)"}]},
        {"events": [CATCH, CURE | {"rate": "2 * I / N"}]},
        {"events": [CATCH, CURE, {"name": "death", "from": "S", "rate": "0.5 * S / 10000"}]},
        {"events": [CATCH, CURE, {"name": "death", "from": ["S", "I"], "rate": "N / 10000"}]},
        {"events": [CATCH, CURE, {"name": "birth", "to": "S", "rate": "S * (1 - N / 20000)"}]},
    ],
)
def test_a_model_that_means_it_brings_none(keys):
    assert linted(**keys) == []


def test_a_repeated_time_says_how_to_write_a_step():
    with pytest.raises(ValueError, match="two times close together"):
        linted(parameters={"term": {"times": [0, 1, 1], "values": [4, 4, 1]}})
