"""What dying out means, and what the sentences about it may claim."""

import math
from functools import cache

import networkx as nx
import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import expm
from scipy.optimize import brentq

from fadeout.analysis import equilibria, extinction, sweep, threshold, uncertainty
from fadeout.analysis.engines.registry import ENGINES
from fadeout.analysis.introductions.runs import introductions
from fadeout.analysis.studies.extinction.result import leading_engine
from fadeout.analysis.theory.early_spread import EarlySpread
from fadeout.branching import MasterEquation, extinction_by, extinction_probability
from fadeout.models import Unsupported
from fadeout.scenarios import Scenario, built_in, load
from support import (
    assert_estimate,
    assert_share,
    codes,
    event,
    fixed,
    numbers_in,
    on_graph,
    pairs,
    sis,
)


def sir(size=400, beta=1.4, others=None, events=(), **keys):
    events = [event("S", "I", beta, "I"), event("I", "R", 1), *events]
    initial = {"S": size - 1, "I": 1, "R": 0} | (others or {})
    keys = {"run": {"until": 500}} | keys
    return Scenario(infected="I", initial=initial, events=events, **keys)


def epidemic(scenario):
    return EarlySpread(scenario).epidemic


def sis_gone(size, *stretches):
    """By the matrix exponential. Each stretch is its years, beta and recovery."""
    cases = np.arange(size + 1)
    chances = np.eye(size + 1)[1]
    for years, beta, recovery in stretches:
        up, down = beta * cases * (1 - cases / size), recovery * cases
        rates = np.diag(up[:-1], 1) + np.diag(down[1:], -1) - np.diag(up + down)
        chances = chances @ expm(years * rates)
    return chances[0]


@pytest.mark.parametrize("size", [10, 40, 90])
def test_a_small_population_can_lose_an_infection_that_has_settled(size):
    result = extinction(sis(3.2, 2, size, 1), runs=3000)
    expected = sis_gone(size, (20, 3.2, 2))
    assert result.summary["exact"] == pytest.approx(expected, abs=1e-6)
    assert_estimate(result, "counts", expected)
    assert_estimate(result, "agents", expected)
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


def test_a_later_change_ends_outbreaks_that_had_grown():
    scenario = sis(3, 1, 150, changes=[{"at": 8, "set": {"beta": 0.2}}], run={"until": 14})
    expected = sis_gone(150, (8, 3, 1), (6, 0.2, 1))
    result = extinction(scenario, runs=3000)
    assert result.summary["exact"] == pytest.approx(expected, abs=1e-6)
    assert_estimate(result, "counts", expected)
    assert_estimate(result, "agents", expected)
    table = sweep(scenario, {"recovery": [1]}, engines="exact,counts", measures="extinction").table
    assert table.extinction[0] == pytest.approx(expected, abs=1e-6)
    assert_share(table.extinction[1], expected, 1000)


def test_a_vast_population_is_not_followed_to_the_horizon():
    result = extinction(sis(3, 1, 10**9), engines=["counts"], runs=2000)
    assert_estimate(result, "counts", 1 / 3)
    assert result.summary["exact"] == pytest.approx(1 / 3)
    runs = extinction(sir(10**7, 2), engines=["counts"], runs=200).summary["engines"]["counts"]
    assert_share(runs["estimate"], 1 / 2, 200)
    assert (runs["ended_after_epidemic"], runs["lasted"]) == (None, None)


def waning_vaccine(cases):
    events = [event("V", "S", 1e-4)]
    return sir(1000, 3, {"I": cases, "S": 500 - cases, "V": 500}, events, run={"until": 30})


def test_a_population_with_no_case_is_the_one_that_the_case_arrives_in():
    found = extinction(waning_vaccine(0), engines=["counts"], runs=2000)
    assert (found.summary["r0"], found.summary["theta"]) == pytest.approx((1.5, 2 / 3))
    assert found.summary["branching"] == pytest.approx(2 / 3, abs=1e-3)
    assert found.summary["from_initial"] is None
    assert_estimate(found, "counts", 0.675)  # a little above 2/3, among 500 people
    steady = waning_vaccine(0).set({"extinction.start": "steady"})
    assert extinction(steady, engines=["ode"]).summary["theta"] == pytest.approx(1 / 3)
    settled = waning_vaccine(0).set({"run.burn_in": 10**4})
    r0 = extinction(settled, engines=["ode"]).summary["r0"]
    assert r0 == pytest.approx(3 * (1 - math.exp(-1) / 2))


