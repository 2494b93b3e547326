"""What solvers read: a declared model with every amount worked out and every name resolved."""

import math
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .errors import FadeoutWarning, Unsupported
from .families.base import Family
from .features import (
    CONTACTS,
    TRIGGERED,
    Feature,
    Kind,
    beside_programme_rows,
    left_out,
    of_contacts,
    of_durations,
    of_individuals,
)
from .layout import Layout
from .mixing import PartnerPools
from .networks.network import Network
from .partner_numbers import Pairing
from .programmes import CountNames, count_names
from .schema.contacts import Partnership
from .schema.parameters import Values
from .schema.values import Features
from .stages.staging import Stages, shape_of
from .table import INSTANT, Array, Table
from .triggers import Trigger, Window, WindowKey, windows_in


@dataclass(frozen=True, eq=False)
class Period:
    """A stretch of time over which no parameter changes."""

    start: float
    values: Values
    table: Table
    pairing: Pairing
    mixing: PartnerPools | None  # among strata, if they shape contacts; the table has it worked in
    # Only in a list that has the periods of every mode; see `triggers`.
    triggers: tuple[Trigger, ...] = ()

    @property
    def declared(self) -> "Period":
        """With the `declared` table."""
        table = self.table.declared
        rows = slice(len(table.names))
        triggers = (each.over(np.asarray, lambda weights: weights[rows]) for each in self.triggers)
        return replace(self, table=table, triggers=tuple(triggers))


class Stretches(NamedTuple):
    """Periods, and what agents need of each."""

    periods: Sequence[Period]
    features: Sequence[Features]


def by_mode(periods: Sequence[Period]) -> list[Sequence[Period]]:
    """The dated periods of each mode. With no triggers, there is one."""
    dated = len(periods) // (1 + sum(trigger.mode for trigger in periods[0].triggers))
    return [periods[first : first + dated] for first in range(0, len(periods), dated)]


def windows_of(periods: Sequence[Period]) -> dict[WindowKey, Window]:
    return windows_in(trigger for period in periods for trigger in period.triggers)


def with_tables(periods: Sequence[Period], tables: Sequence[Table]) -> list[Period]:
    return [replace(period, table=table) for period, table in zip(periods, tables, strict=True)]


def in_stages(periods: Sequence[Period], stages: Stages) -> list[Period]:
    return [
        replace(
            period,
            table=table,
            triggers=tuple(each.over(stages.each, stages.each_row) for each in period.triggers),
        )
        for period, table in zip(periods, stages.tables, strict=True)
    ]


def from_date(periods: Sequence[Period], date: float) -> list[Period]:
    """Those that a run has still to go through, with the first beginning on this date."""
    *_, current = (period for period in periods if period.start <= date)
    return [replace(current, start=date), *(period for period in periods if period.start > date)]


class ActivityLevels(NamedTuple):
    """The activity classes."""

    names: list[str]
    level: Array  # multiplies the rate of forming partnerships
    share: Array  # of the population


class Placement(NamedTuple):
    """Where the people of a given network are at time 0."""

    side: Array  # per person
    state: Array  # per person; OUTSIDE where it is drawn anew in each run
    people: Array  # per compartment
    levels: Mapping[str, Array]  # per person, for each factor that the network gives


@dataclass(frozen=True, eq=False)
class GivenNetwork:
    """A user's network, cleaned, with what it says of each person and each contact."""

    network: Network
    placement: Placement
    ages: Array | None  # at time 0, if it gives them and anything depends on them
    activity: Array | None  # each person's level, if it gives them and a programme aims by them
    contact_years: Array | None  # when each timed contact happens or begins
    spell_end_years: Array | None  # when each ends, if they last


