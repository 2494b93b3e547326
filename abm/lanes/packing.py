"""An event's channel and all that it changes, packed into a few 64-bit words.

Choosing an event then takes one selection for each channel, however many counts it changes.
"""

from typing import NamedTuple

import numpy as np

from ...models.table import Array
from .program import CHANNEL_BITS, Program

CHANNEL_SHIFT = 64 - CHANNEL_BITS  # the channel is at the top of the first word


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
                word, shift = word + 1, 0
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
