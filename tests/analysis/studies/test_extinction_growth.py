"""The growth rate, ratio between generations and offspring that `extinction` measures in agents."""

import math

import networkx as nx
import numpy as np
import pandas as pd
import pytest
from scipy.stats import poisson

from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import introduction_spec
from fadeout.analysis import extinction
from fadeout.analysis.execution.resuming import Checkpoint
from fadeout.analysis.stats.renewal import Cohort, Renewal
from fadeout.branching import partnership_branching
from fadeout.models.index_cases import TakeOff
from fadeout.scenarios import Scenario, load
from support import SIGMAS, birth_death, codes, event, fixed, numbers_in, on_graph, pairs, sis

pytestmark = pytest.mark.filterwarnings("ignore::fadeout.models.FadeoutWarning")


def study(scenario, runs, **options):
    return extinction(scenario, engines=["agents"], runs=runs, **options)


def assert_measured(result, **truths):
    """Each truth comes with the largest standard error that still makes a test of it."""
    for name, (truth, most_error) in truths.items():
        found = result.summary["engines"]["agents"][name]
        error = (found["estimate"] - found["low"]) / 2
        assert error < most_error, (name, found)
        assert abs(found["estimate"] - truth) < SIGMAS * error, (name, found)


def assert_offspring(result, cases, expected):
    rows = result.tables["extinction_offspring"].query("cases == @cases").head(len(expected))
    errors = (rows.high - rows.low) / 4
    assert np.all(np.abs(rows.probability - expected) < SIGMAS * errors), rows


def assert_shows_the_ratio(result, end="estimate"):
    ratio = result.summary["engines"]["agents"]["generation_ratio"][end]
    text = [paragraph for section in result.sections() for paragraph in section.text]
    assert float(f"{ratio:.3g}") in numbers_in(" ".join(text))


def sir(*events, people=1000, **keys):
    initial = {"S": people, "I": 0, "R": 0}
    return Scenario(infected=["I"], initial=initial, events=list(events), **keys)


def test_censored_cases_are_made_up_for_by_those_followed_for_longer():
    # Of two cases in each group, one is lost at age 1. The other has three children at age 2.
    cohort = Cohort(
        type=np.zeros(4, int),
        group=np.array([0, 0, 1, 1]),
        last_age=np.array([1.0, 3, 1, 3]),
        censored=np.array([True, False, True, False]),
        parent=np.repeat([1, 3], 3),
        parent_age=np.full(6, 2.0),
        child_type=np.zeros(6, int),
        weight=np.ones(6),
    )
    assert Renewal(cohort).generation_ratio() == pytest.approx([3] * 3)
    assert Renewal(cohort).growth_rate() == pytest.approx([math.log(3) / 2] * 3)
    assert np.bincount(cohort.completed(np.random.default_rng(1))[0]).tolist() == [3] * 4


def test_tracing_changes_no_run_and_finds_every_case():
    # There are more cases than one buffer holds, and runs with more than their share of it.
    spec = introduction_spec(sis(3, size=300), 1, TakeOff(1000, 1500))
    ensemble = Ensemble(spec, "agents", np.array([100.0]), seed=1)
    plain, _ = ensemble.run(0, 70)
    endings, cases = ensemble.trace(0, 70)
    assert np.array_equal(endings["time"], plain["time"])
    assert np.array_equal(endings["traced"], np.minimum(plain["cases"] + 1, 1024))
    assert len(cases) == endings["traced"].sum() > 40 * 1024
    for own in np.split(cases, np.cumsum(endings["traced"])[:-1]):
        later, infectors = own[1:], own[own["infector"][1:]]
        assert np.all((infectors["began"] < later["began"]) & (later["began"] < infectors["ended"]))


def test_a_small_population_gives_the_growth_of_a_large_one():
    result = study(sir(event("S", "I", 1.5, "I"), event("I", "R", 1), people=200), 10_000)
    assert_measured(result, growth_rate=(0.5, 0.015), generation_ratio=(1.5, 0.018))


@pytest.mark.parametrize("spread", [None, {"distribution": "gamma", "mean": 1, "sd": 1}])
def test_fast_growth_hides_neither_long_infections_nor_those_who_infect_most(spread):
    people = {"infectiousness": spread} if spread else {}
    scenario = sis(3, size=5000, people=people, extinction={"outbreak": 8})
    assert_measured(study(scenario, 1500), growth_rate=(2, 0.04), generation_ratio=(3, 0.06))


def test_growth_is_that_of_time_0_whatever_changes_later():
    scenario = sis(2, size=2000, changes=[{"at": 0.5, "set": {"beta": 0}}])
    assert_measured(study(scenario, 600), generation_ratio=(2, 0.04))


def test_offspring_are_geometric_although_runs_stop_at_take_off():
    result = study(sis(2, extinction={"outbreak": 40}), 2000)
    assert_measured(result, growth_rate=(1, 0.02), offspring_extinction=(0.5, 0.012))
    assert_offspring(result, "later cases", (2 / 3) ** np.arange(12) / 3)
    assert_shows_the_ratio(result)


