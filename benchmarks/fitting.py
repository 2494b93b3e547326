"""Fits against known answers: python benchmarks/fitting.py [PART]...

`large`, `small`, `two` and `couples` count how often the default fit's intervals cover the truth,
and `agents` does so for three parameters. The others are `resistance` and `county`. `school FILE`
takes the daily numbers in bed in the boarding-school influenza of 1978, in a column named B.
"""

import sys
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from fadeout import FadeoutWarning, Scenario, compare, fit, load, simulate, survey
from fadeout.analysis.studies.fit.likelihood import FittedFile, Likelihood
from fadeout.analysis.studies.fit.particle_filter import log_likelihood
from fadeout.analysis.studies.fit.problem import problem_of

warnings.simplefilter("ignore", FadeoutWarning)
SIS = Scenario(
    infected=["I"],
    parameters={"beta": 1.25},
    initial={"S": 800, "I": 200},
    events=[
        {"name": "infection", "from": "S", "to": "I", "rate": "beta", "by": ["I"]},
        {"name": "recovery", "from": "I", "to": "S", "rate": 1},
    ],
    run={"until": 8, "every": 1},
)
COUPLES = {"contacts": {"kind": "partnerships", "form": 10, "separate": 5}}
# Each has a scenario, the range that the fit is given, and that of the truths.
DESIGNS = {
    "large": (SIS.set({"initial": {"S": 990_000, "I": 10_000}}), (0.5, 4), (1.5, 2.5)),
    "small": (SIS.set({"initial": {"S": 140, "I": 60}}), (0.5, 4), (1.5, 2.5)),
    "two": (SIS.set({"initial": {"S": 198, "I": 2}}), (0.5, 4), (1.5, 2.5)),
    "couples": (SIS.set({"initial": {"S": 300, "I": 200}} | COUPLES), (1, 12), (3.5, 6)),
}
TRIALS, TESTED = 100, 300
Trial = tuple[
    list[bool], str
]  # whether each interval covered its truth, and how chance was treated
TOWN = load("young-adults", {"population": 2000, "run.until": 8, "uncertainty": None})
RANGES = {"to_female": (0.06, 0.3), "screening": (0.05, 0.8), "partnerships.casual.form": (1, 3)}
ASKED = [
    {"outcome": "prevalence", "group": "female"},
    {"outcome": "tested", "group": "female"},
    {"outcome": "partners", "at_least": 2},
]
SAMPLE = 1500  # people behind each target


def covered(result, truth: dict[str, float]) -> Trial:  # noqa: ANN001
    fitted = result.summary["parameters"]
    hits = [fitted[name]["low"] < value < fitted[name]["high"] for name, value in truth.items()]
    return hits, result.summary["chance"]


def default_trial(design: str, seed: int) -> Trial:
    """Eight yearly surveys of one run in which the infection lasted."""
    scenario, searched, truths = DESIGNS[design]
    rng, engine = np.random.default_rng(seed), "agents" if design == "couples" else "counts"
    while True:
        truth = {"beta": rng.uniform(*truths)}
        keys = {"engines": [engine], "runs": 1, "seed": int(rng.integers(2**32)), "workers": 1}
        path = simulate(scenario.set(truth), **keys).tables["paths"][1:]
        if path.prevalence.iloc[-1]:
            break
    positive = rng.binomial(TESTED, path.prevalence)
    data = pd.DataFrame({"time": path.time, "positive": positive, "tested": TESTED})
    return covered(fit(scenario, data, {"beta": searched}, seed=seed, workers=1), truth)


def agents_trial(seed: int) -> Trial:
    """Three targets from samples of one run, whose parameters are drawn from the priors."""
    rng = np.random.default_rng(seed)
    truth = {name: rng.uniform(*ends) for name, ends in RANGES.items()}
    real = TOWN.set(truth | {"targets": [target | {"value": 0.5} for target in ASKED]})
    shares = survey(real, runs=1, seed=1000 + seed, workers=1).tables["targets"].estimate
    targets = []
    for target, positive in zip(ASKED, rng.binomial(SAMPLE, shares), strict=True):
        margin = 1.96 * np.sqrt((1 - positive / SAMPLE) / (4 * SAMPLE))  # of the square root
        root = np.sqrt(positive / SAMPLE)
        ends = {"low": max(root - margin, 0) ** 2, "high": (root + margin) ** 2}
        targets.append(target | {"value": root**2} | ends)
    result = fit(TOWN.set({"targets": targets}), None, RANGES, runs=600, seed=seed, workers=1)
    return covered(result, truth)


def timed(trial: Callable[[int], Trial], seed: int) -> tuple[list[bool], str, float]:
    started = time.process_time()
    return *trial(seed), time.process_time() - started


