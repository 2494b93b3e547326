"""The errors and the warning that fadeout raises on purpose."""

import difflib
from collections.abc import Collection

_MOST_CHOICES = 15  # that a message lists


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
