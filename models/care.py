"""What a test finds and what a treatment cures, for each infection apart.

Infections are numbered in the order of their names. A model that names none has one.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence

import numpy as np

from .errors import InputError, located, require_known, unknown
from .infection_paths import WayBack, either, ever_occupied, recovery_chances, trace_ways_back
from .infections import infection_in, infection_of, prevalent_with
from .schema.values import ByName, Features, ProgrammeValues
from .table import Array, Table

Cure = dict[int, float]  # the compartments that a successful treatment leads to, with their chances
UNNAMED = ""


def infection_names(table: Table) -> list[str]:
    return sorted(table.infections) or [UNNAMED]


def bits_of(table: Table, names: Iterable[str]) -> int:
    """A set of infections as a number. No names stand for them all."""
    known = infection_names(table)
    return sum(1 << known.index(name) for name in set(names) or known)


def _alone(table: Table, infection: str) -> Table:
    return table.of_infection(infection) if infection else table


def _owner(table: Table, name: str) -> str | None:
    return infection_of(table, table.layout.mask([name])) if table.infections else UNNAMED


def _detectable(table: Table, features: Features, infection: str) -> Array:
    """Per compartment: whether a perfect test for it would be positive."""
    detects = features.testing.detects
    detected = table.layout.mask(detects) if detects else table.infected
    return prevalent_with(table, detected, infection) if infection else detected


def _for(amount: ByName, infection: str, default: float) -> float:
    return amount.get(infection, default) if isinstance(amount, Mapping) else amount


def chances_positive(table: Table, features: Features, rule: ProgrammeValues | None) -> Array:
    """Infection by compartment, for a programme's test or that of [testing]."""
    sensitivity, specificity = features.testing.sensitivity, features.testing.specificity
    if rule is not None:
        sensitivity = sensitivity if rule.sensitivity is None else rule.sensitivity
        specificity = specificity if rule.specificity is None else rule.specificity
    chances = np.zeros((len(infection_names(table)), len(table.compartments)))
    for positive, infection in zip(chances, infection_names(table), strict=True):
        detectable = _detectable(table, features, infection)
        if isinstance(sensitivity, Mapping):
            specimens = [
                (detectable & table.layout.mask([name]), chance)
                for name, chance in sensitivity.items()
                if _owner(table, name) == infection
            ]
        else:
            specimens = [(detectable, sensitivity)]
        if specimens:  # or else the test does not look for it
            holds_it = np.any([cases for cases, _ in specimens], axis=0)
            positive[~holds_it] = 1 - _for(specificity, infection, 1)
        for cases, chance in specimens:
            positive[cases] += (1 - positive[cases]) * chance
    return chances


def failures(table: Table, features: Features) -> list[float]:
    """By infection: the chance that a treatment leaves it as it is."""
    return [_for(features.testing.failure, name, 0) for name in infection_names(table)]


def diagnosed_by_rows(table: Table) -> list[int]:
    """Per row: the `bits_of` what it would diagnose, which is what it cures, if anything."""
    if not table.infections:
        return [1] * len(table.names)
    has = np.array([np.append(table.infections[name], False) for name in infection_names(table)])
    before, after = has[:, table.source], has[:, table.products[:, 0]]
    bits = 1 << np.arange(len(has))
    owners = {event: infection_in(table, event) for event in table.event_names}
    return [
        int(cured or (bits_of(table, [owner]) if (owner := owners[event]) else held or bits.sum()))
        for event, cured, held in zip(
            table.names, bits @ (before & ~after), bits @ before, strict=True
        )
    ]


