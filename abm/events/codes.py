"""The numbers that both simulators share, such as of a run's random streams and statuses."""

START_STREAM, TABLE_STREAM = range(2)  # the first also draws the moves on a date
TUNING_COST = 16  # proposals, for each action, compartment and formula whose bound is renewed

# Why a loop came back.
RUNNING = 0  # also when it has reached the time asked for
DIED_OUT = 1
TOOK_OFF = 2
RESIDENT_LOST = 3  # while it settled, so nothing was introduced
# From here on, the run has not reached its end.
HALTED = 4  # by another thread
TOO_MANY = 5  # people
PAUSED = 6  # for Python to enlarge an array, empty the log or act on an event
BOUNDS_EXPIRED = 7  # the formulas' bounds, or the triggers, are seen to before the run goes on
BAD_RATE = 8  # a formula is negative or undefined where its row could fire
BROKEN_BOUND = 9  # a formula is outside its bounds, which only a fault in the code can cause
ENDLESS_SWITCHING = 10  # changes that the state sets off undo each other on one date
BAD_CURVE = 11  # one of agents' amounts that follow time is out of its range