def coverage(name: str, trial: Callable[[int], Trial]) -> None:
    with ProcessPoolExecutor(2) as pool:
        hits, methods, times = zip(*pool.map(partial(timed, trial), range(TRIALS)), strict=True)
    seconds = np.mean(times)
    covering = f"{np.sum(hits, axis=0)} of {TRIALS} covered"
    print(f"{name}: {covering}; {dict(Counter(methods))}; {seconds:.1f} s a fit", flush=True)


def resistance() -> None:
    """The priors and ranges of Fingerhuth and others. Resistance spreads at the treatment rate."""
    base = load("resistant-gonorrhoea")
    free = {"treated": 0.5, "duration": 0.25, "ratio": 0.5, "mutation": 0}
    free |= {"treatment": "treated / duration", "clearance": "(1 - treated) / duration"}
    priors = {name: {"low": 0, "high": 1} for name in ("epsilon", "beta_low", "ratio", "treated")}
    priors["duration"] = {"distribution": "gamma", "mean": 0.25, "sd": 0.25 / 2**0.5}
    parameters = base.to_dict()["parameters"] | free | {"beta_high": "ratio * beta_low"}
    base = base.set({"parameters": parameters, "uncertainty": priors, "run.until": 300})
    # Without a trickle of cases, the ODE follows each dying infection down to 1e-100 people.
    trickle = {"name": "trickle", "from": "S", "to": "I_W", "rate": 1e-8}
    base = base.set({"add.events": trickle})
    men = {"share_low": 0.94717665, "partners_low": 0.40686607, "partners_high": 30.48779081}
    for name, settings, prevalence, treated, published in (
        ("heterosexuals", {}, ("0.16%", "0.38%"), (0.0012, 0.0036), 0.88),
        ("men who have sex with men", men, ("1.19%", "2.79%"), (0.0588, 0.0719), 3.12),
    ):
        ranges = {"prevalence": prevalence, "treatment": treated}
        targets = [
            {"outcome": key, "low": low, "high": high} for key, (low, high) in ranges.items()
        ]
        started = time.perf_counter()
        aimed = base.set(settings | {"targets": targets})
        draws = fit(aimed, engines=["ode"]).tables["posterior"]
        median = (draws.treated / draws.duration).median()
        seconds = time.perf_counter() - started
        print(f"{name}: {median:.2f} a year, against {published}; {seconds:.0f} s", flush=True)


def county() -> None:
    """The job of the manual's page on fitting, at its full size."""
    manual = Path(__file__).parents[1] / "docs" / "fitting.md"
    text = manual.read_text(encoding="utf-8").split("```toml\n# county.toml\n")[1].split("```")[0]
    with tempfile.TemporaryDirectory() as folder:
        (file := Path(folder, "county.toml")).write_text(text, encoding="utf-8")
        started = time.perf_counter()
        fitted = fit(file)
    halfway = time.perf_counter()
    print(fitted, compare(fitted.fitted), sep="\n")
    print(f"fit: {halfway - started:.0f} s; compare: {time.perf_counter() - halfway:.0f} s")


def school(file: str) -> None:
    in_bed = pd.read_csv(file, comment="#")["B"]
    steps = [("S", "I", 3.6029, ["I"]), ("I", "B", 2.0011, None), ("B", "R", 512 / 1540, None)]
    scenario = Scenario(
        infected=["I"],
        initial={"S": 762, "I": 1, "B": 0, "R": 0},
        events=[
            {"name": f"to {to}", "from": source, "to": to, "rate": f"{rate} per day", "by": by}
            for source, to, rate, by in steps
        ],
    )
    rows = pd.DataFrame({"time": np.arange(1, len(in_bed) + 1) / 365, "count": in_bed})
    likelihood = Likelihood(scenario, [FittedFile(file, rows.assign(group="all", event="B"))])
    problem = problem_of(scenario, likelihood, {"reporting": (0, 1)}, None)
    reported = np.full(len(rows), 0.9453)
    estimates = [
        log_likelihood(problem, scenario, reported, 1e9, 20_000, seed) for seed in range(20)
    ]
    mean = np.logaddexp.reduce(estimates) - np.log(len(estimates))
    print(
        f"log-likelihood {mean:.2f}; single filters have an sd of {np.std(estimates, ddof=1):.2f}"
    )


if __name__ == "__main__":
    parts = sys.argv[1:] or [*DESIGNS, "agents", "resistance", "county"]
    for design in filter(parts.__contains__, DESIGNS):
        coverage(design, partial(default_trial, design))
    if "agents" in parts:
        coverage("agents", agents_trial)
    if "resistance" in parts:
        resistance()
    if "county" in parts:
        county()
    if "school" in parts:
        school(parts[parts.index("school") + 1])
