"""The arrays of the event sampler, which both stochastic solvers share. See `thinning`."""

from typing import Annotated, NamedTuple

import numpy as np

from ..kernel.random import Stream
from ..kernel.records import Int32, Numbers, Record, Records, UInt32

AT_RANDOM, ALONG_A_PARTNERSHIP = range(2)  # the ways in which a row can happen


class RunProgress(Record):
    """Where a run has got to, and the single numbers that the sampler needs at every event."""

    time: float
    since: float  # when it began, or was taken over from another; below 0 with a burn-in
    first_run: int  # the one whose counts come first in `given_counts`
    due: float  # the time of the next proposal, in `counts`
    status: int
    period: int
    population: float
    infected: int

    # How the bounds are tuned.
    population_floor: float  # the bounds hold while the population is at least this
    excess: float  # of the population over its floor, as a share
    tuning_cost: int  # the work of renewing every bound, in proposals
    headroom: float  # of a count's bound over the count, in square roots of the count
    proposals: int
    tuned_at: int  # the number of proposals when every bound was last renewed
    rejected: int  # since then
    renewed: int  # and the work of renewing some of them, as in `Group`
    rejections_unchecked: int  # past this many, a proposal gets a second look; −1 if rates vary

    # The bounds of the formulas; see `formula_bounds`.
    varies: bool  # whether any rate has a formula
    formula_slots: int
    curve_slots: int
    bounds_end: float  # when they must be renewed; −∞ once they have ceased to hold
    window: float  # years for which they are made to hold
    reach: float  # of a held band to each side, in square roots of the count
    partner_ceiling: float  # the most that a formula can multiply a partnership's hazard by
    personal_ceiling: float  # and that people's traits can multiply a `personal` row's rate by
    faulty_row: int  # the one whose rate stopped the run, or the trigger that did

    move: int  # the next move on a date
    move_due: float

    # Changes that the state sets off; see `triggers`.
    has_triggers: bool
    resumes: bool  # whether what they remember has been put in place, for the run to go on from
    window_due: float  # when an event next leaves a window
    window_room: int  # the length of each ring
    switched_at: float  # when one last began or ended
    switches: int  # on that date

    other_events: int  # those that change no count, or are not rows of the table

    # Sizes of the table.
    outside: int  # the number of compartments, and so the index of the one for arrivals
    event_names: int
    most_products: int

    # When to stop.
    extinct_at: int  # this many infected or fewer
    outbreak_infected: int  # this many infected at once
    look_at: int  # that, or 0 if triggers need a look after every event
    infections: int  # new ones, since time 0
    outbreak_infections: int  # this many of those

    phase: float  # how far into the cycle of repeating rounds time 0 falls
    most_people: float


class Compartment(Record):
    count: float
    rate_bound: float  # on the rate at which one person sets off actions
    low: float  # while the count stays between low and high, no bound needs renewing
    high: float
    # The times at which people left, less those at which they came. With count × time added, it
    # is the person-years so far.
    years_offset: float
    count_bound: float  # for contacts aimed at this compartment
    first_action: UInt32
    actions: UInt32
    expected: float  # people at the start
    rounded_in_turn: Int32  # the compartment whose start is rounded in this turn
    closed_class: Int32  # shared by those that exchange people; NONE if their total can grow
    contacted: float  # 1 if any contact is aimed at it, else 0
    held_high: float  # 0 if a formula's bounds hold only while it stays empty; or else infinite
    band_limit: float  # the most that `high` may be, until every bound is renewed
    first_group: Int32  # in `links`: those that it belongs to
    end_group: Int32
    cell: Int32  # the same for those that belong to the same groups, and 0 for none
    infected: bool


class Group(Record):
    """Compartments whose people a formula counts together, with one weight."""

    count: float
    # While the count stays in this held band, the formulas' bounds are true.
    held_low: float
    held_high: float
    first_slot: Int32  # in `links`: the formulas that read it
    end_slot: Int32
    first_actor: Int32  # and the compartments whose actions have those formulas
    end_actor: Int32
    work: int  # how many formulas, compartments and actions those are


class EventRow(Record):
    """A row of the event table."""

    fired: int
    source: UInt32
    destination: UInt32
    aimed_at: UInt32  # the source of a contact event; the outside for a person's own event
    infected_change: Int32
    new_infections: Int32
    name: Int32
    resizes: bool
    is_plain: bool  # whether it leaves the population and every group as large as it was
    replaces: bool
    changes_counts: bool
    infects: bool  # these two are for agents: whether susceptibility acts on it
    personal: bool  # and whether any trait does


