"""Whether and when an introduced infection dies out, from the backward equations."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad

from ..models.compiled import Period, in_stages
from ..models.errors import InputError, located, require_known, shorten
from ..models.index_cases import Introduce
from ..models.infection_paths import without_importation
from ..models.language.expressions import measure
from ..models.model import Model, Start
from ..models.table import Array
from ..ode.integrator import TOLERANCE, solve_in_time
from ..ode.introduction import invaded, people_met
from ..ode.next_generation import BranchingProcess, linearised
from ..ode.steady_state import is_steady
from ..ode.timeline import DatedTable
from .early_theory import EarlyTheory
from .in_time.course import Course
from .multitype import backward_drift, backward_jacobian, dying_out

_CHANCE_ERROR = 1e-14
_INSTANT = 1e-9  # years; it keeps a span from being empty


def lasting(process: BranchingProcess, years: Array, afterwards: Array | float = 1.0) -> Array:
    """Time by type: the chance that one case's line is still there, when nothing changes.

    A batch of processes has its axis between those two. `afterwards` is the chance that a case
    who is there at the end goes on to count.
    """
    shape = process.move_rate.shape[:-1]
    # The members of a batch do not interact, so its Jacobian is banded.
    stiffness: dict[str, Any] = dict.fromkeys(["lband", "uband"], shape[-1] - 1)
    if len(shape) == 1:
        stiffness = {"jac": lambda _, chance: backward_jacobian(process, chance)}
    stops, indices = np.unique(years, return_inverse=True)
    solved = solve_in_time(
        lambda _, chance: backward_drift(process, chance.reshape(shape)).ravel(),
        (0, max(stops[-1], _INSTANT)),
        np.broadcast_to(afterwards, shape).ravel(),
        t_eval=stops,
        rtol=TOLERANCE,
        atol=_CHANCE_ERROR,
        **stiffness,
    )
    return np.clip(solved.y.T[indices].reshape(-1, *shape), 0, 1)


def stays_at_rest(periods: Sequence[Period], people: Array) -> bool:
    """Whether these people without infection, and the rates within each period, are constant."""
    tables = [period.table for period in periods]
    varies = any(table.uses_time or table.moves for table in tables)
    return not varies and all(is_steady(table, people).all() for table in tables)


def lasting_until(periods: Sequence[Period], people: Array, years: float) -> Array:
    """By type: the chance that the line of a case of time 0 is still there after so many years.

    The periods import no infection. If the people stay at rest, they may be of a batch.
    """
    periods = [period for period in periods if period.start <= years]
    if not stays_at_rest(periods, people):
        return Course(periods, people).by(years).at(0.0)[0]
    chances: Any = 1.0
    for period in reversed(periods):
        span = np.array([years - period.start])
        (chances,) = lasting(linearised(period.table, people), span, chances)
        years = period.start
    return chances


def course_of(model: Model, start: Start | None = None, until: float = np.inf) -> Course:
    """Through the dated changes up to `until`, and every move. It is by stage."""
    require_known("start", start or "steady", ["steady", "initial"])
    stages = invaded(model).stages
    periods = in_stages(invaded(model).require_well_mixed(follows_timers=True), stages)
    tables = [
        DatedTable(period.start, without_importation(period.table))
        for period in periods
        if period.start <= until
    ]
    return Course(tables, people_met(model, stages, start))


def extinction_probability(model: Model, introduce: Introduce | None = None) -> float:
    """θ: the chance that introduced cases leave no lasting infection in a large population.

    The population is well mixed, and it and the parameters stay as they are when the cases
    arrive. `introduce` is a number of people chosen at random, or cases per compartment. By
    default it is that of a scenario's `[extinction]`, or else 1. The cases arrive at time 0, and
    rates of time go on changing; if that leaves the answer open, it raises `Unsupported`.
    Durations have their declared shapes, with a warning if any has to be approximated.

    >>> from fadeout.scenarios import load
    >>> round(extinction_probability(load("school"), {"Im": 1}), 6)
    0.637807
    """
    invaded(model).require_well_mixed(follows_timers=True)
    theory = EarlyTheory(model, model.to_introduce(introduce))
    theory.stages_used.warn()
    return float(theory.theta)


def _years(given: ArrayLike, key: str) -> Array:
    if isinstance(given, str):
        with located(key):
            given = measure(given, "duration")
    try:
        if np.all((years := np.asarray(given, float)) >= 0):
            return years
    except (TypeError, ValueError):
        pass
    raise InputError(f"expected years, 0 or more; got {shorten(given)}", key)


def extinction_by(
    model: Model,
    time: ArrayLike,
    introduce: Introduce | None = None,
    *,
    arrival: ArrayLike = 0,
    start: Start | None = None,
) -> Any:
    """The chance that cases who arrive at `arrival` have left no infection by `time`.

    Both are years since time 0, and they broadcast; `time` may be inf. The population is large and
    well mixed, and follows rates of time, dated changes and moves. It starts from its
    infection-free `"steady"` state, or from the `"initial"` one with its cases made susceptible;
    by default, as `extinction.start` says. With a resident strain, both are its endemic state.
    Durations that are not exponential become stages, with a warning if that is approximate.

    >>> from fadeout.scenarios import load
    >>> unschooled = load("school-one-sex", {"initial": {"S": 350, "I": 0, "R": 0}})
    >>> extinction_by(unschooled, float("inf"), arrival=[0, 0.5, 5], start="initial").round(2)
    array([0.13, 0.22, 0.62])
    """
    times, arrivals = np.broadcast_arrays(_years(time, "time"), _years(arrival, "arrival"))
    if np.any(arrivals > times) or np.isinf(arrivals).any():
        raise InputError("must be finite and no later than `time`", "arrival")
    course, stages = course_of(model, start), invaded(model).stages
    table, cases = stages.table, stages.introduced(model.to_introduce(introduce), course.people)
    stages.warn()
    if times.size > 1 and np.ptp(arrivals) == 0 and np.isfinite(times).all():
        lines = course.through(times.ravel(), float(arrivals.flat[0]))
        return dying_out(table, cases, *lines).reshape(times.shape)
    # Where no time has passed, any case is still there.
    chances = np.full(times.shape, float(not any(group.number for group in cases)))
    for by in np.unique(times[arrivals < times]):
        asked = (times == by) & (arrivals < by)
        prospects = course.by(by).at if by < np.inf else course.for_ever(arrivals[asked].max())
        chances[asked] = [dying_out(table, cases, *prospects(at)) for at in arrivals[asked]]
    return chances if chances.ndim else float(chances)


def outbreak_risk(
    model: Model,
    importation: float | str,
    years: ArrayLike,
    introduce: Introduce | None = None,
    *,
    start: Start | None = None,
) -> Any:
    """The chance that an introduction within `years` starts an outbreak that never dies out.

    Introductions come at random, `importation` times a year. Changes that are dated after
    `years` are left out. Otherwise as `extinction_by`.

    >>> from fadeout.scenarios import load
    >>> round(outbreak_risk(load("school-one-sex"), "2/year", years=1), 4)
    0.5276
    """
    with located("importation"):
        rate = measure(importation, "rate", model.compiled.values)
    ends = _years(years, "years")
    course, stages = course_of(model, start, ends.max(initial=0)), invaded(model).stages
    table, cases = stages.table, stages.introduced(model.to_introduce(introduce), course.people)
    stages.warn()
    if np.isinf(ends).any():
        raise InputError("must be finite", "years")
    prospects = course.for_ever(last := ends.max(initial=0))

    def takes_off(arrival: float) -> float:
        return 1 - float(dying_out(table, cases, *prospects(arrival)))

    # Introductions that take off are a thinned Poisson process, whose mean is `rate` times the
    # integral of their chance. It is taken between cuts, since that chance has a kink at a change.
    cuts = np.unique([0, *ends.ravel(), *course.stops(last)])
    seeded = [quad(takes_off, *span, epsabs=1e-9, limit=200)[0] for span in pairwise(cuts)]
    risk = -np.expm1(-rate * np.interp(ends, cuts, np.cumsum([0, *seeded])))
    return risk if risk.ndim else float(risk)
