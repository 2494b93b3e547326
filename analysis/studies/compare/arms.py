"""The arms of a comparison, run on the same random numbers, and what each run comes to."""

from collections.abc import Sequence
from typing import cast

import numpy as np

from ....abm.agents.handover import require_same_people
from ....abm.ensemble import Ensemble
from ....abm.run_spec import Fork
from ....models.errors import InputError, Unsupported, located
from ....models.language.expressions import measure
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ....scenarios.study_keys import Arm
from ...engines.limit import Limit
from ...engines.protocols import Simulator
from ...stats.running import Comoments
from .by_group import group_prevalence, shared_groups, valued_infections
from .ledger import MOMENT, Ledger, ledger_of, measures

_STEPS = 240  # intervals of the run, each discounted from its middle
_STEPS_DRAWN = 60
_RUNS_AT_ONCE = 50  # whose whole output is held
_MOST_MOVES_DATED = 200


def arms_of(scenario: Scenario) -> list[Scenario]:
    """Each with its settings from the very start."""
    if len(scenario.arms) < 2:
        raise InputError(
            "a comparison needs two or more [[arms]], each with a name and `set`", "arms"
        )
    return [scenario.in_arm(arm) for arm in scenario.arms]


def dates_of(scenario: Scenario) -> list[float] | None:
    """When each arm parts; the first has the earliest of those dates. None with no shared past."""
    others = scenario.arms[1:]
    if not scenario.calendar.burn_in and all(arm.at is None for arm in others):
        return None
    dates = []
    for arm in others:
        dates.append(scenario.date(f"arms[{arm.name}].at", arm.at or 0))
        if dates[-1] >= scenario.times[-1]:
            hint = "" if scenario.run.start else "; for calendar years, give run.start"
            raise InputError(f"this is not before run.until{hint}", f"arms[{arm.name}].at")
    return [min(dates), *dates]


def _forks(scenario: Scenario, comparator: Scenario, dates: list[float]) -> list[Fork]:
    """Each is a moment early, so that what is dated that very day happens in the arm."""
    shared, forks = scenario.in_arm(Arm(name=scenario.arms[0].name)), []
    for arm, date in zip(scenario.arms[1:], dates[1:], strict=True):
        with located(f"arms[{arm.name}].set"):
            is_twin = arm.set == scenario.arms[0].set
            base, settings = (comparator, {}) if is_twin else (shared, arm.set)
            model = base.changed_from(date, settings) if settings else base
            require_same_people(comparator, model)
        forks.append(Fork(model, max(date - MOMENT, 0.0), base, (date, settings)))
    return forks


def selectors(moments: Comoments, arms: int) -> Array:
    """Arm by measure: the weights that pick it from `moments`, and can be added or subtracted."""
    return np.eye(len(moments.mean)).reshape(arms, -1, len(moments.mean))


def _end(variant: Scenario) -> float:
    """A round or a move on the last date would be paid for, and have no time to do any good."""
    until = variant.times[-1] * (1 - 1e-9)
    return min(until, variant.times[-1] - MOMENT) if variant.compiled.table.moves else until


def _times(arms: Sequence[Scenario], forks: Sequence[float] = ()) -> Array:
    until, dates = min(map(_end, arms)), list(forks)
    for variant in arms:
        dates += [period.start for period in variant.compiled.periods if period.start < until]
        made = np.concatenate([[], *(move.dates(until) for move in variant.compiled.table.moves)])
        # An interval of its own discounts each move from its date. Very many are as good as even.
        if len(made) <= _MOST_MOVES_DATED:
            dates += np.clip([*(made - MOMENT), *(made + MOMENT)], 0, until).tolist()
    return np.unique([*np.linspace(0, until, _STEPS + 1), *dates])


def times_drawn(scenario: Scenario) -> Array:
    """Those at which prevalence is kept."""
    return np.linspace(0, scenario.times[-1], _STEPS_DRAWN + 1)


def arm_ensemble(variant: Scenario, engine: Simulator) -> Ensemble:
    """The runs that `run_arms` makes of one arm, for planning them."""
    return engine.ensemble(variant, _times([variant]), detailed=True)


