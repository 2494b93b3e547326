"""Intervals from introductions that share a population, and with it their cases' futures."""

import numpy as np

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