def _ways(table: Table, features: Features, infection: str) -> dict[int, WayBack]:
    """For each compartment of one infection's cases, where treatment could lead."""
    layout, alone = table.layout, _alone(table, infection)
    named = defaultdict(list)
    for name, cure in features.testing.cures.items():
        owner = _owner(table, name)
        for case in layout.members(name):
            # An entry for people who have several belongs to those that it ends.
            ends_it = alone.infected[case] > alone.infected[layout.moved(case, cure)]
            if owner == infection or (owner is None and ends_it):
                named[case].append(cure)
    given = {
        case: WayBack([layout.moved(case, *cures)], [], np.zeros(0, int))
        for case, cures in named.items()
    }
    others = [case for case in np.flatnonzero(alone.infected).tolist() if case not in given]
    return given | trace_ways_back(alone, others, with_infection=True)


def _cure(table: Table, case: int, way: WayBack, period: Table) -> Cure | None:
    if len(way.compartments) == 1:
        return {way.compartments[0]: 1.0}
    assert period.chance is not None
    chances = recovery_chances(table, case, way, period.chance)
    return None if chances is None else dict(zip(way.recovered, chances.tolist(), strict=True))


def _cures_in(table: Table, ways: Mapping[int, WayBack], period: Table) -> list[Cure]:
    cures = [{compartment: 1.0} for compartment in range(len(table.compartments))]
    for case, way in ways.items():
        # The theory of couples needs the same outcomes in every period.
        outcomes = dict.fromkeys([case, *way.recovered], 0.0)
        cures[case] = outcomes | (_cure(table, case, way, period) or cures[case])
    return cures


def cures_of(table: Table, features: Features, periods: Sequence[Table]) -> list[list[list[Cure]]]:
    """By period, infection and compartment. An open treatment does nothing; see `require_cures`."""
    table = table.declared
    each = [_ways(table, features, infection) for infection in infection_names(table)]
    return [[_cures_in(table, ways, period.declared) for ways in each] for period in periods]


def require_cures(table: Table, features: Features, periods: Sequence[Table]) -> None:
    """Before anyone is treated. A compartment that nobody can be in needs no cure."""
    table, periods = table.declared, [period.declared for period in periods]
    possible = ever_occupied(table, with_infection=True)
    for infection in infection_names(table):
        for case, way in _ways(table, features, infection).items():
            if possible[case] and not all(_cure(table, case, way, period) for period in periods):
                raise InputError(_open_cure(table, case, way.compartments), "testing.cures")


def _open_cure(table: Table, case: int, ways: list[int]) -> str:
    name = table.compartments[case]
    example = f'{{ {name} = "{table.compartments[ways[0]] if ways else "S"}" }}'
    why = f"; it could be {either(table, ways)}, and recovery does not say which"
    return f"say where treatment takes {name!r}, such as {example}{why if ways else ''}"


def _names(given: ByName | Sequence[str] | None) -> Iterator[str]:
    yield from given if isinstance(given, Mapping | Sequence) else ()


def check_names(table: Table, values: object) -> None:
    """Those in the keys of [testing], or of a programme, that can be given by infection."""
    for key, given in vars(values).items():
        with located(key):
            if isinstance(given, Mapping) and not given and key.endswith("sensitivity"):
                raise InputError("name the infections that the test looks for")
            if key.endswith("sensitivity"):
                _check_specimens(table, list(_names(given)))
            elif key.endswith("specificity") or key in ("failure", "treats", "diagnosed_with"):
                for name in _names(given):
                    if not table.infections:
                        raise InputError("this names infections, so declare them in [infections]")
                    require_known("infection", name, table.infections)


def _check_specimens(table: Table, names: Sequence[str]) -> None:
    layout = table.layout
    for name in names:
        if not (members := layout.find(name)) or not table.infected[members].all():
            known = [*table.infections, *np.array(layout.names)[table.infected].tolist()]
            raise InputError(unknown("infection", name, known))
        if _owner(table, name) is None:
            raise InputError(f"{name!r} is not one infection, or a site or state of one")
        for other in names:
            is_inside = other != name and layout.mask([other])[members].all()
            if is_inside and _owner(table, other) == _owner(table, name):
                raise InputError(f"{name!r} is a part of {other!r}; give each part its own")
