"""How the result of `compare` is shown."""

from collections.abc import Iterator

import pandas as pd

from ...results.figures.curves import PREVALENCE, TIME, Axis, lines
from ...results.formatting import number, percent, with_interval
from ...results.parts import Chart, Section
from ...results.result import Result
from .answer import answer, outcome_charts, plus_minus, span
from .arms import dates_of
from .by_group import AVERTED, BURDENS
from .changes import changes
from .effects import ELIMINATION, GAIN, SAVED, SHARES

_STATUS = {"dominated": "another gives more for less", "tied": "the same as another"}
_STATUS["extendedly dominated"] = "a mix of two gives more for less"
_OWN_COSTS = (
    "An infection's costs and QALYs are those of its own states and events. Tests, treatments and "
    "the programmes themselves are only in the totals."
)


class Comparison(Result):
    """Tables: `comparison` (the main one), against the first arm, and each arm's `totals` and
    `prevalence` over time. `summary["recommendation"]` has the arm to choose.

    With costs and QALYs there are also `cost_effectiveness`, `acceptability` and `plane`.
    Levels and groups add `by_group`.
    """

    kind = "compare"

    def _effects(self) -> Section:
        rows = self.table[self.table.measure != SAVED]
        if rows.estimate[rows.measure == ELIMINATION].nunique() < 2:
            rows = rows[~rows.measure.isin([ELIMINATION, GAIN])]
        shown = [
            (arm, measure, with_interval(*ends, show=percent if measure in SHARES else number))
            for arm, measure, *ends in rows.to_numpy()
        ]
        has_draws = bool(self.summary["samples"])
        text = [
            f"{arm!r}: {changes(self.studied, index, has_draws)}."
            for index, arm in enumerate(self.summary["arms"][1:], 1)
        ]
        if has_draws:
            text.append(
                "A row across draws gives their median and the range of 95% of them, which more "
                "draws would not narrow."
            )
        table = pd.DataFrame(shown, columns=["arm", "measure", "estimate (95% interval)"])
        return Section("What each arm changes and averts", text, table, outcome_charts(self)[1:])

    def _levels(self) -> Section:
        totals = self.tables["totals"].set_index(["arm", "measure"])
        rows = [
            {
                "arm": arm,
                f"infections {span(self)}": with_interval(
                    *totals.loc[arm, "infections"], show=number
                ),
                "final prevalence": with_interval(*totals.loc[arm, "final_prevalence"]),
            }
            for arm in self.summary["arms"]
        ]
        dates, paths = (dates_of(self.studied) or [])[1:], self.tables["prevalence"]
        caption = "Mean prevalence in each arm, with any 95% bands for the mean."
        caption += " Dotted lines mark when arms part from the first." if dates else ""
        chart = lines("prevalence", caption, paths, TIME, PREVALENCE, "arm", marks=dates)
        last = ["The final prevalence is from just before the last intake."]
        text = last if self.studied.ends_on_an_intake else []
        return Section("Each arm's own level", text, pd.DataFrame(rows), [chart])

    def _by_group(self) -> Section:
        rows = self.tables["by_group"]
        rows = rows[rows.measure == AVERTED]
        labels = self.studied.layout.distinct_labels(list(rows.group.unique()))
        shown = rows[["arm"]].assign(group=rows.group.map(labels))
        shown[AVERTED] = list(map(plus_minus, rows.estimate, rows.low, rows.high))
        text = []
        for gain, gains in self.tables["by_group"].groupby("measure", sort=False):
            if gain in BURDENS.values():
                values = map(plus_minus, gains.estimate, gains.low, gains.high)
                known = dict(zip(zip(gains.arm, gains.group, strict=True), values, strict=True))
                shown[gain] = [known.get(key, "") for key in zip(rows.arm, rows.group, strict=True)]
                text = [_OWN_COSTS]
        return Section("Infections averted, by level and group", text, shown)

    def _value_charts(self) -> list[Chart]:
        summary = self.summary
        unit = "draw of the uncertain values" if summary["samples"] else "run"
        each = f" A point is one {unit}." if summary["units"] > 1 else ""
        if summary["chance_taken_out"]:
            each += " The chance in its runs is taken out."
        plane = lines(
            "plane",
            f"Each arm against the first: lower is cheaper, and right is healthier.{each}",
            self.tables["plane"],
            Axis("qalys_gained", "QALYs gained"),
            Axis("extra_cost", "Extra cost"),
            "arm",
            levels=[0],
            marks=[0],
            marker="o",
            linestyle="",
            markersize=4 if each else 10,
            alpha=0.6,
        )
        how = f"How often each arm is the best value in one {unit}" if each else "The best value"
        rows = self.tables["acceptability"].copy()
        # The bands of arms that are never best would pile up along the floor.
        rows.loc[rows.groupby("arm").probability.transform("max") == 0, ["low", "high"]] = None
        curves = lines(
            "acceptability",
            f"{how}, by what a QALY is worth to you.",
            rows,
            Axis("willingness", "Willingness to pay for a QALY"),
            Axis("probability", "How often it is best", True),
            "arm",
            marks=[summary["willingness"]],
        )
        return [plane, curves]

    def _value(self) -> Section:
        summary, shown = self.summary, []
        for row in self.tables["cost_effectiveness"].to_dict("records"):
            cost, qalys, price = (
                (row[key], row[f"{key}_low"], row[f"{key}_high"])
                for key in ("extra_cost", "qalys_gained", "icer")
            )
            verdict = _STATUS.get(row["status"], "the cheapest")
            if row["against"]:
                verdict = with_interval(*price, number)
                verdict += " (no bounds)" if row["unbounded"] and summary["units"] > 1 else ""
            shown.append((row["arm"], plus_minus(*cost), plus_minus(*qalys), verdict))
        text = (
            f"Extra costs and QALYs are against {summary['arms'][0]!r}, discounted at "
            f"{100 * summary['discount']:g}% a year. Each cost per QALY is against the next "
            "cheaper arm that no other beats."
        )
        table = pd.DataFrame(shown, columns=["arm", "extra cost", "QALYs gained", "cost per QALY"])
        return Section("Value for money", [text], table, self._value_charts())

    def sections(self) -> Iterator[Section]:
        yield answer(self)
        if "cost_effectiveness" in self.tables:
            yield self._value()
        yield self._effects()
        if "prevalence" in self.tables:
            yield self._levels()
        if "by_group" in self.tables:
            yield self._by_group()
