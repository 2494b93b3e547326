"""How the result of `extinction` is shown."""

import math
from collections.abc import Iterator, Mapping
from typing import Any

import pandas as pd

from ....models.formulas.long_term import eventual_period
from ....scenarios.scenario import Scenario
from ...caveats.gaps import IN_EXTINCTION, Share, gaps_between
from ...engines.branching import BRANCHING
from ...engines.exact import EXACT
from ...engines.protocols import ChanceEngine, Engine, Simulator
from ...engines.registry import engine_by_method, engines_that_are, label_of
from ...introductions.question import by_the_horizon
from ...results.figures import chances as figures
from ...results.formatting import counted, listed, number, percent, reproduction_text, with_interval
from ...results.parts import Section
from ...results.result import Result
from ...results.words import features_text, provided
from . import across_draws, growth, minor_outbreaks, seasons

Summary = Mapping[str, Any]
_LARGEST_POWER = 300  # of ten, safely within a float
_NO_GROWTH = 1e-8  # per year; less than this is rounding


def _chance_text(chance: Summary, named: bool = False) -> str:
    return with_interval(chance["estimate"], chance.get("low"), chance.get("high"), named=named)


def chance_in(summary: Summary, engine: str) -> dict[str, Any]:
    """An engine's `estimate`, and from runs its interval and counts. Empty if it gave none."""
    if engine in summary["engines"]:
        return summary["engines"][engine]
    return {} if summary.get(engine) is None else {"estimate": summary[engine]}


def best_first(scenario: Scenario, summary: Summary) -> list[ChanceEngine | Simulator]:
    """Those that answered: by how little they leave out, and then with finite populations first."""
    engines = engines_that_are(ChanceEngine, Simulator)
    return sorted(
        (engine for engine in engines if chance_in(summary, engine.name)),
        key=lambda engine: (len(engine.chance_leaves_out(scenario)), not engine.is_finite),
    )


def _who(scenario: Scenario) -> str:
    introduce = scenario.extinction.introduce
    if isinstance(introduce, Mapping):
        in_words = scenario.layout.cases_in_words
        return " and ".join(in_words(cases, name) for name, cases in introduce.items())
    return f"{counted(introduce, 'case')} chosen at random"


def _where(scenario: Scenario, summary: Summary) -> str:
    if summary.get("start") == "initial":
        after = ", as it is after the burn-in" if scenario.calendar.burn_in else ""
        cleared = ", with every infection cleared" if len(scenario.infections) > 1 else ""
        return f"the scenario's starting population{after}{cleared}"
    if not scenario.extinction.resident:
        others = " or any other" if len(scenario.infections) > 1 else ""
        return f"a population that has settled without this infection{others}"
    names = listed([scenario.layout.label(name) for name in scenario.extinction.resident])
    levels = [
        f"{number(runs['resident'], 3)} cases in simulation"
        for runs in summary["engines"].values()
        if runs.get("resident")
    ]
    if summary["resident"]:
        levels.append(f"{number(sum(summary['resident'].values()), 3)} cases by theory")
    other = "infection" if len(scenario.infections) > 1 else "strain"
    return f"a population that already has another {other} ({names}; {listed(levels)})"


def _other_outcomes(chance: Summary) -> str:
    if chance.get("lasted") is None:
        return ""
    ended, lasted = (
        percent(chance[key] / chance["runs"]) for key in ("ended_after_epidemic", "lasted")
    )
    if not chance["ended_after_epidemic"]:
        return f" It lasts in the other {lasted}." if chance["lasted"] else ""
    return f" It ends only after an epidemic in {ended}, and lasts in {lasted}."


def _headline(scenario: Scenario, summary: Summary, engine: Engine) -> str:
    chance, when = chance_in(summary, engine.name), by_the_horizon(scenario)
    if summary["outbreak"] and engine.is_finite:
        when = f"before {summary['outbreak']:,} are infected at once"
    what = (
        "new strain"
        if scenario.extinction.resident and len(scenario.infections) < 2
        else "infection"
    )
    statement = (
        f"starting from {_who(scenario)}, the chance that the {what} dies out {when} is "
        f"{_chance_text(chance, named=True)}."
    )
    more = across_draws.sentence(summary, engine.name) or _other_outcomes(chance)
    return provided(engine.chance_leaves_out(scenario), statement) + more


def _limit(scenario: Scenario, summary: Summary, engine: Engine) -> str:
    text = f"This is for cases that arrive in {_where(scenario, summary)}."
    if other := summary.get("from_initial"):
        text += f" In the scenario's starting population the chance is {_chance_text(other)}."
    if runs := chance_in(summary, engine.name).get("runs"):
        text += f" It rests on {counted(runs, 'simulation')} (seed {summary['seed']}),"
    else:
        text += f" It is worked out for {'this' if engine.is_finite else 'an infinite'} population,"
    if summary.get(across_draws.KEY):
        return f"{text} at one set of the uncertain values."
    return f"{text} and takes every value in the scenario as exactly right."


