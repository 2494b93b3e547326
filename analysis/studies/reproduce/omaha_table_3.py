"""Table 3 of Islam and Araz (2014): our values beside it, and the model that it implies."""

from itertools import product

import numpy as np
import pandas as pd

from ....scenarios.scenario import Scenario
from ...engines.ode import ODE
from ...engines.variables import prevalence
from ...outputs.trajectories import ode_table
from ...results.figures.curves import Axis, draw_lines
from ...results.figures.style import BLACK, Axes, legend_above
from ...results.formatting import formatted
from ...results.parts import Chart, Section
from ...theory.equilibria import reproduction_number
from .claims import TRUE, Claim, Published, Tables, stacked

_INTERVALS = (20, 10, 5, 2, 1)  # years between screens
_USES = (0.5, 0.6, 0.7, 0.8, 0.9)  # of condoms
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
_UNITS = {"year": 1, "month": 12, "day": 365}  # that γ might be per, and how many make a year
_YEARS = np.array([0.0, *_TABLE_3])
_TERMS = ["constant", "screening", "acts without a condom"]


def _cells() -> pd.DataFrame:
    rows = [
        (year, interval, use, cells[row][column])
        for (row, interval), (column, use) in product(enumerate(_INTERVALS), enumerate(_USES))
        for year, cells in _TABLE_3.items()
    ]
    return pd.DataFrame(rows, columns=["year", "interval", "condom_use", "published"])


def _rounding(cells: pd.DataFrame) -> pd.Series:
    """Half a unit in each cell's last digit. The table's last row has three decimals."""
    return pd.Series(
        np.where((cells.year == 3) & (cells.interval == 1), 0.0005, 0.005), cells.index
    )


def _met(cells: pd.DataFrame, column: str) -> pd.Series:
    return (cells[column] - cells.published).abs() <= _rounding(cells)


def _recomputed(omaha: Scenario, unit: str) -> pd.DataFrame:
    given = omaha.values()
    cells = _cells()
    arms = cells.drop_duplicates(["interval", "condom_use"])
    read = omaha.set({name: given[name] * _UNITS[unit] for name in ("gamma_a", "gamma_s")})
    grid = {"screening": 1 / arms.interval.to_numpy(), "condom_use": arms.condom_use.to_numpy()}
    paths = prevalence(read, ODE.output_over(read, grid, _YEARS).counts)
    return cells.assign(computed=100 * paths[:, 1:].ravel())


def _terms(cells: pd.DataFrame) -> np.ndarray:
    return np.column_stack([np.ones(len(cells)), 1 / cells.interval, 1 - cells.condom_use])


def _log_linear_fit() -> pd.DataFrame:
    """ln(prevalence) in each year as a sum of `_TERMS`, and the yearly decay between the years."""
    fit = pd.DataFrame({"term": _TERMS})
    for year, cells in _cells().groupby("year"):
        # Rounding moves ln(P) by about rounding/P, so each cell is weighted by the inverse.
        weights = (cells.published / _rounding(cells)).to_numpy()
        fit[f"year_{year}"] = np.linalg.lstsq(
            _terms(cells) * weights[:, None], np.log(cells.published) * weights
        )[0]
    return fit.assign(yearly_decay=(fit.year_1 - fit.year_3) / 2)


def tables(omaha: Scenario) -> Tables:
    fit = _log_linear_fit()
    cells = stacked("gamma_unit", _UNITS, lambda unit: _recomputed(omaha, unit))
    logs = np.where(cells.year == 1, _terms(cells) @ fit.year_1, _terms(cells) @ fit.year_3)
    return {"omaha_table_3": cells.assign(implied=np.exp(logs)), "omaha_implied": fit}


def implied_model(omaha: Scenario, fit: pd.DataFrame) -> Scenario:
    """`omaha` with the clearance and transmission at which it decays as Table 3 does."""
    clearance, _, unprotected = fit.yearly_decay
    # λ holds at the paper's 50% use, and these condoms never fail.
    transmission = -unprotected / 2
    return omaha.set(
        {"lambda": transmission, "lambda_T": 0},
        untreated=1 / clearance,
        condom_efficacy=1,
        gamma_a=0,
        gamma_s=0,
    )


