"""Which of a scenario's keys the user gave, and what was lost from its lists on the way."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace
from typing import Any, Self, TypeGuard

from ..models.language.spec import to_list
from ..models.model import Model
from ..models.schema.programmes import PROGRAMME_KEYS
from .keys.paths import Key
from .study_keys import Arm

# The lists whose entries act unseen. Lost arms are not among them, since a result names its arms.
_ACTING_LISTS = (*PROGRAMME_KEYS, "behaviour", "changes", "events")
# Every [risk] table must have these, whichever of them are read, so they are not held against it.
_REQUIRED = {
    ("risk", key) for key in ("most_use", "half_use", "mean_use", "per_condom_act", "size")
}


def is_under(key: Key, table: Key) -> bool:
    return key[: len(table)] == table


def is_tables(value: Any) -> TypeGuard[list[Mapping[str, Any]]]:
    return isinstance(value, list) and all(isinstance(entry, Mapping) for entry in value)


def values_in(data: Any, key: Key = ()) -> Iterator[tuple[Key, Any]]:
    """Every value in plain data, with its key. A list of anything but tables is one value."""
    if isinstance(data, Mapping):
        for name, item in data.items():
            yield from values_in(item, (*key, name))
    elif is_tables(data):
        for index, item in enumerate(data):
            yield from values_in(item, (*key, index))
    elif data is not None:
        yield key, data


def _sources(event: Mapping[str, Any]) -> list[Any]:
    sources = to_list(event.get("from", event.get("source", [])))
    return sources if isinstance(sources, list) else []


def _is_kept(key: str, entry: Mapping[str, Any], entries: list[Any]) -> bool:
    """Whether a list has this entry, or another of its name in its place."""
    if not entry.get("name"):
        return entry in entries
    namesakes = [new for new in entries if new.get("name") == entry["name"]]
    if key == "events" and namesakes:
        covered = [source for new in namesakes for source in _sources(new)]
        return all(source in covered for source in _sources(entry))
    return bool(namesakes)


@dataclass(frozen=True, eq=False)
class Origin:
    """What a scenario's keys cannot say of it. Built-in keys are not `given`."""

    given: frozenset[Key] = frozenset()
    lost: tuple[tuple[str, Mapping[str, Any]], ...] = ()  # a list's key, and its former entry
    arm_of: tuple[Model, Arm] | None = None  # for an arm, the scenario that declares it
    files: tuple[str, ...] = ()  # the scenario's file and those it names, never to be written over
    epidemic: Callable[..., Any] | None = None  # a user's Mesa model
    # That of the comparator, or of a run before it was changed. Only these two alter any number.
    partner_scale: float = 0.0

    def __deepcopy__(self, _: object) -> Self:
        return self

    @classmethod
    def declaring(cls, data: Mapping[str, Any]) -> Self:
        """Of a scenario that the user wrote out in full."""
        return cls(frozenset(key for key, _ in values_in(data)) - _REQUIRED)

    def giving(self, key: Key, value: Any) -> Self:
        """After the user has put a value, a table or a list at a key."""
        others = {old for old in self.given if not is_under(old, key)}
        return replace(self, given=frozenset(others | {new for new, _ in values_in(value, key)}))

    def copied_from(self, original: Mapping[str, Any], data: Mapping[str, Any]) -> Self:
        """Without the keys at which `data` only repeats the original."""
        before = dict(values_in(original))
        same = {key for key, value in values_in(data) if to_list(before.get(key)) == to_list(value)}
        return replace(self, given=self.given - same)

    def replacing(self, key: str, old: Any, new: Any) -> Self:
        """After one list has taken another's place. An empty one can only be meant to clear it."""
        if key not in _ACTING_LISTS:
            return self
        if not (new and is_tables(new)):
            return replace(self, lost=tuple(lost for lost in self.lost if lost[0] != key))
        entries = old if is_tables(old) else []
        lost = [(key, entry) for entry in entries if not _is_kept(key, entry, new)]
        return replace(self, lost=(*self.lost, *lost))

    def still_lost(self, data: Mapping[str, Any]) -> dict[str, list[Mapping[str, Any]]]:
        """The lost entries of each list, apart from any that were put back."""
        lost: dict[str, list[Mapping[str, Any]]] = {}
        for key, entry in self.lost:
            if not _is_kept(key, entry, data.get(key, [])):
                lost.setdefault(key, []).append(entry)
        return lost
