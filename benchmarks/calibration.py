"""How often the 95% intervals cover a known truth: python benchmarks/calibration.py

With `growth` after it, and then any names from `growth_models`, it does only those.
"""

import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
import pandas as pd
from growth_models import MODELS

from fadeout.analysis import extinction, fit, simulate, threshold
from fadeout.analysis.stats.intervals import wilson
from fadeout.models import Event, FadeoutWarning
from fadeout.scenarios import Scenario

warnings.simplefilter("ignore", FadeoutWarning)
TRIALS = 300
SIS = Scenario(
    infected=["I"],
    parameters={"beta": 3, "recovery": 1},
    initial={"S": 99_000, "I": 1000},
    events=[
        Event(name="infection", source="S", to="I", rate="beta", by=["I"]),
        Event(name="recovery", source="I", to="S", rate="recovery"),
    ],
    run={"until": 6, "every": 0.5},
)


def ode(variable: str) -> pd.Series:
    return simulate(SIS, engines=["ode"]).series(variable).ode.iloc[1:]


def covers(data: pd.DataFrame, ranges: dict[str, tuple[float, float]]) -> bool:
    beta = fit(SIS, data, ranges, workers=1).summary["parameters"]["beta"]
    return beta["low"] < 3 < beta["high"]


def fit_to_surveys(seed: int) -> bool:
    share = ode("prevalence")
    positive = np.random.default_rng(seed).binomial(300, share)
    data = pd.DataFrame({"time": share.index, "positive": positive, "tested": 300})
    return covers(data, {"beta": (1, 6), "recovery": (0.3, 3)})


def fit_to_counts(seed: int) -> bool:
    mean = 0.3 * ode("incidence")
    count = np.random.default_rng(seed).negative_binomial(20, 20 / (20 + mean))
    data = pd.DataFrame({"time": mean.index, "count": count})
    return covers(data, {"beta": (1, 6), "reporting": (0.05, 1)})


def threshold_search(seed: int) -> bool:
    """One case in 100 infects at the rate 2.97, so it recovers first 3 times in 4 at 8.91."""
    scenario = SIS.set({"extinction.outbreak": 2, "population": 100})
    keys = {"target": 0.75, "engines": ["counts"], "runs": 640, "seed": seed, "workers": 1}
    summary = threshold(scenario, "recovery", (2, 30), **keys).summary
    return summary["low"] < 8.91 < summary["high"]


def shared_starts(seed: int) -> bool:
    """With partnerships that never change, 100 men and 300 women make 100 couples."""
    settings = {"initial": {"S": 300, "I": 0, "M": 100, "J": 0}, "infected": ["I", "J"]}
    settings["groups"] = {"f": ["S", "I"], "m": ["M", "J"]}
    settings["contacts"] = {"kind": "partnerships", "between": ["f", "m"], "form": 9, "separate": 0}
    settings["events"] = [
        Event(name="infection", source="S", to="I", per_partner=1, by=["J"]),
        Event(name="infection", source="M", to="J", per_partner=1, by=["I"]),
        Event(name="recovery", source="I", to="S", rate=1),
    ]
    settings["extinction"] = {"introduce": {"I": 1}, "outbreak": 2}
    result = extinction(SIS.set(settings), runs=2000, seed=seed, workers=1)
    agents = result.summary["engines"]["agents"]
    return agents["low"] < 1 - 1 / 3 / 2 < agents["high"]


def report(trial: Callable[[int], bool]) -> None:
    with ProcessPoolExecutor() as pool:
        hits = sum(pool.map(trial, range(TRIALS)))
    low, high = wilson(hits, TRIALS)
    print(
        f"{trial.__name__}: {hits / TRIALS:.1%} of {TRIALS} ({low:.1%} to {high:.1%})", flush=True
    )


def measure_growth(scenario: Scenario, seed: int) -> dict:
    result = extinction(scenario, engines=["agents"], runs=1000, seed=seed, workers=1)
    return result.summary["engines"]["agents"]


def report_growth(name: str) -> None:
    scenario, truths = MODELS[name]()
    with ProcessPoolExecutor() as pool:
        trials = list(pool.map(partial(measure_growth, scenario), range(TRIALS)))
    for key, truth in truths.items():
        estimates = pd.DataFrame([trial[key] or {} for trial in trials], dtype=float)
        estimates = estimates.reindex(columns=["estimate", "low", "high"]).dropna()
        hits = int(((estimates.low < truth) & (truth < estimates.high)).sum())
        print(
            f"{name}, {key}: {hits} of {len(estimates)} given; truth {truth:.3f}, mean "
            f"{estimates.estimate.mean():.3f}, standard deviation {estimates.estimate.std():.3f}",
            flush=True,
        )


if __name__ == "__main__":
    if sys.argv[1:2] != ["growth"]:
        for check in (threshold_search, shared_starts, fit_to_surveys, fit_to_counts):
            report(check)
    for model in sys.argv[2:] or MODELS:
        report_growth(model)
