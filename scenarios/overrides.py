"""Changing a scenario's data: a file over its base, and single keys over either."""

import copy
import re
import tomllib
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from ..models import limits
from ..models.errors import InputError, located, require_known, shorten, unknown
from ..models.language.expressions import evaluate
from ..models.language.spec import plain_data, to_amount, whole_number
from ..models.schema.programmes import PROGRAMME_KEYS
from .keys.paths import Data, Key, given_at
from .origin import Origin, is_tables, values_in

Steps = tuple[str, ...]
_WHOLE = {"introduce", "to", "by", "classes", "columns", "use", "map"}
_WITH_TESTS = ("testing", "notification", *PROGRAMME_KEYS)
_BY_LEVEL = ("infectiousness", "partners", "ageing")
# Each is a set of ways to say one thing, and each way has one key or more.
_DEFINITIONS = ({"value"}, {"file"}, {"times", "values"}, {"terms"})
_MIXINGS = ({"assortative"}, {"matrix"}, {"file"})
_MOVED = ({"share"}, {"people"})
# `add.screening` adds to that list, and `replace.screening` says that losing its entries is meant.
ADD = "add"
REPLACE = "replace"
VERBS = (ADD, REPLACE)
_LISTS = (*PROGRAMME_KEYS, "behaviour", "changes", "events", "arms")


def _gives_one(table: Mapping[str, Any], ways: Collection[set[str]]) -> bool:
    return any(way <= table.keys() for way in ways)


def is_whole(path: Steps, table: Mapping[str, Any]) -> bool:
    """Whether giving this table replaces the one at its key, instead of adding to it."""
    match path:
        case ("strata", _, "levels" | "entry") | ("strata", _, "mixing", "matrix" | "columns"):
            return True
        case ("strata", _, "cohorts", "intake"):
            return True
        case ("strata", _, "mixing"):
            return _gives_one(table, _MIXINGS)
        case ("draws",):
            return True
        case ("strata", *_):
            return False
        case ("parameters", _) if _gives_one(table, _DEFINITIONS):
            return True
        case (str(key), *_, "sensitivity" | "retest_sensitivity") if key in _WITH_TESTS:
            return True  # it says what the test looks for
        case ("programmes", _, "move"):
            return "to" in table
        case ("changes", _, "move"):
            return _gives_one(table, _MOVED) and _gives_one(table, ({"from"}, {"to"}))
    return (bool(path) and path[-1] in _WHOLE) or "distribution" in table


def _without_old_levels(base: Mapping[str, Any], given: Mapping[str, Any]) -> Data:
    """If a factor loses levels, the values by level that are given replace the base's."""
    levels = given.get("levels")
    if not isinstance(levels, Mapping | list) or all(old in levels for old in base["levels"]):
        return dict(base)
    kept = {key: item for key, item in base.items() if key not in _BY_LEVEL or key not in given}
    if "parameters" in base and isinstance(given.get("parameters"), Mapping):
        old = base["parameters"].items()
        kept["parameters"] = {name: item for name, item in old if name not in given["parameters"]}
    return kept


def merge(base: Any, given: Any, path: Steps = ()) -> Any:
    if not (isinstance(base, Mapping) and isinstance(given, Mapping)) or is_whole(path, given):
        return given
    if len(path) == 2 and path[0] == "strata":
        base = _without_old_levels(base, given)
    new = {name: merge(base.get(name), item, (*path, name)) for name, item in given.items()}
    return dict(base) | new


def excluded_by(path: Steps) -> set[str]:
    """The keys beside this one that say the same thing in another way."""
    match path:
        case ("parameters", _, _):
            ways = _DEFINITIONS
        case ("strata", _, "mixing", _):
            ways = _MIXINGS
        case ("changes", _, "move", _):
            ways = _MOVED
        case _:
            return set()
    if not any(path[-1] in way for way in ways):
        return set()
    return {key for way in ways if path[-1] not in way for key in way}


def _table_at(data: Data, path: Steps) -> Data:
    for step in path:
        data = data[step] if isinstance(data.get(step), dict) else {}
    return data