def test_below_the_threshold_with_cases_who_leave_or_are_replaced():
    exits = [event("I", None, 0.25), event("I", "S", 0.25, replace=True)]
    result = study(sis(0.8, 0.5, size=1000, events=exits), 10_000)
    assert_measured(result, growth_rate=(-0.2, 0.012), generation_ratio=(0.8, 0.01))
    assert result.summary["engines"]["agents"]["offspring_extinction"]["estimate"] == 1
    assert_shows_the_ratio(result)


def test_cases_that_are_born_count_as_offspring():
    result = study(birth_death(1.5, 1).set({"extinction.outbreak": 40}), 2000)
    assert_measured(result, growth_rate=(0.5, 0.02), generation_ratio=(1.5, 0.025))


@pytest.mark.thorough
def test_the_index_case_on_a_network_has_one_more_neighbour_to_infect():
    graph = nx.random_regular_graph(4, 4000, seed=1)
    infection = {"name": "infection", "from": "S", "to": "I", "by": "I", "per_partner": 1}
    contacts = {"kind": "network", "graph": graph}
    result = study(sir(infection, event("I", "R", 1), people=4000, contacts=contacts), 1000)
    assert_measured(result, growth_rate=(1, 0.04), generation_ratio=(1.5, 0.02))
    # With equal rates, recovery is as likely to come at any place in the order.
    assert_offspring(result, "index cases", [1 / 5] * 5)
    assert_offspring(result, "later cases", [1 / 4] * 4)
    assert_shows_the_ratio(result)


def test_the_ratio_is_measured_on_timed_contacts_too():
    # Each day, everyone in a ring meets someone further off, so the cases double.
    rows = [(one, (one + 2**day) % 512, day + 1) for day in range(8) for one in range(512)]
    contacts = pd.DataFrame(rows, columns=["source", "target", "time"])
    scenario = on_graph(
        contacts, 0, 0.5, 0.5, "timed", {"time_unit": "years"}, extinction={"until": 20}
    )
    assert_shows_the_ratio(study(scenario, 400))


def test_an_infection_that_never_ends_has_a_growth_rate_and_only_a_least_ratio():
    result = study(sis(1, 0, extinction={"outbreak": 60}), 400)
    assert_measured(result, growth_rate=(1, 0.025))
    ratio = result.summary["engines"]["agents"]["generation_ratio"]
    assert ratio["estimate"] is None
    assert ratio["high"] is None
    assert ratio["low"] > 1
    assert "extinction_offspring" not in result.tables
    assert "infections-outlast-runs" in codes(result)
    assert_shows_the_ratio(result, end="low")


@pytest.mark.parametrize(
    "scenario",
    [sis(0.01, size=100), sir(event("S", "I", "2 + cos(2 * pi * t)", "I"), event("I", "R", 1))],
    ids=["too few cases", "a rate of time"],
)
def test_it_says_why_there_is_no_estimate(scenario):
    result = study(scenario, 100)
    assert result.summary["engines"]["agents"]["growth_rate"] is None
    assert "growth-not-measured" in codes(result.notes)


@pytest.mark.usefixtures("blank_figures")
def test_workers_and_resuming_change_nothing(tmp_path, monkeypatch):
    scenario, keep, kept = sis(1.5, size=400), Checkpoint.keep, []
    whole = study(scenario, 200, workers=1)

    def interrupt(checkpoint, piece):
        keep(checkpoint, piece)
        kept.append(piece)
        if len(kept) == 5:
            raise KeyboardInterrupt

    monkeypatch.setattr(Checkpoint, "keep", interrupt)
    with pytest.raises(KeyboardInterrupt):
        study(scenario, 200, workers=2, out=tmp_path)
    resumed = study(scenario, 200, workers=3, out=tmp_path)
    assert whole.summary["engines"]["agents"]["growth_rate"]
    assert resumed.summary["engines"] == whole.summary["engines"]
    assert resumed.tables["extinction_offspring"].equals(whole.tables["extinction_offspring"])


@pytest.mark.thorough
@pytest.mark.parametrize("scenario", [sis(5, contacts=pairs()), load("school")])
def test_couples_grow_as_partnership_branching_says(scenario):
    truth = partnership_branching(scenario).growth_rate
    assert_measured(study(scenario, 10_000), growth_rate=(truth, 0.025))


@pytest.mark.thorough
def test_a_fixed_infectious_period_gives_poisson_offspring():
    ending = {"name": "recovery", "from": "I", "to": "R", "duration": fixed(1)}
    result = study(sir(event("S", "I", 1.5, "I"), ending, people=2000), 3000)
    truths = {"growth_rate": (0.8742, 0.015), "offspring_extinction": (0.4172, 0.012)}
    assert_measured(result, generation_ratio=(1.5, 0.012), **truths)
    assert_offspring(result, "index cases", poisson.pmf(range(6), 1.5))


def test_a_few_large_blocks_of_runs_are_enough(monkeypatch):
    monkeypatch.setattr("fadeout.analysis.studies.extinction.early_cases.MOST_CASES", 500)
    result = study(sis(2, size=20_000), 1600)
    assert_measured(result, growth_rate=(1, 0.03))


def test_the_chance_from_offspring_allows_for_a_small_population():
    result = extinction(sis(1.3, size=40, run={"until": 8}), engines=["agents"], runs=6000)
    chance = result.summary["engines"]["agents"]["offspring_extinction"]
    error = (chance["high"] - chance["low"]) / 4
    assert abs(chance["estimate"] - 1 / 1.3) < SIGMAS * error < 0.05
