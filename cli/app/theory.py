"""Which θ, if any, is the right one for a scenario's agents, and why in plain words."""

from contextlib import suppress
from typing import NamedTuple

from ...analysis.results.formatting import plain_words
from ...analysis.solvers.choice import following
from ...analysis.solvers.early_spread import EarlySpread
from ...analysis.solvers.engines.branching import BRANCHING
from ...analysis.solvers.engines.in_couples import PARTNERSHIP_BRANCHING
from ...analysis.solvers.engines.interface import Need, Solver
from ...analysis.solvers.extinction_theory import chance_by
from ...models.errors import Unsupported
from ...scenarios.scenario import Scenario

# For the keys by which engines name what they cannot follow.
_IN_WORDS = {
    "contacts.same_sex": "same-sex couples",
    "contacts.same_age": "a preference for partners of one's own age",
    "people.debut": "a wait before sexual debut",
    "testing.delay": "a wait for treatment",
    "testing.retest_after": "retesting",
    "notification.delay": "a wait before partners are told",
    "notification.look_back": "telling former partners",
    "[people]": "ages and personal traits",
    "[activity]": "differences in activity",
}


class Expectation(NamedTuple):
    """What theory says of an introduction."""

    theta: float | None  # the chance that it dies out among these agents
    about: str  # whom `theta` is for, or why there is none
    if_mixed: float | None  # the same under random mixing, if that is another population
    r0: float | None  # under random mixing


def why_no_theory(scenario: Scenario, if_mixed: Solver, in_couples: Solver) -> str:
    """For agents whom neither of these large-population limits follows."""
    if scenario.contacts.given:
        return "only simulation can follow a given network of contacts"
    solver, opening = if_mixed, "the theory of random mixing leaves out"
    if scenario.contacts.kind == "partnerships":
        solver, opening = in_couples, "the theory of couples cannot follow"
    if missing := solver.leaves_out(scenario):
        return f"{opening} {_IN_WORDS.get(missing[0]) or plain_words(missing[0])}"
    return "there are too many kinds of people for the theory of couples"


def expectation(spread: EarlySpread) -> Expectation:
    scenario = spread.scenario
    if_mixed = r0 = None
    if scenario.compiled.has_rates:
        with suppress(Unsupported):
            r0 = float(spread.r0)
            if_mixed = float(chance_by(BRANCHING, spread))
    # θ is for the values of time 0.
    held = scenario.set({"changes": []}) if scenario.changes else scenario
    solver = following(Need.CHANCE, held)[0]
    if solver.is_random:
        reason = why_no_theory(held, BRANCHING, PARTNERSHIP_BRANCHING)
        return Expectation(None, reason, if_mixed, r0)
    try:
        theta = float(chance_by(solver, spread))
    except Unsupported as error:
        return Expectation(None, plain_words(error.problem), if_mixed, r0)
    if not solver.follows_contacts:
        return Expectation(theta, "for people with no lasting partners", None, r0)
    about = "for people in couples" + ("" if held is scenario else ", if nothing changed")
    return Expectation(theta, about, if_mixed, r0)
