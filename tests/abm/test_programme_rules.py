"""[[programmes]] against closed forms and the plain simulator."""

import random
from contextlib import nullcontext

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from reference_programmes import WithProgrammes
from scipy.stats import poisson

from fadeout.abm import Epidemic
from fadeout.analysis import compare, extinction, simulate
from fadeout.analysis.outputs.survey import surveyed
from fadeout.analysis.theory.early_spread import EarlySpread
from fadeout.models.errors import InputError, Unsupported
from fadeout.scenarios import Scenario
from support import (
    SIGMAS,
    assert_mean,
    assert_outcome,
    event,
    fixed,
    on_graph,
    sis,
    still,
)

VACCINATE = {"from": "S", "to": "V"}


def town(*programmes, events=(), initial=None, until=1, runs=40, **keys):
    """Nobody is ever infected."""
    return Scenario(
        infected=["I"],
        initial={"S": 1000, "I": 0, "V": 0, "W": 0} | (initial or {}),
        events=[event("S", "I", 0, "I"), event("I", "S", 0), *events],
        programmes=programmes,
        run={"until": until, "every": until, "runs": runs} | keys.pop("run", {}),
        **keys,
    )


def vaccine(**keys):
    return {"name": "vaccine", "move": VACCINATE} | keys


def a_year_of(model):
    while model.years < 1:
        model.step()


def run(scenario):
    return simulate(scenario, engines=["agents"])


def test_each_programme_has_its_own_test():
    screening = [
        {"name": "swab", "rate": 0.8},
        {"name": "kit", "rate": 1.5, "sensitivity": 0.4, "specificity": 0.5},
    ]
    result = run(still(screening=screening, testing={"sensitivity": 0.9}))
    cure = 0.8 * 0.9 + 1.5 * 0.4
    assert_mean(result, "agents", "I", 1000 * np.exp(-cure))
    assert_outcome(result, "kit", 2000 * 1.5)
    cured = 1000 * (1 - np.exp(-cure))
    assert_outcome(result, "diagnoses", cured + 1.5 * 0.5 * (2000 - cured / cure))


def test_screening_is_a_short_form():
    keys = {"name": "swab", "rate": 0.8, "coverage": 0.5, "sensitivity": 0.7}
    short, full = still(screening=[keys]), still(programmes=[keys | {"action": "test"}])
    pd.testing.assert_frame_equal(run(short).tables["outcomes"], run(full).tables["outcomes"])


def test_a_move_that_lasts():
    result = run(town(vaccine(rate=2, coverage=0.5, lasts=2)))
    assert_mean(result, "agents", "V", 1000 / 1.5 * (1 - np.exp(-1.5)))
    assert_outcome(result, "vaccine ended", 1000 / 3 * (1 - (1 - np.exp(-1.5)) / 1.5))


def test_a_repeat_renews_the_time():
    renewed = vaccine(rate=2, lasts=fixed(0.3), move={"from": ["S", "V"], "to": "V"})
    assert_mean(run(town(renewed)), "agents", "V", 1000 * (1 - np.exp(-0.6)))


def test_the_time_of_a_move_stops_for_those_who_have_lost_it():
    events = [event("V", "W", 1000)]
    for_good = {"name": "again", "at": 0.5, "move": {"from": "W", "to": "V"}}
    timed = vaccine(at=0.1, lasts=fixed(0.4001))
    assert_mean(run(town(timed, for_good, events=events, runs=2)), "agents", "S", 0)


def test_going_back_keeps_what_else_has_changed():
    scenario = Scenario(
        infected=["I"],
        initial={"S": 0, "I": 900},
        strata={"pills": {"levels": {"none": "1/3", "old": "2/3", "doxy": 0}}},
        events=[event("I", "S", 1)],
        programmes=[{"name": "pep", "at": 0.1, "move": {"to": "doxy"}, "lasts": fixed(0.5)}],
        run={"until": 1, "every": 1, "runs": 40},
    )
    result = run(scenario)
    assert_outcome(result, "pep ended", 900)
    assert_mean(result, "agents", "S_old", 600 * (1 - np.exp(-1)))


def test_a_programme_follows_an_event_and_another_programme():
    first = vaccine(on="cure", coverage=0.6)
    second = {"name": "boost", "on": "vaccine", "delay": 0.25, "move": {"from": "V", "to": "W"}}
    cure = event("I", "S", 1, name="cure")
    result = run(town(first, second, events=[cure], initial={"I": 1000}))
    assert_outcome(result, "vaccine", 600 * (1 - np.exp(-1)))
    assert_mean(result, "agents", "W", 600 * (1 - np.exp(-0.75)))


