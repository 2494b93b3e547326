"""The check that partnerships balance: each one that a stratum has, another stratum has with it."""

from collections.abc import Iterator

import numpy as np

from ...models.compiled import CompiledModel, Period
from ...models.declaration import Declaration
from ...models.errors import Caveat, Unsupported
from ...models.table import Array
from ...ode.equilibria import infection_free

_TOLERANCE = 0.02  # of the larger number; published shares and matrices are rounded


def _imbalance(model: Declaration, period: Period, state: Array) -> str | None:
    """The worst fault, in words."""
    mixing, layout = period.mixing, model.layout
    if mixing is None:
        return None
    shaping = [name for name, factor in model.strata.items() if factor.shapes_contacts]

    def named(stratum: int) -> str:
        levels = layout.part(int(np.argmax(mixing.strata == stratum))).levels
        return repr(", ".join(levels[name] for name in shaping))

    sought, unmet = mixing.partnerships(state)
    if unmet.any():
        return f"those in {named(int(unmet.argmax()))} seek partners at a level that has nobody"
    excess = (sought - sought.T) / np.where(sought > 0, sought, 1)
    seeker, other = divmod(int(excess.argmax()), len(sought))
    if excess[seeker, other] <= _TOLERANCE:
        return None
    return (
        f"those in {named(seeker)} have {sought[seeker, other]:,.4g} with those in {named(other)}, "
        f"who have {sought[other, seeker]:,.4g} with them"
    )


def _occasions(compiled: CompiledModel) -> Iterator[tuple[str, Period, Array]]:
    first = compiled.periods[0]
    yield "at time 0", first, compiled.start
    for period in compiled.periods[1:]:
        yield f"after the change at {period.start:g} years", period, compiled.start
    try:
        settled = infection_free(first.table, compiled.start)
    except Unsupported:
        return
    yield "once the strata have settled to their steady sizes", first, settled


def balance_warnings(model: Declaration, compiled: CompiledModel) -> list[Caveat]:
    if not compiled.mixes_by_strata:
        return []
    for when, period, state in _occasions(compiled):
        if fault := _imbalance(model, period, state):
            return [
                Caveat(
                    "unbalanced-partnerships",
                    f"Partnerships do not balance {when}: {fault}. The rates are used as given. "
                    "To balance them, change the shares, `partners` or `mixing` in [strata].",
                    "strata",
                )
            ]
    return []
