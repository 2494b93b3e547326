"""A digest of the code and data that decide results. Other source might give other numbers."""

import hashlib
from pathlib import Path

from ... import abm, branching, models, scenarios

SUFFIXES = (".py", ".toml", ".csv", ".json")
LAYERS = [
    *(Path(layer.__file__ or "").parent for layer in (abm, branching, models, scenarios)),
    Path(__file__).parents[1],
]


def digest_of(folders: list[Path]) -> str:
    """The same on every system, wherever it is installed and whatever its line ends."""
    digest = hashlib.sha256()
    for folder in folders:
        names = (path.relative_to(folder) for path in folder.rglob("*") if path.suffix in SUFFIXES)
        for name in sorted(names, key=Path.as_posix):
            if not any(part.startswith(".") for part in name.parts):
                content = (folder / name).read_bytes().replace(b"\r\n", b"\n")
                digest.update(f"{name.as_posix()} {len(content)} ".encode() + content)
    return digest.hexdigest()[:10]


# Taken on import, so that it describes the code that is running even if the files change later.
SOURCE = digest_of(LAYERS)
