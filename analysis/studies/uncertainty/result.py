"""How the result of `uncertainty` is shown."""

import pandas as pd

from ....models.infection_paths import imports_infection
from ...engines.protocols import Engine
from ...engines.registry import ENGINES
from ...engines.variables import FINAL_OUTCOMES
from ...results.figures.curves import PREVALENCE, TIME, Axis, bars, lines
from ...results.formatting import formatted, listed
from ...results.parts import Section
from ...results.result import Result


class Uncertainty(Result):
    """Tables: `outcomes` (the main one), `bands`, `sensitivity`, and every draw in `samples`."""

    kind = "uncertainty"

    @property
    def _engine(self) -> Engine:
        return ENGINES[self.summary["engine"]]

    @property
    def _for_chance(self) -> Engine:
        return ENGINES[self.summary["extinction_engine"]]

    def _left_out(self, outcome: str) -> list[str]:
        scenario = self.studied
        if outcome in FINAL_OUTCOMES:
            return self._engine.leaves_out(scenario)
        parts = self._for_chance.leaves_out(scenario)
        return parts + (["importation"] if imports_infection(scenario.compiled.table) else [])

    def _outcomes(self) -> pd.DataFrame:
        shown = formatted(self.table.dropna(axis=1, how="all"))
        left_out = [", ".join(self._left_out(outcome)) for outcome in self.table.outcome]
        return shown.assign(**{"leaves out": left_out}) if any(left_out) else shown

    def sections(self) -> list[Section]:
        summary, measures = self.summary, self.tables["sensitivity"]
        text = (
            f"{summary['draws']:,} sets of parameters, solved by `{summary['engine']}` (seed "
            f"{summary['seed']}). `low` to `high` holds 95% of them."
        )
        if parts := self._engine.leaves_out(self.studied):
            text = f"Every figure here leaves out {listed(parts)}. {text}"
        if self._for_chance is not self._engine:
            text += f" R0 and the chance of extinction are from `{self._for_chance.name}`."
        text += f" The draws replace the scenario's {', '.join(self.studied.uncertainty)}."
        if summary["runs"]:
            text += (
                f" Each is the mean of {summary['runs']:,} runs. The standard deviations split "
                "the variation of a single run into that from parameters and that from chance."
            )
        bands = self.tables["bands"].rename(columns={"median": "prevalence"})
        caption = "Median prevalence, with bands that hold 95% of the variation from each source."
        chart = lines("bands", caption, bands, TIME, PREVALENCE, "source")
        sections = [Section("Uncertainty", [text], self._outcomes(), [chart])]
        for name, rows in measures.groupby("measure", sort=False):
            # Adding 0.0 turns a rounded -0.0 into 0.0.
            wide = rows.pivot_table("estimate", "parameter", "outcome", sort=False).round(3) + 0.0
            axis = Axis("estimate", str(name))
            caption = f"{name}, with 95% intervals. A longer bar is a parameter that matters more."
            chart = bars(str(name).split()[0].lower(), caption, rows, axis, "parameter", "outcome")
            sections.append(
                Section(f"Sensitivity: {name}", [], formatted(wide.reset_index()), [chart])
            )
        return sections
