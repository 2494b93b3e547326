"""Amounts of the person-level tables that follow a formula of time."""

from collections.abc import Callable, Hashable, Mapping
from dataclasses import fields, is_dataclass, replace
from typing import Any, Self

import numpy as np

from .errors import InputError, Unsupported, shorten
from .formula import Curve, Formula, Operation, split, value_at
from .formulas.long_term import held_in_the_past, longest_cycle, with_trends_held
from .language.expressions import AmountKind, Quantity, checked

KeyPath = tuple[str, ...]  # the parts of a dotted key

_NOBODY = np.zeros(0)
_THROUGH_A_CYCLE = (np.arange(4800) + 0.5) / 4800  # so many that each month has as many
_YEARS_AHEAD = np.linspace(0, 10, 1001)


def _values(formula: Any, times: np.ndarray) -> np.ndarray:
    """With 0 for any that is not valid, which stops a run only if the run gets there."""
    with np.errstate(all="ignore"):
        values = np.broadcast_to(value_at(formula, times, _NOBODY), times.shape)
    return np.where(np.isfinite(values) & (values > 0), values, 0.0)


def _peak(formula: Formula, start: float) -> float:
    """Roughly. Any number would leave a run exact."""
    points = [node.times for node in formula.nodes() if isinstance(node, Curve)]
    return float(_values(formula, np.concatenate([start + _YEARS_AHEAD, *points])).max()) or 1.0


class Varying(float):
    """An amount that is `scale` times `shape` at each time.

    As a number it is the value at the start of its period, averaged over any season. That serves
    to size arrays and burn-ins. A solver must follow the shape, or else leave the amount out.
    """

    amount: str  # as it was written
    is_chance: bool
    scale: float  # 1 for a chance; a rate's shape has a peak of about 1
    shape: Formula

    @classmethod
    def of(cls, amount: str, formula: Formula, is_chance: bool, start: float) -> Self:
        formula = held_in_the_past(formula, keeps_curves=start < 0)
        times = start + longest_cycle(formula) * _THROUGH_A_CYCLE
        usual = float(_values(with_trends_held(formula, start), times).mean())
        varying = cls(min(usual, 1.0) if is_chance else usual)
        varying.amount, varying.is_chance = amount, is_chance
        varying.scale, varying.shape = 1.0, formula
        if not is_chance:
            constant, shape = split(formula)
            assert shape is not None
            peak = _peak(shape, start)
            varying.scale, varying.shape = (
                float(constant) * peak,
                Operation("divide", (shape, peak)),
            )
        return varying

    def __bool__(self) -> bool:
        """One that starts from 0 is still there, so `rate or 0` must keep it."""
        return self.scale > 0

    @property
    def key(self) -> Hashable:
        """Equal for those that differ only in scale."""
        return self.is_chance, self.shape.key

    def at(self, time: Any) -> Any:
        with np.errstate(all="ignore"):
            return self.scale * self.shape.at(time, _NOBODY)

    def out_of_range(self, key: KeyPath, time: float) -> Unsupported:
        rule = "lie between 0 and 1" if self.is_chance else "be finite, and not negative"
        return Unsupported(
            f"{'.'.join(key)} must {rule}, but {shorten(self.amount)} comes to "
            f"{self.at(np.float64(time)):.3g} in year {time:.4g}; max() and min() keep it in range"
        )


def followed(amount: Any, kind: AmountKind, values: Mapping[str, Quantity], start: float) -> float:
    """As `measure`, for a key that may vary with time. Its period begins at `start`."""
    value = checked(amount, kind, values).value
    if not isinstance(value, Formula):
        return value
    if value.uses_counts:
        raise InputError(
            f"{shorten(amount)} varies with the counts, and this can vary only with time; let a "
            "change with `when` set it"
        )
    return Varying.of(amount, value, kind == "probability", start)


def with_each_varying(
    given: Any, replacement: Callable[[KeyPath, Varying], float], key: KeyPath = ()
) -> Any:
    """A copy of some tables of values. Entries of a list are counted from 1."""

    def inner(name: str, part: Any) -> Any:
        return with_each_varying(part, replacement, (*key, name))

    if isinstance(given, Varying):
        return replacement(key, given)
    if isinstance(given, list):
        return [inner(str(number), part) for number, part in enumerate(given, 1)]
    if isinstance(given, dict):
        return {name: inner(name, part) for name, part in given.items()}
    if is_dataclass(given) and not isinstance(given, type):
        names = [field.name for field in fields(given) if field.name not in ("activity", "curves")]
        return replace(given, **{name: inner(name, getattr(given, name)) for name in names})
    return given


def varying_in(given: Any) -> dict[KeyPath, Varying]:
    curves: dict[KeyPath, Varying] = {}
    with_each_varying(given, curves.setdefault)
    return curves
