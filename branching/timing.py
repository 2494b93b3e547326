"""When an introduced infection dies out, from the backward equations.

A case's prospects depend on what comes after it. So the population without infection is first
followed forwards, and the chance that a line survives is then followed backwards through it, from
the date in question, when every case that is still there counts as surviving.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad

from ..models.compiled import CompiledModel
from ..models.errors import InputError, Unsupported, located, require_known, shorten
from ..models.language.expressions import measure
from ..models.model import Model
from ..models.table import Array, Table
from ..models.theory.equilibria import infection_free, uninfected
from ..models.theory.index_cases import Introduce, introduced
from ..models.theory.infection_paths import without_importation
from ..models.theory.meanfield import drift, solve_in_time
from ..models.theory.next_generation import Invasion, invasion, linearised
from .multitype import backward_drift, backward_jacobian, for_cases, survival_by_type

Start = Literal["steady", "initial"]
Path = Callable[[Any], Array]  # from a time, or several, to a solution's values
Slope = Callable[[float, Array], Array]

_RELATIVE_ERROR = 1e-10
_CHANCE_ERROR = 1e-14
_PEOPLE_ERROR = 1e-13  # as a share of the population
_SETTLED = 1e4  # times that error
_INSTANT = 1e-9  # years; it keeps a span from being empty
_LONGEST_WAIT = 1e9  # years
_WAIT_GROWS_BY = 8


def _path(
    slope: Slope, span: tuple[float, float], state: Array, floor: float, jac: Slope | None = None
) -> Path:
    return solve_in_time(
        slope, span, state, dense_output=True, rtol=_RELATIVE_ERROR, atol=floor, jac=jac
    ).sol


def lasting(process: Invasion, years: Array) -> Array:
    """Time by type: the chance that one case's line is still there, when nothing changes."""
    path = _path(
        lambda _, chance: backward_drift(process, chance),
        (0, max(years.max(initial=0), _INSTANT)),
        np.ones(len(process.types)),
        _CHANCE_ERROR,
        lambda _, chance: backward_jacobian(process, chance),
    )
    return np.clip(path(years).T, 0, 1)


class _Stretch(NamedTuple):
    """A span of time with one table, and the uninfected people at each moment of it."""

    start: float
    end: float
    table: Table
    people: Path

    def backward_slope(self, time: float, chance: Array) -> Array:
        """How survival changes with the date of arrival. A later one leaves less time to last."""
        return -backward_drift(linearised(self.table, self.people(time)), chance)


