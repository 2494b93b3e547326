"""How the result of `sweep` is shown."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...engines.protocols import Engine
from ...engines.registry import ENGINES, label_of
from ...grids.points import FROM_INITIAL, dying_out
from ...results.figures import sweeps as figures
from ...results.formatting import counted, listed, percent, with_interval
from ...results.parts import Section
from ...results.result import Result
from ...results.words import (
    features_text,
    infections_together,
    provided,
    setting_name,
    setting_text,
)

_ROWS_IN_ANSWER, _SHOWN_ROWS = 8, 40
_MOST_NAMED = 3  # settings; with more, a point goes by its number
_HEADINGS = {"extinction": "new outbreak dies out", "final_prevalence": "final prevalence"}
_ALIKE = 1e-7  # shares that differ by no more than a solver's error


class _Outcome(NamedTuple):
    """One outcome at every point, by the engine that follows most of the scenario."""

    name: str
    engine: Engine
    left_out: list[str]
    rows: pd.DataFrame  # indexed by the point's number

    @property
    def values(self) -> pd.Series:
        return self.rows[self.name].dropna()

    @property
    def varies(self) -> bool:
        return bool(np.ptp(self.values) > _ALIKE)

    def ends(self, point: int) -> tuple[float, float, float]:
        row = self.rows.iloc[point]
        return row[self.name], row[f"{self.name}_low"], row[f"{self.name}_high"]

    @property
    def method(self) -> str:
        return label_of(self.engine.method if self.name == "extinction" else self.engine.name)


class Sweep(Result):
    """Its one table, `results`, has a row for each point and engine."""

    kind = "sweep"
    _foreseen = ("results.csv",)

    def _left_out(self, engine: Engine, outcome: str) -> list[str]:
        at_points = self.summary.get("leaves_out", {}).get(engine.name, [])
        leaves_out = engine.chance_leaves_out if outcome == "extinction" else engine.leaves_out
        return list(dict.fromkeys([*at_points, *leaves_out(self.studied)]))

    def _outcomes(self) -> list[_Outcome]:
        """The answer's is first: the one that leaves out least, of those that vary."""
        outcomes = []
        for name in filter(self.table.__contains__, _HEADINGS):
            by_engine = [
                _Outcome(name, engine, self._left_out(engine, name), rows.reset_index(drop=True))
                for key, rows in self.table.groupby("engine", sort=False)
                if rows[name].count() and (engine := ENGINES[str(key)])
            ]
            by_engine.sort(
                key=lambda each: (not each.engine.is_finite, bool(each.engine.rule_of_thumb))
            )
            outcomes += sorted(by_engine, key=lambda each: len(each.left_out))[:1]
        return sorted(outcomes, key=lambda each: (not each.varies, len(each.left_out)))

    def _name(self, setting: str) -> str:
        return setting_name(self.studied, setting.removeprefix("parameters."))

    def _settings(self, rows: pd.DataFrame, names: list[str]) -> pd.DataFrame:
        scenario = self.studied
        cells = [
            [setting_text(scenario, name.removeprefix("parameters."), item) for item in rows[name]]
            for name in names
        ]
        return pd.DataFrame(cells, list(map(self._name, names)), rows.index).T

    def _varied(self) -> list[str]:
        names = self.summary["varied"]
        return [name for name in names if self.table[name].nunique() > 1] or names

    def _where(self, outcome: _Outcome, point: int) -> str:
        if len(self._varied()) > _MOST_NAMED:
            return f"point {point + 1:,}"
        settings = self._settings(outcome.rows.loc[[point]], self._varied()).iloc[0]
        return listed([f"{name} at {value}" for name, value in settings.items()])

    def _extremes(self, outcome: _Outcome) -> str:
        what, values = "prevalence at the end", outcome.values
        best, worst, ranks = values.idxmin(), values.idxmax(), ("lowest", "highest")
        if outcome.name == "extinction":
            what = f"the chance of {dying_out(self.studied, outcome.rows)}"
            best, worst, ranks = worst, best, ranks[::-1]
        first, last = outcome.ends(int(best)), outcome.ends(int(worst))
        if not outcome.varies:
            return f"{what} is {with_interval(*first, named=True)} at every point solved."
        places = []
        for point in (best, worst):
            ties = int(((values - values[point]).abs() <= _ALIKE).sum()) - 1
            also = f" (as at {counted(ties, 'other point')})" if ties else ""
            places.append(self._where(outcome, int(point)) + also)
        text = (
            f"{what} is {ranks[0]}, {with_interval(*first, named=True)}, with {places[0]}. It is "
            f"{ranks[1]}, {with_interval(*last)}, with {places[1]}."
        )
        overlap = first[1] <= last[2] and last[1] <= first[2]
        return text + (" Those intervals overlap, so the gap may be chance." if overlap else "")

    def _matters_most(self, outcome: _Outcome) -> list[str]:
        """By how far each setting moves the outcome while the others are held, on average."""
        varied, rows, swings = self._varied(), outcome.rows.loc[outcome.values.index], {}
        if len(varied) < 2 or not outcome.varies:
            return []
        for name in varied:
            held = rows.groupby([other for other in varied if other != name])[outcome.name]
            swings[name] = (held.max() - held.min())[held.size() > 1].mean()
        if np.isnan(list(swings.values())).any():  # a setting never changes alone
            return []
        first, second, *_ = sorted(swings, key=swings.__getitem__, reverse=True)
        widths = rows[f"{outcome.name}_high"] - rows[f"{outcome.name}_low"]
        if swings[first] - swings[second] <= max(widths.fillna(0).mean(), _ALIKE):
            both = f"{self._name(first)} or {self._name(second)}"
            return [f"These results cannot tell whether {both} matters more."]
        if outcome.engine.is_random:
            return [f"Over the values tried, {self._name(first)} matters most."]
        return [
            f"Over the values tried, {self._name(first)} matters most. On average it moves that "
            f"figure by {100 * swings[first]:.2g} points, and {self._name(second)} by "
            f"{100 * swings[second]:.2g}."
        ]

    def _some_points(self, outcomes: list[_Outcome]) -> pd.DataFrame:
        """From the best to the worst; along one setting, in the order given."""
        main, varied = outcomes[0], self._varied()
        ranked = main.values.sort_values(ascending=main.name != "extinction", kind="stable").index
        picks = np.linspace(0, len(ranked) - 1, _ROWS_IN_ANSWER).round().astype(int)
        points = list(ranked[picks].unique())
        if len(varied) == 1:
            points.sort()
        shown = pd.DataFrame({"point": [f"{point + 1:,}" for point in points]}, points)
        if len(varied) <= _MOST_NAMED:
            shown = self._settings(main.rows.loc[points], varied)
        for outcome in outcomes:
            cells = [with_interval(*outcome.ends(point)) for point in points]
            shown.insert(shown.shape[1], _HEADINGS[outcome.name], cells, allow_duplicates=True)
        return shown

    def _limit(self, outcomes: list[_Outcome]) -> str:
        outcome, points = outcomes[0], self.summary["points"]
        engine, how = outcome.engine, " and the ".join(dict.fromkeys(o.method for o in outcomes))
        text = f"This covers only the {counted(points, 'point')} tried, by the {how}"
        if engine.is_random:
            runs = outcome.rows["introductions" if outcome.name == "extinction" else "runs"].min()
            text += f" with {counted(int(runs), 'run')} or more each (seed {self.summary['seed']})"
        text += "." if engine.is_finite else ", for a very large population."
        text += infections_together(self.studied)
        if FROM_INITIAL in self.table:
            text += " The chance differs if the population has not first settled; see the report."
        return text + (f" The table has {_ROWS_IN_ANSWER} of them." * (points > _ROWS_IN_ANSWER))

    def _every_point(self) -> pd.DataFrame:
        rows = self.table.head(_SHOWN_ROWS)
        columns = {"method": rows.engine.map(label_of)}
        for name, heading in _HEADINGS.items():
            if name in rows and rows[name].count():
                ends = (rows[name + end] for end in ("", "_low", "_high"))
                columns[heading] = pd.Series(map(with_interval, *ends))
        if FROM_INITIAL in rows:
            columns["dies out in the starting population"] = rows[FROM_INITIAL].map(percent)
        settings = self._settings(rows, self.summary["varied"])
        return pd.concat([settings, pd.DataFrame(columns)], axis=1)

    def _methods(self) -> Iterator[str]:
        for engine in (ENGINES[name] for name in self.table.engine.unique()):
            has_chance = "extinction" in self.table
            if parts := self._left_out(engine, "extinction" if has_chance else ""):
                yield f"The {engine.label} leaves out {features_text(parts)}."
            if has_chance and engine.rule_of_thumb:
                yield f"The chance by the {engine.label} is the {label_of(engine.method)}."
        if FROM_INITIAL in self.table:
            yield "`extinction.start` chooses the population that the cases arrive in."
        if len(self.table) > _SHOWN_ROWS:
            yield f"These are the first {_SHOWN_ROWS} of {len(self.table):,} rows."

    def sections(self) -> Iterator[Section]:
        title, charts = "Which settings do best?", []
        if outcomes := self._outcomes():
            main = outcomes[0]
            charts = [
                chart
                for each in outcomes
                for chart in figures.charts(
                    self.studied, self.table, self.summary["varied"], each.name, each.engine.name
                )
            ]
            text = [provided(main.left_out, self._extremes(main)), *self._matters_most(main)]
            alike = [each for each in outcomes if set(each.left_out) <= set(main.left_out)]
            yield Section(title, text, self._some_points(alike), charts[:1], self._limit(alike))
        else:
            yield Section(title, ["No method here has an answer at any point."])
        yield Section("Every point", list(self._methods()), self._every_point(), charts[1:])
