"""`exact` near its limit of a million states: its time, its memory and its error."""

import math
import resource
import time
from collections.abc import Callable
from fractions import Fraction

from fadeout.branching import MasterEquation
from fadeout.models import Event, Model
from fadeout.scenarios import load

BETA, PEOPLE, LEVEL = Fraction(3, 2), 1000, 68
NAMES = ["I", "J", "K", "L"]
STUDENTS = 38


def disguised_sis() -> Model:
    """Cases wander among four names that make no difference, so the answer is that of SIS."""
    events = [
        Event(name="infection", source="S", to="I", rate=float(BETA), by=NAMES),
        Event(name="recovery", source=NAMES, to="S", rate=1),
    ]
    events += [
        Event(name="renaming", source=name, to=NAMES[index - 1], rate=index + 0.5)
        for index, name in enumerate(NAMES)
    ]
    initial = {"S": PEOPLE - 1} | dict.fromkeys(NAMES, 0) | {"I": 1}
    return Model(infected=NAMES, initial=initial, events=events)


def gamblers_ruin() -> float:
    odds = [PEOPLE / (BETA * (PEOPLE - cases)) for cases in range(1, LEVEL)]
    return float(1 - 1 / sum(math.prod(odds[:count], start=Fraction(1)) for count in range(LEVEL)))


def timed(what: str, states: int, answer: Callable[[], float]) -> float:
    started = time.process_time()
    value = answer()
    seconds = time.process_time() - started
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024  # as Linux counts it
    print(f"{what}: {value:.10g}; {states:,} states; {seconds:.1f} s; peak {megabytes:,.0f} MB")
    return value


def main() -> None:
    exact = MasterEquation(disguised_sis())
    chance = timed(
        "SIS in four dimensions", math.comb(LEVEL + 3, 4), lambda: exact.extinction(LEVEL)
    )
    error, bound = abs(chance - gamblers_ruin()), exact.error_bounds["extinction"] or 0
    print(f"  error {error:.1e}; bound {bound:.1e}")
    if not error <= bound:
        raise SystemExit("The error is above its bound.")
    exact = MasterEquation(load("school", population=STUDENTS), {"Im": 1})
    timed(f"Years to extinction, {STUDENTS} students", math.comb(STUDENTS + 5, 5), exact.mean_time)
    print(f"  relative bound {exact.error_bounds['mean_time']:.1e}")


if __name__ == "__main__":
    main()
