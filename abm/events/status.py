"""Why a loop came back."""

RUNNING = 0  # also when it has reached the time asked for
DIED_OUT = 1
TOOK_OFF = 2
# From here on, the run has not reached its end.
HALTED = 3  # by another thread
TOO_MANY = 4  # people
PAUSED = 5  # for Python to enlarge an array, empty the log or act on an event
