"""`describe`: what a scenario says, as a paper would set it out."""

import textwrap
from collections.abc import Iterator
from typing import Unpack

import pandas as pd

from ....models.describing.diagram import MOST_BOXES, diagram
from ....models.describing.equations import equations
from ....models.describing.flows import flow_chart
from ....models.describing.latex import escaped, symbol
from ....scenarios.files import ScenarioLike, load
from ....scenarios.unused import unused_warnings
from ...engines.ode import ODE
from ...execution.job import Job, Options
from ...findings import Findings
from ...results.formatting import counted, interval, number
from ...results.parts import Section
from ...results.result import Result
from ...results.words import features_text, span_text
from .methods import paragraph
from .tables import ILLUSTRATIVE, NO_SOURCE, event_table, formula_table, parameter_table

_MOST_ROWS, _LONGEST_MEANING = 8, 70  # of the parameters in the answer


class Description(Result):
    """Tables: `parameters` (the main one), `events` and `formulas`. The summary has the texts."""

    kind = "describe"
    opens_with_diagram = True
    _foreseen = ("flow.svg", "equations.tex", "parameters.tex", "methods.txt")

    def _shown(self) -> pd.DataFrame:
        rows = []
        for row in self.table.to_dict("records"):
            value = number(row["value"]) + (" at first" if row["varies"] else "")
            ends = interval(row["low"], row["high"], number)
            value += f" ({ends})" if ends else ""
            rows.append((row["parameter"], row["meaning"], value, row["unit"], row["source"]))
        return pd.DataFrame(rows, columns=["parameter", "meaning", "value", "unit", "source"])

    def _as_tabular(self) -> str:
        lines = [r"Parameter & Meaning & Value & Unit & Source \\ \hline"]
        for name, *cells in self._shown().to_numpy().tolist():
            lines.append(" & ".join([f"${symbol(name)}$", *map(escaped, cells)]) + r" \\")
        columns = r"lp{0.3\linewidth}llp{0.2\linewidth}"
        return "\n".join([rf"\begin{{tabular}}{{{columns}}}", *lines, r"\end{tabular}", ""])

    def extra_files(self) -> dict[str, bytes]:
        summary = self.summary
        texts = {"methods.txt": summary["methods"] + "\n", "parameters.tex": self._as_tabular()}
        if summary["equations"]:
            lines = [r"% This needs \usepackage{amsmath}.", r"\[", summary["equations"], r"\]"]
            texts["equations.tex"] = "\n".join([*lines, *summary["remarks"], ""])
        if drawn := diagram(self.studied):
            texts["flow.svg"] = drawn.svg + "\n"
        return {name: text.encode() for name, text in texts.items()}

    def _answer(self) -> Section:
        scenario, rows = self.studied, self.table
        people, chart = number(float(scenario.compiled.start.sum())), flow_chart(scenario)
        strata = f" ({len(chart.box_of):,} with strata)" * (len(chart.boxes) < len(chart.box_of))
        events = counted(len(scenario.compiled.table.event_names), "kind")
        text = [
            f"It follows {people} people for {span_text(scenario.times[-1])}, as {events} of event "
            f"move them between {counted(len(chart.boxes), 'compartment')}{strata}."
        ]
        limit = "Nothing has been simulated."
        if len(rows) > _MOST_ROWS:
            limit += f" The table shows only the first {_MOST_ROWS} parameters."
        if unsourced := int(rows.source.isin([NO_SOURCE, ILLUSTRATIVE]).sum()):
            limit += f" Parameters that cite no source: {unsourced} of {len(rows)}."
        shown = self._shown().drop(columns="source").head(_MOST_ROWS)
        shown["meaning"] = [textwrap.shorten(words, _LONGEST_MEANING) for words in shown.meaning]
        return Section("What does this model say?", text, shown if len(rows) else None, limit=limit)

    def sections(self) -> Iterator[Section]:
        summary = self.summary
        yield self._answer()
        yield Section("A paragraph of methods, to adapt", [summary["methods"]])
        if len(self.table):
            yield Section("Every parameter, with its source", table=self._shown())
        if summary["equations"]:
            source = "\n".join([summary["equations"], *summary["remarks"]])
            yield Section("The ODE, as LaTeX", source=source)


def describe(scenario: ScenarioLike, **options: Unpack[Options]) -> Description:
    """A flow diagram, the ODE's equations, the parameters, and a paragraph of methods.

    With `out=folder` it writes flow.svg, equations.tex, parameters.tex and methods.txt.

    >>> describe("school").table.loc[0, ["parameter", "unit"]].tolist()
    ['beta_m', 'per year']
    """
    scenario = load(scenario)
    with Job(Description.kind, scenario, **options) as job:
        findings, ode = Findings(), equations(scenario)
        findings.tables = {"parameters": parameter_table(scenario), "events": event_table(scenario)}
        findings.tables["formulas"] = formula_table(scenario)
        if ode and (parts := ODE.leaves_out(scenario)):
            ode.remarks.append(f"These equations leave out {escaped(features_text(parts))}.")
        findings.summary = {
            "methods": paragraph(scenario),
            "equations": ode and ode.latex,
            "remarks": ode.remarks if ode else [],
            "parameters": findings.tables["parameters"].to_dict("records"),
        }
        findings.warnings += unused_warnings(scenario)
        if ode is None:
            findings.note(
                "no-ode", "There is no ODE to write out, since no rate is given for random mixing."
            )
        if diagram(scenario) is None:
            findings.note(
                "no-diagram",
                f"A diagram is drawn for up to {MOST_BOXES} compartments; strata share one box.",
            )
        return job.finish(Description.of(scenario, findings))