def claims(omaha: Scenario, results: Tables) -> list[Claim]:
    cells = results["omaha_table_3"]
    met = _met(cells, "computed").groupby(cells.gamma_unit).sum()
    misses = (cells.computed - cells.published).abs().groupby(cells.gamma_unit).max()
    tried = ", ".join(f"{misses[unit]:.3g} with γ per {unit}" for unit in _UNITS)
    untransmitted = omaha.set({"lambda": 0, "lambda_T": 0}, screening=1 / _INTERVALS[0])
    floor = 100 * ode_table(untransmitted, _YEARS).prevalence[1]
    yearly = cells.query("gamma_unit == 'year'").computed.to_numpy()
    ours = yearly.reshape(len(_INTERVALS), len(_USES), len(_TABLE_3))
    return [
        Claim(
            "Table 3",
            "prevalence in all 50 cells (cells met to their digits, with the best unit for γ)",
            Published(len(_cells()), 0, "digits"),
            met.max(),
            note=f"The largest miss, in points, is {tried}. Even with no transmission, γ per year "
            f"leaves {floor:.1f}% infected after a year where the table has {_TABLE_3[1][0][0]}%. "
            "The table appears to come from a subcritical model, described below.",
        ),
        Claim(
            "Section 3.2, on Table 3",
            "more frequent screening and more condom use each lower prevalence",
            TRUE,
            bool(np.all(np.diff(ours, axis=0) < 0) and np.all(np.diff(ours, axis=1) < 0)),
        ),
    ]


def _side_by_side(tables: Tables) -> pd.DataFrame:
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


def _implied_chart(cells: pd.DataFrame) -> Chart:
    rows = cells.query("condom_use == 0.5")
    rows = rows.assign(screening=1 / rows.interval, line="fit, year " + rows.year.astype(str))

    def draw(ax: Axes) -> None:
        ax.plot(rows.screening, rows.published, "o", color=BLACK, label="Table 3")
        screening = Axis("screening", "Screening (per year)")
        draw_lines(ax, rows, screening, Axis("implied", "Prevalence (%)", log=True), "line")
        legend_above(ax)

    caption = "Table 3 at 50% condom use. Its logarithm is a straight line in the screening rate."
    return Chart("omaha-implied", caption, draw)


def _implied_section(omaha: Scenario, results: Tables) -> Section:
    fit = results["omaha_implied"]
    cells = results["omaha_table_3"].query("gamma_unit == 'year'")
    clearance, screening, unprotected = fit.yearly_decay
    r0 = reproduction_number(implied_model(omaha, fit))
    first, third = _TABLE_3[1][0][0], _TABLE_3[3][0][0]
    text = [
        "With s = 1/(years between screens) and c the condom use, we fit the logarithm of Table "
        f"3's percentages as a sum of terms in 1, s and 1 − c. It meets "
        f"{_met(cells, 'implied').sum()} of the {len(cells)} cells to their digits.",
        f"From year 1 to year 3, prevalence then decays at {clearance:.3f} + {screening:.3f}s − "
        f"{-unprotected:.3f}(1 − c) a year. Those terms look like natural clearance (365/300 = "
        f"{365 / 300:.3f}), screening, and a transmission rate far below Table 2's 1.95. At 35% "
        f"screening that model has R₀ = {r0:.2f}, where the one described has "
        f"{reproduction_number(omaha):.2f}.",
        "This is an inference from the table, not a reproduction. Nor does it explain the first "
        f"year: run backwards, the decay starts from {first * np.sqrt(first / third):.1f}%, not "
        "14.39%.",
    ]
    title = "omaha: the subcritical model that Table 3 implies"
    return Section(title, text, formatted(fit), [_implied_chart(cells)])


def sections(omaha: Scenario, results: Tables) -> list[Section]:
    text = "Prevalence in percent: ours with γ per year, and the paper's in brackets."
    parts = [Section("omaha: Table 3", [text], _side_by_side(results))]
    if "omaha_implied" in results:
        parts.append(_implied_section(omaha, results))
    return parts
