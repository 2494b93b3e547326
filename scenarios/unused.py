"""The one check that whatever the user gave is used: each key, each parameter and each list."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from functools import cached_property
from typing import Any

from ..models.errors import Caveat, InputError, shorten
from ..models.language.expressions import names_in
from ..models.language.spec import item_key
from .keys.paths import Key
from .keys.references import parameter_at
from .lint import lint_warnings
from .origin import is_under, values_in
from .overrides import ADD, REPLACE
from .scenario import Scenario
from .study_keys import Arm
from .unused_keys import SWITCHES, Unused, unused_keys

_MOST_NAMED = 8
_ONLY_COMPARED = ("arms", "economics")


class _Use:
    """What one scenario uses, leaving aside what its arms would make of it."""

    def __init__(self, scenario: Scenario) -> None:
        self.scenario = scenario
        self._unused: dict[Key, Unused] = {}
        for unused in unused_keys(scenario):
            for key in unused.keys:
                self._unused.setdefault(key, unused)

    def why_unused(self, key: Key) -> tuple[Key, Unused] | None:
        """The unused key or table that holds this key, with the reason."""
        tables = (key[:length] for length in range(1, len(key) + 1))
        holders = [(table, self._unused[table]) for table in tables if table in self._unused]
        return min(holders, key=lambda pair: not pair[1].wholly, default=None)

    def parameters(
        self, compared: bool, also: Iterable[str] = (), any_key: bool = False
    ) -> set[str]:
        """Those that a key in use refers to, directly or through other parameters.

        `compared` counts arms and economics, and `any_key` counts unused keys too.
        """

        def is_in_use(key: Key) -> bool:
            if key[0] in _ONLY_COMPARED:
                return compared
            unused = None if any_key else self.why_unused(key)
            return unused is None or not unused[1].wholly

        return self.scenario.references.behind(is_in_use, also)

    @cached_property
    def arms(self) -> list["_Use"]:
        uses = []
        for arm in self.scenario.arms:
            with suppress(InputError):  # `compare` reports a faulty arm
                uses.append(_Use(self.scenario.in_arm(arm)))
        return uses


def _keys_named(scenario: Scenario, name: str) -> list[Key]:
    """The keys that a parameter's name or a dotted key stands for."""
    if name in scenario.parameters:
        return [("parameters", name)]
    table, *steps = name.split(".")
    if table in scenario.parameters and table not in Scenario.model_fields:
        return [("parameters", table, *steps)]
    entries = getattr(scenario, table, None)
    if not (steps and isinstance(entries, list)):
        return [(table, *steps)]
    return [
        (table, index, *steps[1:])
        for index, entry in enumerate(entries)
        if steps[0] in (str(index + 1), getattr(entry, "name", None))
    ]


def _written(scenario: Scenario, key: Key) -> str:
    match key:
        case (str(table),):
            return f"[{table}]"
        case (str(table), int(index), *rest):
            name = getattr(getattr(scenario, table)[index], "name", None)
            return ".".join([item_key(table, index, name), *map(str, rest)])
    return ".".join(map(str, key))


def _listing(names: Iterable[str]) -> str:
    *others, last = dict.fromkeys(names)
    if len(others) >= _MOST_NAMED:
        others, last = others[:_MOST_NAMED], f"{len(others) + 1 - _MOST_NAMED} more"
    return f"{', '.join(others)} and {last}" if others else last


def _key_warnings(use: _Use, given: Iterable[Key], varied: Sequence[Key]) -> Iterator[Caveat]:
    by_reason: dict[tuple[str, bool], dict[str, None]] = {}
    for key in sorted({*given, *varied}, key=str):
        if (holder := use.why_unused(key)) is None:
            continue
        if key not in varied and any(arm.why_unused(key) is None for arm in use.arms):
            continue
        table, unused = holder
        names = by_reason.setdefault((unused.reason, unused.wholly), {})
        names[_written(use.scenario, table)] = None
    for (reason, wholly), names in by_reason.items():
        verb = "is" if len(names) == 1 else "are"
        opening = f"{_listing(names)} {verb} not used" if wholly else f"Check {_listing(names)}"
        yield Caveat(
            "unused-key" if wholly else "doubtful-key", f"{opening}: {reason}.", ", ".join(names)
        )


