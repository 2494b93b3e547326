"""The arrays of many runs at once. Those that the machine code reads have the lanes last."""

from typing import NamedTuple

import numpy as np

from ..events.sampler import EventSampler
from ..kernel.random import Stream
from ..kernel.records import Numbers, Record, Records

LANES = 16  # runs at once

# The rows of `Shared.clocks`.
TIME = 0  # of the last event
DUE = 1  # the time of the next
STOP = 2  # no event may be made at or after this; NaN in a lane with no run
WAITING = 3  # 1 if the lane needs the driver before it can go on
PER_PERSON = 4  # 1 over the population, if events cannot change that
EXTINCT_AT, OUTBREAK_INFECTED, OUTBREAK_INFECTIONS, MOST_PEOPLE = range(5, 9)  # as in `RunProgress`
CLOCKS = 9

# The rows of `Shared.counts` that follow the compartments.
POPULATION, INFECTED, INFECTIONS = range(3)
TOTALS = 3


class Lane(Record):
    """What the machine code does not need to know of a lane's run."""

    index: int  # of the run in its batch, or NONE
    period: int
    next_report: int
    window: float  # years for which the bounds of rates of time are made to hold
    bounds_end: float
    doubts: int  # events that fell between those bounds


class Channel(Record):
    row: int
    in_doubt: bool
    begins_block: bool


class Shared(NamedTuple):
    """What the machine code reads and writes. It finds them by their order here."""

    clocks: Numbers[float]
    counts: Numbers[float]
    years: Numbers[float]  # as `Compartment.years_offset`
    numbers: Numbers[float]  # those of the formulas and weights, in the lane's period
    rates: Numbers[float]  # for each channel: its constant plus the earlier ones of its block
    generators: Numbers[np.uint64]  # the four words of the stream that draws events
    next_event: Numbers[np.uint64]  # in words; see `program`
    fired: Numbers[int]  # by channel, up to the one for nothing


class Lanes(NamedTuple):
    shared: Shared
    addresses: Numbers[int]  # that of the second entry, then those of `shared`
    runs: Records[Lane]
    streams: Records[Stream]  # by lane: the stream for moves and for events in doubt
    moves_made: Numbers[int]  # lane by move
    low: Numbers[float]  # lane by slot of `sampler.formulas`
    high: Numbers[float]
    # These describe the model.
    channels: Records[Channel]
    words: Numbers[np.uint64]  # channel by word
    period_numbers: Numbers[float]
    period_rates: Numbers[float]  # period by row
    # A lane that needs the driver is copied into this, so that starts, moves and reports are made
    # by the same code as for a single run. Its formulas are the parts that vary with time.
    sampler: EventSampler
