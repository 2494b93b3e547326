"""How the factors of [strata] bear on partnerships: who seeks whom, how fast, and for how long."""

import re
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from .. import limits
from ..declaration import Declaration
from ..errors import InputError, located, require_known
from ..language.expressions import AmountKind, measure
from ..schema.contacts import Partnership
from ..schema.parameters import Values
from ..schema.strata import Factor, Mixing
from ..table import Array
from ..varying import KeyPath, Varying, followed
from .factors import AtLevels, factor_values, per_compartment, preference_of


class KindByLevel(NamedTuple):
    """One kind of partnership. The arrays are per compartment, and the rates yearly."""

    form: Array  # times the factors' `partners`
    ending: Array
    acts: Array
    # By factor, if it steers this kind: the chance of keeping to one's own level, or a matrix.
    mixing: Mapping[str, float | Array]
    sought: Array  # `form`, times the total of any rows of contacts per person
    outside: float  # the share of them that are with people outside the population
    curves: Mapping[KeyPath, Varying]  # one level's, for each key that follows time


def declared_kinds(model: Declaration) -> dict[str, Partnership]:
    """The kind that [contacts] itself describes is named "partner"."""
    contacts = model.contacts
    if contacts.given:
        return {"partner": Partnership(form=0, separate=0, acts=contacts.acts)}
    if contacts.kind == "mixed":
        return {}
    if contacts.form is None:
        return dict(model.partnerships)
    partner = Partnership(
        form=contacts.form,
        separate=contacts.separate,
        max_partners=contacts.max_partners,
        acts=contacts.acts,
    )
    return {"partner": partner, **model.partnerships}


def factors_in(model: Declaration, amount: Any) -> list[str]:
    """Those whose `parameters` an amount names."""
    # A fault in the text is left to be named where the amount is worked out.
    names = set(re.findall(r"\w+", amount)) if isinstance(amount, str) else set()
    return [name for name, factor in model.strata.items() if names & factor.parameters.keys()]


def _is_between(model: Declaration, factor: Factor) -> bool:
    """Whether its levels are the two sides of `contacts.between`."""
    sides = {frozenset(model.layout.groups.get(side, ())) for side in model.contacts.between}
    return sides == {frozenset(model.layout.groups[level]) for level in factor.names}


def opposite_sides(model: Declaration) -> Array | None:
    """Per compartment: its level of the "opposite" factor that `contacts.between` names, if any."""
    for name, factor in model.strata.items():
        if factor.mixing == "opposite" and _is_between(model, factor):
            return model.layout.level_numbers(name)
    return None


def _steering(model: Declaration, kind: Partnership) -> Iterator[tuple[str, Factor]]:
    """Each factor that has a say in whom people choose, with this kind's own mixing."""
    if model.contacts.kind != "partnerships":
        return
    for name, factor in model.strata.items():
        if name in kind.mixing:
            with located(f"mixing.{name}"):
                factor = factor.model_copy(update={"mixing": kind.mixing[name]})
        if not kind.sexual:  # friends need not be of opposite sexes
            if isinstance(factor.mixing, Mixing) or kind.mixing.get(name) == "opposite":
                yield name, factor
        elif not _is_between(model, factor):
            if factor.mixing != "proportionate":
                yield name, factor
        elif name in kind.mixing or isinstance(factor.mixing, Mixing):
            raise InputError(
                f"contacts.between already says who pairs with whom by {name}; leave out that, or "
                f"the mixing of {name}"
            )


def _key_of(model: Declaration, kind: str) -> str:
    return f"partnerships.{kind}" if kind in model.partnerships else "contacts"


def choosing_factors(model: Declaration) -> list[str]:
    """Those whose `mixing` or `partners` bears on partnerships, beyond `contacts.between`."""
    if model.contacts.kind != "partnerships":
        return []
    by_kind = set()
    for name, kind in declared_kinds(model).items():
        with located(_key_of(model, name)):
            with located("mixing"):
                for factor in kind.mixing:
                    require_known("factor", factor, model.strata)
            by_kind.update(dict(_steering(model, kind)))
    return [
        name
        for name, factor in model.strata.items()
        if name in by_kind
        or factor.partners
        or (factor.shapes_contacts and not _is_between(model, factor))
    ]


def shaping_factors(model: Declaration) -> list[str]:
    """Those by which partnerships differ in any way."""
    names = set(choosing_factors(model))
    for kind in declared_kinds(model).values():
        mean = kind.duration and kind.duration.mean
        for amount in (kind.form, kind.separate, kind.acts, mean, kind.concurrency):
            names.update(factors_in(model, amount))
    return [name for name in model.strata if name in names]


def _mixing(factor: Factor, values: Values, start: float) -> float | Array:
    if isinstance(factor.mixing, Mixing) and factor.mixing.assortative is not None:
        with located("assortative"):
            chance = followed(factor.mixing.assortative, "probability", values, start)
        return chance if isinstance(chance, Varying) else float(chance)
    preference = preference_of(factor, values)
    assert preference is not None
    return preference.chances


