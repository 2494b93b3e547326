"""The random streams of a run that both stochastic solvers use."""

START_STREAM, TABLE_STREAM = range(2)  # the first also draws the moves on a date
