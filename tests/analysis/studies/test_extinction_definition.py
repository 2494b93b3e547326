"""What dying out means: the horizon, the size of an epidemic, and when a run may stop."""

import math
from functools import cache

import networkx as nx
import pytest
from scipy.optimize import brentq

from fadeout.analysis import extinction, sweep, threshold
from fadeout.analysis.engines.registry import ENGINES
from fadeout.analysis.introductions.runs import introductions
from fadeout.analysis.theory.early_spread import EarlySpread
from fadeout.branching import MasterEquation
from fadeout.scenarios import Scenario
from support import (
    assert_chance,
    assert_estimate,
    assert_share,
    codes,
    event,
    on_graph,
    sir,
    sis,
    sis_gone,
)


def epidemic(scenario):
    return EarlySpread(scenario).epidemic


@pytest.mark.parametrize("size", [10, 40, 90])
def test_a_small_population_can_lose_an_infection_that_has_settled(size):
    scenario = sis(3.2, 2, size, 1)
    result = extinction(scenario, engines=["counts"], runs=3000)
    expected = sis_gone(size, (20, 3.2, 2))
    assert result.summary["exact"] == pytest.approx(expected, abs=1e-6)
    assert_estimate(result, "counts", expected)
    assert_chance(scenario, "agents", 3000, expected)
    assert result.summary["theta"] == pytest.approx(2 / 3.2)


def test_at_the_threshold_branching_answers_by_the_horizon():
    found = extinction(sis(2, 2, 200, extinction={"until": 7}), engines=["ode"]).summary
    assert (found["branching"], found["theta"]) == pytest.approx((14 / 15, 1))
    assert found["exact"] == pytest.approx(sis_gone(200, (7, 2, 2)), abs=1e-6)


@pytest.mark.parametrize("bystanders", [0, 2000])
def test_an_epidemic_that_ends_has_not_died_out(bystanders):
    @cache
    def small(susceptible, infected):
        if susceptible == 399 - 80 or infected == 0:
            return float(susceptible > 399 - 80)
        spreads = 1.4 * susceptible / (1.4 * susceptible + 400)
        onwards = spreads * small(susceptible - 1, infected + 1)
        return onwards + (1 - spreads) * small(susceptible, infected - 1)

    scenario = sir(beta=1.4 * (1 + bystanders / 400), others={"V": bystanders})
    result = extinction(scenario, runs=8000)
    assert (result.summary["outbreak"], result.summary["outbreak_infections"]) == (None, 80)
    assert result.summary["exact"] == pytest.approx(small(399, 1))
    for engine, runs in result.summary["engines"].items():
        assert_estimate(result, engine, small(399, 1))
        assert (runs["ended_after_epidemic"], runs["lasted"]) == (8000 - runs["died_out"], 0)


@pytest.mark.parametrize(
    "changes", [[], [{"at": 1, "move": {"from": "I", "to": "R", "share": 0.5}}]]
)
def test_exact_follows_the_time_and_the_infections_together(changes):
    """Many outbreaks are still small at the horizon, and many others end after an epidemic."""
    waning = [event("R", "S", 0.1)]
    scenario = sir(30, 2, events=waning, changes=changes, run={"until": 4})
    result = extinction(scenario, engines="exact,counts", runs=40_000)
    assert_estimate(result, "counts", result.summary["exact"])
    runs = result.summary["engines"]["counts"]
    assert min(runs["ended_after_epidemic"], runs["lasted"]) > 400


def test_the_size_of_an_epidemic_follows_the_people_who_can_be_used_up():
    assert [epidemic(sir(size)) for size in (400, 1000, 8000)] == [80, 200, 800]
    assert epidemic(sir(beta=9)) == epidemic(sir(beta=0.2)) == 80
    fatal = sir().set({"events.2.to": []})
    assert epidemic(fatal) == 80
    core = {"levels": {"core": 0.0198, "rest": 0.9802}, "partners": {"core": 1, "rest": 1e-6}}
    assert epidemic(sir(10_000, strata={"activity": core})) == 40


def test_the_size_of_an_epidemic_goes_smoothly_from_sir_to_sis():
    def expected(waning):
        most = brentq(lambda m: m - 400 * (1 + waning * m ** (1 / 3)), 1, 1e12)
        return math.ceil(min(most / 5, 2 * most ** (2 / 3)))

    for waning in (1e-3, 0.05, 1, 50):
        assert epidemic(sir(events=[event("R", "S", waning)])) == expected(waning)


def test_turnover_and_ageing_make_no_epidemic_of_sis():
    turnover = [event(None, "S", 200), event(["S", "I"], None, 0.2)]
    ages = {"age": {"levels": ["young", "old"], "ageing": {"young": 2}}}
    assert epidemic(sis()) is epidemic(sis(events=turnover, strata=ages)) is None


def test_people_with_no_partner_do_not_count_towards_an_epidemic():
    def on(graph):
        keys = {"initial": {"S": "rest", "I": [0], "R": 0}, "events.2.to": "R"}
        return epidemic(on_graph(graph, [0]).set(keys))

    ring = nx.cycle_graph(300)
    assert on(ring) == on(nx.compose(ring, nx.empty_graph(900))) == 60


