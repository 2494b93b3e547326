"""How the result of `simulate` is shown."""

from collections.abc import Iterator
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ....scenarios.scenario import Scenario
from ...caveats.gaps import IN_PREVALENCE, Share, gaps_between
from ...caveats.scenario import condition_text, date_text
from ...engines.branching import BRANCHING
from ...engines.couples import PARTNERSHIP_ODE
from ...engines.protocols import THEORY, Engine
from ...engines.registry import ENGINES
from ...families import risk_profile, subpopulations
from ...outputs.known import known_prevalence
from ...results.figures import paths as figures
from ...results.formatting import (
    counted,
    interval,
    listed,
    number,
    percent,
    reproduction_text,
    with_interval,
)
from ...results.parts import Chart, Section
from ...results.result import Result
from ...results.words import features_text, provided, setting_name, setting_text, span_text
from ...stats.intervals import mean_interval
from . import across_draws, agent_outcomes, by_infection, by_level, linear_noise, triggers
from .series import rows_for

# What each family of models adds, under the key of its table in a scenario.
FAMILIES = {"subpopulations": subpopulations, "risk": risk_profile}
_CHANGES_SHOWN = _TIMES_SHOWN = 5
_RUNS_FOR_RANGE = 20  # with fewer, none falls in the outer 5%
_PEAK = 1.25  # times the prevalence at both ends, for a peak to be worth a sentence


def _from_the_start(scenario: Scenario) -> str:
    cases = number(float(scenario.compiled.start @ scenario.compiled.table.infected), 3)
    text = f"from the scenario's {cases} starting case{'' if cases == '1' else 's'}"
    if cases == "0":
        text = "with no case at the scenario's start"
    years = scenario.calendar.burn_in
    return f"{text} and {span_text(years)} to settle" if years else text


def _fate(scenario: Scenario, endemic: float | None) -> str:
    if endemic is None:
        return "was not found to settle"
    if endemic:
        return f"settles at {percent(endemic)}"
    is_present = scenario.compiled.start[scenario.compiled.table.infected].any()
    return "does not persist" if is_present else "stays absent"


def _new_values(scenario: Scenario) -> str:
    """The figure's dotted lines. Its legend names the moves."""
    sentences = []
    for change in [change for change in scenario.changes if change.set][:_CHANGES_SHOWN]:
        settings = [
            f"{setting_name(scenario, name)} becomes {setting_text(scenario, name, value)}"
            for name, value in change.set.items()
        ]
        again = "" if change.every is None else ", and at each repeat"
        date = "" if change.at is None else f"At {date_text(scenario, change.at)}{again}"
        sentences.append(f"{date or f'When {condition_text(change)}'}: {listed(settings)}.")
    return " ".join(sentences)


