"""Runs that cost what their outbreak costs, by following it on a recording of the population.

A recording says who is there when, in what state and with which partners, in the absence of
infection. It is in chapters, each of which stands alone and is sorted by slot. A run starts with
nobody in its arrays, and *admits* a person to their slot when something that is not in the
recording first reaches them. The ordinary rules then act on them. `recordings/scope.py` says for
which models this is exact.
"""

from typing import NamedTuple

import numpy as np

from ..kernel.records import (
    Float32,
    Int8,
    Int16,
    Int32,
    Int32Pair,
    Numbers,
    Record,
    Records,
    blank,
    records,
)

FORMING, STATIC, TIMED = range(3)  # what its partnerships are
HUB = 32  # partners in a static graph, from which there are too many to go through


class Stay(Record):
    """The state of a slot's occupant, from a time until their next."""

    time: float  # −∞ as a chapter opens
    born: float
    person: Int32
    identity: Int32
    compartment: Int32
    band: Int8
    activity: Int8
    flag_bits: Int8
    active: bool


class Couple(Record):
    """A partnership, as it is first written down."""

    begin: float  # −∞ if that was before the chapter
    until: float  # ∞ if it is after it
    person: Int32Pair
    kind: Int16


class Spell(Record):
    """A partnership of one person. Theirs are in order of beginning."""

    begin: float
    until: float
    partner: Int32
    kind: Int16


class Link(Record):
    """All that is needed of a static graph's spell to propose a contact, in less memory."""

    partner: Int32
    weight: Float32


class Page(Record):
    """Where a slot's entries in a chapter begin. They end where those of the next slot do."""

    stay: Int32
    spell: Int32


class Shift(Record):
    """A slot's change of compartment, for head counts."""

    time: float
    before: Int32
    after: Int32


class Contents(Record):
    """How much has been written."""

    contacts: int  # FORMING, STATIC or TIMED
    people: int
    first_run: int  # of the block that shares it
    salt: int  # for `recorded_mark`
    chapters: int
    stays: int
    spells: int
    shifts: int
    draft_stays: int
    draft_couples: int
    draft_limit: int  # on the sum of those two, at which the chapter closes


class Recording(NamedTuple):
    contents: Contents
    chapter_ends: Numbers[float]
    pages: Records[Page]  # chapter by slot, with two to spare
    stays: Records[Stay]
    spells: Records[Spell]
    shifts: Records[Shift]  # in order of time
    first_counts: Numbers[int]  # by compartment

    # The chapter that is being written, in order of time.
    draft_stays: Records[Stay]
    draft_couples: Records[Couple]
    couple_of_edge: Numbers[int]

    # For a given network.
    links: Records[Link]  # by spell of a static graph
    weight_so_far: Numbers[float]  # likewise: the running sum of its person's, if they are a hub
    contact_ends: Numbers[int]  # by spell of timed contacts: 2 × the contact + its person's side
    first_tallies: Numbers[int]  # by stratum: people, and the prevalent
    is_usual: Numbers[bool]  # by compartment: whether those who are dealt no other are in it
    named: Numbers[int]  # people whom it names for a compartment in which things happen


class Admitted(Record):
    meets_at: float  # the time of their next proposed contact
    spell: Int32  # if it is a timed one
    partner: Int32  # or NONE if it is with anyone
    kind: Int32  # of their partnership
    stay: Int32


class Bookmark(Record):
    """Where a run is in its recording."""

    chapter: int
    shift: int
    is_starting: bool
    wants_more: bool  # whether it paused for another chapter, or another block's recording


class Reader(NamedTuple):
    bookmark: Bookmark
    admitted: Records[Admitted]  # by slot
    others: Numbers[int]  # by compartment: the people who have not been admitted
    is_spent: Numbers[bool]  # by compartment: whether no partner can ever again move its people
    known_spent: Numbers[bool]  # by slot: whether they have been seen to enter such a one
    # Bounds on what a person sets off in others, by their compartment.
    spreads: Numbers[bool]
    along: Numbers[float]  # kind by compartment: a hazard, or the chance of a timed contact
    at_random: Numbers[float]
    one_off: Numbers[float]  # period by contact row by compartment: the rates under that bound
    false_positives: Numbers[float]  # by programme: a bound on their rate, per person


def no_recording() -> Recording:
    return Recording(
        contents=blank(Contents),
        chapter_ends=np.zeros(0),
        pages=records(Page, 0, 0),
        stays=records(Stay, 0),
        spells=records(Spell, 0),
        shifts=records(Shift, 0),
        first_counts=np.zeros(0, np.int64),
        draft_stays=records(Stay, 0),
        draft_couples=records(Couple, 0),
        couple_of_edge=np.zeros(0, np.int32),
        links=records(Link, 0),
        weight_so_far=np.zeros(0),
        contact_ends=np.zeros(0, np.int32),
        first_tallies=np.zeros((0, 0), np.int64),
        is_usual=np.zeros(0, bool),
        named=np.zeros(0, np.int64),
    )


def no_reader() -> Reader:
    return Reader(
        bookmark=blank(Bookmark),
        admitted=records(Admitted, 0),
        others=np.zeros(0, np.int64),
        is_spent=np.zeros(0, bool),
        known_spent=np.zeros(0, bool),
        spreads=np.zeros(0, bool),
        along=np.zeros((0, 0)),
        at_random=np.zeros(0),
        one_off=np.zeros((0, 0, 0)),
        false_positives=np.zeros(0),
    )
