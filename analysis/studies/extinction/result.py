"""How the result of `extinction` is shown."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from ....models.formulas.long_term import eventual_period
from ....scenarios.scenario import Scenario
from ...caveats.gaps import IN_EXTINCTION, Share, gaps_between
from ...engines.branching import BRANCHING
from ...engines.exact import EXACT
from ...engines.protocols import ChanceEngine, Engine, Simulator
from ...engines.registry import ENGINES, engines_that_are
from ...introductions.question import by_the_horizon
from ...results.figures import chances as figures
from ...results.formatting import counted, interval, listed, number, percent, reproduction_text
from ...results.parts import Section
from ...results.result import Result
from . import across_draws, growth, minor_outbreaks, seasons
from .growth import threshold_sentence

Summary = Mapping[str, Any]
_LARGEST_POWER = 300  # of ten, safely within a float
_NO_GROWTH = 1e-8  # per year; less than this is rounding


def with_interval(chance: Summary) -> str:
    ends = interval(chance.get("low"), chance.get("high"))
    return percent(chance["estimate"]) + (f" ({ends})" if ends else "")


def chance_in(summary: Summary, engine: str) -> dict[str, Any]:
    """An engine's `estimate`, and from runs its interval and counts. Empty if it gave none."""
    if engine in summary["engines"]:
        return summary["engines"][engine]
    return {} if summary.get(engine) is None else {"estimate": summary[engine]}


def leading_engine(scenario: Scenario, summary: Summary) -> ChanceEngine | Simulator | None:
    """Of those that answered and leave nothing out, the first with a finite population, if any."""
    whole = [
        engine
        for engine in engines_that_are(ChanceEngine, Simulator)
        if chance_in(summary, engine.name) and not engine.leaves_out(scenario)
    ]
    return min(whole, key=lambda engine: not engine.is_finite, default=None)


def _who(scenario: Scenario) -> str:
    introduce = scenario.extinction.introduce
    if isinstance(introduce, Mapping):
        in_words = scenario.layout.cases_in_words
        return " and ".join(in_words(cases, name) for name, cases in introduce.items())
    return f"{counted(introduce, 'case')} chosen at random"


def _r0_is(scenario: Scenario, r0: float) -> str:
    name = "R0 in that population" if scenario.arrives_in == "initial" else "R0"
    name = "its invasion number" if scenario.extinction.resident else name
    return f"{name} is {reproduction_text(r0)}"


def _where(scenario: Scenario, summary: Summary) -> str:
    if summary.get("start") == "initial":
        after = " as it is after the burn-in" if scenario.calendar.burn_in else ""
        return f"the population of [initial]{after}"
    if not scenario.extinction.resident:
        return "a population that has settled without that infection"
    for engine, runs in summary["engines"].items():
        if not (settled := runs.get("resident")):
            continue
        names = listed([scenario.layout.label(name) for name in scenario.extinction.resident])
        level = f"{number(settled, 3)} people in `{engine}`"
        if summary["resident"]:
            level += f", against {number(sum(summary['resident'].values()), 3)} by theory"
        return f"a population where the resident infection, {names}, has settled ({level})"
    levels = [
        f"{scenario.layout.label(name)} ({number(people)} people)"
        for name, people in summary["resident"].items()
    ]
    return f"a population where the resident infection, {listed(levels)}, is at its endemic level"


def _setting(scenario: Scenario, parts: list[str]) -> str:
    if parts:
        return f"Leaving out {listed(parts)}"
    return "Mixing by strata" if scenario.compiled.mixes_by_strata else "Under random mixing"


def _other_outcomes(chance: Summary) -> str:
    if chance.get("lasted") is None:
        return ""
    ended, lasted = (
        percent(chance[key] / chance["runs"]) for key in ("ended_after_epidemic", "lasted")
    )
    if not chance["ended_after_epidemic"]:
        return f" It lasted in the other {lasted}." if chance["lasted"] else ""
    return f" It ended after an epidemic in {ended}, and lasted in {lasted}."


