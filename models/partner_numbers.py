"""How many partners people have in a large population, and the hazard along a partnership."""

from dataclasses import dataclass

import numpy as np

from .infection_paths import typical_rates
from .table import Array, Table, shares


@dataclass(frozen=True)
class Pairing:
    """The numbers of [contacts] under one set of parameter values."""

    form: float  # per year, for a person with room for a partner
    separate: float  # per year, for a partnership
    casual: float  # the share of each contact event's rate that is spent on one-off contacts


def leaving_rates(table: Table, state: Array | None = None) -> Array:
    """The yearly rate at which people leave the population from each compartment.

    A rate that varies is taken at time 0, in `state` without its cases.
    """
    return (typical_rates(table, state) * table.leaves) @ table.from_matrix


_WIDEST_TILT = 40  # a logarithm, so one side then has 10^17 times as many people with room


def _degree_distribution(gain: float, lose: float, leave: float, most: int) -> Array:
    """The steady distribution of one person's number of partners."""
    if lose == 0:
        return np.eye(most + 1)[most if gain > 0 else 0]
    # Across the cut below each number of partners, gains balance losses plus all who leave from
    # above it, since newcomers have no partner. Multiplying what is above by `gain`, in place of
    # dividing what is below, allows a gain of 0; rescaling at each step keeps the weights finite.
    weights = np.ones(most + 1)
    for degree in range(most, 0, -1):
        below = degree * lose * weights[degree] + leave * weights[degree:].sum()
        weights[degree:] *= gain
        weights[degree - 1] = below
        weights[degree - 1 :] /= weights[degree - 1 :].sum()
    return weights


def partner_numbers(rates: Pairing, most: int, leave: float, sizes: Array) -> Array:
    """Side by number of partners: the steady distribution in a large population.

    Everyone with room proposes at half of `form`, so the scarcer side gains partners faster.
    The tilt is the logarithm of the ratio between the two sides' people with room. It is solved
    for from the fact that both sides hold the same number of partnerships.
    """
    from scipy.optimize import brentq

    def at(tilt: float) -> Array:
        gains = rates.form / 2 * (1 + np.exp([tilt, -tilt][: len(sizes)]))
        lose = rates.separate + leave  # a partnership also ends when the partner leaves
        return np.array([_degree_distribution(gain, lose, leave, most) for gain in gains])

    def excess(tilt: float) -> float:
        return float(np.diff(sizes * (at(tilt) @ np.arange(most + 1)))[0])

    if len(sizes) == 1 or rates.form == 0:
        return at(0.0)
    if excess(-_WIDEST_TILT) * excess(_WIDEST_TILT) < 0:
        return at(float(brentq(excess, -_WIDEST_TILT, _WIDEST_TILT, xtol=1e-13)))
    # The smaller side is always full, or absent.
    filled = sizes.min() / np.maximum(sizes, 1e-300)
    numbers = np.zeros((2, most + 1))
    numbers[:, 0], numbers[:, most] = 1 - filled, filled
    return numbers


def partner_scale(rates: Pairing, most: int, table: Table, state: Array, sides: Array) -> float:
    """The factor from a well-mixed rate to the hazard along one partnership.

    It gives an average person as many contacts with each side as random mixing would.
    """
    share = shares(state)
    sizes = np.bincount(sides, weights=share)
    numbers = partner_numbers(rates, most, float(leaving_rates(table, state) @ share), sizes)
    mean_partners = float(numbers[0] @ np.arange(most + 1))
    return float(sizes[-1]) / mean_partners if mean_partners > 0 else 0.0


def partner_hazards(table: Table, at_random: Array, scale: float, acts: float | Array = 1) -> Array:
    """Contact row by compartment: the row's hazard from one partner in that compartment.

    `at_random` is the share of each row's rate that one-off contacts take. A row that gives neither
    `per_act` nor `per_partner` has the rest, times `scale`. With no rest, partners pass nothing on.
    """
    given = np.where(np.isnan(table.per_act), table.per_partner, table.per_act * acts)
    rest = 1 - at_random
    hazard = np.where(np.isnan(given), rest * table.rate * scale, given * (rest > 0))
    return hazard[table.contacts, None] * table.weights
