"""What is particular to runs in lanes. The tests of every sampler cover the rest."""

import itertools
import math
import platform

import numpy as np
import pytest
from scipy import stats

from fadeout.abm.ensemble import Ensemble
from fadeout.abm.events.codes import DIED_OUT, TOOK_OFF
from fadeout.abm.lanes import machine, rates
from fadeout.abm.lanes.random import logarithm
from fadeout.abm.lanes.state import LANES
from fadeout.abm.run_spec import introduction_spec, trajectory_spec
from fadeout.analysis import sweep
from fadeout.models import Unsupported
from fadeout.models.index_cases import TakeOff
from fadeout.models.machine.vectors import DOUBLE, Builder, Memory
from fadeout.scenarios import Scenario, load
from support import SIGMAS, assert_sample_mean, assert_share, event, sis

EVERYTHING = Scenario(
    infected=["I"],
    parameters={"beta": 4, "season": {"times": [0, 0.4], "values": [0.5, 2], "every": 1}},
    initial={"S": 80.5, "I": 12, "T": 0},
    events=[
        event("S", "I", "beta * season / (1 + (I / 40)^2)", {"I": 1, "T": 0.3}),
        event("I", {"T": 0.3, "S": 0.7}, "1.5 + sin(t)"),
        event("T", "S", 6),
        event("S", ["S", "S"], "max(0, 1 - N / 150)"),
        event(["S", "I"], None, 0.2),
    ],
    changes=[
        {"at": 0.8, "set": {"beta": 7}},
        {"at": 0, "every": 0.7, "move": {"from": "I", "to": "T", "share": 0.2}},
    ],
)


def lines(times=(1, 2), first=0, count=40):
    ensemble = Ensemble(
        trajectory_spec(EVERYTHING), "counts", np.array(times, float), 3, detailed=True
    )
    assert ensemble.in_lanes
    return ensemble.run(first, count, with_paths=True)[1].lines


def end_times(events, runs, **initial):
    """When the one case is gone."""
    scenario = Scenario(infected=["I"], initial={"I": 1} | initial, events=events)
    spec = introduction_spec(scenario, {"I": 1}, TakeOff(2))
    ensemble = Ensemble(spec, "counts", np.array([1e6]), 1)
    assert ensemble.in_lanes
    endings, _ = ensemble.run(0, runs)
    assert np.all(endings["status"] == DIED_OUT)
    return endings["time"]


def test_a_run_is_the_same_in_any_lane_batch_or_reporting_interval():
    expected = lines()
    assert len(np.unique(expected[:, -1], axis=0)) == len(expected)
    assert np.array_equal(lines(first=5, count=19), expected[5:24])
    assert np.array_equal(lines(first=37, count=1), expected[37:38])
    assert np.array_equal(lines(np.arange(129) / 64)[:, [64, 128]], expected)


@pytest.mark.skipif(platform.machine() not in ("x86_64", "AMD64"), reason="names x86 processors")
@pytest.mark.parametrize(("name", "needs"), [("x86-64", "+sse2"), ("x86-64-v3", "+avx2")])
def test_a_run_is_the_same_on_any_instruction_set(name, needs, monkeypatch):
    if needs not in machine.this_processor().features.split(","):
        pytest.skip("this processor cannot run it")
    expected = lines()
    monkeypatch.setattr(machine, "this_processor", lambda: machine.Processor(name))
    assert np.array_equal(lines(), expected)


def test_finished_introductions_hand_their_lanes_on():
    spec = introduction_spec(sis(2), 1, TakeOff(30, 100))
    ensemble = Ensemble(spec, "counts", np.array([50.0]), 1)
    together, _ = ensemble.run(0, 5 * LANES)
    alone = [ensemble.run(run, 1)[0] for run in range(5 * LANES)]
    assert set(together["status"]) == {DIED_OUT, TOOK_OFF}
    assert np.array_equal(together, np.concatenate(alone))


def test_the_logarithm_is_right_to_the_last_digits():
    numbers = np.concatenate(
        [2.0 ** -np.arange(1, 54), 1 - 2.0 ** -np.arange(1, 54), np.linspace(0.001, 0.999, 406)]
    )
    builder = Builder()
    memory = Memory(builder, builder.inttoptr(builder.arguments[0], DOUBLE.as_pointer()), 4, 4)
    memory[0] = logarithm(memory[0])
    builder.ret_void()
    code, found = machine.compile_function(builder, machine.this_processor()), numbers.copy()
    for first in range(0, len(found), 4):
        code.function(found[first:].ctypes.data, 0, code.constants.ctypes.data)
    assert found == pytest.approx(np.log(numbers), rel=1e-15, abs=0)


@pytest.fixture(scope="module")
def waits():
    return 4 * end_times([event("I", None, 4)], 2**21)


def test_both_tails_of_the_waiting_time(waits):
    cuts = np.array([1e-4, 1e-3, 0.01, 0.1, 1, 3, 5, 7, 9, 11])
    assert_share((waits[:, None] > cuts).mean(axis=0), np.exp(-cuts), len(waits))
    assert stats.kstest(waits[:200_000], "expon").pvalue > 1e-4


def test_neighbouring_lanes_are_not_correlated(waits):
    centred = np.exp(-waits) - 0.5
    for lag in range(1, LANES + 1):
        correlation = 12 * np.mean(centred[lag:] * centred[:-lag])
        assert abs(correlation) < SIGMAS / math.sqrt(len(waits))