def test_an_event_named_diagnosis_gives_one_offer():
    found = event("I", "S", 1, name="diagnosis", diagnosis=True)
    scenario = town(vaccine(on="diagnosis", coverage=0.5), events=[found], initial={"I": 1000})
    assert_mean(run(scenario), "agents", "V", 500 * (1 - np.exp(-1)))


@pytest.mark.parametrize("steps", [1, 3])
def test_a_chain_along_partners(steps):
    lessons = {"name": "peers", "on": "lesson", "partners": True, "action": "educate"}
    first = {"at": 0.5, "group": "I"}
    scenario = on_graph(
        nx.path_graph(9), [0], 0, 0, education=[first], programmes=[lessons | {"steps": steps}]
    )
    model = Epidemic(scenario, seed=1)
    a_year_of(model)
    assert sum(person.educated for person in model.agents) == 1 + steps


def test_places_are_renewed_and_lapse():
    offers = {"name": "talk", "rate": 0.12, "action": "educate", "capacity": "10/month"}
    result = run(town(offers, runs=100))
    served = 12 * poisson(10).expect(lambda demand: np.minimum(demand, 10))
    assert_outcome(result, "talk", served)
    assert_outcome(result, "talk turned away", 120 - served)


@pytest.mark.parametrize(
    "keys",
    [
        {"at": 0.5, "capacity": 300},
        {"on": "test", "capacity": "300/year"},
    ],
)
def test_the_order_of_compartments_gives_nobody_a_place(keys):
    both = vaccine(move={"from": ["S", "W"], "to": "V"}, **keys)
    result = run(town(both, initial={"W": 2000}, screening=[{"at": 0.5}]))
    assert_mean(result, "agents", "S", 900)
    assert_outcome(result, "vaccine turned away", 2700)


def test_notification_and_retests_have_capacities_and_tests():
    couples = nx.Graph((2 * pair, 2 * pair + 1) for pair in range(200))
    scenario = on_graph(
        couples, list(range(400)), 0, 0,
        screening=[{"at": 0.1}],
        testing={"failure": 1, "retest_after": 0.5, "retest_capacity": "30/year"}
        | {"retest_sensitivity": 0},
        notification={"coverage": 1, "capacity": "100/year", "sensitivity": 0.25},
        run={"until": 1, "every": 1, "runs": 60},
    )  # fmt: skip
    result = run(scenario)
    assert_outcome(result, "notifications", 100)
    assert_outcome(result, "notification turned away", 300)
    assert_outcome(result, "retests turned away", 370)
    assert_outcome(result, "diagnoses", 425)


def test_a_capacity_for_partners_counts_index_cases():
    stars = nx.Graph((4 * hub, 4 * hub + leaf) for hub in range(50) for leaf in (1, 2, 3))
    notification = {"coverage": 1, "capacity": "20/year", "action": "treat"}
    hubs, keys = list(range(0, 200, 4)), {"run": {"until": 1, "every": 1, "runs": 2}}
    result = run(
        on_graph(stars, hubs, 0, 0, screening=[{"at": 0.1}], notification=notification, **keys)
    )
    assert_outcome(result, "notifications", 60)
    assert_outcome(result, "notification turned away", 30)


CURE = {"name": "cure", "from": ["A", "B"], "to": "R"}


@pytest.mark.parametrize("partners", [False, True])
@pytest.mark.parametrize(
    "keys",
    [
        {"changes": [{"at": 0.5, "move": CURE | {"share": 1}}]},
        {"events": [CURE | {"duration": fixed(0.5)}]},
    ],
)
def test_people_who_set_a_programme_off_together_share_its_places(keys, partners):
    """The cases in A come first, by row and by slot. Partners are in their case's level."""
    couples = nx.Graph((pair, 300 + pair) for pair in range(300))
    halls = {person: "north" if person % 300 < 100 else "south" for person in couples}
    nx.set_node_attributes(couples, halls, "hall")
    source = "S" if partners else "R"
    rule = vaccine(on="cure", partners=partners, capacity="90/year")
    scenario = Scenario(
        infected=["A", "B"],
        initial={"S": "rest", "A": list(range(100)), "B": list(range(100, 300)), "R": 0, "V": 0},
        strata={"hall": {"levels": ["north", "south"]}},
        contacts={"kind": "network", "graph": couples},
        programmes=[rule | {"move": {"from": source, "to": "V"}}],
        run={"until": 1, "every": 1, "runs": 40},
        **{"events": [event("R", "S", 0)]} | keys,
    )
    assert_mean(run(scenario), "agents", "V_north", 30)


