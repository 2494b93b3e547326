"""What an engine is, and the three things that it may do.

A `ChanceEngine` works out a chance of extinction, a `PathEngine` works out a path through time,
and a `Simulator` makes random runs, from which studies estimate both. An engine subclasses those
that it can do, and studies go by that and by what it declares, never by its name.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from ...abm.output import Output
from ...abm.run_spec import Fork, RunSpec, trajectory_spec
from ...models.compiling.programme_rows import begins_at_time_0
from ...models.features import TRIGGERED, WELL_MIXED, Feature, Kind, left_out
from ...models.schema.calendar import is_under_way
from ...models.table import Array
from ...scenarios.scenario import Scenario
from ..findings import Findings
from ..theory.early_spread import EarlySpread
from .variables import Trajectories

if TYPE_CHECKING:
    from ...abm.ensemble import Ensemble

RANDOM_ARRIVAL = "the cycle of rounds that cases arrive in"


def features_of(scenario: Scenario) -> list[Feature]:
    """Those of its model, and any subclass of `Epidemic` that makes its runs."""
    epidemic = scenario.defaults.epidemic
    if epidemic is None:
        return scenario.compiled.features
    name = getattr(getattr(epidemic, "func", epidemic), "__name__", "your model")
    return [*scenario.compiled.features, Feature(Kind.RULES, f"the rules of {name}")]


def meets_rounds_at_random(scenario: Scenario) -> bool:
    """Whether introduced cases arrive anywhere between two rounds. A table's keep their dates."""
    compiled = scenario.compiled
    rules = compiled.agents.features[0].all_programmes
    has_a_past = scenario.arrives_in == "steady" or scenario.calendar.burn_in > 0
    return (has_a_past and not compiled.has_a_calendar) and any(
        is_under_way(rules[index].start, rules[index].every or 0)
        and not (rules[index].move and begins_at_time_0(scenario, index, rules[index]))
        for index in compiled.followed
    )


class Engine:
    """One way to answer a scenario: how it is shown, and what it takes the population to be."""

    name: ClassVar[str]  # as users write it
    label: ClassVar[str]  # as results show it, in a legend or after "the"
    description: ClassVar[str]  # what it takes the population to be
    method_in_words: ClassVar[str]  # what a paper would say, after "We"
    colour: ClassVar[str]  # one of Okabe and Ito's, if any is left
    dashes: ClassVar[str] = "-"

    follows: ClassVar[Kind] = WELL_MIXED
    is_finite: ClassVar[bool] = False  # so it can lose a settled infection, and is slow to answer
    can_batch: ClassVar[bool] = False  # it solves many settings in one call
    rule_of_thumb: ClassVar[str | None] = None  # the formula, if its chance is no more than that

    @property
    def method(self) -> str:
        """The label on its chance of extinction."""
        return self.rule_of_thumb or self.name

    @property
    def is_random(self) -> bool:
        return isinstance(self, Simulator)

    @property
    def follows_contacts(self) -> bool:
        """If not, everyone mixes at random."""
        return Kind.PARTNERSHIPS in self.follows

    @property
    def has_individuals(self) -> bool:
        """And so ages, programmes, strata and a graph."""
        return Kind.INDIVIDUAL in self.follows

    def is_named_in(self, scenario: Scenario) -> bool:
        return self.name in scenario.run.engines

    def features_left_out(self, scenario: Scenario) -> list[Feature]:
        return left_out(features_of(scenario), self.follows)

    def leaves_out(self, *scenarios: Scenario) -> list[str]:
        """The names of the features of any of these scenarios that it does not follow."""
        names = [
            feature.name for scenario in scenarios for feature in self.features_left_out(scenario)
        ]
        return list(dict.fromkeys(names))

    def chance_leaves_out(self, *scenarios: Scenario) -> list[str]:
        """The same for its chance of extinction. A rule of thumb knows nothing of dates."""
        parts = self.leaves_out(*scenarios)
        if not self.has_individuals and any(map(meets_rounds_at_random, scenarios)):
            parts.append(RANDOM_ARRIVAL)
        if self.rule_of_thumb and any(scenario.meets_changes for scenario in scenarios):
            parts.append(f"dated changes (in {self.rule_of_thumb})")
        if self.rule_of_thumb and any(scenario.compiled.triggers for scenario in scenarios):
            parts = list(dict.fromkeys([*parts, TRIGGERED]))
        return parts

    def obstacle_if_unasked(self, scenario: Scenario) -> str | None:
        """Why it should not be tried where nobody named it, if that is known at once."""
        if self.follows_contacts or scenario.compiled.has_rates:
            return None
        return "a contact event has no well-mixed `rate`"

    def follows_all(self, *scenarios: Scenario) -> bool:
        """Whether it leaves out nothing of these scenarios, and would decline none of them."""
        return not any(
            self.features_left_out(scenario) or self.obstacle_if_unasked(scenario)
            for scenario in scenarios
        )

    def r0(self, spread: EarlySpread) -> Array | float:
        """To stand beside its chance. NaN if that of random mixing would be another model's."""
        beyond = left_out(features_of(spread.scenario), WELL_MIXED | Kind.SHAPE | Kind.TRIGGERS)
        is_another = any(feature.kind in self.follows for feature in beyond)
        if is_another:
            return math.nan
        return spread.r0 if self.rule_of_thumb else spread.r0_with_pulses


