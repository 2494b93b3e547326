"""The partner numbers that [contacts] implies, from a Markov chain of one person's partners."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from ...models.partner_numbers import leaving_rates
from ...models.schema.values import PartnershipValues
from ...models.table import Array, shares
from ...scenarios.scenario import Scenario

_MOST_STATES = 20_000
_TAIL = 8  # standard deviations, and then partners, past the mean at which the chain is cut off
_LEAST_ACTIVE_SHARE = 0.1  # of a fixed stay


class Wanted(NamedTuple):
    """In the long run, if a partner can always be found. NaN if the chain cannot be solved."""

    gained: Array  # partners a year, of each kind
    held: Array  # partners at once, of each kind
    concurrent: float  # the chance of holding two or more in all


def leaving_rate(scenario: Scenario) -> float:
    """The rate at which active people leave. A late debut leaves less of a fixed stay."""
    start = scenario.compiled.start
    rate = float(leaving_rates(scenario.compiled.table, start) @ shares(start))
    people = scenario.compiled.agents.features[0].people
    fixed_stay = any(event.timed and (event.replace or not event.to) for event in scenario.events)
    if not (fixed_stay and people.debut):
        return rate
    years_before_debut = people.debut.mean * (1 - people.active_at_entry)
    return rate / max(1 - rate * years_before_debut, _LEAST_ACTIVE_SHARE)


def _most_partners(kind: PartnershipValues, level: float, loss: float) -> int:
    """With no limit the number would be at most Poisson, so its far tail can be cut off."""
    mean = kind.form * level * max(kind.concurrency, 1) / max(loss, 1e-9)
    return int(min(kind.max_partners, mean + _TAIL * math.sqrt(mean) + _TAIL))


def wanted_by(kinds: Sequence[PartnershipValues], level: float, leave: float) -> Wanted:
    """For a person of this activity level. A state is the number of partners of each kind."""
    losses = np.array([kind.ending + leave for kind in kinds])
    shape = [
        _most_partners(kind, level, loss) + 1 for kind, loss in zip(kinds, losses, strict=True)
    ]
    size = math.prod(shape)
    if size > _MOST_STATES or not losses.all():
        return Wanted(losses * np.nan, losses * np.nan, np.nan)
    held = np.indices(shape).reshape(len(shape), -1)
    partnered = held.any(axis=0)
    gains = np.array(
        [kind.form * level * np.where(partnered, kind.concurrency, 1) for kind in kinds]
    )
    has_room = held + 1 < np.array(shape)[:, None]
    gains *= has_room
    # Whoever leaves gives way to someone with no partner, which is state 0.
    moves = sparse.coo_array(
        (np.full(size, leave), (range(size), [0] * size)), (size, size)
    ).tocsr()
    for index in range(len(kinds)):
        step = math.prod(shape[index + 1 :])  # to the state with one more partner of this kind
        rates = [gains[index, :-step], losses[index] * held[index, step:]]
        moves += sparse.diags_array(rates, offsets=[step, -step], shape=(size, size))
    # The balance equations fix the chances only up to a factor, so state 0 is first given 1.
    balance = (moves - sparse.diags_array(moves.sum(axis=1))).T.tocsc()
    steady = np.append(1, spsolve(balance[1:, 1:], -balance[1:, [0]].toarray().ravel()))
    steady /= steady.sum()
    return Wanted(gains @ steady, held @ steady, float(steady[held.sum(axis=0) > 1].sum()))