@pytest.mark.parametrize("to", [{"V": 0.8}, {"S": "20%", "V": "80%"}])
def test_a_move_that_does_not_always_take(to):
    result = run(town(vaccine(at=0.5, coverage=0.5, lasts=1, move={"from": "S", "to": to})))
    assert_outcome(result, "vaccine", 500)
    assert_mean(result, "agents", "V", 400 * np.exp(-0.5))


def test_those_who_leave_cannot_queue():
    rule = vaccine(on="leaving", partners=True, capacity="5/week")
    with pytest.raises(InputError):
        town(rule, events=[event("S", None, 1, name="leaving")])


def test_a_burn_in_has_its_programmes():
    result = run(town(vaccine(rate=0.5), run={"burn_in": 2}))
    assert_mean(result, "agents", "S", 1000 * np.exp(-1.5))
    assert_outcome(result, "vaccine", 1000 * (np.exp(-1) - np.exp(-1.5)))


def test_an_arm_that_forks_is_counted_and_costed():
    pills = vaccine(at=0.1, lasts=fixed(0.8))
    added = {"add.screening": {"name": "recall", "on": "vaccine", "delay": 1}}
    added["add.programmes"] = {"name": "talk", "at": 0.7, "action": "educate", "capacity": 40}
    arms = [{"name": "as now"}, {"name": "more", "at": 0.5, "set": added}]
    economics = {"costs": {"talk": 3, "vaccine ended": 1}, "discount": 0}
    result = compare(town(pills, arms=arms, economics=economics, runs=3), engines=["agents"])
    totals = result.tables["totals"].set_index(["arm", "measure"]).estimate
    assert totals["as now", "cost"] == pytest.approx(1000)
    assert totals["more", "cost"] == pytest.approx(1120)
    assert totals["more", "talk turned away"] == 960


def test_people_cannot_be_stranded_by_a_fork():
    model = Epidemic(town(vaccine(at=0.1, lasts=1)), seed=1)
    with pytest.raises(InputError):
        model.set({"replace.programmes": []})


def test_the_log_shows_each_move():
    model = Epidemic(town(vaccine(at=0.1, lasts=fixed(0.2)), initial={"S": 3}), seed=1, log=True)
    a_year_of(model)
    moves = model.events[["event", "before", "after"]].value_counts().to_dict()
    assert moves == {("vaccine", "S", "V"): 3, ("vaccine ended", "V", "S"): 3}


@pytest.mark.parametrize("lasts", [None, 30])
def test_a_vaccine_at_diagnosis_uses_up_transmission_as_immunity_does(lasts):
    def size(cured_to, *events, **keys):
        cure = event("I", cured_to, 1, name="cure", diagnosis=True)
        events = [event("S", "I", 2, "I"), cure, *events]
        start = {"S": 4999, "I": 1, "V": 0}
        scenario = Scenario(infected=["I"], initial=start, events=events, **keys)
        return EarlySpread(scenario).epidemic

    waning = [event("V", "S", 1 / lasts)] if lasts else []
    by_programme = size("S", programmes=[vaccine(on="diagnosis", coverage=0.7, lasts=lasts)])
    assert by_programme is not None
    assert by_programme == size({"S": 0.3, "V": 0.7}, *waning)


def test_targets_count_a_programme_by_name():
    targets = [{"outcome": "vaccine", "value": 0.1}, {"outcome": "vaccine turned away", "value": 1}]
    scenario = town(vaccine(at=0.5, capacity=250), targets=targets)
    questions = [target.aim(scenario).question for target in scenario.targets]
    assert surveyed(scenario, questions, 0).tolist() == [[250, 750], [1000, 1000]]


def test_those_who_enter_together_share_the_places():
    both = vaccine(on_entry=True, move={"from": ["S", "W"], "to": "V"}, capacity="90/year")
    arrivals = [
        {"at": 0.5, "move": {"to": to, "people": people}} for to, people in (("S", 100), ("W", 200))
    ]
    assert_mean(run(town(both, initial={"S": 10}, changes=arrivals)), "agents", "S", 80)


def test_screening_on_entry_leaves_an_sis_infection_without_epidemics():
    scenario = sis(screening=[{"on_entry": True, "sensitivity": 0.8}])
    assert EarlySpread(scenario).epidemic is None


def test_an_introduction_needs_to_know_a_programmes_past():
    scenario = town(vaccine(rate=1), events=[event("I", "S", 1)], initial={"I": 5})
    with pytest.raises(Unsupported):
        extinction(scenario, engines=["agents"], runs=2)


