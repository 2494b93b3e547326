"""Screening, education, testing and partner notification, as users declare them."""

from collections.abc import Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from ..errors import InputError
from ..language.spec import Names, Spec, Whole, to_list
from .quantities import Chance, Date, Delay, FixedNumber, FixedYears, Rate, Wait


def _to_dates(value: Any) -> Sequence[Any]:
    dates = to_list(value)
    return dates if isinstance(dates, list | tuple) else [dates]


class Programme(Spec):
    """Offers made at a `rate`, in rounds (`every` or `at`), or `on_entry`, to those it aims at."""

    name: str = ""
    rate: Rate | None = None
    every: FixedYears | None = None
    at: Annotated[Sequence[Date], BeforeValidator(_to_dates)] = ()
    on_entry: StrictBool = False
    coverage: Chance = 1
    start: Date = 0
    end: Date | None = None
    group: str | None = None
    min_age: FixedYears = 0
    max_age: FixedYears | None = None
    min_activity: FixedNumber = 0
    max_activity: FixedNumber | None = None
    only_active: StrictBool = True

    @model_validator(mode="after")
    def _check(self) -> Self:
        if sum([self.rate is not None, self.every is not None, bool(self.at), self.on_entry]) != 1:
            raise InputError("give one of 'rate', 'every', 'at' and 'on_entry = true'")
        return self


class Education(Programme):
    only_active: StrictBool = False
    lasts: Wait | None = None


class Care(Spec):
    """The `[testing]` table: what follows any test, whichever programme asked for it."""

    sensitivity: Chance = 1
    specificity: Chance = 1
    detects: Names | None = None
    cures: dict[str, str] = {}
    delay: Delay | None = None
    failure: Chance = 0
    retest_after: Delay | None = None
    retest_coverage: Chance = 1
    diagnosed_for: Delay | None = None


class Notification(Spec):
    coverage: Chance
    look_back: FixedYears = 0
    action: Literal["test", "treat"] = "test"
    delay: Delay | None = None
    steps: Annotated[Whole, Field(ge=1, le=5)] = 1
