"""Intervals from introductions that share a population, and with it their cases' futures."""

import numpy as np
import pytest

from fadeout.analysis.engines.agents import AGENTS
from fadeout.analysis.introductions.runs import introductions, tally_runs
from fadeout.scenarios import Scenario
from support import assert_share, event, pairs

RUNS, TRIALS = 320, 40


def test_the_interval_by_time_covers_where_few_people_can_be_the_first_case():
    """Nothing spreads, so a case lasts as long as its person stays, and there are only four."""
    scenario = Scenario(
        infected=["I"],
        initial={"S": 4, "I": 0, "V": 196},
        events=[
            event("S", "I", None, "I", per_partner=1e-9),
            event(["S", "I"], "S", 1, replace=True),
        ],
        contacts=pairs(),
        extinction={"introduce": {"I": 1}, "until": 40, "outbreak": 3},
    )
    ensemble = introductions(scenario, AGENTS, [1.0])
    assert ensemble.recorded
    covered = 0
    for trial in range(TRIALS):
        tally = tally_runs(ensemble, trial * RUNS, RUNS)
        shares = tally.shares(tally.by_time, tally.spread_by_time, np.zeros(2, bool))
        covered += shares["low"][0] < 1 - np.exp(-1) < shares["high"][0]
    assert_share(covered / TRIALS, 0.95, TRIALS)


@pytest.mark.thorough
@pytest.mark.parametrize("runs", [40, 400])
def test_the_interval_covers_where_a_small_core_decides(runs):
    """With 40 runs there is one recording, and so no estimate of how recordings differ."""
    classes = {"most": {"share": 0.95, "level": 0.5}, "core": {"share": 0.05, "level": 12}}
    scenario = Scenario(
        infected=["I"],
        initial={"S": 2000, "I": 0},
        events=[event("S", "I", None, "I", per_partner=3), event("I", "S", 1)],
        activity={"classes": classes},
        contacts=pairs(form=2, separate=3, max_partners=4),
        extinction={"until": 10, "outbreak": 30},
    )
    ensemble, trials = introductions(scenario, AGENTS), 150
    assert ensemble.recorded
    summaries = [tally_runs(ensemble, trial * runs, runs).summary() for trial in range(trials)]
    truth = np.mean([summary["estimate"] for summary in summaries])
    assert 0.3 < truth < 0.95
    covered = np.mean([summary["low"] < truth < summary["high"] for summary in summaries])
    assert_share(covered, 0.95, trials)
