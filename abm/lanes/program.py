"""The shape of an event table, which is all that its machine code depends on.

No rate is in it, so the points of a sweep share one program.
"""

from typing import NamedTuple

# Each lane has a next event, which is known by a channel: a row, a row in doubt, a row at fault,
# or nothing. See `Program` for their numbers.
CHANNEL_BITS = 12


class Number(NamedTuple):
    """A number that is read as the code runs."""

    place: int  # in `Shared.numbers`


class People(NamedTuple):
    """A weighted sum of counts. A weight of None is 1."""

    terms: tuple[tuple[int, Number | None], ...]  # a compartment and its weight


class Apply(NamedTuple):
    operation: str  # one of `formula.OPERATIONS`
    operands: tuple["Number | People | Apply", ...]


Expression = Number | People | Apply


class Block(NamedTuple):
    """Channels whose rates are one function of the counts, each times a constant of its own."""

    source: int | None  # None for arrivals
    contacts: People | None  # for a contact event; it is taken as a share of the population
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