class Plan:
    """What every batch of runs of one scenario shares."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.arms = scenario, arms_of(scenario)
        self.names, self.groups = measures(self.arms), shared_groups(self.arms)
        self.infections = valued_infections(scenario, self.groups)
        dates = dates_of(scenario)
        self.forks = _forks(scenario, self.arms[0], dates) if dates else []
        # Results are labelled by the arms as they would be from the very start.
        self._followed = [arm.compiled.followed for arm in self.arms]
        if dates:
            self.arms[1:] = [cast("Scenario", fork.model) for fork in self.forks]
        self.dates = dates or [0.0] * len(self.arms)
        self.times = _times(self.arms, [fork.date for fork in self.forks])

    def _ledgers(self, engine: Limit | Simulator, runs: range) -> list[Ledger]:
        followed = [arm.compiled.followed for arm in self.arms]
        if followed != self._followed and not engine.has_individuals:
            raise Unsupported(
                "an arm alters a programme in mid-run in a way that needs a memory, as by changing "
                "how long a move lasts; only `agents` can follow that"
            )
        if self.forks:
            outputs = engine.forked_outputs(self.arms[0], self.forks, self.times, runs)
        else:
            outputs = [engine.output(variant, self.times, runs) for variant in self.arms]
        ledgers = [
            ledger_of(
                variant,
                arm,
                self.names,
                self.groups,
                self.infections,
                output,
                self.times[-output.lines.shape[1] :],
            )
            for variant, arm, output in zip(self.arms, self.scenario.arms, outputs, strict=True)
        ]
        return [ledger.after(ledgers[0]) for ledger in ledgers]

    def _totals(self, index: int, ledger: Ledger) -> list[Array]:
        """From the decision on, which is the first date on which any arm parts."""
        variant, arm, times = self.arms[index], self.scenario.arms[index], self.times
        values = variant.compiled.values
        with located("economics.discount"):
            growth = 1 + measure(variant.economics.discount, "probability", values)
        with located(f"arms[{arm.name}]"):
            paid = measure(arm.cost, "number", values)
        once = paid * growth ** (self.dates[0] - self.dates[index])
        counts = times[:-1] >= self.dates[0] - 2 * MOMENT
        discount = counts * growth ** np.minimum(self.dates[0] - (times[1:] + times[:-1]) / 2, 0)
        totals = {name: flow[:, counts].sum(axis=1) for name, flow in ledger.flows.items()} | {
            "cost": once + (ledger.flows["cost"] * discount).sum(axis=1),
            "qalys": (ledger.flows["qalys"] * discount).sum(axis=1),
            "eliminated": ledger.at_end @ variant.compiled.table.infected == 0,
            "final_prevalence": ledger.prevalence[:, -1],
        }
        by_group = ledger.by_group[:, counts].sum(axis=1)
        burden = (ledger.burden * discount[:, None]).sum(axis=1)
        drawn = np.searchsorted(times, np.linspace(0, times[-1], _STEPS_DRAWN + 1) - 2 * MOMENT)
        return [
            np.column_stack([totals[name] for name in self.names]),
            np.hstack([by_group, group_prevalence(variant, self.groups, ledger.at_end), burden]),
            ledger.prevalence[:, drawn],
        ]

    def run(self, engine: Limit | Simulator, runs: range) -> list[Array]:
        by_arm = [self._totals(*entry) for entry in enumerate(self._ledgers(engine, runs))]
        return [np.stack(part, axis=1) for part in zip(*by_arm, strict=True)]


def check_arms(scenario: Scenario) -> None:
    """Refuse, before any run, an arm that cannot take over from the comparator."""
    Plan(scenario)


def run_arms(plan: Plan, engine: Limit | Simulator, runs: range) -> list[Array]:
    """Each is run by arm by value: the measures, those by group, and prevalence over time."""
    parts = [runs[first : first + _RUNS_AT_ONCE] for first in range(0, len(runs), _RUNS_AT_ONCE)]
    by_part = [plan.run(engine, part) for part in parts]
    return [np.concatenate(arrays) for arrays in zip(*by_part, strict=True)]
