"""Studies of many points that follow a yearly pulse."""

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
        "extinction": {"until": 6},
    }
    return Scenario(**usual | keys)


def dies_out(cover):
    """A year of births at 3 and deaths at 2 takes 1 / survival from u to u / e + 3 (1 - 1 / e)."""
    u = 1
    for _ in range(6):
        u = u / (1 - cover) / math.e + 3 * (1 - 1 / math.e)
    return 1 - 1 / u


def test_a_sweep_follows_the_pulse():
    covers = [0, 0.4, 0.7]
    asked = {"measures": ["extinction"], "engines": ["branching"]}
    table = sweep(pulsed(), {"cover": covers}, **asked).table
    assert table.extinction.tolist() == pytest.approx([dies_out(c) for c in covers], abs=1e-7)


def test_runs_follow_the_pulse():
    asked = {"measures": ["extinction"], "engines": ["counts"], "runs": 4000, "seed": 1}
    found = sweep(pulsed(), {"cover": [0.3]}, **asked).table.extinction[0]
    chance = dies_out(0.3)
    assert found == pytest.approx(chance, abs=4 * math.sqrt(chance * (1 - chance) / 4000))


def test_the_coverage_that_a_pulse_needs():
    found = threshold(pulsed(), "cover", (0.3, 0.9))
    assert dies_out(found.summary["estimate"]) == pytest.approx(0.9, abs=1e-7)


def test_the_pulse_is_dropped_on_request():
    asked = {"measures": ["extinction"], "engines": ["branching"], "with_changes": False}
    table = sweep(pulsed(), {"beta": [3]}, **asked).table
    assert table.extinction.tolist() == pytest.approx([dies_out(0)])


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
    cycle = course_of(scenario).cycle
    assert cycle.at(0.0)[0].tolist() == [0]
    assert cycle.fastest_growth == pytest.approx(0, abs=1e-9)


def test_incidence_is_drawn_per_year_and_moves_are_named():
    endemic = pulsed(initial={"S": 2000, "I": 1000}).set({"cover": 0, "run.until": 2})
    ax = simulate(endemic.set({"run.every": 0.3}), engines=["ode"]).plot("incidence")
    drawn = {line.get_label(): line for line in ax.lines}
    assert drawn["ODE"].get_ydata()[1:] == pytest.approx(2000, rel=1e-4)
    assert list(drawn["pulse"].get_xdata()) == [1]