@pytest.mark.parametrize(("specificity", "is_refused"), [(1, False), (0.9, True)])
def test_false_positives_give_a_programme_a_past(specificity, is_refused):
    screening = [{"rate": 1, "specificity": specificity}]
    scenario = town(
        vaccine(on="diagnosis"), events=[event("I", "S", 1)], initial={"I": 5}, screening=screening
    )
    with pytest.raises(Unsupported) if is_refused else nullcontext():
        assert extinction(scenario, engines=["agents"], runs=2).summary["engines"]["agents"]


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"rate": 1, "capacity": 20}, "capacity"),
        ({"rate": 1, "delay": 1}, "delay"),
        ({"rate": 1, "sensitivity": 0.5}, "sensitivity"),
        ({"on": "diagnosed"}, "on"),
        ({"on": "vaccine"}, "programmes"),
        ({"rate": 1, "name": "V"}, "name"),
        ({"rate": 1, "move": {"from": "S", "to": "I"}}, "move"),
        ({"rate": 1, "move": {"from": "I", "to": "V"}, "lasts": 1}, "move"),
        ({"rate": 1, "move": {"to": "V"}}, "move"),
        ({"rate": 1, "move": {"from": "S", "to": {"V": 0.5, "W": 0.5}}}, "to"),
        ({"rate": 1, "move": {"from": "S", "to": {"V": 0.5, "S": 0.4}}}, "move"),
        ({"rate": 1, "move": [VACCINATE, {"from": "W", "to": {"V": 0.5}}]}, "move"),
    ],
)
def test_refusals(keys, key):
    with pytest.raises(InputError) as refusal:
        _ = town(vaccine(**keys)).compiled
    assert refusal.value.key.endswith(key)


TOGETHER = {
    "infected": ["I"],
    "initial": {"S": 5, "I": 5, "V": 0},
    "events": [
        {"name": "infection", "from": "S", "to": "I", "by": ["I"], "per_partner": 8},
        {"name": "breakthrough", "from": "V", "to": "I", "by": ["I"], "per_partner": 2},
        {"name": "clinic", "from": "I", "to": "S", "rate": 0.5, "diagnosis": True},
        {"name": "turnover", "from": ["S", "I", "V"], "to": "S", "replace": True, "rate": 0.4},
    ],
    "contacts": {"kind": "partnerships"},
    "partnerships": {"brief": {"form": 5, "separate": 4, "max_partners": 2}},
    "testing": {"cures": {"I": "S"}, "delay": 0.1, "failure": 0.2, "retest_after": 0.4},
    "notification": {"coverage": 0.3, "delay": 0.05},
    "programmes": [
        {"name": "kit", "rate": 1, "action": "test", "sensitivity": 0.6, "specificity": 0.9}
        | {"capacity": {"people": 3, "per": 0.5}},
        {"name": "pills", "on": "treatment", "coverage": 0.7, "lasts": fixed(0.5)}
        | {"move": {"from": ["S", "V"], "to": {"V": 0.7}}},
        {"name": "tracing", "on": "diagnosis", "partners": True, "action": "test", "steps": 2}
        | {"coverage": 0.5, "look_back": 0.5, "delay": 0.07, "capacity": {"people": 4, "per": 1}},
        {"name": "parting", "on": "turnover", "partners": True, "action": "treat", "group": "I"},
        {"name": "drive", "every": 0.9, "start": 0.3, "move": VACCINATE, "lasts": 0.4}
        | {"capacity": {"people": 2}},
    ],
}


@pytest.mark.thorough
def test_agents_follow_the_definition():
    years, generator, outcomes = 1.9, random.Random(1), []
    for _ in range(2000):
        reference = WithProgrammes(TOGETHER, generator, burn_in=1.5)
        reference.run_until(years)
        outcomes.append(reference.outcomes())
    result = run(Scenario(**TOGETHER, run={"until": years, "every": years, "runs": 20_000}))
    counts = result.table[result.table.variable.isin(list(TOGETHER["initial"]))]
    rows = pd.concat([result.tables["outcomes"], counts]).query("time > 0").set_index("variable")
    rows = rows.drop(["people", "prevalence"])
    assert set().union(*outcomes) <= set(rows.index)
    expected = pd.DataFrame(outcomes, columns=rows.index).fillna(0).astype(float)
    error = np.hypot(rows.se, expected.sem())
    gaps = (rows["mean"] - expected.mean()).abs()
    assert (gaps <= SIGMAS * error).all(), pd.concat([rows["mean"], expected.mean(), error], axis=1)
