"""How the result of `threshold` is shown."""

from itertools import pairwise

from ...engines.registry import ENGINES
from ...grids.points import chance_sentence
from ...results.figures.curves import lines
from ...results.figures.sweeps import OUTCOMES, setting_axis
from ...results.formatting import listed, number, percent
from ...results.parts import Section
from ...results.result import Result


class Threshold(Result):
    """`points` has every value that the search tried, and `across_draws` any draw's answer."""

    kind = "threshold"

    def _answer(self) -> str:
        summary, rows = self.summary, self.table
        name, target = summary["parameter"], percent(summary["target"])
        crossings = summary["crossings"]
        if len(crossings) > 1:
            starts_high = rows.extinction.iloc[0] >= summary["target"]
            edges = [rows.value.iloc[0], *crossings, rows.value.iloc[-1]]
            # The stretches between crossings are above and below the target in turn.
            stretches = list(pairwise(edges))[0 if starts_high else 1 :: 2]
            where = listed([f"from {number(low)} to {number(high)}" for low, high in stretches])
            least = rows.loc[rows.extinction.idxmin()]
            return (
                f"The chance of extinction is at least {target} for {name} {where}. The lowest "
                f"found is {percent(least.extinction)}, at {number(least.value, 3)}."
            )
        if summary["estimate"] is None:
            return (
                f"No {name} that was tried gives a {target} chance of extinction; the best found "
                f"is {percent(rows.extinction.max())}."
            )
        if rows.extinction.min() >= summary["target"]:
            return f"Every {name} that was tried gives at least a {target} chance of extinction."
        return (
            f"The {'least' if summary['rising'] else 'greatest'} {name} that gives a {target} "
            f"chance of extinction is {number(summary['estimate'])}."
        )

    def _noise(self) -> str:
        summary = self.summary
        low, high = (
            "beyond the range" if summary[key] is None else number(summary[key])
            for key in ("low", "high")
        )
        runs = f"({summary['runs']:,} runs a point, seed {summary['seed']})"
        if low == high:
            return f" Sampling noise does not change that {runs}."
        if len(summary["crossings"]) > 1:
            return f" The bands in the figure show the sampling noise {runs}."
        return f" Allowing for sampling noise, the threshold lies from {low} to {high} {runs}."

    def _reading(self) -> str:
        summary, values = self.summary, self.table.value
        text, engine = self._answer(), ENGINES[summary["engine"]]
        if other := summary.get("from_initial"):
            among = (
                "none does" if other["estimate"] is None else f"it is {number(other['estimate'])}"
            )
            text = (
                f"{text[:-1]}, if the population has first settled without infection; among the "
                f"people of [initial], {among} (extinction.start chooses one)."
            )
        text += self._noise() if summary["runs"] else ""
        if parts := engine.chance_leaves_out(self.studied):
            text = f"Leaving out {listed(parts)}, {text[0].lower()}{text[1:]}"
        return (
            f"{text} This is by `{engine.name}` ({engine.description}), at {len(values)} values "
            f"from {number(values.min())} to {number(values.max())}, with no gap wider than "
            f"{number(values.diff().max(), 2)}; a narrower dip could be missed. "
            + chance_sentence(self.studied, self.table)
        )

    def _across_draws(self) -> list[str]:
        if not (draws := self.summary.get("across_draws")):
            return []
        median, low, high = (
            "beyond the range" if draws[key] is None else number(draws[key], 3)
            for key in ("median", "low", "high")
        )
        text = (
            f"Across {draws['samples']:,} draws of the parameters, the median threshold is "
            f"{median}, and 95% lie from {low} to {high}."
        )
        if draws["never_met"]:
            text += f" In {draws['never_met']:,} of them no value that was tried meets the target."
        return [text + (" That range includes sampling noise." if self.summary["runs"] else "")]

    def sections(self) -> list[Section]:
        summary = self.summary
        rows = self.table.rename(columns={"extinction_low": "low", "extinction_high": "high"})
        axis = setting_axis(self.studied, summary["parameter"], rows.value)
        marks = summary["crossings"]
        if not marks and summary["estimate"] is not None:
            marks = [summary["estimate"]]
        caption = (
            "Each value tried, with 95% bands where simulated. Dots mark the target and the answer."
        )
        rows = rows.rename(columns={"value": axis.column}).assign(engine=summary["engine"])
        chart = lines(
            "threshold",
            caption,
            rows,
            axis,
            OUTCOMES["extinction"],
            "engine",
            levels=[summary["target"]],
            marks=marks,
            marker="o",
            markersize=4,
        )
        return [Section("Threshold", [self._reading(), *self._across_draws()], None, [chart])]
