"""Islam and Araz (2014): screening, Table 3 and the two uncertainty analyses."""

from functools import partial
from itertools import product
from typing import Any

import numpy as np
import pandas as pd
from scipy import stats

from ...scenarios.files import load
from ...scenarios.scenario import Scenario
from ..figures.curves import PREVALENCE, TIME, Axis, lines
from ..ode import integrate_over
from ..result import Chart
from ..trajectories import ode_table, prevalence_in
from .claims import Claim, Tables, stacked

TITLE = "omaha: Islam and Araz (2014)"
SEED, DRAWS = 1, 1000
_INTERVALS, _USES = (20, 10, 5, 2, 1), (0.5, 0.6, 0.7, 0.8, 0.9)
# Table 3, in percent: years since the start, then screening interval by condom use.
_TABLE_3 = {
    1: [
        [1.75, 1.72, 1.70, 1.67, 1.64],
        [1.69, 1.66, 1.64, 1.61, 1.58],
        [1.58, 1.55, 1.53, 1.50, 1.48],
        [1.28, 1.26, 1.24, 1.22, 1.20],
        [0.92, 0.90, 0.89, 0.87, 0.86],
    ],
    3: [
        [0.19, 0.17, 0.16, 0.15, 0.14],
        [0.16, 0.15, 0.14, 0.13, 0.12],
        [0.13, 0.12, 0.11, 0.10, 0.09],
        [0.06, 0.05, 0.05, 0.05, 0.04],
        [0.016, 0.015, 0.014, 0.013, 0.012],
    ],
}
_UNITS = {"year": 1, "month": 12, "day": 365}
_CONSERVED = "Equations 3, 4 and 6 do not conserve people as printed, and γ is read per year."


def _screening(omaha: Scenario, rate: float) -> pd.DataFrame:
    times = np.arange(37) / 12
    path, base = (ode_table(omaha.set(screening=value), times) for value in (rate, 0.35))
    averted = (base.incidence - path.incidence).fillna(0).cumsum()
    found = path[["prevalence"]].assign(cases_averted=averted)
    return found.assign(share_averted=averted / base.incidence.cumsum()).reset_index()


def _table_3(omaha: Scenario, unit: str) -> pd.DataFrame:
    given, rows = omaha.values(), []
    treatment = {name: given[name] * _UNITS[unit] for name in ("gamma_a", "gamma_s")}
    for (row, interval), (column, use) in product(enumerate(_INTERVALS), enumerate(_USES)):
        arm = omaha.set(treatment, screening=1 / interval, condom_use=use)
        path = ode_table(arm, np.array([0.0, 1, 3]), 1e-8).prevalence
        rows += [
            (year, interval, use, cells[row][column], 100 * path[year])
            for year, cells in _TABLE_3.items()
        ]
    return pd.DataFrame(rows, columns=["year", "interval", "condom_use", "published", "computed"])


def _bands(omaha: Scenario, name: str) -> pd.DataFrame:
    sd = np.sqrt(0.95)
    law: Any = {
        "lambda": stats.truncnorm(-1.95 / sd, np.inf, 1.95, sd),
        "untreated": stats.uniform(200 / 365, 200 / 365),
    }[name]
    draws = law.ppf(stats.qmc.LatinHypercube(1, rng=SEED).random(DRAWS)[:, 0])
    times = np.linspace(0, 5, 61)
    paths = prevalence_in(omaha, integrate_over(omaha, {name: draws}, times))
    # A Latin hypercube places each percentile to within a stratum or two.
    low, high = (
        np.quantile(paths, np.add(at, [-1 / DRAWS, 0, 1 / DRAWS]), axis=0) for at in (0.1, 0.9)
    )
    error = (low[2] - low[0] + high[2] - high[0]) / 2
    columns = {"time": times, "prevalence": paths.mean(axis=0), "low": low[1], "high": high[1]}
    return pd.DataFrame(columns | {"width_error": error, "draws": DRAWS, "seed": SEED})


