"""Where a case is put by treatment, or to be rid of infection, whatever the order of anything."""

import pytest

from fadeout.abm import Epidemic
from fadeout.analysis import equilibria, simulate
from fadeout.branching import partnership_branching
from fadeout.models.care import cures_of
from fadeout.models.errors import InputError, Unsupported
from fadeout.scenarios import Scenario, load
from support import assert_mean, event, sis

BREAKTHROUGH, INFECTION = event("V", "I", 0.5, "I"), event("S", "I", 5, "I")
SCREENED = {"screening": [{"rate": 1}]}


@pytest.fixture(params=[1, -1], ids=["forwards", "backwards"])
def build(request):
    def ordered(events, infected=("I",), testing=None, keys=None, **initial):
        cures = dict(list((testing or {}).items())[:: request.param])
        return Scenario(
            infected=infected[:: request.param],
            initial=dict(list(initial.items())[:: request.param]),
            events=events[:: request.param],
            **({"testing": {"cures": cures}} if cures else {}) | (keys or {}),
        )

    return ordered


def chances(scenario, name):
    table, features = scenario.compiled.table, scenario.compiled.agents.features[0]
    outcomes = cures_of(table, features, [table])[0][0][scenario.layout.index[name]]
    return {scenario.compartments[place]: chance for place, chance in outcomes.items() if chance}


def cure(scenario, name):
    (certain,) = chances(scenario, name)
    return certain


@pytest.mark.parametrize(
    ("rest", "vaccinated", "expected"),
    [
        ([event("I", "S", 1)], 50, "S"),
        ([event("I", "V", 1)], 0, "V"),
        ([event("I", "R", 1), event("R", "S", 1), event("S", "V", 1)], 50, "S"),
        ([event("I", "R", 1)], 0, "S"),
    ],
    ids=["recovery", "partial immunity", "waning", "nobody is ever in V"],
)
def test_treatment_follows_recovery(build, rest, vaccinated, expected):
    events = [BREAKTHROUGH, INFECTION, *rest]
    scenario = build(events, keys=SCREENED, V=vaccinated, S=90, I=10, R=0)
    assert cure(scenario, "I") == expected


def test_treatment_that_recovery_does_not_settle_is_a_question(build):
    # The vaccinated skip E, which does not make V the only origin of I.
    events = [BREAKTHROUGH, event("S", "E", 5, "I"), event("E", "I", 9), event("I", "R", 1)]
    people = {"V": 50, "S": 90, "E": 0, "I": 10, "R": 0}
    with pytest.raises(InputError, match=r"testing\.cures.*'S' or 'V'"):
        build(events, ("E", "I"), keys=SCREENED, **people)
    assert cure(build(events, ("E", "I"), {"I": "R"}, SCREENED, **people), "E") == "S"
    with pytest.raises(InputError, match=r"testing\.cures"):
        Epidemic(build(events, ("E", "I"), **people), seed=1).agents[0].treat()


EITHER_WAY = {"S": 0.3, "V": 0.7}


@pytest.mark.parametrize(
    "rest",
    [
        [event("I", EITHER_WAY, 0, name="recovery")],
        [event("I", EITHER_WAY, 1, name="a"), event("I", EITHER_WAY, 2, name="b")],
        [event("I", {"S": 0.3, "R": 0.7}, 1, name="recovery"), event("R", "V", 1)],
        [event("I", {"S": 0.15, "V": 0.35, "I": 0.3, "R": 0.2}, 1, name="recovery")],
        [event("I", "R", 1), event("R", EITHER_WAY, 1, name="waning"), event("I", None, 1)],
    ],
    ids=["at no rate", "by two events", "one by waning", "among others", "both by waning"],
)
def test_treatment_takes_the_chances_of_recovery(build, rest):
    scenario = build([BREAKTHROUGH, INFECTION, *rest], keys=SCREENED, V=50, S=90, I=10, R=0)
    assert chances(scenario, "I") == pytest.approx(EITHER_WAY)


@pytest.mark.parametrize(
    "rest",
    [
        [event("I", "S", 1), event("I", "V", 1)],
        [event("I", EITHER_WAY, 1, name="recovery"), event("I", "S", 1)],
        [event("I", {"S": "I / N", "V": "1 - I / N"}, 1, name="recovery")],
    ],
    ids=["competing events", "unlike chances", "chances that vary"],
)
def test_recoveries_with_no_one_set_of_chances_are_a_question(build, rest):
    with pytest.raises(InputError, match=r"testing\.cures.*'S' or 'V'"):
        build([BREAKTHROUGH, INFECTION, *rest], keys=SCREENED, V=50, S=90, I=10)


def test_screening_the_school_is_the_same_as_a_programme_and_as_an_event():
    changes = [{"at": 1, "set": {"p": 0}}, {"at": 2, "set": {"p": 1}}]
    school = load("school", {"changes": changes, "run.until": 3, "run.every": 1})
    as_event, as_programme = (
        simulate(scenario, engines=["partnership_ode"]).series("Em").to_numpy()
        for scenario in (school.set(screening=1.5), school.set({"screening": [{"rate": 1.5}]}))
    )
    assert as_programme == pytest.approx(as_event, rel=1e-5)


