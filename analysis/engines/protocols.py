"""What an engine declares, and what a study may ask of it.

Throughout, an `engine` is an engine's name, as users write it, and a `engine` is the object.
"""

import math
from collections.abc import Mapping, Sequence
from enum import Flag, auto
from typing import ClassVar

from ...abm.output import Output
from ...abm.run_spec import Fork, RunSpec, trajectory_spec
from ...models.errors import Unsupported
from ...models.features import CONTACTS as CONTACTS
from ...models.features import WELL_MIXED, Feature, Kind, left_out
from ...models.table import Array
from ...scenarios.scenario import Scenario
from ..findings import Findings
from ..theory.early_spread import EarlySpread
from .variables import Trajectories


class Need(Flag):
    """What a study asks of an engine. Needs combine with `|`."""

    CHANCE = auto()  # of extinction
    PATH = auto()  # through time
    TOTALS = auto()  # running totals of events and person-years, and arms that share a history
    RUNS = auto()  # random ones
    INDIVIDUALS = auto()  # with their ages, partners and care


def features_of(scenario: Scenario) -> list[Feature]:
    """Those of its model, and any subclass of `Epidemic` that makes its runs."""
    epidemic = scenario.defaults.epidemic
    if epidemic is None:
        return scenario.compiled.features
    name = getattr(getattr(epidemic, "func", epidemic), "__name__", "your model")
    return [*scenario.compiled.features, Feature(Kind.RULES, f"the rules of {name}")]


