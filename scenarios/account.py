"""What a study says about how it read a file."""

from typing import NamedTuple

from ..models.errors import Caveat


class Account(NamedTuple):
    line: Caveat  # the rows, columns, time span and number style
    notes: tuple[Caveat, ...] = ()
    warnings: tuple[Caveat, ...] = ()
    is_table: bool = True
