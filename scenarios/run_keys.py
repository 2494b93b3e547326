"""What a scenario declares about how to run it: [run] and [extinction]."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field

from ..engine_names import DEFAULT_ENGINES, ENGINES
from ..models import limits
from ..models.errors import InputError, require_known, shorten
from ..models.language.spec import (
    Amount,
    Names,
    Spec,
    Whole,
    parsed_by,
    to_amount,
    to_names,
    to_whole,
)

_LAST_YEAR = 9999
Runs = Annotated[Whole, Field(ge=1, le=limits.RUNS)]


def _to_engines(value: Any) -> list[str]:
    names = [name.strip().lower() for text in to_names(value) for name in text.split(",")]
    for name in names or [""]:
        require_known("engine", name, ENGINES)
    return [engine for engine in ENGINES if engine in names]


def _to_year(value: Any) -> float:
    year = to_amount(value)
    if isinstance(year, str) or not 1 <= year <= _LAST_YEAR:
        raise InputError(f"expected a calendar year, such as 2026 or 2026.5; got {shorten(value)}")
    return year


def _to_introduce(value: Any) -> int | dict[str, int]:
    if isinstance(value, Mapping):
        return {str(name): to_whole(number) for name, number in value.items()}
    return to_whole(value)


class MainJob(Spec):
    """`run.main_job`: the runs behind the trajectories, and the precision of the chances."""

    runs: Runs
    precision: Amount


class Run(Spec):
    """How long and how often to simulate: the `[run]` table. Durations are in years, or text.

    `start` is the calendar year of time 0. `burn_in` is run before it, and is not reported.
    `every` defaults to a hundredth of `until`. `paths` sample paths are kept in the results.
    The study `run` follows `main_job`, unless a number of runs is given here or elsewhere.
    The ODE is enough if 90% of runs are within `tolerance` of its prevalence at any one time.

    >>> Run(until="5 years", runs=100).seed
    1
    """

    start: Annotated[float, parsed_by(_to_year)] | None = None
    burn_in: Amount | None = None
    until: Amount = "20 years"
    every: Amount | None = None
    runs: Runs = 1000
    seed: Annotated[Whole, Field(ge=0, lt=2**63)] = 1
    engines: Annotated[Sequence[str], parsed_by(_to_engines)] = DEFAULT_ENGINES
    paths: Annotated[Whole, Field(ge=0)] = 10
    main_job: MainJob | None = None
    tolerance: Amount | None = None


class Introduction(Spec):
    """The question "does it die out?": the `[extinction]` table.

    `introduce` is a number of people chosen at random, or cases per compartment. They arrive in
    the `start`: "initial" is the people of [initial], less any infection, and "steady" is what they
    settle into. By default it is "initial" if that has no case. If `outbreak` is given, a run has
    taken off once so many are infected at once. `runs` and `until` default to those of `Run`.
    With `precision`, runs go on until the 95% interval is within that much of its middle.
    `importation` is a yearly rate of introductions, for the risk of an outbreak by `until`.
    The strains in `resident` are at their endemic level, and only the others count as infected.
    `settling` is how long `agents` runs them alone first, where it cannot know that level.

    >>> Introduction(introduce={"I": 2}, outbreak=50).introduce
    {'I': 2}
    """

    introduce: Annotated[int | Mapping[str, int], parsed_by(_to_introduce)] = 1
    start: Literal["initial", "steady"] | None = None
    resident: Names = ()
    settling: Amount | None = None
    outbreak: Annotated[Whole, Field(ge=1, le=limits.PEOPLE)] | None = None
    runs: Runs | None = None
    until: Amount | None = None
    precision: Amount | None = None
    importation: Amount | None = None

    @property
    def cases(self) -> int:
        given = self.introduce
        return sum(given.values()) if isinstance(given, Mapping) else given


@dataclass(frozen=True)
class RunSettings:
    """Times are in years."""

    until: float
    every: float
    engines: Sequence[str]  # unless chosen, only those that can run the scenario
    horizon: float  # how long an introduction is followed
    introductions: int
    precision: float | None
    settling: float | None = None  # for a resident, if it is given
    tolerance: float | None = None  # a difference in prevalence, if it is given
