"""Everything that one run of the agent model holds. `storage` makes, enlarges and copies it.

A person is known by their slot in the arrays, which a newcomer may take over.
"""

from typing import Annotated, NamedTuple

import numpy as np

from ...models import limits
from ..events.sampler import EventSampler
from ..kernel.indexed_sets import Item, Sets
from ..kernel.jit import inlined
from ..kernel.random import Stream
from ..kernel.records import (
    Float32,
    Int8,
    Int16,
    Int32,
    Int32Pair,
    Int64Pair,
    Numbers,
    Record,
    Records,
)
from .codes import CONDOM_USE, INFECTIOUSNESS, SUSCEPTIBILITY
from .inputs import Inputs
from .recording import Reader, Recording


class PersonRecord(Record):
    identity: int  # never reused
    born: float
    last_contact: int  # the number of their latest entry in the partner history, or 0
    last_search: int  # the last search for partners to notify that found them
    first_end: Int32  # of their list of edges, or NONE
    pending_infector: Int32  # these two wait for the INFECT timer
    pending_row: Int16
    partners: Annotated[Numbers[int], np.int16, limits.KINDS]  # how many of each kind
    activity: Int8  # their class
    band: Int8  # of age
    pool: Int8
    flag_bits: Int8  # EDUCATED and DIAGNOSED
    paired_before: Int8  # a bit for each kind of partnership; all are set for a newcomer
    diagnosed_with: Int8  # a bit for each infection whose treatment they await
    educated_by: Int8  # the programme whose lesson is in force
    active: bool  # sexually


class Occupant(Item):
    """A person as a member of a compartment, with all else that a plain move between two needs."""

    low_edges: Int32  # how many of their edges are `low`
    stratum: Int16
    ever_infected: bool


class Edge(Record):
    """A partnership. Its two ends, 2 × edge and 2 × edge + 1, are each in their person's list."""

    person: Int32Pair
    next: Int32Pair  # ends. In a vacant edge, next[0] is the next vacant edge
    previous: Int32Pair
    weight: Float32
    kind: Int16
    rejections: Int8  # in a row
    low: bool  # whether its hazard could rise past the bound of its bin


class HazardBin(Record):
    """Two small tables that share an array."""

    bound: float  # at bin + 1, the highest hazard that the bin has held; 0 at NONE + 1
    bin_of_octave: int  # at an octave of hazard, its bin + 1; 0 until it is first used


class PastContact(Record):
    """An ended partnership or a timed contact, which notification may trace."""

    time: float
    identity: Int64Pair
    earlier: Int64Pair  # the number of each person's entry before this one
    person: Int32Pair


class QueueEntry(Record):
    time: float
    order: int  # the task in the upper bits and its subject in the lower, which settles ties


class WheelHand(Record):
    time: float  # nothing on the wheel is due before this
    parked: int  # entries on the wheel
    pages_used: int  # ever
    vacant_page: int  # the first of a list, or 0


class Wheel(NamedTuple):
    """See `queue`. An entry is known by its index in `entries`, and 0 stands for none."""

    hand: WheelHand
    latest: Numbers[int]  # per slot: the index of the entry that came last
    earlier: Numbers[int]  # per page: the index before its first. In a vacant one, the next page
    entries: Records[QueueEntry]


class Totals(Record):
    identities: int  # given out so far
    people_used: int  # slots that have ever been in use, and likewise edges and hazard bins
    edges_used: int
    bins_used: int
    vacant_edge: int  # the first of a list, or NONE
    queued: int  # in the heap
    past_contacts: int  # ever entered in the partner history
    searches: int  # for partners to notify
    acting: int  # 1 + the programme that is acting on someone's partner, or 0
    steps_left: int  # of its chain from partner to partner
    couple_years: Annotated[Numbers[float], np.float64, limits.KINDS]  # ends less starts
    move_row: int  # how far a move on a date has got, in the sampler's `move_rows`
    next_mover: int  # and in `movers`
    residents: int  # cases of a resident strain that has settled, at time 0
    residents_halfway: int  # through its settling
    stale_rounds: int  # a queued round with a subject below this is of a model that was left
    highest_traits: Annotated[Numbers[float], np.float64, CONDOM_USE]  # none is above them
    side_sizes: Annotated[Numbers[float], np.float64, 2]
    extra_keenness: Annotated[Numbers[float], np.float64, 2]  # by side: the sum of each less 1
    keenest: Annotated[Numbers[float], np.float64, 2]  # by side: nobody's keenness is above it
    curves_until: float  # when their bounds must be renewed
    acts_ceiling: float  # the most that a curve of acts can multiply a hazard by; at least 1
    trait_rejections: int  # since the highest partner rate was last looked for
    has_traits: bool  # if not, everyone has the usual ones, and `traits` is not read
    has_own_condom_use: bool
    is_recorded: bool  # these two are explained in `recording`
    follows_recording: bool
    moving: bool
    burning_in: bool
    size_changed: bool  # these two say which clocks' rates are out of date
    pairing_changed: bool


class Places(Record):
    """Of a programme with a capacity."""

    stretch: int  # the number of the present week, say, or round
    taken: int


