"""The factors by which a model is split, such as sex, age or strain, as users declare them."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from typing import Annotated, Any, Literal, Self

from pydantic import StrictBool, model_validator

from ..errors import InputError, located, require_known, shorten, unknown
from ..language.from_file import FromFile
from ..language.spec import Amount, Names, NamesOrAmounts, Spec, parsed_by
from ..layout import suffix
from ..mixing import Preference
from ..table import Array
from .events import Event

ByLevel = dict[str, Amount]
_NAMED_MIXING = ("proportionate", "opposite")
# By which the shares in a row of a matrix may miss 1, since they are often copied from a paper.
PRINTED_ROUNDING = 0.011
_LONGEST_LEVEL = 40  # characters

GRADUATION, MOVING_UP = "graduation", "moving up"  # the events of cohorts


class Mixing(FromFile):
    """Whom the people at each level have contact with.

    `assortative` is the share of partners that is kept for one's own level. Or a `matrix`, perhaps
    from a `file`, gives for each level the `shares` of its partners, or its `contacts` per person,
    with each level. `absent = 0` says that a pair with no row in the file has no contact.
    """

    assortative: Amount | None = None
    matrix: dict[str, ByLevel] | None = None
    holds: Literal["shares", "contacts"] = "shares"
    absent: Literal[0] | None = None

    def to_dict(self) -> dict[str, Any]:
        """A matrix that was read from `file` was not declared."""
        declared = super().to_dict()
        if self.file is not None:
            declared.pop("matrix", None)
        return declared

    @model_validator(mode="after")
    def _check(self) -> Self:
        if (self.assortative is None) == (self.matrix is None and self.file is None):
            raise InputError("give one of `assortative`, `matrix` and `file`")
        return self


def _to_mixing(value: Any) -> Mixing | str:
    if isinstance(value, Mapping):
        return Mixing(**value)
    if isinstance(value, Mixing) or (isinstance(value, str) and value in _NAMED_MIXING):
        return value
    if isinstance(value, str) and value != "assortative":
        raise InputError(unknown("mixing", value, _NAMED_MIXING))
    raise InputError(
        'expected "proportionate", "opposite", or a table such as { assortative = 0.3 }; '
        f"got {shorten(value)}"
    )


AnyMixing = Annotated[Mixing | str, parsed_by(_to_mixing)]


class Cohorts(Spec):
    """Each year everyone moves up a level, and an `intake` takes the places of the last level.

    `starts` is the date on which any one academic year begins, and `every` is its length.
    """

    intake: NamesOrAmounts
    starts: Amount = 0
    every: Amount = "1 year"

    @model_validator(mode="after")
    def _check(self) -> Self:
        if not self.intake or (isinstance(self.intake, Sequence) and len(self.intake) > 1):
            problem = "give one compartment, or chances such as { S = 0.3, V = 0.7 }"
            raise InputError(problem, "intake")
        return self

    def events(self, levels: Sequence[str]) -> Iterator[Event]:
        """At a rate of 1, as in `Move.as_event`. Those who leave are first."""
        yield Event(name=GRADUATION, source=levels[-1], to=self.intake, rate=1, replace=True)
        for level, following in pairwise(levels):
            yield Event(name=MOVING_UP, source=level, to=following, rate=1)


class Factor(Spec):
    """One table of `[strata]`, which splits compartments by its `levels`.

    >>> Factor(levels={"low": "90%", "high": "10%"}, partners={"low": 1, "high": 12}).names
    ['low', 'high']
    """

    levels: NamesOrAmounts  # a list of levels shares equally
    only: Names = ()
    strains: StrictBool | None = None
    parameters: dict[str, ByLevel] = {}
    infectiousness: ByLevel = {}
    partners: ByLevel = {}
    mixing: AnyMixing = "proportionate"
    ageing: ByLevel = {}
    cohorts: Cohorts | None = None
    redraw: Amount | None = None
    entry: NamesOrAmounts = ()

    @property
    def names(self) -> list[str]:
        return list(self.levels)

    @property
    def shapes_contacts(self) -> bool:
        """Whether it makes contacts other than equally likely between any two people."""
        return bool(self.partners) or self.mixing != "proportionate"

    def _require_levels(self, key: str, given: Iterable[str], complete: bool) -> None:
        with located(key):
            for level in given:
                require_known("level", level, self.names)
            if complete and (missing := [name for name in self.names if name not in given]):
                raise InputError(f"give a value for {missing[0]!r} too")

    @model_validator(mode="after")
    def _check_levels(self) -> Self:
        if not self.names:
            raise InputError('name the levels, such as ["male", "female"]', "levels")
        for level in self.names:
            if suffix(level) == "_" or len(level) > _LONGEST_LEVEL:
                problem = f"{shorten(level)} needs a letter or digit, and at most 40 characters"
                raise InputError(problem, "levels")
        for name, values in self.parameters.items():
            self._require_levels(f"parameters.{name}", values, complete=True)
        self._require_levels("partners", self.partners, complete=bool(self.partners))
        for key in ("infectiousness", "ageing", "entry"):
            self._require_levels(key, getattr(self, key), complete=False)
        if self.names[-1] in self.ageing:
            raise InputError(
                f"nothing follows {self.names[-1]!r}; for people to leave it, write an event with "
                f'from = "{self.names[-1]}", a duration, and perhaps replace = true',
                "ageing",
            )
        return self

    @model_validator(mode="after")
    def _check_mixing(self) -> Self:
        if self.shapes_contacts and (self.only or self.strains):
            raise InputError("`mixing` and `partners` need a factor that applies to everyone")
        if self.mixing == "opposite" and len(self.names) != 2:
            raise InputError('"opposite" needs exactly two levels', "mixing")
        if isinstance(self.mixing, Mixing) and self.mixing.matrix is not None:
            self._require_levels("mixing.matrix", self.mixing.matrix, complete=True)
            for level, row in self.mixing.matrix.items():
                self._require_levels(f"mixing.matrix.{level}", row, complete=False)
        return self

    @model_validator(mode="after")
    def _check_cohorts(self) -> Self:
        for key in ("only", "strains", "ageing", "redraw"):
            if self.cohorts and getattr(self, key):
                problem = "everyone is in a cohort, and moves up with it, so leave this out"
                raise InputError(problem, key)
        return self

    def ageing_events(self) -> Iterator[Event]:
        for level, following in zip(self.names, self.names[1:], strict=False):
            if level in self.ageing:
                stay: Any = self.ageing[level]
                yield Event(name="ageing", source=level, to=following, duration=stay)

    def redraw_event(self, name: str) -> Event:
        """`name` is the factor's own."""
        shares = self.levels
        if not isinstance(shares, Mapping):
            shares = dict.fromkeys(self.names, 1 / len(self.names))
        return Event(name=f"change of {name}", source=self.names, to=shares, rate=self.redraw)


@dataclass(frozen=True, eq=False)
class FactorValues:
    """A factor's numbers under one set of parameter values. Shares may be arrays over a grid."""

    shares: Mapping[str, Any]  # of every level
    entry: Mapping[str, Any] = field(default_factory=dict)  # the shares among newcomers, if given
    strains: bool = False
    parameters: Mapping[str, Mapping[str, Any]] = field(default_factory=dict)  # still as declared
    # These two have the levels on their last axis.
    infectiousness: Array | None = None
    partners: Array | None = None
    preference: Preference | None = None  # None if the factor has no say in who meets whom

    @property
    def levels(self) -> Sequence[str]:
        return list(self.shares)
