"""Studies of many points that follow a yearly pulse, and what is said when they do not."""

import math

import pytest

from fadeout.analysis import extinction, simulate, sweep, threshold
from fadeout.branching.timing import course_of
from fadeout.scenarios import Scenario

CATCH = {"name": "infection", "from": "S", "to": "I", "by": ["I"], "rate": "beta"}
CURE = {"name": "cure", "from": "I", "to": "S", "rate": 2}
PULSE = {"at": 1, "every": 1, "move": {"name": "pulse", "from": "I", "to": "S", "share": "cover"}}


def pulsed(**keys):
    usual = {
        "infected": ["I"],
        "initial": {"S": 9900, "I": 100},
        "parameters": {"beta": 3, "cover": 0.2},
        "events": [CATCH, CURE],
        "changes": [PULSE],
    }
    return Scenario(**usual | keys)


def dies_out(cover):
    """A year of births at 3 and deaths at 2 takes 1 / survival from u to u / e + 3 (1 - 1 / e)."""
    return 1 - max(1 - 1 / (math.e * (1 - cover)), 0) / (3 * (1 - 1 / math.e))


def test_a_sweep_follows_the_pulse_on_request():
    covers = [0, 0.4, 0.7]
    asked = {"measures": ["extinction"], "engines": ["branching"], "with_changes": True}
    table = sweep(pulsed(), {"cover": covers}, **asked).table
    assert table.extinction.tolist() == pytest.approx([dies_out(c) for c in covers], abs=1e-7)


@pytest.mark.filterwarnings("ignore::fadeout.FadeoutWarning")
def test_runs_follow_the_pulse_on_request():
    scenario = pulsed().set({"extinction.outbreak": 300})
    asked = {"measures": ["extinction"], "engines": ["counts"], "runs": 4000, "seed": 1}
    found = sweep(scenario, {"cover": [0.3]}, with_changes=True, **asked).table.extinction[0]
    chance = dies_out(0.3)
    assert found == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / 4000))


def test_the_coverage_that_a_pulse_needs():
    found = threshold(pulsed(), "cover", (0.5, 0.9), with_changes=True)
    assert dies_out(found.summary["estimate"]) == pytest.approx(0.9, abs=1e-7)


@pytest.mark.filterwarnings("ignore::fadeout.FadeoutWarning")
def test_a_parameter_that_only_moves_use_is_said_to_do_nothing():
    searched = threshold(pulsed(), "cover", (0, 0.9))
    swept = sweep(pulsed(), {"cover": [0, 0.9]}, measures=["extinction"], engines=["branching"])
    for found in (searched, swept):
        assert found.sections()[0].text[0].startswith("Varying cover does nothing")
        assert "--with-changes" in found.warnings[0]
    assert threshold(pulsed(), "beta", (1, 3)).warnings == []


def test_imports_that_swell_the_population_are_named_as_the_cause():
    imports = {"at": 0.25, "every": 1, "move": {"to": "I", "people": 1}}
    scenario = pulsed(changes=[PULSE, imports]).set({"extinction.until": 2})
    notes = " ".join(extinction(scenario, engines=["branching"]).notes)
    assert "they still arrive" in notes
    assert "balance arrivals" not in notes


@pytest.mark.parametrize("swing", [0.1, 0.3, 0.5, 0.8])  # rounding decides which would go wrong
def test_seasons_exactly_on_the_threshold_end_in_extinction(swing):
    parameters = {"beta": f"3 * (1 + {swing} * cos(2 * pi * t))"}
    parameters |= {"speed": {"times": [0, 0.5], "values": [1, 2], "every": 1}}
    events = [CATCH, CURE | {"rate": "2 * speed / (1 + I / 200)"}]
    scenario = pulsed(
        parameters=parameters, events=events, changes=[], initial={"S": 990, "I": 10, "V": 0}
    )
    cycle = course_of(scenario.compiled).cycle
    assert cycle.at(0.0)[0].tolist() == [0]
    assert cycle.fastest_growth == pytest.approx(0, abs=1e-9)


def test_incidence_is_drawn_per_year_and_moves_are_named():
    endemic = pulsed(initial={"S": 2000, "I": 1000}).set({"cover": 0, "run.until": 2})
    ax = simulate(endemic.set({"run.every": 0.3}), engines=["ode"]).plot("incidence")
    drawn = {line.get_label(): line for line in ax.lines}
    assert drawn["ode"].get_ydata()[1:] == pytest.approx(2000, rel=1e-4)
    assert list(drawn["pulse"].get_xdata()) == [1]
