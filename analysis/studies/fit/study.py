"""`fit`: parameters from targets, prevalence surveys and counts of diagnoses."""

import hashlib
from collections.abc import Mapping, Sequence
from os import PathLike
from pathlib import Path
from typing import Any, Unpack

import numpy as np
import pandas as pd

from ....models import limits
from ....models.errors import InputError, Unsupported, located, require_known
from ....models.language.expressions import measure
from ....models.language.spec import whole_number
from ....scenarios.files import ScenarioLike
from ....scenarios.overrides import parse_bounds
from ....scenarios.readers.observations import DataOptions, read_observations
from ....scenarios.scenario import Scenario
from ....scenarios.study_keys import Distribution
from ...caveats.scenario import caveats_for, findings_from
from ...engines.choice import choose_engine, drawn_once, following, resolved
from ...engines.limit import Limit
from ...engines.ode import ODE
from ...engines.protocols import Engine, Simulator
from ...execution.job import Job, Options
from ...extras import extra
from ...findings import Findings
from ...grids.grid import points_of
from ...results.formatting import listed
from . import checks, posterior
from .bayes import history_matching, verdicts
from .bayes.evidence import Evidence, FittedFile
from .bayes.likelihoods import Posterior, Problem, by_equations, by_particles
from .bayes.priors import Priors
from .data_groups import DataGroups, denominator_findings
from .likelihood import DISPERSION, DISPERSIONS, REPORTING, Likelihood, with_intervals
from .maximum import Estimator
from .readings import Readings, is_a_census, questions_in
from .result import Fit
from .search import best_peak

_MOST_STEPS, _FEWEST_STEPS = 100_000, 20
_FEWEST_DRAWS, _MOST_DRAWS = 50, 100_000
_DRAWS, _COSTLY_DRAWS = 1000, 300
_EXTREMES = np.array([0.0001, 0.9999])  # of a prior, at which the scenario is tried


def _engine(
    scenario: Scenario,
    engines: Sequence[str] | None,
    ranges: Mapping[str, tuple[float, float]],
    files: Sequence[FittedFile],
    event: str | None,
) -> Engine:
    """The default follows the scenario over the ranges, and has every figure that is fitted.

    The engines of [run] are for running the fitted scenario, so they do not count as named.
    """
    if engines is not None:
        return choose_engine(scenario, (Limit, Simulator), engines)
    questions = [aim.question for aim in scenario.aims]
    questions += [
        question for file in files for question in questions_in(scenario, file.rows, event)
    ]
    needs_individuals = False
    if not ODE.follows_all(scenario):  # otherwise `agents` has no more to give, so it is refused
        try:
            Readings(scenario, questions)
        except Unsupported:
            needs_individuals = True
    laws = {
        name: Distribution(low=low, high=high)
        for name, (low, high) in ranges.items()
        if name not in (REPORTING, DISPERSION)
    }
    variants = drawn_once(scenario, laws or scenario.uncertainty)
    able = following((Limit, Simulator), scenario, *variants)
    return next(engine for engine in able if engine.has_individuals or not needs_individuals)


def _read(
    scenario: Scenario,
    data: Any,
    index: int,
    how: DataOptions,
    length: float | None,
    event: str | None,
) -> tuple[FittedFile, Findings]:
    rows, account = read_observations(data, how, DataGroups(scenario), length)
    findings = findings_from(account)
    findings.add(denominator_findings(scenario, rows))
    if "count" in rows and not is_a_census(scenario, event):
        rows, note = with_intervals(rows, length, how.start is not None)
        findings.notes.append(note)
    name = (
        Path(data).name if isinstance(data, str | PathLike) else getattr(data, "stored_name", None)
    )
    return FittedFile(name if isinstance(name, str) else f"data {index + 1}", rows), findings


def _layout(scenario: Scenario, given: Mapping[str, Any]) -> DataOptions:
    for key in given:
        require_known("key of layout", key, list(DataOptions.__dataclass_fields__))
    how = dict(given)
    if how.get("start") is None and how.get("time") is None and scenario.run.start is not None:
        how["start"] = f"{scenario.run.start:g}"
    return DataOptions(**how)


def _ranges(parameters: Mapping[str, Any]) -> dict[str, tuple[float, float]]:
    ranges = {}
    for name, ends in parameters.items():
        with located(name):
            is_fixed = name == DISPERSION and isinstance(ends, list | tuple) and len(set(ends)) == 1
            ranges[name] = (
                (measure(ends[0], "number"),) * 2 if is_fixed else tuple(parse_bounds(ends))
            )
    return ranges