def spell_out(data: Data, path: Steps) -> None:
    """Turn a short form into its table, in place, so that a key inside it can be set."""
    match path:
        case ("contacts", "nodes", _, *_):
            contacts = _table_at(data, path[:1])
            if not isinstance(contacts.get("nodes", {}), dict):
                contacts["nodes"] = {"file": contacts["nodes"]}
        case ("parameters", name, key, *_) if excluded_by(("parameters", name, key)):
            parameters = _table_at(data, path[:1])
            if not isinstance(parameters.get(name, {}), dict):
                parameters[name] = {"value": parameters[name]}
        case ("strata", _, "mixing", _, *_):
            factor = _table_at(data, path[:2])
            if isinstance(factor.get("mixing"), str):
                factor["mixing"] = {}
        case ("strata", _, "levels" | "entry" as key, level) if not level.isdecimal():
            factor = _table_at(data, path[:2])
            if isinstance(listed := factor.get(key), list) and listed:
                factor[key] = dict.fromkeys(map(str, listed), 1 / len(listed))


def _keeping_kind(old: Any, new: Any) -> Any:
    """A parameter's new definition, which is still checked against the old one's `kind`."""
    if not isinstance(old, Mapping):
        return new
    # The note on where the old value came from is no longer true of the new one.
    kept = {key: item for key, item in old.items() if key == "kind"}
    return kept | (dict(new) if isinstance(new, Mapping) else {"value": new})


def _texts(data: Any) -> list[str]:
    if isinstance(data, Mapping):
        data = [
            item
            for key, item in data.items()
            if key not in ("about", "description", "labels", "name")
        ]
    if isinstance(data, list):
        return [text for item in data for text in _texts(item)]
    return [data] if isinstance(data, str) else []


def _listed(verb: str, lists: Any) -> dict[str, list[Any]]:
    """The lists under `add` or `replace`. One table stands for a list of one."""
    if not isinstance(lists, Mapping):
        raise InputError(f"name a list, such as [[{verb}.screening]]", verb)
    entries = {}
    for key, given in plain_data(lists).items():
        with located(verb):
            require_known("list", key, _LISTS)
        entries[key] = given if isinstance(given, list) else [given]
        if not is_tables(entries[key]):
            raise InputError(f"expected tables, got {shorten(given)}", f"{verb}.{key}")
    return entries


def _add(data: Data, origin: Origin, key: str, entries: list[Any]) -> Origin:
    present = data.get(key, [])
    if not isinstance(present, list):
        raise InputError(f"expected a list, got {shorten(present)}", key)
    taken = [old.get("name") for old in present if isinstance(old, Mapping)]
    for index, entry in enumerate(entries, len(present)):
        # Only events may share a name.
        if key != "events" and entry.get("name") and entry["name"] in taken:
            problem = f"there already is one named {shorten(entry['name'])}; choose another name"
            raise InputError(problem, f"{ADD}.{key}")
        origin = origin.giving((key, index), entry)
    data[key] = [*present, *entries]
    return origin


def _drop_draws(data: Data, names: Collection[str], with_priors: bool = True) -> None:
    """A value that is given outright is no longer drawn, or the draws would overrule it."""
    if not isinstance(draws := data.get("draws"), Mapping):
        return
    given = {name.removeprefix("parameters.") for name in names}
    fixed = [name for name in draws if name.removeprefix("parameters.") in given]
    for key in ("draws", "uncertainty") if with_priors else ("draws",):
        if isinstance(table := data.get(key), Mapping):
            data[key] = {name: values for name, values in table.items() if name not in fixed}


