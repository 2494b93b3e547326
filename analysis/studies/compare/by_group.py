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
BURDENS = {"cost": "cost saved", "QALYs lost": "QALYs gained"}  # in an arm, and against the first
_MOST_VALUES = 600  # over all the arms, since every covariance among them is kept


def shared_groups(arms: Sequence[Scenario]) -> list[str]:
    """The levels and declared groups that every arm has; of too many, only the infections."""
    first, *others = (arm.result_groups.main for arm in arms)
    names = [name for name in first if all(name in groups for groups in others)]
    if len(names) * len(_MEASURES) * len(arms) <= _MOST_VALUES:
        return names
    return [name for name in names if name in arms[0].infections]


def valued_infections(scenario: Scenario, groups: Sequence[str]) -> list[str]:
    """Those among the groups that are given their own costs and QALYs."""
    economics = scenario.economics
    is_valued = economics.costs or economics.qalys_lost or economics.qaly_weights
    return [name for name in groups if name in scenario.infections] if is_valued else []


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
    by_arm = np.eye(len(known)).reshape(len(scenario.arms), -1, len(known))
    picks, burdens = np.split(by_arm, [len(_MEASURES) * len(names)], axis=1)
    picks = picks.reshape(len(by_arm), len(_MEASURES), len(names), -1)
    valued = valued_infections(scenario, names)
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
            if name in valued:
                first = len(BURDENS) * valued.index(name)
                for column, (burden, gain) in enumerate(BURDENS.items(), first):
                    pick = burdens[:, column]
                    estimates[burden] = moments.interval(pick[index])
                    if index:
                        estimates[gain] = moments.interval(pick[0] - pick[index])
            rows += [
                (arm.name, name, measure, *estimate) for measure, estimate in estimates.items()
            ]
    return pd.DataFrame(rows, columns=["arm", "group", "measure", "estimate", "low", "high"])
