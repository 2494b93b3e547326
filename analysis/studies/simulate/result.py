"""How the result of `simulate` is shown."""

import math
from dataclasses import replace

import pandas as pd

from ....models.errors import InputError, Unsupported, require_known
from ....models.groups import ResultGroup
from ....models.language.spec import Amount
from ....models.schema.events import Change
from ....models.schema.parameters import Values
from ....scenarios.scenario import Scenario
from ...caveats.gaps import IN_PREVALENCE, Share, gaps_between
from ...caveats.scenario import date_text
from ...engines.branching import BRANCHING
from ...engines.ode import ODE
from ...engines.registry import ENGINES
from ...engines.variables import GROUP_VARIABLES, PERCENTILES, group_states
from ...families import risk_profile, subpopulations
from ...outputs.known import known_prevalence
from ...outputs.strata import ALL
from ...results.figures import paths as figures
from ...results.figures.paths import rows_of
from ...results.formatting import counted, interval, listed, number, percent, reproduction_text
from ...results.parts import Chart, Section
from ...results.result import Result
from ...stats.intervals import mean_interval
from . import across_draws, agent_outcomes, by_level, linear_noise

_STATISTICS = ("mean", "sd", "se", *PERCENTILES)
# What each family of models adds, under the key of its table in a scenario.
FAMILIES = {"subpopulations": subpopulations, "risk": risk_profile}
_CHANGES_SHOWN = 5


def _from_means(result: Result, variable: str, group: ResultGroup) -> pd.DataFrame:
    scenario = result.studied
    tables = []
    for engine, rows in result.table.groupby("engine", sort=False):
        counts = rows.pivot(index="time", columns="variable", values="mean")
        states = group_states(scenario, [group], counts[list(scenario.compartments)].to_numpy())
        mean = states[:, GROUP_VARIABLES.index(variable), 0]
        tables.append(pd.DataFrame({"engine": engine, "time": counts.index, "mean": mean}))
    return pd.concat(tables)


def _rows_of_group(result: Result, variable: str, statistic: str, name: str) -> pd.DataFrame:
    require_known("variable of a group", variable, GROUP_VARIABLES)
    scenario = result.studied
    group = scenario.result_groups.named(name)
    if (table := result.tables.get("by_group")) is not None:
        for recorded_name, recorded in scenario.result_groups.recorded.items():
            if group.is_like(recorded):
                return table.loc[(table.group == recorded_name) & (table.variable == variable)]
    if variable == "people" and name in scenario.compartments:
        return rows_of(result.table, name)
    # The mean of a sum is the sum of the means. A share's mean needs each run, unless there is one.
    is_certain = all(summary["sd"] is None for summary in result.summary["engines"].values())
    if statistic == "mean" and (variable == "people" or (is_certain and variable != "incidence")):
        return _from_means(result, variable, group)
    remedy = f'declare it under [groups], as in chosen = ["{name}"], and run again'
    if name in scenario.result_groups.recorded:
        remedy = "run the study again, since this result is from an earlier version"
    raise Unsupported(
        f"the {statistic} of {variable} was not recorded for {name!r}, and does not follow from "
        f"the compartments' means; {remedy}"
    )


def _rows_for(result: Result, variable: str, statistic: str, group: str | None) -> pd.DataFrame:
    """Rows with the columns `engine`, `time` and the statistic."""
    layout = result.studied.layout
    if statistic not in (*_STATISTICS, "defined") and layout.find(statistic):
        raise InputError(f"{statistic!r} is no statistic; write group={statistic!r}")
    if group is not None and (group != ALL or layout.find(group)):
        require_known("statistic", statistic, (*_STATISTICS, "defined"))
        return _rows_of_group(result, variable, statistic, group)
    require_known("statistic", statistic, _STATISTICS)
    if layout.find(variable) and not (result.table.variable == variable).any():
        return _rows_of_group(result, "people", statistic, variable)
    return rows_of(result.table, variable)


