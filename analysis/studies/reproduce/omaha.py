"""Islam and Araz (2014): screening, and the two uncertainty analyses."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ....scenarios.files import load
from ....scenarios.scenario import Scenario
from ...engines.ode import ODE
from ...engines.variables import prevalence
from ...outputs.trajectories import ode_table
from ...theory.equilibria import equilibria
from . import omaha_table_3
from .claims import Claim, Published, Tables, exactly, printed, settling_time, stacked

TITLE = "omaha: Islam and Araz (2014)"
SEED = 1
DRAWS = 1000
_PAPERS_DRAWS = 20
_REPEATS = 10_000  # of a sample of the paper's size
_RATES = (0.35, 0.45, 0.55, 0.65, 0.75, 0.85)  # of screening; the first is the baseline
_STEADY_WITHIN = 0.05  # of the starting prevalence: about what a graph can show


def _course(omaha: Scenario, rate: float, years: int) -> pd.DataFrame:
    """Month by month: prevalence, and the infections and recoveries since time 0."""
    path = ode_table(omaha.set(screening=rate), np.arange(12 * years + 1) / 12)
    totals = path.fillna(0).cumsum()
    recovered = totals["natural recovery events"] + totals["cure events"]
    return path[["prevalence"]].assign(cumulative_cases=totals.incidence, total_recovered=recovered)


def _screening(omaha: Scenario, rate: float) -> pd.DataFrame:
    path = _course(omaha, rate, 3)
    base = _course(omaha, _RATES[0], 3)
    averted = base.cumulative_cases - path.cumulative_cases
    table = path.assign(cases_averted=averted, share_averted=averted / base.cumulative_cases)
    return table.reset_index()


def _outcomes(omaha: Scenario) -> pd.DataFrame:
    """For each screening rate: the totals after two years, and when prevalence settles."""
    rows = []
    for rate in _RATES:
        path = _course(omaha, rate, 10)  # as long as the paper simulated
        start, end = path.prevalence.iloc[[0, -1]]
        steady = settling_time(path.prevalence, end, _STEADY_WITHIN * start)
        totals = path.loc[2.0, ["cumulative_cases", "total_recovered"]]
        rows.append({"screening": rate, **totals, "years_to_steady_state": steady})
    return pd.DataFrame(rows)


def _sampled_width(values: np.ndarray) -> tuple[float, float]:
    """The 10th to 90th percentile as the paper's 20 draws would give it: its mean and its SD."""
    samples = np.random.default_rng(SEED).choice(values, (_REPEATS, _PAPERS_DRAWS))
    low, high = np.quantile(samples, [0.1, 0.9], axis=1)
    return float(np.mean(high - low)), float(np.std(high - low))


def _uncertainty(omaha: Scenario, name: str) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The band of prevalence over time, and the band's last width for each meaning of cases."""
    # λ is normal with variance 0.95, cut off at 0. The duration is uniform on 200 to 400 days.
    mean, sd = 1.95, np.sqrt(0.95)
    law: Any = {
        "lambda": stats.truncnorm(-mean / sd, np.inf, mean, sd),
        "untreated": stats.uniform(200 / 365, 200 / 365),
    }[name]
    draws = law.ppf(stats.qmc.LatinHypercube(1, rng=SEED).random(DRAWS)[:, 0])
    times = np.linspace(0, 5, 61)
    output = ODE.output_over(omaha, {name: draws}, times)
    paths = prevalence(omaha, output.counts)
    # A Latin hypercube places each percentile to within a stratum or two.
    low, high = (
        np.quantile(paths, np.add(at, [-1 / DRAWS, 0, 1 / DRAWS]), axis=0) for at in (0.1, 0.9)
    )
    error = (low[2] - low[0] + high[2] - high[0]) / 2
    columns = {"time": times, "prevalence": paths.mean(axis=0), "low": low[1], "high": high[1]}
    band = pd.DataFrame(columns | {"width_error": error, "draws": DRAWS, "seed": SEED})
    cases = output.infections[:, -1] / output.counts[:, -1].sum(axis=1)
    widths = [
        (outcome, *_sampled_width(100 * values), SEED)
        for outcome, values in (("cumulative cases", cases), ("prevalence", paths[:, -1]))
    ]
    return band, pd.DataFrame(widths, columns=["outcome", "width", "sd", "seed"])


