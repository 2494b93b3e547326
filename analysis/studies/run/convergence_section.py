"""How the chance of extinction by size of population is shown."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from ....scenarios.scenario import Scenario
from ...engines.branching import BRANCHING
from ...engines.counts import COUNTS
from ...engines.exact import EXACT, bound_text
from ...results.figures.style import Axes, as_percent, legend_above, logarithmic
from ...results.formatting import interval, listed, percent
from ...results.parts import Chart, Section


def _chart(table: pd.DataFrame) -> Chart:
    def draw(ax: Axes) -> None:
        ax.axhline(table.branching[0], color=BRANCHING.colour, label="branching")
        solved = table.dropna(subset="exact")
        if len(solved):
            look = {"color": EXACT.colour, "markersize": 11, "markerfacecolor": "none"}
            ax.plot(solved.population, solved.exact, "s-", label="exact", **look)
        arms = [(table.counts - table.low).clip(lower=0), (table.high - table.counts).clip(lower=0)]
        look = {"color": COUNTS.colour, "fmt": "o", "capsize": 4}
        ax.errorbar(table.population, table.counts, arms, label="counts", **look)
        ax.set(xlabel="Population N", ylabel="Chance of dying out")
        logarithmic(ax)
        as_percent(ax.yaxis)
        legend_above(ax)

    caption = "The chance of dying out as the population grows, with 95% intervals for `counts`."
    return Chart("convergence", caption, draw)


def _shown(table: pd.DataFrame) -> pd.DataFrame:
    rows = []
    for row in table.to_dict("records"):
        limits = {"at once": row["outbreak"], "in all": row["outbreak_infections"]}
        rule = " or ".join(f"{cases:,} {how}" for how, cases in limits.items() if pd.notna(cases))
        rows.append(
            {
                "N": f"{row['population']:,}",
                "an epidemic is": rule,
                "exact": percent(row["exact"]),
                "counts": percent(row["counts"]),
                "95% interval": interval(row["low"], row["high"]),
                "runs": f"{row['runs']:,}",
                "branching": percent(row["branching"]),
            }
        )
    shown = pd.DataFrame(rows)
    return shown.loc[:, shown.astype(bool).any()]


def _at(row: Mapping[Any, Any]) -> str:
    """The chance at one size: by `exact` if that is given, and otherwise by `counts`."""
    chance = percent(row["exact"])
    if pd.isna(row["exact"]):
        chance = f"{percent(row['counts'])} ({interval(row['low'], row['high'])})"
    return f"{chance} among {row['population']:,} people"


def _sentence(table: pd.DataFrame) -> str:
    smallest, *_, largest = table.to_dict("records")
    return (
        f"Under random mixing the chance of dying out is {_at(smallest)} and {_at(largest)}; as "
        f"the population grows it tends to the {percent(table.branching[0])} of `branching`."
    )


def _against_counts(table: pd.DataFrame) -> str:
    solved = table.dropna(subset="exact")
    if solved.empty:
        return "`exact` could not be solved quickly at any of these sizes."
    within = solved.exact.between(solved.low, solved.high).sum()
    text = (
        "`exact` and `counts` answer the same question, so they differ only by chance: `exact` is "
        f"within the 95% interval at {within} of the {len(solved)} sizes where it is given."
    )
    if solved.exact_error_bound.notna().any():
        text += f" Its numerical error is at most {bound_text(solved.exact_error_bound.max())}."
    if len(solved) < len(table):
        text += " At the other sizes it would be slow, or is out of reach."
    return text


def sections(scenario: Scenario, table: pd.DataFrame) -> list[Section]:
    """The screen has one sentence. The report adds the figure, the table and the reasons."""
    reasons = (
        "In a small population the first cases use up those whom they could infect, and an "
        "infection that has settled at a few cases can still be lost by chance."
    )
    if parts := COUNTS.leaves_out(scenario):
        reasons += f" Every figure leaves out {listed(parts)}."
    details = [_against_counts(table), reasons]
    return [
        Section(
            "Does the size of the population matter?", [_sentence(table)], None, [_chart(table)]
        ),
        Section("The chance at each size", details, _shown(table), on_screen=False),
    ]
