"""The compiled formulas agree with `Formula.at`, and their bounds hold."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from fadeout.abm.events.build import FormulaSteps, lay_out_formulas
from fadeout.abm.events.counts import make_counts
from fadeout.abm.events.formulas import CODES, bound_formula, value_now
from fadeout.abm.events.sampler import Group
from fadeout.abm.kernel.jit import entry_point
from fadeout.abm.kernel.records import records
from fadeout.abm.kernel.references import by_reference
from fadeout.abm.live_run import LiveRun
from fadeout.abm.run_spec import trajectory_spec
from fadeout.models import Unsupported
from fadeout.models.formula import OPERATIONS, Count, Curve, Formula, Operation, Time
from fadeout.scenarios import Scenario
from support import event

SPEC = trajectory_spec(Scenario(initial={"A": 1, "B": 1}, events=[event("A", "B", "t")]))
SAMPLER = make_counts(SPEC)
UNARY = ["negative", "exp", "log", "sqrt", "sin", "cos"]
BINARY = sorted(set(OPERATIONS) - set(UNARY))
T, A, B = Time(), Count(np.array([1.0, 0])), Count(np.array([0, 1.0]))
PEAKED = Curve(np.array([0.5, 1, 1.125, 1.25, 3]), np.array([1, 0, 9, -2, 0.5]))
REPEATING = Curve(np.array([0, 0.25, 0.5, 0.75, 1.5]), np.array([1, 5, -1, 2, 1]), every=1.5)


@entry_point
def bound_and_evaluate(arrays, years, times, states, values):
    sampler = by_reference(arrays)
    bound_formula(sampler, sampler.formulas[0, 1], years)
    for point in range(len(times)):
        sampler.now.time = times[point]
        for group in range(2):
            sampler.groups[group].count = states[point, group]
        values[point] = value_now(sampler, sampler.formulas[0, 1])


def operations(parts):
    unary = st.builds(Operation, st.sampled_from(UNARY), st.tuples(parts))
    return unary | st.builds(Operation, st.sampled_from(BINARY), st.tuples(parts, parts))


numbers = st.sampled_from([-3.0, -2.0, -1.0, -0.5, 0.0, 0.5, 1.0, 2.0, 3.0])
leaves = st.sampled_from([T, T - 1, A, B, A - 2, Count(np.array([0.5, 2])), PEAKED, REPEATING])
formulas = st.recursive(leaves | numbers, operations, max_leaves=6).filter(
    lambda formula: isinstance(formula, Formula)
)
bands = st.lists(st.integers(0, 4), min_size=2, max_size=2).map(sorted)
eighths = st.integers(0, 32).map(lambda count: count / 8)


def test_every_operation_has_a_code():
    assert set(CODES) == set(OPERATIONS)


@settings(max_examples=250, deadline=None, derandomize=True)
@given(formulas, eighths, eighths, bands, bands)
@example(REPEATING, 1.25, 0.625, [0, 0], [0, 0])
@example(PEAKED, 1, 0.25, [0, 0], [0, 0])
@example(Operation("power", (T - 1, 2.0)), 0, 2, [0, 0], [0, 0])
@example(Operation("power", (A - 2, -2.0)), 0, 0, [0, 4], [0, 0])
@example(Operation("sin", (T,)), 1, 4, [0, 0], [0, 0])
@example(Operation("cos", (T - 1,)), 0, 4.5, [0, 0], [0, 0])
@example(Operation("divide_or_zero", (B, A)), 0, 0, [0, 4], [1, 2])
@example(Operation("sqrt", (T - 1,)), 0, 2, [0, 0], [0, 0])
def test_bounds_hold_for_any_formula(formula, start, years, a_band, b_band):
    table = replace(SPEC.periods[0].table, formulas=(formula,))
    steps = FormulaSteps()
    steps.groups |= {(0,): 0, (1,): 1}
    laid_out = lay_out_formulas([table], np.ones((1, 2, 1), bool), steps)
    sampler = SAMPLER._replace(**laid_out._asdict(), groups=records(Group, 2))
    sampler.now.time = start
    sampler.groups["held_low"][:2] = a_band[0], b_band[0]
    sampler.groups["held_high"][:2] = a_band[1], b_band[1]
    axes = [np.arange(low, high + 1.0) for low, high in (a_band, b_band)]
    grid = np.meshgrid(start + np.arange(32 * years + 1) / 32, *axes)
    times, states = grid[0].ravel(), np.column_stack([grid[1].ravel(), grid[2].ravel()])
    found = np.zeros(len(times))
    bound_and_evaluate(sampler, float(years), times, states, found)

    bounds, defined = sampler.formulas[0, 1], found[~np.isnan(found)]
    margin = 1e-12 * np.clip(np.abs(defined), 1, 1e300)
    assert np.all((bounds.low - margin <= defined) & (defined <= bounds.high + margin))
    if bounds.always_valid:
        assert np.all(np.isfinite(found) & (found >= 0))
    # NumPy gives 1 / −0.0 another sign, so parts that are not finite are left out.
    with np.errstate(all="ignore"):
        parts = [np.broadcast_to(node.at(times, states), len(times)) for node in formula.nodes()]
    tame = np.all(np.abs(parts) < 1e4, axis=0)
    np.testing.assert_allclose(found[tame], parts[-1][tame], rtol=1e-7, atol=1e-7)


def test_a_wrong_bound_is_an_error():
    events = [event("A", "A", "10 + sin(t)", name="visit")]
    run = LiveRun(Scenario(initial={"A": 100}, events=events), seed=1, run=0)
    run.advance_to(0.01)
    formula = run.arrays.sampler.formulas[0, 1]
    formula.low, formula.high = 0, 9
    with pytest.raises(Unsupported, match="'visit' left its bounds"):
        run.advance_to(0.5)