def test_where_the_start_is_open_every_study_gives_both_answers():
    scenario = waning_vaccine(5).set({"parameters": {"cure": 1}, "events.2.rate": "cure"})
    result = extinction(scenario, engines=["branching"])
    assert result.summary["from_initial"]["estimate"] == pytest.approx(2 / 3, abs=1e-3)
    assert {33.3, 66.7} <= set(numbers_in(result.sections()[0].text[0]))
    row = sweep(scenario, {"cure": [1]}, engines="branching").table.iloc[0]
    assert (row.extinction, row.extinction_from_initial) == pytest.approx((1 / 3, 2 / 3), abs=1e-3)
    found = threshold(scenario, "cure", (0.2, 4), target=0.5).summary
    both = found["estimate"], found["from_initial"]["estimate"]
    assert both == pytest.approx((1.5, 0.75), abs=2e-3)
    outcomes = uncertainty(scenario, {"cure": (0.99, 1.01)}, samples=5).table.set_index("outcome")
    assert outcomes["mean"]["extinction_from_initial"] == pytest.approx(2 / 3, abs=0.01)


def test_lessons_have_a_past_only_in_a_settled_population():
    lessons = {"education": [{"rate": 1}], "behaviour": [{"when": "educated", "acts": 0}]}
    quick = {"size": 300, "extinction": {"until": 0.002}, **lessons}
    untaught = extinction(sis(4e4, 1e4, cases=0, **quick), engines=["agents"], runs=400)
    assert_share(untaught.summary["engines"]["agents"]["estimate"], 1 / 4, 400)
    taught = extinction(sis(4e4, 1e4, cases=1, **quick), engines=["agents"], runs=400).summary
    assert taught["engines"]["agents"]["estimate"] > 0.99
    assert_share(taught["from_initial"]["estimate"], 1 / 4, 400)


@pytest.mark.parametrize("name", built_in())
def test_a_built_in_scenario_says_which_start_it_means(name):
    assert load(name).extinction.start == "steady"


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


def test_couples_follow_changes_moves_and_seasons():
    pulses = {"at": 0.25, "every": 0.5, "move": {"from": "I", "to": "S", "share": 0.3}}
    changes = [pulses, {"at": 0.6, "set": {"recovery": 0.4}}]
    scenario = sis(
        size=3000, per_partner="9 + 7 * sin(2 * pi * t)", contacts=pairs(), changes=changes
    )
    result = extinction(scenario.set({"run.until": 1.5}), engines=["agents"], runs=2500)
    assert_estimate(result, "agents", result.summary["partnership_branching"])


def test_uncertainty_and_sweeps_give_no_figure_of_another_model():
    couples = sis(per_partner=10, contacts=pairs(), extinction={"until": 100})
    result = uncertainty(couples, {"recovery": (0.999, 1.001)}, samples=5)
    assert result.summary["engine"] == "partnership_ode"
    assert result.table.set_index("outcome")["mean"]["extinction"] == pytest.approx(0.4, abs=1e-3)
    screened = sis(size=50, screening=[{"rate": 3}])
    table = sweep(screened, {"beta": [3]}, engines="branching,agents", runs=5).table
    assert table.r0.tolist() == pytest.approx([3, math.nan], nan_ok=True)
    assert table.leaves_out.astype(bool).tolist() == [True, False]


def test_an_engine_that_was_not_asked_for_appears_only_where_it_is_right():
    timed = {"name": "recovery", "from": "I", "to": "S", "duration": fixed(1)}
    for keys in ({"events.2": timed}, {"screening": [{"rate": 1}]}):
        assert extinction(sis(size=30).set(keys), engines=["ode"]).summary["exact"] is None


@pytest.mark.parametrize("start", [0, 0.3])
def test_a_case_arrives_at_a_random_point_between_rounds(start):
    """Nothing spreads, so the wait for the next round is the whole length of the infection."""
    rounds = [{"every": 2, "start": start}]
    scenario = sis(0, 0, screening=rounds, extinction={"until": 2, "outbreak": 9})
    rows = extinction(scenario, engines=["agents"], runs=4000).tables["extinction_by_time"]
    result = extinction(scenario.set({"extinction.until": 0.5}), engines=["agents"], runs=4000)
    assert_share(result.summary["engines"]["agents"]["estimate"], 1 / 4, 4000)
    assert rows.query("method == 'agents'").probability.iloc[0] == 0


