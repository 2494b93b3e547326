"""`exact` where it iterates, and the bounds that it puts on its own error."""

import math
from fractions import Fraction
from functools import cache

import numpy as np
import pytest
from scipy.sparse.linalg import bicgstab

from fadeout.analysis import extinction
from fadeout.branching import MasterEquation
from fadeout.branching.master import chains, equations
from fadeout.branching.master import transient as counted
from fadeout.branching.master.budget import FULL
from fadeout.models import Unsupported
from fadeout.scenarios import load
from support import codes, event, sis

BETA, PEOPLE, LEVEL, INFECTIONS = Fraction(3, 2), 18, 15, 9


def disguised_sis(people=PEOPLE):
    """Cases wander among four names that make no difference, so the answers are those of SIS."""
    names = ["I", "J", "K", "L"]
    events = [event("S", "I", float(BETA), names), event(names, "S", 1)]
    events += [event(name, names[index - 1], index + 0.5) for index, name in enumerate(names)]
    initial = dict.fromkeys(names, 0) | {"S": people - 1, "I": 1}
    return sis().set(infected=names, initial=initial, events=events)


def odds_of_a_case(cases, people=PEOPLE):
    """That the next event is an infection, and not a recovery."""
    return BETA * (people - cases) / people


def ruin(level, people=PEOPLE):
    terms = (
        math.prod(1 / odds_of_a_case(n, people) for n in range(1, k)) for k in range(2, level + 1)
    )
    return float(1 - 1 / (1 + sum(terms)))


@cache
def dying_within(cases, infections):
    if cases == 0 or cases == LEVEL or infections == 0:
        return Fraction(cases == 0)
    odds = odds_of_a_case(cases)
    rising, falling = dying_within(cases + 1, infections - 1), dying_within(cases - 1, infections)
    return (odds * rising + falling) / (odds + 1)


def mean_years():
    visits = (math.prod(map(odds_of_a_case, range(1, k))) for k in range(1, PEOPLE + 1))
    return float(sum(Fraction(times, cases) for cases, times in enumerate(visits, 1)))


def error_and_bound(question):
    exact = MasterEquation(disguised_sis())
    if question == "mean time":
        return abs(exact.mean_time() / mean_years() - 1), exact.error_bounds["mean_time"]
    if question == "chance":
        error = exact.extinction(LEVEL) - ruin(LEVEL)
    else:
        error = exact.extinction(LEVEL, infections=INFECTIONS) - dying_within(1, INFECTIONS)
    return abs(error), exact.error_bounds["extinction"]


QUESTIONS = ["chance", "chance within a count", "mean time"]


@pytest.mark.parametrize("question", QUESTIONS)
def test_iterations_meet_the_closed_forms_within_their_bound(question):
    error, bound = error_and_bound(question)
    assert error <= bound < 1e-8


@pytest.mark.parametrize("question", QUESTIONS)
def test_the_bound_holds_and_is_near_the_error_of_a_solver_that_is_wrong(question, monkeypatch):
    def a_little_short(matrix, wanted, **_):
        return bicgstab(matrix, wanted, rtol=1e-12)[0] * (1 - 1e-5), 0

    monkeypatch.setattr(equations, "bicgstab", a_little_short)
    for module in (chains, counted):
        monkeypatch.setattr(module, "AIM", 5e-5)
    error, bound = error_and_bound(question)
    assert 5e-6 < error <= bound < 5 * error


@pytest.mark.parametrize("question", QUESTIONS)
@pytest.mark.parametrize("fault", [0.0, np.nan])
def test_iterations_that_fail_give_no_answer(question, fault, monkeypatch):
    monkeypatch.setattr(equations, "bicgstab", lambda _, wanted, **__: (fault * wanted, 0))
    with pytest.raises(Unsupported, match="cannot bound its error"):
        error_and_bound(question)


def test_iterations_agree_with_complete_factors_on_the_school(monkeypatch):
    def answers():
        exact = MasterEquation(load("school", population=9), {"Im": 1})
        actual = [exact.extinction(5), exact.extinction(5, infections=6), exact.mean_time()]
        return np.array(actual), exact.quasi_stationary().probability.to_numpy()

    monkeypatch.setattr(equations, "_WIDEST_CUT", 0)
    iterated, settled = answers()
    monkeypatch.setattr(equations, "_WIDEST_CUT", math.inf)
    direct, settled_directly = answers()
    assert iterated == pytest.approx(direct, rel=1e-8)
    assert np.abs(settled - settled_directly).sum() < 1e-8


def test_work_is_limited():
    exact = MasterEquation(disguised_sis())
    exact.budget = FULL._replace(work=1e5)
    with pytest.raises(Unsupported, match="more iterations"):
        exact.extinction(LEVEL)


def test_a_large_chain_is_solved_only_when_asked_for():
    scenario = disguised_sis(1000).set(
        {"extinction.outbreak": 34, "extinction.introduce": {"I": 1}}
    )
    tried = extinction(scenario, engines=["branching"])
    assert tried.summary["exact"] is None
    assert any("66,045 states" in note and "--engine exact" in note for note in tried.notes)
    asked = extinction(scenario, engines=["exact"])
    assert abs(asked.summary["exact"] - ruin(34, 1000)) <= asked.summary["exact_error_bound"] < 1e-8
    assert "numerical-error" in codes(asked.notes)