def _about_counts(
    scenario: Scenario, ranges: Mapping[str, tuple[float, float]], reporting: Any
) -> tuple[float, tuple[float, float]]:
    """The reporting fraction unless it is free, and the range of the dispersion."""
    for name in (REPORTING, DISPERSION):
        if name in scenario.parameters:
            raise InputError(
                "a fit to counts has its own use for this name; rename it", f"parameters.{name}"
            )
    with located(REPORTING):
        if reporting is not None and REPORTING in ranges:
            raise InputError("give either a value or a range")
        for end in ranges.get(REPORTING, ()):
            measure(end, "probability")  # refuses one that is not
        fixed = float(measure(1 if reporting is None else reporting, "probability"))
    dispersions = ranges.get(DISPERSION, DISPERSIONS)
    if not dispersions[0] > 0:
        raise InputError("a dispersion is above 0", DISPERSION)
    return fixed, dispersions


def _require_free(scenario: Scenario, extremes: Mapping[str, Any], of_data: Sequence[str]) -> None:
    if not set(extremes) - {DISPERSION}.intersection(of_data):
        raise InputError(
            "give a parameter and its range, such as --param beta=1:5, or a prior in [uncertainty]"
        )
    if of_model := {name: ends for name, ends in extremes.items() if name not in of_data}:
        points_of(scenario, pd.DataFrame(of_model))


def _by_maximum(job: Job, scenario: Scenario, estimator: Estimator, steps: int) -> Findings:
    best, ends, several = best_peak(job, estimator)
    findings = checks.findings(estimator, best, ends)
    if several:
        also = " The posterior covers only the best; narrow the ranges." if steps else ""
        findings.warn(
            "several-peaks",
            f"Separate sets of parameters fit about as well. The intervals span them all.{also}",
        )
    findings.summary["posterior"] = None
    if steps:
        findings.add(posterior.sample(job, estimator, best, steps, scenario.run.seed))
    return findings


def _priors(
    scenario: Scenario,
    engine: Engine,
    ranges: Mapping[str, tuple[float, float]],
    about_counts: tuple[float, tuple[float, float]] | None,
) -> Priors:
    """Flat over any ranges; and with none for the model, those of [uncertainty]."""
    of_data = (REPORTING, DISPERSION) if about_counts else ()
    laws = {} if set(ranges) - set(of_data) else dict(scenario.uncertainty)
    for name, (low, high) in ranges.items():
        if not (about_counts and name == DISPERSION):
            laws[name] = Distribution(low=low, high=high)
    if about_counts is None:
        return Priors(laws, {})
    reporting, (least, most) = about_counts
    if least < most and engine.has_individuals and DISPERSION in ranges:
        raise InputError("`agents` takes one value, such as dispersion=20:20", DISPERSION)
    if least < most and not engine.has_individuals:
        laws[DISPERSION] = Distribution(distribution="loguniform", low=least, high=most)
    return Priors(laws, {REPORTING: reporting, DISPERSION: most})


