"""How many events one run will have, from mean-field theory. Rough, and only for planning."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...abm.run_spec import RunSpec
from ...models.compiled import Period
from ...models.errors import Unsupported
from ...models.table import OUTSIDE, Array, Table
from ...models.theory.meanfield import flows
from ...models.theory.next_generation import invasion
from ..solvers.ode import integrate

_TOLERANCE = 1e-3
_LEVELS = 200  # numbers of cases at which an outbreak's random walk is summed


class Course(NamedTuple):
    """The mean length of a run in years, and its mean number of the table's events."""

    years: float
    events: float


class Partners(NamedTuple):
    """For an average person: partners at once, and partnerships begun or ended in a year."""

    held: float
    changes: float


def partners(plan: RunSpec) -> Partners:
    model = plan.model
    if model.has_spells:
        starts, stops = (
            model.compiled.agents.contact_years.clip(0),
            model.compiled.agents.spell_end_years.clip(0),
        )
        span = max(np.max(starts, initial=0), np.max(stops[np.isfinite(stops)], initial=0)) or 1.0
        share = 2 / max(plan.start.sum(), 1) / span
        return Partners(share * float(np.sum(stops.clip(max=span) - starts)), share * len(starts))
    if model.compiled.agents.network is not None:
        return Partners(2 * len(model.compiled.agents.network.ends) / max(plan.start.sum(), 1), 0.0)
    held = changes = 0.0
    for kind in model.compiled.agents.features[0].partnerships.values():
        wanted = kind.form * model.compiled.agents.levels.level / max(kind.ending, 1e-9)
        own = float(wanted / (1 + wanted / kind.max_partners) @ model.compiled.agents.levels.share)
        held += own
        changes += own * kind.ending
    return Partners(held, changes)


def _as_if_mixed(plan: RunSpec, period: Period, years: float) -> Period:
    """A contact event with no well-mixed rate gets that of an average person's partners."""
    model, table = plan.model, period.table
    if model.compiled.has_rates:
        return period
    acts = max(
        (kind.acts or 0 for kind in model.compiled.agents.features[0].partnerships.values()),
        default=0,
    )
    if model.contacts.kind == "timed" and not model.has_spells:
        acts = 1 / years
    hazard = np.nan_to_num(np.fmax(table.per_partner, table.per_act * acts))
    sides = 2 if model.contacts.between else 1
    rate = np.where(table.rate > 0, table.rate, hazard * partners(plan).held * sides)
    return replace(period, table=replace(table, rate=rate))


def _trajectory(periods: list[Period], start: Array, years: float) -> Course:
    every_row = np.ones((len(periods[0].table.names), 1))
    try:
        records = integrate(periods, start, np.array([years]), _TOLERANCE, every_row)
    except Unsupported:  # unbounded growth, which also stops a run early
        return Course(years, float(flows(periods[0].table, start).sum()) * years)
    return Course(years, float(records[-1, -1]))


def _introduction(table: Table, state: Array, cases: int, level: int, years: float) -> Course:
    """As a birth-death process with the same R0 and growth rate, stopped at 0 or at `level`."""
    process = invasion(table, state)
    r0, growth = float(process.r0()), float(process.growth_rate())
    if math.isfinite(r0) and abs(r0 - 1) > 1e-6:
        ending = growth / (r0 - 1)
    else:
        ending = float(table.rate[table.from_infected].max(initial=0))
    r0, ending = float(np.clip(r0, 1e-3, 1e3)), max(ending, 1 / years)
    drift = max(abs(math.log(r0)), 1e-9)
    edges = np.unique(np.geomspace(1, max(level, 2), _LEVELS).round())
    sizes, widths = edges[:-1], np.diff(edges)
    # The walk's Green's function, in a form that cannot overflow.
    low, high = np.minimum(sizes, cases), np.maximum(sizes, cases)
    against = np.maximum((cases - sizes) * (1 if r0 > 1 else -1), 0)
    visits = np.expm1(-drift * low) * np.expm1(-drift * (edges[-1] - high).clip(0))
    visits *= np.exp(-drift * against) / -math.expm1(-drift * edges[-1]) / math.tanh(drift / 2)
    length = float(widths @ (visits / sizes)) / (ending * (1 + r0))
    within = years / max(length, years)
    background = float(flows(table, state).sum()) * length
    return Course(length * within, (float(widths @ visits) + background) * within)


def _fade_out(table: Table, state: Array, years: float) -> Course:
    """As the SIS model with the same prevalence and incidence, by its large-N mean time."""
    rates, people, cases = flows(table, state), state.sum(), float(state @ table.infected)
    incidence, length = float(rates @ table.new_infections), years
    if incidence > 0 and cases < people:
        prevalence = cases / people
        barrier = people * (-math.log1p(-prevalence) - prevalence)
        scale = math.sqrt(2 * math.pi / people) * (1 - prevalence) / prevalence**2
        # Near the threshold the formula diverges, but a run lasts about √N generations.
        generations = min(scale, math.sqrt(people)) * math.exp(min(barrier, 100))
        mean = generations * cases / incidence
        length = -mean * math.expm1(-years / mean)
    return Course(length, float(rates.sum()) * length)


def course(plan: RunSpec, years: float) -> Course:
    """For a run that is followed for at most `years`."""
    periods = [_as_if_mixed(plan, period, years) for period in plan.periods]
    if plan.outbreak is None:
        return _trajectory(periods, plan.start, years)
    if not plan.cases:
        return _fade_out(periods[0].table, plan.start, years)
    cases = sum(group.number for group in plan.cases)
    return _introduction(periods[0].table, plan.start, cases, plan.outbreak.infected, years)


def most_events(plan: RunSpec, years: float) -> float:
    """A bound on the mean of the table's events, which needs nothing solved. It may be infinite."""
    tables = [_as_if_mixed(plan, period, years).table for period in plan.periods]
    first = tables[0]
    arrives, gain = first.source == OUTSIDE, first.change.sum(axis=1)
    if (gain[~arrives] > 0).any():
        return math.inf
    rates = np.max([table.rate for table in tables], axis=0)
    rates[first.contacts] *= np.max([table.weights for table in tables], axis=(0, 2))
    people = plan.start.sum() + sum(group.number for group in plan.cases)
    people += rates[arrives] @ gain[arrives] * years
    return float(people * (rates @ first.from_matrix).max() + rates[arrives].sum()) * years


def offers(plan: RunSpec, years: float) -> float:
    """How often programmes approach one person, as if each were aimed at everyone."""
    now, total = plan.model.compiled.agents.features[0], 0.0
    for programme in (*now.screening, *now.education):
        yearly = programme.rate or (1 / programme.every if programme.every else 0)
        end = years if programme.end is None else min(programme.end, years)
        rounds = yearly * max(end - max(programme.start, 0), 0) + len(programme.at)
        total += rounds * programme.coverage
    return total
