"""The base of every declared thing: validated by pydantic, with errors in plain words."""

import math
from collections.abc import Generator, Mapping, Sequence
from datetime import timedelta
from numbers import Integral, Real
from typing import Annotated, Any, Self, get_args

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainValidator, ValidationError

from ..errors import InputError, located, shorten, unknown
from .frozen import frozen, refuse_edit


def _duration_text(value: timedelta | np.timedelta64) -> str:
    if isinstance(value, timedelta):
        return f"{value / timedelta(days=1)!r} days"
    unit = np.datetime_data(value.dtype)[0]
    if np.isnat(value) or unit == "generic":
        raise InputError(f"{shorten(value)} is not a length of time with a unit")
    if unit in ("Y", "M"):  # NumPy gives these no length in days
        return f"{float(value / np.timedelta64(1, 'M'))!r} months"
    return f"{float(value / np.timedelta64(1, 's')) / timedelta(days=1).total_seconds()!r} days"


def plain_value(value: Any) -> Any:
    """One value as a file would hold it: a Python number, or a length of time as text."""
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value[()]
    if isinstance(value, timedelta | np.timedelta64):
        return _duration_text(value)
    return value.item() if isinstance(value, np.number | np.bool_ | np.str_) else value


def to_amount(value: Any) -> float | str:
    value = plain_value(value)
    if isinstance(value, str):
        return value
    if isinstance(value, Real) and not isinstance(value, bool):
        if abs(value) < 1e300:  # type: ignore[operator]
            return int(value) if isinstance(value, Integral) else float(value)
        raise InputError(f"{shorten(value)} is not a finite number")
    raise InputError(f'expected a number or text such as "2/year", got {shorten(value)}')


def to_whole(value: Any) -> int:
    value = plain_value(value)
    if isinstance(value, Integral) and not isinstance(value, bool):
        return int(value)
    if isinstance(value, float) and math.isfinite(value) and value.is_integer():
        return int(value)
    raise InputError(f"expected a whole number, got {shorten(value)}")


def whole_number(value: Any, key: str, least: int = 0, most: float = math.inf) -> int:
    """A function's argument, checked as a scenario's key would be."""
    with located(key):
        if not least <= to_whole(value) <= most:
            span = f"{least} or more" if most == math.inf else f"from {least} to {most:,}"
            raise InputError(f"expected a whole number, {span}; got {shorten(value)}")
    return int(value)


