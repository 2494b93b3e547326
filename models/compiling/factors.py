"""The numbers of [strata] under one set of parameter values."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, located
from ..language.expressions import AmountKind, Quantity, evaluate, measure, require_total_of_one
from ..layout import Layout, Levels
from ..mixing import PartnerPools, Preference
from ..schema.parameters import Values, resolve
from ..schema.strata import PRINTED_ROUNDING, Factor, FactorValues, Mixing
from ..table import Array, Strains

SHARE_ROUNDING = 1e-6  # by which shares may miss 1


def _shares(given: Any, values: Values) -> dict[str, Any]:
    if not isinstance(given, Mapping):
        return {level: 1 / len(given) for level in given}
    shares = {}
    for level, amount in given.items():
        with located(level):
            shares[level] = measure(amount, "probability", values)
    total = sum(shares.values())
    require_total_of_one(total, "shares", SHARE_ROUNDING)
    return {level: share / total for level, share in shares.items()}


def _by_level(
    given: Mapping[str, Any], levels: Sequence[str], default: float, values: Values
) -> Array:
    """Any axes of a grid, then level. Each is a plain number, or a yearly one such as partners."""
    numbers = []
    for level in levels:
        amount = given.get(level, default)
        with located(level):
            kind: AmountKind = "rate" if evaluate(amount, values).time_power else "number"
            numbers.append(measure(amount, kind, values))
    return np.stack(np.broadcast_arrays(*numbers), axis=-1).astype(float)


def _from_matrix(declared: Mixing, levels: Sequence[str], values: Values) -> Preference:
    if declared.matrix is None:
        raise InputError("a Model reads no files; use a Scenario, or give a `matrix`", "file")
    rows = []
    for level in levels:
        with located(f"matrix.{level}"):
            row = _by_level(declared.matrix[level], levels, 0, values)
            if declared.holds == "shares":
                advice = '; if these are contacts per person, add holds = "contacts"'
                require_total_of_one(row.sum(axis=-1), "shares", PRINTED_ROUNDING, advice)
                row = row / row.sum(axis=-1, keepdims=True)
        rows.append(row)
    possible = [
        [declared.matrix[seeker].get(other, 0) != 0 for other in levels] for seeker in levels
    ]
    return Preference.by_matrix(np.stack(np.broadcast_arrays(*rows), axis=-2), np.array(possible))


def preference_of(factor: Factor, values: Values) -> Preference | None:
    if factor.mixing == "opposite":
        return Preference.opposite()
    if not isinstance(factor.mixing, Mixing):
        return Preference.proportionate(len(factor.names)) if factor.partners else None
    if factor.mixing.assortative is None:
        return _from_matrix(factor.mixing, factor.names, values)
    with located("assortative"):
        own_share = measure(factor.mixing.assortative, "probability", values)
    return Preference.assortative(len(factor.names), own_share)


def _factor_values(factor: Factor, values: Values) -> FactorValues:
    def by_level(key: str) -> Array | None:
        with located(key):
            given = getattr(factor, key)
            return _by_level(given, factor.names, 1, values) if given else None

    with located("levels"):
        shares = _shares(factor.levels, values)
    with located("entry"):
        entry = _shares(factor.entry or (factor.names[:1] if factor.ageing else ()), values)
    with located("mixing"):
        preference = preference_of(factor, values)
    return FactorValues(
        shares=shares,
        entry=entry,
        strains=bool(factor.strains),
        parameters=factor.parameters,
        infectiousness=by_level("infectiousness"),
        partners=by_level("partners"),
        preference=preference,
    )


def factor_values(strata: Mapping[str, Factor], values: Values) -> dict[str, FactorValues]:
    factors = {}
    for name, factor in strata.items():
        with located(f"strata.{name}"):
            factors[name] = _factor_values(factor, values)
    return factors


def with_uninfected_newcomers(
    factors: Mapping[str, FactorValues], layout: Layout
) -> dict[str, FactorValues]:
    """A newcomer does not inherit an infection, or immunity to it, unless `entry` says so."""
    entering = dict(factors)
    for name, infected in layout.courses.items():
        if not factors[name].entry and not factors[name].strains:
            free = [level for level in factors[name].levels if level not in infected]
            entering[name] = replace(factors[name], entry=dict.fromkeys(free[:1], 1.0))
    return entering


def per_compartment(layout: Layout, by_factor: Mapping[str, Array | None]) -> Array:
    """The product of each factor's value at the compartment's level, where it has both."""
    product = np.ones(len(layout.names))
    for name, by_level in by_factor.items():
        if by_level is not None:
            level = layout.level_numbers(name)
            product = product * np.where(level >= 0, by_level[..., level], 1)
    return product


def strains_of(layout: Layout, factors: Mapping[str, FactorValues]) -> Strains:
    shares = {
        name: np.stack(np.broadcast_arrays(*factor.shares.values()), axis=-1)
        for name, factor in factors.items()
        if factor.strains
    }
    number = np.zeros(len(layout.names), int)
    for name in shares:
        number = number * (len(layout.factors[name]) + 1) + layout.level_numbers(name) + 1
    return Strains(number, per_compartment(layout, shares))


def mixing_of(layout: Layout, factors: Mapping[str, FactorValues]) -> PartnerPools | None:
    """None if any two people are equally likely to have contact."""
    preferences = {name: factor.preference for name, factor in factors.items() if factor.preference}
    if not preferences:
        return None
    return PartnerPools(
        preferences=list(preferences.values()),
        levels=np.array([layout.level_numbers(name) for name in preferences]),
        partners=per_compartment(
            layout, {name: factor.partners for name, factor in factors.items()}
        ),
    )


def _factor_of_parameter(factors: Mapping[str, FactorValues]) -> dict[str, str]:
    return {name: key for key, factor in factors.items() for name in factor.parameters}


class AtLevels(Mapping[str, Quantity]):
    """The value of every name for someone at some levels. `shared` has the other names."""

    def __init__(self, factors: Mapping[str, FactorValues], levels: Levels, shared: Values) -> None:
        self._factors, self._levels, self._shared = factors, levels, shared
        self._factor_of = _factor_of_parameter(factors)

    def __getitem__(self, name: str) -> Quantity:
        if name not in self._factor_of:
            return self._shared[name]
        factor = self._factor_of[name]
        if factor not in self._levels:
            raise InputError(
                f"{name!r} differs by {factor}, and there is no one level of {factor} here; write "
                "this once for each level, with a value of its own"
            )
        return evaluate(self._factors[factor].parameters[name][self._levels[factor]], self)

    def __iter__(self) -> Iterator[str]:
        return iter([*self._factor_of, *self._shared])

    def __len__(self) -> int:
        return len(self._factor_of) + len(self._shared)


def check_values(factors: Mapping[str, FactorValues], shared: Values) -> None:
    """Work out each value once, so that a fault is named where it is, even if nothing uses it."""
    first = {
        name: by_level[factor.levels[0]]
        for factor in factors.values()
        for name, by_level in factor.parameters.items()
    }
    factor_of = _factor_of_parameter(factors)
    for key in dict.fromkeys(factor_of.values()):
        factor = factors[key]
        for level in factor.levels:
            at_level = {name: by_level[level] for name, by_level in factor.parameters.items()}
            try:
                resolve(first | at_level, {}, shared)
            except InputError as error:
                with located(f"strata.{factor_of.get(error.key, key)}.parameters"):
                    raise
