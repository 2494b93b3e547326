"""Records that are declared once, as annotated classes, for both NumPy and the type checker.

A class gives the fields, and its dtype is made from them. What compiled code is handed is a NumPy
record of that dtype, so `person.born` compiles to one load, and `person.bron` fails pyright.
Python reads one record in the same way, and a whole column as `people["born"]`.
"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import (
    Annotated,
    Any,
    ClassVar,
    Protocol,
    Self,
    TypeVar,
    cast,
    dataclass_transform,
    get_origin,
    overload,
)

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
Number = TypeVar("Number")
Kind = TypeVar("Kind", bound="Record")
Kind_co = TypeVar("Kind_co", bound="Record", covariant=True)


class Numbers(Protocol[Number]):
    """A NumPy array of any number of axes, whose elements are read as this type."""

    @overload
    def __getitem__(self, index: int | np.uint64 | tuple[int, ...], /) -> Number: ...
    @overload
    def __getitem__(self, index: slice | Array, /) -> Array: ...
    @overload
    def __setitem__(self, index: int | tuple[int, ...], value: Number, /) -> None: ...
    @overload
    def __setitem__(self, index: slice, value: Array | Sequence[Number], /) -> None: ...
    def __len__(self) -> int: ...
    def __array__(self) -> Array: ...
    @property
    def nbytes(self) -> int: ...


class Records(Protocol[Kind_co]):
    """A NumPy array of records of one class."""

    @overload
    def __getitem__(self, index: int | tuple[int, ...], /) -> Kind_co: ...
    @overload
    def __getitem__(self, field: str, /) -> Array: ...
    @overload
    def __getitem__(self, index: slice | Array, /) -> Self: ...
    def __setitem__(self, index: str | slice | Array, value: object, /) -> None: ...
    def __len__(self) -> int: ...
    def __array__(self) -> Array: ...
    def copy(self) -> Self: ...
    @property
    def nbytes(self) -> int: ...


# A field of plain `int` or `float` has 64 bits. These say how a narrower one is stored, and a
# length after the dtype makes a field a short array.
Int8 = Annotated[int, np.int8]
Int16 = Annotated[int, np.int16]
Int32 = Annotated[int, np.int32]
UInt32 = Annotated[int, np.uint32]
Float32 = Annotated[float, np.float32]
Int32Pair = Annotated[Numbers[int], np.int32, 2]
Int64Pair = Annotated[Numbers[int], np.int64, 2]


@dataclass_transform(kw_only_default=True)
class Record:
    """The base of each declaration. An instance only carries values to `packed` or `table_of`."""

    __dataclass_fields__: ClassVar[dict[str, dataclasses.Field[Any]]]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(kw_only=True)(cls)


def _stored_as(annotation: Any) -> np.dtype:
    if get_origin(annotation) is Annotated:
        scalar, *shape = annotation.__metadata__
        return np.dtype((scalar, tuple(shape)))
    return np.dtype(np.int64 if annotation is int else annotation)


@functools.cache
def dtype_of(kind: type[Record]) -> np.dtype:
    """The fields lie in the order of their declaration, those of a base class first."""
    fields = [(field.name, _stored_as(field.type)) for field in dataclasses.fields(kind)]
    for name, _ in fields:
        if hasattr(np.record, name):
            raise TypeError(f"NumPy's own `{name}` would hide that field of {kind.__name__}")
    return np.dtype((np.record, np.dtype(fields, align=True)))


def records(kind: type[Kind], *shape: int) -> Records[Kind]:
    """An array of records that are all zero."""
    return cast(Records[Kind], np.zeros(shape, dtype_of(kind)))


def blank(kind: type[Kind]) -> Kind:
    """One record of zeros, which compiled code can write to."""
    return records(kind, 1)[0]


def table_of(kind: type[Kind], values: Sequence[Kind], *shape: int) -> Records[Kind]:
    """These values as an array of records, row after row if it has a shape."""
    table = np.array([dataclasses.astuple(value) for value in values], dtype_of(kind))
    return cast(Records[Kind], table.reshape(shape) if shape else table)


def packed(value: Kind) -> Kind:
    """The same values as one record that compiled code can read and write."""
    return table_of(type(value), [value])[0]
