"""Each sort of person's acts, condom use and search for partners."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ....models.schema.contacts import ONE_OFF
from ....models.schema.values import Features
from ....models.table import Array
from ...kernel.records import Records, records
from ..codes import DIAGNOSED, EDUCATED, FLAG_VALUES
from ..inputs import Behaviour

_FLAG_NEEDED = {"always": 0, "educated": EDUCATED, "diagnosed": DIAGNOSED}
_NEGOTIATION_WEIGHT = {"lower": 0.0, "mean": 0.5, "higher": 1.0}


class Factors(NamedTuple):
    """Each is activity class by flags."""

    unprotected: Array  # on the share of acts with no condom
    acts: Array
    partners: Array


def behaviour_factors(features: Features, levels: Array) -> Factors:
    factors = Factors(*np.ones((len(Factors._fields), len(levels), FLAG_VALUES)))
    flags = np.arange(FLAG_VALUES)
    for change in features.behaviour:
        needed = _FLAG_NEEDED[change.when]
        applies = (levels[:, None] >= change.min_activity) & ((flags & needed) == needed)
        factors.unprotected[applies] *= 1 - change.extra_use
        factors.acts[applies] *= change.acts
        factors.partners[applies] *= change.partners
    return factors


def behaviour_table(periods: Sequence[Features], levels: Array) -> Records[Behaviour]:
    kinds = [*periods[0].partnerships, ONE_OFF]
    table = records(Behaviour, len(periods), len(kinds), len(levels) * FLAG_VALUES)
    for period, features in enumerate(periods):
        factors = behaviour_factors(features, levels)
        use = features.condoms.use if features.condoms else 0
        for kind, name in enumerate(kinds):
            usual = use.get(name, 0) if isinstance(use, dict) else use
            table["condom_use"][period, kind] = 1 - (1 - usual) * factors.unprotected.ravel()
        table["acts"][period] = factors.acts.ravel()
        # Each one-off contact is a new partner as well as an act.
        table["acts"][period, -1] *= factors.partners.ravel()
    return table


def negotiation_weight(features: Features) -> float:
    return _NEGOTIATION_WEIGHT[features.condoms.rule if features.condoms else "mean"]


def condom_protection(features: Features) -> float:
    return features.condoms.availability * features.condoms.efficacy if features.condoms else 0


def one_off_bound(behaviour: Records[Behaviour], period: int, protection: float) -> float:
    """The most acts with the least condom use, which no couple's one-off contact can exceed."""
    acts, use = behaviour["acts"][period, -1], behaviour["condom_use"][period, -1]
    return acts.max() * (1 - protection * use.min())