def _years(amount: Amount) -> str:
    return amount if isinstance(amount, str) else f"{amount:g} year{'' if amount == 1 else 's'}"


def _with_value(amount: Amount | None, values: Values) -> str:
    """As in "cover = 0.2", where it names a parameter."""
    value = values[amount].value if isinstance(amount, str) and amount in values else None
    return f"{amount} = {value:.4g}" if isinstance(value, int | float) else str(amount)


def _in_words(change: Change, scenario: Scenario) -> str:
    when = date_text(scenario, change.at)
    again = "" if change.every is None else f", and every {_years(change.every)} after"
    again += "" if change.until is None else f" up to {date_text(scenario, change.until)}"
    sentences = []
    if change.set:
        settings = ", ".join(f"{name} = {value}" for name, value in change.set.items())
        sentences.append(f"From {when} on{again}, {settings}.")
    if move := change.move:
        date = scenario.date("", change.at)
        values = [period for period in scenario.compiled.periods if period.start <= date][-1].values
        who = f"a share ({_with_value(move.share, values)}) of those"
        if move.share is None:
            who = f"{_with_value(move.people, values)} people"
        source = f" in {listed(list(move.source))}" if move.source else ""
        verb = "move" if move.source else "arrive"
        way = (
            f"{verb} {'to' if move.source else 'in'} {listed(list(move.to))}"
            if move.to
            else "leave"
        )
        sentences.append(f"At {when}{again}, {who}{source} {way}.")
    return " ".join(sentences)


