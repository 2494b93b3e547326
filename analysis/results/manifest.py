"""A result folder's result.json: which study it holds, and whether its files are as saved."""

import hashlib
import json
import re
from pathlib import Path
from typing import Any

from ...models.errors import InputError, located
from ...scenarios.data_file import STORED_NAME, decode, has_digest, read_bytes
from ...scenarios.writing import toml_in, without_comments
from .contents import plain

FORMAT = 1
MANIFEST = "result.json"
SCENARIO = "scenario.toml"
REPORT = "report.html"
KEY_LENGTH = 16  # hexadecimal digits
_MOST_BYTES = 2 * 10**9


def key_of(kind: str, scenario_text: str | None, settings: dict[str, Any]) -> str:
    """A digest of everything that decides a study's numbers."""
    described = [kind, scenario_text, plain(settings)]
    return hashlib.sha256(json.dumps(described).encode()).hexdigest()[:KEY_LENGTH]


def _lists_only_its_own(manifest: dict[str, Any]) -> bool:
    """The listed files may be deleted by the next study, so each must be a bare name."""
    names = manifest.get("files", [])
    digests = manifest.get("sha256", {})
    if not (isinstance(names, list) and isinstance(digests, dict)):
        return False
    return all(
        isinstance(name, str) and re.fullmatch(r"\w[\w.-]*", name) for name in [*names, *digests]
    )


def read_manifest(folder: Path) -> dict[str, Any]:
    with located(file=str(folder / MANIFEST)):
        try:
            manifest = json.loads(decode(read_bytes(folder / MANIFEST, _MOST_BYTES)).text)
        except (json.JSONDecodeError, RecursionError) as error:
            raise InputError(f"is damaged: {error}") from None
        if not isinstance(manifest, dict) or "study" not in manifest:
            raise InputError("is not a fadeout result")
        if manifest.get("format") != FORMAT:
            stored = manifest.get("format")
            raise InputError(f"this fadeout reads result format {FORMAT}, not {stored}; upgrade it")
        if not _lists_only_its_own(manifest):
            raise InputError("is damaged: it lists a file outside its folder")
        return manifest


def is_data(name: str) -> bool:
    """Whether this is the stored copy of a data file."""
    return STORED_NAME.match(name) is not None


def changed_files(folder: Path, manifest: dict[str, Any]) -> list[str]:
    """The files that are missing, or are not as they were saved, apart from their line ends."""
    # A data file's name has the start of its digest, whether or not the manifest lists it.
    named = filter(None, map(STORED_NAME.match, manifest.get("files", [])))
    digests = manifest.get("sha256", {}) | {match.string: match[1] for match in named}
    changed = [name for name, digest in digests.items() if not _matches(folder / name, digest)]
    if SCENARIO in manifest.get("files", []):
        text = toml_in(folder / SCENARIO)
        forms = [] if text is None else [text, without_comments(text)]
        keys = [key_of(manifest["kind"], form, manifest["settings"]) for form in forms]
        if manifest["study"] not in keys:
            changed.insert(0, SCENARIO)
    return changed


def _matches(path: Path, digest: str) -> bool:
    return path.is_file() and has_digest(path.read_bytes(), digest)