def test_two_programmes_keep_their_spacing_and_a_late_one_its_dates():
    def gone(rounds):
        scenario = sis(0, 0, screening=rounds, extinction={"until": 0.5, "outbreak": 9})
        return extinction(scenario, engines="agents", runs=400).summary["engines"]["agents"]

    assert gone([{"every": 1}, {"every": 1, "start": 0.5}])["estimate"] == 1
    assert gone([{"every": 0.1, "start": 0.6}])["estimate"] == 0


def test_a_case_arrives_at_a_random_point_between_lessons():
    """Lessons stop all transmission for half of each year, and an infection is over in days."""
    scenario = sis(
        4e4,
        1e4,
        size=200,
        education=[{"every": 1, "lasts": fixed(0.5)}],
        behaviour=[{"when": "educated", "acts": 0}],
        extinction={"outbreak": 20},
    )
    unprotected = MasterEquation(sis(4, 1, size=200), 1).extinction(20)
    result = extinction(scenario, engines=["agents"], runs=2000)
    assert_estimate(result, "agents", (1 + unprotected) / 2)


def test_dated_changes_shape_the_chance_and_extinction_by_time():
    scenario = sis(0.5, 2, size=10**5, changes=[{"at": 0.25, "set": {"beta": 6}}], run={"until": 6})

    def kendall(end):
        def weight(time):
            return 2 * math.exp(1.5 * min(time, 0.25) - 4 * max(time - 0.25, 0))

        total = quad(weight, 0, end, points=[0.25] if end > 0.25 else None)[0]
        return total / (1 + total)

    result = extinction(scenario, engines=["counts"], runs=10_000)
    assert (result.summary["theta"], result.summary["branching"]) == pytest.approx((1, kendall(6)))
    assert result.summary["with_changes"]["branching"]["estimate"] == pytest.approx(kendall(6))
    assert_estimate(result, "counts", kendall(6))
    batched = sweep(scenario, {"recovery": [2, 3]}, engines="branching", measures="extinction")
    assert batched.table.extinction[0] == pytest.approx(kendall(6))
    theory, runs = (rows for _, rows in result.tables["extinction_by_time"].groupby("method"))
    assert theory.probability.tolist() == pytest.approx([kendall(t) for t in theory.time])
    assert_share(runs.probability.iloc[8], kendall(runs.time.iloc[8]), 10_000)
    later = [extinction_by(scenario, end, arrival=0.1) for end in (0.1, 0.2, 3)]
    assert extinction_by(scenario, [0.1, 0.2, 3], arrival=0.1) == pytest.approx(later)


def test_a_change_to_a_programme_is_followed_too():
    scenario = sis().set(
        {
            "parameters": {"beta": 4, "recovery": 1, "tests": 0},
            "screening": [{"rate": "tests"}],
            "changes": [{"at": "1 second", "set": {"tests": 1}}],
        }
    )
    result = extinction(scenario, engines=["agents"], runs=4000)
    assert_estimate(result, "agents", 2 / 4)


def test_a_figure_that_leaves_something_out_is_not_the_headline():
    scenario = sis(2, size=4000, screening=[{"rate": 0.5}])
    result = extinction(scenario, runs=3000)
    assert_estimate(result, "agents", 1.5 / 2)
    simulated = round(100 * result.summary["engines"]["agents"]["estimate"], 1)
    opening = result.sections()[0].text[0]
    assert numbers_in(opening).index(simulated) < numbers_in(opening).index(50)
    assert "[screening]" in opening
    assert list(result.table.leaves_out != "") == list(result.table.method != "agents")
    theory = extinction(scenario, engines=["branching"])
    assert leading_engine(scenario, theory.summary) is None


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


def test_a_changing_population_takes_a_fixed_duration_beyond_theory():
    recovery = {"name": "recovery", "from": "I", "to": "R", "duration": fixed(1)}
    drifting = waning_vaccine(0).set({"events.2": recovery, "events.3.rate": 0.3})
    result = extinction(drifting, engines="ode,agents", runs=300)
    assert result.table.set_index("method").leaves_out["branching"]
    assert result.summary["engines"]["agents"]["generation_ratio"] is None
    assert "growth-not-measured" in codes(result)
    at_rest = extinction(drifting.set({"events.3.rate": 0}), engines=["ode"])
    assert not at_rest.table.set_index("method").leaves_out["branching"]


