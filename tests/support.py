"""Small models, and comparisons whose tolerance comes from the standard error."""

import os
import re
import shutil

import numpy as np
import pytest
from scipy.linalg import expm

from fadeout.analysis import sweep
from fadeout.scenarios import Scenario

# Four standard errors: a correct result fails about once in 16,000 comparisons.
SIGMAS = 4
BROWSER = os.environ.get("CHROMIUM") or shutil.which("chromium") or shutil.which("chromium-browser")
every_sampler = pytest.mark.parametrize("engine", ["counts", "thinning", "agents"], indirect=True)

# A scenario's keys, with nearly all those of strata, curves and moves.
STRATIFIED = {
    "name": "split",
    "infected": ["I"],
    "parameters": {
        "mean": 2,
        "season": {"times": [0, "6 months"], "values": [1, 2], "every": 1},
        "fast": 3,
        "reached": "40%",
        "stay": "5 years",
    },
    "initial": {"S": 990, "I": 10},
    "labels": {"I": "infected"},
    "strata": {
        "sex": {
            "levels": ["male", "female"],
            "mixing": "opposite",
            "infectiousness": {"female": 0.7},
            "parameters": {"cure": {"male": "fast", "female": 1}},
        },
        "age": {
            "levels": {"15-19": 0.5, "20-24": 0.5},
            "entry": {"15-19": 0.9, "20-24": 0.1},
            "ageing": {"15-19": "stay"},
            "mixing": {"matrix": {"15-19": {"15-19": 1}, "20-24": {"20-24": 1}}},
        },
    },
    "events": [
        {"name": "infection", "from": "S", "to": "I", "by": {"I": 1}, "rate": "mean * season"},
        {"name": "cure", "from": "I", "to": "S", "rate": "cure"},
        {"name": "leaving", "from": "20-24", "to": "S", "rate": 0.2, "replace": True},
    ],
    "changes": [
        {"at": 1, "every": 1, "until": 5, "move": {"from": "I", "to": "S", "share": "reached"}}
    ],
}


def sis(beta=3.0, recovery=1.0, size=1000, cases=10, per_partner=None, **keys):
    infection = {"name": "infection", "from": "S", "to": "I", "rate": "beta", "by": ["I"]}
    return Scenario(
        infected=["I"],
        parameters={"beta": beta, "recovery": recovery},
        initial={"S": size - cases, "I": cases},
        events=[
            infection | {"per_partner": per_partner},
            {"name": "recovery", "from": "I", "to": "S", "rate": "recovery"},
            *keys.pop("events", []),
        ],
        **keys,
    )


def sir(size=400, beta=1.4, others=None, events=(), **keys):
    """One case, who recovers for good at the rate 1."""
    events = [event("S", "I", beta, "I"), event("I", "R", 1), *events]
    initial = {"S": size - 1, "I": 1, "R": 0} | (others or {})
    keys = {"run": {"until": 500}} | keys
    return Scenario(infected="I", initial=initial, events=events, **keys)


def sis_gone(size, *stretches):
    """One case's chance to be gone, by the matrix exponential. A stretch: years, beta, recovery."""
    cases = np.arange(size + 1)
    chances = np.eye(size + 1)[1]
    for years, beta, recovery in stretches:
        up, down = beta * cases * (1 - cases / size), recovery * cases
        rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
        chances = chances @ expm(years * rates)
    return chances[0]


def birth_death(birth, death, start=1, **keys):
    return Scenario(
        infected=["X"],
        parameters={"birth": birth, "death": death},
        initial={"X": start},
        events=[
            {"name": "birth", "from": "X", "to": ["X", "X"], "rate": "birth"},
            {"name": "death", "from": "X", "rate": "death"},
        ],
        **keys,
    )


def clinic(rate):
    """Screening that only `agents` follows, for its capacity, which is never reached."""
    return [{"rate": rate, "capacity": "100000/week"}]


def pairs(**keys):
    return {"kind": "partnerships", "form": 6, "separate": 2} | keys


def event(source, to, rate, by=None, **keys):
    name = keys.pop("name", f"{source} to {to}")
    return {"name": name, "from": source or [], "to": to or [], "rate": rate, "by": by} | keys


def assert_share(found, expected, runs):
    error = np.sqrt(np.multiply(expected, np.subtract(1, expected)) / runs)
    assert np.all(np.abs(np.subtract(found, expected)) <= SIGMAS * error), (found, expected, error)


def assert_estimate(result, engine, expected):
    found = result.summary["engines"][engine]
    assert found["undecided"] == 0
    assert_share(found["estimate"], expected, found["runs"])


def assert_chance(scenario, engine, runs, expected):
    """A sweep of one point makes the runs of `extinction`, without its theory and its tracing."""
    point = {"run.paths": [1]}  # which has no bearing on the chance
    row = sweep(scenario, point, engines=[engine], runs=runs, measures="extinction").table.iloc[0]
    assert (row.introductions, row.undecided) == (runs, 0)
    assert_share(row.extinction, expected, runs)


def assert_mean(result, engine, variable, expected, bias=0.0):
    """At the last time, or at all the last times for which `expected` has a value."""
    expected = np.atleast_1d(expected)
    mean = result.series(variable)[engine].to_numpy()[-len(expected) :]
    error = result.series(variable, "se")[engine].to_numpy()[-len(expected) :]
    assert np.all(np.abs(mean - expected) <= SIGMAS * error + bias), (mean, expected, error)


def assert_sample_mean(sample, expected):
    error = np.std(sample, ddof=1) / np.sqrt(len(sample))
    assert abs(np.mean(sample) - expected) <= SIGMAS * error, (np.mean(sample), expected, error)


def fixed(years):
    return {"mean": years, "distribution": "fixed"}


def still(cases=1000, size=2000, until=1, runs=40, **keys):
    """Nobody catches or loses the infection by themselves, so a programme acts alone."""
    return sis(0, 0, size, cases, run={"until": until, "every": until, "runs": runs}, **keys)


def on_graph(graph, cases, beta=1.0, recovery=1.0, kind="network", contacts=None, **keys):
    along = "per_partner" if kind == "network" else "per_contact"
    return Scenario(
        infected=["I"],
        initial={"S": "rest", "I": cases},
        events=[
            {"name": "infection", "from": "S", "to": "I", "by": "I", along: beta},
            event("I", "S", recovery, name="recovery"),
            *keys.pop("events", []),
        ],
        contacts={"kind": kind, "graph": graph} | (contacts or {}),
        **keys,
    )


def assert_outcome(result, variable, expected, **group):
    """At the last time. The tolerance is 0 if the runs do not vary."""
    rows = result.tables["outcomes"].query(f"variable == {variable!r}")
    for key, value in ({"sex": "all", "age": "all", "activity": "all"} | group).items():
        rows = rows[rows[key] == value]
    mean, error = rows.iloc[-1][["mean", "se"]]
    assert abs(mean - expected) <= SIGMAS * error + 1e-9, (mean, expected, error)


def codes(found):
    """Those of a result's caveats, or of a list of them."""
    return {caveat.code for caveat in getattr(found, "caveats", found)}


def caveat(result, code):
    """Its only one with that code."""
    (only,) = (caveat for caveat in result.caveats if caveat.code == code)
    return only


def numbers_in(text):
    """In order and without signs, for a figure that is printed and stored nowhere. 5% gives 5."""
    numbers = re.findall(r"(?<![\w.])\d+(?:,\d{3})*(?:\.\d+)?", str(text))
    return [float(number.replace(",", "")) for number in numbers]
