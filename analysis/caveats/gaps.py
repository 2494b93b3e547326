"""Why two methods give different figures for one scenario, in a sentence each."""

from collections.abc import Mapping
from typing import NamedTuple

from ...models.features import CONTACTS
from ...scenarios.scenario import Scenario
from ..engines.agents import AGENTS
from ..engines.branching import BRANCHING
from ..engines.counts import COUNTS
from ..engines.couples import PARTNERSHIP_BRANCHING, PARTNERSHIP_ODE
from ..engines.exact import EXACT
from ..engines.ode import ODE
from ..engines.protocols import Engine
from ..engines.registry import label_of
from ..results.formatting import number
from ..results.words import features_text

_TOO_SMALL_TO_SEE = 0.0005  # figures are shown to a tenth of a point

_ONE_TYPE = (
    "the rule of thumb takes no account of who the first case is, how infection runs, or what "
    "changes before the horizon"
)
_COUPLES = "in a couple, contacts go to the same partner, who may be infected already"
_FEW_TO_INFECT = (
    "among {size} people the first cases use up some of those left to infect, and even an "
    "outbreak that has grown can end"
)
_EPIDEMICS = (
    "among {size} people an outbreak that ends may have been an epidemic, which only an infinite "
    "population counts as dying out"
)
_CHANCE = "among {size} people chance moves prevalence about, and can end the infection altogether"


class Share(NamedTuple):
    """A share. One that comes from runs has the ends of its 95% interval."""

    estimate: float
    low: float | None = None
    high: float | None = None


class Contrast(NamedTuple):
    """Two methods that differ in one assumption."""

    simpler: Engine
    fuller: Engine
    reason: str
    simpler_label: str | None = None  # if it does not go by its name


IN_EXTINCTION = (
    Contrast(ODE, BRANCHING, _ONE_TYPE, ODE.rule_of_thumb),
    Contrast(BRANCHING, EXACT, _FEW_TO_INFECT),
    Contrast(BRANCHING, COUNTS, _FEW_TO_INFECT),
    Contrast(BRANCHING, PARTNERSHIP_BRANCHING, _COUPLES),
    Contrast(PARTNERSHIP_BRANCHING, AGENTS, _FEW_TO_INFECT),
)
IN_PREVALENCE = (
    Contrast(ODE, EXACT, _CHANCE),
    Contrast(ODE, COUNTS, _CHANCE),
    Contrast(ODE, PARTNERSHIP_ODE, _COUPLES),
    Contrast(PARTNERSHIP_ODE, AGENTS, _CHANCE),
)


def _sentence(scenario: Scenario, contrast: Contrast, simple: Share, full: Share) -> str:
    simpler = f"the {label_of(contrast.simpler_label or contrast.simpler.name)}"
    fuller = f"The {contrast.fuller.label}"
    gap = full.estimate - simple.estimate
    points = f"{number(100 * abs(gap), 2)} points {'above' if gap > 0 else 'below'}"
    if full.low is not None and full.high is not None and full.low <= simple.estimate <= full.high:
        return f"{fuller} agrees with {simpler}, within the error of its runs."
    if full.low is not None and full.high is not None and abs(gap) < full.high - full.low:
        return f"{fuller} is {points} {simpler}, which may be only the error of its runs."
    if abs(gap) < _TOO_SMALL_TO_SEE:
        return f"{fuller} agrees with {simpler}."
    reason = _EPIDEMICS if contrast.reason == _FEW_TO_INFECT and gap < 0 else contrast.reason
    reason = reason.format(size=f"{scenario.compiled.start.sum():,.0f}")
    left_out = [set(engine.leaves_out(scenario)) for engine in (contrast.simpler, contrast.fuller)]
    if uneven := sorted(left_out[0].symmetric_difference(left_out[1]) - {CONTACTS}):
        reason = f"only one of the two follows {features_text(uneven)}; and besides, {reason}"
    return f"{fuller} is {points} {simpler}: {reason}."


def gaps_between(
    scenario: Scenario, figures: Mapping[str, Share], contrasts: tuple[Contrast, ...]
) -> list[str]:
    """One paragraph or none, from the contrasts for which `figures` has both engines."""
    sentences = [
        _sentence(scenario, contrast, figures[contrast.simpler.name], figures[contrast.fuller.name])
        for contrast in contrasts
        if contrast.simpler.name in figures and contrast.fuller.name in figures
    ]
    return [" ".join(sentences)] if sentences else []