class Simulation(Result):
    """Trajectories. Tables: `trajectories` (the main one), `paths` and `equilibria`.

    Levels and groups add `by_group`, `ode` adds `linear_noise`, and `partnership_ode` adds
    `partnership_equilibria`. Changes that the state sets off add `triggers`.
    [infections] adds `infections`.
    `agents` adds `outcomes`, by sex, age and activity. [subpopulations] adds `subpopulations`,
    `transmission` and `components`; [risk] adds `risk`.
    """

    kind = "simulate"

    def series(
        self, variable: str = "prevalence", statistic: str = "mean", *, group: str | None = None
    ) -> pd.DataFrame:
        """One variable over time, with a column for each engine.

        A name such as `I`, `female` or `I_female` gives its people. With `group`, the variable is
        `people`, `prevalence`, `share_of_cases` or `incidence`.
        """
        rows = rows_for(self, variable, statistic, group)
        wide = rows.pivot(index="time", columns="engine", values=statistic)
        return wide.reindex(columns=rows.engine.unique())

    def chart(self, name: str | None) -> Chart:
        """Any variable or recorded group can be drawn, though `figures` lists only the report's."""
        groups = self.studied.result_groups.recorded if "by_group" in self.tables else ()
        if name in {*self.table.variable, *groups}:
            return figures.over_time(self, str(name))
        return super().chart(name)

    @cached_property
    def _engines(self) -> list[Engine]:
        """The answer's comes first: it leaves out least, and has a finite population if any has."""
        engines = [ENGINES[name] for name in self.summary["engines"]]
        return sorted(
            engines, key=lambda engine: (len(engine.leaves_out(self.studied)), not engine.is_finite)
        )

    def _runs(self, engine: Engine) -> int | None:
        return self.summary["engines"][engine.name]["runs"]

    def _at(self, engine: Engine, index: int, variable: str = "prevalence") -> dict[Any, Any]:
        rows = figures.rows_of(self.table, variable)
        return rows.loc[rows.engine == engine.name].iloc[index].to_dict()

    def _prevalence(self, engine: Engine, index: int = -1) -> Share:
        row = self._at(engine, index)
        if not (runs := self._runs(engine)):
            return Share(row["mean"])
        if row["se"] > 0:  # those with nobody left have no prevalence
            runs = round((row["sd"] / row["se"]) ** 2)
        known = known_prevalence(self.studied, self.studied.times)[index]
        return Share(row["mean"], *mean_interval(row["mean"], row["sd"], runs, 0, 1, known))

    def _date(self, index: int = -1) -> str:
        return self.studied.calendar.name(self.studied.times[index])

    def _headline(self, engine: Engine) -> str:
        """`run` quotes this beside the chance for an introduced case, so it names its own start."""
        scenario, share = self.studied, self._prevalence(engine)
        counts_all = np.array_equal(scenario.compiled.prevalent, scenario.compiled.table.infected)
        what = "the share of people infected" if counts_all else "prevalence"
        verb = "averages" if engine.is_finite and self._runs(engine) != 1 else "is"
        when = self._date() + (", just after a new intake," if scenario.ends_on_an_intake else "")
        outcome = f"{what} at {when} {verb} {with_interval(*share, named=True)}"
        if pd.isna(share.estimate):
            outcome = f"nobody is left in the population at {self._date()}"
        return provided(engine.leaves_out(scenario), f"{_from_the_start(scenario)}, {outcome}.")

    def _on_the_way(self, engine: Engine) -> str:
        """What the mean at the end hides."""
        means = self.series()[engine.name].fillna(0).to_numpy()
        sentences = []
        if means.max() > _PEAK * max(means[0], means[-1]):
            peak = int(means.argmax())
            share = with_interval(*self._prevalence(engine, peak))
            sentences.append(f"Its highest reported value is {share}, at {self._date(peak)}.")
        if engine.is_finite and self._runs(engine) != 1:
            last = self._at(engine, -1)
            if last["q05"] < last["q95"] and (self._runs(engine) or np.inf) >= _RUNS_FOR_RANGE:
                ends = interval(last["q05"], last["q95"])
                sentences.append(f"By chance, 90% of runs end at {ends}.")
            if gone := self._at(engine, -1, "extinct")["mean"]:
                runs = self._runs(engine)
                share = f"{round(gone * runs):,} of {runs:,}" if runs else f"{percent(gone)} of"
                sentences.append(f"No infection is left in {share} runs.")
        return " ".join(sentences)

    def _long_run(self) -> dict[Engine, str]:
        """A sentence from each theory that was worked out."""
        scenario, summary, compiled = self.studied, self.summary, self.studied.compiled
        dated = {
            "the dated changes": any(each.when is None for each in scenario.changes),
            "the programmes' rounds, starts and ends": compiled.has_programme_dates,
        }
        without = " and ".join(name for name in dated if dated[name])
        opening = f"without {without}, " if without else ""
        text: dict[Engine, str] = {}
        if (threshold := summary.get("partnership_threshold")) is not None:
            statement = (
                f"{opening}in a large population of couples the threshold number is "
                f"{reproduction_text(threshold)}, and the infection "
                f"{_fate(scenario, summary['partnership_endemic_prevalence'])}."
            )
            text[PARTNERSHIP_ODE] = provided(PARTNERSHIP_ODE.leaves_out(scenario), statement)
        if by_infection.KEY in self.tables:
            if statement := by_infection.thresholds(self):
                text[BRANCHING] = provided(BRANCHING.leaves_out(scenario), opening + statement)
        elif (r0 := summary["r0"]) is not None:
            statement = f"{opening}R₀ is {reproduction_text(r0)}"
            if scenario.contacts.between:
                statement += f" ({number(r0**2, 3)} over two generations)"
            if compiled.table.depends_on_date:
                why = "cohorts leave" if compiled.table.new_year else "some rates vary with time"
                statement += f", but {why}, so the infection need not settle."
            else:
                fate = _fate(scenario, summary["endemic_prevalence"])
                roughly = ", roughly" if compiled.stages.inexact else ""
                statement += f", and in a large population the infection {fate}{roughly}."
            text[BRANCHING] = provided(BRANCHING.leaves_out(scenario), statement)
        return text

    def _by_method(self) -> pd.DataFrame:
        rows = [
            {
                "method": engine.label,
                f"prevalence, {self._date()}": with_interval(*self._prevalence(engine)),
                "leaves out": features_text(engine.leaves_out(self.studied)),
            }
            for engine in self._engines
        ]
        table = pd.DataFrame(rows)
        return table.loc[:, table.astype(bool).any()]

    def _by_time(self, engine: Engine) -> pd.DataFrame:
        indices = np.unique(np.linspace(0, len(self.studied.times) - 1, _TIMES_SHOWN).round())
        rows = [
            (self._date(index), with_interval(*self._prevalence(engine, index)))
            for index in map(int, indices)
        ]
        return pd.DataFrame(rows, columns=["when", "prevalence"])

    def _limit(self, engine: Engine) -> str:
        taken = "takes every value in the scenario as exactly right"
        if self.summary.get(across_draws.KEY):
            taken = "is for one set of the uncertain values"
        if runs := self._runs(engine):
            rests = f"rests on {counted(runs, 'simulation')} (seed {self.summary['seed']})"
            return f"This {rests}, and {taken}."
        if engine.is_finite:
            return f"This is worked out exactly for this population, and {taken}."
        chance = "" if engine.follows_contacts else linear_noise.verdict(self)
        return f"This leaves out chance, and {taken}. {chance}".strip()

    def _is_as_full(self, theory: Engine) -> bool:
        """Whether it follows all that the answer does, and so may stand beside it."""
        return set(theory.leaves_out(self.studied)) <= set(
            self._engines[0].leaves_out(self.studied)
        )

    def answer(self) -> Section:
        best, *others = self._engines
        spread = [
            self._on_the_way(best),
            triggers.sentence(self, best.name),
            across_draws.sentence(self, best),
        ]
        text = [
            self._headline(best) + by_infection.at_the_end(self, best),
            " ".join(filter(None, spread)),
        ]
        text += [words for theory, words in self._long_run().items() if self._is_as_full(theory)][
            :1
        ]
        table = self._by_method() if others else self._by_time(best)
        chart = figures.over_time(self, "prevalence")
        if others:
            chart = replace(chart, caption=f"{chart.caption} The {best.label} gives the answer.")
        title = "How many will be infected?"
        return Section(title, list(filter(None, text)), table, [chart], self._limit(best))

    def _details(self) -> Section:
        shares = {engine.name: self._prevalence(engine) for engine in self._engines}
        at_end = {name: share for name, share in shares.items() if pd.notna(share.estimate)}
        gaps = gaps_between(self.studied, at_end, IN_PREVALENCE)
        text = [f"These compare prevalence at {self._date()}. {gap}" for gap in gaps]
        text += filter(None, [*self._long_run().values(), _new_values(self.studied)])
        charts = [figures.over_time(self, "incidence")]
        if figures.rows_of(self.table, "extinct")["mean"].to_numpy().any():
            charts.append(figures.over_time(self, "extinct"))
        return Section("More on the course of the infection", text, charts=charts)

    def sections(self) -> Iterator[Section]:
        yield self.answer()
        yield self._details()
        yield from triggers.sections(self)
        yield from across_draws.sections(self)
        for key, family in FAMILIES.items():
            if key in self.tables:
                first, *others = family.sections(self.studied, self)
                if parts := THEORY.leaves_out(self.studied):
                    label = f"These figures leave out {features_text(parts)}."
                    first = replace(first, text=[*first.text, label])
                yield from [first, *others]
        yield from by_infection.sections(self)
        yield from by_level.sections(self, self._engines[0])
        yield from agent_outcomes.sections(self)
        yield from linear_noise.sections(self)
