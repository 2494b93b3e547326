"""What the app and the page for a class say of introductions, and of their theory."""

import math
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from ...models.errors import Unsupported
from ...models.index_cases import TakeOff
from ...scenarios.scenario import Scenario
from ..engines.branching import BRANCHING
from ..engines.choice import following
from ..engines.couples import PARTNERSHIP_BRANCHING
from ..engines.protocols import ChanceEngine, Engine, Simulator
from ..results.figures.style import BLUE, GREEN, GREY, PURPLE, VERMILION
from ..results.formatting import counted, percent, reproduction_text
from ..results.words import assuming, features_text, of_which_infection, span_text
from ..theory.early_spread import EarlySpread
from .runs import Outcome
from .transmission_trees import Story

OUTCOME_COLOURS = {
    Outcome.DIED_OUT: BLUE,
    Outcome.ENDED: GREEN,
    Outcome.LASTED: VERMILION,
    Outcome.TOOK_OFF: PURPLE,
    Outcome.UNDECIDED: GREY,
}


def meaning(scenario: Scenario, rule: TakeOff) -> str:
    """Of each outcome that these introductions can have."""
    span = span_text(scenario.settings.horizon)
    introduction = f"An introduction{of_which_infection(scenario)}"
    if level := scenario.extinction.outbreak:
        return (
            f"{introduction} took off if {level:,} people were infected at once, and died out if "
            f"it ended before that. With neither after {span}, it is undecided."
        )
    text = f"{introduction} lasted if someone is still infected after {span}."
    if not rule.epidemic:
        return f"{text} If not, it died out."
    return (
        f"{text} If not, it ended after an epidemic if it caused {rule.epidemic:,} infections or "
        "more, and died out if it caused fewer."
    )


def why_stopped(scenario: Scenario, rule: TakeOff, stopped: Iterable[str]) -> str:
    """`stopped` has the outcomes of the paths that are drawn with an arrow."""
    reasons = {
        Outcome.LASTED: f"with {rule.infected or 0:,} infected at once, it is all but sure to last",
        Outcome.TOOK_OFF: "it had taken off"
        if scenario.extinction.outbreak
        else f"with {rule.infections or 0:,} infections, it had taken off as an epidemic",
    }
    text = "; or, ".join(reasons[Outcome(outcome)] for outcome in sorted(set(stopped)))
    return text and f"A path with an arrow goes on, but was followed no further: {text}."


def how_it_went(story: Story) -> str:
    span, cases = span_text(story.years), counted(story.cases, "case")
    infected = f"{story.infected[-1]:,}"
    if story.outcome is Outcome.LASTED and story.was_stopped:
        return f"It lasted: with {infected} infected after {span}, it is all but sure to go on."
    return {
        Outcome.LASTED: f"It lasted: {infected} still infected after {span} and {cases}.",
        Outcome.ENDED: f"It ended after an epidemic of {cases}, which took {span}.",
        Outcome.UNDECIDED: f"It is still undecided after {span} and {cases}.",
    }.get(story.outcome, f"It {story.outcome} after {span} and {cases}.")


def r0_sentence(spread: EarlySpread) -> str:
    """With no full stop; empty if there is no R0."""
    scenario, r0 = spread.scenario, math.nan
    with suppress(Unsupported):
        r0 = float(spread.r0)
    if math.isnan(r0):
        return ""
    name = "the invasion number" if scenario.extinction.resident else "R₀"
    if not is_threshold(spread):
        name += " at the start"
    clause = assuming(BRANCHING.leaves_out(scenario), scenario.meets_dated_changes)
    text = f"{clause}, {name} would be" if clause else f"here {name} is"
    return f"{text[0].upper()}{text[1:]} {reproduction_text(r0)}"


def is_threshold(spread: EarlySpread) -> bool:
    """Whether its R0 holds for the long run, dated changes apart."""
    return bool(spread.long_run) if spread.follows_time else spread.starts_steady


class Expectation(NamedTuple):
    """What theory says of the chance that an introduction dies out by the horizon."""

    chance: float | None  # from the theory that follows the whole scenario, if one does
    text: str  # which gives that chance, or says why there is none
    simpler: float | None  # from `branching`, if that leaves something out
    left_out: list[str]  # by `branching`


def why_no_theory(scenario: Scenario, if_mixed: Engine, in_couples: Engine) -> str:
    """For agents whom neither of these large-population limits follows."""
    if scenario.contacts.given:
        return "only simulation can follow a given network of contacts"
    engine = in_couples if scenario.contacts.kind == "partnerships" else if_mixed
    if missing := engine.leaves_out(scenario):
        return f"the {engine.label} cannot follow {features_text(missing[:1])}"
    return "there are too many kinds of people for the theory of couples"


def expectation(spread: EarlySpread) -> Expectation:
    scenario, simpler = spread.scenario, None
    left_out = BRANCHING.leaves_out(scenario)
    if left_out and scenario.compiled.has_rates:
        with suppress(Unsupported):
            simpler = float(BRANCHING.chance(spread))
    reason = ""
    for engine in following((ChanceEngine, Simulator), scenario):
        if isinstance(engine, Simulator):
            break
        try:
            chance = float(engine.chance(spread))
        except Unsupported:
            reason = f"the {engine.label} cannot work out a chance for these values"
            continue
        people = "people in couples" if engine.follows_contacts else "people"
        span = span_text(scenario.settings.horizon)
        text = f"In theory, {percent(chance)} of introductions die out within {span}, among very "
        text += f"many {people}."
        return Expectation(chance, text, simpler, left_out)
    reason = reason or why_no_theory(scenario, BRANCHING, PARTNERSHIP_BRANCHING)
    return Expectation(None, f"No theory applies here: {reason}.", simpler, left_out)