THEORY = Engine()  # it follows what R₀ and the equilibria do


class ChanceEngine(Engine, ABC):
    """Works out the chance of extinction, with no runs. `extinction` tries it even unasked."""

    is_baseline: ClassVar[bool] = False  # it is shown unasked even where it leaves something out
    detail_keys: ClassVar[tuple[str, ...]] = ()  # of the summary that `details` gives

    @abstractmethod
    def chance(self, spread: EarlySpread) -> Array | float:
        """Of dying out by the horizon; an array if `spread` is of a batch."""

    def theta(self, spread: EarlySpread) -> Array | float:
        """The chance of ever dying out if the values of time 0 held; NaN if it gives none."""
        return math.nan

    def details(self, spread: EarlySpread) -> Findings:
        """What else it knows, once it has given a chance."""
        return Findings()

    def is_meant_for(self, scenario: Scenario) -> bool:
        """Whether a reader would miss its answer, and so should be told why it declined."""
        return True


class PathEngine(Engine, ABC):
    """Works out the path through time, with no runs. For differential equations, see `Limit`."""

    @abstractmethod
    def trajectories(self, scenario: Scenario) -> Trajectories: ...

    def final_outcomes(self, scenario: Scenario) -> Array:
        """Prevalence at the end, and the infections up to then."""
        mean = self.trajectories(scenario).by_name(scenario, "mean")
        return np.array([mean["prevalence"][-1], np.nansum(mean["incidence"])])

    def steady_states(self, scenario: Scenario) -> Findings:
        """Its own threshold and equilibria, if they are not those of random mixing."""
        return Findings()


class Simulator(Engine, ABC):
    """Makes random runs. `outputs/trajectories.py` and `introductions/runs.py` sum them up."""

    is_finite = True

    def ensemble(
        self, scenario: Scenario, times: Array, spec: RunSpec | None = None, **options: Any
    ) -> "Ensemble":
        """With no `spec`, the runs start from [initial]. The `options` are those of `Ensemble`."""
        from ...abm.ensemble import Ensemble  # which loads Numba

        spec = spec or trajectory_spec(scenario)
        return Ensemble(spec, self.name, times, scenario.run.seed, **options)

    def output(self, scenario: Scenario, times: Array, runs: range) -> Output:
        """Run by time, with person-years and any strata."""
        ensemble = self.ensemble(scenario, times, detailed=True)
        _, output = ensemble.run(runs.start, len(runs), with_paths=True)
        return output

    @abstractmethod
    def forked_outputs(
        self, comparator: Scenario, forks: Sequence[Fork], times: Array, runs: range
    ) -> list[Output]:
        """`output` of the comparator, then of each model that takes over a copy of it.

        Each is from its own date on. Every date is among the `times`.
        """

    def runs_per_start(self, spec: RunSpec) -> int:
        """How many introductions in a row may share one starting population."""
        return 1

    def introduction_weight(self, scenario: Scenario) -> float:
        """The cost of one introduction, as the `weight` by which runs are batched."""
        return 0.0
