"""Scenarios that mean the same give the same answer, in every study and on every engine.

A case is a random scenario from features.py, one rewriting from rewritings.py and some studies from
studies.py. Any two of its figures that have the same meaning must agree. A new feature, rewriting
or study needs only its entry there. A case's id names all that is in it.
"""

import math
from collections import Counter
from copy import deepcopy
from itertools import combinations, pairwise
from random import Random
from typing import NamedTuple

import pytest
from equivalence.features import COURSES, FEATURES, mix, scenario_keys
from equivalence.rewritings import REWRITINGS
from equivalence.studies import STUDIES

import fadeout

# More than the usual four, since there are thousands of comparisons.
SIGMAS = 4.5


class Case(NamedTuple):
    rewriting: str
    course: str
    features: list[str]
    studies: list[str]

    def __str__(self):
        return "-".join([self.rewriting, self.course, *self.features])


def draw_cases(rounds, more_studies, seed):
    """In each round, one for each rewriting. The features and studies used least come first."""
    random, used, cases = Random(seed), Counter(), []

    def by_use(names, kind=""):
        # Few cases can have the study of partnerships, so it wins a tie.
        is_common = {name: name + kind != "partnerships()" for name in names}
        return sorted(names, key=lambda name: (used[name + kind], is_common[name], random.random()))

    for name, rewriting in list(REWRITINGS.items()) * rounds:
        features = mix(by_use(FEATURES), rewriting.not_with)
        others = [
            study for study in STUDIES if study not in {*rewriting.studies, *rewriting.alters}
        ]
        if "partnerships" not in features:
            others.remove("partnerships")
        course, studies = (
            by_use(COURSES)[0],
            rewriting.studies + by_use(others, "()")[:more_studies],
        )
        used.update([course, *features, *(f"{study}()" for study in studies)])
        cases.append(Case(name, course, features, studies))
    return cases


def figures(study, keys):
    """None if the study declines the scenario."""
    try:
        return list(STUDIES[study](fadeout.Scenario(**keys)))
    except fadeout.Unsupported:
        return None


def allowed_gap(one, other):
    numerical = max(one.tolerance, other.tolerance) * max(abs(one.value), 1)
    return SIGMAS * math.hypot(one.error, other.error) + numerical


def check(case):
    random, rewriting = Random(str(case)), REWRITINGS[case.rewriting]
    first = scenario_keys(case.course, case.features, random)
    second = deepcopy(first)
    rewriting.rewrite(first, second, random)
    pool, faults = [], []
    for study in case.studies:
        both = {"first": figures(study, first), "second": figures(study, second)}
        pool += [(side, study, figure) for side in both for figure in both[side] or []]
        if (both["first"] is None) != (both["second"] is None) and study not in rewriting.alters:
            faults.append(f"{study} declines only one of the two")
    compared = 0
    for (side, study, one), (other_side, other_study, other) in combinations(pool, 2):
        is_kept = side == other_side or not {one.quantity, study, other_study} & rewriting.alters
        if is_kept and one.meaning == other.meaning:
            compared += side != other_side
            if not abs(one.value - other.value) <= allowed_gap(one, other):
                faults.append(f"{side} {study} {one} / {other_side} {other_study} {other}")
    assert not faults, "\n".join(faults)
    assert compared


QUICK = draw_cases(rounds=1, more_studies=1, seed=1)
WIDER = draw_cases(rounds=2, more_studies=2, seed=2)


def quick_and_wider(quick, wider):
    cases = [*quick, *(pytest.param(case, marks=pytest.mark.thorough) for case in wider)]
    return pytest.mark.parametrize("case", cases, ids=str)


@quick_and_wider(QUICK[::3], [*QUICK[1::3], *QUICK[2::3], *WIDER])
def test_scenarios_that_mean_the_same_give_the_same_answer(case):
    check(case)


def test_the_first_round_of_cases_has_every_feature_and_study():
    assert {name for case in QUICK for name in case.features} == set(FEATURES)
    assert {name for case in QUICK for name in case.studies} == set(STUDIES)


@quick_and_wider(QUICK[1:2], WIDER[:4])
def test_more_recovery_never_lowers_the_chance_of_dying_out(case):
    keys = scenario_keys(case.course, case.features, Random(str(case)))
    chances = []
    for recovery in (1, 2.5, 3.5, 6):  # from well above the threshold to below it
        keys["parameters"]["recovery"] = recovery
        found = STUDIES["extinction"](fadeout.Scenario(**keys))
        chances.append({figure.engine: figure for figure in found if figure.name == "chance"})
    for less, more in pairwise(chances):
        for engine in less.keys() & more.keys():
            gap = allowed_gap(less[engine], more[engine])
            assert more[engine].value >= less[engine].value - gap, (less[engine], more[engine])


@pytest.mark.parametrize("course", ["SIS", "SIR"])
@pytest.mark.parametrize("rewriting", ["screening_as_an_event", "rounds_as_a_move"])
def test_treatment_that_leads_elsewhere_than_recovery_counts_towards_an_epidemic(rewriting, course):
    def size(keys):
        result = fadeout.extinction(fadeout.Scenario(**keys), engines=["branching"])
        return result.summary["outbreak_infections"]

    untreated = scenario_keys(course, [], Random(1))
    untreated["initial"]["R"] = 0
    first, second = deepcopy(untreated), deepcopy(untreated)
    REWRITINGS[rewriting].rewrite(first, second, Random(1))
    if course == "SIS":
        first["testing"]["cures"]["I"] = "R"
        (second["changes"][-1]["move"] if "changes" in second else second["events"][-1])["to"] = "R"
    assert size(first) == size(second) != size(untreated)
