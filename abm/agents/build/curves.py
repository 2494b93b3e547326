"""Amounts that follow time, as the constants and slots that the rules read; see ../curves.py."""

from ....models.schema.values import Features
from ....models.varying import KeyPath, Varying, with_each_varying


def at_bound(amount: float) -> float:
    """A rate's curve multiplies this. Condom use counts as none, until an event is thinned."""
    if not isinstance(amount, Varying):
        return amount
    return 0.0 if amount.is_chance else amount.scale


def at_bounds(features: Features) -> Features:
    return with_each_varying(features, lambda _, amount: at_bound(amount))


def slot_at(features: Features, key: KeyPath) -> int:
    return 1 + list(features.curves).index(key) if key in features.curves else 0


def slot_of(features: Features, amount: float | None) -> int:
    if not isinstance(amount, Varying):
        return 0
    return 1 + [curve is amount for curve in features.curves.values()].index(True)