class Simulation(Result):
    """Trajectories. Tables: `trajectories` (the main one), `paths` and `equilibria`.

    Levels and groups add `by_group`, `ode` adds `linear_noise`, and `partnership_ode` adds
    `partnership_equilibria`.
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
        rows = _rows_for(self, variable, statistic, group)
        wide = rows.pivot(index="time", columns="engine", values=statistic)
        return wide.reindex(columns=rows.engine.unique())

    def chart(self, name: str | None) -> Chart:
        if name in set(self.table.variable) - set(self.figures):
            return figures.over_time(self, str(name))
        groups = self.studied.result_groups
        if "by_group" in self.tables and name in groups.recorded and name not in self.figures:
            return figures.over_time(self, str(name))
        return super().chart(name)

    @property
    def _end(self) -> str:
        return self.studied.calendar.name(self.studied.times[-1])

    def _final_interval(self, engine: str) -> tuple[float, float] | tuple[()]:
        """For the mean prevalence, if it comes from runs."""
        if not (runs := self.summary["engines"][engine]["runs"]):
            return ()
        mean, sd, se = (
            self.series(statistic=name)[engine].iloc[-1] for name in ("mean", "sd", "se")
        )
        if se > 0:  # those with nobody left have no prevalence
            runs = round((sd / se) ** 2)
        known = known_prevalence(self.studied, self.studied.times[-1:])[0]
        return mean_interval(mean, sd, runs, 0, 1, known)

    def _overview(self) -> pd.DataFrame:
        rows = []
        prevalence = rows_of(self.table, "prevalence")
        extinct = self.series("extinct").iloc[-1]
        for last in prevalence.groupby("engine", sort=False).tail(1).to_dict("records"):
            runs = self.summary["engines"][last["engine"]]["runs"]
            mean, engine = last["mean"], last["engine"]
            ends = self._final_interval(engine) or (None, None)
            rows.append(
                {
                    "engine": engine,
                    f"prevalence, {self._end}": percent(mean),
                    "95% interval of the mean": interval(*ends),
                    "90% of runs": "" if runs == 1 else interval(last["q05"], last["q95"]),
                    "runs with no infection": (
                        f"{round(extinct[last['engine']] * runs):,} of {runs:,}" if runs else ""
                    ),
                }
            )
            if parts := ENGINES[engine].leaves_out(self.studied):
                rows[-1]["leaves out"] = ", ".join(parts)
        return pd.DataFrame(rows).fillna("")

    def _whole_scenario(self) -> list[str]:
        """Where theory leaves something out, the opening comes from the engine that does not."""
        parts = ODE.leaves_out(self.studied)
        if not parts:
            return []
        shown = [ENGINES[name] for name in self.summary["engines"]]
        if all(engine.leaves_out(self.studied) for engine in shown):
            return [f"Every figure here leaves out {listed(parts)}, which `agents` represents."]
        by_name = self.summary["engines"]
        return [
            f"In `{engine.name}`, mean prevalence at {self._end} is "
            f"{percent(by_name[engine.name]['prevalence']['mean'][-1])}, over "
            f"{counted(by_name[engine.name]['runs'], 'run')} (seed {self.summary['seed']})."
            for engine in shown
            if engine.has_individuals
        ]

    def _in_couples(self) -> list[str]:
        threshold = self.summary.get("partnership_threshold")
        if threshold is None:
            return []
        fate = self._fate(self.summary["partnership_endemic_prevalence"])
        return [
            f"In a large population of couples, under the starting parameters, the threshold "
            f"number is {reproduction_text(threshold)} and the infection {fate}."
        ]

    def _gaps(self) -> list[str]:
        at_end = {}
        for engine, summary in self.summary["engines"].items():
            if (mean := summary["prevalence"]["mean"][-1]) is not None and not math.isnan(mean):
                at_end[engine] = Share(mean, *self._final_interval(engine))
        gaps = gaps_between(self.studied, at_end, IN_PREVALENCE)
        return [f"At {self._end}, {text}" for text in gaps]

    def _fate(self, endemic: float | None) -> str:
        if endemic is None:
            return "was not found to settle"
        if endemic:
            return f"settles at a prevalence of {percent(endemic)}"
        scenario = self.studied
        present = scenario.compiled.start[scenario.compiled.table.infected].any()
        return "does not persist" if present else "stays absent, since [initial] has no case"

    def _reading(self) -> list[str]:
        scenario = self.studied
        r0, endemic = self.summary["r0"], self.summary["endemic_prevalence"]
        text = self._whole_scenario()
        if r0 is not None:
            two = f" ({number(r0**2)} over two generations)" if scenario.contacts.between else ""
            size = f"R0 is {number(r0)} per generation{two}"
            if parts := BRANCHING.leaves_out(scenario):
                size = f"in a model that leaves out {listed(parts)}, {size}"
            if scenario.compiled.table.uses_time:
                text.append(
                    f"Some rates depend on time, so the infection need not settle: {size}; the "
                    "notes say which rates that is for."
                )
            else:
                without = ", and with no moves," if scenario.compiled.table.moves else ""
                roughly = ", by approximate stages" if scenario.compiled.stages.inexact else ""
                large = "large" if scenario.compiled.mixes_by_strata else "large, well-mixed"
                text.append(
                    f"Under the starting parameters{without} {size}, and in a {large} "
                    f"population the infection {self._fate(endemic)}{roughly}."
                )
        text += self._in_couples()
        for change in scenario.changes[:_CHANGES_SHOWN]:
            sentence = _in_words(change, self.studied)
            if text:
                text[-1] += f" {sentence}"
            else:
                text.append(sentence)
        return text + self._gaps()

    def sections(self) -> list[Section]:
        shown = ["prevalence", "incidence"]
        extinct = rows_of(self.table, "extinct")
        if extinct["mean"].to_numpy().any():
            shown.append("extinct")
        charts = [figures.over_time(self, variable) for variable in shown]
        charts += figures.by_compartment(self)
        sections = [
            Section("The course of the infection", self._reading(), self._overview(), charts)
        ]
        sections += across_draws.sections(self)
        for key, family in FAMILIES.items():
            if key in self.tables:
                first, *others = family.sections(self.studied, self)
                if parts := ODE.leaves_out(self.studied):
                    label = f"These figures leave out {listed(parts)}."
                    first = replace(first, text=[*first.text, label])
                sections += [first, *others]
        sections += by_level.sections(self) + agent_outcomes.sections(self)
        return sections + linear_noise.sections(self)
