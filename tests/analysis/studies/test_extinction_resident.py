"""Invasion on `agents`, where the resident settles by being run before time 0."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import solve_ivp

from fadeout.abm.agents.build.assemble import make_inputs
from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import introduction_spec, trajectory_spec, with_settling
from fadeout.analysis import extinction, sweep
from fadeout.analysis.engines.agents import AGENTS
from fadeout.analysis.introductions.runs import introductions
from fadeout.models import Unsupported
from fadeout.models.index_cases import Cases, TakeOff
from fadeout.scenarios import Scenario
from support import (
    SIGMAS,
    assert_sample_mean,
    assert_share,
    caveat,
    codes,
    event,
    numbers_in,
    pairs,
)

S, W, R = range(3)
NEVER = TakeOff(10**9)


def strains(*events, size=400, cases=40, spread=None, tau=1, question=None, more=None, **keys):
    """Treatment cures only W. With `tau=0` the two strains are alike."""
    spread = spread or {"rate": 4}
    return Scenario(
        infected=["W", "R"],
        initial={"S": size - cases, "W": cases, "R": 0} | (more or {}),
        events=[
            *({"name": to, "from": "S", "to": to, "by": [to]} | spread for to in "WR"),
            event(["W", "R"], "S", 1, name="clearance"),
            event("W", "S", tau, name="treatment"),
            *events,
        ],
        extinction={"introduce": {"R": 1}, "resident": ["W"], "outbreak": 12} | (question or {}),
        **keys,
    )


def settling(scenario, years=None):
    return with_settling(introduction_spec(scenario, {"R": 1}, NEVER), years)


def counts_at(spec, times, runs, block=1):
    """Run by time by compartment."""
    _, output = Ensemble(spec, "agents", np.array(times, float), 1, block).run(0, runs, True)
    return output.counts


def assert_same_mean(one, other):
    error = np.hypot(*(np.std(own, ddof=1) / len(own) ** 0.5 for own in (one, other)))
    assert abs(np.mean(one) - np.mean(other)) <= SIGMAS * error, (np.mean(one), np.mean(other))


@pytest.mark.thorough
def test_with_only_casual_contacts_it_is_the_well_mixed_answer():
    scenario = strains(contacts=pairs(casual=1, form=0.5), size=600, question={"settling": 6})
    result = extinction(scenario, engines=["agents"], runs=8000)
    found = result.summary["engines"]["agents"]
    exact = extinction(strains(size=600), engines=["exact"]).summary["exact"]
    assert abs(found["estimate"] - exact) < found["high"] - found["low"]
    assert exact == pytest.approx(0.5, abs=0.01)
    assert abs(found["resident"] - 299) < found["resident_high"] - found["resident_low"] < 5
    assert (found["runs"], found["resident_lost"]) == (8000, 0)
    assert not codes(result) & {"resident-lost", "resident-unsettled", "few-residents"}
    assert result.summary["resident"] == {"W": pytest.approx(300)}


@pytest.mark.parametrize(
    "keys",
    [
        {
            "contacts": pairs(),
            "spread": {"per_partner": 12},
            "tau": 0,
            "screening": [{"rate": 0.3}],
        },
        {
            "contacts": {"kind": "network", "graph": nx.random_regular_graph(4, 150, seed=1)},
            "spread": {"per_partner": 1.2},
        },
    ],
    ids=["screened couples", "network"],
)
def test_it_is_the_same_as_a_late_move_in_a_long_run(keys):
    arrival = {"at": 12, "move": {"from": "S", "to": "R", "people": 1}}
    long_run = trajectory_spec(strains(size=150, changes=[arrival], **keys))
    expected = counts_at(long_run, [12, 13], 400)
    found = counts_at(settling(strains(size=150, **keys), 12), [0, 1], 400)
    assert found[:, 0, W].mean() > 60  # far from the 40 at the start
    assert_same_mean(found[:, 0, W], expected[:, 0, W])
    assert_same_mean(found[:, 1, R], expected[:, 1, R])


def test_a_neutral_invader_keeps_its_expected_share():
    scenario = strains(size=100, contacts=pairs(), spread={"per_partner": 12}, tau=0)
    # Cases chosen from the resident's own are as well placed as the rest, whoever their partners.
    relabelled = Cases(20, np.array([W]), np.array([R]), np.ones(1))
    spec = replace(settling(scenario, 5), cases=[relabelled])
    counts = counts_at(spec, [0, 1], 1500, block=10)
    share = counts[..., R] / (counts[..., W] + counts[..., R])
    assert_sample_mean(share[:, 1] / share[:, 0], 1)


def test_seasons_come_round_before_time_0_and_trends_wait():
    rate = "4 * (1 + 0.6 * sin(2 * pi * t)) * exp(-t / 5) * ramp"
    ramp = {"times": [0, 1], "values": [1, 2]}
    scenario = strains(size=2000, spread={"rate": rate}, parameters={"ramp": ramp})

    def slope(time, share):
        since = max(time, 0)
        beta = 4 * (1 + 0.6 * np.sin(2 * np.pi * time)) * np.exp(-since / 5) * (1 + since)
        return beta * share * (1 - share) - 2 * share

    cycle = solve_ivp(slope, (-20, 0), [0.5], rtol=1e-9).y[0, -1]
    spec = replace(settling(scenario, 5.3), start=scenario.compiled.start)
    assert_sample_mean(counts_at(spec, [0], 60)[:, 0, W], 2000 * cycle)
    assert make_inputs(spec).constants.settling == pytest.approx(6)


def test_screening_lowers_the_level_that_the_invader_meets():
    scenario = strains(size=1000, screening=[{"rate": 1}])
    found = extinction(scenario, engines=["agents"], runs=64).summary["engines"]["agents"]
    # An SIS infection has N (1 - 1 / R0) cases, less 1 / (R0 - 1) in a finite population.
    assert abs(found["resident"] - 247) < found["resident_high"] - found["resident_low"] < 20


def test_rounds_of_screening_are_met_at_a_random_point():
    scenario = strains(screening=[{"every": 4, "coverage": 0.8}])
    ensemble = introductions(scenario.set({"extinction.outbreak": 10**6}), AGENTS, [0])
    assert ensemble.block == 1
    levels = counts_at(ensemble.spec, [0], 200)[:, 0, W] / 400
    # A round leaves 0.1 infected. Logistic growth at 2 a year takes ln(4) / 2 years to reach 0.25.
    assert_share(np.mean(levels < 0.25), np.log(4) / 2 / 4, 200)


def test_the_time_follows_the_slowest_of_infection_immunity_and_partnerships():
    def years(*events, **keys):
        return make_inputs(settling(strains(*events, **keys))).constants.settling

    assert years() == pytest.approx(40 / 2, rel=0.01)
    assert years(contacts=pairs(form=0.2, separate=0.05)) == pytest.approx(40 / 0.05)
    immune = [event("W", "P", 1), event("P", "S", 0.2)]
    assert years(*immune, more={"P": 0}) == pytest.approx(40 * (1 / 3 + 5 / 3), rel=0.01)


def test_a_resident_that_dies_out_is_counted_and_left_out():
    # Nothing spreads, so each of two cases lasts the year with the chance exp(-2).
    keys = {"size": 15, "cases": 2, "contacts": pairs(), "spread": {"per_partner": 0}}
    scenario = strains(question={"settling": 1}, **keys)
    result = extinction(scenario, runs=4000)
    found = result.summary["engines"]["agents"]
    assert found["runs"] + found["resident_lost"] == 4000
    assert_share(found["resident_lost"] / 4000, (1 - np.exp(-2)) ** 2, 4000)
    assert found["estimate"] == 1
    assert found["resident_lost"] in numbers_in(caveat(result, "resident-lost"))
    with pytest.raises(Unsupported, match=r"died out.*20 of the 20"):
        extinction(strains(**keys), runs=20)
    rows = sweep(scenario, {"extinction.settling": [1, 30]}, runs=50).table
    assert rows.extinction.tolist() == pytest.approx([1, np.nan], nan_ok=True)
    assert 50 in numbers_in(rows.warning[1])


def test_too_short_a_time_earns_a_warning():
    keys = {"contacts": pairs(), "spread": {"per_partner": 12}, "tau": 0}
    hurried = extinction(strains(question={"settling": 2}, **keys), runs=30)
    assert "resident-unsettled" in codes(hurried.warnings)
    assert "resident-unsettled" not in codes(extinction(strains(**keys), runs=30).warnings)


def test_workers_make_no_difference():
    scenario = strains(size=100, contacts=pairs(), spread={"per_partner": 12}, tau=0)
    one, two = (extinction(scenario, runs=200, workers=n).summary["engines"] for n in (1, 2))
    assert one == two


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"cases": 0, "contacts": pairs(), "spread": {"per_partner": 9}}, "give it some"),
        ({"screening": [{"rate": 1}], "testing": {"cures": {"W": "R"}}}, "into the invader"),
        (
            {
                "size": 3,
                "cases": 1,
                "contacts": {
                    "kind": "timed",
                    "time_unit": "days",
                    "graph": nx.Graph([(0, 1, {"time": 1}), (1, 2, {"time": 2})]),
                },
                "spread": {"per_contact": 0.5},
            },
            "no past",
        ),
    ],
)
def test_what_cannot_settle_is_refused(keys, message):
    with pytest.raises(Unsupported, match=message):
        extinction(strains(**keys), engines=["agents"], runs=5)
