"""`run`: trajectories and extinction together, with a picture of the partnerships."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, TypeVar, Unpack

from ....abm.custom_rules import one_run
from ....models.errors import Caveat, Unsupported
from ....scenarios.files import ScenarioLike, load
from ....scenarios.scenario import Scenario
from ...engines.choice import resolved, with_rules
from ...engines.couples import PARTNERSHIP_ODE
from ...engines.registry import engines_of
from ...execution.job import Job, Options
from ...execution.workload import Work
from ...findings import Findings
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
from . import convergence, theta_map

if TYPE_CHECKING:
    from ....abm import Epidemic
_MOST_DRAWN = 20_000  # people
Half = TypeVar("Half", bound=Result)


class Overview(Result):
    """The main job's result. `simulation` and `extinction` are its two halves.

    With `extinction.map`, the table `theta_map` has a row for each point and engine.
    """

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
        own = (convergence.TABLE, theta_map.TABLE)
        return self._half(Simulation, [name for name in names if name not in own])

    @property
    def extinction(self) -> Extinction | None:
        """None if the model has no infection-free state to introduce a case into."""
        if self.summary["extinction"] is None:
            return None
        return self._half(Extinction, [name for name in self.tables if "extinction" in name])

    def _of_extinction(self, extinction: Extinction, course: str) -> Iterator[Section]:
        answer = extinction.answer()
        text = [answer.text[0], " ".join([course, *answer.text[1:]])]
        has_closed_form = {"delta", "k", "gamma"} <= set(self.studied.parameters)
        beside = [theta_figures.closed_form()] if has_closed_form else []
        if theta_map.TABLE in self.tables:
            mapped = theta_map.ThetaMap(self.studied, self.tables[theta_map.TABLE])
            opening, table = mapped.table()
            charts = [mapped.chart(), *beside]
            yield replace(answer, text=[*text, opening], table=table, charts=charts)
            yield Section("The chance by each method", table=answer.table, charts=answer.charts)
            yield from mapped.details()
        else:
            yield replace(answer, text=text, charts=[*answer.charts, *beside])
        yield from extinction.details()
        if convergence.TABLE in self.tables:
            yield convergence.section(self.studied, self.tables[convergence.TABLE])
        if has_closed_form:
            yield theta_figures.section()

    def sections(self) -> Iterator[Section]:
        of_simulation = iter(self.simulation.sections())
        course = next(of_simulation)
        if extinction := self.extinction:
            yield from self._of_extinction(extinction, " ".join(course.text[:1]))
        yield course
        yield from of_simulation
        if "people" in self.tables:
            chart = graph_figures.partnerships(self.studied, self.tables)
            yield Section("Who is partnered with whom?", charts=[chart])


def _final_graph(scenario: Scenario) -> Findings:
    lasting_contacts = scenario.contacts.kind in ("partnerships", "network")
    if not (lasting_contacts and any(engine.has_individuals for engine in engines_of(scenario))):
        return Findings()
    if scenario.compiled.start.sum() > _MOST_DRAWN:
        text = f"The graph is drawn only for up to {_MOST_DRAWN:,} people."
        return Findings(notes=[Caveat("graph-too-large", text)])
    last = one_run(scenario, scenario.run.seed, 0, scenario.times[-1])
    return Findings(tables=graph_tables(last))


def _no_chance(error: Unsupported) -> Caveat:
    return Caveat("no-chance", f"There is no chance of extinction to give: {error}.")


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
    """`extinction`, `simulate` and any map of θ in one result. `out=folder` writes the report.

    >>> result = run("school", engines=["ode", "counts"], runs=50)
    >>> result.table.method.tolist()[:1], round(result.simulation.summary["r0"], 2)
    (['1/R0'], 1.53)
    """
    scenario = _as_main_job(with_main_engines(with_rules(scenario, model), engines, runs, seed))
    map_values, notes = theta_map.values_of(scenario)
    findings = Findings({"simulate": None, "extinction": None}, notes=notes)
    with Job(Overview.kind, scenario, **options) as job:
        work: list[Work] = []
        try:
            spread = EarlySpread(scenario)
            work = extinction_work(scenario)
        except Unsupported as error:
            spread = None
            findings.notes.append(_no_chance(error))
        job.plan(work + simulation_work(scenario))
        # The ODE is quick, and may refuse, so its half is solved before any introduction.
        simulation, extinction = simulate_in(job, scenario), None
        try:
            extinction = spread and extinction_in(job, spread)
        except Unsupported as error:
            findings.notes.append(_no_chance(error))
        for half in filter(None, [extinction, simulation]):
            findings.add(
                Findings({half.kind: half.summary}, half.tables, half.notes, half.warnings)
            )
        if spread and extinction:
            findings.add(convergence.findings(job, spread, extinction.summary))
            if map_values:
                findings.add(theta_map.findings(job, scenario, map_values, extinction.summary))
        findings.add(_final_graph(scenario))
        return job.finish(Overview.of(scenario, findings))
