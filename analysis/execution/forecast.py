"""How many events one run will have, from mean-field theory. Rough, and only for planning."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...abm.run_spec import RunSpec
from ...models.compiled import Period
from ...models.errors import Unsupported
from ...models.infection_paths import moving_on_dates
from ...models.table import OUTSIDE, Array, Table
from ...ode.integrator import integrate
from ...ode.meanfield import flows, hazards
from ...ode.next_generation import invasion

_TOLERANCE = 1e-3
_LEVELS = 200  # numbers of cases at which an outbreak's random walk is summed
_TINY = 1e-9  # in place of a divisor of 0
_NEAR_THRESHOLD = 1e-6  # an R0 this near to 1 says nothing of how long a case lasts
_R0_RANGE = 1e-3, 1e3
_HIGHEST_BARRIER = 100  # its exponential is already longer than any run


class Course(NamedTuple):
    """The mean length of a run in years, and its mean number of the table's events."""

    years: float
    events: float


class Partners(NamedTuple):
    """For an average person: partners at once, and partnerships begun or ended in a year."""

    held: float
    changes: float


def partners(spec: RunSpec) -> Partners:
    agents = spec.model.compiled.agents
    people = max(spec.start.sum(), 1)
    if spec.model.has_spells:
        starts = agents.contact_years.clip(0)
        stops = agents.spell_end_years.clip(0)
        span = max(np.max(starts, initial=0), np.max(stops[np.isfinite(stops)], initial=0)) or 1.0
        share = 2 / people / span  # a spell has two people in it
        return Partners(share * float(np.sum(stops.clip(max=span) - starts)), share * len(starts))
    if agents.network is not None:
        return Partners(2 * len(agents.network.ends) / people, 0.0)
    held = changes = 0.0
    for kind in agents.features[0].partnerships.values():
        wanted = kind.form * agents.levels.level / max(kind.ending, _TINY)
        # The number held levels off towards the most that are allowed.
        own = float(wanted / (1 + wanted / kind.max_partners) @ agents.levels.share)
        held += own
        changes += own * kind.ending
    return Partners(held, changes)


def _as_if_mixed(spec: RunSpec, period: Period, years: float) -> Period:
    """A contact event with no well-mixed rate gets that of an average person's partners."""
    model = spec.model
    table = replace(period.table, timers=())  # a forecast is too rough for shapes to matter
    if model.compiled.has_rates:
        return replace(period, table=table) if period.table.timers else period
    kinds = model.compiled.agents.features[0].partnerships.values()
    acts = max((kind.acts or 0 for kind in kinds), default=0)
    if model.contacts.kind == "timed" and not model.has_spells:
        acts = 1 / years
    hazard = np.nan_to_num(np.fmax(table.per_partner, table.per_act * acts))
    sides = 2 if model.contacts.between else 1
    rate = np.where(table.rate > 0, table.rate, hazard * partners(spec).held * sides)
    formula = np.where(table.rate > 0, table.rate_formula, table.partner_formula)
    return replace(period, table=replace(table, rate=rate, rate_formula=formula))


def _trajectory(periods: list[Period], start: Array, years: float) -> Course:
    # The people in a move cost little or nothing each, so they are not counted.
    every_row = (~moving_on_dates(periods[0].table))[:, None].astype(float)
    try:
        records = integrate(periods, start, np.array([years]), _TOLERANCE, every_row)
    except Unsupported:  # unbounded growth, which also stops a run early
        return Course(years, float(flows(periods[0].table, start).sum()) * years)
    return Course(years, float(records[-1, -1]))


def _introduction(table: Table, state: Array, cases: int, level: int, years: float) -> Course:
    """As a birth-death process with the same R0 and growth rate, stopped at 0 or at `level`."""
    process = invasion(table, state)
    r0, growth = float(process.r0()), float(process.growth_rate())
    # `ending` is the rate at which a case ends, since growth = ending × (R0 - 1).
    if math.isfinite(r0) and abs(r0 - 1) > _NEAR_THRESHOLD:
        ending = growth / (r0 - 1)
    else:
        ending = float(hazards(table, state)[table.from_infected].max(initial=0))
    r0 = float(np.clip(r0, *_R0_RANGE))
    ending = max(ending, 1 / years)
    drift = max(abs(math.log(r0)), _TINY)
    edges = np.unique(np.geomspace(1, max(level, 2), _LEVELS).round())
    sizes, widths = edges[:-1], np.diff(edges)
    # The mean number of visits to each size: the walk's Green's function, safe from overflow.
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
    rates = flows(table, state)
    people = state.sum()
    cases = float(state @ table.infected)
    incidence = float(rates @ table.new_infections)
    length = years
    if incidence > 0 and cases < people:
        prevalence = cases / people
        barrier = people * (-math.log1p(-prevalence) - prevalence)
        scale = math.sqrt(2 * math.pi / people) * (1 - prevalence) / prevalence**2
        # Near the threshold the formula diverges, but a run lasts about √N generations.
        generations = min(scale, math.sqrt(people)) * math.exp(min(barrier, _HIGHEST_BARRIER))
        mean = generations * cases / incidence
        # The mean of an exponential time that is cut off at `years`.
        length = -mean * math.expm1(-years / mean)
    return Course(length, float(rates.sum()) * length)


def course(spec: RunSpec, years: float) -> Course:
    """For a run that is followed for at most `years`."""
    periods = [_as_if_mixed(spec, period, years) for period in spec.periods]
    if spec.outbreak is None:
        return _trajectory(periods, spec.start, years)
    if not spec.cases:
        return _fade_out(periods[0].table, spec.start, years)
    cases = sum(group.number for group in spec.cases)
    level = spec.outbreak.infected or int(spec.start.sum())
    return _introduction(periods[0].table, spec.start, cases, level, years)


def most_events(spec: RunSpec, years: float) -> float:
    """A bound on the mean of the table's events, which needs nothing solved. It may be infinite."""
    tables = [_as_if_mixed(spec, period, years).table for period in spec.periods]
    first = tables[0]
    arrives = first.source == OUTSIDE
    gain = first.change.sum(axis=1)
    if (gain[~arrives] > 0).any() or any(table.formulas or table.moves for table in tables):
        return math.inf
    rates = np.max([table.rate for table in tables], axis=0)
    rates[first.contacts] *= np.max([table.weights for table in tables], axis=(0, 2))
    people = spec.start.sum() + sum(group.number for group in spec.cases)
    people += rates[arrives] @ gain[arrives] * years
    return float(people * (rates @ first.from_matrix).max() + rates[arrives].sum()) * years


def offers(spec: RunSpec, years: float) -> float:
    """How often programmes approach one person, as if each were aimed at everyone."""
    now = spec.model.compiled.agents.features[0]
    total = 0.0
    for programme in (*now.screening, *now.education):
        yearly = programme.rate or (1 / programme.every if programme.every else 0)
        end = years if programme.end is None else min(programme.end, years)
        rounds = yearly * max(end - max(programme.start, 0), 0) + len(programme.at)
        total += rounds * programme.coverage
    return total
