"""The variables that are reported for each level and group."""

from collections.abc import Collection

import numpy as np

from ...abm.output import Output
from ...models.groups import Group
from ...models.model import Model
from ...models.table import Array
from .variables import share

# All but the last follow from the counts alone.
GROUP_VARIABLES = ("people", "prevalence", "share_of_cases", "incidence")


def group_states(model: Model, groups: Collection[Group], counts: Array) -> Array:
    """Any leading axes, then variable by group, for all but `incidence`."""
    members = np.transpose([group.members for group in groups]).astype(float)
    population = np.transpose([group.population for group in groups]).astype(float)
    rivals = np.transpose([group.rivals for group in groups]).astype(float)
    prevalent = counts * model.compiled.prevalent
    cases = prevalent @ members
    shares = share(model, cases, counts @ population), share(model, cases, prevalent @ rivals)
    return np.stack([counts @ members, *shares], axis=-2)


def group_incidence(model: Model, groups: Collection[Group], entered: Array) -> Array:
    """Time by group, from running totals of `Table.entered`."""
    weights = [model.compiled.table.incidence_weights(group.members) for group in groups]
    return np.diff(entered, axis=-2, prepend=np.nan) @ np.transpose(weights)


def group_variables(model: Model, output: Output) -> Array:
    """Any leading axes, then time by column: each of `GROUP_VARIABLES` for each recorded group."""
    groups = model.result_groups.recorded.values()
    states = group_states(model, groups, output.counts)
    states = states.reshape(*states.shape[:-2], -1)
    return np.concatenate([states, group_incidence(model, groups, output.entered)], axis=-1)
