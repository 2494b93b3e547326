"""`describe`: what a scenario says, as a paper would set it out."""

from typing import Unpack

import pandas as pd

from ....models.describing.diagram import MOST_BOXES, diagram
from ....models.describing.equations import equations
from ....models.describing.latex import escaped, symbol
from ....scenarios.files import ScenarioLike, load
from ....scenarios.unused import unused_warnings
from ...engines.ode import ODE
from ...execution.job import Job, Options
from ...findings import Findings
from ...results.formatting import interval, listed, number
from ...results.parts import Section
from ...results.result import Result
from .methods import paragraph
from .tables import event_table, formula_table, parameter_table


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

    def sections(self) -> list[Section]:
        summary = self.summary
        sections = [Section("Methods, to adapt", [summary["methods"]])]
        if len(self.table):
            sections.append(Section("Parameters", table=self._shown()))
        if summary["equations"]:
            source = "\n".join([summary["equations"], *summary["remarks"]])
            sections.append(Section("The ODE, as LaTeX", source=source))
        return sections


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
            ode.remarks.append(f"These equations leave out {escaped(listed(parts))}.")
        findings.summary = {
            "methods": paragraph(scenario),
            "equations": ode and ode.latex,
            "remarks": ode.remarks if ode else [],
            "parameters": findings.tables["parameters"].to_dict("records"),
        }
        findings.warnings += unused_warnings(scenario)
        if ode is None:
            findings.note(
                "no-ode", "There is no ODE to write out, since contacts have no well-mixed `rate`."
            )
        if diagram(scenario) is None:
            findings.note(
                "no-diagram",
                f"A diagram is drawn for up to {MOST_BOXES} compartments; see [strata].",
            )
        return job.finish(Description.of(scenario, findings))
