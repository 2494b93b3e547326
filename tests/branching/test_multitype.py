import pytest

from fadeout.branching import extinction_probability
from fadeout.models import Model
from fadeout.scenarios import load
from support import birth_death, event, sis


def test_school_reference_values():
    school = load("school")
    male, female = (extinction_probability(school, {name: 1}) for name in ("Im", "If"))
    assert (male, female) == pytest.approx((0.637807, 0.668127), abs=5e-7)
    assert extinction_probability(school, {"Im": 2, "If": 3}) == pytest.approx(male**2 * female**3)
    assert extinction_probability(school, 2) == pytest.approx(((male + female) / 2) ** 2)
    assert extinction_probability(school, 0) == 1


@pytest.mark.parametrize("r0", [0, 0.5, 1, 1 + 1e-9, 1.0001, 3, 1e6])
def test_one_type_gives_one_over_r0(r0):
    expected = 1 / max(r0, 1)
    assert extinction_probability(sis(r0)) == pytest.approx(expected, abs=1e-13)
    assert extinction_probability(birth_death(r0, 1)) == pytest.approx(expected, abs=1e-13)


def test_a_latent_stage_that_people_may_leave():
    seir = Model(
        infected=["E", "I"],
        initial={"S": 990, "E": 0, "I": 10, "R": 0},
        events=[
            event("S", "E", 4, by="I"),
            event("E", "I", 3),
            event("E", "R", 1),
            event("I", "R", 1),
        ],
    )
    # Three latent cases in four become infectious, so R0 = 3.
    assert extinction_probability(seir, {"I": 1}) == pytest.approx(1 / 3)
    assert extinction_probability(seir, {"E": 1}) == pytest.approx(1 / 4 + 3 / 4 / 3)


def test_a_case_that_never_ends_never_dies_out():
    assert extinction_probability(sis(beta=2, recovery=0)) == 0
    assert extinction_probability(sis(beta=0, recovery=0)) == 0


def test_a_chain_of_critical_types_dies_out_unless_it_feeds_a_growing_one():
    def chain(last_birth):
        births = [event(name, [name, name], 1) for name in "AB"] + [
            event("C", ["C", "C"], last_birth)
        ]
        spills = [event("A", ["A", "B"], 1), event("B", ["B", "C"], 1)]
        deaths = [event(list("ABC"), None, 1)]
        return Model(
            infected=list("ABC"), initial=dict.fromkeys("ABC", 0), events=births + spills + deaths
        )

    assert extinction_probability(chain(1), {"A": 1}) == 1
    # With q(C) = 1/2, q(B) is the smaller root of q^2 - 5q/2 + 1.
    assert extinction_probability(chain(2), {"B": 1}) == pytest.approx(0.5)


def test_importation_is_left_out():
    assert extinction_probability(sis(events=[event("S", "I", 0.1)])) == pytest.approx(1 / 3)
