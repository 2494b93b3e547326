"""The numbering that the compiled agent loop and the Python around it agree on."""

from ..events.codes import TABLE_STREAM

# Each process has its own clock and random stream, so that a change to one leaves the others'
# history alone. Programme p is process PROGRAMMES + p.
WELL_MIXED, ALONG_EDGES, PAIRING, TURNOVER, PROGRAMMES = range(TABLE_STREAM, TABLE_STREAM + 5)
# Random streams with no clock, and how many there are.
ATTRIBUTES, ACTORS, CARE, DURATIONS, UNCLOCKED_STREAMS = range(5)

# The tasks that the event queue holds. At equal times they are taken in this order.
RECORDED_CHANGE, NEXT_CHAPTER, FALSE_POSITIVE, MEETING = range(-9, -5)  # see `recording`
CURVES_EXPIRE = -5  # their bounds
CONTACT = -4  # a timed contact
EDGE_ENDS = -3
SPELL_BEGINS = -2
ROUND = -1  # of a programme
# The rest are a person's timers.
INFECT = 0  # what a timed contact passed on takes effect
NEXT_BAND = 1  # of age
DEBUT = 2
ENTRY_OFFERS = 3
EDUCATION_ENDS = 4
DIAGNOSIS_ENDS = 5
TREATMENT_TIMER = 6
TIMED_EVENTS = 7  # timed event t is timer TIMED_EVENTS + t. The programmes' own timers follow
OFFER, INTERVIEW = -1, -2  # a programme's timer has one of these, or else the bit of its move
FIRST_MOVE_BIT = 32  # of a compartment's `timers`; those below are for timed events

# What a programme does.
ACTIONS = ("test", "treat", "educate", "move")
TEST, TREAT, EDUCATE, MOVE = range(len(ACTIONS))

# The bits of a person's flags, and how many values the flags can take.
EDUCATED, DIAGNOSED = 1, 2
FLAG_VALUES = 4

# A person's traits, in the order of the scenario's keys; and the laws that they are drawn from.
SUSCEPTIBILITY, INFECTIOUSNESS, PARTNER_RATE, CONDOM_USE = range(4)
GAMMA, LOGNORMAL, BETA, UNIFORM = range(4)

# With two sides, pools 0 and 1 seek the other side, and pool SAME_SEX + side seeks its own.
SAME_SEX = 2

# Columns of the tallies. From TESTS on they are also the entries of the log. Kind k of
# partnership begins in column PARTNERSHIPS + 2k and ends in the next. The named events follow,
# and then the programmes' counts.
PEOPLE, PREVALENT, INCIDENCE, REINFECTIONS = range(4)
TESTS, DIAGNOSES, TREATMENTS, NOTIFICATIONS, LESSONS = range(4, 9)
DEBUTS, ENTRIES, EDITS, PARTNERSHIPS = range(9, 13)
OUTCOMES = (
    "people", "prevalent", "incidence", "reinfections",
    "tests", "diagnoses", "treatments", "notifications", "lessons",
)  # fmt: skip
_LOGGED = ("test", "diagnosis", "treatment", "notification", "lesson", "debut", "entry", "edit")
LOG_NAMES = ("",) * TESTS + _LOGGED
# The log level of a column. A watched event is logged, and pauses the run.
IGNORED, LOGGED, WATCHED = range(3)

# The two sets of slots in the arrays of people.
VACANT, IN_USE = range(2)

EVERY_INFECTION = 127  # a set of infections has a bit for each
