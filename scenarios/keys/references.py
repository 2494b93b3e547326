"""The graph from a scenario's keys to the parameters that their amounts name."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any, get_args

from ...models.errors import InputError
from ...models.language.expressions import names_in
from ...models.language.spec import Spec
from ...models.schema.events import Change
from .paths import Key


def _holds_amounts(annotation: Any) -> bool:
    """Whether text under a key of this type may be arithmetic, and not only a name."""
    if isinstance(annotation, type) and issubclass(annotation, Spec):
        return True
    return annotation in (float, Any) or any(map(_holds_amounts, get_args(annotation)))


def _names_by_key(given: Any, key: Key = ()) -> Iterator[tuple[Key, str]]:
    if key == ("draws",):
        return
    if isinstance(given, Change):
        for amount in given.compared:
            yield from _names_by_key(amount, (*key, "when"))
    if isinstance(given, Spec):
        for name, field in type(given).model_fields.items():
            if _holds_amounts(field.annotation):
                yield from _names_by_key(getattr(given, name), (*key, name))
    elif isinstance(given, Mapping):
        for name, item in given.items():
            yield from _names_by_key(item, (*key, name))
    elif isinstance(given, list | tuple):
        for index, item in enumerate(given):
            yield from _names_by_key(item, (*key, index))
    elif isinstance(given, str):
        with suppress(InputError):  # a person's label, say
            yield from ((key, name) for name in names_in(given))


def parameter_at(key: Key) -> str | None:
    """The parameter that a key gives a value to, if any."""
    match key:
        case ("parameters" | "uncertainty" | "draws", str(name), *_):
            return name
        case ("changes", _, "set", str(name)) | ("strata", _, "parameters", str(name), *_):
            return name
    return None


class References:
    """Names of counts and of the time are in it too, and lead nowhere further."""

    def __init__(self, scenario: Spec) -> None:
        self._uses: list[tuple[Key, str]] = []
        self._definitions: dict[str, list[str]] = {}
        for key, name in _names_by_key(scenario):
            if parameter := parameter_at(key):
                self._definitions.setdefault(parameter, []).append(name)
            # An arm's "beta / 2" for beta gives a value to beta, and is no use of it.
            elif not (key[0] == "arms" and key[2:] == ("set", name)):
                self._uses.append((key, name))

    def behind(self, is_wanted: Callable[[Key], bool], also: Iterable[str] = ()) -> set[str]:
        """All that the wanted keys name, directly or through parameters, on any date."""
        waiting = [*also, *(name for key, name in self._uses if is_wanted(key))]
        reached = set()
        while waiting:
            if (name := waiting.pop()) not in reached:
                reached.add(name)
                waiting += self._definitions.get(name, [])
        return reached