class Engine:
    """An engine overrides the declarations that hold for it, and the methods that they promise."""

    name: ClassVar[str]
    description: ClassVar[str]  # what it takes the population to be, for a row of a table
    method_in_words: ClassVar[str]  # what a paper would say, after "We"

    # What it represents.
    follows: ClassVar[Kind] = WELL_MIXED

    # How it works.
    is_random: ClassVar[bool] = False  # its answers come from runs, and have intervals
    is_costly: ClassVar[bool] = False  # so a search tries fewer points
    is_finite: ClassVar[bool] = False  # its population is, and so can lose a settled infection
    can_batch: ClassVar[bool] = False  # it solves many settings in one call

    # What it answers.
    gives_extinction: ClassVar[bool] = False  # by `chance`, or by runs
    gives_trajectories: ClassVar[bool] = False  # by `trajectories` and `final_outcomes`, or by runs
    gives_output: ClassVar[bool] = False  # by `detailed_output`, and by `output_over` or runs

    # How `extinction` reports its chance.
    rule_of_thumb: ClassVar[str | None] = None  # the formula, if the chance is no more than that
    is_tried_unasked: ClassVar[bool] = False  # it suits only some scenarios, and may decline
    detail_keys: ClassVar[tuple[str, ...]] = ()  # of the summary that `extinction_details` gives

    @property
    def method(self) -> str:
        """The label on its chance of extinction."""
        return self.rule_of_thumb or self.name

    @property
    def follows_contacts(self) -> bool:
        """If not, everyone mixes at random."""
        return Kind.PARTNERSHIPS in self.follows

    @property
    def has_individuals(self) -> bool:
        """And so ages, programmes, strata and a graph."""
        return Kind.INDIVIDUAL in self.follows

    def gives(self, need: Need) -> bool:
        offers = {
            Need.CHANCE: self.gives_extinction,
            Need.PATH: self.gives_trajectories,
            Need.TOTALS: self.gives_output,
            Need.RUNS: self.is_random,
            Need.INDIVIDUALS: self.has_individuals,
        }
        return all(offers[part] for part in need)

    def features_left_out(self, scenario: Scenario) -> list[Feature]:
        return left_out(features_of(scenario), self.follows)

    def leaves_out(self, *scenarios: Scenario) -> list[str]:
        """The names of the features of any of these scenarios that it does not follow."""
        missing = (feature for one in scenarios for feature in self.features_left_out(one))
        return list(dict.fromkeys(feature.name for feature in missing))

    def chance_leaves_out(self, *scenarios: Scenario) -> list[str]:
        """The same for its chance of extinction."""
        return self.leaves_out(*scenarios)

    def follows_all(self, *scenarios: Scenario) -> bool:
        """Whether it leaves out nothing of these scenarios, and would decline none of them."""
        return not any(
            self.features_left_out(one) or self.obstacle_if_unasked(one) for one in scenarios
        )

    def caveats(self, scenario: Scenario) -> Findings:
        """Where it would treat the scenario otherwise than its author may expect."""
        return Findings()

    def is_meant_for(self, scenario: Scenario) -> bool:
        """Whether a reader would miss its answer, and so should be told why it declined."""
        return True

    def obstacle_if_unasked(self, scenario: Scenario) -> str | None:
        """Why it should not be tried where nobody named it, if that is known at once."""
        if self.follows_contacts or scenario.compiled.has_rates:
            return None
        return "a contact event has no well-mixed `rate`"

    def chance(self, spread: EarlySpread) -> Array | float:
        """The chance of dying out by the horizon; an array if `spread` is of a batch."""
        raise self._cannot("a chance of extinction without runs")

    def theta(self, spread: EarlySpread) -> Array | float:
        """The chance of ever dying out if the values of time 0 held; NaN if it gives none."""
        return math.nan

    def r0(self, spread: EarlySpread) -> Array | float:
        """To stand beside its chance. NaN if that of random mixing would be another model's."""
        beyond = left_out(features_of(spread.scenario), WELL_MIXED | Kind.SHAPE)
        is_another = any(feature.kind in self.follows for feature in beyond)
        return math.nan if is_another else spread.r0_with_pulses

    def extinction_details(self, spread: EarlySpread) -> Findings:
        """What else it knows, once it has given a chance."""
        return Findings()

    def trajectories(self, scenario: Scenario) -> Trajectories:
        raise self._cannot("trajectories without runs")

    def steady_states(self, scenario: Scenario) -> Findings:
        """Its own threshold and equilibria, if they are not those of random mixing."""
        return Findings()

    def final_outcomes(self, scenario: Scenario) -> Array:
        """Prevalence at the end, and the infections up to then."""
        raise self._cannot("final outcomes without runs")

    def detailed_output(self, scenario: Scenario, times: Array, runs: range) -> Output:
        """Run by time, with person-years and any strata. Without chance there is one run."""
        raise self._cannot("running totals")

    def parted_outputs(
        self, comparator: Scenario, partings: Sequence[Fork], times: Array, runs: range
    ) -> list[Output]:
        """`detailed_output` of the comparator, then of each model that takes over a copy of it.

        Each is from its own date on. Every date is among the `times`.
        """
        raise self._cannot("arms that share a history")

    def output_over(self, scenario: Scenario, grid: Mapping[str, Array], times: Array) -> Output:
        """Point by time, for settings given as equally long columns."""
        raise self._cannot("running totals at many settings at once")

    def runs_per_start(self, spec: RunSpec) -> int:
        """How many introductions in a row may share one starting population."""
        return 1

    def introduction_weight(self, scenario: Scenario) -> float:
        """The cost of one introduction, as the `weight` by which runs are batched."""
        return 0.0

    def _cannot(self, answer: str) -> Unsupported:
        return Unsupported(f"`{self.name}` cannot give {answer}")


class Simulator(Engine):
    """An engine that makes random runs. `trajectories.py` and `extinction_runs.py` sum them up."""

    is_random = True
    is_costly = True
    is_finite = True
    gives_extinction = True
    gives_trajectories = True
    gives_output = True

    def detailed_output(self, scenario: Scenario, times: Array, runs: range) -> Output:
        from ...abm.ensemble import Ensemble

        spec, seed = trajectory_spec(scenario), scenario.run.seed
        ensemble = Ensemble(spec, self.name, times, seed, detailed=True)
        _, output = ensemble.run(runs.start, len(runs), with_paths=True)
        return output

    def parted_outputs(
        self, comparator: Scenario, partings: Sequence[Fork], times: Array, runs: range
    ) -> list[Output]:
        from ...abm.fork import forked_agents, forked_counts

        parted = forked_agents if self.has_individuals else forked_counts
        return parted(comparator, partings, times, comparator.run.seed, runs)
