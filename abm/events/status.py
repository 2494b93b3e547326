"""Why a loop came back."""

# RUNNING also means that it reached the time asked for.
RUNNING, DIED_OUT, TOOK_OFF, HALTED, TOO_MANY, PAUSED = range(6)