@dataclass(frozen=True, eq=False)
class AgentInputs:
    """What only `agents` needs."""

    kinds: Mapping[str, Partnership]  # of partnership
    features: Sequence[Features]  # for each period
    age_edges: Array  # the lower edge of each age band
    levels: ActivityLevels  # the activity classes
    class_of: Array | None  # each person's activity class, if the network gives it
    given: GivenNetwork | None
    shaping: Sequence[str]  # the factors of [strata] by which partnerships differ
    counted: Sequence[str]  # the events that a user's own rules count
    names_kinds: bool  # whether any event says which kinds of partnership it passes along

    @property
    def sexual_kinds(self) -> list[str]:
        """The others are friendships."""
        return [name for name, kind in self.kinds.items() if kind.sexual]

    @property
    def is_sexual(self) -> Array:
        """Per kind."""
        return np.array([kind.sexual for kind in self.kinds.values()], bool)

    @property
    def has_outsiders(self) -> bool:
        """Whether any partners are outside the population."""
        return any(kind.outside is not None for kind in self.kinds.values())

    @property
    def network(self) -> Network | None:
        return self.given.network if self.given else None

    @property
    def ages(self) -> Array | None:
        return self.given.ages if self.given else None

    @property
    def placement(self) -> Placement:
        assert self.given is not None
        return self.given.placement

    @property
    def contact_years(self) -> Array:
        assert self.given is not None
        assert self.given.contact_years is not None
        return self.given.contact_years

    @property
    def spell_end_years(self) -> Array:
        assert self.given is not None
        assert self.given.spell_end_years is not None
        return self.given.spell_end_years