def over_base(base: Data, given: Data) -> tuple[Data, Origin]:
    """Tables are merged key by key. Events replace the base's events of the same name."""
    added = _listed(ADD, given.get(ADD, {}))
    meant = _listed(REPLACE, given.get(REPLACE, {}))
    for key in meant.keys() & given.keys():
        raise InputError(f"give either this or {key}, not both", f"{REPLACE}.{key}")
    given = {key: value for key, value in given.items() if key not in VERBS} | meant
    merged = merge(base, given)
    origin = Origin().giving((), given)
    events = given.get("events")
    if is_tables(events):
        names = [event.get("name") for event in events]
        merged["events"] = [old for old in base.get("events", []) if old["name"] not in names]
        origin = _add(merged, origin.giving(("events",), None), "events", events)
    for key in given:
        if key not in meant:
            origin = origin.replacing(key, base.get(key), merged[key])
    for key, entries in added.items():
        origin = _add(merged, origin, key, entries)
    if "draws" not in given:
        priors = given.get("uncertainty")
        _drop_draws(merged, priors if isinstance(priors, Mapping) else (), with_priors=False)
        _drop_draws(
            merged, [".".join(map(str, key)).removesuffix(".value") for key, _ in values_in(given)]
        )
    if base and isinstance(given.get("parameters"), Mapping):
        known = base.get("parameters", {})
        # A new parameter that nothing refers to is most likely a misspelling of the base's.
        used = set(re.findall(r"\w+", " ".join(_texts(merged))))
        for name, value in given["parameters"].items():
            is_explained = isinstance(value, Mapping) and "about" in value
            if name not in known and name not in used and not is_explained:
                advice = "A new one that only your own rules read needs an `about`"
                raise InputError(f"{unknown('parameter', name, known)}\n{advice}", "parameters")
            merged["parameters"][name] = _keeping_kind(known.get(name), value)
    return merged, origin


def _entries(items: list[Any], step: str) -> list[int]:
    """The positions that a step names: a count from 1, or every entry with that name."""
    if step.isdecimal() and 1 <= int(step) <= len(items):
        return [int(step) - 1]
    names = [item.get("name") if isinstance(item, Mapping) else None for item in items]
    numbers = [str(number + 1) for number in range(len(items))]
    require_known("entry", step, [*dict.fromkeys(filter(None, names)), *numbers])
    return [position for position, name in enumerate(names) if name == step]


def _assign(node: Any, path: list[str], value: Any) -> list[Key]:
    """Gives the keys that it reached, with each entry of a list by its position."""
    if not isinstance(node, list | dict):
        raise InputError(f"{shorten(node)} is a single value, with no key {path[0]!r} inside")
    reached: list[Key] = []
    for step in _entries(node, path[0]) if isinstance(node, list) else [path[0]]:
        inner: Any = node
        if len(path) > 1:
            child = inner[step] if isinstance(node, list) else node.setdefault(step, {})
            reached += [(step, *rest) for rest in _assign(child, path[1:], value)]
            continue
        if value is None and isinstance(node, dict):
            node.pop(step, None)
        else:
            inner[step] = value
        reached.append((step,))
    return reached


def _with_lists(data: Data, origin: Origin, path: list[str], value: Any) -> Origin:
    verb = path[0]
    for key, entries in _listed(verb, {".".join(path[1:]): value} if path[1:] else value).items():
        if verb == REPLACE:
            data[key] = []
            origin = origin.giving((key,), None).replacing(key, [], [])
        origin = _add(data, origin, key, entries)
    return origin


def _unknown_setting(data: Data, name: str, keys: list[str]) -> InputError:
    parameter, _, level = name.partition(".")
    for key, by_level in given_at(data, ("strata", "*", "parameters", parameter)):
        example = ".".join(map(str, (*key, level or next(iter(by_level)))))
        return InputError(f"{parameter!r} differs by {key[1]}; set the like of {example!r}")
    nested = [
        f"{table}.{key}"
        for table, content in data.items()
        if isinstance(content, dict) and table != "parameters"
        for key in content
    ]
    if exact := [key for key in nested if key.endswith(f".{name}")]:
        return InputError(f"unknown parameter {name!r}; did you mean {exact[0]!r}?")
    return InputError(
        unknown("parameter or key", name, [*data.get("parameters", {}), *nested, *keys])
    )


