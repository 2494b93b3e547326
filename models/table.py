"""The event table as numbers: what every solver reads."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from . import limits
from .formula import Array, Formula, Together
from .layout import Layout
from .linear import Matrix, compact

# In place of a compartment: not in the population. As an index it picks an array's last entry,
# so code often appends one more entry that stands for the outside.
OUTSIDE = -1
CONSTANT = -1  # in place of a formula; as an index it picks the 1 that `multipliers` ends with
SAME_DATE = 1e-9  # years; dates that are closer than this differ only by rounding
# Years. A move that begins at time 0 does so this much later, and so has no part in the steady
# state; and an event on the date of a programme's `end` comes before this much after it.
INSTANT = 1e-8
_MOMENT = 1e-7  # years, which is three seconds


def shares(state: Array) -> Array:
    """Each compartment's share of the population; all 0 if there is nobody."""
    if state.ndim == 1:  # as at every step of the ODE, where the general way takes twice as long
        return state / (people if (people := state.sum()) > 0 else 1)
    total = state.sum(axis=-1, keepdims=True)
    return state / np.where(total > 0, total, 1)


class Strains(NamedTuple):
    """Per compartment. Where no factor is of strains, all have the same, with a share of 1."""

    of: Array  # a number for its strain
    share: Array  # of that strain among cases whose strain is not named


@dataclass(frozen=True, eq=False)
class DatedMove:
    """Rows that fire for many people at once, on a date. They have a rate of 0.

    Each person in the rows' sources is taken with the chance `share`. Or else `people` of them are
    taken, all equally likely, or everyone if there are fewer. With no source, `people` arrive.
    Simulators round a fraction of a person at random.
    """

    rows: Array
    chances: Array  # per row: that someone taken from its source goes this way
    share: Any  # None if `people` is given, and the reverse
    people: Any
    first: float
    every: float  # 0 if it is made once
    last: float  # it is not made after this, which may be infinite
    # How many there are, if this is the start of their academic year.
    cohorts: int = field(default=0, kw_only=True)
    has_a_past: bool = field(default=True, kw_only=True)  # if it repeats: also in a burn-in

    @property
    def cycle(self) -> float:
        """The years after which it is as it was. Cohorts may differ in size."""
        return self.every * max(self.cohorts, 1)

    def in_the_past(self, years: float) -> "DatedMove":
        """The cohorts' moves of so many years up to time 0.

        Each is a moment early, since a year that begins at time 0 has begun by the first report.
        """
        last = self.first - self.every - _MOMENT
        first = last - self.every * math.floor((years + last) / self.every)
        return replace(self, first=first, last=last)

    def repeats(self, horizon: float = math.inf) -> float:
        """How often it is made again after its first date, up to a horizon. It may be infinite."""
        span = min(self.last, horizon) + SAME_DATE - self.first
        return float(np.floor(span / self.every)) if self.every else 0

    def dates(self, horizon: float) -> Array:
        """Those up to a finite horizon."""
        if self.first > min(self.last, horizon) + SAME_DATE:
            return np.zeros(0)
        repeats = int(self.repeats(horizon))
        limits.within(repeats, limits.MOVES, "repeats of a move")
        return self.first + self.every * np.arange(repeats + 1)


@dataclass(frozen=True, eq=False)
class Timer:
    """An event whose duration is not exponential. It runs while a person is in any of its sources.

    Each of its rows has the rate that an exponential duration with the same mean would give.
    """

    name: str
    rows: Array
    distribution: str  # fixed, gamma or lognormal
    mean: Array  # years; this and the next have the axes of any grid of parameters
    cv: Array  # 0 for a fixed duration


class ProgrammeRows(NamedTuple):
    """What programmes have added to a model's own table; see `compiling/programme_rows.py`."""

    first: int  # the rows before this are the declared ones
    part_of: Array  # per row: the declared row that it is one outcome of, or OUTSIDE