def _conservation_claim(omaha: Scenario) -> Claim:
    steady = pd.Series(equilibria(omaha).endemic)
    share = steady / steady.sum()
    # Every other term of equations 1 to 7 appears once with each sign.
    net = share.RN * (share.Ia + share.Is - 2) / omaha.values()["untreated"]
    return Claim(
        "Section 3.1",
        "people only move between compartments (sum of equations 1 to 7, in shares a year)",
        exactly(0),
        net,
        proof="As printed, the equations add up to θ_N·R_N·(Ia + Is − 2), given here at our "
        "endemic state. In equations 3, 4 and 6, natural recovery has to be θ_N·Ia and θ_N·Is, "
        "flowing into R_N. Every other row uses that correction, and reads γ per year.",
    )


def _screening_claims(omaha: Scenario, tables: Tables) -> list[Claim]:
    outcomes = tables["omaha_outcomes"].set_index(["model", "screening"])
    cases = outcomes.cumulative_cases.unstack()
    base = cases[_RATES[0]]
    averted = base - cases[_RATES[-1]]
    people = sum(equilibria(omaha).infection_free.values())
    with_initial = 100 * averted / (base + people * omaha.values()["prevalence"])
    slowest = outcomes.years_to_steady_state.groupby("model").max()
    return [
        Claim(
            "Abstract and section 3.2",
            "screening 85% instead of 35% cuts two years' cumulative cases (%)",
            printed("9"),
            100 * averted["described"] / base["described"],
            note="The paper does not say how it counts. We count new infections. With the initial "
            f"cases the cut is {with_initial['described']:.0f}%, and as a share of the population "
            f"{100 * averted['described'] / people:.0f}%. The model that Table 3 implies gives "
            f"{100 * averted['implied'] / base['implied']:.0f}%, or "
            f"{with_initial['implied']:.0f}% with the initial cases.",
        ),
        Claim(
            "Section 3.2",
            "years to reach a steady state (at the slowest screening rate to do so)",
            printed("2"),
            slowest["described"],
            note="We call prevalence steady once its distance from its value in year 10 is under "
            f"{_STEADY_WITHIN:.0%} of its starting value. The model that Table 3 implies takes "
            f"{slowest['implied']:.1f} years, by dying out.",
        ),
    ]


def _uncertainty_claims(tables: Tables) -> list[Claim]:
    widths = tables["omaha_widths"].set_index(["parameter", "outcome"])
    remarks = {
        "lambda": "So here λ matters more than the untreated duration, where the paper finds the "
        "opposite.",
        "untreated": "Table 3's prevalence is too low for such a gap, so any agreement may be "
        "chance.",
    }
    claims = []
    for figure, name, digits in ((3, "lambda", "4.7"), (4, "untreated", "17")):
        paper = printed(digits)
        cases: Any = widths.loc[(name, "cumulative cases")]
        prevalence: Any = widths.loc[(name, "prevalence")]
        claims.append(
            Claim(
                f"Section 3.3, on Figure {figure}",
                f"10th to 90th percentile of Ia + Is on day 1,825, varying `{name}` (points)",
                Published(paper.value, paper.tolerance + 2 * prevalence.sd, "sampling"),
                prevalence.width,
                note=f"Ours is the mean over samples of {_PAPERS_DRAWS} draws, as many as the "
                f"paper's (seed {SEED}). For cumulative cases it is {cases.width:.0f} ± "
                f"{2 * cases.sd:.0f}. {remarks[name]}",
            )
        )
    return claims


def compute() -> tuple[list[Claim], Tables]:
    omaha = load("omaha")
    table_3 = omaha_table_3.tables(omaha)
    implied = omaha_table_3.implied_model(omaha, table_3["omaha_implied"])
    models = {"described": omaha, "implied": implied}
    varied = {name: _uncertainty(omaha, name) for name in ("lambda", "untreated")}
    tables = {
        "omaha_screening": stacked("screening", _RATES, partial(_screening, omaha)),
        **table_3,
        "omaha_uncertainty": stacked("parameter", varied, lambda name: varied[name][0]),
        "omaha_widths": stacked("parameter", varied, lambda name: varied[name][1]),
        "omaha_outcomes": stacked("model", models, lambda name: _outcomes(models[name])),
    }
    claims = [
        _conservation_claim(omaha),
        *_screening_claims(omaha, tables),
        *omaha_table_3.claims(omaha, tables),
        *_uncertainty_claims(tables),
    ]
    return claims, tables