def _require_declared(data: Data, path: list[str]) -> None:
    """A setting that would add one of these is most likely misspelt."""
    match path:
        case ["parameters", name, *_]:
            require_known("parameter", name, data.get("parameters", {}))
        case ["initial", name]:
            require_known("compartment", name, data.get("initial", {}))
        case ["strata", name, key, *_] if key != "levels":
            require_known("factor", name, data.get("strata", {}))


def with_settings(
    data: Data, origin: Origin, settings: Mapping[str, Any], keys: list[str]
) -> tuple[Data, Origin]:
    """Apply NAME=VALUE settings, where NAME is a parameter or a dotted key."""
    data = copy.deepcopy(data)
    parameters = data.get("parameters", {})
    for name, value in settings.items():
        # A parameter may share its name with a table, such as `screening`.
        is_parameter = name in parameters and not (name in keys and isinstance(value, list | tuple))
        path = ["parameters", name] if is_parameter else name.split(".")
        if path[0] in VERBS:
            origin = _with_lists(data, origin, path, value)
            continue
        if path[0] not in keys:
            if path[0] not in parameters:
                raise _unknown_setting(data, name, keys)
            path = ["parameters", *path]
        _require_declared(data, path)
        if len(path) == 2 and path[0] == "parameters":
            value = _keeping_kind(parameters[path[1]], plain_data(value))
        spell_out(data, tuple(path))
        _drop_draws(data, [".".join(path)])
        with located(name):
            value = plain_data(value)
            if len(path) == 1:
                origin = origin.replacing(name, data.get(name), value)
            for key in _assign(data, path, value):
                origin = origin.giving(key, value)
                if value is None:
                    continue
                for other in excluded_by(tuple(path)):
                    for _, table in given_at(data, key[:-1]):
                        table.pop(other, None)
                    origin = origin.giving((*key[:-1], other), None)
    return data, origin


def flattened(settings: Mapping[str, Any], parameters: Collection[str], prefix: str = "") -> Data:
    """TOML reads an unquoted dotted key as nested tables; this gives the dotted key back."""
    flat = {}
    for key, item in settings.items():
        name = prefix + key
        path = ("parameters", name) if name in parameters else tuple(name.split("."))
        nested = isinstance(item, Mapping) and item and not is_whole(path, item)
        if nested and name.rpartition(".")[0] not in VERBS:
            flat |= flattened(item, parameters, f"{name}.")
        else:
            flat[name] = item
    return flat


def parse_value(text: str) -> Any:
    """A value typed on the command line: TOML if it reads as that, else text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        return text.strip()


def parse_bounds(parts: Any) -> list[float]:
    if not isinstance(parts, list | tuple | np.ndarray) or len(parts) != 2:
        raise InputError(f"expected a range, LOW:HIGH; got {shorten(parts)}")
    low, high = (float(evaluate(to_amount(part), {}).value) for part in parts)
    if not low < high:
        raise InputError(f"LOW must be below HIGH; got {low:g} and {high:g}")
    return [low, high]


def parse_values(text: str, name: str) -> list[Any]:
    """Values typed as 1,2,3 or as LOW:HIGH:COUNT, with :log for even ratios."""
    parts = [part.strip() for part in text.split(":")]
    with located(name):
        if len(parts) == 1:
            return [parse_value(item) for item in text.split(",")]
        if len(parts) < 3 or parts[3:] not in ([], ["log"]):
            raise InputError(f"expected LOW:HIGH:COUNT or LOW:HIGH:COUNT:log, got {shorten(text)}")
        count = whole_number(parse_value(parts[2]), "COUNT", 2)
        limits.within(count, limits.POINTS, "points", "use a coarser grid")
        low, high = parse_bounds(parts[:2])
        if parts[3:] and low <= 0:
            raise InputError("a log scale needs LOW above 0")
    spaced = np.geomspace if parts[3:] else np.linspace
    values = spaced(low, high, count)
    # Twelve digits turn 0.30000000000000004 back into the 0.3 that was meant.
    return [round(value) if name == "population" else float(f"{value:.12g}") for value in values]