def _answer(scenario: Scenario, summary: Summary, engine: Engine | None) -> str:
    if engine is None:
        return "No figure here is for the scenario as declared; for that, use the `agents` engine."
    chance = chance_in(summary, engine.name)
    # A run that is stopped at a level has died out whenever it ends before that.
    when = "" if summary["outbreak"] and engine.is_finite else f" {by_the_horizon(scenario)}"
    text = f"It died out{when} in {with_interval(chance)} of `{engine.name}` runs"
    if not engine.is_random:
        opening = "It" if engine.is_finite else "In an infinite population it"
        text = f"{opening} dies out {percent(chance['estimate'])} of the time{when}"
    if other := summary.get("from_initial"):
        text += (
            f", or {with_interval(other)} if it arrives among the people of [initial] instead "
            "(extinction.start chooses one)"
        )
    return f"{text}.{_other_outcomes(chance)}"


def _in_theory(scenario: Scenario, summary: Summary, engine: Engine | None) -> str:
    """The infinite population beside the answer, and θ if that is another figure."""
    chance, theta = summary[BRANCHING.name], summary.get("theta")
    if chance is None:
        return threshold_sentence(scenario, summary)
    r0 = math.inf if summary["r0"] is None else summary["r0"]
    text = f"{_setting(scenario, BRANCHING.leaves_out(scenario))}, {_r0_is(scenario, r0)}"
    text += " at time 0" if scenario.meets_changes else ""
    if not engine or summary.get(engine.name) != chance:  # or else the answer has given it
        text += f", and in an infinite population it dies out {percent(chance)} of the time"
    if theta is not None:
        text += (
            f". There θ, the chance of ever dying out if the values of time 0 held, is "
            f"{percent(theta)}"
        )
    return text + "."


def _growth(scenario: Scenario, summary: Summary, parts: list[str]) -> str:
    rate, r0 = summary.get("growth_rate"), summary["r0"]
    if rate is None:
        return ""
    setting = _setting(scenario, parts)
    if scenario.changes:
        setting += ", with the parameters of time 0"
    if (table := scenario.compiled.table).uses_time:
        setting += ", at time 0" if eventual_period(table) is None else ", in the long run"
    rate = rate if abs(rate) > _NO_GROWTH else 0
    text = f"{setting}, its growth rate while rare is {number(rate, 3)} a year"
    if rate:
        change = "doubles" if rate > 0 else "halves"
        years = number(math.log(2) / abs(rate), 2)
        text += f", so the expected number of cases {change} in {years} years"
    if scenario.extinction.resident and r0 is not None:
        text += (
            f". It can spread only if its invasion number, which is its R0 with the resident "
            f"endemic, is above 1; here that is {reproduction_text(r0)}"
        )
    return text + "."


def _definitions(scenario: Scenario, summary: Summary) -> str:
    text = ""
    if any(ENGINES[name].is_finite and chance_in(summary, name) for name in ENGINES):
        state = "have the invader" if scenario.extinction.resident else "are infected"
        size = summary.get("outbreak_infections")
        if summary["outbreak"]:
            text = f"A run has taken off once {summary['outbreak']:,} {state} at once"
            text += f", or after {counted(size, 'new infection')}" if size else ""
        else:
            text = f"A run has died out if none {state} {by_the_horizon(scenario)}"
            text += f", unless it had an epidemic: {size:,} new infections or more" if size else ""
        text += f" (seed {summary['seed']})."
    if (power := summary["log10_mean_time_to_extinction"]) is not None:
        years = number(10**power) if power < _LARGEST_POWER else f"10^{power:.1f}"
        setting = _setting(scenario, EXACT.leaves_out(scenario))
        if scenario.changes:
            setting += ", with the parameters of time 0"
        text += f" {setting}, and counting the outbreaks that take off, it lasts "
        text += f"{years} years on average."
    return text.strip()


def reading(scenario: Scenario, summary: Summary) -> list[str]:
    engine = leading_engine(scenario, summary)
    opening = (
        f"Introduce {_who(scenario)} into {_where(scenario, summary)}. "
        f"{_answer(scenario, summary, engine)} {_in_theory(scenario, summary, engine)}"
    )
    growth = _growth(scenario, summary, BRANCHING.leaves_out(scenario))
    return list(filter(None, [opening.strip(), growth, _definitions(scenario, summary)]))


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
