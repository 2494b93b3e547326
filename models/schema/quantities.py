"""Keys that hold a rate, a duration or a probability."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import model_validator

from ..errors import InputError
from ..language.expressions import AmountKind
from ..language.spec import Amount, Spec, parsed_by, to_amount, to_names_or_amounts


@dataclass(frozen=True)
class Measured:
    """Marks a key as an amount, which compiling works out and checks for each period."""

    kind: AmountKind
    fixed: bool = False  # whether dated changes must leave it alone
    most: float = np.inf
    is_date: bool = False  # and so may be a calendar year
    varies: bool = False  # whether it may follow a formula of time


Rate = Annotated[Amount, Measured("rate")]
Chance = Annotated[Amount, Measured("probability")]
VaryingRate = Annotated[Amount, Measured("rate", varies=True)]
VaryingChance = Annotated[Amount, Measured("probability", varies=True)]
Number = Annotated[Amount, Measured("number", most=1e6)]
FixedYears = Annotated[Amount, Measured("duration", fixed=True)]
Date = Annotated[Amount, Measured("duration", fixed=True, is_date=True)]
FixedChance = Annotated[Amount, Measured("probability", fixed=True)]
FixedNumber = Annotated[Amount, Measured("number", fixed=True)]


def _to_by_name(value: Any) -> Any:
    return to_names_or_amounts(value) if isinstance(value, Mapping) else to_amount(value)


# One for all, or a table of them, as by infection or by kind of partnership.
Chances = Annotated[Any, parsed_by(_to_by_name), Measured("probability")]
VaryingChances = Annotated[Any, parsed_by(_to_by_name), Measured("probability", varies=True)]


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
        if isinstance(value, Duration):
            return value
        if isinstance(value, Mapping):
            return Duration(**value)
        # Only the mean counts as given, so that it is saved as the bare value that it was.
        return Duration.model_construct({"mean"}, mean=to_amount(value), distribution=default)

    return parsed_by(parse)


# They differ in what a bare duration means.
Wait = Annotated[Duration, _duration("exponential")]
Delay = Annotated[Duration, _duration("fixed")]