@dataclass(frozen=True, eq=False)
class Table:
    """One row for each source and outcome of each event, under one set of parameter values.

    The rates, chances and `weights` gain leading axes when the parameters are arrays. A rate that
    varies with time or counts is `rate` times a formula, so `rate` alone says only if it is ever
    above 0; `rates_at` gives its value.
    """

    layout: Layout
    infected: Array  # per compartment
    strains: Strains
    names: tuple[str, ...]  # per row, as are the next nine
    source: Array  # OUTSIDE for an arrival
    products: Array  # the person's own destination, then any births; padded with OUTSIDE
    replaces: Array  # whether the person leaves, and the first product is a newcomer
    rate: Array  # per year
    per_partner: Array  # NaN where not given
    per_act: Array  # or per timed contact; NaN where not given
    event: Array  # its place among the declared events, or OUTSIDE
    rate_formula: Array  # which of `formulas` multiplies `rate`, or CONSTANT
    # The same for the hazard along a partnership, whether that is given or follows from the rate.
    partner_formula: Array
    contacts: Array  # the rows that are contact events
    weights: Array  # contact row by compartment: how infectious a contact with it is
    formulas: tuple[Formula, ...]
    moves: tuple[DatedMove, ...]  # every period has them all, with its own amounts
    timers: tuple[Timer, ...] = ()  # likewise; `stages/` makes a table that needs none
    # These are per compartment. With None, every case has one infection, and anyone may be present.
    coinfection: Array | None = None  # how many infections its people have
    populated: Array | None = None  # whether it holds anyone at time 0
    resident: Array | None = None  # whether it has a strain that `infected` leaves out, if any does
    # The cases of each name in [infections] that `infected` holds. It is empty without that table.
    infections: Mapping[str, Array] = field(default_factory=dict)
    # Per row of a model's own table: its outcome's chance within its event, or NaN if that varies.
    chance: Array | None = None
    meets_outside_cases: bool = True  # whether agents' partners from outside can infect them
    of_people: bool = True  # or of singles and couples, where no product is the source's own self
    programmes: ProgrammeRows | None = None
    programme_names: frozenset[str] = frozenset()  # of rows that are not counted as events
    # With any programme's rows: the tests, diagnoses, treatments and programmes' counts, per row.
    care: Mapping[str, Array] = field(default_factory=dict)

    @cached_property
    def declared(self) -> "Table":
        """With no programme in it, for whatever follows programmes by itself."""
        if self.programmes is None:
            return self
        first, part_of = self.programmes
        parts = np.flatnonzero(part_of != OUTSIDE)

        def rejoined(amounts: Array, rows: Array) -> Array:
            whole = np.zeros((*amounts.shape[:-1], first))
            np.add.at(whole.T, part_of[rows], amounts.T)
            return whole

        def kept(rows: Array) -> Array:
            return rows[rows < first]

        assert self.chance is not None
        formulas = np.append(self.rate_formula[:first], self.partner_formula[:first])
        return replace(
            self,
            names=self.names[:first],
            source=self.source[:first],
            products=self.products[:first],
            replaces=self.replaces[:first],
            rate=rejoined(self.rate[..., parts], parts),
            per_partner=self.per_partner[..., :first],
            per_act=self.per_act[..., :first],
            event=self.event[:first],
            rate_formula=self.rate_formula[:first],
            partner_formula=self.partner_formula[:first],
            formulas=self.formulas[: formulas.max(initial=CONSTANT) + 1],
            moves=tuple(
                replace(move, rows=rows, chances=rejoined(move.chances, move.rows)[..., rows])
                for move in self.moves
                if len(rows := kept(move.rows))
            ),
            timers=tuple(replace(timer, rows=kept(timer.rows)) for timer in self.timers),
            chance=rejoined(self.chance[..., parts], parts),
            programmes=None,
            programme_names=frozenset(),
            care={},
        )

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.layout.names

    def is_case(self, compartments: Array) -> Array:
        """Whether each is infected, which OUTSIDE is not."""
        return np.append(self.infected, False)[compartments]

    def of_infection(self, name: str) -> "Table":
        """The table in which only one of the `infections` makes someone a case."""
        cases = self.infections[name]
        return replace(self, infected=cases, infections={name: cases})

    def timed_in(self, timer: Timer) -> Array:
        """The compartments in which a timer runs."""
        return np.unique(self.source[timer.rows])

    @property
    def new_year(self) -> DatedMove | None:
        """The move by which cohorts go up and leave, if there are any."""
        return next((move for move in self.moves if move.cohorts), None)

    @cached_property
    def uses_time(self) -> bool:
        return any(formula.uses_time for formula in self.formulas)

    @property
    def depends_on_date(self) -> bool:
        """Even if nothing were changed: through rates of time, or the cohorts' year."""
        return self.uses_time or self.new_year is not None

    def without_changes(self) -> "Table":
        """With no move on a date, apart from that of the cohorts, which is their turnover."""
        return replace(self, moves=tuple(move for move in self.moves if move.cohorts))

    @cached_property
    def uses_counts(self) -> bool:
        return any(formula.uses_counts for formula in self.formulas)

    @cached_property
    def together(self) -> Together:
        return Together(self.formulas)

    def multipliers(self, time: Any, state: Array) -> Array:
        """Any leading axes, then each formula's value and a 1. They may be negative or NaN."""
        with np.errstate(all="ignore"):
            values = self.together.at(time, state)
        if not any(getattr(value, "ndim", 0) for value in values):
            return np.array([*values, 1.0])
        return np.stack(np.broadcast_arrays(*values, 1.0), axis=-1)

    def rates_at(self, time: Any, state: Array) -> Array:
        """Per row: its rate at a time, with these people in each compartment."""
        if not self.formulas:
            return self.rate
        with np.errstate(all="ignore"):
            varying = self.rate * self.multipliers(time, state)[..., self.rate_formula]
        return np.where(self.rate > 0, varying, 0.0)

    @cached_property
    def from_matrix(self) -> Array:
        """Row by compartment: 1 at the row's source."""
        return (self.source[:, None] == np.arange(len(self.compartments))).astype(float)

    @cached_property
    def to_matrix(self) -> Array:
        """Row by compartment: how many people the row puts there."""
        made = np.zeros((len(self.names), len(self.compartments) + 1))
        np.add.at(made, (np.arange(len(self.names))[:, None], self.products), 1)
        return made[:, :-1]  # the last column took the padding

    @cached_property
    def change(self) -> Array:
        """Row by compartment: the net change when the row fires."""
        return self.to_matrix - self.from_matrix

    @cached_property
    def changes_counts(self) -> Array:
        """Per row: whether firing it alters any compartment's count."""
        return np.any(self.change, axis=1)

    @cached_property
    def effect(self) -> Matrix:
        """Compartment by row: `change`, in the form that is quickest to multiply by."""
        return compact(self.change.T)

    @cached_property
    def resizes(self) -> bool:
        """Whether any row changes the number of people."""
        return bool(self.change.sum(axis=1).any())

    @cached_property
    def is_contact(self) -> Array:
        """Per row: whether its rate is multiplied by a weighted share of the population."""
        return np.isin(np.arange(len(self.names)), self.contacts)

    @cached_property
    def leaves(self) -> Array:
        """Per row: whether it is turnover, in which a person departs or is replaced.

        A departure that needs a contact is not, since it has no steady rate of its own.
        """
        return (self.replaces | (self.products[:, 0] == OUTSIDE)) & ~self.is_contact

    @cached_property
    def from_infected(self) -> Array:
        """Per row: whether it happens to an infected person."""
        return self.from_matrix @ self.infected > 0

    @cached_property
    def carried(self) -> Array:
        """Per compartment: how many infections each of its people has."""
        return self.infected.astype(np.int64) if self.coinfection is None else self.coinfection

    def _gained(self, per_person: Array) -> Array:
        kept = np.append(per_person, 0)[self.source] * ~self.replaces
        return np.maximum(self.to_matrix @ per_person - kept, 0).astype(np.int64)

    @cached_property
    def new_cases(self) -> Array:
        """How many cases each row creates. An infected person who stays infected is not new."""
        return self._gained(self.infected)

    @cached_property
    def new_infections(self) -> Array:
        """As `new_cases`, but each infection counts, whatever else the person has."""
        return self._gained(self.carried)

    @cached_property
    def entered(self) -> Array:
        """Row by column: what `incidence_weights` needs to know of the `new_infections`.

        The first half has them by compartment, among the last cases that the row lists. The second
        has the people who catch them: 1 where they go, and -1 where a case leaves.
        """
        infections, people = np.zeros((2, len(self.names), len(self.compartments)))
        for row in np.flatnonzero(self.new_infections):
            left = self.new_infections[row]
            for to in self.products[row, ::-1]:
                if left and to != OUTSIDE and self.infected[to]:
                    caught = min(left, self.carried[to])
                    infections[row, to] += caught
                    people[row, to] += 1
                    if caught < self.carried[to]:
                        people[row, self.source[row]] -= 1
                    left -= caught
        return np.hstack([infections, people])

    @cached_property
    def details(self) -> Array:
        """Row by column: `entered`, and then each count of `care`."""
        return np.column_stack([self.entered, *self.care.values()])

    def is_an_infection(self, members: Array) -> bool:
        """Whether a group of compartments is those who have one infection of several.

        Cases then enter or leave it as they gain or lose an infection, but never leave by a gain.
        """
        if any(np.array_equal(members, cases) for cases in self.infections.values()):
            return True
        inside, carried = np.append(members, False), np.append(self.carried, 0)
        before, after = self.source, self.products[:, 0]
        crosses = (inside[before] != inside[after]) & ~self.replaces
        crosses &= (carried[before] > 0) & (carried[after] > 0)
        gained = (carried[after] - carried[before]) * crosses
        only_cases = self.infected[members].all()
        return bool(only_cases and gained.any() and not inside[before[gained > 0]].any())

    def incidence_weights(self, members: Array) -> Array:
        """For `entered`. A group counts all that its people catch, but an infection only itself."""
        halves = [0.0, 1.0] if self.is_an_infection(members) else [1.0, 0.0]
        return np.outer(halves, members).ravel()

    @cached_property
    def event_names(self) -> tuple[str, ...]:
        return tuple(name for name in dict.fromkeys(self.names) if name not in self.programme_names)

    @cached_property
    def tallies(self) -> Array:
        """Row by counter: new infections, then the firings of each named event."""
        named = np.array(self.names, dtype=object)[:, None] == np.array(self.event_names, object)
        return np.column_stack([self.new_infections, named.astype(np.int64)])