def test_an_epidemic_that_a_later_change_would_end_is_not_left_to_theory():
    """In an infinite population the change ends every outbreak, however large it has grown."""
    keys = {"parameters": {"beta": 20}, "events.1.rate": "beta", "events.2.rate": 10}
    ended = sir(1000, run={"until": 12}).set(keys | {"changes": [{"at": 2, "set": {"beta": 0}}]})
    found = threshold(ended, "beta", (8, 40), target=0.5, runs=400).summary
    assert found["engine"] == "counts"
    assert found["low"] < 20 < found["high"] < 25
    result = uncertainty(ended, {"beta": (19.99, 20.01)}, samples=5, runs=1000)
    assert_share(result.table.set_index("outcome")["mean"]["extinction"], 0.5, 5000)
    imported = extinction(ended.set({"extinction.importation": 1}), engines=["ode"])
    assert imported.summary["outbreak_risk"] is None


def test_a_change_that_ends_a_settled_infection_is_not_left_to_theory():
    def engine(beta):
        scenario = sis(3, 1, 2000, changes=[{"at": 8, "set": {"beta": beta}}], run={"until": 18})
        return threshold(scenario, "recovery", (0.9, 1.1), runs=20).summary["engine"]

    assert (engine(0.3), engine(2)) == ("counts", "branching")


def test_the_risk_from_importation_takes_no_account_of_changes_after_the_horizon():
    later = sis(4, 2, changes=[{"at": 30, "set": {"beta": 1}}], extinction={"importation": 0.1})
    risk = extinction(later, engines=["ode"]).summary["outbreak_risk"]
    assert risk == pytest.approx(1 - math.exp(-1))


def test_a_risk_that_cannot_be_given_does_not_lose_the_chance():
    growing = sis(cases=0, events=[event("S", ["S", "S"], 0.05)], extinction={"importation": 1})
    result = extinction(growing, engines=["ode"])
    assert result.summary["branching"] == pytest.approx(1 / 3)
    assert "no-outbreak-risk" in codes(result)


def test_the_rule_of_thumb_stands_beside_the_r0_that_it_is_made_of():
    pulses = [{"at": 1, "every": 1, "move": {"from": "I", "to": "S", "share": 0.5}}]
    table = sweep(sis(changes=pulses), {"beta": [3]}, engines="ode,branching").table
    assert table.r0.tolist() == pytest.approx([3, 3 / (1 + math.log(2))])
    assert table.extinction[0] == pytest.approx(1 / 3)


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


def two_ways_in(**keys):
    """Those infected from A never recover, and those from B do at once."""
    events = [event("A", "Lasting", 1e-9, "Lasting"), event("B", "Brief", 5e-9, "Brief")]
    events += [event("Lasting", ["Lasting"] * 2, 1), event("Brief", "B", 1)]
    initial = {"A": 10, "B": 30, "Lasting": 0, "Brief": 0}
    return Scenario(infected=["Lasting", "Brief"], initial=initial, events=events, **keys)


def test_a_case_chosen_at_random_is_any_person_alike_however_easily_infected():
    assert extinction_probability(two_ways_in()) == pytest.approx(3 / 4)


def test_cases_of_two_kinds_cannot_be_the_same_people():
    events = [event("S", "A", 2, "A"), event("S", "B", 2, "B"), event(["A", "B"], "S", 1)]
    scenario = Scenario(infected=["A", "B"], initial={"S": 10, "A": 0, "B": 0}, events=events)
    with pytest.raises(Unsupported, match="cannot introduce 12 cases"):
        extinction(scenario.set({"extinction.introduce": {"A": 6, "B": 6}}), engines=["counts"])


def test_a_case_is_put_back_in_the_first_compartment_that_it_could_be_caught_from():
    found = equilibria(partly_protected()).infection_free
    assert found == pytest.approx({"S": 100, "I": 0, "R": 0})


def test_r0_leaves_out_infection_from_a_reservoir():
    events = [event("S", "I", 3, ["I", "Pool"]), event("I", "R", 1), event("R", "S", 1)]
    initial = {"S": 900, "I": 0, "R": 0, "Pool": 100}
    assert equilibria(Scenario(infected="I", initial=initial, events=events)).r0 == pytest.approx(
        2.7
    )
