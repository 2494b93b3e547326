"""`counts`: exact random runs of the number in each compartment, with everyone well mixed."""

from .protocols import Simulator


class Counts(Simulator):
    name = "counts"
    description = "finite, well mixed"
    method_in_words = "simulated the numbers in each compartment exactly, in continuous time"


COUNTS = Counts()