def _threshold(scenario: Scenario, summary: Summary) -> str:
    """R0, or where there is no theory, what the simulated cases show."""
    if summary[BRANCHING.name] is None:
        return growth.threshold_sentence(scenario, summary)
    left_out = BRANCHING.leaves_out(scenario)
    name = "the invasion number" if scenario.extinction.resident else "R₀"
    is_at_start = scenario.meets_changes or scenario.arrives_in == "initial"
    r0 = reproduction_text(math.inf if summary["r0"] is None else summary["r0"])
    verb = "would be" if left_out else "is"
    text = f"{name} {verb} {r0}{' at the start' * is_at_start}"
    if left_out:
        text += f", and the chance {percent(summary[BRANCHING.name])}"
    elif (theta := summary.get("theta")) is not None:
        text += f", and θ is {percent(theta)}"
    return provided(left_out, f"{text}.")


def _growth(scenario: Scenario, summary: Summary) -> str:
    if (rate := summary.get("growth_rate")) is None:
        return ""
    rate = rate if abs(rate) > _NO_GROWTH else 0
    text = "with the values of time 0, " if scenario.has_changes else ""
    if (table := scenario.compiled.table).depends_on_date:
        text += "at time 0, " if eventual_period(table) is None else "in the long run, "
    text += f"the growth rate while infection is rare is {number(rate, 3)} a year"
    return provided(BRANCHING.leaves_out(scenario), f"{text}{growth.doubling(rate)}.")


def _theta(scenario: Scenario, summary: Summary) -> str:
    if summary.get("theta") is None or not (left_out := BRANCHING.leaves_out(scenario)):
        return ""  # the answer has given it
    return provided(left_out, f"θ would be {percent(summary['theta'])}.")


def _definition(scenario: Scenario, summary: Summary) -> str:
    if not any(engine.is_finite for engine in best_first(scenario, summary)):
        return ""
    state = "have the invader" if scenario.extinction.resident else "are infected"
    size = summary.get("outbreak_infections")
    if summary["outbreak"]:
        text = f"A run has taken off once {summary['outbreak']:,} {state} at once"
        return text + (f", or after {counted(size, 'new infection')}." if size else ".")
    text = f"A run has died out if none {state} {by_the_horizon(scenario)}"
    return text + (f", unless it had an epidemic of {size:,} infections or more." if size else ".")


def _mean_time(scenario: Scenario, summary: Summary) -> str:
    if (power := summary["log10_mean_time_to_extinction"]) is None:
        return ""
    years = number(10**power) if power < _LARGEST_POWER else f"10^{power:.1f}"
    held = "with the values of time 0, and " if scenario.has_changes else ""
    text = f"{held}counting the outbreaks that take off, it lasts {years} years on average."
    return provided(EXACT.leaves_out(scenario), text)


class Extinction(Result):
    """The chance of extinction. Its main table has a row for each method, with 95% intervals.

    The others are `extinction_by_time`, `extinction_by_size`, `extinction_by_arrival`,
    `extinction_by_season` and `extinction_offspring`. With dated changes,
    `summary["with_changes"]` has each method's figure, and the long run under any endless moves.
    """

    kind = "extinction"

    def _by_method(self) -> pd.DataFrame:
        """The answer's row comes first."""
        order = [engine.method for engine in best_first(self.studied, self.summary)]
        rank = {method: position for position, method in enumerate(order)}
        ranks = self.table.method.map(rank).fillna(len(order))
        return self.table.iloc[ranks.argsort(kind="stable")]

    def _shown(self) -> pd.DataFrame:
        changed = self.summary.get("with_changes") or {}
        rows = []
        for row in self._by_method().to_dict("records"):
            method = row["method"]
            shown = {"method": label_of(method), "dies out": _chance_text(row)}
            if changed.get(method, row)["estimate"] != row["estimate"]:
                shown["with dated changes"] = _chance_text(changed[method])
            if parts := engine_by_method(method).chance_leaves_out(self.studied):
                shown["leaves out"] = features_text(parts)
            rows.append(shown)
        return pd.DataFrame(rows).fillna("")

    def answer(self) -> Section:
        scenario, summary = self.studied, self.summary
        text, limit = ["No method here could give the chance of dying out."], ""
        for engine in best_first(scenario, summary)[:1]:
            text, limit = [_headline(scenario, summary, engine)], _limit(scenario, summary, engine)
        text += filter(None, [_threshold(scenario, summary)])
        chart = figures.methods(self._by_method())
        table = self._shown() if len(self.table) > 1 else None
        return Section("Will it die out?", text, table, [chart], limit)

    def details(self) -> Iterator[Section]:
        scenario, summary = self.studied, self.summary
        chances = {
            engine_by_method(row["method"]).name: Share(row["estimate"], row["low"], row["high"])
            for row in self.table.to_dict("records")
        }
        parts = _definition, _theta, _growth, _mean_time
        text = [describe(scenario, summary) for describe in parts]
        if summary.get("from_initial"):
            text.append("`extinction.start` chooses the population that the cases arrive in.")
        text = [*filter(None, text), *gaps_between(scenario, chances, IN_EXTINCTION)]
        yield Section("What dying out means, and why the methods differ", text)
        yield from across_draws.sections(self)
        yield from growth.sections(self)
        yield from seasons.sections(self)
        yield minor_outbreaks.section(self)

    def sections(self) -> Iterator[Section]:
        yield self.answer()
        yield from self.details()
