"""Sizes past which fadeout refuses at once, instead of hanging or exhausting memory."""

from .errors import Unsupported

AGENTS = 10_000_000
PEOPLE = 10**10
COMPARTMENTS = 2_000
FACTORS = 12  # in [strata]
INFECTIONS = 7  # each has a bit in a byte
POOLS = 10_000  # of partners, which the mixing of strata makes
EVENT_ROWS = 20_000
CLASSES = 100  # activity classes, age bands or programmes
KINDS = 4  # of partnership
ACTIVITY = 1e6  # a level, which multiplies the rate of forming partnerships
TARGETS = 200
ARMS = 30
CHANGES = 1_000
OUTPUT_VALUES = 20_000_000
RUNS = 10**9
POINTS = 1_000_000
RATE = 1e9  # per year
YEARS = 1e6
SHORTEST_REPEAT = 1e-4  # years, or about an hour; anything more frequent would swamp a run
FILE_BYTES = 5_000_000
DATA_BYTES = 300_000_000
EXPRESSION_LENGTH = 2_000
EXPRESSION_DEPTH = 60
FORMULA_SIZE = 300  # operations and operands in what varies with time or counts
MOVES = 1_000_000  # dates on which a repeated move is made, in one run


def within(size: float, limit: float, what: str, remedy: str = "") -> None:
    if size > limit:
        advice = f"; {remedy}" if remedy else ""
        raise Unsupported(f"{size:,.15g} {what} is past the limit of {limit:,.15g}{advice}")
