"""What a tape and the machine code agree on."""

from functools import cache
from typing import Any, NamedTuple

import numpy as np

from ...models.formula import OPERATIONS, Array

STAGES = 13  # the last is at the step's end, and is the next step's first
# The operands of a sum are its first term and the number of its terms.
CODES = {name: code for code, name in enumerate(["sum", *OPERATIONS, "scale", "bounded", "fault"])}


class Work(NamedTuple):
    """What the machine code is given. It sees the address of each array, and each number."""

    instructions: Any  # each has a code, the register of its result, and two operands
    instruction_count: Any
    terms: Any  # pairs of registers, whose products are added up
    registers: Any  # group by register by lane; the state comes first, then the time and the inputs
    register_count: Any
    groups: Any
    # The rest is only for stepping.
    size: Any = 0  # of the state
    changes: Any = 0  # per variable: the register of its derivative
    errors: Any = 0  # and that of the absolute error that it may have
    least: Any = 0  # and its least value
    slopes: Any = 0  # group by variable by lane, with each stage's derivative and then its value
    tableau: Any = 0
    settings: Any = 0  # the relative error and the first step; then the spare steps, as they change
    legs: Any = 0  # each has its length, and the steps that it adds to those spare
    leg_count: Any = 0
    inputs: Any = 0  # leg by group by input by lane
    input_groups: Any = 0  # which is 1 if they all have the same
    input_count: Any = 0
    rows: Any = 0  # per leg: the row of `path` in which its last state is put
    path: Any = 0  # row by group by variable by lane


@cache
def tableau() -> Array:
    """A row of weights for each stage, then the stages' times, then two estimates of the error."""
    from scipy.integrate import DOP853

    method: Any = DOP853
    weights = np.pad(np.vstack([method.A, method.B]), [(0, 0), (0, 1)])
    return np.vstack([weights, np.append(method.C, 1), method.E5, method.E3])
