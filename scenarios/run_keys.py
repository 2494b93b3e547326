"""[run] and [extinction]: their keys, their amounts worked out, and their checks."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field

from ..engine_names import DEFAULT_ENGINES, ENGINES
from ..models import limits
from ..models.errors import InputError, located, require_known, shorten
from ..models.index_cases import introduced
from ..models.infections import beside
from ..models.language.expressions import measure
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
from ..models.model import Model
from ..models.table import Array, Table
from ..ode.resident import resident_of

_LAST_YEAR = 9999
_OTHER_COLUMNS = 10  # roughly, that a run reports besides its compartments
_FINEST_PRECISION = 5e-5
_MOST_MAP_VALUES = 6  # so that its table fits a screen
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


def _to_map(value: Any) -> dict[str, list[Amount]]:
    axes = value if isinstance(value, Mapping) else {}
    sizes = [len(values) if isinstance(values, list | tuple) else 0 for values in axes.values()]
    if value != {} and not (len(sizes) == 2 and min(sizes) > 1 and max(sizes) <= _MOST_MAP_VALUES):
        raise InputError(
            f"expected two parameters with 2 to {_MOST_MAP_VALUES} values each, such as "
            "{ delta = [1, 2, 12], k = [1, 2] }, or {} for no map"
        )
    return {str(name): list(map(to_amount, values)) for name, values in axes.items()}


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
    `map` names two parameters and the values of each, over which `run` maps θ.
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
    map: Annotated[Mapping[str, Sequence[Amount]], parsed_by(_to_map)] | None = None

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
    settling: float | None  # for a resident, if it is given
    tolerance: float | None  # a difference in prevalence, if it is given


def _years(model: Model, key: str, amount: Amount, is_date: bool = False) -> float:
    with located(key):
        if is_date:
            years = model.calendar.years_to(amount, model.compiled.values)
        else:
            years = float(measure(amount, "duration", model.compiled.values))
        limits.within(years, limits.YEARS, "years")
        if years == 0:
            raise InputError("must be above 0")
    return years


def _precision(key: str, amount: Amount | None) -> float | None:
    if amount is None:
        return None
    with located(key):
        precision = float(measure(amount, "probability"))
        if precision < _FINEST_PRECISION:
            raise InputError("must be at least 0.00005, which can take 400 million runs")
    return precision


def _tolerance(model: Model, amount: Amount | None) -> float | None:
    if amount is None:
        return None
    with located("run.tolerance"):
        tolerance = float(measure(amount, "probability", model.compiled.values))
        if not 0 < tolerance < 1:
            raise InputError('must be above 0 and below 1; one percentage point is "1%"')
    return tolerance


def run_settings(model: Model, run: Run, extinction: Introduction) -> RunSettings:
    until = horizon = _years(model, "run.until", run.until, is_date=True)
    if extinction.until is not None:
        horizon = _years(model, "extinction.until", extinction.until, is_date=True)
    settling = None
    if extinction.settling is not None:
        settling = _years(model, "extinction.settling", extinction.settling)
    chosen = "engines" in run.model_fields_set
    return RunSettings(
        until=until,
        every=until / 100 if run.every is None else _years(model, "run.every", run.every),
        engines=list(run.engines) if chosen or model.compiled.has_rates else ["agents"],
        horizon=horizon,
        introductions=extinction.runs or run.runs,
        precision=_precision("extinction.precision", extinction.precision),
        settling=settling,
        tolerance=_tolerance(model, run.tolerance),
    )


def check_run(model: Model, run: Run, settings: RunSettings) -> None:
    times = settings.until / settings.every + 1
    values = np.floor(times * (len(model.compartments) + _OTHER_COLUMNS))
    with located("run.every"):
        limits.within(values, limits.OUTPUT_VALUES, "values a run", "report less often")
    if run.main_job:
        _precision("run.main_job.precision", run.main_job.precision)


def _require_invaders(table: Table, invader: Array, names: Iterable[str]) -> None:
    for name in names:
        indices = table.layout.find(name)
        if table.infected[indices].any() and not invader[indices].any():
            raise InputError(f"{name!r} is the resident; introduce the strain that invades it")


def check_extinction(model: Model, extinction: Introduction) -> None:
    with located("extinction.importation"):
        measure(extinction.importation or 0, "rate", model.compiled.values)
    table = model.compiled.table
    if extinction.resident:
        invader = table.infected & ~resident_of(table, extinction.resident)
        if isinstance(extinction.introduce, Mapping):
            with located("extinction.introduce"):
                _require_invaders(table, invader, extinction.introduce)
        if extinction.start == "initial":
            raise InputError("a resident is met at its endemic level", "extinction.start")
        table = replace(table, infected=invader, infections=beside(table, extinction.resident))
    elif extinction.settling is not None:
        raise InputError("there is no extinction.resident to settle", "extinction.settling")
    if "introduce" in extinction.model_fields_set:
        with model.needed_to_run(), located("extinction.introduce"):
            introduced(table, extinction.introduce)
    if extinction.outbreak is not None and extinction.outbreak <= extinction.cases:
        problem = f"must be above the {extinction.cases} introduced, or every run has taken off"
        raise InputError(problem, "extinction.outbreak")
