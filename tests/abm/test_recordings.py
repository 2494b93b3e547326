"""Runs that follow a recording of the population, against the ordinary loop."""

from dataclasses import replace

import networkx as nx
import numpy as np
import pytest

from fadeout.abm.agents.codes import PEOPLE
from fadeout.abm.agents.recorded import writing
from fadeout.abm.agents.recording import HUB
from fadeout.abm.ensemble import Ensemble
from fadeout.abm.events.codes import DIED_OUT
from fadeout.abm.live_run import LiveRun
from fadeout.abm.run_spec import introduction_spec, trajectory_spec
from fadeout.models import Unsupported
from fadeout.models.index_cases import TakeOff
from fadeout.scenarios import Scenario, load
from support import SIGMAS, assert_chance, assert_share, event, fixed, pairs

YEARS = 4
TIMES = np.array([0.5, 2, YEARS])
TWO_CLASSES = {"classes": {"low": {"share": 0.6, "level": 0.5}, "high": {"share": 0.4, "level": 2}}}
CURES = {"cures": {"I": "S"}}


def gamma(mean, cv):
    return {"mean": mean, "distribution": "gamma", "cv": cv}


def one_sex(infection, *events, **keys):
    infection = {"name": "infection", "from": "S", "to": "I", "by": ["I"]} | infection
    return {
        "infected": ["I"],
        "initial": {"S": 39, "I": 1},
        "events": [infection, event("I", "S", 0.7), *events],
        "contacts": pairs(),
    } | keys


def turnover(**timing):
    return {"name": "turnover", "from": ["S", "I"], "to": "S", "replace": True} | timing


def falsely_told(leaving, screening):
    """Her infection ends only by the false positive of a man who is, or was, her partner."""
    return Scenario(
        infected=["If"],
        initial={"Sm": 20, "Sf": 19, "If": 1},
        groups={"male": ["Sm"], "female": ["Sf", "If"]},
        events=[
            {"name": "infection", "from": "Sf", "to": "If", "by": "If", "per_partner": 0.01},
            event("If", "Sf", 0.01),
            event("Sm", "Sm", leaving, replace=True),
        ],
        contacts=pairs(form=12, separate=30, between=["male", "female"]),
        screening=[{"group": "male"} | screening],
        testing={"cures": {"If": "Sf"}, "specificity": 0.5},
        notification={"coverage": 1, "look_back": 3, "specificity": 1},
    )


