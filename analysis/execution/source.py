"""A digest of the code and data that decide results. Other source might give other numbers."""

import hashlib
import inspect
import uuid
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ... import abm, branching, models, ode, scenarios

SUFFIXES = (".py", ".toml", ".csv", ".json")
LAYERS = [
    *(Path(layer.__file__ or "").parent for layer in (abm, branching, models, ode, scenarios)),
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


_NOT_THE_USERS = ("fadeout.", "mesa.", "builtins", "typing")


def fingerprint(epidemic: Callable[..., Any]) -> str:
    """What tells a user's Mesa model from an edited one, whose saved work is not to be resumed."""
    kind = getattr(epidemic, "func", epidemic)  # of a `functools.partial`
    try:
        classes = kind.__mro__ if isinstance(kind, type) else [kind]
        users_classes = (base for base in classes if not base.__module__.startswith(_NOT_THE_USERS))
        text = "".join(map(inspect.getsource, users_classes))
    except (OSError, TypeError):  # as in a notebook, where nothing can show that it is the same
        text = uuid.uuid4().hex
    text += repr([getattr(epidemic, part, None) for part in ("args", "keywords")])
    return f"{getattr(kind, '__name__', 'model')} {hashlib.sha256(text.encode()).hexdigest()[:16]}"
