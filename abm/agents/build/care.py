"""What tests find and treatments cure, as tables by infection and compartment."""

from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from ....models.care import chances_positive, cures_of, failures
from ....models.programmes import rules_of
from ....models.schema.values import Features, ProgrammeValues
from ....models.table import Array
from ...kernel.records import Records, records
from ...run_spec import RunSpec
from ..inputs import CureRule


def _has_its_own_test(rule: ProgrammeValues) -> bool:
    return rule.sensitivity is not None or rule.specificity is not None


def assay_of(features: Features, index: int) -> int:
    """A rule's place in `positive_chances`, where the test of [testing] comes first."""
    own = [_has_its_own_test(rule) for rule in rules_of(features)]
    return sum(own[: index + 1]) if own[index] else 0


def positive_chances(spec: RunSpec, periods: Sequence[Features]) -> Array:
    """Period by assay by infection by compartment."""
    table = spec.model.compiled.table
    return np.array(
        [
            [
                chances_positive(table, features, rule)
                for rule in [None, *filter(_has_its_own_test, rules_of(features))]
            ]
            for features in periods
        ]
    )


def cure_rules(spec: RunSpec) -> Records[CureRule]:
    """Failure comes first, as an outcome that leaves the person where they are."""
    compiled = spec.model.compiled
    tables = [period.table for period in spec.periods]
    cures = cures_of(compiled.table, compiled.agents.features[0], tables)
    most = max(len(cure) for by_compartment in cures[0] for cure in by_compartment)
    rules = records(CureRule, len(tables), len(cures[0]), len(compiled.compartments), 1 + most)
    for period, features in enumerate(spec.features):
        for infection, failure in enumerate(failures(compiled.table, features)):
            for compartment, cure in enumerate(cures[period][infection]):
                outcomes = [
                    (compartment, failure),
                    *((to, (1 - failure) * cure[to]) for to in cure),
                ]
                destinations, chances = zip(
                    *(each for each in outcomes if each[1] > 0), strict=True
                )
                filled = period, infection, compartment, slice(len(destinations))
                rules["to"][filled] = destinations
                # The last takes all that is left, whatever the rounding.
                rules["below"][filled] = *accumulate(chances[:-1]), 1
    return rules
