"""Tables and lists that refuse edits in place.

A scenario works out its numbers once, so an edit would change what is saved but not what is run.
"""

import copy
from typing import Any, NoReturn

from ..errors import InputError


def refuse_edit(*_: Any, **__: Any) -> NoReturn:
    raise InputError(
        "a scenario cannot be edited in place. Its `set` gives a changed copy, such as "
        'scenario.set(beta=8) or scenario.set({"initial.I": 5}); `to_dict` gives data to edit'
    )


class FrozenDict(dict[Any, Any]):
    """A copy of it is an ordinary dict, since a copy is taken in order to be edited."""

    __setitem__ = __delitem__ = __ior__ = refuse_edit
    clear = pop = popitem = setdefault = update = refuse_edit

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (dict(self),)

    def __copy__(self) -> dict[Any, Any]:
        return dict(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> dict[Any, Any]:
        return {key: copy.deepcopy(item, memo) for key, item in self.items()}


class FrozenList(list[Any]):
    """A copy of it is an ordinary list."""

    __setitem__ = __delitem__ = __iadd__ = __imul__ = refuse_edit
    append = clear = extend = insert = pop = remove = reverse = sort = refuse_edit

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (list(self),)

    def __copy__(self) -> list[Any]:
        return list(self)

    def __deepcopy__(self, memo: dict[int, Any]) -> list[Any]:
        return [copy.deepcopy(item, memo) for item in self]


def frozen(value: Any) -> Any:
    """The same data, with every dict and list in it frozen."""
    if isinstance(value, dict):
        return FrozenDict({key: frozen(item) for key, item in value.items()})
    if isinstance(value, list):
        return FrozenList(map(frozen, value))
    return value
