"""The errors and the warning that fadeout raises on purpose, and the caveats on a result."""

import difflib
import re
from collections.abc import Collection
from typing import Self

_MOST_CHOICES = 15  # that a message lists
_CONTROLS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")  # all but tabs and new lines


class InputError(ValueError):
    """Input that cannot be used. The message names the place, the fault and the remedy.

    >>> str(InputError("must be at least 1", key="run.runs"))
    'run.runs: must be at least 1'
    """

    def __init__(self, problem: str, key: str = "", file: str = "") -> None:
        super().__init__(problem, key, file)
        self.problem, self.key, self.file = problem, key, file

    def __str__(self) -> str:
        return ": ".join(part for part in (self.file, self.key, self.problem) if part)


class Unsupported(InputError):
    """A valid scenario that this solver cannot represent. The message says what can.

    >>> issubclass(Unsupported, InputError)
    True
    """


class FadeoutWarning(UserWarning):
    """A result that is easy to misread. The same text is kept in the result's `warnings`.

    >>> issubclass(FadeoutWarning, UserWarning)
    True
    """


class Caveat(str):
    """A note or a warning. It is its text, with a `code` for programs to go by.

    `about` names the key, engine, event or file that it concerns, if there is one.

    >>> caveat = Caveat("unused-parameter", "Nothing uses beta.", about="beta")
    >>> caveat.code, caveat.about, caveat.text
    ('unused-parameter', 'beta', 'Nothing uses beta.')
    """

    code: str
    about: str

    def __new__(cls, code: str, text: str, about: str = "") -> Self:
        caveat = super().__new__(cls, text)
        caveat.code, caveat.about = code, about
        return caveat

    def __reduce__(self) -> tuple[type[Self], tuple[str, str, str]]:
        return type(self), (self.code, self.text, self.about)

    @property
    def text(self) -> str:
        return str(self)

    def prefixed(self, opening: str) -> "Caveat":
        """The same caveat, with words in front that say where it arose."""
        return Caveat(self.code, opening + self, self.about)


class located:
    """Put a key, or a file's name, in front of any InputError raised inside."""

    def __init__(self, key: str = "", file: str = "") -> None:
        self._key, self._file = key, file

    def __enter__(self) -> None:
        """There is nothing to do until an error comes."""

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        if isinstance(error, InputError):
            path = ".".join(part for part in (self._key, error.key) if part)
            raise type(error)(error.problem, path, error.file or self._file) from None


def shorten(value: object, width: int = 60) -> str:
    """Quote a user's value in a message without flooding the screen."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."


def printable(text: str) -> str:
    """Without the characters by which a user's words could give orders to a terminal."""
    return _CONTROLS.sub("", text)


def unknown(what: str, name: object, known: Collection[str]) -> str:
    """Say that a name is not known, and offer the nearest one or else the choices."""
    by_case = {choice.lower(): choice for choice in known}
    nearest = difflib.get_close_matches(str(name).lower()[:100], by_case, n=1)
    opening = f"unknown {what} {shorten(name)}"
    if nearest:
        return f"{opening}; did you mean {by_case[nearest[0]]!r}?"
    if not known:
        return f"{opening}; there are none"
    choices = list(known)
    if len(choices) > _MOST_CHOICES:
        choices = [*choices[:_MOST_CHOICES], "..."]
    return f"{opening}; choose from {', '.join(choices)}"


def require_known(what: str, name: str, known: Collection[str]) -> None:
    if name not in known:
        raise InputError(unknown(what, name, known))
