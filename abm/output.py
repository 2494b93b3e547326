"""What runs report at each time, by name. The ODE reports in the same columns."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..models.stages.staging import Stages
from ..models.table import Array, Table
from ..models.triggers import Memory
from .agents.codes import INCIDENCE, OUTCOMES


@dataclass(frozen=True)
class Columns:
    """The order of a line of output.

    First come the counts, then running totals of new infections and of each named event.
    Person-years in each compartment may follow, and then each stratum's outcomes, named events and
    programmes' counts. After the person-years and any strata may come the
    running totals of `Table.details`.
    """

    compartments: int
    event_names: int
    with_person_years: bool = False
    strata: int = 0
    with_entered: bool = False
    programme_counts: int = 0
    care: tuple[str, ...] = ()  # the names in `Table.care`, if it is reported

    @classmethod
    def of(
        cls,
        table: Table,
        with_person_years: bool = False,
        strata: int = 0,
        with_entered: bool = False,
    ) -> "Columns":
        # Where there are no strata to count them, detailed output has the table's own counts.
        care = tuple(table.care) if with_person_years and not strata else ()
        sizes = len(table.compartments), len(table.event_names)
        return cls(*sizes, with_person_years, strata, with_entered or bool(care), care=care)

    def for_table(self, table: Table) -> "Columns":
        """The same kinds of column, for another table."""
        sizes = Columns.of(table)
        return replace(self, compartments=sizes.compartments, event_names=sizes.event_names)

    @property
    def first_firing(self) -> int:
        return self.compartments + 1

    @property
    def first_person_year(self) -> int:
        return self.first_firing + self.event_names

    @property
    def first_stratum(self) -> int:
        return self.first_person_year + (self.compartments if self.with_person_years else 0)

    @property
    def per_stratum(self) -> int:
        return len(OUTCOMES) + self.event_names + self.programme_counts

    @property
    def first_entered(self) -> int:
        return self.first_stratum + self.strata * self.per_stratum

    @property
    def first_care(self) -> int:
        return self.first_entered + (2 * self.compartments if self.with_entered else 0)

    @property
    def width(self) -> int:
        return self.first_care + len(self.care)

    @property
    def are_totals(self) -> Array:
        """Per column: whether it is a running total, and not a number of people."""
        totals = np.arange(self.width) >= self.compartments
        of_strata = totals[self.first_stratum : self.first_entered]
        of_strata.reshape(self.strata, self.per_stratum)[:, :INCIDENCE] = False
        return totals


@dataclass(frozen=True, eq=False)
class Output:
    """Each view keeps the leading axes of `lines`, such as run and time. Totals run from time 0."""

    lines: Array
    columns: Columns
    memories: Sequence[Memory] = ()  # if the state sets off any change: each run's, at its end

    @property
    def counts(self) -> Array:
        """People in each compartment."""
        return self.lines[..., : self.columns.compartments]

    @property
    def infections(self) -> Array:
        return self.lines[..., self.columns.compartments]

    @property
    def firings(self) -> Array:
        """Of each of the table's `event_names`."""
        return self.lines[..., self.columns.first_firing : self.columns.first_person_year]

    @property
    def person_years(self) -> Array:
        """Spent in each compartment."""
        return self.lines[..., self.columns.first_person_year : self.columns.first_stratum]

    @property
    def strata(self) -> Array:
        """Stratum by outcome: those in `OUTCOMES`, each named event, and programmes' counts."""
        flat = self.lines[..., self.columns.first_stratum : self.columns.first_entered]
        return flat.reshape(*flat.shape[:-1], self.columns.strata, self.columns.per_stratum)

    @property
    def entered(self) -> Array:
        """New infections, in the columns of `Table.entered`."""
        return self.lines[..., self.columns.first_entered : self.columns.first_care]

    @property
    def care(self) -> Array:
        """Each of the counts that `columns.care` names."""
        return self.lines[..., self.columns.first_care :]

    def from_first(self) -> "Output":
        """With the totals counted from the first of the times."""
        return Output(self.lines - self.lines[..., :1, :] * self.columns.are_totals, self.columns)

    def followed_by(self, later: "Output") -> "Output":
        """`later` begins at the last of these times, and its totals begin at 0."""
        carried = self.lines[..., -1:, :] * self.columns.are_totals
        lines = np.concatenate([self.lines, later.lines[..., 1:, :] + carried], axis=-2)
        return Output(lines, self.columns)

    def summed(self, stages: Stages, columns: Columns) -> "Output":
        """From the output of a staged table. Its last named event only advances timers."""
        parts = [
            stages.summed(self.counts),
            self.infections[..., None],
            self.firings[..., : columns.event_names],
        ]
        if columns.with_person_years:
            parts.append(stages.summed(self.person_years))
        if columns.with_entered:
            parts += map(stages.summed, np.split(self.entered, 2, axis=-1))
        return Output(np.concatenate([*parts, self.care], axis=-1), columns)