@dataclass(frozen=True, eq=False)
class CompiledModel:
    """Made once for each `Model`, and shared by every solver and thread, so never edited."""

    periods: Sequence[Period]
    start: Array  # expected people per compartment at time 0
    sides: Array  # 0 or 1 for each compartment; partners are on opposite sides if there are two
    prevalent: Array  # per compartment: whether it counts towards prevalence
    has_rates: bool  # whether every event has a well-mixed rate
    person_level: Sequence[str]  # tables that well-mixed solvers leave out, besides [contacts]
    family: Family | None  # the formula that generated compartments and rows
    agents: AgentInputs
    # If the state sets off any change: every mode's periods from time 0, and with any burn-in.
    triggered: tuple[Stretches, Stretches] | None = None
    # If any declared programme has rows in the tables: "" for it, and what keeps out each other.
    memories: Sequence[str] = ()

    @property
    def followed(self) -> list[int]:
        """The declared programmes that have rows in the tables."""
        return [index for index, memory in enumerate(self.memories) if not memory]

    @property
    def has_a_calendar(self) -> bool:
        """Whether the time of year matters, so that rounds cannot be shifted against it."""
        return self.table.depends_on_date or bool(self.agents.features[0].curves)

    @property
    def has_programme_dates(self) -> bool:
        """Whether any of those starts or ends on a date, or comes in rounds."""
        rules = (self.agents.features[0].all_programmes[index] for index in self.followed)
        if any(period.start == INSTANT for period in self.periods):  # a move begins at time 0
            return True
        return any(rule.start or rule.end is not None or rule.every or rule.at for rule in rules)

    @property
    def in_every_mode(self) -> Stretches:
        """From time 0. `periods` are those in which the state has set off no change."""
        return (
            self.triggered[0] if self.triggered else Stretches(self.periods, self.agents.features)
        )

    @property
    def triggers(self) -> tuple[Trigger, ...]:
        return self.in_every_mode.periods[0].triggers

    @property
    def table(self) -> Table:
        """The event table at time 0."""
        return self.periods[0].table

    @property
    def values(self) -> Values:
        """The parameters at time 0."""
        return self.periods[0].values

    @property
    def compartments(self) -> tuple[str, ...]:
        return self.table.compartments

    @property
    def layout(self) -> Layout:
        return self.table.layout

    @property
    def shapes(self) -> list[str]:
        """What a solver leaves out if it takes every duration to be exponential."""
        return list(dict.fromkeys(shape_of(timer.name) for timer in self.table.timers))

    @property
    def agents_only(self) -> list[str]:
        """What the table's rates alone leave out, apart from [contacts]."""
        return [*self.person_level, *self.shapes]

    @cached_property
    def features(self) -> list[Feature]:
        """All that it uses which some engine does not follow."""
        table, people = self.table, self.in_every_mode.features
        features = of_contacts(people[0].contacts.kind)
        features += [Feature(Kind.PERSON_LEVEL, name) for name in self.person_level]
        features += [feature for values in people for feature in of_individuals(values)]
        if self.agents.shaping:
            features.append(Feature(Kind.INDIVIDUAL, "partnerships by level", CONTACTS))
        if self.agents.has_outsiders:
            features.append(Feature(Kind.INDIVIDUAL, "partners from outside", CONTACTS))
        if table.timers:
            features += of_durations((timer.name for timer in table.timers), self.stages)
        if self.agents.names_kinds or not self.agents.is_sexual.all():
            features.append(Feature(Kind.INDIVIDUAL, "layers of contacts", CONTACTS))
        if table.new_year and people[0].contacts.kind == "partnerships":
            # Couples would start as if the newest cohort had always been there.
            features.append(Feature(Kind.INDIVIDUAL, "partnerships among cohorts", CONTACTS))
        in_time = {
            "rates of time": any(period.table.uses_time for period in self.periods),
            "dated changes": len(self.periods) > 1,
            "moves on a date": any(move.first < math.inf for move in table.moves),
            "screening with dates": any(
                programme.start or programme.end for programme in people[0].screening
            ),
        }
        features += [Feature(Kind.TIME, name) for name in in_time if in_time[name]]
        if self.triggered:
            features.append(Feature(Kind.TRIGGERS, TRIGGERED))
        return list(dict.fromkeys(beside_programme_rows(features, people[0], self.memories)))

    @cached_property
    def count_names(self) -> list[CountNames]:
        return count_names(self.agents.features[0], self.table)

    @cached_property
    def programme_counts(self) -> list[str]:
        """What agents count of their programmes, by name, and then what a user's rules count."""
        of_programmes = (name for names in self.count_names for name in names if name)
        return [*dict.fromkeys(of_programmes), *self.agents.counted]

    @cached_property
    def stages(self) -> Stages:
        """For well-mixed solvers. Where there are none, durations are left as exponential."""
        tables = [period.table for period in self.periods]
        return Stages(tables) if self.has_rates else Stages(tables, most=1)

    @property
    def mixes_by_strata(self) -> bool:
        return self.periods[0].mixing is not None

    @property
    def has_one_off_contacts(self) -> bool:
        """Whether any contact is ever made outside a partnership."""
        return any(period.pairing.casual > 0 for period in self.in_every_mode.periods)

    @property
    def infected(self) -> list[str]:
        return np.array(self.compartments)[self.table.infected].tolist()

    @property
    def strata(self) -> int:
        """Outcomes are counted for each side, age band and activity class."""
        sides = int(self.sides.max()) + 1
        return sides * len(self.agents.age_edges) * len(self.agents.levels.level)

    def require_well_mixed(
        self, *, follows_timers: bool = False, follows_triggers: bool = False
    ) -> Sequence[Period]:
        """The periods, for a solver in which everyone mixes at random. It warns of what is lost."""
        if not self.has_rates:
            raise Unsupported(
                "a contact event has no well-mixed `rate`, so only `agents` and the theories of "
                "couples can solve this"
            )
        # Its name says that it leaves out [contacts], and stages have a warning of their own.
        unsaid = Kind.PARTNERSHIPS | Kind.NETWORK | Kind.PROGRAMMES | Kind.TIME
        if follows_timers:
            unsaid |= Kind.STAGES | Kind.SHAPE
        if follows_triggers:
            unsaid |= Kind.TRIGGERS
        parts = left_out(self.features, unsaid)
        missing = [part.name for part in parts if part.within != CONTACTS]
        if missing:
            message = f"This well-mixed method leaves out {', '.join(missing)}."
            warnings.warn(message, FadeoutWarning, stacklevel=3)
        return self.periods