def test_an_event_is_chosen_without_regard_to_its_wait():
    events = [event("I", None, 1), event("I", "S", 3)]
    scenario = Scenario(initial={"I": 1, "S": 0}, events=events)
    ensemble = Ensemble(trajectory_spec(scenario), "counts", np.array([0.02, 0.5, 99]), 1)
    counts = ensemble.run(0, 100_000, with_paths=True)[1].counts
    for chosen in (counts[:, 0, 0] == 0, counts[:, 1, 0] == 1):
        assert_share(counts[chosen, 2, 1].mean(), 0.75, chosen.sum())


FORMULAS = {
    "I + 2": 3,
    "5 - I": 4,
    "max(-I + 3, 0.5)": 2,
    "min(7 / (I + I), 9)": 3.5,
    "min(2, 1 / S)": 2,
    "(I + 1)^1.5": 2**1.5,
    "exp(I) + log(I + 2) + sqrt(N + 1)": math.e + math.log(3) + 2**0.5,
    "sin(I) / cos(N)": math.tan(1),
}


@pytest.mark.parametrize(("rate", "value"), FORMULAS.items())
def test_each_operation_on_counts(rate, value):
    """A run's first wait is the same draw in each model, so it goes as one over the rate."""
    found, at_one = (end_times([event("I", None, one)], 3, S=0) for one in (rate, 1))
    assert found * value == pytest.approx(at_one, rel=1e-12)


def test_a_rate_of_time_is_exact_however_loose_its_bounds():
    """The first window spans many cycles, so nearly every event is in doubt."""
    times = end_times([event("I", None, "300 * (1 + sin(1000 * t))")], 40_000)
    assert 20 * math.pi < rates.FIRST_WINDOW * 1000
    assert_sample_mean(300 * times + 0.3 * (1 - np.cos(1000 * times)), 1)


def test_weights_population_and_person_years_follow_a_run():
    """The one person in S meets a case among N, which grows from 10 to 98 at once."""
    scenario = Scenario(
        infected=["I"],
        parameters={"weight": 0.5},
        initial={"S": 1, "I": 1, "done": 0, "seed": 8, "grown": 0},
        events=[event("S", "done", 100, {"I": "weight"}), event("seed", ["grown"] * 12, 1e8)],
        changes=[{"at": 1, "set": {"weight": 2}}],
    )
    ensemble = Ensemble(trajectory_spec(scenario), "counts", np.array([40.0]), 1, detailed=True)
    years = ensemble.run(0, 20_000, with_paths=True)[1].person_years[:, 0, 0]
    before, after = 50 / 98, 200 / 98
    assert_sample_mean(years, -math.expm1(-before) / before + math.exp(-before) / after)


def test_a_total_rate_of_minus_zero_ends_the_events():
    scenario = Scenario(initial={"X": 1}, events=[event("X", ["X", "X"], "-log(X / 20)")])
    ensemble = Ensemble(trajectory_spec(scenario), "counts", np.array([500.0]), 1)
    assert ensemble.run(0, 3, with_paths=True)[1].counts.ravel().tolist() == [20] * 3


def test_a_bad_rate_is_laid_to_an_event_that_is_in_force():
    scenario = Scenario(
        parameters={"later": 0},
        initial={"X": 9, "Y": 0},
        events=[
            event("X", "Y", "later * (5 - X)", name="off"),
            event("X", "Y", "5 - X", name="on"),
        ],
        changes=[{"at": 1, "set": {"later": 1}}],
    )
    with pytest.raises(Unsupported, match="'on' is negative"):
        Ensemble(trajectory_spec(scenario), "counts", np.array([2.0]), 1).run(0, 1)


def test_a_change_vector_may_need_several_words():
    names = [f"C{place}" for place in range(40)]
    events = [event(one, other, 50) for one, other in itertools.pairwise(names)]
    scenario = Scenario(initial=dict.fromkeys(names, 0) | {"C0": 9}, events=events)
    ensemble = Ensemble(trajectory_spec(scenario), "counts", np.array([9.0]), 1)
    assert ensemble.in_lanes
    assert ensemble.run(0, 1, with_paths=True)[1].counts.ravel().tolist() == [0] * 39 + [9]


@pytest.mark.parametrize(
    "scenario",
    [
        lambda: load("condoms"),
        lambda: sis(recovery="1 / (t + I)"),
        lambda: sis(recovery="3 - t"),
        lambda: sis(recovery="max(0, t - 1) * (5 - I)"),
        lambda: sis(recovery="1 + I", changes=[{"at": 1, "set": {"recovery": "sqrt(I)"}}]),
    ],
    ids=["large", "no product", "may be negative", "may be zero", "changes shape"],
)
def test_what_is_left_to_thinning(scenario):
    assert not Ensemble(trajectory_spec(scenario()), "counts", np.ones(1), 1).in_lanes


def test_a_sweep_compiles_once(monkeypatch):
    compiled, really_compile = [], machine.compile_function
    monkeypatch.setattr(
        machine, "compile_function", lambda *given: compiled.append(1) or really_compile(*given)
    )
    machine._machine_code.cache_clear()
    scenario = sis(recovery="1 + I / 300", size=50, run={"until": 1})
    sweep(scenario, {"beta": [2, 3, 4]}, engines=["counts"], measures=["prevalence"], runs=20)
    assert len(compiled) == 1
