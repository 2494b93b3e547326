"""Who the first cases are, when infection is introduced into a population that has none."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from .errors import InputError, Unsupported, unknown
from .infection_paths import contact_strength, entries, origins, transmissions, typical_rates
from .language.spec import whole_number
from .table import OUTSIDE, Array, Table

Introduce = int | Mapping[str, int]
Routes = dict[tuple[int, int], Array]  # from a source to a target: the share who go that way
# Added to each route's strength, so that routes which all have a rate of 0 share evenly.
_TRACE = 1e-300
_MORE_THAN_A_TRACE = 1e-200


@dataclass(frozen=True, eq=False)
class Cases:
    """Some people, each drawn at random from `sources` and moved to the matching `targets`.

    A source of OUTSIDE adds a person, for infections that nobody catches by contact.
    """

    number: int
    sources: Array
    targets: Array
    shares: Array  # of each source's people, those who would go to this target

    def chances(self, state: Array) -> Array:
        """The chance of each source, given people per compartment. If all are empty, they tie."""
        people = np.where(self.sources == OUTSIDE, 1.0, state[..., self.sources]) * self.shares
        total = people.sum(axis=-1, keepdims=True)
        return np.where(total > 0, people / np.where(total > 0, total, 1), 1 / len(self.sources))


@dataclass(frozen=True)
class TakeOff:
    """An introduction stops with `infected` people at once, or after `infections` new ones.

    With neither, it goes on until nobody is infected or time runs out.
    """

    infected: int | None = None
    infections: int | None = None
    epidemic: int | None = None  # the new infections that make one; they do not stop a run


def _ways_in(table: Table, state: Array | None) -> tuple[Array, Array, Array]:
    """Where infection leads to several compartments, a case goes to each as others do.

    Its strain is drawn by the strains' shares, since rates do not say how common each is.
    """
    rows = transmissions(table)
    sources, targets = entries(table)
    strength = contact_strength(table, state)[..., rows] + _TRACE
    same_source, strain = sources[:, None] == sources, table.strains.of[targets]
    within_strain = strength / (strength @ (same_source & (strain[:, None] == strain)))
    weight = within_strain * (table.strains.share[..., targets] + _TRACE)
    return sources, targets, weight / (weight @ same_source)


def _next_stage(table: Table, rates: Array, routes: Routes, seen: set[int]) -> Routes:
    """Where the cases go on to among infected compartments not yet seen, as their rates share."""
    onwards: Routes = {}
    own_course = table.from_infected & ~table.replaces
    for (source, stage), share in routes.items():
        rows = np.flatnonzero(own_course & (table.source == stage))
        total = (rates[..., rows] + _TRACE).sum(axis=-1)
        for row in rows:
            to = int(table.products[row, 0])
            if to != OUTSIDE and table.infected[to] and to not in seen:
                going = share * (rates[..., row] + _TRACE) / total + _TRACE
                onwards[source, to] = onwards.get((source, to), 0.0) + going
    return onwards


def _routes_into(table: Table, chosen: set[int], entered_only: bool, state: Array | None) -> Routes:
    """From each source, the chosen compartments that its cases reach first."""
    sources, targets, shares = _ways_in(table, state)
    stage: Routes = {}
    for at, route in enumerate(zip(sources.tolist(), targets.tolist(), strict=True)):
        stage[route] = stage.get(route, 0.0) + shares[..., at]
    routes: Routes = {}
    seen: set[int] = set()
    while stage:
        served = {source for source, _ in routes}
        routes |= {
            (source, target): share
            for (source, target), share in stage.items()
            if target in chosen and source not in served
        }
        seen |= {target for _, target in stage}
        if chosen <= seen or (entered_only and chosen & set(targets.tolist())):
            break
        stage = _next_stage(table, typical_rates(table, state), stage, seen)
    return routes


def _with_no_other(table: Table, chosen: list[int], routes: Routes) -> Routes:
    """The routes that bring no infection besides those which all the chosen compartments have."""
    each = (table.layout.mask([name]) for name in table.layout.infections)
    others = [cases for cases in each if not cases[chosen].all()]
    return {
        (source, target): share
        for (source, target), share in routes.items()
        if all(cases[source] or not cases[target] for cases in others)
    }


def _cases_in(table: Table, name: str, number: int, state: Array | None) -> Cases:
    """Cases in a compartment, or in whatever else the layout knows by this name."""
    layout = table.layout
    chosen = [compartment for compartment in layout.find(name) if table.infected[compartment]]
    if not chosen:
        known = [*layout.bases, *layout.groups, *layout.names]
        infected = [
            candidate for candidate in known if table.infected[layout.find(candidate)].any()
        ]
        raise InputError(unknown("infected compartment", name, list(dict.fromkeys(infected))))
    if len(chosen) == 1:
        sources = np.array(origins(table).get(chosen[0], [OUTSIDE]))
        return Cases(number, sources, np.full(len(sources), chosen[0]), np.ones(len(sources)))
    selection = layout.selection(name)
    routes = _routes_into(table, set(chosen), selection is None or selection.base is None, state)
    routes = _with_no_other(table, chosen, routes) or routes
    if not routes:
        raise InputError(
            f"nobody catches {name!r} by contact, so name one of its compartments, such as "
            f"{layout.names[chosen[0]]!r}"
        )
    sources, targets = np.array(list(routes)).T
    shares = np.stack(np.broadcast_arrays(*routes.values()), axis=-1)
    return Cases(number, sources, targets, shares / (shares @ (sources[:, None] == sources)))


def introduced(table: Table, introduce: Introduce, state: Array | None = None) -> list[Cases]:
    """A number means that many people at random; a mapping gives cases by name.

    A name may stand for several compartments. Each case is then a person at random among those who
    could be infected into one. A level or group means its compartments that new cases enter.
    Routes whose rates vary are weighed in `state`, which is free of infection.
    """
    infected = [table.compartments[index] for index in np.flatnonzero(table.infected)]
    if not infected:
        raise InputError("the model has no infected compartment to introduce a case into")
    if not isinstance(introduce, Mapping):
        if len(table.infections) > 1:
            raise Unsupported(
                "there are several infections, so extinction.introduce must name one, as in "
                f"{{ {min(table.infections)} = 1 }}; the others are then absent, unless "
                "extinction.resident names them"
            )
        if table.infections and table.resident is not None:
            return introduced(table, dict.fromkeys(table.infections, introduce), state)
        if not len(transmissions(table)):
            if len(infected) > 1:
                raise Unsupported(
                    "nobody catches this infection by contact, so extinction.introduce must name "
                    f"the cases' compartment, as in {{ {min(infected)} = 1 }}"
                )
            return introduced(table, {infected[0]: introduce})
        return [Cases(whole_number(introduce, ""), *_ways_in(table, state))]
    return [
        _cases_in(table, name, whole_number(number, name), state)
        for name, number in introduce.items()
    ]


def require_room(cases: Sequence[Cases], state: Array) -> None:
    """Refuse more cases than there are people to infect, counting groups that share a source."""
    for group in cases:
        rivals = [other for other in cases if set(other.sources) & set(group.sources)]
        wanted = sum(other.number for other in rivals)
        room = state[np.unique(group.sources)].sum()
        if OUTSIDE not in group.sources and wanted > room + 1e-6:
            raise Unsupported(
                f"cannot introduce {wanted} cases where only {room:.3g} people can be infected"
            )


def targets_of(cases: Sequence[Cases]) -> Array:
    """The compartments that any of these cases may enter."""
    entered = [
        group.targets[
            np.reshape(group.shares, (-1, len(group.targets))).max(axis=0) > _MORE_THAN_A_TRACE
        ]
        for group in cases
        if group.number
    ]
    return np.unique(np.concatenate([np.zeros(0, int), *entered]))


def with_cases(state: Array, cases: Sequence[Cases]) -> Array:
    """The expected people in each compartment, once these cases have been introduced."""
    after = np.append(state, 0.0)
    for group in cases:
        moved = group.number * group.chances(state)
        np.subtract.at(after, group.sources, moved)
        np.add.at(after, group.targets, moved)
    return after[:OUTSIDE].clip(0)
