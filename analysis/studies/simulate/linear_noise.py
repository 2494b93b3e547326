"""When is the ODE enough? The spread of runs around it, and the population that makes it small."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ....models.compiled import in_stages
from ....models.errors import Caveat, Unsupported
from ....models.stages.staging import Stages
from ....ode.noise.deviations import SAFE_DEVIATIONS, Z90, Deviations, deviations
from ....ode.noise.jumps import rounding_covariance
from ....scenarios.scenario import Scenario
from ...engines.ode import ODE, whole_run
from ...engines.variables import Trajectories
from ...findings import Findings
from ...results.figures import noise as figures
from ...results.formatting import listed, number, two_figures
from ...results.parts import Section
from ...results.result import Result
from ...results.words import features_text

KEY = "linear_noise"  # of both the summary and the table
_SHARE_OF_PEAK = 0.1  # of prevalence, which is the tolerance unless one is given
_NAMES_SHOWN = 3


def _deviations(scenario: Scenario) -> Deviations:
    model, declared = scenario.compiled, whole_run(scenario)
    stages = Stages([period.table for period in declared])
    periods, start = in_stages(declared, stages), stages.at_start(model.start)
    rounding = rounding_covariance(start, stages.each(scenario.rounding_turns(model.start)))
    reported = stages.each(np.eye(len(model.start))).T
    prevalent = stages.each(model.prevalent)
    return deviations(periods, start, scenario.times, prevalent, rounding, reported)


def _rounded_up(people: float) -> float:
    """To two figures, which is all that the approximation is good for."""
    unit = 10.0 ** max(math.floor(math.log10(max(people, 1))) - 1, 0)
    return max(math.ceil(people / unit), 1) * unit


def _summary(scenario: Scenario, noise: Deviations) -> dict[str, Any]:
    course, size = noise.course, float(scenario.compiled.start.sum())
    tolerance = scenario.settings.tolerance or two_figures(_SHARE_OF_PEAK * course.prevalence.max())
    distance, nearest_at = course.least_distance(tolerance)
    widest = Z90 * float(course.prevalence_sd.max())
    reliable = distance >= SAFE_DEVIATIONS
    needed = None
    if tolerance > 0 and distance > 0 and not noise.scaling.by_counts:
        # In proportion to the population, every standard deviation falls as 1 / √N.
        shrinking = max(widest / tolerance, SAFE_DEVIATIONS / distance)
        needed = size * shrinking * shrinking
    return {
        "population": size,
        "tolerance": tolerance,
        "widest": widest,
        "widest_at": float(course.times[course.prevalence_sd.argmax()]),
        "distance_from_zero": distance if math.isfinite(distance) else None,
        "distance_at": nearest_at if math.isfinite(distance) else None,
        "reliable": reliable,
        "enough": reliable and widest <= tolerance,
        "population_needed": _rounded_up(needed) if needed and math.isfinite(needed) else None,
        "must_grow_too": noise.scaling.fixed,
        "does_not_scale": noise.scaling.by_counts,
    }


def _table(scenario: Scenario, ode: Trajectories, noise: Deviations) -> pd.DataFrame:
    names, times = [*scenario.compartments, "prevalence", "incidence"], scenario.times
    means = ode.by_name(scenario, "mean")
    mean = np.concatenate([means[name] for name in names])
    sd = np.column_stack([noise.compartments, noise.prevalence, noise.incidence]).T.ravel()
    sd[np.isnan(mean)] = np.nan
    variable = np.repeat(names, len(times))
    return pd.DataFrame(
        {
            "time": np.tile(times, len(names)),
            "variable": variable,
            "mean": mean,
            "sd": sd,
            "q05": np.maximum(mean - Z90 * sd, 0),
            "q95": np.minimum(mean + Z90 * sd, np.where(variable == "prevalence", 1, np.inf)),
        }
    )


def findings(scenario: Scenario, solved: Mapping[str, Trajectories]) -> Findings:
    centre = solved.get(ODE.name)
    if centre is None:
        return Findings({KEY: None})
    try:
        noise = _deviations(scenario)
    except Unsupported as error:
        note = Caveat(
            "no-linear-noise",
            f"There is no linear noise approximation of the spread around the ODE: {error}.",
        )
        return Findings({KEY: None}, notes=[note])
    table = _table(scenario, centre, noise)
    return Findings({KEY: _summary(scenario, noise)}, {KEY: table})


def _points(share: float) -> str:
    shown = number(100 * share, 3)
    return f"{shown} percentage point{'' if shown == '1' else 's'}"


def _named(events: Sequence[str]) -> str:
    names = [repr(name) for name in events]
    return listed(names if len(names) <= _NAMES_SHOWN else [*names[: _NAMES_SHOWN - 1], "others"])


def _from_what_size(summary: Mapping[str, Any]) -> str:
    within = f"within {_points(summary['tolerance'])} of the ODE's prevalence at any one time"
    if (needed := summary["population_needed"]) is not None:
        alike = "the same shares at time 0"
        if summary["must_grow_too"]:
            alike += f" and with {_named(summary['must_grow_too'])} in proportion"
        return f"From about {number(needed, 2)} people on, with {alike}, 90% of runs are {within}."
    text = f"The ODE is taken to be enough if 90% of runs are {within}."
    if summary["does_not_scale"]:
        text += (
            f" No size is given for that: the rate of {_named(summary['does_not_scale'])} depends "
            "on numbers of people and not on shares, so another size has another ODE."
        )
    return text


def verdict(result: Result) -> str:
    """Whether chance matters at the scenario's own size. Empty if there is nothing to say."""
    summary, calendar = result.summary.get(KEY), result.studied.calendar
    if not summary or not summary["widest"] or not summary["tolerance"]:
        return ""
    here = f"With the {number(summary['population'])} people here"
    if not summary["reliable"]:
        return (
            f"{here}, do not rely on the ODE: at {calendar.name(summary['distance_at'])} cases are "
            "so few that runs may die out or lag far behind, which --engine counts shows."
        )
    return (
        f"{here}, the ODE is {'' if summary['enough'] else 'not '}enough: 90% of runs are within "
        f"{_points(summary['widest'])} of it at {calendar.name(summary['widest_at'])}, when they "
        "differ most."
    )


def sections(result: Result) -> list[Section]:
    if not (at_this_size := verdict(result)):
        return []
    text = f"{_from_what_size(result.summary[KEY])} {at_this_size}"
    method = "This is the linear noise approximation, and is about chance alone."
    if parts := ODE.leaves_out(result.studied):
        method += f" A larger population does not make up for leaving out {features_text(parts)}."
    return [Section("When is the ODE enough?", [text, method], charts=[figures.band(result)])]
