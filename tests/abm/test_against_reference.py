"""`agents` against the plain simulator, on small populations with many features at once."""

import random

import numpy as np
import pandas as pd
import pytest
from reference_agents import Reference

from fadeout.analysis import simulate
from fadeout.scenarios import Scenario
from support import SIGMAS, fixed

YEARS, RUNS, AGENT_RUNS = 2.1, 500, 10_000
TWO_CLASSES = {"classes": {"low": {"share": 0.6, "level": 0.5}, "high": {"share": 0.4, "level": 2}}}


def gamma(mean, cv):
    return {"mean": mean, "distribution": "gamma", "cv": cv}


def one_sex(infection, *events, **keys):
    return {
        "infected": ["I"],
        "initial": {"S": 5, "I": 5},
        "events": [
            {"name": "infection", "from": "S", "to": "I", "by": ["I"]} | infection,
            {"name": "recovery", "from": "I", "to": "S", "rate": 0.7},
            *events,
        ],
    } | keys


def turnover(**timing):
    return {"name": "turnover", "from": ["S", "I"], "to": "S", "replace": True} | timing


NOTIFYING = one_sex(
    {"per_partner": 12},
    turnover(rate=0.6),
    contacts={"kind": "partnerships"},
    partnerships={"brief": {"form": 5, "separate": 4, "max_partners": 2, "concurrency": 0.5}},
    screening=[{"rate": 1.2}],
    testing={"cures": {"I": "S"}, "delay": 0.3, "failure": 0.3, "specificity": 0.8}
    | {"sensitivity": 0.7, "retest_after": 0.4, "retest_coverage": 0.5},
    notification={"coverage": 0.7, "look_back": 0.8, "steps": 2, "delay": gamma(0.1, 0.5)},
)
RESPONDING = one_sex(
    {"per_partner": "beta"},
    parameters={"beta": 6, "offers": 1, "told": 0},
    contacts={"kind": "partnerships"},
    partnerships={"brief": {"form": 5, "separate": 4}},
    screening=[{"rate": "offers"}],
    testing={"cures": {"I": "S"}},
    notification={"coverage": "told"},
    changes=[
        {"when": "diagnoses >= 2", "over": 0.25, "revert_when": "diagnoses < 1"}
        | {"set": {"offers": 4, "told": 0.8}},
        {"when": "I < 3", "revert_when": "I > 4", "set": {"beta": 30}},
        {"at": 1, "set": {"offers": 0.5}},
    ],
)
BEHAVING = one_sex(
    {"per_act": "beta", "rate": 3},
    parameters={"beta": 0, "used": 0.2},
    changes=[{"at": 0.3, "set": {"beta": 0.3}}, {"at": 1.5, "set": {"used": 0.6}}],
    contacts={"kind": "partnerships", "casual": 0.5, "same_activity": 0.5},
    activity=TWO_CLASSES,
    partnerships={"steady": {"form": 2, "separate": 1, "acts": 30}},
    condoms={"use": {"steady": "used", "one_off": 0.5}, "efficacy": 0.9, "availability": 0.8}
    | {"rule": "higher"},
    education=[
        {"name": "a", "rate": 0.6, "lasts": 0.5},
        {"at": [0.5], "coverage": 0.5, "lasts": 1},
    ],
    behaviour=[
        {"when": "educated", "extra_use": 0.5, "acts": 1.5, "partners": 3},
        {"when": "diagnosed", "acts": 0.1, "partners": 0.2},
        {"min_activity": 2, "acts": 1.3},
    ],
    screening=[{"every": 0.5, "start": 0.25, "end": 1.3, "coverage": 0.6}],
    testing={"cures": {"I": "S"}, "diagnosed_for": 0.3},
)
AGEING = {
    "infected": ["Im", "If"],
    "initial": {"Sm": 4, "Im": 2, "Sf": 4, "If": 2},
    "groups": {"male": ["Sm", "Im"], "female": ["Sf", "If"]},
    "events": [
        {"name": "in men", "from": "Sm", "to": "Im", "by": {"If": 1, "Im": 2}, "per_act": 0.2},
        {"name": "in women", "from": "Sf", "to": "If", "by": ["Im"], "per_act": 0.5},
        {"name": "care", "from": "Im", "to": "Sm", "duration": gamma(1, 0.6), "diagnosis": True},
        {"name": "clearance", "from": "If", "to": "Sf"}
        | {"duration": {"mean": 1.5, "distribution": "lognormal", "cv": 0.7}},
        {"name": "leaving", "from": ["Sm", "Im", "Sf", "If"], "to": {"Sm": 0.5, "Sf": 0.5}}
        | {"duration": fixed(3), "replace": True},
    ],
    "people": {"entry_age": 15, "age_bands": [15, 17], "active_at_entry": 0.3}
    | {"debut": gamma(1, 0.5)},
    "contacts": {"kind": "partnerships", "between": ["male", "female"], "same_age": 0.6}
    | {"same_sex": {"male": 0.3}},
    "partnerships": {
        "steady": {"form": 2, "duration": gamma(0.8, 0.5), "acts": 25},
        "casual": {"form": 2, "separate": 5, "acts": 15, "concurrency": 0.3},
    },
    "condoms": {"use": 0.2, "efficacy": 1, "rule": "lower"},
    "education": [{"on_entry": True, "coverage": 0.7}],
    "behaviour": [{"when": "educated", "extra_use": 0.9}],
    "screening": [
        {"name": "women", "rate": 0.8, "group": "female", "max_age": 17},
        {"name": "all", "at": [1], "min_age": 15.5, "only_active": False, "coverage": 0.4},
    ],
    "testing": {"cures": {"Im": "Sm", "If": "Sf"}},
    "notification": {"coverage": 0.5, "action": "treat"},
}
OPEN = {
    "infected": ["E", "I"],
    "initial": {"S": 7, "E": 1, "I": 3, "R": 0},
    "events": [
        {"name": "infection", "from": "S", "to": "E", "by": {"I": 1, "E": 0.3}, "rate": 6},
        {"name": "onset", "from": "E", "to": "I", "duration": fixed(0.2)},
        {"name": "recovery", "from": ["E", "I"], "to": {"S": 0.6, "R": 0.4}}
        | {"duration": gamma(0.9, 1.4)},
        {"name": "arrival", "to": {"S": 0.8, "I": 0.2}, "rate": 4},
        {"name": "departure", "from": ["S", "R"], "rate": 0.3},
        {"name": "death", "from": ["E", "I"], "rate": 0.6},
    ],
    "contacts": {"kind": "mixed"},
    "activity": TWO_CLASSES,
    "screening": [{"rate": 1.5, "min_activity": 1, "start": 0.5}],
    "testing": {"detects": ["I"], "cures": {"E": "S", "I": "R"}, "delay": gamma(0.2, 1)},
}
COINFECTED = {
    "infected": ["A", "B", "AB"],
    "initial": {"V": 2, "S": 3, "A": 2, "B": 2, "AB": 1},
    "groups": {"a": ["A", "AB"], "b": ["B", "AB"]},
    "events": [
        {"name": "breakthrough", "from": "V", "to": "A", "by": ["A", "AB"], "rate": 1},
        {"name": "a", "from": "S", "to": "A", "by": ["A", "AB"], "rate": 4},
        {"name": "a too", "from": "B", "to": "AB", "by": ["A", "AB"], "rate": 4},
        {"name": "b", "from": "S", "to": "B", "by": ["B", "AB"], "rate": 3},
        {"name": "b too", "from": "A", "to": "AB", "by": ["B", "AB"], "rate": 3},
        {"name": "a clears", "from": "A", "to": "S", "rate": 1},
        {"name": "b clears", "from": "B", "to": "S", "rate": 1},
        {"name": "b clears first", "from": "AB", "to": "A", "rate": 1},
    ],
    "contacts": {"kind": "mixed"},
    "screening": [{"rate": 0.7}],
}
ADVISING = {
    "infected": ["I"],
    "initial": {"S": 5, "I": 3, "V": 2},
    "events": [
        {"name": "infection", "from": "S", "to": "I", "by": ["I"], "rate": 3, "per_partner": 6},
        {"name": "breakthrough", "from": "V", "to": "I", "by": ["I"], "rate": 1, "per_partner": 2},
        {"name": "recovery", "from": "I", "to": {"S": 0.3, "V": 0.7}, "rate": 0.3},
        {"name": "from a peer", "from": "S", "to": "V", "by": ["V"], "rate": 1},
        {"name": "from a partner", "from": "S", "to": "V", "by": ["I", "V"], "rate": 0}
        | {"per_partner": 1},
        {"name": "forgetting", "from": "V", "to": "S", "rate": 1},
    ],
    "contacts": {"kind": "partnerships", "casual": 0.3},
    "partnerships": {"steady": {"form": 5, "separate": 4}},
    "condoms": {"use": 0.5, "efficacy": 0.9},
    "behaviour": [{"acts": 0.6}],
    "screening": [{"rate": 0.6}],
}


