"""Scenario files in, validated scenarios out."""

import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Any

from ..models import limits
from ..models.errors import InputError, located, require_known, shorten, unknown
from .data import relative_to
from .data_file import decode, read_bytes
from .keys.paths import Data
from .origin import Origin
from .overrides import VERBS, over_base
from .scenario import FORMAT, Scenario, StoredScenario
from .writing import data_paths, paths_in

ScenarioLike = Scenario | str | PathLike[str]
_KEYS = (*VERBS, *Scenario.model_fields)
_BUILT_IN = {path.stem: path for path in sorted((Path(__file__).parent / "builtin").glob("*.toml"))}


def built_in() -> dict[str, str]:
    """The names of the built-in scenarios, each with its description.

    >>> "school" in built_in()
    True
    """
    return {name: _read(path)[0]["description"] for name, path in _BUILT_IN.items()}


def template(name: str) -> str:
    """A built-in scenario as a commented file to edit.

    >>> template("school").splitlines()[0]
    'format = 1'
    """
    require_known("built-in scenario", name, _BUILT_IN)
    return _BUILT_IN[name].read_text(encoding="utf-8")


def _syntax_error(error: Exception, text: str) -> InputError:
    match = re.search(r"line (\d+)", str(error))
    if not match:
        return InputError(f"this is not valid TOML: {error}")
    line = text.split("\n")[int(match[1]) - 1].strip()
    hint = ""
    if re.search("[“”‘’]", line):
        hint = '; use straight quotes (") in place of curly ones'
    elif re.search("[\u00a0\u202f\u200b]", line):
        hint = "; retype the spaces in it, since one is a no-break space"
    elif "\\" in line:
        hint = "; write paths with / in place of \\"
    elif re.search(r"=\s*\d+,\d", line):
        hint = "; write 1.5 and 1500, not 1,5 and 1,500"
    elif re.search("Invalid value|Expected newline|Unclosed", str(error)) and "=" in line:
        hint = '; names, units and arithmetic go in quotes, such as "6 months" or "52/3"'
    return InputError(f"this is not valid TOML: {error} in {shorten(line, 80)}{hint}")


def parse_toml(text: str) -> Data:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:
        raise _syntax_error(error, text) from None


def _read(path: Path) -> tuple[Data, Origin]:
    """A file's data over that of its base, and which of the keys are the user's own."""
    is_built_in = path in _BUILT_IN.values()
    content = read_bytes(path, limits.FILE_BYTES)
    data = parse_toml(content.decode() if is_built_in else decode(content).text)
    if data.get("format", FORMAT) != FORMAT:
        version = shorten(data["format"])
        raise InputError(f"this fadeout reads format {FORMAT}, not {version}; upgrade it", "format")
    named = "name" in data
    data.setdefault("name", path.stem)
    relative_to(path.parent, data)
    for key in data:
        require_known("key", key, ["base", *_KEYS])
    based = "base" in data
    merged, origin = over_base(_base(data.pop("base")) if based else {}, data)
    if is_built_in:
        origin = Origin()
    elif not based:
        origin = Origin.declaring(merged)
    # A file from `fadeout new`, or a result's scenario.toml, keeps its built-in scenario's name.
    if not is_built_in and named and str(data["name"]) in _BUILT_IN:
        origin = origin.copied_from(_read(_BUILT_IN[data["name"]])[0], merged)
    return merged, replace(origin, files=paths_in([path]) + data_paths(merged))


def _base(name: object) -> Data:
    with located("base"):
        require_known("built-in scenario", str(name), _BUILT_IN)
    return _read(_BUILT_IN[str(name)])[0] | {"description": f"Based on {name}."}


def _find(source: str | PathLike[str]) -> Path:
    if isinstance(source, str) and source in _BUILT_IN:
        return _BUILT_IN[source]
    path = Path(source)
    try:
        if path.exists():
            return path
        nearby = [str(other) for other in path.parent.glob("*.toml")]
    except (OSError, ValueError):
        nearby = []
    raise InputError(unknown("built-in scenario or file", str(source), [*_BUILT_IN, *nearby]))


def load(
    source: ScenarioLike, settings: Mapping[str, Any] | None = None, /, **parameters: Any
) -> Scenario:
    """A built-in scenario by name, or a TOML file, with any parameters or dotted keys changed.

    >>> school = load("school", {"contacts.kind": "mixed"}, delta="1/month")
    >>> school.contacts.kind, school.values()["delta"]
    ('mixed', 12.0)
    """
    if not isinstance(source, Scenario | str | PathLike):
        raise InputError(f"expected a Scenario, a built-in name or a path; got {shorten(source)}")
    if not isinstance(source, Scenario):
        path = _find(source)
        with located(file=str(source)):
            data, origin = _read(path)
            try:
                source = Scenario.from_data(data, origin)
            except InputError:
                # The settings may supply what the file lacks.
                given = dict(settings or {}) | parameters
                if not any(name.split(".")[0] in _KEYS for name in given):
                    raise
                return Scenario.from_data(data, origin, given)
    return source.set(settings, **parameters).runnable()


def load_stored(path: Path) -> Scenario:
    """The scenario of a saved result, which opens even if a later release would not run it."""
    try:
        return load(path)
    except InputError:
        with located(file=str(path)):
            return StoredScenario.from_data(*_read(path))