NOTIFYING = one_sex(
    {"per_partner": 6},
    turnover(rate=0.8),
    contacts={"kind": "partnerships"},
    partnerships={"brief": {"form": 5, "separate": 5, "max_partners": 2, "concurrency": 0.5}},
    screening=[{"rate": 1.5, "coverage": 0.8, "start": 0.1, "end": 3}],
    testing=CURES
    | {"delay": 0.2, "failure": 0.2, "specificity": 0.75, "sensitivity": 0.1}
    | {"retest_after": 0.4, "retest_coverage": 0.5},
    notification={"coverage": 0.6, "look_back": 0.8, "steps": 2, "delay": gamma(0.1, 0.5)},
)
BEHAVING = one_sex(
    {"per_act": "beta", "rate": 2},
    parameters={"beta": 0.1, "used": 0.2},
    changes=[{"at": 0.7, "set": {"beta": 0.25}}, {"at": 1.5, "set": {"used": 0.6}}],
    contacts={"kind": "partnerships", "casual": 0.5, "same_activity": 0.5},
    activity=TWO_CLASSES,
    partnerships={"steady": {"form": 3, "separate": 2, "acts": 30}},
    condoms={"use": {"steady": "used", "one_off": 0.5}, "efficacy": 0.9, "rule": "higher"},
    education=[
        {"name": "a", "rate": 0.6, "lasts": 0.5},
        {"at": [0.5], "coverage": 0.5, "lasts": 1},
    ],
    behaviour=[
        {"when": "educated", "extra_use": 0.8, "acts": 1.5},
        {"when": "diagnosed", "acts": 0.1},
        {"min_activity": 2, "acts": 1.3},
    ],
    screening=[{"rate": 1, "min_activity": 2}],
    testing=CURES | {"diagnosed_for": 0.6, "specificity": 0.5, "sensitivity": 0.3},
)
AGEING = {
    "infected": ["Im", "If"],
    "initial": {"Sm": 20, "Im": 0, "Sf": 19, "If": 1},
    "groups": {"male": ["Sm", "Im"], "female": ["Sf", "If"]},
    "events": [
        {"name": "in men", "from": "Sm", "to": "Im", "by": {"If": 1, "Im": 2}, "per_act": 0.3},
        {"name": "in women", "from": "Sf", "to": "If", "by": ["Im"], "per_act": 0.6},
        {"name": "care", "from": "Im", "to": "Sm", "duration": gamma(1, 0.6), "diagnosis": True},
        {"name": "clearance", "from": "If", "to": "Sf", "duration": gamma(1.5, 0.7)},
        {"name": "leaving", "from": ["Sm", "Im", "Sf", "If"], "to": {"Sm": 0.5, "Sf": 0.5}}
        | {"duration": fixed(3), "replace": True},
    ],
    "people": {"entry_age": 15, "age_bands": [15, 17], "active_at_entry": 0.3}
    | {"debut": gamma(0.6, 0.5)},
    "contacts": {"kind": "partnerships", "between": ["male", "female"], "same_age": 0.6}
    | {"same_sex": {"male": 0.3}},
    "partnerships": {
        "steady": {"form": 2, "duration": gamma(0.8, 0.5), "acts": 20},
        "casual": {"form": 6, "separate": 5, "acts": 15, "concurrency": 0.6},
    },
    "condoms": {"use": 0.2, "efficacy": 1, "rule": "lower"},
    "education": [{"on_entry": True, "coverage": 0.7, "lasts": 1}],
    "behaviour": [{"when": "educated", "extra_use": 0.9}, {"min_age": 17, "acts": 0.5}],
    "screening": [{"rate": 0.8, "group": "female", "max_age": 17}],
    "testing": {"specificity": 0.8},
    "notification": {"coverage": 0.5, "look_back": 0.5, "capacity": "2/year"},
}
LEVELS = one_sex(
    {"per_partner": 4},
    {"name": "sharing", "from": "S", "to": "I", "by": "I", "per_partner": 0.3}
    | {"along": "friends", "sexual": False},
    strata={
        "town": {"levels": ["a", "b"], "mixing": {"assortative": 0.7}}
        | {"parameters": {"keen": {"a": 1, "b": 8}}}
    },
    contacts={"kind": "partnerships"},
    partnerships={
        "friends": {"form": 3, "separate": 0.5, "max_partners": 2, "sexual": False},
        "dating": {"form": "keen", "separate": 3},
    },
    condoms={"use": {"dating": 0.4}, "efficacy": 1},
    screening=[{"rate": 0.4}],
    testing=CURES,
    notification={"coverage": 1, "look_back": 0.3},
)
COHORTS = one_sex(
    {"per_act": 0.28},
    initial={"S": 59, "I": 1},
    strata={
        "year": {"levels": ["first", "second", "third"], "mixing": {"assortative": 0.6}}
        | {"cohorts": {"intake": "S", "starts": 0.3}}
    },
    people={"entry_age": 15, "age_bands": [15, 17]},
    contacts={"kind": "partnerships"},
    partnerships={
        "dating": {"form": 12, "separate": 5, "acts": 30, "max_partners": 2}
        | {"outside": 0.3, "outside_prevalence": 0.1}
    },
    condoms={"use": 0.1, "efficacy": 1},
    behaviour=[{"when": "educated", "extra_use": 1}, {"min_age": 17, "acts": 2}],
    # The rounds fall on the dates of the moves, but for rounding.
    screening=[{"name": "round", "start": 0.1 + 0.2, "every": 0.1 * 5, "coverage": 0.5}],
    education=[{"on": "round", "lasts": 0.7}, {"name": "b", "on_entry": True, "coverage": 0.2}],
    testing=CURES | {"sensitivity": 0.5},
    notification={"coverage": 0.8, "look_back": 0.5},
    extinction={"start": "initial"},
)
# Whoever is tested is cured or else taught, after which they infect nobody.
TESTED_AND_TAUGHT = one_sex(
    {"per_act": 0.5},
    contacts={"kind": "partnerships"},
    partnerships={"dating": {"form": 30, "separate": 10, "acts": 10}},
    condoms={"use": 0, "efficacy": 1},
    behaviour=[{"when": "educated", "extra_use": 1}],
    screening=[{"name": "round", "at": [0.01], "coverage": 0.5}],
    education=[{"on": "round"}],
    testing=CURES,
)
ROUNDS_UNDER_WAY = one_sex(
    {"per_partner": 4}, screening=[{"every": 1.5, "coverage": 0.7}], testing=CURES
)


