"""How the result of `threshold` is shown."""

from collections.abc import Iterator
from itertools import pairwise

from ...engines.registry import ENGINES
from ...grids.points import dying_out
from ...results.figures.curves import lines
from ...results.figures.sweeps import OUTCOMES, setting_axis
from ...results.formatting import counted, listed, number, percent, with_interval
from ...results.parts import Chart, Section
from ...results.result import Result
from ...results.words import provided, setting_name, setting_text


class Threshold(Result):
    """`points` has every value that the search tried, and `across_draws` any draw's answer."""

    kind = "threshold"

    def _value(self, value: float | None) -> str:
        if value is None:
            return "beyond the range"
        return setting_text(self.studied, self.summary["parameter"], value)

    def _from_to(self, low: float | None, high: float | None) -> str:
        first = "below the range" if low is None else self._value(low)
        return f"{first} to {self._value(high)}"

    def _answer(self) -> str:
        summary, rows = self.summary, self.table
        name, target = setting_name(self.studied, summary["parameter"]), summary["target"]
        article = "an" if int(100 * target) in (8, 11, 18, *range(80, 90)) else "a"
        goal = f"{article} {100 * target:g}% chance of {dying_out(self.studied, rows)}"
        searched = f"{name} from {self._from_to(rows.value.iloc[0], rows.value.iloc[-1])}"
        if len(crossings := summary["crossings"]) > 1:
            edges = [rows.value.iloc[0], *crossings, rows.value.iloc[-1]]
            # The stretches between crossings are above and below the target in turn.
            stretches = list(pairwise(edges))[0 if rows.extinction.iloc[0] >= target else 1 :: 2]
            where = listed([f"from {self._from_to(*stretch)}" for stretch in stretches])
            rough = " Those ends are rough, as the figure's band shows." if summary["runs"] else ""
            return f"there is at least {goal} with {name} {where}.{rough}"
        if summary["estimate"] is None or rows.extinction.min() >= target:
            is_met = summary["estimate"] is not None
            row = rows.loc[rows.extinction.idxmin() if is_met else rows.extinction.idxmax()]
            ends = row.extinction, row.extinction_low, row.extinction_high
            which, extreme = ("every", "lowest") if is_met else ("no", "best")
            return (
                f"{which} value of {searched} that was tried gives {goal}. The {extreme} is "
                f"{with_interval(*ends, percent, named=True)}, at {self._value(row.value)}."
            )
        text = f"for {goal}, {name} must be at {'least' if summary['rising'] else 'most'} "
        text += self._value(summary["estimate"])
        if summary["runs"]:
            text += f" (95% interval {self._from_to(summary['low'], summary['high'])})"
        return f"{text}."

    def _across_draws(self) -> Iterator[str]:
        if not (draws := self.summary.get("across_draws")):
            return
        text = (
            f"Across {counted(draws['samples'], 'draw')} of the uncertain values, the median is "
            f"{self._value(draws['median'])}, and 95% lie from "
            f"{self._from_to(draws['low'], draws['high'])}"
        )
        text += ", which includes the chance in the runs." if self.summary["runs"] else "."
        if draws["never_met"]:
            text += f" In {draws['never_met']:,} of them no value that was tried is enough."
        yield text

    def _limit(self) -> str:
        summary = self.summary
        text = "This takes every other value in the scenario as exactly right"
        if summary["runs"]:
            text += (
                f", and rests on {counted(summary['runs'], 'run')} a value (seed {summary['seed']})"
            )
        elif not ENGINES[summary["engine"]].is_finite:
            text += ", and the population as very large"
        if other := summary.get("from_initial"):
            text += (
                ". It is for a population that has first settled without infection; in the "
                f"starting population the threshold is {self._value(other['estimate'])}"
            )
        return f"{text}."

    def _chart(self) -> Chart:
        summary = self.summary
        rows = self.table.rename(columns={"extinction_low": "low", "extinction_high": "high"})
        axis = setting_axis(self.studied, summary["parameter"], rows.value)
        marks = summary["crossings"]
        if not marks and summary["estimate"] is not None:
            marks = [summary["estimate"]]
        band = ", with a 95% band" if summary["runs"] else ""
        return lines(
            "threshold",
            f"Each value tried{band}. Dotted lines mark the target and the answer.",
            rows.rename(columns={"value": axis.column}).assign(engine=summary["engine"]),
            axis,
            OUTCOMES["extinction"],
            "engine",
            levels=[summary["target"]],
            marks=marks,
            marker="o",
            markersize=4,
        )

    def sections(self) -> Iterator[Section]:
        engine, values = ENGINES[self.summary["engine"]], self.table.value
        answer = provided(engine.chance_leaves_out(self.studied), self._answer())
        text = [answer, *self._across_draws()]
        yield Section("How much is enough?", text, None, [self._chart()], self._limit())
        search = (
            f"The {engine.label} was tried at {len(values)} values from "
            f"{self._from_to(values.min(), values.max())}. No gap was wider than "
            f"{number(values.diff().max(), 2)}; a narrower dip could be missed."
        )
        yield Section("The search", [search])
