"""The kinds of partnership, the activity classes, and the cells of the partner supply."""

import itertools
import math
from collections.abc import Sequence

import numpy as np

from ....models import limits
from ....models.model import Model
from ....models.schema.values import DurationValues, Features
from ....models.table import Array
from ...kernel.records import Records, records, table_of
from ..codes import FLAG_VALUES, SAME_SEX
from ..inputs import ActivityClass, PartnershipKind, SupplyCell
from .behaviour import behaviour_factors

_STATUSES = 2 * FLAG_VALUES  # single with each value of the flags, then partnered
_WEIGHT_BITS = 29  # so few that a sum over all the people there can be is exact
_MOST_CELLS = 20_000


def shaped(duration: DurationValues | None) -> DurationValues | None:
    """A duration that needs a timer. An exponential one is just a rate."""
    return duration if duration and duration.distribution != "exponential" else None


def pool_count(model: Model) -> int:
    if model.compiled.agents.features[0].contacts.same_sex:
        return SAME_SEX + 2  # one more for each side
    return len(model.contacts.between) or 1


def forming_kinds(model: Model) -> int:
    return 0 if model.contacts.given else len(model.compiled.agents.kinds)


def activity_classes(model: Model) -> Records[ActivityClass]:
    levels = model.compiled.agents.levels
    classes = records(ActivityClass, len(levels.level))
    classes["level"] = levels.level
    classes["cumulative_share"] = np.cumsum(levels.share)
    classes["active"] = (levels.level > 0) | model.contacts.given
    return classes


def partnership_kinds(
    periods: Sequence[Features], first_wait: int, highest_hazards: Array
) -> Records[PartnershipKind]:
    kinds = [
        PartnershipKind(
            form=kind.form,
            separate=0 if shaped(kind.duration) else kind.ending,
            max_partners=kind.max_partners,
            wait=first_wait + place,
            highest_hazard=highest_hazards[period, place],
        )
        for period, features in enumerate(periods)
        for place, kind in enumerate(features.partnerships.values())
    ]
    return table_of(PartnershipKind, kinds, len(periods), len(periods[0].partnerships))


def _weights(model: Model, periods: Sequence[Features]) -> Array:
    """Period by kind by activity class by status: how keenly a person looks for a partner."""
    levels, kinds = model.compiled.agents.levels.level, forming_kinds(model)
    weights = np.zeros((len(periods), kinds, len(levels), _STATUSES))
    for period, features in enumerate(periods):
        single = levels[:, None] * behaviour_factors(features, levels).partners
        for place, kind in enumerate(list(features.partnerships.values())[:kinds]):
            weights[period, place] = np.hstack([single, single * kind.concurrency])
    _, exponent = np.frexp(weights.max(axis=(2, 3), keepdims=True))
    unit = 2.0 ** (exponent - _WEIGHT_BITS)
    return np.round(weights / unit) * unit


def _status_classes(weights: Array) -> tuple[list[int], Array]:
    """Statuses that never differ in weight share a class. Gives one of each, and the classes."""
    profiles = [tuple(weights[..., status].ravel()) for status in range(_STATUSES)]
    first_alike = [profiles.index(profile) for profile in profiles]
    distinct = sorted(set(first_alike))
    return distinct, np.array([distinct.index(status) for status in first_alike])


def supply_cells(model: Model, periods: Sequence[Features]) -> tuple[Records[SupplyCell], Array]:
    """The cells, and the class of each status."""
    weights, agents = _weights(model, periods), model.compiled.agents
    distinct, status_class = _status_classes(weights)
    kinds, pools = forming_kinds(model), pool_count(model)
    bands, classes = len(agents.age_edges), len(agents.levels.level)
    shape = kinds, pools, bands, classes, len(distinct)
    remedy = "use fewer classes or bands"
    limits.within(math.prod(shape), _MOST_CELLS, "sorts of partner seeker", remedy)
    kind, pool, band, activity, status = np.indices(shape).reshape(len(shape), -1)
    cells = records(SupplyCell, len(periods), len(kind))
    cells["weight"] = weights[..., distinct][:, kind, activity, status]
    # One past the last band or class stands for all of them.
    own_or_all = itertools.product((band, bands), (activity, classes))
    for place, (of_band, of_class) in enumerate(own_or_all):
        cells["sums"][..., place] = np.ravel_multi_index(
            (kind, pool, of_band, of_class), (kinds, pools, bands + 1, classes + 1)
        )
    return cells, status_class
