"""Writes one model's event loop in LLVM's language: Gillespie's direct method, in every lane.

A step makes each lane's next event, and then draws the one after. The loop ends when any lane
needs `driver.py`. Only a `Program` is read, and never a user's text.
"""

import math
import operator
from collections.abc import Mapping, Sequence
from functools import reduce
from itertools import accumulate
from typing import Any

from llvmlite import ir

from ...models.machine.operations import ON_VECTORS
from ...models.machine.vectors import DOUBLE, INTEGER, Builder, Loop, Memory, Vector
from . import state
from .program import (
    CHANNEL_SHIFT,
    Apply,
    Block,
    CountSum,
    Expression,
    Number,
    Program,
    fields_of,
    words_of,
)
from .random import logarithm, uniform, whole_number

_MOST_ROUNDS = 2**14  # before the loop comes back anyway, to see if it has been called off
_HOLD_INTEGERS = ("generators", "next_event", "fired")


def _total(terms: Sequence[Vector]) -> Vector:
    """Added in pairs, so that few additions wait for another."""
    if len(terms) == 1:
        return terms[0]
    half = len(terms) // 2
    return _total(terms[:half]) + _total(terms[half:])


class _Step:
    """The code for one vector of lanes. `arrays` has its part of each in `state.Shared`."""

    def __init__(self, builder: Any, arrays: Mapping[str, Memory], program: Program) -> None:
        self.builder, self.program = builder, program
        self.words = words_of(program).tolist()
        self.clocks, self.counts, self.years = arrays["clocks"], arrays["counts"], arrays["years"]
        self.numbers, self.rates, self.fired = arrays["numbers"], arrays["rates"], arrays["fired"]
        self.generators, self.next_event = arrays["generators"], arrays["next_event"]
        self.resizes = any(row[program.compartments + state.POPULATION] for row in program.changes)
        self.changed: dict[int, Vector] = {}  # the counts that this step has just worked out
        self.worked_out: dict[Expression, Vector] = {}

    def count(self, column: int) -> Vector:
        return self.changed[column] if column in self.changed else self.counts[column]

    def total(self, which: int) -> Vector:
        return self.count(self.program.compartments + which)

    def make_next_event(self) -> Vector:
        """Change the counts, and give the time."""
        time = self.clocks[state.TIME] = self.clocks[state.DUE]
        for field in fields_of(self.program):
            field_bits = self.next_event[field.word] & ((2**field.bits - 1) << field.shift)
            change = whole_number(field_bits, field.shift, field.least)
            self.changed[field.column] = self.counts[field.column] + change
            self.counts[field.column] = self.changed[field.column]
            if self.program.counts_years and field.column < self.program.compartments:
                self.years[field.column] = self.years[field.column] - change * time
        self.count_firings()
        return time

    def count_firings(self) -> None:
        """Lane by lane, since each adds to a different row."""
        builder = self.builder
        for lane in range(self.fired.width):
            word = builder.load(self.next_event.element(INTEGER(0), lane))
            tally = self.fired.element(builder.lshr(word, INTEGER(CHANNEL_SHIFT)), lane)
            builder.store(builder.add(builder.load(tally), INTEGER(1)), tally)

    def value(self, expression: Expression) -> Vector:
        if expression not in self.worked_out:
            match expression:
                case Number(position):
                    result = self.numbers[position]
                case CountSum(terms):
                    people = [
                        self.count(column) * self.value(weight) if weight else self.count(column)
                        for column, weight in terms
                    ]
                    result = _total(people) if people else self.count(0).alike(0)
                case Apply(operation, operands):
                    result = ON_VECTORS[operation](*map(self.value, operands))
            self.worked_out[expression] = result
        return self.worked_out[expression]

    def per_person(self) -> Vector:
        if not self.resizes:
            return self.clocks[state.PER_PERSON]
        people = self.total(state.POPULATION)
        return people.alike(1) / (people > 1).choose(people, 1)

    def exposure(self, block: Block, per_person: Vector, constant: Vector) -> Vector:
        """What the block's constants multiply. `constant` is their sum."""
        exposed = per_person.alike(1) if block.source is None else self.count(block.source)
        if block.contacts is not None:
            exposed = exposed * (self.value(block.contacts) * per_person)
        if block.formula is None:
            return exposed
        # A formula has no say where nothing could happen, even if it is undefined there.
        return (exposed * constant > 0).choose(exposed * self.value(block.formula), 0)

    def event(self, channel: int, like: Vector) -> list[Vector]:
        return [like.alike(word) for word in self.words[channel]]

    def draw_next_event(self, time: Vector) -> tuple[Vector, list[Vector]]:
        """When it is due, and its words."""
        wait, share = logarithm(uniform(self.generators)) * -1, uniform(self.generators)
        per_person, blocks = self.per_person(), self.program.blocks
        ends = list(accumulate(len(block.channels) for block in blocks))  # in `rates`
        exposures, totals = [], []
        for block, end in zip(blocks, ends, strict=True):
            exposures.append(self.exposure(block, per_person, self.rates[end - 1]))
            totals.append(exposures[-1] * self.rates[end - 1])
        total = _total(totals)
        # Each running sum that the mark reaches moves the choice on to the next channel. If
        # rounding puts the mark past them all, nothing happens.
        mark, like = share * total, time.as_bits()
        channels = [
            *(channel for block in blocks for channel in block.channels),
            self.program.nothing,
        ]
        chosen = self.event(channels[0], like)
        for block, end, exposure, block_total in zip(blocks, ends, exposures, totals, strict=True):
            for index in range(end - len(block.channels), end):
                passed = mark >= (block_total if index == end - 1 else exposure * self.rates[index])
                following = self.event(channels[index + 1], like)
                chosen = [passed.choose(*words) for words in zip(following, chosen, strict=True)]
            mark = mark - block_total
        for block, exposure, block_total in zip(blocks, exposures, totals, strict=True):
            if block.formula is not None:
                valid = (exposure >= 0) & (block_total < math.inf)
                fault = self.event(self.program.at_fault(block.channels[0]), like)
                chosen[0] = valid.choose(chosen[0], fault[0])
        return time + wait / (total + 0), chosen  # a total of −0 would make the wait negative

    def needs_driver(self, due: Vector, chosen: list[Vector]) -> Vector:
        stop = self.clocks[state.STOP]
        reasons = [due >= stop, chosen[0] >= (self.program.in_doubt(0) << CHANNEL_SHIFT)]
        if self.resizes:
            reasons.append(self.total(state.POPULATION) > self.clocks[state.MOST_PEOPLE])
        if self.program.stops_when_decided:
            reasons += [
                self.total(state.INFECTED) <= self.clocks[state.EXTINCT_AT],
                self.total(state.INFECTED) >= self.clocks[state.OUTBREAK_INFECTED],
                self.total(state.INFECTIONS) >= self.clocks[state.OUTBREAK_INFECTIONS],
            ]
        return reduce(operator.or_, reasons) & ~stop.is_nan()

    def take(self) -> Vector:
        """The whole step. It gives the lanes that now need the driver."""
        due, chosen = self.draw_next_event(self.make_next_event())
        self.clocks[state.DUE] = due
        for word, bits in enumerate(chosen):
            self.next_event[word] = bits
        waiting = self.needs_driver(due, chosen)
        self.clocks[state.WAITING] = waiting.choose(due.alike(1), 0)
        return waiting


