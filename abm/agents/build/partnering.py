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
from ..inputs import ActivityRule, Market, PartnershipKind, SupplyCell
from .behaviour import conduct_by_sort
from .curves import slot_at
from .partner_levels import Levels

_STATUSES = 2 * FLAG_VALUES  # single with each value of the flags, then partnered
_WEIGHT_BITS = 29  # so few that a sum over all the people there can be is exact
_MOST_CELLS = 50_000


def shaped(duration: DurationValues | None) -> DurationValues | None:
    """A duration that needs a timer. An exponential one is just a rate."""
    return duration if duration and duration.distribution != "exponential" else None


def pool_count(model: Model) -> int:
    if model.compiled.agents.features[0].contacts.same_sex:
        return SAME_SEX + 2  # one more for each side
    return len(model.contacts.between) or 1


def forming_kinds(model: Model) -> int:
    return 0 if model.contacts.given else len(model.compiled.agents.kinds)


def activity_classes(model: Model) -> Records[ActivityRule]:
    levels = model.compiled.agents.levels
    classes = records(ActivityRule, len(levels.level))
    classes["level"] = levels.level
    classes["cumulative_share"] = np.cumsum(levels.share)
    classes["active"] = (levels.level > 0) | model.contacts.given
    return classes


def partnership_kinds(
    periods: Sequence[Features], first_wait: int, highest_hazards: Array, levels: Levels
) -> Records[PartnershipKind]:
    kinds = []
    for period, features in enumerate(periods):
        for index, (name, kind) in enumerate(features.partnerships.items()):
            form, ending = levels.at_highest(period, index, kind)
            kinds.append(
                PartnershipKind(
                    form=form,
                    separate=0 if shaped(kind.duration) else ending,
                    form_curve=slot_at(features, ("partnerships", name, "form")),
                    separate_curve=slot_at(features, ("partnerships", name, "separate")),
                    acts_curve=slot_at(features, ("partnerships", name, "acts")),
                    max_partners=kind.max_partners,
                    sexual=kind.sexual,
                    wait=first_wait + index,
                    highest_hazard=highest_hazards[period, index],
                )
            )
    return table_of(PartnershipKind, kinds, len(periods), len(periods[0].partnerships))


def markets(model: Model, kinds: Records[PartnershipKind]) -> Records[Market]:
    """Pools 0 and 1 pair with each other. Any others, and a lone one, pair within themselves.

    For friendships, everyone is in pool 0.
    """
    agents, pools = model.compiled.agents, pool_count(model)
    kind, pool = np.indices((forming_kinds(model), pools)).reshape(2, -1)
    across = (pool < SAME_SEX) & (pools > 1) & agents.is_sexual[kind]
    market, sought = kind * pools + pool, kind * pools + np.where(across, 1 - pool, pool)
    sums_each = (len(agents.age_edges) + 1) * (len(agents.levels.level) + 1)  # the total is last
    table = records(Market, len(kinds), len(kind))
    table["rate"] = kinds["form"][:, kind] / 2
    table["kind"] = kind
    table["sought"] = sought
    table["supply"] = (market + 1) * sums_each - 1
    table["sought_supply"] = (sought + 1) * sums_each - 1
    return table


def _weights(model: Model, periods: Sequence[Features]) -> Array:
    """How keenly a person looks for a partner, by period, kind, side, band, class and status."""
    agents, kinds = model.compiled.agents, forming_kinds(model)
    levels = agents.levels.level
    sides = len(model.contacts.between) or 1
    weights = np.zeros((len(periods), kinds, sides, len(agents.age_edges), len(levels), _STATUSES))
    for period, features in enumerate(periods):
        single = levels[:, None] * conduct_by_sort(model, features).partners
        for index, kind in enumerate(list(features.partnerships.values())[:kinds]):
            by_status = np.concatenate([single, single * kind.concurrency], axis=-1)
            weights[period, index] = by_status if kind.sexual else 1
    return weights


def _rounded(weights: Array) -> Array:
    """So that sums of them are exact, within a period and a kind."""
    _, exponent = np.frexp(weights.max(axis=tuple(range(2, weights.ndim)), keepdims=True))
    unit = 2.0 ** (exponent - _WEIGHT_BITS)
    return np.round(weights / unit) * unit


def _status_classes(weights: Array) -> Array:
    """Kind by status. Statuses that never differ in weight for a kind share a class."""
    classes = np.zeros((weights.shape[1], _STATUSES), np.int64)
    for kind in range(len(classes)):
        profiles = [tuple(weights[:, kind, ..., status, :].ravel()) for status in range(_STATUSES)]
        distinct = list(dict.fromkeys(profiles))
        classes[kind] = [distinct.index(profile) for profile in profiles]
    return classes


def supply_cells(
    model: Model, periods: Sequence[Features], levels: Levels
) -> tuple[Records[SupplyCell], Array]:
    """The cells, and where each status's are among them: it has one for each tier."""
    weights, agents = _weights(model, periods)[..., None], model.compiled.agents
    kinds, pools = forming_kinds(model), pool_count(model)
    if levels.matter:
        weights = weights * levels.tier_weights[:, :kinds, None, None, None, None]
    weights = _rounded(weights)
    status_class = _status_classes(weights)
    bands, classes = len(agents.age_edges), len(agents.levels.level)
    statuses = int(status_class.max(initial=0)) + 1
    shape = levels.circles, kinds, pools, bands, classes, statuses, levels.tiers
    remedy = "use fewer classes, bands, or levels that steer the choice of partners"
    limits.within(math.prod(shape), _MOST_CELLS, "sorts of partner seeker", remedy)
    circle, kind, pool, band, activity, status, tier = np.indices(shape).reshape(len(shape), -1)
    cells = records(SupplyCell, len(periods), len(kind))
    # The first status of each cell's class. A class that its kind does not use stays empty.
    example = np.argmax(status_class[kind] == status[:, None], axis=1)
    side = np.where(pool < SAME_SEX, pool, pool - SAME_SEX)
    cells["weight"] = weights[:, kind, side, band, activity, example, tier]
    # One past the last band or class stands for all of them.
    these_or_all = itertools.product((band, bands), (activity, classes))
    for index, (of_band, of_class) in enumerate(these_or_all):
        cells["sums"][..., index] = np.ravel_multi_index(
            (circle, kind, pool, of_band, of_class),
            (levels.circles, kinds, pools, bands + 1, classes + 1),
        )
    return cells, status_class * levels.tiers