def sir_on(graph, cases, infection, *events, contacts=None, **keys):
    return {
        "infected": ["E", "I"],
        "initial": {"S": "rest", "E": 0, "I": cases, "R": 0} | keys.pop("initial", {}),
        "events": [
            {"name": "infection", "from": "S", "to": {"E": 0.5, "I": 0.5}, "by": "I"} | infection,
            {"name": "onset", "from": "E", "to": "I", "duration": fixed(0.25)},
            {"name": "care", "from": "I", "to": "R", "duration": gamma(1, 0.5), "diagnosis": True},
            *events,
        ],
        "contacts": {"kind": "network", "graph": graph} | (contacts or {}),
        "testing": {"cures": {"E": "R", "I": "R"}},
        "notification": {"coverage": 0.4, "look_back": 0.5, "delay": 0.1},
    } | keys


def hubs():
    graph = nx.barabasi_albert_graph(40, 2, seed=1)
    weights = dict(zip(graph.edges, np.resize([0.1, 1, 2], len(graph.edges)), strict=True))
    nx.set_edge_attributes(graph, weights, "weight")
    graph.add_node(40)
    return graph


def diary():
    """Many contacts share a time, some at time 0, and latent periods end on those times too."""
    rng = np.random.default_rng(1)
    graph = nx.MultiGraph()
    for _ in range(260):
        first, second = rng.choice(30, 2, replace=False).tolist()
        graph.add_edge(first, second, time=rng.integers(14) / 4, weight=int(rng.integers(1, 3)))
    return graph


TIMED = {"kind": "timed", "time_unit": "years"}
GRAPH = sir_on(
    hubs(),
    2,
    {"per_partner": "beta"},
    event("V", "S", 1),
    initial={"V": 6},
    parameters={"beta": 1},
    changes=[{"at": 1, "set": {"beta": 2}}],
)
NAMED = sir_on(hubs(), [0, 7], {"per_partner": 1.5})
DIARY = sir_on(diary(), 1, {"per_contact": 0.5}, contacts=TIMED)
# A cure makes people susceptible again, which nothing else does.
CURED_DIARY = DIARY | {
    "testing": {"cures": {"E": "S", "I": "S"}},
    "notification": {"coverage": 1, "look_back": 1},
}
# Most contacts are skipped, at a bound that allows for their weights and acts. Immunity wanes.
RARE_DIARY = sir_on(
    diary(),
    3,
    {"per_contact": "chance"},
    event("R", "S", 1),
    contacts=TIMED,
    parameters={"chance": 0.08},
    changes=[{"at": 1.1, "set": {"chance": 0.12}}],
    behaviour=[{"when": "diagnosed", "acts": 4}],
    testing={"cures": {"E": "R", "I": "R"}, "diagnosed_for": 3},
)
CURED_GRAPH = {
    "infected": ["I"],
    "initial": {"S": "rest", "I": 1, "R": 0},
    "events": [event("S", "I", None, by="I", per_partner=2), event("I", "R", 0.3)],
    "contacts": {"kind": "network", "graph": hubs()},
    "screening": [{"rate": 2}],
    "testing": CURES,
}
SCREENED_GRAPH = one_sex(
    {"per_partner": 0.6, "rate": 1},
    initial={"S": "rest", "I": 1},
    contacts={"kind": "network", "graph": hubs(), "casual": 0.5},
    screening=[{"rate": 1}],
    testing=CURES | {"specificity": 0.6, "sensitivity": 0.2},
    notification={"coverage": 0.3},
)


