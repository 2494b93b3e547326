"""`fit`: parameters from targets, prevalence surveys and counts of diagnoses."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from typing import TYPE_CHECKING, Any, Unpack

from ....models import limits
from ....models.errors import InputError, Unsupported, located
from ....models.language.expressions import measure
from ....models.language.spec import whole_number
from ....scenarios.files import ScenarioLike
from ....scenarios.overrides import parse_bounds
from ....scenarios.scenario import Scenario
from ...caveats.scenario import caveats_for
from ...engines.choice import choose_engine, drawn_once, following, resolved, with_rules
from ...engines.limit import Limit
from ...engines.ode import ODE
from ...engines.protocols import Engine, Simulator
from ...engines.registry import ENGINES
from ...execution.job import Job, Options
from ...findings import Findings
from ...results.formatting import listed
from .chance import OTHER_SIZE
from .data_files import read_files
from .likelihood import FittedFile, Likelihood
from .methods import Fitter
from .problem import DISPERSION, Problem, Ranges, problem_of
from .readings import Readings
from .result import Fit

if TYPE_CHECKING:
    from ....abm import Epidemic
_FEWEST_DRAWS, _MOST_DRAWS = 20, 100_000


def _engine(scenario: Scenario, engines: Sequence[str] | None, problem: Problem) -> Engine:
    """The default follows the scenario over the priors, and has every figure that is fitted.

    The engines of [run] are for running the fitted scenario, so they do not count as named.
    """
    if engines is not None:
        return choose_engine(scenario, (Limit, Simulator), engines)
    needs_individuals = False
    # Otherwise `agents` has no more to give, so it is refused.
    if scenario.all_programmes or not ODE.follows_all(scenario):
        try:
            Readings(scenario, problem.likelihood.questions)
        except Unsupported:
            needs_individuals = True
    laws = {name: law for name, law in problem.priors.laws.items() if name not in problem.of_data}
    able = following((Limit, Simulator), scenario, *drawn_once(scenario, laws))
    return next(engine for engine in able if engine.has_individuals or not needs_individuals)


def _ranges(parameters: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, ends in parameters.items():
        with located(name):
            is_fixed = name == DISPERSION and isinstance(ends, list | tuple) and len(set(ends)) == 1
            ranges[name] = (
                (measure(ends[0], "number"),) * 2 if is_fixed else tuple(parse_bounds(ends))
            )
    return ranges


def _bounds(problem: Problem, ranges: Ranges) -> Ranges | None:
    """Of all that is free but the dispersion; None if anything has a prior and no range."""
    names = problem.priors.names[: -1 if problem.fits_dispersion else None]
    return {name: ranges[name] for name in names} if set(names) <= set(ranges) else None


def _about_the_data(scenario: Scenario, files: Sequence[FittedFile], engine: Engine) -> Findings:
    findings = Findings()
    people = scenario.compiled.start.sum()
    sizes = [
        file.rows.groupby(["event", "time"]).population.sum().max()
        for file in files
        if "population" in file.rows
    ]
    if engine.is_random and sizes and not 1 / OTHER_SIZE < max(sizes) / people < OTHER_SIZE:
        findings.warn(
            "other-population",
            f"The data are of {max(sizes):,.0f} people, but chance is simulated among "
            f"{people:,.0f}, so the intervals are not of the right width. Set the population.",
        )
    return findings


def _caveats(scenario: Scenario, problem: Problem, engine: Engine) -> Findings:
    varied = [name for name in problem.priors.names if name not in problem.of_data]
    findings = caveats_for(
        scenario, [engine.name], varied, gives_r0=False, read=sorted(problem.reporting.names)
    )
    findings.add(_assumed(scenario, problem.priors.names))
    return findings


def _assumed(scenario: Scenario, names: Sequence[str]) -> Findings:
    findings = Findings()
    targets = zip(scenario.aims, scenario.targets, strict=True)
    if bare := [repr(aim.name) for aim, target in targets if target.low is None]:
        findings.note(
            "assumed-interval",
            f"No low and high are given for {listed(bare)}, so the 95% interval is taken as 10% "
            "to each side, which is illustrative.",
            "targets",
        )
    if held := [name for name in scenario.draws if name not in names]:
        findings.note(
            "dropped-draws",
            f"The draws of an earlier fit are dropped, and {listed(held)} held as given.",
            "draws",
        )
    return findings


def fit(
    scenario: ScenarioLike,
    data: Any = None,
    parameters: Mapping[str, tuple[Any, Any]] | None = None,
    *,
    layout: Mapping[str, Any] | None = None,
    interval: float | str | None = None,
    event: str | Sequence[str] | None = None,
    reporting: float | str | Mapping[str, float | str] | None = None,
    steps: int = 0,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    model: Callable[..., "Epidemic"] | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Estimate parameters from the scenario's `[[targets]]`, and from files or DataFrames.

    `parameters` gives each a range. Without it, `[uncertainty]` gives them and their priors.
    Surveys have `time`, `positive` and `tested`. Counts have `time` and `count`; they are a
    `reporting` share of new infections, or of an `event`, over each `interval`, and may be given
    as a `rate` with a `population`. `event` may have one name for each file, and `reporting` one
    amount for each event; an amount may name parameters and `t`. Rows may have a `group`: a level,
    a declared group, or a combination such as `female_high`. `layout` says how to read other files.

    Unless `engines` names one, it takes the cheapest method that follows the whole scenario and
    allows for chance where that matters. One file and ranges, on an ODE, give the maximum
    likelihood, to which `steps` adds so many draws from the posterior. All else gives so many
    `draws`. `runs` is their number in all for `agents`, and that of the particles for `counts`.
    `model` is as in `simulate`.

    >>> import pandas as pd
    >>> surveys = pd.DataFrame({"time": [1, 2, 3], "positive": [140, 150, 145], "tested": 1000})
    >>> result = fit("omaha", surveys, {"lambda": (1, 4)})
    >>> round(result.summary["parameters"]["lambda"]["estimate"], 1), result.summary["chance"]
    (2.0, 'linear noise')
    """
    scenario = resolved(with_rules(scenario, model), None, None, seed)
    ranges = _ranges(parameters or {})
    steps = steps and whole_number(steps, "steps", _FEWEST_DRAWS, _MOST_DRAWS)
    draws = draws if draws is None else whole_number(draws, "draws", _FEWEST_DRAWS, _MOST_DRAWS)
    runs = runs if runs is None else whole_number(runs, "runs", 1, limits.RUNS)
    with located("interval"):
        length = None if interval is None else float(measure(interval, "duration"))
    sources = [] if data is None else list(data) if isinstance(data, list | tuple) else [data]
    if not sources and not scenario.aims:
        raise InputError("there is nothing to fit to; give a data file, or [[targets]]")
    files, findings = read_files(scenario, sources, layout or {}, length, event)
    if (event or reporting is not None) and not any("count" in file.rows for file in files):
        raise InputError("`event` and `reporting` are for counts, and these data are surveys")
    problem = problem_of(scenario, Likelihood(scenario, files), ranges, reporting)
    engine = _engine(scenario, engines, problem)
    rows = files[0].rows if len(files) == 1 and not scenario.aims else None
    bounds = None if draws or rows is None else _bounds(problem, ranges)
    if steps and not (isinstance(engine, Limit) and bounds):
        raise InputError("this fit gives a posterior already; --draws says how large", "steps")
    if runs and engines and not engine.is_random:
        raise InputError(f"the {engine.label} makes no runs", "runs")
    settings = {
        "data": hashlib.sha256("".join(file.rows.to_csv() for file in files).encode()).hexdigest(),
        "ranges": ranges,
        "reporting": problem.reporting.amounts,
        "steps": steps,
        "engine": engines and engine.name,
        "runs": runs,
        "draws": draws,
    }
    with Job(Fit.kind, scenario, settings, sources, **options) as job:
        fitter = Fitter(job, problem, engines is not None, draws, runs)
        findings.add(fitter.findings(engine, rows, bounds, steps))
        engine = ENGINES[findings.summary["engine"]]
        findings.summary["of_data"] = problem.of_data
        findings.add(_caveats(scenario, problem, engine))
        findings.add(_about_the_data(scenario, files, engine))
        return job.finish(Fit.of(scenario, findings))