class Entered(Record):
    """An entry of `Table.details` that is not 0."""

    row: int
    column: int
    amount: float


class Action(Record):
    """What a person can set off: an own event, or a contact event in someone else.

    A compartment's actions form an alias table.
    """

    cut: float  # the chance of its own row, rather than its alias
    rows: Annotated[Numbers[int], np.uint32, 2]  # its own, then its alias


class PeriodDates(Record):
    start: float
    end: float
    successor: int


class CaseGroup(Record):
    """Index cases that come in by the same routes."""

    number: int
    first_route: int
    end_route: int  # one past the last


class SeedingRoute(Record):
    source: int  # NONE if the case is added to the population
    destination: int
    share: float


class FormulaStep(Record):
    """One number, count, curve or operation in a formula, with its latest results."""

    code: int  # see `formulas`
    left: int  # the steps that an operation works on; the same if it has one operand
    right: int
    first_term: int  # of a count or a curve
    end_term: int  # one past the last
    every: float  # years after which a curve repeats, or 0
    value: float
    low: float
    high: float


class Term(Record):
    """A group and its weight in a count, or a time and the value of a curve."""

    group: int
    time: float
    amount: float


class FormulaInForce(Record):
    first_step: int
    end_step: int  # one past the last; 0 if no row uses this slot
    low: float
    high: float
    always_valid: bool  # whether it is sure to stay defined, finite and not negative
    uses_time: bool
    on_partnerships: bool
    is_chance: bool  # only one of `curves` can be


class MoveRule(Record):
    """A move on a date; see `DatedMove`."""

    first: float
    every: float
    dates: float  # how many there are, which may be infinite
    made: int
    first_row: int  # in `move_rows`
    end_row: int
    by_share: bool  # or else by a number of people


class MoveRow(Record):
    """The rows of one move are in order of source."""

    row: int
    taken: int  # people who go this way on the present date
    candidates: int  # these two serve in drawing that
    drawn: int
    first_of_source: bool


class TriggerRule(Record):
    stride: int  # from a period to its copy in which this change is in force
    move: int  # or NONE
    in_force: bool
    due: bool  # to begin or end
    times: int  # that it was set off; this and the next two count from time 0
    first: float
    years: float  # the dates on which it ended, less those on which it began


class EventWindow(Record):
    years: float
    outcome: int  # the column of agents' tallies that it counts in place of rows, or NONE
    total: float  # of its events in the whole run
    seen: float  # the part of that which has been put in the ring
    held: float  # and which is still there
    oldest: int  # entries are numbered, and lie at their number modulo the ring's length
    end: int


class RecentEvents(Record):
    time: float
    events: float


class EventSampler(NamedTuple):
    now: RunProgress
    compartments: Records[Compartment]  # the model's, then one for arrivals, then padding
    tree: Numbers[float]  # each compartment's bound on its total rate
    rows: Records[EventRow]
    products: Numbers[int]  # by row: the person's own destination, then any births
    entered: Records[Entered]
    actions: Records[Action]
    strength: Numbers[float]  # period by action: the rate, times the actor's weight for a contact
    periods: Records[PeriodDates]
    cases: Records[CaseGroup]
    routes: Records[SeedingRoute]
    steps: Records[FormulaStep]
    terms: Records[Term]
    groups: Records[Group]
    links: Numbers[int]  # lists of groups, slots and compartments, one after another
    formulas: Records[FormulaInForce]  # period by slot
    formula_of: Numbers[int]  # period by way by row: a slot
    sets_off: Numbers[bool]  # period by row by compartment: whether a contact with it counts
    curves: Records[FormulaInForce]  # period by slot; see agents/curves.py
    moves: Records[MoveRule]
    move_rows: Records[MoveRow]
    move_amounts: Numbers[float]  # period by move: the share, or the number of people
    move_chances: Numbers[float]  # period by move row: among those whom earlier rows have left
    triggers: Records[TriggerRule]
    conditions: Records[FormulaInForce]  # period by trigger: its `when`, then its `revert_when`
    windows: Records[EventWindow]
    window_rows: Records[Entered]  # what a row adds to the window that `column` numbers
    recent: Records[RecentEvents]  # window by place in its ring
    given_counts: Numbers[float]  # run by compartment, to start from; empty for the model's own
    scratch: Numbers[int]
    streams: Records[Stream]
    halt: Numbers[int]  # its one element is set from another thread to stop the loop
