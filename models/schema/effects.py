"""What behaviour and condoms do, as numbers. Agents and their theory both read these."""

from collections.abc import Collection
from typing import NamedTuple

import numpy as np

from ..table import Array
from .values import Features

_NEGOTIATION_WEIGHT = {"lower": 0.0, "mean": 0.5, "higher": 1.0}


class Conduct(NamedTuple):
    """Each is by activity class."""

    condom_use: Array  # the share of acts in which a condom is wanted
    acts: Array  # a factor, as is the next
    partners: Array
    unprotected: Array  # the factor that `extra_use` puts on acts with no condom wanted


def usual_condom_use(features: Features, kind: str) -> float:
    use = features.condoms.use if features.condoms else 0
    return use.get(kind, 0) if isinstance(use, dict) else use


def conduct(
    features: Features,
    levels: Array,
    kind: str,
    states: Collection[str] = (),
    group: str | None = None,
    age: float = 0.0,
) -> Conduct:
    """In one kind of partnership, for people who are in `states`, such as "educated"."""
    unprotected, acts, partners = np.ones((3, len(levels)))
    for change in features.behaviour:
        if change.when in ("always", *states) and change.takes_in(group, age):
            applies = levels >= change.min_activity
            unprotected[applies] *= 1 - change.extra_use
            acts[applies] *= change.acts
            partners[applies] *= change.partners
    usual = usual_condom_use(features, kind)
    return Conduct(1 - (1 - usual) * unprotected, acts, partners, unprotected)


def negotiation_weight(features: Features) -> float:
    """On the wish of the partner who is keener on condoms."""
    return _NEGOTIATION_WEIGHT[features.condoms.rule if features.condoms else "mean"]


def condom_protection(features: Features) -> float:
    return features.condoms.availability * features.condoms.efficacy if features.condoms else 0
