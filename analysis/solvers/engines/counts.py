"""`counts`: exact random runs of the number in each compartment, with everyone well mixed."""

from .interface import Simulator


class Counts(Simulator):
    name = "counts"
    description = "finite, well mixed"


COUNTS = Counts()
