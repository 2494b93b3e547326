"""`run`: trajectories and extinction together, with a picture of the partnerships."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar, Unpack

import pandas as pd

from ....abm.custom_rules import one_run
from ....models.errors import Caveat, Unsupported
from ....scenarios.files import ScenarioLike, load
from ....scenarios.scenario import Scenario
from ...engines.choice import resolved, with_rules
from ...engines.couples import PARTNERSHIP_ODE
from ...engines.registry import engines_of
from ...execution.job import Job, Options
from ...execution.workload import Work
from ...results.figures import graph as graph_figures
from ...results.figures import theta as theta_figures
from ...results.parts import Section
from ...results.result import Result
from ...theory.early_spread import EarlySpread
from ..extinction.result import Extinction
from ..extinction.study import extinction_in, extinction_work
from ..simulate.result import Simulation
from ..simulate.study import simulate_in, simulation_work
from ..trace import graph_tables
from . import convergence

if TYPE_CHECKING:
    from ....abm import Epidemic
_MOST_DRAWN = 20_000  # people
Half = TypeVar("Half", bound=Result)


class Overview(Result):
    """The main job's result. `simulation` and `extinction` are its two halves."""

    kind = "run"

    def _half(self, kind: type[Half], tables: list[str]) -> Half:
        summary = self.summary[kind.kind]
        shared = {name: self.tables[name] for name in tables}
        half = kind(self.scenario, summary, shared, summary["notes"], summary["warnings"])
        half.versions, half.definitions = self.versions, self.definitions
        return half

    @property
    def simulation(self) -> Simulation:
        names = [name for name in self.tables if "extinction" not in name]
        return self._half(Simulation, [name for name in names if name != convergence.TABLE])

    @property
    def extinction(self) -> Extinction | None:
        """None if the model has no infection-free state to introduce a case into."""
        if self.summary["extinction"] is None:
            return None
        return self._half(Extinction, [name for name in self.tables if "extinction" in name])

    def sections(self) -> list[Section]:
        sections = [] if self.extinction is None else self.extinction.sections()
        if convergence.TABLE in self.tables:
            sections += convergence.sections(self.studied, self.tables[convergence.TABLE])
        sections += self.simulation.sections()
        if {"delta", "k", "gamma"} <= set(self.studied.parameters):
            sections.append(theta_figures.section())
        if "people" in self.tables:
            chart = graph_figures.partnerships(self.studied, self.tables)
            sections.append(Section("The partnership graph", charts=[chart], on_screen=False))
        return sections


def _final_graph(scenario: Scenario) -> dict[str, pd.DataFrame]:
    return graph_tables(one_run(scenario, scenario.run.seed, 0, scenario.times[-1]))


def _no_chance(error: Unsupported) -> Caveat:
    return Caveat("no-chance", f"There is no chance of extinction to give: {error}.")


def _has_graph(scenario: Scenario) -> bool:
    lasting_contacts = scenario.contacts.kind in ("partnerships", "network")
    return lasting_contacts and any(engine.has_individuals for engine in engines_of(scenario))


def with_main_engines(
    scenario: ScenarioLike, engines: Sequence[str] | None, runs: int | None, seed: int | None
) -> Scenario:
    """As `resolved`. Where nobody chose the engines, it adds the limit of agents in couples."""
    scenario = load(scenario)
    is_chosen = engines is not None or "engines" in scenario.run.model_fields_set
    if not is_chosen and not PARTNERSHIP_ODE.obstacle_if_unasked(scenario):
        engines = [*scenario.settings.engines, PARTNERSHIP_ODE.name]
    return resolved(scenario, engines, runs, seed)


def _as_main_job(scenario: Scenario) -> Scenario:
    """With `run.main_job` written in. A number of runs that is given anywhere overrules it."""
    main_job, question = scenario.run.main_job, scenario.extinction
    if main_job is None or "runs" in scenario.run.model_fields_set or question.runs:
        return scenario
    return scenario.set(
        {
            "run.runs": main_job.runs,
            "extinction.runs": scenario.settings.introductions,
            "extinction.precision": question.precision or main_job.precision,
        }
    )


def run(
    scenario: ScenarioLike,
    *,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    seed: int | None = None,
    model: Callable[..., "Epidemic"] | None = None,
    **options: Unpack[Options],
) -> Overview:
    """`extinction` and `simulate` in one result. With `out=folder` it writes the report.

    >>> result = run("school", engines=["ode", "counts"], runs=50)
    >>> result.table.method.tolist()[:1], round(result.simulation.summary["r0"], 2)
    (['1/R0'], 1.53)
    """
    scenario = _as_main_job(with_main_engines(with_rules(scenario, model), engines, runs, seed))
    with Job(Overview.kind, scenario, **options) as job:
        work: list[Work] = []
        notes: list[Caveat] = []
        try:
            spread = EarlySpread(scenario)
            work = extinction_work(scenario)
        except Unsupported as error:
            spread = None
            notes.append(_no_chance(error))
        job.plan(work + simulation_work(scenario))
        # The ODE is quick, and may refuse, so its half is solved before any introduction.
        halves: list[Result] = [simulate_in(job, scenario)]
        try:
            if spread is not None:
                halves.insert(0, extinction_in(job, spread))
        except Unsupported as error:
            notes.append(_no_chance(error))
        tables = {name: table for half in halves for name, table in half.tables.items()}
        if spread is not None and isinstance(halves[0], Extinction):
            by_size = convergence.findings(job, spread, halves[0].summary)
            tables |= by_size.tables
            notes += by_size.notes
        if _has_graph(scenario):
            if scenario.compiled.start.sum() <= _MOST_DRAWN:
                tables |= _final_graph(scenario)
            else:
                text = f"The graph is drawn only for up to {_MOST_DRAWN:,} people."
                notes.append(Caveat("graph-too-large", text))
        summary = {"simulate": None, "extinction": None}
        summary |= {half.kind: half.summary for half in halves}
        notes += [note for half in halves for note in half.notes]
        warnings = [warning for half in halves for warning in half.warnings]
        return job.finish(Overview(scenario, summary, tables, notes, warnings))