class _Setting:
    """The population without infection over time, up to a date or until it has settled."""

    def __init__(
        self, compiled: CompiledModel, introduce: Introduce, start: Start, horizon: float
    ) -> None:
        require_known("start", start, ["steady", "initial"])
        periods = compiled.require_well_mixed()
        self.table = periods[0].table
        if start == "steady":
            state = infection_free(self.table, compiled.start)
        else:
            state = uninfected(self.table, compiled.start)
        self.cases = introduced(self.table, introduce, state)
        self.floor = _PEOPLE_ERROR * max(state.sum(), 1)
        self.stretches: list[_Stretch] = []
        ends = [*(period.start for period in periods[1:]), np.inf]
        for period, end in zip(periods, ends, strict=True):
            self.last = without_importation(period.table)
            if period.start <= horizon and min(end, horizon) < np.inf:
                state = self._follow(period.start, min(end, horizon + _INSTANT), state)
        if horizon == np.inf:
            self._settle(periods[-1].start, state)

    def _follow(self, start: float, end: float, state: Array) -> Array:
        """Add a stretch under the latest table, and give the state at its end."""
        table = self.last
        live = ~table.infected  # rounding must not seed an epidemic
        path = _path(lambda _, people: drift(table, people * live), (start, end), state, self.floor)
        self.stretches.append(_Stretch(start, end, table, lambda time: path(time) * live))
        return path(end) * live

    def _settle(self, time: float, state: Array) -> None:
        """Add ever longer stretches, until the population is at its steady state."""
        self.steady = infection_free(self.last, state)
        wait = 1.0
        while np.abs(state - self.steady).sum() > _SETTLED * self.floor:
            if wait > _LONGEST_WAIT:
                raise Unsupported("the population without infection does not settle")
            state = self._follow(time, time + wait, state)
            time += wait
            wait *= _WAIT_GROWS_BY

    def dying_out(self, by: float) -> Callable[[float], float]:
        """The chance of being gone by a date, as a function of the date of arrival."""
        at_the_end = np.ones(self.table.infected.sum())
        if by == np.inf:  # once the population has settled, survival no longer depends on the date
            at_the_end = survival_by_type(invasion(self.last, self.steady))
        chance = at_the_end
        pieces: list[tuple[_Stretch, Path]] = []
        for stretch in reversed([one for one in self.stretches if one.start < by]):
            span = min(stretch.end, by), stretch.start
            path = _path(stretch.backward_slope, span, chance, _CHANCE_ERROR)
            pieces.insert(0, (stretch, path))
            chance = path(stretch.start)

        def survival_and_people(arrival: float) -> tuple[Array, Array]:
            for stretch, path in pieces:
                if arrival <= stretch.end:
                    return path(arrival), stretch.people(arrival)
            return at_the_end, self.steady

        def gone(arrival: float) -> float:
            if arrival >= by:  # no time has passed, so any case is still there
                return float(not any(group.number for group in self.cases))
            chance, state = survival_and_people(arrival)
            return float(for_cases(self.table, state, self.cases, 1 - np.clip(chance, 0, 1)))

        return gone

    def gone_by(self, dates: Array, arrival: float) -> Array:
        """The same for one date of arrival and many finite dates, in one pass back through time."""
        types = int(self.table.infected.sum())
        lines = np.ones((len(dates), types))
        for stretch in reversed(self.stretches):
            inside = dates[(dates > stretch.start) & (dates < stretch.end)]
            cuts = np.unique(np.clip([stretch.start, *inside, stretch.end], arrival, dates.max()))
            for later, earlier in pairwise(cuts[::-1]):
                begun = dates >= later  # a date joins in once the pass has come back to it

                def slope(time: float, flat: Array, stretch: _Stretch = stretch) -> Array:
                    return stretch.backward_slope(time, flat.reshape(-1, types)).ravel()

                # The dates do not interact, so the Jacobian is banded.
                band = {"lband": types - 1, "uband": types - 1}
                solved = solve_in_time(
                    slope,
                    (later, earlier),
                    lines[begun].ravel(),
                    rtol=_RELATIVE_ERROR,
                    atol=_CHANCE_ERROR,
                    **band,
                )
                lines[begun] = solved.y[:, -1].reshape(-1, types)
        state = next(one.people(arrival) for one in self.stretches if arrival <= one.end)
        return for_cases(self.table, state, self.cases, 1 - np.clip(lines, 0, 1))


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
    start: Start = "steady",
) -> Any:
    """The chance that cases who arrive at `arrival` have left no infection by `time`.

    Both are years since time 0, and they broadcast; `time` may be inf. The population is large and
    well mixed, and follows the dated changes. It starts from its infection-free `"steady"` state,
    or from the `"initial"` one with its cases made susceptible.

    >>> from fadeout.scenarios import load
    >>> unschooled = load("school-one-sex", {"initial": {"S": 350, "I": 0, "R": 0}})
    >>> extinction_by(unschooled, float("inf"), arrival=[0, 0.5, 5], start="initial").round(2)
    array([0.13, 0.22, 0.62])
    """
    times, arrivals = np.broadcast_arrays(_years(time, "time"), _years(arrival, "arrival"))
    if np.any(arrivals > times) or np.isinf(arrivals).any():
        raise InputError("must be finite and no later than `time`", "arrival")
    setting = _Setting(model.invaded, model.to_introduce(introduce), start, times.max(initial=0))
    if times.size > 1 and np.ptp(arrivals) == 0 and np.isfinite(times).all():
        return setting.gone_by(times.ravel(), arrivals.flat[0]).reshape(times.shape)
    chances = np.zeros(times.shape)
    for by in np.unique(times):
        chances[times == by] = list(map(setting.dying_out(by), arrivals[times == by]))
    return chances if chances.ndim else float(chances)


def outbreak_risk(
    model: Model,
    importation: float | str,
    years: ArrayLike,
    introduce: Introduce | None = None,
    *,
    start: Start = "steady",
) -> Any:
    """The chance that an introduction within `years` starts a major outbreak.

    Introductions come at random, `importation` times a year. Otherwise as `extinction_by`.

    >>> from fadeout.scenarios import load
    >>> round(outbreak_risk(load("school-one-sex"), "2/year", years=1), 4)
    0.5276
    """
    with located("importation"):
        rate = measure(importation, "rate", model.compiled.values)
    ends = _years(years, "years")
    setting = _Setting(model.invaded, model.to_introduce(introduce), start, np.inf)
    if np.isinf(ends).any():
        raise InputError("must be finite", "years")
    gone = setting.dying_out(np.inf)
    # Introductions that take off are a thinned Poisson process, whose mean is `rate` times the
    # integral of their chance. It is taken between cuts, since that chance has a kink at a change.
    cuts = np.unique([0, *ends.ravel(), *(stretch.end for stretch in setting.stretches)])
    cuts = cuts[cuts <= ends.max(initial=0)]
    seeded = [
        quad(lambda at: 1 - gone(at), *span, epsabs=1e-9, limit=200)[0] for span in pairwise(cuts)
    ]
    risk = -np.expm1(-rate * np.interp(ends, cuts, np.cumsum([0, *seeded])))
    return risk if risk.ndim else float(risk)