class StateOptions(Record):
    block: int  # how many runs in a row share a starting population
    first_run: int  # from which the blocks are counted
    with_timers: bool
    with_log: bool
    is_live: bool  # whether it takes commands, and can be surveyed
    from_recording: bool  # whether its runs start on one


class ArenaLayout(Record):
    header_bytes: int  # at the head of the arena: the parts that never grow
    queue_margin: int  # the most entries that one event can add
    queue_start: int  # its first byte in the arena


class SavedStart(Record):
    """What `saved` holds."""

    first_run: int  # of the block that starts from it
    length: int  # in bytes; 0 if nothing is saved


class Command(Record):
    """What Python asks to have done to each person in a table of orders; see `commands`."""

    action: int
    kind: int  # of partnership
    renumbers: bool  # whether a model that takes over has other timers for its programmes
    sorts_anew: bool  # whether a model that takes over has other cells of partner supply


class LogEntry(Record):
    time: float
    born: float  # the person
    identity: Int64Pair  # of the person, and of the other if there is one
    slot: Int32Pair
    what: Int32  # a column of the tallies
    before: Int32  # compartments
    after: Int32


class LogCursor(Record):
    written: int


class Log(NamedTuple):
    level: Numbers[int]  # per column of the tallies: IGNORED, LOGGED or WATCHED
    entries: Records[LogEntry]
    cursor: LogCursor


class Case(Record):
    """One infection of one person. Someone who is infected again is a new case."""

    began: float
    ended: float  # infinite if it had not when the record stopped
    depletion: float  # the share of people in the compartment that they left: at time 0, over now
    infector: Int32  # counted from the run's first case; or INTRODUCED, or NONE
    person: Int32
    used: Int32  # people who were infected, or had been and not gone back, when it began
    origin: Int32  # the compartment that they left, or NONE if that is not known
    compartment: Int32  # the one that they entered
    stratum: Int16
    kind: Int16  # of their partnership with the infector, or NONE
    early: bool


class LineageCursor(Record):
    written: int
    first: int  # the run's first case, and one past the last that it may have
    end: int
    early_only: bool  # whether other cases pass nothing on
    early: int  # cases so far in this run, besides those introduced
    introduced: int
    removed: int  # former cases who did not go back to the compartment that they came from
    most_used: float  # people, for a case to be early
    infector: int  # these four are for the cases that are about to be made
    origin: int
    kind: int
    depletion: float


class Lineage(NamedTuple):
    """See `graph.lineage`. Its arrays are empty unless cases are being traced."""

    cursor: LineageCursor
    cases: Records[Case]  # run after run
    case_of: Numbers[int]  # per person: their latest
    first_shares: Numbers[float]  # of people in each compartment, before the index cases came


class AgentState(NamedTuple):
    sampler: EventSampler  # with the time, the status, and the streams that have clocks
    inputs: Inputs
    streams: Records[Stream]  # those with no clock
    options: StateOptions
    command: Command
    log: Log
    lineage: Lineage
    recording: Recording
    reader: Reader
    layout: ArenaLayout
    snapshot: SavedStart
    saved: Numbers[int]  # a copy of the arena, when runs share a starting population
    arena: Numbers[int]  # the bytes of all that follows

    # These never grow.
    totals: Totals
    tallies: Numbers[int]  # stratum by column
    places: Records[Places]  # by programme
    hazard_bins: Records[HazardBin]
    partner_supply: Numbers[float]  # see rules/partner_choice.py
    pairing_sums: Numbers[float]  # running rates: each kind's endings, then each market's offers
    wheel: Wheel

    # These grow when they run short.
    people: Records[PersonRecord]
    timers: Numbers[float]  # person by timer: when it is due. Empty if no rule needs any
    timer_notes: Numbers[int]  # person by programme timer: an `offer_note`, or where a move began
    traits: Numbers[float]  # person by trait. Empty if nobody can have any of their own
    movers: Numbers[int]  # those chosen for a move on a date, or queuing in a round; or empty
    edges: Records[Edge]
    edge_end_times: Numbers[float]  # empty if every end is left to a rate
    edge_begin_times: Numbers[float]  # empty unless the run is live
    slots: Sets[Item]  # VACANT or IN_USE
    by_compartment: Sets[Occupant]
    available: Sets[Item]  # a person and a kind for which they have room, by supply cell
    outsiders: Sets[Item]  # each person's places for partners from outside the population
    edges_by_kind: Sets[Item]
    discordant: Sets[Item]  # edges along which something may happen, by hazard bin
    partner_history: Records[PastContact]  # a ring, whose length is a power of two
    queue: Records[QueueEntry]  # last, so that a snapshot can leave out its unused end


@inlined
def compartment_of(state: AgentState, person: int) -> int:
    """NONE for a vacant slot."""
    return np.int64(state.by_compartment.items[person].in_set)  # type: ignore[return-value]


@inlined
def susceptibility_to(state: AgentState, infector: int, infectee: int) -> float:
    """The factor that two people's traits put on an infection of one by the other."""
    return state.traits[infectee, SUSCEPTIBILITY] * state.traits[infector, INFECTIOUSNESS]