def people_with_attributes():
    graph = nx.complete_bipartite_graph(8, 12)
    for person, attributes in graph.nodes(data=True):
        attributes["sex"] = "male" if person < 8 else "female"
        attributes |= {"town": "ab"[person % 2], "age": 15 + person, "activity": 1 + person % 3}
    return graph


ATTRIBUTED = sir_on(
    people_with_attributes(),
    2,
    {"per_act": 0.1},
    initial={"R": 3},
    contacts={"acts": 4, "between": ["male", "female"]},
    strata={"sex": {"levels": {"male": 0.4, "female": 0.6}}, "town": {"levels": ["a", "b"]}},
    condoms={"use": 0.2, "efficacy": 1},
    behaviour=[{"min_activity": 3, "acts": 2}],
    programmes=[
        {"name": "told", "on": "diagnosis", "partners": True, "action": "treat", "min_age": 26}
    ],
)
INTRODUCED = {
    "notifying": lambda: Scenario(**NOTIFYING),
    "told by partners of long ago": lambda: falsely_told(0.1, {"rate": 1, "start": 2, "end": 2.2}),
    "not told by newcomers": lambda: falsely_told(10, {"rate": 0.5}),
    "behaving": lambda: Scenario(**BEHAVING),
    "ageing": lambda: Scenario(**AGEING),
    "levels": lambda: Scenario(**LEVELS),
    "cohorts": lambda: Scenario(**COHORTS),
    "tested and taught": lambda: Scenario(**TESTED_AND_TAUGHT),
    "rounds under way": lambda: Scenario(**ROUNDS_UNDER_WAY),
    "school": lambda: load("school", {"population": 120, "extinction.start": "initial"}),
    "graph": lambda: Scenario(**GRAPH, extinction={"start": "initial"}),
    "screened graph": lambda: Scenario(**SCREENED_GRAPH),
    "cured graph": lambda: Scenario(**CURED_GRAPH),
    "diary": lambda: Scenario(**DIARY),
}
TRAJECTORIES = {
    "graph": GRAPH,
    "named": NAMED,
    "diary": DIARY,
    "cured": CURED_DIARY,
    "rare": RARE_DIARY,
    "attributed": ATTRIBUTED,
}


def introductions(scenario, block=4, **options):
    spec = introduction_spec(scenario, scenario.extinction.introduce, TakeOff())
    return Ensemble(spec, "agents", TIMES, 1, block, may_record=True, **options)


def trajectories(scenario):
    spec = trajectory_spec(scenario)
    return Ensemble(spec, "agents", np.append(0, TIMES), 1, detailed=True, may_record=True)


