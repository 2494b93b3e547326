"""Each arm's infections and final prevalence, and the infections averted, by level and group."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ....abm.output import Output
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ...engines.variables import GROUP_VARIABLES, group_incidence, group_states
from ...stats.running import Comoments

AVERTED = "infections averted"
_MEASURES = ("infections", "final_prevalence")
_MOST_VALUES = 600  # over all the arms, since every covariance among them is kept


def shared_groups(arms: Sequence[Scenario]) -> list[str]:
    """The levels and declared groups that every arm has; none, if there are too many."""
    first, *others = (arm.result_groups.main for arm in arms)
    names = [name for name in first if all(name in groups for groups in others)]
    return names if len(names) * len(_MEASURES) * len(arms) <= _MOST_VALUES else []


def group_infections(variant: Scenario, names: Sequence[str], output: Output) -> Array:
    """Run by interval by group."""
    if not names:
        return output.counts[:, 1:, :0]
    groups = [variant.result_groups.named(name) for name in names]
    return group_incidence(variant, groups, output.entered)[:, 1:]


def group_prevalence(variant: Scenario, names: Sequence[str], counts: Array) -> Array:
    """Run by group."""
    if not names:
        return counts[:, :0]
    groups = [variant.result_groups.named(name) for name in names]
    return group_states(variant, groups, counts)[:, GROUP_VARIABLES.index("prevalence")]


def group_table(scenario: Scenario, names: Sequence[str], moments: Comoments) -> pd.DataFrame:
    """A prevalence is left blank if the group was empty at the end of any run."""
    known = np.isfinite(moments.mean)
    moments = Comoments(moments.runs, np.nan_to_num(moments.mean), np.nan_to_num(moments.squares))
    picks = np.eye(len(known)).reshape(len(scenario.arms), len(_MEASURES), len(names), -1)
    rows = []
    for index, (arm, (infections, prevalence)) in enumerate(zip(scenario.arms, picks, strict=True)):
        for at, name in enumerate(names):
            estimates = {
                "infections": moments.interval(infections[at], 0),
                "final_prevalence": (
                    moments.interval(prevalence[at], 0, 1)
                    if prevalence[at] @ known
                    else [np.nan] * 3
                ),
            }
            if index:
                estimates[AVERTED] = moments.interval(picks[0, 0, at] - infections[at])
            rows += [
                (arm.name, name, measure, *estimate) for measure, estimate in estimates.items()
            ]
    return pd.DataFrame(rows, columns=["arm", "group", "measure", "estimate", "low", "high"])
