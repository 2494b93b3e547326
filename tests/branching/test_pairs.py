import numpy as np
import pytest

from fadeout.analysis import extinction
from fadeout.branching import extinction_probability, partnership_branching
from fadeout.models import Unsupported
from fadeout.scenarios import load
from support import assert_estimate, pairs, sis


def test_reference_values():
    actual = partnership_branching(sis(per_partner=10, contacts=pairs()))
    assert [actual.by_unit["I"], actual.by_unit["S+I"], actual.extinction] == pytest.approx(
        [7 / 15, 17 / 45, 0.4]
    )


@pytest.mark.parametrize("separate", [0.2, 0.5, 2, 30, 100])
def test_the_threshold_is_where_extinction_becomes_certain(separate):
    actual = partnership_branching(sis(per_partner=10, contacts=pairs(separate=separate)))
    # Expected numbers of infected singles, discordant couples and infected couples.
    change = [[-7, separate, 2 * separate], [6, -11 - separate, 2], [0, 10, -2 - separate]]
    growth = np.linalg.eigvals(change).real.max()
    assert actual.growth_rate == pytest.approx(growth)
    assert (actual.threshold > 1) == (actual.extinction < 1) == (growth > 0)


def test_its_well_mixed_limits():
    mixed = extinction_probability(load("school"))
    for settings in ({"casual": 1}, {"form": 2e7, "separate": 1e7}):
        school = load("school", {f"contacts.{key}": value for key, value in settings.items()})
        assert partnership_branching(school).extinction == pytest.approx(mixed, abs=1e-5)


@pytest.mark.thorough
def test_two_sexes_with_casual_contacts_match_the_agents():
    settings = {"k": 1.6, "extinction.outbreak": 16, "population": 1500}
    result = extinction(load("school", settings), engines=["agents"], runs=8000)
    assert_estimate(result, "agents", result.summary["partnership_branching"])
    assert result.summary["engines"]["agents"]["low"] > result.summary["branching"]


def test_it_declines_concurrency():
    with pytest.raises(Unsupported, match="max_partners = 1"):
        partnership_branching(sis(contacts=pairs(max_partners=2)))