def _posterior(
    job: Job, problem: Problem, engine: Engine, draws: int | None, runs: int | None
) -> Posterior:
    if isinstance(engine, Limit):
        return by_equations(
            job, problem, engine, draws or (_DRAWS if engine.can_batch else _COSTLY_DRAWS)
        )
    if not engine.has_individuals:
        return by_particles(job, problem, draws or _COSTLY_DRAWS, runs)
    axes = len(problem.priors.names)
    runs = runs or max(history_matching.RUNS_AN_AXIS * axes, history_matching.FEWEST_RUNS)
    whole_number(runs, "runs", history_matching.LEAST_RUNS_AN_AXIS * (axes + 2))
    return history_matching.by_history_matching(job, problem, draws or _DRAWS, runs)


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
    event: str | None = None,
    reporting: float | str | None = None,
    steps: int = 0,
    engines: Sequence[str] | None = None,
    runs: int | None = None,
    draws: int | None = None,
    seed: int | None = None,
    **options: Unpack[Options],
) -> Fit:
    """Estimate parameters from the scenario's `[[targets]]`, and from files or DataFrames.

    `parameters` gives each a range. Without it, `[uncertainty]` gives them and their priors.
    Surveys have `time`, `positive` and `tested`. Counts have `time` and `count`; they are a
    `reporting` fraction of new infections, or of an `event`, over each `interval`, and may be
    given as a `rate` with a `population`. Either may have a `group`: a level, a declared group, or
    a combination such as `female_high`. `layout` says how to read other files. Times are in years.

    Unless `engines` names one, it takes the cheapest engine that follows the whole scenario.
    One file and ranges, on an ODE, give the maximum likelihood, to which `steps` of emcee add a
    posterior. All else gives so many `draws` from a posterior. `runs` is their number in all for
    `agents`, and that of the particles for `counts`.

    >>> surveys = pd.DataFrame({"time": [1, 2, 3], "positive": [290, 345, 360], "tested": 1000})
    >>> result = fit("school", surveys, {"k": (0.5, 2)})
    >>> round(result.summary["parameters"]["k"]["estimate"], 1)
    1.1
    """
    scenario = resolved(scenario, None, None, seed)
    ranges = _ranges(parameters or {})
    steps = whole_number(steps, "steps", 0, _MOST_STEPS)
    draws = draws if draws is None else whole_number(draws, "draws", _FEWEST_DRAWS, _MOST_DRAWS)
    runs = runs if runs is None else whole_number(runs, "runs", 1, limits.RUNS)
    with located("interval"):
        length = None if interval is None else float(measure(interval, "duration"))
    sources = [] if data is None else list(data) if isinstance(data, list | tuple) else [data]
    if not sources and not scenario.aims:
        raise InputError("there is nothing to fit to; give a data file, or [[targets]]")
    files, about_data = [], Findings()
    for index, source in enumerate(sources):
        file, about_it = _read(
            scenario, source, index, _layout(scenario, layout or {}), length, event
        )
        files.append(file)
        about_data.add(about_it)
    engine = _engine(scenario, engines, ranges, files, event)
    findings = caveats_for(scenario, [engine.name], ranges or scenario.uncertainty, gives_r0=False)
    findings.add(about_data)
    has_counts = any("count" in file.rows for file in files)
    if not has_counts and (event or reporting is not None):
        raise InputError("`event` and `reporting` are for counts, and these data are surveys")
    about_counts = _about_counts(scenario, ranges, reporting) if has_counts else None
    of_data = (REPORTING, DISPERSION) if has_counts else ()
    limit = engine if isinstance(engine, Limit) else None
    is_plain = len(files) == 1 and not (scenario.aims or draws) and bool(ranges)
    if steps and not (limit and is_plain):
        raise InputError("this fit gives a posterior already; --draws says how large", "steps")
    if runs and limit:
        raise InputError(f"`{engine.name}` makes no runs", "runs")
    settings = {
        "data": hashlib.sha256("".join(file.rows.to_csv() for file in files).encode()).hexdigest(),
        "ranges": ranges,
        "event": event,
        REPORTING: about_counts[0] if about_counts else 1.0,
        "steps": steps,
        "engine": engine.name,
        "runs": runs,
        "draws": draws,
    }
    findings.summary["engine"] = engine.name
    if limit and is_plain:
        _require_free(scenario, ranges, of_data)
        if steps:
            extra("emcee", "studies")
            whole_number(steps, "steps", _FEWEST_STEPS)
        fixed, dispersions = about_counts or (1.0, DISPERSIONS)
        of_model = {name: ends for name, ends in ranges.items() if name not in of_data[1:]}
        rows = files[0].rows.drop(columns="gap")
        estimator = Estimator(
            Likelihood(scenario, rows, of_model, fixed, event, limit), dispersions
        )
        settings["ranges"] = of_model | {DISPERSION: dispersions}
        with Job(Fit.kind, scenario, settings, sources, **options) as job:
            findings.add(_by_maximum(job, scenario, estimator, steps))
            return job.finish(Fit.of(scenario, findings))
    priors = _priors(scenario, engine, ranges, about_counts)
    extremes = {name: law.quantiles(_EXTREMES) for name, law in priors.laws.items()}
    _require_free(scenario, extremes, of_data)
    findings.add(_assumed(scenario, priors.names))
    # The runs need none of these, and are quicker to set up without them.
    bare = scenario.set(dict.fromkeys(["arms", "draws", "uncertainty", "economics", "targets"]))
    problem = Problem(bare, Evidence(scenario, files, event), priors)
    with Job(Fit.kind, scenario, settings, sources, **options) as job:
        findings.add(verdicts.findings(problem, _posterior(job, problem, engine, draws, runs)))
        return job.finish(Fit.of(scenario, findings))