def _claims(tables: Tables) -> list[Claim]:
    at = 100 * tables["omaha_screening"].set_index(["screening", "time"]).prevalence
    grid = tables["omaha_table_3"]
    misses = (grid.computed - grid.published).abs().groupby(grid.gamma_unit).max()
    tried = ", ".join(f"{misses[unit]:.3g} with γ per {unit}" for unit in _UNITS)
    cells = grid.query("gamma_unit == 'year'").set_index(["year", "interval", "condom_use"])
    last = tables["omaha_uncertainty"].groupby("parameter").last()
    widths, errors = 100 * (last.high - last.low), 100 * last.width_error
    claims = [
        Claim(
            "Screening at 35% holds the survey's prevalence (% after two years)",
            14.39,
            at[0.35, 2],
            0.5,
            correction=_CONSERVED,
        ),
        Claim(
            "Screening at 85% instead of 35% gains around 9 points (after two years)",
            9,
            at[0.35, 2] - at[0.85, 2],
            1,
            f"The gain reaches {at[0.35, 3] - at[0.85, 3]:.1f} only after three years.",
            _CONSERVED,
        ),
        Claim(
            "The system is steady after two years (fall in year 3 at 85% screening, points)",
            0,
            at[0.85, 2] - at[0.85, 3],
            0.5,
            "At 85% R0 is below 1, so prevalence keeps falling.",
            _CONSERVED,
        ),
    ]
    reason = "The paper gives γ no unit; this reads it per year, which holds 14.39% steady."
    for year, interval in ((1, 20), (3, 1)):
        cell: Any = cells.loc[(year, interval, 0.5)]
        claim = f"Table 3: % infected in year {year}, at {interval} years between screens"
        claims.append(Claim(claim, cell.published, cell.computed, 0.005, reason, _CONSERVED))
    reason = f"No unit for γ fits. The largest miss is {tried}."
    claim = "Table 3: all 50 cells (largest miss, best unit for γ)"
    claims.append(Claim(claim, 0, misses.min(), 0.005, reason, _CONSERVED))
    for figure, name, published in ((3, "lambda", 4.7), (4, "untreated", 17)):
        claim = f"Figure {figure}: 10th to 90th percentile on day 1,825, varying `{name}` (points)"
        reason = (
            f"The stated distribution gives a wider band (±{errors[name]:.1g}, from {DRAWS} draws "
            f"with seed {SEED}). The paper drew 20, and does not give all its rates."
        )
        claims.append(Claim(claim, published, widths[name], published / 4, reason, _CONSERVED))
    return claims


def compute() -> tuple[list[Claim], Tables]:
    omaha, rates = load("omaha"), (0.35, 0.45, 0.55, 0.65, 0.75, 0.85)
    tables = {
        "omaha_screening": stacked("screening", rates, partial(_screening, omaha)),
        "omaha_table_3": stacked("gamma_unit", _UNITS, partial(_table_3, omaha)),
        "omaha_uncertainty": stacked("parameter", ("lambda", "untreated"), partial(_bands, omaha)),
    }
    return _claims(tables), tables


def beside_table_3(tables: Tables) -> pd.DataFrame:
    rows = tables["omaha_table_3"].query("gamma_unit == 'year'")
    cells = [
        f"{ours:.3g} ({theirs:g})"
        for ours, theirs in zip(rows.computed, rows.published, strict=True)
    ]
    wide = rows.assign(cell=cells).pivot(
        index=["year", "interval"], columns="condom_use", values="cell"
    )
    wide = wide.rename(columns="condoms {:.0%}".format).reset_index()
    return wide.rename(columns={"interval": "years between screens"}).astype(str)


def charts(tables: Tables) -> list[Chart]:
    screening = tables["omaha_screening"]
    averted = Axis("cases_averted", "Infections averted so far")
    found = [
        lines(
            "omaha-2",
            "Figure 2: (Ia + Is)/N at each yearly screening rate.",
            screening,
            TIME,
            PREVALENCE,
            "screening",
        ),
        lines(
            "omaha-2-averted",
            "Figure 2: infections averted among 8,000, against screening at 0.35.",
            screening,
            TIME,
            averted,
            "screening",
        ),
    ]
    for figure, name, law in (
        (3, "lambda", "λ from Normal(1.95, variance 0.95), cut off at 0"),
        (4, "untreated", "the untreated duration from Uniform(200, 400) days"),
    ):
        rows = tables["omaha_uncertainty"].query(f"parameter == '{name}'")
        caption = f"Figure {figure}: mean and 10th to 90th percentile with {law}"
        caption += f"; {DRAWS:,} draws, seed {SEED}."
        found.append(lines(f"omaha-{figure}", caption, rows, TIME, PREVALENCE))
    return found