def _shared_curve(amounts: list[float]) -> Varying | None:
    """Levels are told apart by constant shares of one rate, so they must rise and fall together."""
    curves = [amount for amount in amounts if isinstance(amount, Varying)]
    has_constant = any(amount and not isinstance(amount, Varying) for amount in amounts)
    if curves and (has_constant or len({curve.key for curve in curves}) > 1):
        raise InputError(
            'every level must follow the same curve, times a number of its own, as in "base * term"'
        )
    return curves[0] if curves else None


def _kind_by_level(
    model: Declaration,
    kind: Partnership,
    values: Values,
    start: float,
    as_number: Callable[[float], float],
) -> KindByLevel:
    layout, factors = model.layout, factor_values(model.strata, values)
    curves: dict[KeyPath, Varying] = {}

    def by_compartment(key: str, amount: Any, unit: AmountKind = "rate") -> Array:
        with located(key):
            names, known, numbers = factors_in(model, amount), {}, []
            # One parameter may be defined by that of another factor.
            names = names and [name for name, factor in factors.items() if factor.parameters]
            for part in layout.parts.values():
                levels = tuple(part.levels.get(name) for name in names)
                if levels not in known:
                    at_levels = AtLevels(factors, part.levels, values)
                    if unit == "rate":
                        known[levels] = followed(amount or 0, unit, at_levels, start)
                    else:
                        known[levels] = measure(amount, unit, at_levels)
                numbers.append(as_number(known[levels]))
            if (curve := _shared_curve(list(known.values()))) is not None:
                curves[key,] = curve
        return np.array(numbers, float)

    ending = by_compartment("separate", kind.separate)
    if kind.duration:
        if kind.duration.distribution != "exponential" and factors_in(model, kind.duration.mean):
            raise InputError("only an exponential duration can differ by level", "duration")
        years = by_compartment("duration", kind.duration.mean, "duration")
        if years.min() < 1 / limits.RATE:
            raise InputError("a duration must be above 0", "duration")
        ending = 1 / years
    if factors_in(model, kind.concurrency):
        raise InputError("this cannot differ by level, though `form` can", "concurrency")
    mixing = {}
    for name, factor in _steering(model, kind):
        with located(f"mixing.{name}"):
            mixing[name] = chance = _mixing(factor, values, start)
        if isinstance(chance, Varying):
            curves["mixing", name] = chance
    partners = {name: factor.partners for name, factor in factors.items() if kind.sexual}
    form = by_compartment("form", kind.form) * per_compartment(layout, partners)
    totals = {name: np.sum(rows, axis=1) for name, rows in mixing.items() if np.ndim(rows)}
    sought = form * per_compartment(layout, totals)
    limits.within(sought.max(), limits.RATE, "new partners a year")
    with located("outside"):
        outside = measure(kind.outside or 0, "probability", values)
    acts = by_compartment("acts", kind.acts)
    return KindByLevel(form, ending, acts, mixing, sought, outside, curves)


def kinds_by_level(
    model: Declaration,
    values: Values,
    start: float = 0.0,
    as_number: Callable[[float], float] = float,
) -> dict[str, KindByLevel]:
    """The values are in force from `start`. `as_number` says what stands for a `Varying` rate."""
    kinds = {}
    for name, kind in declared_kinds(model).items():
        with located(_key_of(model, name)):
            kinds[name] = _kind_by_level(model, kind, values, start, as_number)
    return kinds


def curves_by_level(model: Declaration, values: Values, start: float) -> dict[KeyPath, Varying]:
    """Those that `averaged_over_levels` puts numbers in place of, and those of mixing."""
    kinds = kinds_by_level(model, values, start) if shaping_factors(model) else {}
    return {
        ("partnerships", name, *key): curve
        for name, kind in kinds.items()
        for key, curve in kind.curves.items()
    }


def averaged_over_levels(model: Declaration, values: Values, start: float) -> dict[str, Any]:
    """[contacts] and the kinds, with rough means for what differs by level, to size arrays by."""
    kinds = declared_kinds(model)
    if not shaping_factors(model):
        return {"contacts": model.contacts, "partnerships": kinds}
    for name, by_level in kinds_by_level(model, values, start).items():
        kind = kinds[name]
        means: dict[str, Any] = {"form": float(by_level.sought.mean())}
        if kind.acts is not None:
            means["acts"] = float(by_level.acts.mean())
        if kind.duration is None or factors_in(model, kind.duration.mean):
            means |= {"separate": float(by_level.ending.mean()), "duration": None}
        kinds[name] = kind.model_copy(update=means)
    contacts = model.contacts
    if factors_in(model, contacts.acts):
        contacts = contacts.model_copy(update={"acts": None})
    return {"contacts": contacts, "partnerships": kinds}
