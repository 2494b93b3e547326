"""The share of events that the data count, which may be fitted, and may change with time."""

from collections.abc import Collection, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....models.compiling.conditions import require_untriggered
from ....models.errors import InputError, located, require_known, shorten
from ....models.formula import Formula, value_at
from ....models.language.counts import Counts
from ....models.language.expressions import BUILT_IN, Quantity, evaluate, names_in
from ....models.schema.parameters import Values, schedule
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ....scenarios.targets import Question

REPORTING = "reporting"
_MOMENTS = (np.arange(8) + 0.5) / 8  # through a count's interval, over which the share is averaged
_NO_STATE = np.zeros(0)


class Reporting:
    """`given` is an amount, or one for each event. It may name parameters, `free` names and `t`.

    By default it is the parameter or the free name `reporting`, if there is one, and otherwise 1.
    `counts` has the question of each figure that is a count, and None for any other.
    """

    def __init__(
        self,
        scenario: Scenario,
        given: Any,
        free: Collection[str],
        counts: Sequence[Question | None],
    ) -> None:
        self._scenario, self._size = scenario, len(counts)
        usual = REPORTING if REPORTING in {*free, *scenario.parameters} else 1
        events = [question and (question.compartment or question.outcome) for question in counts]
        by_event = dict.fromkeys(filter(None, events), usual if given is None else given)
        with located(REPORTING):
            if isinstance(given, Mapping):
                for event in given:
                    require_known("event in the data", event, by_event)
                by_event = dict.fromkeys(by_event, usual) | dict(given)
            self.names = {name for amount in by_event.values() for name in names_in(amount)}
            if REPORTING in free and by_event and REPORTING not in self.names:
                raise InputError("give either a value or a range")
        self.amounts = by_event
        # Those that describe the data alone, and are no settings of the scenario.
        self.of_data = [
            name for name in free if name in self.names and name not in scenario.parameters
        ]
        self._rows = {event: np.flatnonzero([own == event for own in events]) for event in by_event}
        spans = np.array([(question.since, question.time) for question in counts if question])
        self._times = np.zeros((len(counts), len(_MOMENTS)))
        if len(spans):
            self._times[list(map(bool, counts))] = spans[:, :1] + np.diff(spans) * _MOMENTS

    def _by_date(self, values: pd.DataFrame) -> dict[float, Values]:
        scenario = self._scenario
        columns = {
            str(name).removeprefix("parameters."): values[name].to_numpy() for name in values
        }
        free = {name: Quantity(columns[name], None) for name in self.of_data}
        if not self.names - set(free) - set(BUILT_IN):
            return {0.0: free}
        require_untriggered(scenario.compiled, self.names, "a share that is reported")
        grid = {name: columns[name] for name in columns if name in scenario.parameters}
        counts, calendar = Counts(scenario.layout), scenario.calendar
        by_date = schedule(scenario.parameters, scenario.changes, grid, counts, calendar)
        return {date: {**by_date[date], **free} for date in sorted(by_date) if date >= 0}

    def _unbounded(self, values: pd.DataFrame) -> Array:
        shares = np.ones((*self._times.shape, len(values)))
        with located(REPORTING):
            for date, known in self._by_date(values).items():
                for event, rows in self._rows.items():
                    share = evaluate(self.amounts[event], known).value
                    if isinstance(share, Formula) and share.uses_counts:
                        raise InputError("this may change with time, but not with the counts")
                    times = self._times[rows][..., None]
                    now = value_at(share, times, _NO_STATE)
                    shares[rows] = np.where(times >= date, now, shares[rows])
        return shares.mean(axis=1).T

    def at(self, values: pd.DataFrame) -> Array:
        """Point by figure. Free values that would take a share past 0 or 1 take it just there."""
        return self._unbounded(values).clip(0, 1)

    def require_shares(self, tried: pd.DataFrame) -> None:
        """At one of these points, at the least."""
        shares = self._unbounded(tried)
        for event, rows in self._rows.items():
            is_share = (shares[:, rows] >= 0) & (shares[:, rows] <= 1)
            if not is_share.all(axis=1).any():
                worst = shares[0, rows][~is_share[0]][0]
                problem = f"a share lies between 0 and 1, but {shorten(self.amounts[event])}"
                raise InputError(f"{problem} comes to {worst:g}", REPORTING)