def test_a_given_level_is_the_only_rule_but_large_epidemics_bring_a_warning():
    result = extinction(sir(extinction={"outbreak": 40}), engines=["counts"], runs=20_000)
    assert_estimate(result, "counts", MasterEquation(sir(), 1).extinction(40))
    assert "outbreak-too-high" in codes(result)


@pytest.mark.parametrize("engine", ["counts", pytest.param("agents", marks=pytest.mark.thorough)])
def test_a_run_stops_early_only_where_nothing_could_still_end_it(engine):
    def level(scenario):
        return introductions(scenario, ENGINES[engine]).spec.outbreak.infected

    lasting = sis(3, 1, 600, run={"until": 12})
    assert 50 <= level(lasting) <= 400  # the endemic level
    assert level(lasting.set(population=40, **{"initial.I": 1, "initial.S": 39})) is None
    assert level(lasting.set({"changes": [{"at": 8, "set": {"beta": 0.1}}]})) is None
    purge = {"at": 8, "move": {"from": "I", "to": "S", "share": 0.99}}
    assert level(lasting.set({"changes": [purge], "parameters.beta": 300, "recovery": 100})) is None


def test_a_vast_population_is_not_followed_to_the_horizon():
    result = extinction(sis(3, 1, 10**9), engines=["counts"], runs=2000)
    assert_estimate(result, "counts", 1 / 3)
    assert result.summary["exact"] == pytest.approx(1 / 3)
    runs = extinction(sir(10**7, 2), engines=["counts"], runs=200).summary["engines"]["counts"]
    assert_share(runs["estimate"], 1 / 2, 200)
    assert (runs["ended_after_epidemic"], runs["lasted"]) == (None, None)


def test_infections_that_come_two_at_a_time_are_counted():
    events = [event("I", ["I"] * 3, 1), event("I", None, 3)]
    twins = Scenario(infected="I", initial={"I": 1}, events=events)
    exact = MasterEquation(twins)
    assert exact.extinction(50, infections=2) == pytest.approx(3 / 4)
    assert exact.extinction(50, infections=3) == pytest.approx(3 / 4 + 1 / 4 * (3 / 4) ** 3)


def test_more_recovery_never_lowers_the_chance_across_separate_calls():
    rates = [1.5, 1.8, 1.95, 1.99, 2, 2.01, 2.5]
    each = [extinction(sis(2, rate, 150), engines=["exact"]).summary["exact"] for rate in rates]
    assert each == sorted(each)
    table = sweep(
        sis(2, size=150), {"recovery": rates}, engines="exact", measures="extinction"
    ).table
    assert table.extinction.tolist() == pytest.approx(each)


def test_a_search_asks_the_same_question():
    found = threshold(sis(2, size=60), "recovery", (1, 4), target=0.9, engines=["exact"])
    assert sis_gone(60, (20, 2, found.summary["estimate"])) == pytest.approx(0.9, abs=1e-6)


def test_exact_does_not_count_a_small_outbreak_that_ends_after_the_horizon():
    alone = sir(60, 1e-9, run={"until": 0.5})
    found = extinction(alone, engines=["exact"]).summary
    assert (found["exact"], found["outbreak_infections"]) == pytest.approx((-math.expm1(-0.5), 12))


def test_screening_that_follows_recovery_s_chances_counts_towards_an_epidemic():
    back = {"S": 0.3, "V": 0.7}
    events = [event("V", "I", 1, "I"), event("I", back, 0.5)]
    as_event = sir(beta=4, others={"V": 100}, events=[*events, event("I", back, 1)])
    untreated = sir(beta=4, others={"V": 100}, events=events)
    as_programme = untreated.set({"screening": [{"rate": 1}]})
    assert epidemic(as_programme) == epidemic(as_event) != epidemic(untreated)


def by_theory(scenario):
    return extinction(scenario, engines=["ode"])


def partly_protected(**keys):
    events = [event("S", "I", 2, "I"), event("R", "I", "again", "I"), event("I", "R", 1)]
    initial = {"S": 99, "I": 1, "R": 0}
    return Scenario(infected="I", parameters={"again": 1}, initial=initial, events=events, **keys)


def test_partial_protection_takes_more_infections_to_use_up_transmission():
    """Each infection halves one person's risk, so M is 200, and an epidemic is a fifth of that."""
    assert by_theory(partly_protected()).summary["outbreak_infections"] == 40


def test_a_point_of_a_sweep_does_not_depend_on_the_others():
    """The first point has epidemics, and the second has none."""
    scenario = partly_protected(population=30)
    rows = sweep(scenario, {"again": [0, 2]}, engines="exact", measures="extinction").table
    alone = [by_theory(scenario.set(again=again)).summary["exact"] for again in (0, 2)]
    assert rows.extinction.tolist() == pytest.approx(alone)


def test_a_case_that_is_replaced_by_a_case_counts_as_an_infection():
    events = [event("I", "I", 1, "I", replace=True), event("I", "S", 3), event("S", "I", 0, "I")]
    exact = MasterEquation(Scenario(infected="I", initial={"S": 0, "I": 1}, events=events))
    assert exact.extinction(5, infections=2) == pytest.approx(1 - (1 / 4) ** 2)
