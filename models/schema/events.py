"""Events and changes, as users declare them."""

import re
from collections.abc import Sequence
from typing import Annotated, Self

from pydantic import Field, StrictBool, model_validator

from ..errors import InputError
from ..language.spec import (
    Amount,
    Names,
    NamesOrAmounts,
    Spec,
    Weights,
)
from .quantities import Wait

_ALONG = ("per_partner", "per_act", "per_contact")
AND, SIGN = re.compile(r"\band\b"), re.compile(r"(<=|>=|<|>|≤|≥)")  # in a condition


class Event(Spec):
    """One thing that can happen to a person.

    `rate` is per year and per person in `source` (`from` in a file); `duration` is its
    reciprocal. With no source the event is an arrival and the rate is a total; with no `to` it
    is a departure. `to` is a compartment, a list (the second and later are births) or a table of
    probabilities. `by` makes a contact event: the rate is multiplied by the weighted share of
    the population in those compartments. `replace` means that the person leaves, ending their
    partnerships, and a newcomer takes the place. With `mixing=False`, a contact event ignores the
    mixing, `partners` and `infectiousness` of any strata. `sexual` says whether condoms, behaviour
    and partnerships bear on a contact event; by default they do if it passes infection on.

    >>> Event(name="recovery", source="I", to="S", duration="6 months").to
    ['S']
    """

    name: Annotated[str, Field(min_length=1)]
    source: Names = Field(default=(), validation_alias="from")
    to: NamesOrAmounts = ()
    rate: Amount | None = None
    duration: Wait | None = None
    by: Weights = None
    per_partner: Amount | None = None
    per_act: Amount | None = None
    per_contact: Amount | None = None
    act: str | None = None
    along: Names = ()  # the kinds of partnership that it passes along; by default the sexual ones
    replace: StrictBool = False
    diagnosis: StrictBool = False
    mixing: StrictBool = True
    sexual: StrictBool | None = None

    @property
    def names_partners(self) -> bool:
        """Whether it says how it passes along a partnership or a timed contact."""
        return any(getattr(self, key) is not None for key in _ALONG)

    @property
    def timed(self) -> bool:
        """Whether the duration is other than exponential."""
        return self.duration is not None and self.duration.distribution != "exponential"

    @model_validator(mode="after")
    def _check(self) -> Self:
        along = [key for key in _ALONG if getattr(self, key) is not None]
        if (self.rate is None) == (self.duration is None) and (self.duration or not along):
            raise InputError("give either a rate or a duration")
        if not self.source and not self.to:
            raise InputError("give 'from', 'to' or both")
        if len(set(self.source)) < len(self.source):
            raise InputError("a compartment is listed twice", "from")
        if self.by is not None and not (self.by and self.source):
            raise InputError("a contact event needs 'from' and at least one compartment", "by")
        of_contacts = dict.fromkeys(along, True)
        of_contacts |= {
            "mixing": not self.mixing,
            "sexual": self.sexual is not None,
            "act": self.act is not None,
        }
        for key, is_given in of_contacts.items():
            if is_given and self.by is None:
                raise InputError("only a contact event has this; add 'by'", key)
        if self.sexual is False and self.per_act is not None:
            raise InputError("acts are sexual, so give `per_partner` in place of this", "per_act")
        if self.sexual is False and self.act is not None:
            raise InputError("acts are sexual, so leave out this or `sexual`", "act")
        if self.along and self.per_partner is None and self.per_act is None:
            raise InputError("give `per_partner` or `per_act` too", "along")
        if len(along) > 1:
            raise InputError(f"give either {along[0]} or {along[1]}")
        if self.timed and (self.by or not self.source):
            raise InputError("arrivals and contact events are always exponential", "duration")
        if self.replace and self.diagnosis:
            raise InputError("someone who leaves cannot be followed up", "diagnosis")
        for key in ("replace", "diagnosis"):
            if getattr(self, key) and not (self.source and self.to):
                raise InputError("this needs both 'from' and 'to'", key)
        return self


class Move(Spec):
    """People who change compartment all at once: each with the chance `share`, or `people` of them.

    `source` (`from` in a file) and `to` are as in an `Event`. With no source, `people` arrive.

    >>> Move(source="S", to="V", share="40%").to
    ['V']
    """

    name: Annotated[str, Field(min_length=1)] = "move"
    source: Names = Field(default=(), validation_alias="from")
    to: NamesOrAmounts = ()
    share: Amount | None = None
    people: Amount | None = None

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.share is None) == (self.people is None):
            raise InputError("give either a share or a number of people")
        if isinstance(self.people, str) and re.fullmatch(r"[\d. ]+%", self.people.strip()):
            raise InputError(f'this is a number of people; write share = "{self.people}"', "people")
        if self.share is not None and not self.source:
            raise InputError("arrivals are a number of `people`; a share needs 'from'", "share")
        if isinstance(self.to, Sequence) and len(self.to) > 1:
            raise InputError("give one compartment, or chances such as { S = 0.3, V = 0.7 }", "to")
        self.as_event()
        return self

    def as_event(self) -> Event:
        """At a rate of 1, so that each row's rate is the chance of its outcome."""
        return Event(name=self.name, source=self.source, to=self.to, rate=1)


class Change(Spec):
    """New parameter values, a move, or both: from the date `at`, or `when` a condition holds.

    A parameter that names itself means its value before the change. With `every`, the change is
    made again at that interval, up to and including the date `until`.

    A condition compares counts, or events within the last `over`. Such a change is made once,
    unless it has `revert_when`: then its values end as soon as that holds and `when` does not,
    and it can be set off again. Results call it by its `name`, or else by its condition.

    >>> Change(at="10 years", set={"beta": "beta / 2"}).set
    {'beta': 'beta / 2'}
    """

    at: Amount | None = None
    set: dict[str, Amount] = {}
    move: Move | None = None
    every: Amount | None = None
    until: Amount | None = None
    when: str | None = None
    over: Amount | None = None
    revert_when: str | None = None
    name: Annotated[str, Field(min_length=1)] | None = None

    @property
    def compared(self) -> list[str]:
        """The amounts in its conditions."""
        conditions = filter(None, [self.when, self.revert_when])
        comparisons = (part for condition in conditions for part in AND.split(condition))
        return [side for comparison in comparisons for side in SIGN.split(comparison)[::2]]

    @model_validator(mode="after")
    def _check(self) -> Self:
        if "set" not in self.model_fields_set and self.move is None:
            raise InputError("give `set`, `move` or both")
        if (self.at is None) == (self.when is None):
            raise InputError("give either a date `at` or a condition `when`")
        needs = "when" if self.when is None else "at"
        for key in ("over", "revert_when", "name") if self.when is None else ("every", "until"):
            if getattr(self, key) is not None:
                raise InputError(f"only a change with `{needs}` has this", key)
        if self.until is not None and self.every is None:
            raise InputError("this ends a change that repeats; add `every`", "until")
        if self.set and self.every is not None and self.until is None:
            raise InputError("a repeated `set` needs a last date", "until")
        return self
