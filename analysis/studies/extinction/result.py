"""How the result of `extinction` is shown."""

import pandas as pd

from ....scenarios.scenario import Scenario
from ...caveats.gaps import IN_EXTINCTION, Share, gaps_between
from ...engines.protocols import Engine
from ...engines.registry import ENGINES
from ...results.figures import chances as figures
from ...results.formatting import interval, percent
from ...results.parts import Section
from ...results.result import Result
from . import across_draws, growth, minor_outbreaks, seasons
from .sentences import reading, with_interval


def _assumes(engine: Engine, scenario: Scenario) -> str:
    if engine.rule_of_thumb:
        return "a rule of thumb"
    if not scenario.compiled.mixes_by_strata:
        return engine.description
    return engine.description.replace("well mixed", "mixing by strata")


class Extinction(Result):
    """The chance of extinction. Its main table has a row for each method, with 95% intervals.

    The others are `extinction_by_time`, `extinction_by_size`, `extinction_by_arrival`,
    `extinction_by_season` and `extinction_offspring`. With dated changes,
    `summary["with_changes"]` has each method's figure, and the long run under any endless moves.
    """

    kind = "extinction"

    def _gaps(self) -> list[str]:
        names = {engine.method: name for name, engine in ENGINES.items()}
        chances = {
            names[row["method"]]: Share(row["estimate"], row["low"], row["high"])
            for row in self.table.to_dict("records")
        }
        return gaps_between(self.studied, chances, IN_EXTINCTION)

    def sections(self) -> list[Section]:
        scenario = self.studied
        by_method = {engine.method: engine for engine in ENGINES.values()}
        rows = []
        changed = self.summary.get("with_changes") or {}
        for row in self.table.to_dict("records"):
            method = row["method"]
            engine = by_method[method]
            shown = {
                "engine": method,
                "assumes": _assumes(engine, scenario),
                "dies out": percent(row["estimate"]),
                "95% interval": interval(row["low"], row["high"]),
                "runs": f"{row['runs']:,}" if engine.is_random else "",
            }
            if self.summary["outbreak"]:
                shown["undecided"] = f"{row['undecided']:,}" if engine.is_random else ""
            if changed.get(method, row)["estimate"] != row["estimate"]:
                shown["with dated changes"] = with_interval(changed[method])
            if parts := engine.chance_leaves_out(scenario):
                shown["leaves out"] = ", ".join(parts)
            rows.append(shown)
        text = [*reading(scenario, self.summary), *self._gaps()]
        table = pd.DataFrame(rows).fillna("")
        first = Section("Will it die out?", text, table, [figures.methods(self.table)])
        return [
            first,
            *across_draws.sections(self),
            *growth.sections(self),
            *seasons.sections(self),
            minor_outbreaks.section(self),
        ]
