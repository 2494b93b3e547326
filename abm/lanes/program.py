"""The shape of an event table, which is all that its machine code depends on.

No rate is in it, so the points of a sweep share one program. An event's channel and all that it
changes are packed into a few 64-bit words. Choosing an event then takes one selection for each
channel, however many counts it changes.
"""

from typing import NamedTuple

import numpy as np

from ...models.table import Array

# Each lane has a next event, which is known by a channel: a row, a row in doubt, a row at fault,
# or nothing. See `Program` for their numbers.
CHANNEL_BITS = 12

CHANNEL_SHIFT = 64 - CHANNEL_BITS  # the channel is at the top of the first word


class Number(NamedTuple):
    """A number that is read as the code runs."""

    position: int  # in `Shared.numbers`


class CountSum(NamedTuple):
    """A weighted sum of counts. A weight of None is 1."""

    terms: tuple[tuple[int, Number | None], ...]  # a compartment and its weight


class Apply(NamedTuple):
    operation: str  # one of `formula.OPERATIONS`
    operands: tuple["Number | CountSum | Apply", ...]


Expression = Number | CountSum | Apply


class Block(NamedTuple):
    """Channels whose rates are one function of the counts, each times a constant of its own."""

    source: int | None  # None for arrivals
    contacts: CountSum | None  # for a contact event; it is taken as a share of the population
    formula: Expression | None
    channels: tuple[int, ...]


class Program(NamedTuple):
    blocks: tuple[Block, ...]
    # For each row: its change in every compartment, then in the population, the number infected,
    # and the infections so far. A total that no run needs to follow has no change.
    changes: tuple[tuple[int, ...], ...]
    compartments: int
    stops_when_decided: bool
    counts_years: bool

    @property
    def nothing(self) -> int:
        """The channel in which nothing happens. Those below it are the rows."""
        return len(self.changes)

    def in_doubt(self, row: int) -> int:
        """Where a row's rate lies between its bounds over time, so that it may or may not fire."""
        return self.nothing + 1 + row

    def at_fault(self, row: int) -> int:
        """Where a row's rate is negative or undefined."""
        return 2 * self.nothing + 1 + row


class Field(NamedTuple):
    """Where one count's change is kept, as its excess over the least that any row makes."""

    column: int  # of `Program.changes`
    word: int
    shift: int
    bits: int
    least: int


def fields_of(program: Program) -> list[Field]:
    """One for each count that can change."""
    fields, word, shift = [], 0, 0
    for column, changes in enumerate(zip(*program.changes, strict=True)):
        least = min(0, *changes)
        if bits := (max(0, *changes) - least).bit_length():
            if shift + bits > CHANNEL_SHIFT:
                word = word + 1
                shift = 0
            fields.append(Field(column, word, shift, bits, least))
            shift += bits
    return fields


def words_of(program: Program) -> Array:
    """Channel by word. Only the channels of rows change anything."""
    fields, channels = fields_of(program), program.at_fault(program.nothing)
    changes = np.zeros((channels, len(program.changes[0])), np.int64)
    changes[: program.nothing] = program.changes
    words = np.zeros((channels, fields[-1].word + 1 if fields else 1), np.uint64)
    words[:, 0] = np.arange(channels, dtype=np.uint64) << np.uint64(CHANNEL_SHIFT)
    for field in fields:
        excess = changes[:, field.column] - field.least
        words[:, field.word] |= (excess << field.shift).astype(np.uint64)
    return words
