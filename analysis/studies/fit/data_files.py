"""A fit's data files: whom each row is about, what it counts, and over what time."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ....models.errors import Caveat, InputError, require_known
from ....models.infections import infection_of
from ....models.language.units import DAYS_PER_YEAR
from ....models.table import Array
from ....scenarios.readers.observations import ALL, DataOptions, read_observations
from ....scenarios.scenario import Scenario
from ....scenarios.targets import AMONG_CASES
from ...caveats.scenario import findings_from
from ...findings import Findings
from ...outputs.survey import group_named
from ...results.formatting import listed
from .likelihood import FittedFile
from .readings import INCIDENCE, countable, is_a_census

_TIME_ROUNDING = 1e-9  # years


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
        if self.scenario.infections and cases.any():
            return self._infections_of(cases)
        # Strains make up the whole only if the uninfected are left aside.
        return self._names(cases if self._has_strains and cases.any() else group.members)

    def _infections_of(self, cases: Array) -> set[str]:
        """Someone with two infections, or with one at two sites, is in the data on each."""
        layout, infection = self.scenario.layout, infection_of(self.scenario.compiled.table, cases)
        sites = {
            f"{name} at {factor}": layout.mask(listed)
            for name in ([infection] if infection else layout.infections)
            for factor, listed in layout.sites(name).items()
        }
        own = {site: has for site, has in sites.items() if has[cases].all()} or sites
        return {
            f"{site} in {name}" for site, has in own.items() for name in self._names(has & cases)
        }

    @cached_property
    def _has_strains(self) -> bool:
        groups = self.scenario.result_groups
        declared = map(groups.named, self.scenario.groups)
        return bool(groups.of_infection) or any(group.is_state for group in declared)

    def _names(self, mask: Array) -> set[str]:
        return set(np.array(self.scenario.compartments)[mask].tolist())


def _denominator_findings(scenario: Scenario, rows: pd.DataFrame) -> Findings:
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


def _span(years: float | pd.Series) -> str:
    """One length or many, in days if they are under a year, so that they are easy to check."""
    days = np.unique(np.round(np.atleast_1d(years) * DAYS_PER_YEAR, 1))
    if days[0] >= DAYS_PER_YEAR - 1:
        amount, unit = f"{np.mean(years):.3g}", "year"
    else:
        amount, unit = " to ".join(f"{end:g}" for end in np.unique(days[[0, -1]])), "day"
    return unit if amount == "1" else f"{amount} {unit}s"


def _with_intervals(
    rows: pd.DataFrame, interval: float | None, calendar: bool
) -> tuple[pd.DataFrame, Caveat]:
    """Counts are over an interval, which a calendar time begins and a scenario's time ends."""
    lengths = interval or rows.gap
    since = rows.time if calendar else rows.time - lengths
    if since.min() < -_TIME_ROUNDING:
        raise InputError(
            f"a count covers the {_span(lengths)} up to its time, so none can be at "
            f"{rows.time.min():g}; "
            "if times mark the beginnings of the intervals, give --start 0"
        )
    note = Caveat(
        "count-period",
        f"Each count covers the {_span(lengths)} {'from' if calendar else 'up to'} its time.",
    )
    return rows.assign(since=since.clip(lower=0), time=since + lengths), note


def _layout(scenario: Scenario, given: Mapping[str, Any]) -> DataOptions:
    for key in given:
        require_known("key of layout", key, list(DataOptions.__dataclass_fields__))
    how = dict(given)
    if how.get("start") is None and how.get("time") is None and scenario.run.start is not None:
        how["start"] = f"{scenario.run.start:g}"
    return DataOptions(**how)


def _events(scenario: Scenario, rows: pd.DataFrame, event: str | None) -> pd.Series:
    """What each count is of, by the name that the scenario gives it."""
    if event and "event" in rows:
        raise InputError("the file says what each row counts, so leave this out", "event")
    names = rows["event"] if "event" in rows else pd.Series(event or INCIDENCE, rows.index)
    known = {name.casefold(): name for name in countable(scenario)}
    spelt = {}
    for name in names.unique():
        spelt[name] = name if is_a_census(scenario, name) else known.get(name.casefold(), name)
        if not is_a_census(scenario, name):
            require_known("event", spelt[name], countable(scenario))
    return names.replace(spelt)


def _read(
    scenario: Scenario, source: Any, how: DataOptions, length: float | None, event: str | None
) -> tuple[pd.DataFrame, Findings]:
    rows, account = read_observations(source, how, DataGroups(scenario), length)
    findings = findings_from(account)
    findings.add(_denominator_findings(scenario, rows))
    if "count" not in rows:
        return rows, findings
    rows = rows.assign(event=_events(scenario, rows, event))
    is_census = rows["event"].map(lambda name: is_a_census(scenario, name)).astype(bool)
    if not is_census.all():
        counts, note = _with_intervals(rows.loc[~is_census], length, how.start is not None)
        findings.notes.append(note)
        rows = counts.combine_first(rows)[list(counts)] if is_census.any() else counts
    return rows, findings


def read_files(
    scenario: Scenario,
    sources: Sequence[Any],
    layout: Mapping[str, Any],
    length: float | None,
    event: str | Sequence[str] | None,
) -> tuple[list[FittedFile], Findings]:
    """`length` is the years that a count covers. Several events go to the files in turn."""
    events = [event] if isinstance(event, str | None) else list(event) or [None]
    if len(events) not in (1, len(sources)):
        raise InputError(f"give one for all {len(sources)} files, or one for each", "event")
    files, findings = [], Findings()
    for index, source in enumerate(sources):
        how = _layout(scenario, layout)
        rows, about_it = _read(scenario, source, how, length, events[index % len(events)])
        is_path = isinstance(source, str | PathLike)
        name = Path(source).name if is_path else getattr(source, "stored_name", None)
        files.append(FittedFile(name if isinstance(name, str) else f"data {index + 1}", rows))
        findings.add(about_it)
    return files, findings
