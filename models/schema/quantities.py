"""Keys that hold a rate, a duration or a probability, and their numbers at a given time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache
from types import SimpleNamespace
from typing import Annotated, Any, Literal, Self, get_args, get_type_hints

import numpy as np
from pydantic import model_validator

from .. import limits
from ..errors import InputError, located
from ..expressions import Kind, Quantity, measure
from ..spec import Amount, Spec, item_key, parsed_by, to_amount


@dataclass(frozen=True)
class Measured:
    kind: Kind
    fixed: bool = False  # whether dated changes must leave it alone
    most: float = np.inf


Rate = Annotated[Amount, Measured("rate")]
Chance = Annotated[Amount, Measured("probability")]
Number = Annotated[Amount, Measured("number", most=1e6)]
FixedYears = Annotated[Amount, Measured("duration", fixed=True)]
FixedChance = Annotated[Amount, Measured("probability", fixed=True)]
FixedNumber = Annotated[Amount, Measured("number", fixed=True)]


class Duration(Spec):
    """A random length of time. `cv` is its standard deviation over its mean."""

    mean: Annotated[Amount, Measured("duration")]
    distribution: Literal["exponential", "fixed", "gamma", "lognormal"]
    cv: Annotated[Amount, Measured("number", most=10)] | None = None

    def to_dict(self) -> Any:
        return self.mean if "distribution" not in self.model_fields_set else super().to_dict()

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.cv is None) == (self.distribution in ("gamma", "lognormal")):
            raise InputError("gamma and lognormal need this, and the others take none", "cv")
        return self


def _duration(default: str) -> Any:
    def parse(value: Any) -> Duration:
        if isinstance(value, Mapping | Duration):
            return value if isinstance(value, Duration) else Duration(**value)
        return Duration.model_construct({"mean"}, mean=to_amount(value), distribution=default)

    return parsed_by(parse)


# They differ in what a bare duration means.
Wait = Annotated[Duration, _duration("exponential")]
Delay = Annotated[Duration, _duration("fixed")]


def positive(duration: Any) -> float:
    """The mean of an evaluated duration that cannot be 0."""
    if duration.mean < 1 / limits.RATE:
        raise InputError("a duration must be above 0")
    return duration.mean


def _measure_in(annotation: Any) -> Measured | None:
    inner = (_measure_in(part) for part in get_args(annotation))
    return annotation if isinstance(annotation, Measured) else next(filter(None, inner), None)


@cache
def _measures(spec: type[Spec]) -> dict[str, Measured | None]:
    hints = get_type_hints(spec, include_extras=True)
    return {name: _measure_in(hints[name]) for name in spec.model_fields}


def evaluated(
    given: Any,
    values: Mapping[str, Quantity],
    first: Mapping[str, Quantity],
    key: str = "",
    how: Measured | None = None,
) -> Any:
    """A declaration with numbers for its amounts. `first` holds the parameters of time 0."""
    if isinstance(given, list | tuple):
        return [
            evaluated(item, values, first, item_key(key, place, getattr(item, "name", "")), how)
            for place, item in enumerate(given)
        ]
    with located(key):
        if isinstance(given, Spec):
            keys = _measures(type(given)).items()
            return SimpleNamespace(
                **{k: evaluated(getattr(given, k), values, first, k, m) for k, m in keys}
            )
        if isinstance(given, Mapping):
            return {name: evaluated(item, values, first, name, how) for name, item in given.items()}
        if given is None or how is None:
            return given
        value = measure(given, how.kind, values)
        if value > how.most:
            raise InputError(f"must be at most {how.most:g}")
        if how.fixed and np.any(value != measure(given, how.kind, first)):
            raise InputError("this cannot change on a date")
        return value
