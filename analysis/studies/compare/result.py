"""How the result of `compare` is shown."""

from collections.abc import Sequence

import pandas as pd

from ...engines.registry import ENGINES
from ...results.figures.curves import PREVALENCE, TIME, Axis, bars, lines
from ...results.formatting import counted, formatted, interval, listed, number, percent
from ...results.parts import Section
from ...results.result import Result
from .arms import arms_of, dates_of
from .by_group import AVERTED
from .effects import SHARES


class Comparison(Result):
    """Tables: `comparison` (the main one), against the first arm, and each arm's `totals` and
    `prevalence` over time.

    With costs and QALYs there are also `cost_effectiveness`, `acceptability` and `plane`.
    Levels and groups add `by_group`.
    """

    kind = "compare"

    def _shown(self) -> pd.DataFrame:
        shown = []
        for row in self.table.to_dict("records"):
            show = percent if row["measure"] in SHARES else number
            cells = show(row["estimate"]), interval(row["low"], row["high"], show)
            shown.append((row["arm"], row["measure"], *cells))
        return pd.DataFrame(shown, columns=["arm", "measure", "estimate", "95% interval"])

    def _spread(self) -> str:
        """What the results vary over."""
        samples, runs = self.summary["samples"], self.summary["runs"]
        if samples:
            return (
                f"They vary over {counted(samples, 'draw')} of the parameters, each "
                f"the mean of {counted(runs or 1, 'run')}."
            )
        if runs:
            return (
                f"They vary by chance alone, over {counted(runs, 'run')}; the "
                "parameters are taken as known."
            )
        return "There is no chance or uncertainty in these."

    def _span(self) -> str:
        calendar, since, until = self.studied.calendar, self.summary["from"], self.studied.times[-1]
        if not since and calendar.start is None:
            return f"Over {until:g} years"
        return f"From {calendar.name(since)} to {calendar.name(until)}"

    def _levels(self) -> list[Section]:
        if "prevalence" not in self.tables:
            return []
        totals = self.tables["totals"].set_index(["arm", "measure"])
        rows = []
        for arm in self.summary["arms"]:
            row = {"arm": arm}
            for measure, show in (("infections", number), ("final_prevalence", percent)):
                estimate, low, high = totals.loc[arm, measure]
                ends = interval(low, high, show)
                row[measure.replace("_", " ")] = show(estimate) + (f" ({ends})" if ends else "")
            rows.append(row)
        dates = (dates_of(self.studied) or [])[1:]
        caption = "Mean prevalence in each arm, with any 95% bands for the mean."
        caption += (
            " Dotted lines mark the dates on which arms part from the first." if dates else ""
        )
        chart = lines(
            "prevalence", caption, self.tables["prevalence"], TIME, PREVALENCE, "arm", marks=dates
        )
        text = f"{self._span()}. These are the levels from which the differences are taken."
        return [Section("Each arm's own level", [text], pd.DataFrame(rows), [chart])]

    def _reading(self, left_out: Sequence[str]) -> str:
        summary = self.summary
        text = f"{self._span()}, against {summary['arms'][0]!r}, by `{summary['engine']}`"
        text += f", which leaves out {listed(left_out)}." if left_out else "."
        if summary["units"] > 1:
            text += (
                f" The arms share their random numbers (seed {summary['seed']}), and intervals are "
                f"for the mean. {self._spread()}"
            )
        if summary["samples"]:
            text += (
                " A row across draws gives their median and the range of 95% of them. That is how "
                "unsure the answer is, and more draws would not narrow it."
            )
            if summary["runs"]:
                text += " More runs of each would remove only the share that is due to chance."
        if summary["runs"]:
            text += " Elimination means that nobody is infected at the end."
        return text

    def sections(self) -> list[Section]:
        left_out = ENGINES[self.summary["engine"]].leaves_out(*arms_of(self.studied))
        measure = self.table.measure
        chart = bars(
            "averted",
            f"Cases averted against {self.summary['arms'][0]!r}, with 95% intervals.",
            self.table[measure.str.endswith(" averted") & ~measure.str.startswith("tests")],
            Axis(
                "estimate",
                f"Cases in {self.studied.times[-1] - self.summary['from']:g} years",
            ),
            "arm",
            "measure",
        )
        text = self._reading(left_out)
        sections = [Section("What each programme averts", [text], self._shown(), [chart])]
        sections += self._levels()
        if "by_group" in self.tables:
            sections.append(_by_group(self))
        if "cost_effectiveness" in self.tables:
            sections.append(_cost_effectiveness(self, self._spread(), left_out))
        return sections


