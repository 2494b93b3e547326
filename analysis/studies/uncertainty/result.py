"""How the result of `uncertainty` is shown."""

from collections.abc import Callable, Iterator
from typing import Any

import pandas as pd

from ....models.infection_paths import imports_infection
from ...engines.registry import ENGINES, label_of
from ...engines.variables import FINAL_OUTCOMES
from ...grids.points import FROM_INITIAL
from ...results.figures.curves import PREVALENCE, TIME, Axis, bars, lines
from ...results.formatting import counted, formatted, interval, number, percent, reproduction_text
from ...results.parts import Section
from ...results.result import Result
from ...results.words import features_text, infections_together, provided, setting_name

# In the order in which they may lead the answer.
OUTCOMES: dict[str, tuple[str, Callable[[Any], str]]] = {
    "final_prevalence": ("final prevalence", percent),
    "infections": ("number of infections", number),
    "extinction": ("new outbreak's chance of dying out", percent),
    FROM_INITIAL: ("chance in the starting population", percent),
    "r0": ("R₀", reproduction_text),
}
_MEASURES = {
    "PRCC": "Partial rank correlation",
    "first-order Sobol": "Share of the variance, alone",
    "total Sobol": "Share of the variance, with interactions",
}
_CLEAR_CORRELATION = 0.5  # below this, a parameter whose effect rises and falls may matter more
_LEAST_PREVALENCE = 1e-6  # below this in nearly every draw, the infection has simply gone


class Uncertainty(Result):
    """Tables: `outcomes` (the main one), `bands`, `sensitivity`, and every draw in `samples`."""

    kind = "uncertainty"

    def _left_out(self, outcome: str) -> list[str]:
        scenario = self.studied
        if outcome in FINAL_OUTCOMES:
            return ENGINES[self.summary["engine"]].leaves_out(scenario)
        parts = ENGINES[self.summary["extinction_engine"]].chance_leaves_out(scenario)
        return parts + (["importation"] if imports_infection(scenario.compiled.table) else [])

    def _drivers(self, outcome: str) -> list[str]:
        """The parameter that matters most, and the next if their intervals overlap."""
        rows = self.tables["sensitivity"]
        measure = "total Sobol" if (rows.measure == "total Sobol").any() else "PRCC"
        rows = rows[(rows.outcome == outcome) & (rows.measure == measure)]
        rows = rows.sort_values("estimate", key=abs, ascending=False, kind="stable")
        if rows.empty or rows.low.iloc[0] <= 0 <= rows.high.iloc[0]:
            return []
        if measure == "PRCC" and abs(rows.estimate.iloc[0]) < _CLEAR_CORRELATION:
            return []
        sizes = rows[["estimate", "low", "high"]].abs()
        is_close = sizes.max(axis=1) >= sizes.iloc[0].min()
        return [setting_name(self.studied, name) for name in rows.parameter[is_close][:2]]

    def _headline(self, row: dict[str, Any]) -> str:
        name, show = OUTCOMES[row["outcome"]]
        text = f"the {name} is {show(row['median'])}"
        if pd.isna(row["low"]):
            return f"{text} in nearly every draw of the uncertain values."
        text += f", but could be from {interval(row['low'], row['high'], show)} (95% of draws)."
        if self.tables["sensitivity"].parameter.nunique() == 1:
            name = setting_name(self.studied, self.tables["sensitivity"].parameter.iloc[0])
            return f"{text} That is for the uncertainty in {name}."
        match self._drivers(row["outcome"]):
            case [driver]:
                return f"{text} It depends most on {driver}."
            case [first, second]:
                return (
                    f"{text} It depends most on {first} or {second}; these draws cannot say which."
                )
        return f"{text} No parameter clearly drives it."

    def _answer(self) -> Section:
        summary, by_outcome = self.summary, self.table.set_index("outcome", drop=False)
        rows = by_outcome.loc[[name for name in OUTCOMES if name in by_outcome.index]]
        main = rows.to_dict("records")[(rows.high > _LEAST_PREVALENCE).to_numpy().argmax()]
        left_out, shown = self._left_out(main["outcome"]), []
        for row in rows.to_dict("records"):
            name, show = OUTCOMES[row["outcome"]]
            cells = {"outcome": name, "median": show(row["median"])}
            cells["95% of draws"] = interval(row["low"], row["high"], show)
            if self.tables["sensitivity"].parameter.nunique() > 1:
                cells["depends most on"] = " or ".join(self._drivers(row["outcome"]))
            if more := [part for part in self._left_out(row["outcome"]) if part not in left_out]:
                cells["leaves out"] = features_text(more)
            shown.append(cells)
        each = f" with {counted(summary['runs'], 'run')} each" if summary["runs"] else ""
        limit = (
            f"This rests on {counted(summary['draws'], 'draw')}{each} (seed {summary['seed']}), "
            "and allows only for the values declared uncertain. Chance in any one epidemic adds to "
            f"the range.{infections_together(self.studied)}"
        )
        bands = self.tables["bands"].rename(columns={"median": "prevalence"})
        caption = "Median prevalence, with bands that hold 95% of the variation from each source."
        chart = lines("bands", caption, bands, TIME, PREVALENCE, "source")
        text, table = provided(left_out, self._headline(main)), pd.DataFrame(shown).fillna("")
        return Section("How far could the answer be out?", [text], table, [chart], limit)

    def _in_words(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.assign(outcome=[OUTCOMES[name][0] for name in rows.outcome])

    def sections(self) -> Iterator[Section]:
        yield self._answer()
        paths, chance = (label_of(self.summary[key]) for key in ("engine", "extinction_engine"))
        text = (
            f"Prevalence and infections are by the {paths}, and the rest by the {chance}. The "
            "standard deviations (sd) split the variation of one run by its source."
        )
        spread = (
            self._in_words(self.table).filter(regex="outcome|mean|sd_").dropna(axis=1, how="all")
        )
        yield Section("Where the variation comes from", [text], formatted(spread))
        for measure, rows in self.tables["sensitivity"].groupby("measure", sort=False):
            names = [setting_name(self.studied, name) for name in rows.parameter]
            rows, label = self._in_words(rows).assign(parameter=names), _MEASURES[str(measure)]
            # Adding 0.0 turns a rounded -0.0 into 0.0.
            wide = rows.pivot_table("estimate", "parameter", "outcome", sort=False).round(3) + 0.0
            caption = "A longer bar is a parameter that matters more. Lines are 95% intervals."
            name, axis = str(measure).split()[0].lower(), Axis("estimate", label)
            chart = bars(name, caption, rows, axis, "parameter", "outcome")
            yield Section(f"{label} ({measure})", [], formatted(wide.reset_index()), [chart])
