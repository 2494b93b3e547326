"""Programmes, testing and partner notification, as users declare them."""

import re
from collections.abc import Mapping, Sequence
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, StrictBool, model_validator

from ..errors import InputError
from ..language.spec import Names, Spec, Whole, parsed_by, to_amount, to_list, to_names
from .quantities import (
    Chances,
    Date,
    Delay,
    FixedNumber,
    FixedYears,
    Measured,
    Number,
    VaryingChance,
    VaryingRate,
    Wait,
)

# The lists of programmes, in the order in which they are numbered.
PROGRAMME_KEYS = ("screening", "education", "programmes")

Action = Literal["test", "treat", "educate", "move"]
Steps = Annotated[Whole, Field(ge=1, le=5)]

_PEOPLE_PER_TIME = re.compile(r"(?P<people>.+)(/| per )\s*(?P<per>.+)")


def _one_or_several(value: Any) -> Sequence[Any]:
    items = to_list(value)
    return items if isinstance(items, list | tuple) else [items]


def _to_group(value: Any) -> str | list[str]:
    return value if isinstance(value, str) else to_names(value)


class Capacity(Spec):
    """Places for so many `people` in each stretch of the length `per`, or else in each round."""

    people: Number
    per: FixedYears | None = None


def _to_capacity(value: Any) -> Any:
    """20 a week is not 1,043 a year: unused places lapse when their week or year is over."""
    if isinstance(value, Mapping | Capacity):
        return value
    if not (isinstance(value, str) and (parts := _PEOPLE_PER_TIME.fullmatch(value.strip()))):
        return {"people": value}
    per = parts["per"]
    return {"people": parts["people"].strip(), "per": f"1 {per}" if per.isalpha() else per}


Places = Annotated[Capacity, BeforeValidator(_to_capacity)]


def _to_outcomes(value: Any) -> dict[str, float | str]:
    if isinstance(value, Mapping) and value:
        return {str(name): to_amount(chance) for name, chance in value.items()}
    if not isinstance(value, str):
        raise InputError('expected a name, or one with its chance, such as { V = "80%" }')
    return {value: 1}


class ProgrammeMove(Spec):
    """With no `source` (`from` in a file), `to` is a level, and anyone who has one is moved.

    `to` may give the chance of moving, as in `{"V": 0.8}`. The others stay where they are.
    """

    source: Names = Field(default=(), validation_alias="from")
    to: Annotated[Any, parsed_by(_to_outcomes), Measured("probability")]

    def to_dict(self) -> dict[str, Any]:
        is_certain = list(self.to.values()) == [1]
        return super().to_dict() | ({"to": next(iter(self.to))} if is_certain else {})

    @model_validator(mode="after")
    def _check(self) -> Self:
        if len(self.to) > 1 and sum([name] != list(self.source) for name in self.to) > 1:
            raise InputError(
                "give one destination with its chance, and the others stay where they are; to "
                "send some further, let a second programme follow this one",
                "to",
            )
        return self


class Programme(Spec):
    """A trigger, a condition and an action."""

    name: str = ""

    rate: VaryingRate | None = None
    every: FixedYears | None = None
    at: Annotated[Sequence[Date], BeforeValidator(_one_or_several)] = ()
    on_entry: StrictBool = False
    on: Names = ()
    diagnosed_with: Names = ()
    delay: Delay | None = None
    partners: StrictBool = False
    look_back: FixedYears = 0
    steps: Steps = 1

    coverage: VaryingChance = 1
    capacity: Places | None = None
    start: Date = 0
    end: Date | None = None
    group: Annotated[str | Sequence[str], parsed_by(_to_group)] | None = None
    min_age: FixedYears = 0
    max_age: FixedYears | None = None
    min_activity: FixedNumber = 0
    max_activity: FixedNumber | None = None
    only_active: StrictBool | None = None

    action: Action = "move"
    sensitivity: Chances | None = None
    specificity: Chances | None = None
    treats: Names = ()
    move: Annotated[Sequence[ProgrammeMove], BeforeValidator(_one_or_several)] = ()
    lasts: Wait | None = None

    @property
    def is_in_rounds(self) -> bool:
        return self.every is not None or bool(self.at)

    @model_validator(mode="after")
    def _check(self) -> Self:
        triggers = self.rate is not None, self.every is not None, self.at, self.on_entry, self.on
        if sum(map(bool, triggers)) != 1:
            raise InputError("give one of 'rate', 'every', 'at', 'on' and 'on_entry = true'")
        if self.action == "move" and not self.move:
            raise InputError('give a `move`, or an `action`: "test", "treat" or "educate"')
        needs = {
            "delay": (self.on, "`on`"),
            "partners": (self.on, "`on`"),
            "diagnosed_with": (set(self.on) == {"diagnosis"}, '`on = "diagnosis"`'),
            "treats": (self.action == "treat", '`action = "treat"`'),
            "look_back": (self.partners, "`partners = true`"),
            "steps": (self.partners, "`partners = true`"),
            "sensitivity": (self.action == "test", "a test"),
            "specificity": (self.action == "test", "a test"),
            "move": (self.action == "move", "no other action; let a second programme follow this"),
            "lasts": (self.action in ("educate", "move"), "education or a move"),
        }
        for key, (is_met, what) in needs.items():
            if not is_met and getattr(self, key) != type(self).model_fields[key].default:
                raise InputError(f"this goes with {what}", key)
        if not self.is_in_rounds:
            _require_a_stretch(self.capacity, "capacity")
        return self


class Screening(Programme):
    action: Literal["test"] = "test"  # type: ignore[assignment]


class Education(Programme):
    action: Literal["educate"] = "educate"  # type: ignore[assignment]


def _require_a_stretch(capacity: Capacity | None, key: str) -> None:
    if capacity is not None and capacity.per is None:
        raise InputError('say how often places are renewed, as in "20/week" or "staff/week"', key)


class Care(Spec):
    """The `[testing]` table: what follows any test, whichever programme asked for it."""

    sensitivity: Chances = 1
    specificity: Chances = 1
    detects: Names | None = None
    cures: dict[str, str] = {}
    delay: Delay | None = None
    failure: Chances = 0
    retest_after: Delay | None = None
    retest_coverage: VaryingChance = 1
    retest_capacity: Places | None = None
    retest_sensitivity: Chances | None = None
    retest_specificity: Chances | None = None
    diagnosed_for: Delay | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_a_stretch(self.retest_capacity, "retest_capacity")
        return self


class Notification(Spec):
    coverage: VaryingChance
    look_back: FixedYears = 0
    action: Literal["test", "treat"] = "test"
    delay: Delay | None = None
    steps: Steps = 1
    capacity: Places | None = None
    sensitivity: Chances | None = None
    specificity: Chances | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        _require_a_stretch(self.capacity, "capacity")
        for key in ("sensitivity", "specificity"):
            if self.action != "test" and getattr(self, key) is not None:
                raise InputError("this goes with a test", key)
        return self