def _parameter_warnings(
    use: _Use,
    given: Iterable[Key],
    varied: Sequence[Key],
    read: Sequence[str],
    arm: Arm | None,
    switched: bool,
) -> Iterator[Caveat]:
    asked = set(map(parameter_at, [*given, *varied]))
    if not any(asked) or use.scenario.origin.epidemic:  # whose rules may read any of them
        return
    priced = [*names_in(arm.cost), *names_in(arm.yearly_cost)] if arm else []
    used = use.parameters(compared=True, also=[*priced, *read], any_key=switched)
    by_level = [name for factor in use.scenario.strata.values() for name in factor.parameters]
    declared = [*use.scenario.parameters, *by_level]
    unused = [name for name in declared if name in asked and name not in used]
    if unused:  # only then are the arms worth compiling
        for other in use.arms:
            used |= other.parameters(compared=True)
    if unused := [name for name in unused if name not in used]:
        names = _listing(map(repr, unused))
        text = f"The parameters {names} are used by nothing, so they have no effect."
        if len(unused) == 1:
            text = f"The parameter {names} is used by nothing, so its value has no effect."
        yield Caveat("unused-parameter", text, ", ".join(unused))
    in_model = use.parameters(compared=False, also=read, any_key=switched)
    for name in dict.fromkeys(map(parameter_at, varied)):
        if name in used and name not in in_model:
            text = f"Only `compare` uses the parameter {name!r}, so varying it has no effect here."
            yield Caveat("only-compared", text, name)


def _entry_name(key: str, entry: Mapping[str, Any]) -> str:
    if key == "events":
        return f"{entry.get('name')!r} from {shorten(entry.get('from', 'outside'))}"
    if entry.get("name"):
        return repr(entry["name"])
    pairs = (f"{'.'.join(map(str, inner))} = {shorten(value)}" for inner, value in values_in(entry))
    return f"{{ {', '.join(pairs)} }}"


def _lost_warnings(scenario: Scenario) -> Iterator[Caveat]:
    for key, entries in scenario.origin.still_lost(scenario.to_dict()).items():
        names = _listing(_entry_name(key, entry) for entry in entries)
        yield Caveat(
            "list-replaced",
            f"The [[{key}]] given here replaces what the scenario started with, which drops "
            f"{names}. To keep both, write [[{ADD}.{key}]], or {ADD}.{key} in a setting. If the "
            f"loss is meant, write [[{REPLACE}.{key}]].",
            key,
        )


def _warnings_for(
    scenario: Scenario, names: Sequence[str], read: Sequence[str], arm: Arm | None
) -> list[Caveat]:
    use = _Use(scenario)
    given = set(scenario.origin.given)
    varied = [key for name in names for key in _keys_named(scenario, name)]
    for name in scenario.uncertainty:
        if any(is_under(key, ("uncertainty", name)) for key in given):
            given.update(_keys_named(scenario, name))
    switched = any(
        key[-1] in SWITCHES and key[0] != "parameters" and not use.why_unused(key) for key in varied
    )
    return [
        *_lost_warnings(scenario),
        *([] if switched else _key_warnings(use, given, varied)),
        *_parameter_warnings(use, given, varied, read, arm, switched),
    ]


def unused_warnings(
    scenario: Scenario, varied: Sequence[str] = (), read: Sequence[str] = ()
) -> list[Caveat]:
    """What the user gave, or a study varies, to no effect. A use in any arm counts.

    So does that of the study itself, which may `read` some parameters.
    """
    if scenario.origin.arm_of is None:
        return _warnings_for(scenario, varied, read, None) + lint_warnings(scenario, varied)
    whole, arm = scenario.origin.arm_of
    assert isinstance(whole, Scenario)
    shared = unused_warnings(whole)
    in_arm = _warnings_for(scenario, (), read, arm)
    in_arm += [caveat for caveat in lint_warnings(scenario) if caveat not in shared]
    return shared + [caveat.prefixed(f"In the arm {arm.name!r}: ") for caveat in in_arm]
