"""Paths to a scenario's keys, and the keys at which it names data files."""

from collections.abc import Iterator, Mapping
from typing import Any

from ...models.language.spec import Spec

Data = dict[str, Any]
Key = tuple[str | int, ...]  # such as ("events", 0, "rate")
ANY = "*"
CURVE = ("parameters", ANY, "file")
MATRIX = ("strata", ANY, "mixing", "file")
_NODES = ("contacts", "nodes")  # a path, or a table with `file` and options
_FILE_KEYS = (("contacts", "file"), _NODES, ("activity", "file"), CURVE, MATRIX)


def _entries(node: Any) -> Mapping[Any, Any]:
    """What a table or a list holds, by key or by place."""
    if isinstance(node, Spec):
        return node.to_dict()
    if isinstance(node, list | tuple):
        return dict(enumerate(node))
    return node if isinstance(node, Mapping) else {}


def given_at(node: Any, pattern: Key) -> Iterator[tuple[Key, Any]]:
    """Each key of a pattern that has a value, with that value."""
    if not pattern:
        yield (), node
        return
    for step, child in _entries(node).items():
        if pattern[0] in (ANY, step) and child is not None:
            for rest, value in given_at(child, pattern[1:]):
                yield (step, *rest), value


def _set_by_arm(settings: Any, steps: tuple[str, ...] = ()) -> Iterator[Key]:
    """The files of curves and matrices among an arm's settings, whose keys may be dotted."""
    if not isinstance(settings, Mapping):
        return
    for name, value in settings.items():
        path = (*steps, *str(name).split("."))
        if value is None:
            continue
        if isinstance(value, Mapping):
            yield from ((name, *rest) for rest in _set_by_arm(value, path))
        elif path[1:] and path[-1] == "file" and path[0] not in ("contacts", "activity"):
            yield (name,)


def file_keys(data: Data) -> list[Key]:
    keys: list[Key] = []
    for pattern in _FILE_KEYS:
        for key, value in given_at(data, pattern):
            has_options = pattern == _NODES and isinstance(value, Mapping)
            keys.append((*key, "file") if has_options else key)
    for key, settings in given_at(data, ("arms", ANY, "set")):
        keys += [(*key, *rest) for rest in _set_by_arm(settings)]
    return keys


def holder_of(data: Data, key: Key) -> Any:
    """The table that holds a key. It and those above it become copies, which may be edited."""
    node: Any = data
    for step in key[:-1]:
        child = node[step]
        node[step] = list(child) if isinstance(child, list | tuple) else dict(_entries(child))
        node = node[step]
    return node


def dotted(key: Key) -> str:
    """With the entries of lists counted from 1."""
    return ".".join(str(step + 1 if isinstance(step, int) else step) for step in key)
