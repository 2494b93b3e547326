"""`counts`: exact random runs of the number in each compartment, with everyone well mixed."""

from collections.abc import Sequence

from ...abm.output import Output
from ...abm.run_spec import Fork
from ...models.features import WELL_MIXED, Kind
from ...models.table import Array
from ...scenarios.scenario import Scenario
from .protocols import Simulator


class CountsEngine(Simulator):
    name = "counts"
    label = "simulation of counts"
    description = "random runs of a population that mixes at random, or by strata"
    method_in_words = "simulated the numbers in each compartment exactly, in continuous time"
    colour = "#0072B2"  # blue
    follows = WELL_MIXED | Kind.TRIGGERS

    def forked_outputs(
        self, comparator: Scenario, forks: Sequence[Fork], times: Array, runs: range
    ) -> list[Output]:
        from ...abm.fork import forked_counts

        return forked_counts(comparator, forks, times, comparator.run.seed, runs)


COUNTS = CountsEngine()
