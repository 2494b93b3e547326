"""When an introduced infection dies out, from the backward equations."""

from collections.abc import Callable
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.integrate import quad

from ..models.errors import InputError, Unsupported, located, require_known, shorten
from ..models.expressions import measure
from ..models.model import Model
from ..models.table import Array, Table
from ..models.theory.equilibria import infection_free, uninfected, without_importation
from ..models.theory.index_cases import Introduce, introduced
from ..models.theory.meanfield import drift, solve_in_time
from ..models.theory.next_generation import invasion, linearised
from .multitype import backward_drift, backward_jacobian, for_cases, survival_by_type

Start = Literal["steady", "initial"]
Path = Callable[[Any], Array]


def _path(
    slope: Any, span: tuple[float, float], state: Array, floor: float, jac: Any = None
) -> Path:
    return solve_in_time(slope, span, state, dense_output=True, rtol=1e-10, atol=floor, jac=jac).sol


def lasting(process: Any, years: Array) -> Array:
    """Time by type: the chance that one case's line is still there, when nothing changes."""
    path = _path(
        lambda _, chance: backward_drift(process, chance),
        (0, max(years.max(initial=0), 1e-9)),
        np.ones(len(process.types)),
        1e-14,
        lambda _, chance: backward_jacobian(process, chance),
    )
    return np.clip(path(years).T, 0, 1)


class _Stretch(NamedTuple):
    start: float
    end: float
    table: Table
    people: Path


class _Setting:
    """The population without infection over time, up to a date or until it has settled."""

    def __init__(
        self, model: Model, introduce: Introduce | None, start: Start, horizon: float
    ) -> None:
        require_known("start", start, ["steady", "initial"])
        periods, self.stretches = model.compiled.require_well_mixed(), []
        self.table = periods[0].table
        self.cases = introduced(self.table, model.to_introduce(introduce))
        state = (infection_free if start == "steady" else uninfected)(
            self.table, model.compiled.start
        )
        self.floor = 1e-13 * max(state.sum(), 1)
        for period, end in zip(periods, [*(p.start for p in periods[1:]), np.inf], strict=True):
            self.last = without_importation(period.table)
            if period.start <= horizon and min(end, horizon) < np.inf:
                state = self._follow(period.start, min(end, horizon + 1e-9), state)
        if horizon == np.inf:
            self._settle(periods[-1].start, state)

    def _follow(self, start: float, end: float, state: Array) -> Array:
        table, live = self.last, ~self.last.infected
        path = _path(lambda _, x: drift(table, x * live), (start, end), state, self.floor)
        self.stretches.append(_Stretch(start, end, table, lambda time: path(time) * live))
        return path(end) * live

    def _settle(self, time: float, state: Array) -> None:
        self.steady, wait = infection_free(self.last, state), 1.0
        while np.abs(state - self.steady).sum() > 1e4 * self.floor:
            if wait > 1e9:
                raise Unsupported("the population without infection does not settle")
            state, time, wait = self._follow(time, time + wait, state), time + wait, 8 * wait

    def dying_out(self, by: float) -> Callable[[float], float]:
        """The chance of being gone by a date, as a function of the date of arrival."""
        last = np.ones(self.table.infected.sum())
        if by == np.inf:
            last = survival_by_type(invasion(self.last, self.steady))
        chance, pieces = last, []
        for start, end, table, people in reversed([s for s in self.stretches if s.start < by]):

            def slope(
                time: float, chance: Array, table: Table = table, people: Path = people
            ) -> Array:
                return -backward_drift(linearised(table, people(time)), chance)

            path = _path(slope, (min(end, by), start), chance, 1e-14)
            pieces.insert(0, (end, path, people))
            chance = path(start)

        def gone(arrival: float) -> float:
            if arrival >= by:
                return float(not any(group.number for group in self.cases))
            found = [
                (path(arrival), people(arrival)) for end, path, people in pieces if arrival <= end
            ]
            chance, state = found[0] if found else (last, self.steady)
            return float(for_cases(self.table, state, self.cases, 1 - np.clip(chance, 0, 1)))

        return gone

    def gone_by(self, dates: Array, arrival: float) -> Array:
        """The same for one date of arrival and many finite dates, in one pass back through time."""
        types = int(self.table.infected.sum())
        lines = np.ones((len(dates), types))
        for start, end, table, people in reversed(self.stretches):
            inside = dates[(dates > start) & (dates < end)]
            cuts = np.unique(np.clip([start, *inside, end], arrival, dates.max()))
            for later, earlier in pairwise(cuts[::-1]):
                begun = dates >= later

                def slope(
                    time: float, flat: Array, table: Table = table, people: Path = people
                ) -> Array:
                    process = linearised(table, people(time))
                    return -backward_drift(process, flat.reshape(-1, types)).ravel()

                # The dates do not interact, so the Jacobian is banded.
                band = {"lband": types - 1, "uband": types - 1}
                solved = solve_in_time(
                    slope, (later, earlier), lines[begun].ravel(), rtol=1e-10, atol=1e-14, **band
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
    setting, chances = (
        _Setting(model, introduce, start, times.max(initial=0)),
        np.zeros(times.shape),
    )
    if times.size > 1 and np.ptp(arrivals) == 0 and np.isfinite(times).all():
        return setting.gone_by(times.ravel(), arrivals.flat[0]).reshape(times.shape)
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
    ends, setting = _years(years, "years"), _Setting(model, introduce, start, np.inf)
    if np.isinf(ends).any():
        raise InputError("must be finite", "years")
    gone = setting.dying_out(np.inf)
    cuts = np.unique([0, *ends.ravel(), *(stretch.end for stretch in setting.stretches)])
    cuts = cuts[cuts <= ends.max(initial=0)]
    seeded = [
        quad(lambda at: 1 - gone(at), *span, epsabs=1e-9, limit=200)[0] for span in pairwise(cuts)
    ]
    risk = -np.expm1(-rate * np.interp(ends, cuts, np.cumsum([0, *seeded])))
    return risk if risk.ndim else float(risk)
