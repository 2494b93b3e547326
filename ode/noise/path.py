"""The ODE's path, cut into steps within which no event's flow changes much."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ...models.compiled import Period
from ...models.errors import Unsupported
from ...models.table import Array, DatedMove, Table
from ..integrator import walk
from ..meanfield import at_risk, contact_factors, flows
from ..timeline import Jump, Segment, timeline
from ..troughs import people_in

_TOLERANCE = 1e-8  # of the ODE
_SHORTEST = 1e-8  # years, of a step that is made by cutting
_NEGLIGIBLE = 1e-4  # firings in a step
_OFF_SEASON = 0.1  # of its mean: below this, a rate of time need not be followed so closely
_MOST_PIECES = 32  # into which a step is cut at one go
_SPARE_PIECES = 2  # a factor, so that few rounds of cutting are needed


@dataclass(frozen=True)
class Resolution:
    """How finely a path is cut. `change` is the most by which a flow's logarithm may change."""

    change: float
    fewest: int
    most: float = math.inf


@dataclass(frozen=True, eq=False)
class SteppedPath:
    """Step `i` goes from `edges[i]` to `edges[i + 1]`. Moves are made between steps."""

    edges: Array
    tables: Sequence[Table]  # per edge: the one that holds from then on
    before: Array  # edge by compartment: people before any moves on that date
    after: Array  # and after them
    moves: dict[float, list[DatedMove]]  # by date, in their order
    opening: Array  # step by row: the flows as it begins
    closing: Array  # and as it ends

    @classmethod
    def at_rest(cls, table: Table, state: Array, years: float) -> "SteppedPath":
        """One step, in a steady state."""
        states, flow = np.array([state, state]), flows(table, state)[None]
        return cls(np.array([0, years]), [table, table], states, states, {}, flow, flow)


def _solved(periods: Sequence[Period], start: Array, edges: Array) -> SteppedPath:
    no_tallies = np.zeros((len(periods[0].table.names), 0))
    before, after = np.tile(start.astype(float), (2, len(edges), 1))
    opening, closing = np.zeros((2, len(edges) - 1, len(no_tallies)))
    tables = [periods[0].table] * len(edges)
    moves: dict[float, list[DatedMove]] = {}
    for step, lines in walk(periods, before[0], edges, _TOLERANCE, no_tallies):
        if isinstance(step, Jump):
            edge = int(np.searchsorted(edges, step.date))
            after[edge], tables[edge] = people_in(lines[-1]), step.table
            moves.setdefault(step.date, []).append(step.move)
            continue
        ends = step.reports
        begins = slice(ends.start - 1, ends.stop - 1)
        before[ends] = after[ends] = people_in(lines[:-1])
        tables[begins.start : ends.stop] = [step.table] * len(lines)
        opening[begins] = flows(step.table, after[begins], edges[begins])
        closing[begins] = flows(step.table, before[ends], edges[ends])
    # A rate such as r * (1 - N / K) can be a hair below 0.
    return SteppedPath(edges, tables, before, after, moves, opening.clip(0), closing.clip(0))


def _at_mean_rates(path: SteppedPath) -> Array:
    """Step by row: the flow if a rate of time alone were at its mean; 0 for any other rate."""
    at_mean = np.zeros_like(path.opening)
    for table in (table for table in set(path.tables[:-1]) if table.uses_time):
        steps = np.flatnonzero([current is table for current in path.tables[:-1]])
        people, times = path.after[steps], path.edges[steps]
        of_time = np.array([*(not formula.uses_counts for formula in table.formulas), False])
        rates = np.broadcast_to(table.rates_at(times, people), at_mean[steps].shape)
        mean = np.average(rates, axis=0, weights=np.diff(path.edges)[steps])
        mean = np.where(of_time[table.rate_formula] & np.isfinite(mean), mean.clip(0), 0)
        at_mean[steps] = mean * contact_factors(table, people) * at_risk(table, people)
    return at_mean


def _changes(path: SteppedPath) -> Array:
    """Per step: the most by which the logarithm of any flow that matters changes."""
    floor = _NEGLIGIBLE / np.diff(path.edges)[:, None] + _OFF_SEASON * _at_mean_rates(path)
    ratios = (path.closing + floor) / (path.opening + floor)
    return np.abs(np.log(ratios)).max(axis=1, initial=0)


def _cut(edges: Array, pieces: Array) -> Array:
    """Each step in so many equal pieces."""
    indices = np.append(0, np.cumsum(np.maximum(np.ceil(pieces), 1)))
    return np.interp(np.arange(indices[-1] + 1), indices, edges)


def path_through(
    periods: Sequence[Period], start: Array, times: Array, resolution: Resolution
) -> SteppedPath:
    """From the first period's start to the last of some rising times, each of which is an edge."""
    begin, end = periods[0].start, times[-1]
    # With an edge at each peak and trough of a rate, no season can hide inside a step.
    cuts = [step.end for step in timeline(periods, begin, end, times) if isinstance(step, Segment)]
    edges = np.unique([begin, *cuts, *times])
    edges = _cut(edges, resolution.fewest * np.diff(edges) / (end - begin or 1))
    while len(edges) - 1 <= resolution.most:
        path = _solved(periods, start, edges)
        can_be_cut = np.diff(edges) > _MOST_PIECES * _SHORTEST
        excess = can_be_cut * _changes(path) / resolution.change
        if not (excess > 1).any():
            return path
        edges = _cut(edges, np.minimum(_SPARE_PIECES * excess, _MOST_PIECES))
    raise Unsupported(
        f"following {len(start):,} compartments through {len(edges) - 1:,} or more steps of time "
        "would take too long"
    )