def to_list(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        value = plain_data(value)
    return [value] if isinstance(value, str) else value


def to_names_or_amounts(value: Any) -> list[str] | dict[str, float | str]:
    if isinstance(value, Mapping):
        return {str(name): to_amount(amount) for name, amount in value.items()}
    return to_names(value)


def _to_weights(value: Any) -> dict[str, float | str] | None:
    """A list of names means a weight of 1 each."""
    weights = None if value is None else to_names_or_amounts(value)
    return dict.fromkeys(weights, 1) if isinstance(weights, list) else weights


def to_names(value: Any) -> list[str]:
    names = to_list(value)
    if not isinstance(names, Sequence) or not all(isinstance(name, str) for name in names):
        raise InputError(f"expected a name or a list of names in quotes, got {shorten(value)}")
    return list(names)


def parsed_by(function: Any) -> PlainValidator:
    return PlainValidator(function, json_schema_input_type=Any)


Amount = Annotated[float | str, parsed_by(to_amount)]
Whole = Annotated[int, BeforeValidator(to_whole)]
Names = Annotated[Sequence[str], parsed_by(to_names)]
NamesOrAmounts = Annotated[Any, parsed_by(to_names_or_amounts)]
Weights = Annotated[Any, parsed_by(_to_weights)]


def _freeze_keys(spec: BaseModel) -> None:
    """pydantic refuses to assign to a key, but would allow edits inside a key's dict or list."""
    stored = vars(spec)
    for name in type(spec).model_fields:
        stored[name] = frozen(stored[name])


class Spec(BaseModel):
    """Keys are the same in Python and in a file, except that `from` is `source` in Python."""

    model_config = ConfigDict(extra="forbid", frozen=True, populate_by_name=True)

    def __init__(self, /, **data: Any) -> None:
        fields = type(self).model_fields
        keys = [field.validation_alias or name for name, field in fields.items()]
        for key in data:
            if key not in fields and key not in keys:
                raise InputError(unknown("key", key, [str(known) for known in keys]))
        try:
            super().__init__(**data)
        except ValidationError as error:
            raise _in_plain_words(error.errors()[0], data, type(self)) from None

    def model_post_init(self, context: Any, /) -> None:
        _freeze_keys(self)

    def __iter__(self) -> Generator[tuple[str, Any], None, None]:
        """The declared keys alone. pydantic would add whatever has been worked out and cached."""
        yield from ((name, getattr(self, name)) for name in type(self).model_fields)

    def __setattr__(self, name: str, value: Any) -> None:
        if not name.startswith("_"):
            refuse_edit()
        super().__setattr__(name, value)

    def __delattr__(self, name: str) -> None:
        refuse_edit()

    def __deepcopy__(self, memo: dict[int, Any] | None = None) -> Self:
        copied = super().__deepcopy__(memo)
        _freeze_keys(copied)  # copies of frozen dicts and lists are ordinary ones
        return copied

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        """With an `update`, the copy is checked and worked out anew, which pydantic's is not."""
        if not update:
            return super().model_copy(deep=deep)
        declared = {
            name: getattr(self, name)
            for name, field in type(self).model_fields.items()
            if name in self.model_fields_set or field.is_required()
        }
        return type(self)(**declared | dict(update))

    def copy(self, **options: Any) -> Self:  # type: ignore[override]
        """pydantic's own `copy` would keep the compiled numbers of the original."""
        return self.model_copy(**options)

    def to_dict(self) -> dict[str, Any]:
        """What was declared, as it would stand in a file."""
        fields = type(self).model_fields
        return {
            str(field.validation_alias or name): plain_data(getattr(self, name))
            for name, field in fields.items()
            if name in self.model_fields_set and getattr(self, name) is not None
        }


def plain_data(value: Any) -> Any:
    if isinstance(value, Spec):
        return value.to_dict()
    if isinstance(value, Mapping):
        return {key: plain_data(item) for key, item in value.items()}
    if isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim):
        return [plain_data(item) for item in value]
    return plain_value(value)


def item_key(key: str, position: int, name: object = None) -> str:
    """Name an entry of a list of tables: events[recovery], or changes[2] counting from 1."""
    return f"{key}[{name if isinstance(name, str) and name else position + 1}]"


def _in_plain_words(error: Any, data: Any, spec: type[Spec]) -> InputError:
    """One of pydantic's errors, with its place written as a dotted key."""
    path: list[str] = []
    for step in error["loc"]:
        try:
            data = data[step]
        except (KeyError, IndexError, TypeError):
            data = None
        if isinstance(step, int):
            name = data.get("name") if isinstance(data, Mapping) else None
            path[-1] = item_key(path[-1], step, name)
        else:
            path.append(step)
    cause = error.get("ctx", {}).get("error")
    if isinstance(cause, InputError):
        return type(cause)(cause.problem, ".".join(filter(None, [*path, cause.key])), cause.file)
    if error["type"] == "missing":
        return InputError("this key is required", ".".join(path))
    if error["type"] == "literal_error" and path[0] in spec.model_fields:
        choices = get_args(spec.model_fields[path[0]].annotation)
        if choices and all(isinstance(choice, str) for choice in choices):
            return InputError(unknown("choice", error["input"], choices), ".".join(path))
    wanted = {"model_type": "a table", "dict_type": "a table", "list_type": "a list"}
    wanted |= {"string_type": "text in quotes", "is_instance_of": "a list"}
    rule = error["msg"].replace("Input should be", "expected")
    if error["type"] in wanted:
        rule = f"expected {wanted[error['type']]}"
    return InputError(f"{rule}, got {shorten(error['input'])}", ".".join(path))
