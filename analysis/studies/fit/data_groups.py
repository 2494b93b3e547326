"""What the `group` column of a data file may name, and whom each name is a share of."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ....models.errors import Caveat, InputError
from ....models.table import Array
from ....scenarios.readers.observations import ALL
from ....scenarios.scenario import Scenario
from ....scenarios.targets import AMONG_CASES
from ...findings import Findings
from ...outputs.survey import group_named
from ...results.formatting import listed


@dataclass(frozen=True, eq=False)
class DataGroups(Mapping[str, set[str]]):
    """Whom each group's data are about, by which the reader finds totals and overlaps.

    It lists the levels and declared groups, and holds any other name that the layout knows too.
    """

    scenario: Scenario

    def __iter__(self) -> Iterator[str]:
        return iter(dict.fromkeys([*self.scenario.layout.groups, ALL]))

    def __len__(self) -> int:
        return sum(1 for _ in self)

    def __getitem__(self, name: str) -> set[str]:
        try:
            group = group_named(self.scenario, name)
        except InputError:
            raise KeyError(name) from None
        if name.endswith(AMONG_CASES):  # these add to a survey of people, and overlap none
            return {member + AMONG_CASES for member in self._names(group.population)}
        cases = group.members & self.scenario.compiled.table.infected
        # Strains make up the whole only if the uninfected are left aside.
        return self._names(cases if self._has_strains and cases.any() else group.members)

    @cached_property
    def _has_strains(self) -> bool:
        groups = self.scenario.result_groups
        declared = map(groups.named, self.scenario.groups)
        return bool(groups.of_infection) or any(group.is_state for group in declared)

    def _names(self, mask: Array) -> set[str]:
        return set(np.array(self.scenario.compartments)[mask].tolist())


def denominator_findings(scenario: Scenario, rows: pd.DataFrame) -> Findings:
    """Say whom a strain is taken to be a share of, since data come in both forms."""
    names = list(rows.group.unique())
    of_cases = [name for name in names if name.endswith(AMONG_CASES)]
    if "count" in rows and of_cases:
        raise InputError(f"{of_cases[0]!r} is a share, so it needs `positive` and `tested`")
    states = [
        name for name in names if name not in of_cases and group_named(scenario, name).is_state
    ]
    shown = listed([repr(name) for name in states])
    if states and "tested" in rows:
        note = Caveat(
            "denominator",
            f"For {shown}, those tested are taken to include the uninfected. If only cases were "
            f"tested, as isolates are, write the group as {states[0] + AMONG_CASES!r}.",
        )
        return Findings(notes=[note])
    if states and "population" in rows:
        return Findings(
            notes=[
                Caveat(
                    "denominator",
                    f"For {shown}, the population is taken to include the uninfected.",
                )
            ]
        )
    return Findings()