def _arrays(builder: Any, addresses: Any, first_lane: Any, width: int) -> dict[str, Memory]:
    table = builder.inttoptr(addresses, INTEGER.as_pointer())
    arrays = {}
    for index, name in enumerate(state.Shared._fields):
        kind = INTEGER if name in _HOLD_INTEGERS else DOUBLE
        address = builder.load(builder.gep(table, [INTEGER(index)]))
        start = builder.inttoptr(address, kind.as_pointer())
        arrays[name] = Memory(builder, builder.gep(start, [first_lane]), state.LANES, width)
    return arrays


def generate(program: Program, width: int) -> Builder:
    """The loop, for vectors of `width` lanes.

    Its arguments are the address of the addresses of `state.Shared`, and the lanes in use. A round
    takes a step in each vector of them. They are independent, so the processor overlaps their work.
    """
    builder: Any = Builder()
    addresses, lanes_in_use = builder.arguments
    rounds = Loop(builder, 1)
    lanes = Loop(builder, width)
    waited = lanes.carried(ir.IntType(1)(False))
    step = _Step(builder, _arrays(builder, addresses, lanes.counter, width), program)
    any_waiting = builder.or_(waited, step.take().any())
    waited.add_incoming(any_waiting, builder.block)
    lanes.repeat_below(lanes_in_use)
    rounds.repeat_below(builder.select(any_waiting, INTEGER(0), INTEGER(_MOST_ROUNDS)))
    builder.ret_void()
    return builder
