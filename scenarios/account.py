"""What a study says about how it read a file."""

from typing import NamedTuple


class Account(NamedTuple):
    line: str  # the rows, columns, time span and number style
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    is_table: bool = True