def _by_group(result: Result) -> Section:
    rows = result.tables["by_group"]
    rows = rows[rows.measure == AVERTED]
    labels = result.studied.layout.distinct_labels(list(rows.group.unique()))
    shown = formatted(rows[["arm", "group", "estimate"]].assign(group=rows.group.map(labels)))
    shown["95% interval"] = [
        interval(*ends, number) for ends in zip(rows.low, rows.high, strict=True)
    ]
    text = "The `by_group` table also has each arm's infections and final prevalence."
    title = "Infections averted, by level and group"
    return Section(title, [text], shown)


def _is_separated(result: Result) -> bool:
    return result.summary["chance_taken_out"]


def _how_often_best(result: Result) -> str:
    curves = result.tables["acceptability"]
    gap = (curves.willingness - result.summary["willingness"]).abs()
    rows = curves[gap == gap.min()].sort_values("probability", ascending=False)
    shares = [
        f"{row.arm!r} in {row.probability:.0%}" for row in rows.itertuples() if row.probability
    ]
    units = "draws" if result.summary["samples"] else "runs"
    text = f"Over the {units}, the best arm at that price is {listed(shares)}."
    if _is_separated(result):
        first = rows.iloc[0]
        text += (
            " That is with the chance in the runs taken out, and the first share has the 95% "
            f"interval {interval(first.low, first.high)}."
        )
    return text


def _cost_effectiveness(result: Result, spread: str, left_out: Sequence[str]) -> Section:
    rows, summary = result.tables["cost_effectiveness"], result.summary
    shown = formatted(rows[["arm", "extra_cost", "qalys_gained", "status", "icer"]])
    shown = shown.rename(columns={"icer": "cost per QALY", "qalys gained": "QALYs gained"})
    shown["95% interval"] = [
        "unbounded" if endless and summary["units"] > 1 else interval(low, high, number)
        for low, high, endless in zip(rows.icer_low, rows.icer_high, rows.unbounded, strict=True)
    ]
    best = rows.arm[rows.net_benefit.idxmax()]
    text = (
        f"Extra costs and QALYs are against {summary['arms'][0]!r}, discounted at "
        f"{100 * summary['discount']:g}% a year. Each cost per QALY is against the efficient arm "
        f"above it. At {number(summary['willingness'])} a QALY, {best!r} has the highest mean net "
        "benefit"
    )
    text += f", leaving out {listed(left_out)}." if left_out else "."
    if summary["units"] > 1:
        text += f" {_how_often_best(result)}"
    if _is_separated(result):
        spread = (
            "They vary over the draws of the parameters, with the chance in the runs taken out."
        )
    points = result.tables["plane"]
    axes = Axis("qalys_gained", "QALYs gained"), Axis("extra_cost", "Extra cost")
    look = {
        "marker": "o",
        "linestyle": "",
        "markersize": 4 if summary["units"] > 1 else 10,
        "alpha": 0.6,
    }
    curve = (
        Axis("willingness", "Willingness to pay for a QALY"),
        Axis("probability", "Chance of being best", True),
    )
    charts = [
        lines(
            "plane",
            f"Each arm against the first: lower is cheaper, and right is healthier. {spread}",
            points,
            *axes,
            "arm",
            levels=[0],
            marks=[0],
            **look,
        ),
        lines(
            "acceptability",
            f"How often each arm is the best buy, by what a QALY is worth to you. {spread}",
            result.tables["acceptability"],
            *curve,
            "arm",
            marks=[summary["willingness"]],
        ),
    ]
    return Section("Cost-effectiveness", [text], shown, charts)