def by_agents(declared):
    """The mean of each outcome over the whole run, and of each compartment at its end."""
    run = {"until": YEARS, "every": YEARS}
    result = simulate(Scenario(**declared, run=run), engines=["agents"], runs=AGENT_RUNS)
    everyone = result.tables["outcomes"].query(
        "sex == 'all' and age == 'all' and activity == 'all'"
    )
    counts = result.table[result.table.variable.isin(list(declared["initial"]))]
    rows = pd.concat([everyone, counts]).query("time > 0").set_index("variable")
    return rows.drop(["people", "prevalence"])


@pytest.mark.parametrize(
    ("declared", "burn_in"),
    [
        pytest.param(NOTIFYING, 1.5, marks=pytest.mark.thorough),
        pytest.param(BEHAVING, 3, marks=pytest.mark.thorough),
        (AGEING, 3),
        (OPEN, 0),
        (COINFECTED, 0),
        pytest.param(ADVISING, 1, marks=pytest.mark.thorough),
        pytest.param(RESPONDING, 1, marks=pytest.mark.thorough),
    ],
    ids=["notifying", "behaving", "ageing", "open", "coinfected", "advising", "responding"],
)
def test_agents_follow_the_definition(declared, burn_in):
    generator, outcomes = random.Random(1), []
    for _ in range(RUNS):
        reference = Reference(declared, generator, burn_in)
        reference.run_until(YEARS)
        outcomes.append(reference.outcomes())
    found = by_agents(declared)
    assert set().union(*outcomes) <= set(found.index)
    expected = pd.DataFrame(outcomes, columns=found.index).fillna(0).astype(float)
    error = np.hypot(found.se, expected.sem())
    gaps = (found["mean"] - expected.mean()).abs()
    assert (gaps <= SIGMAS * error).all(), pd.concat(
        [found["mean"], expected.mean(), error], axis=1
    )
