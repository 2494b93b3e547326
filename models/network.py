"""A user's own network or list of timed contacts, with people numbered from 0."""

import hashlib
import json
from collections.abc import Hashable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from . import limits
from .errors import InputError, shorten, unknown
from .frozen import FrozenDict, FrozenList
from .table import Array

FORMAT = 1


def _plain(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else str(value)


def _hashable(label: Any) -> Hashable:
    return tuple(map(_hashable, label)) if isinstance(label, list) else label


def _numbers(values: Iterable[Any] | None, what: str) -> Array | None:
    if values is None:
        return None
    try:
        found = np.array(list(values), float)
    except (TypeError, ValueError) as error:
        raise InputError(f"every {what} must be a number: {error}") from None
    if not np.all(np.isfinite(found)) or (what == "weight" and np.any(found < 0)):
        raise InputError(f"a {what} is missing, infinite or negative")
    return found


@dataclass(frozen=True, eq=False, repr=False)
class Network:
    labels: list[Hashable]
    ends: Array  # edge by 2
    weights: Array | None = None
    times: Array | None = None  # as given; in days since 1970 if `dated`
    dated: bool = False
    attributes: dict[str, list[Any]] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    from_file: bool = False
    has_header: bool = False  # whether the columns' own names gave their roles
    reading: Any = None  # how it was made from a graph given in Python

    def __post_init__(self) -> None:
        for array in (self.ends, self.weights, self.times):
            if array is not None:
                array.flags.writeable = False
        attributes = {name: FrozenList(values) for name, values in self.attributes.items()}
        vars(self).update(labels=FrozenList(self.labels), attributes=FrozenDict(attributes))

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self.__post_init__()

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Network) and self.digest == other.digest)

    def __hash__(self) -> int:
        return hash(self.digest)

    def __deepcopy__(self, _: object) -> Self:
        return self

    def __repr__(self) -> str:
        return f"<network of {len(self.labels):,} people and {len(self.ends):,} edges>"

    @classmethod
    def of(
        cls,
        pairs: Iterable[Sequence[Hashable]],
        people: Mapping[Hashable, Mapping[str, Any]],
        weights: Iterable[Any] | None = None,
        times: Any = None,
        notes: Sequence[str] = (),
    ) -> "Network":
        index = {label: place for place, label in enumerate(people)}
        ends = [index.setdefault(label, len(index)) for pair in pairs for label in pair[:2]]
        if not index:
            raise InputError("the network has nobody in it")
        limits.within(len(index), limits.AGENTS, "people")
        dated = getattr(getattr(times, "dtype", None), "kind", "") == "M"
        if dated:
            times = (np.array(times, "datetime64[us]") - np.datetime64(0, "us")) / np.timedelta64(
                1, "D"
            )
        names = dict.fromkeys(name for data in people.values() for name in data)
        attributes = {name: [people.get(label, {}).get(name) for label in index] for name in names}
        numbers = _numbers(weights, "weight"), _numbers(times, "time")
        return cls(
            list(index),
            np.array(ends, np.int32).reshape(-1, 2),
            *numbers,
            dated,
            attributes,
            tuple(notes),
        )

    @cached_property
    def as_json(self) -> bytes:
        arrays = {name: getattr(self, name) for name in ("ends", "weights", "times")}
        content = {
            name: None if value is None else value.tolist() for name, value in arrays.items()
        }
        content |= {
            name: getattr(self, name) for name in ("labels", "dated", "attributes", "notes")
        }
        return json.dumps({"fadeout_network": FORMAT} | content, default=_plain).encode()

    @classmethod
    def from_json(cls, text: str) -> "Network":
        try:
            given = json.loads(text)
            if given["fadeout_network"] != FORMAT:
                raise ValueError("it has a later format")
            labels = list(map(_hashable, given["labels"]))
            pairs = ((labels[one], labels[other]) for one, other in given["ends"])
            people = {
                label: {k: v[n] for k, v in given["attributes"].items()}
                for n, label in enumerate(labels)
            }
            found = cls.of(pairs, people, given["weights"], given["times"], given["notes"])
            return replace(found, dated=bool(given["dated"]))
        except (ValueError, LookupError, TypeError, AttributeError, RecursionError) as error:
            raise InputError(f"this is not a network that fadeout saved ({error})") from None

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.as_json).hexdigest()

    @cached_property
    def _index(self) -> dict[Hashable, int]:
        exact = {label: place for place, label in enumerate(self.labels)}
        return {str(label): place for label, place in exact.items()} | exact

    def place_of(self, label: Hashable) -> int:
        """A file's labels are text, so 7 finds "7"; it does not find "007"."""
        for form in (_hashable(label), str(label)):
            if form in self._index:
                return self._index[form]
        problem = unknown("person", label, [str(known) for known in self.labels[:5000]])
        raise InputError(f"{shorten(label)} is not in the network: {problem}")

    def attribute(self, *names: str) -> list[Any] | None:
        """The first of these node attributes that there is, in any letter case."""
        known = {str(name).lower(): values for name, values in self.attributes.items()}
        return next((known[name] for name in names if name in known), None)


def _merged(network: Network, repeated: str | None) -> tuple[Array, Array, int]:
    pairs = np.sort(network.ends, axis=1).astype(np.int64)
    _, first, group = np.unique(pairs[:, 0] << 32 | pairs[:, 1], True, True)
    weights = np.ones(len(pairs)) if network.weights is None else network.weights
    if repeated is None and len(differing := np.flatnonzero(weights != weights[first][group])):
        one, other = (shorten(network.labels[end]) for end in pairs[differing[0]])
        problem = f"{one} and {other} are joined more than once, with different weights"
        raise InputError(f'{problem}; set this to "sum" or "first"', "repeated")
    merged = np.bincount(group, weights) if repeated == "sum" else weights[first]
    return pairs[first].astype(np.int32), merged, len(pairs) - len(first)


def cleaned(network: Network, timed: bool, repeated: str | None) -> Network:
    """Without self-loops; with repeated edges merged, or contacts in order. Notes say so."""
    kept = np.flatnonzero(network.ends[:, 0] != network.ends[:, 1])
    counts = {"self-loop(s), which were dropped": len(network.ends) - len(kept)}
    if timed:
        if network.times is None:
            raise InputError("timed contacts need a time column", "file")
        kept = kept[np.argsort(network.times[kept], kind="stable")]
    weights = np.ones(len(kept)) if network.weights is None else network.weights[kept]
    found = replace(network, ends=network.ends[kept], weights=weights, times=None)
    if network.times is not None and timed:
        found = replace(found, times=network.times[kept])
        rows = np.column_stack([np.sort(found.ends, axis=1), network.times[kept]])
        counts["repeated contact(s), each of which counts"] = len(rows) - len(
            np.unique(rows, axis=0)
        )
    else:
        ends, weights, extra = _merged(found, repeated)
        found = replace(found, ends=ends, weights=weights)
        fate = "whose weights were added" if repeated == "sum" else "which count once"
        counts[f"repeated edge(s), {fate}"] = extra
        counts["time(s), which a static network ignores"] = len(kept) * (network.times is not None)
    counts["isolated people, who stay in N"] = int(
        np.sum(np.bincount(found.ends.ravel(), minlength=len(found.labels)) == 0)
    )
    said = "; ".join(f"{count:,} {what}" for what, count in counts.items() if count)
    return replace(found, notes=(*network.notes, *[f"The network has {said}."] * bool(said)))