def test_agents_are_treated_by_the_chances_of_the_day(build):
    events = [event(one, "I", 0, "I") for one in "SV"]
    events += [event("I", {"S": "1 - p", "V": "p"}, 0, name="recovery")]
    keys = {
        "parameters": {"p": 0.7},
        "changes": [{"at": 1, "set": {"p": 0.1}}],
        "screening": [{"at": [0.5, 1.5]}],
        "testing": {"failure": 0.4},
        "run": {"until": 2, "every": 1},
    }
    result = simulate(build(events, keys=keys, S=1, V=1, I=1000), engines=["agents"], runs=400)
    assert_mean(result, "agents", "V", [1 + 600 * 0.7, 1 + 600 * 0.7 + 240 * 0.1])
    assert_mean(result, "agents", "I", [400, 160])


def test_treatment_keeps_the_age_that_a_case_has_reached(build):
    events = [event("S_young", "I", 5, "I"), event("I", "R", 1)]
    strata = {"age": {"levels": ["young", "old"], "ageing": {"young": 5}}}
    assert cure(build(events, keys={"strata": strata}, S=90, I=10, R=0), "I_old") == "S_old"


def test_couples_are_treated_as_if_an_empty_compartment_were_not_there(build):
    keys = SCREENED | {"contacts": {"kind": "partnerships", "form": 9, "separate": 9}}
    events = [INFECTION, event("I", "S", 0.2)]
    plain, wider = (
        simulate(scenario, engines=["partnership_ode"]).series("prevalence").to_numpy()
        for scenario in (
            build(events, keys=keys, S=90, I=10),
            build([BREAKTHROUGH, *events], keys=keys, V=0, S=90, I=10),
        )
    )
    assert wider == pytest.approx(plain, rel=1e-5)


def test_every_matching_cure_acts(build):
    def sites(**cures):
        strata = {"a": {"levels": ["no_a", "at_a"]}, "b": {"levels": ["no_b", "at_b"]}}
        events = [event("no_a", "at_a", 2, "at_b"), event("no_b", "at_b", 2, "at_a")]
        return build(events, ("at_a", "at_b"), cures, SCREENED | {"strata": strata}, P=100, Q=0)

    assert cure(sites(at_a="no_a", at_b="no_b"), "P_at_a_at_b") == "P_no_a_no_b"
    assert cure(sites(at_a="Q_no_a", at_b="no_b"), "P_at_a_at_b") == "Q_no_a_no_b"
    for conflicting in ({"at_a": "P", "at_b": "Q"}, {"at_a": "no_a", "at_b": "at_a"}):
        with pytest.raises(InputError, match=r"testing\.cures.*is sent to"):
            sites(**conflicting)


@pytest.mark.parametrize("recovered", ["S", "V", "R"])
def test_infected_arrivals_come_where_people_can_be(build, recovered):
    events = [BREAKTHROUGH, INFECTION, event("I", recovered, 1)]
    events += [event(None, "I", 30), event(["S", "V", "I", "R"], None, 0.25)]
    found = equilibria(build(events, V=0, S=90, I=10, R=0))
    assert found.r0 == pytest.approx(5 / 1.25)


def test_infected_arrivals_that_nothing_settles_are_a_question(build):
    events = [BREAKTHROUGH, INFECTION, event("I", "R", 1), event("S", "V", 0.25)]
    events += [event(None, "I", 30, name="travel"), event(["S", "V", "I", "R"], None, 0.25)]
    with pytest.raises(Unsupported, match=r"'travel' brings in cases.*'S' or 'V'"):
        equilibria(build(events, V=0, S=90, I=10, R=0))
    like_others = build([*events, event(None, "S", 70)], V=0, S=90, I=10, R=0)
    assert equilibria(like_others).r0 == pytest.approx((5 + 0.5) / 2 / 1.25)


def test_a_birth_is_the_new_case_whatever_the_order_of_compartments(build):
    """A gives birth once, as it becomes B, which goes on to be A half of the time."""
    events = [event("A", ["B", "C"], 1), event("B", "A", 1), event("B", "S", 1)]
    events += [event("C", "A", 1), event("C", "S", 3)]
    scenario = build(events, ("A", "B", "C"), S=9, A=1, B=0, C=0)
    assert equilibria(scenario).r0 == pytest.approx(2 / 4)


@pytest.mark.parametrize(
    ("keys", "key"),
    [({"population": 0}, "population"), ({"population": "40%"}, "population"), ({}, "initial")],
)
def test_a_population_of_nobody_is_refused(keys, key):
    with pytest.raises(InputError) as refusal:
        sis(**keys) if keys else sis(size=0, cases=0)
    assert refusal.value.key == key


def test_the_threshold_of_couples_is_the_same_in_any_order():
    def threshold(*infected):
        events = [event("S", "E", 5, "I"), event("E", "I", 2), event("I", "S", 0.5)]
        initial = {"S": 90} | dict.fromkeys(infected, 5)
        contacts = {"kind": "partnerships", "form": 9, "separate": 3}
        scenario = Scenario(infected=infected, initial=initial, events=events, contacts=contacts)
        return partnership_branching(scenario, 1).threshold

    assert threshold("E", "I") == pytest.approx(threshold("I", "E"))