def assert_agreement(ensemble, runs, measures):
    """Blocks of runs are independent, so the errors are from their means."""
    assert ensemble.recorded
    plain = replace(ensemble, may_record=False, seed=2, block=min(ensemble.block, 4), _idle=[])
    means, variances = [], []
    for each in (ensemble, plain):
        values = np.column_stack(measures(each, runs)).astype(float)
        blocks = values.reshape(runs // each.block, each.block, -1).mean(axis=1)
        means.append(blocks.mean(axis=0))
        variances.append(blocks.var(axis=0, ddof=1) / len(blocks))
    gaps, errors = means[0] - means[1], np.sqrt(sum(variances))
    assert np.all(np.abs(gaps) <= SIGMAS * errors + 1e-9), (means, errors)
    return means, errors


def of_outbreaks(ensemble, runs):
    endings, output = ensemble.run(0, runs, with_paths=True)
    counts, table = output.counts, ensemble.table_as_run
    if table.new_year:  # a run that it ends is stopped halfway through that move
        counts = counts * (counts @ table.infected > 0)[..., None]
    counts = counts.reshape(runs, -1)
    return endings["status"] == DIED_OUT, endings["time"], endings["cases"], counts


def of_cases(ensemble, runs):
    endings, cases = ensemble.trace(0, runs)
    run = np.repeat(np.arange(runs), endings["traced"])
    names = "began", "kind", "stratum", "used", "depletion"
    return [np.bincount(run, cases[name], runs) for name in names]


def of_paths(ensemble, runs):
    return [ensemble.run(0, runs, with_paths=True)[1].lines.reshape(runs, -1)]


@pytest.fixture
def short_chapters(monkeypatch):
    monkeypatch.setattr(writing, "_LEAST_ENTRIES", 0)


@pytest.mark.usefixtures("short_chapters")
@pytest.mark.parametrize("runs", [2000, pytest.param(100_000, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("name", INTRODUCED)
def test_introductions_agree_with_the_ordinary_loop(name, runs):
    assert_agreement(introductions(INTRODUCED[name](), block=20), runs, of_outbreaks)


@pytest.mark.usefixtures("short_chapters")
@pytest.mark.parametrize("runs", [400, pytest.param(20_000, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("name", ["ageing", "cohorts", "school", "screened graph"])
def test_the_cases_that_are_traced_agree_too(name, runs):
    assert_agreement(introductions(INTRODUCED[name](), block=20), runs, of_cases)


@pytest.mark.parametrize("runs", [4000, pytest.param(100_000, marks=pytest.mark.thorough)])
@pytest.mark.parametrize("name", TRAJECTORIES)
def test_all_that_trajectories_report_agrees(name, runs):
    assert_agreement(trajectories(Scenario(**TRAJECTORIES[name])), runs, of_paths)


def infected_for_a_year(graph, cases, infection, **contacts):
    """The mean number of new infections, and its standard error."""
    scenario = Scenario(
        infected=["I", "J"],
        initial={"S": "rest", "I": cases, "J": 0, "R": 0},
        events=[
            event("S", "J", None, by="I", **infection),
            event("I", "R", None, duration=fixed(1)),
        ],
        contacts={"kind": "network", "graph": graph} | contacts,
    )
    ensemble = trajectories(scenario)
    assert ensemble.recorded
    sizes = ensemble.run(0, 4000)[0]["cases"]
    return sizes.mean(), sizes.std() / np.sqrt(len(sizes))


@pytest.mark.parametrize("degree", [3, HUB - 1, HUB, 3 * HUB])
def test_cases_who_share_their_partners_infect_them_by_weight(degree):
    """So each finds some of them infected already."""
    weights = np.resize([0.05, 2, 0.3], (3, degree)) * [[1], [0.2], [0.1]]
    graph = nx.Graph()
    for (case, partner), weight in np.ndenumerate(weights):
        graph.add_edge(case, 3 + partner, weight=weight)
    mean, error = infected_for_a_year(graph, [0, 1, 2], {"per_partner": 0.7})
    assert abs(mean - np.sum(1 - np.exp(-0.7 * weights.sum(axis=0)))) < SIGMAS * error


def test_timed_contacts_that_are_skipped_keep_their_chance():
    graph = nx.MultiGraph()
    for partner in range(1, 21):
        for time, weight in (0, 1), (0.25, 3), (0.25, 0.5), (0.75, 1), (1.5, 1):
            graph.add_edge(0, partner, time=time, weight=weight)
    mean, error = infected_for_a_year(graph, [0], {"per_contact": 0.1}, **TIMED)
    assert abs(mean - 20 * (1 - 0.9**5.5)) < SIGMAS * error


def test_a_case_in_a_couple_that_may_part():
    """All are paired, and find another at once. Infection, at 3, races recovery at 0.7."""
    keys = one_sex({"per_partner": 3}, contacts=pairs(form=3000, separate=0.5))
    scenario = Scenario(**keys | {"initial": {"S": 400, "I": 0}}, extinction={"outbreak": 2})
    assert introductions(scenario).recorded
    assert_chance(scenario, "agents", 10_000, 0.7 / 3.7)


@pytest.mark.usefixtures("short_chapters")
@pytest.mark.parametrize("name", ["notifying", "ageing", "cohorts", "graph", "diary"])
def test_a_run_does_not_depend_on_those_before_it(name):
    """They leave larger arrays and a longer recording behind them."""
    ensemble = introductions(INTRODUCED[name](), block=30)
    _, whole = ensemble.run(0, 90, with_paths=True)
    _, again = ensemble.run(30, 30, with_paths=True)
    _, fresh = replace(ensemble, _idle=[]).run(60, 3, with_paths=True)
    assert np.array_equal(whole.lines[30:60], again.lines)
    assert np.array_equal(whole.lines[60:63], fresh.lines)
    assert (whole.counts.sum(axis=-1) == round(ensemble.spec.start.sum())).all()


def test_a_run_is_the_same_after_one_that_was_stopped_with_a_long_queue():
    scenario = Scenario(**sir_on(nx.random_regular_graph(4, 3000, seed=1), 600, {"per_partner": 1}))
    ensemble = replace(trajectories(scenario), times=np.array([0.5]))
    _, both = ensemble.run(0, 2, with_paths=True)
    _, second = replace(ensemble, _idle=[]).run(1, 1, with_paths=True)
    assert np.array_equal(both.lines[1:], second.lines)
    assert second.strata[..., PEOPLE].sum() == 3000


@pytest.mark.parametrize("name", TRAJECTORIES)
def test_a_live_run_takes_the_same_path(name):
    ensemble = trajectories(Scenario(**TRAJECTORIES[name]))
    _, output = ensemble.run(0, 6, with_paths=True)
    for run, lines in enumerate(output.lines):
        live = LiveRun(ensemble.spec.model, 1, run, log=True)
        live.report_at(ensemble.times, ensemble.columns)
        live.advance_to(YEARS)
        assert live.arrays.totals.follows_recording
        assert np.allclose(live.reported.lines[1:], lines[1:], rtol=1e-12, atol=1e-12)


@pytest.mark.parametrize("kind", ["network", "timed"])
def test_a_live_run_goes_on_exactly_when_it_is_acted_on(kind):
    """Each of 2000 cases has one partner, whom they infect by year 1 with the chance 1 − 1/e."""
    graph = nx.MultiGraph() if kind == "timed" else nx.Graph()
    for case in range(2000):
        for time in (0.2, 0.8) if kind == "timed" else (None,):
            graph.add_edge(case, case + 2000, **({"time": time} if time else {}))
    chance = {"per_contact": 1 - np.exp(-0.5)} if kind == "timed" else {"per_partner": 1}
    scenario = Scenario(
        infected="I",
        initial={"S": "rest", "I": list(range(2000)), "R": 0},
        events=[
            {"name": "infection", "from": "S", "to": "I", "by": "I"} | chance,
            {"name": "recovery", "from": "I", "to": "R", "duration": fixed(2)},
        ],
        contacts={"kind": kind, "graph": graph} | (TIMED if kind == "timed" else {}),
    )
    live = LiveRun(scenario, 1, 0)
    live.advance_to(0.5)
    assert live.arrays.totals.follows_recording
    live.reseed(2)
    live.advance_to(1)
    assert_share(live.counts()["S"] / 2000, np.exp(-1), 2000)


ORDINARY = {
    "a diagnosis changes the search for partners": {
        "screening": [{"rate": 1}],
        "behaviour": [{"when": "diagnosed", "partners": 0.5}],
    },
    "a diagnosis leads to a lesson": {
        "screening": [{"rate": 1}],
        "education": [{"on": "diagnosis"}],
    },
    "any test leads to another": {
        "screening": [{"rate": 1}, {"name": "again", "on": "test", "delay": 1}]
    },
    "the uninfected use up places": {"screening": [{"rate": 1, "capacity": "5/year"}]},
    "a round has false positives": {
        "screening": [{"at": [1]}],
        "testing": CURES | {"specificity": 0.9},
    },
    "a lesson follows a round that skips those who await treatment": {
        "screening": [{"name": "round", "at": [1, 2]}],
        "education": [{"on": "round"}],
        "testing": CURES | {"delay": 0.1},
    },
    "a lesson follows a round for cases": {
        "screening": [{"name": "round", "at": [1], "group": "I"}],
        "education": [{"on": "round"}],
    },
    "a lesson follows tests at a rate": {
        "screening": [{"name": "clinic", "rate": 1}],
        "education": [{"on": "clinic", "start": 0}],
    },
    "only cases are taught": {"education": [{"rate": 1, "group": "I"}]},
    "traits": {"people": {"susceptibility": {"distribution": "gamma", "mean": 1, "sd": 1}}},
    "cases leave sooner": {
        "events": [turnover(rate=0.5), event("I", "S", 1, name="death", replace=True)]
    },
    "cases die": {"events": [event("I", None, 1)]},
    "a rate varies": {"events": [event("I", "S", "1 + sin(t)", name="seasonal")]},
    "a move on a date": {"changes": [{"at": 1, "move": {"from": "I", "to": "S", "share": 0.5}}]},
    "the uninfected influence others": {
        "initial": {"S": 30, "K": 9, "I": 1},
        "events": [event("S", "K", 1, by="K"), event("K", "S", 0.1)],
    },
    "the uninfected have a timer": {
        "initial": {"S": 30, "K": 9, "I": 1},
        "events": [event("S", "K", 1), event("K", "S", None, duration=fixed(1))],
    },
}


@pytest.mark.parametrize("name", ORDINARY)
def test_what_a_recording_cannot_hold_takes_the_ordinary_loop(name):
    keys = dict(ORDINARY[name])
    usual = {"testing": CURES, "condoms": {"use": 0.1, "efficacy": 1}}
    assert introductions(Scenario(**one_sex({"per_partner": 3}, **usual))).recorded
    scenario = Scenario(**one_sex({"per_partner": 3}, *keys.pop("events", []), **usual | keys))
    assert not introductions(scenario).recorded


def test_lessons_after_tests_that_have_long_been_given_are_refused_at_the_start():
    keys = {"screening": [{"name": "clinic", "rate": 1}], "education": [{"on": "clinic"}]}
    with pytest.raises(Unsupported, match="start = 0"):
        introductions(Scenario(**one_sex({"per_partner": 3}, testing=CURES, **keys))).run(0, 1)


@pytest.mark.parametrize(
    "calendar",
    [
        {"strata": {"year": {"levels": ["first", "last"], "cohorts": {"intake": "S"}}}},
        {"events": [event("I", "S", "1e-9 * (1 + sin(2 * pi * t))", name="seasonal")]},
    ],
    ids=["cohorts", "seasons"],
)
def test_rounds_under_way_keep_their_date_where_the_time_of_year_matters(calendar):
    """Nobody is infected or recovers in time, and everyone is tested and cured a quarter in."""
    keys = one_sex({"per_partner": 1e-9}, screening=[{"every": 1, "start": 0.25}], testing=CURES)
    keys["events"] = [keys["events"][0], event("I", "S", 1e-9), *calendar.get("events", [])]
    scenario = Scenario(**calendar | keys, extinction={"start": "steady"})
    assert introductions(scenario).run(0, 8)[0]["time"] == pytest.approx(0.25)
