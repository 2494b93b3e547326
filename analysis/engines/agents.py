"""`agents`: random runs of individual people and their contacts. It leaves nothing out."""

from collections.abc import Sequence

from ...abm.output import Output
from ...abm.run_spec import Fork, RunSpec
from ...models.features import EVERYTHING
from ...models.table import Array
from ...scenarios.scenario import Scenario
from .protocols import Simulator

_PEOPLE_PER_SHARED_RUN = 20
# An introduction ends early, so it costs less than moving everyone would.
_PEOPLE_PER_WEIGHT = 10
_MOST_WEIGHT = 1e5


class AgentsEngine(Simulator):
    name = "agents"
    label = "simulation of people"
    description = "random runs of individual people and their contacts"
    method_in_words = "simulated individual people exactly, in continuous time"
    colour = "#D55E00"  # vermilion
    follows = EVERYTHING

    def forked_outputs(
        self, comparator: Scenario, forks: Sequence[Fork], times: Array, runs: range
    ) -> list[Output]:
        from ...abm.fork import forked_agents

        return forked_agents(comparator, forks, times, comparator.run.seed, runs)

    def runs_per_start(self, spec: RunSpec) -> int:
        from ...abm.agents.build.burn_in import can_share_a_start

        if not can_share_a_start(spec):
            return 1
        # Starts differ less the larger the population, and cost more to build.
        return max(int(spec.start.sum() / _PEOPLE_PER_SHARED_RUN), 1)

    def introduction_weight(self, scenario: Scenario) -> float:
        return min(scenario.compiled.start.sum() / _PEOPLE_PER_WEIGHT, _MOST_WEIGHT)


AGENTS = AgentsEngine()
