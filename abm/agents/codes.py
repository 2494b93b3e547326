"""The numbering that the compiled agent loop and the Python around it agree on."""

from ..events.arrays import TABLE_STREAM

# Each process has its own clock and random stream, so that a change to one leaves the others'
# history alone. Programme p is process PROGRAMMES + p.
TABLE, ALONG_LINKS, PAIRING, TURNOVER, PROGRAMMES = range(TABLE_STREAM, TABLE_STREAM + 5)
# Streams with no clock.
TRAITS, ACTORS, CARE, DURATIONS, DICE = range(5)

# What the agenda holds, in the order taken at equal times. From CATCH on, each is one of a
# person's timers; timed event t is timer TIMED_EVENTS + t.
CONTACT, PARTING, MEETING, ROUND = range(-4, 0)
CATCH, NEXT_BAND, DEBUT, ARRIVE, WANE, LAPSE, TREAT, RETEST, NOTIFY, TIMED_EVENTS = range(10)

# A person's flags.
EDUCATED, DIAGNOSED, FLAGS = 1, 2, 4

# Columns of the tallies. From TESTS on they are also the entries of the log. Kind k of
# partnership has PARTNERSHIPS + 2k and the next; the named events follow.
PEOPLE, PREVALENT, INCIDENCE, REINFECTIONS = range(4)
TESTS, DIAGNOSES, TREATMENTS, NOTIFICATIONS, LESSONS = range(4, 9)
DEBUTS, ENTRIES, EDITS, PARTNERSHIPS = range(9, 13)
OUTCOMES = (
    *("people", "prevalent", "incidence", "reinfections"),
    *("tests", "diagnoses", "treatments", "notifications", "lessons"),
)
LOG_NAMES = (
    *[""] * TESTS,
    *("test", "diagnosis", "treatment", "notification", "lesson", "debut", "entry", "edit"),
)
IGNORED, LOGGED, WATCHED = range(3)

VACANT, IN_USE = range(2)
HAZARD_LEVELS = 40
