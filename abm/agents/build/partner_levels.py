"""The arrays by which partnerships follow the factors of [strata]; see rules/partner_choice.py."""

import math
from dataclasses import replace
from functools import cached_property

import numpy as np

from ....models import limits
from ....models.compiled import Period
from ....models.compiling.partner_levels import KindByLevel, kinds_by_level
from ....models.model import Model
from ....models.schema.values import Features, PartnershipValues
from ....models.table import Array
from ...kernel.indexed_sets import NONE
from ...kernel.records import Records, records
from ...run_spec import RunSpec
from ..inputs import LevelRule, MixingRule, PartnerLevels
from .curves import at_bound, slot_at

_MOST_FACTORS = 4  # each doubles the number of circles that a person is filed in


def _over_highest(rates: Array) -> Array:
    highest = rates.max(axis=-1, keepdims=True, initial=0)
    return rates / np.where(highest > 0, highest, 1)


def _at_bounds(model: Model, period: Period) -> list[KindByLevel]:
    return list(kinds_by_level(model, period.values, period.start, at_bound).values())


class Levels:
    """Where no factor shapes partnerships, there is one circle and one tier."""

    def __init__(self, spec: RunSpec) -> None:
        model = spec.model
        self._layout, self._features = model.layout, spec.features
        self.matter = bool(model.compiled.agents.shaping) or model.compiled.agents.has_outsiders
        self.kinds: list[list[KindByLevel]] = [  # by period
            _at_bounds(model, period) if self.matter else [] for period in spec.periods
        ]
        self.factors = list(dict.fromkeys(name for kind in self.kinds[0] for name in kind.mixing))
        limits.within(len(self.factors), _MOST_FACTORS, "factors that steer the choice of partners")
        self._choices = [len(self._layout.factors[name]) + 1 for name in self.factors]
        self.circles = math.prod(self._choices)
        self.tiers = int(self._tiers.max()) + 1

    def _stacked(self, key: str) -> Array:
        """Period by kind by compartment."""
        rates = [[getattr(kind, key) for kind in kinds] for kinds in self.kinds]
        return np.reshape(rates, (len(self.kinds), len(self.kinds[0]), len(self._layout.names)))

    @cached_property
    def _tiers(self) -> Array:
        """Per compartment. Those in a tier form partnerships within a factor of 2 of each other."""
        if not self.matter:
            return np.zeros(len(self._layout.names), np.int64)
        form = _over_highest(self._stacked("form")).reshape(-1, len(self._layout.names))
        octaves = np.where(form > 0, np.ceil(np.log2(np.where(form > 0, form, 1))), 1)
        return np.unique(octaves, axis=1, return_inverse=True)[1].ravel()

    @cached_property
    def tier_weights(self) -> Array:
        """Period by kind by tier: the highest `form` in it, over the highest of all."""
        form = _over_highest(self._stacked("form"))
        tiers = range(self.tiers)
        return np.stack([form[..., self._tiers == tier].max(axis=-1) for tier in tiers], axis=-1)

    def at_highest(self, period: int, index: int, kind: PartnershipValues) -> tuple[float, float]:
        """The rates of forming and of ending at which events are proposed, to be thinned."""
        if not self.matter:
            return kind.form, kind.ending
        by_level = self.kinds[period][index]
        totals = [np.sum(rows, axis=1).max() for rows in by_level.mixing.values() if np.ndim(rows)]
        return by_level.form.max() * math.prod(totals) * (
            1 - by_level.outside
        ), by_level.ending.max()

    def _level_rules(self) -> Records[LevelRule]:
        form = _over_highest(self._stacked("form"))
        rules = records(LevelRule, *form.shape)
        of_tier = self.tier_weights[..., self._tiers]
        rules["keenness"] = form / np.where(of_tier > 0, of_tier, 1)
        rules["parting"] = _over_highest(self._stacked("ending"))
        return rules

    def arrays(self) -> PartnerLevels:
        shape = len(self.kinds), len(self.kinds[0]), len(self.factors)
        steps = [math.prod(self._choices[:index]) for index in range(len(self.factors))]
        circles = np.zeros((len(self._layout.names), 1), np.int64)
        for name, step in zip(self.factors, steps, strict=True):
            offset = step * (self._layout.level_numbers(name)[:, None] + 1)
            circles = np.hstack([circles, circles + offset])
        mixing = records(MixingRule, *shape)
        mixing["step"], mixing["first_share"] = steps, NONE
        mixing["levels"] = np.subtract(self._choices, 1)
        shares: list[float] = []
        for period, kind, factor in np.ndindex(shape):
            given = self.kinds[period][kind].mixing.get(self.factors[factor], 0.0)
            if isinstance(given, float):
                features = self._features[period]
                name = list(features.partnerships)[kind]
                key = "partnerships", name, "mixing", self.factors[factor]
                mixing["own_level"][period, kind, factor] = given
                mixing["curve"][period, kind, factor] = slot_at(features, key)
            else:
                mixing["first_share"][period, kind, factor] = len(shares)
                running = np.cumsum(given, axis=1)
                shares += (running / (running.max() or 1)).ravel().tolist()
        return PartnerLevels(circles, self._tiers, self._level_rules(), mixing, np.array(shares))


def kinds_at_levels(model: Model, period: Period, features: Features) -> list[PartnershipValues]:
    """Each kind, once for each pair of rates that the levels give it."""
    kinds = list(features.partnerships.values())
    if not model.compiled.agents.shaping:
        return kinds
    by_level = kinds_by_level(model, period.values, period.start).values()
    return [
        replace(kind, form=form, separate=ending)
        for kind, rates in zip(kinds, by_level, strict=True)
        for form, ending in np.unique([rates.sought, rates.ending], axis=1).T.tolist()
    ]
