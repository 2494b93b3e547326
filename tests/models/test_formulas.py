"""Expressions in time and counts, and the changes that repeat."""

import math
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from fadeout.models import InputError, Model, Unsupported
from support import event, sis

STATE = np.array([700.0, 300.0])
TIME = 1.3
# Each piece is an expression's text, with its value worked out in plain Python.
LEAVES = st.sampled_from(
    [
        ("t", TIME),
        ("pi", math.pi),
        ("S", 700),
        ("I", 300),
        ("N", 1000),
        ("ill", 300),
        ("beta", 3),
        ("0.5", 0.5),
        ("0", 0),
        ("(-2)", -2),
    ]
)
FORMS = [
    ("({} + {})", lambda a, b: a + b),
    ("({} - {})", lambda a, b: a - b),
    ("({} * {})", lambda a, b: a * b),
    ("({} / {})", lambda a, b: a / b),
    ("(min({}, 3) ^ max(min({}, 2), 0))", lambda a, b: math.pow(min(a, 3), max(min(b, 2), 0))),
    ("max({}, {})", max),
    ("(sin({}) * cos({}))", lambda a, b: math.sin(a) * math.cos(b)),
    ("(-{} * exp(min({}, 1)))", lambda a, b: -a * math.exp(min(b, 1))),
    ("(sqrt({}) / log({}))", lambda a, b: math.sqrt(a) / math.log(b)),
]


def joined(form, left, right):
    try:
        value = form[1](left[1], right[1])
    except (ArithmeticError, ValueError):
        value = math.nan
    undefined = math.isnan(left[1]) or math.isnan(right[1])
    return form[0].format(left[0], right[0]), math.nan if undefined else value


EXPRESSIONS = st.recursive(
    LEAVES, lambda inner: st.builds(joined, st.sampled_from(FORMS), inner, inner), max_leaves=6
)
WORDS = [*"02+-*/^(),% ", "t", "pi", "sin", "cos", "max", "I", "N", "S", "year", "beta", "__"]


def rate_at(scenario, time=TIME, row=-1):
    return scenario.compiled.table.rates_at(time, STATE)[row]


def with_rate(rate, **keys):
    return sis(events=[event("I", "S", rate)], **keys)


@settings(max_examples=300)
@given(EXPRESSIONS)
def test_a_rate_has_the_value_that_plain_arithmetic_gives(expression):
    text, value = expression
    assume(0 <= value < 1e8)
    assert rate_at(with_rate(text, groups={"ill": ["I"]})) == pytest.approx(value, abs=1e-9)


@settings(max_examples=300)
@given(st.lists(st.sampled_from(WORDS), max_size=10).map("".join))
def test_any_text_is_a_rate_or_an_error(text):
    with suppress(InputError):
        assert 0 <= with_rate(text).compiled.table.rate[-1] < math.inf


@pytest.mark.parametrize("name", ["t", "pi", "N", "I", "sin"])
def test_a_parameter_wins_over_any_other_meaning_of_its_name(name):
    scenario = Model(
        initial={"S": 1, "I": 1}, parameters={name: 7}, events=[event("I", "S", f"2 * {name}")]
    )
    assert rate_at(scenario) == 14


def test_rates_that_differ_by_a_constant_share_a_formula():
    rates = ["2 * (1 + sin(t))", "(1 + sin(t)) * beta / 4"]
    table = sis(events=[event("I", "S", rate) for rate in rates]).compiled.table
    assert (len(table.formulas), table.rate[-2:].tolist()) == (1, [2, 0.75])


def test_a_negative_constant_stays_inside_its_formula():
    assert rate_at(with_rate("-2 * (t - 3)")) == pytest.approx(3.4)


@pytest.mark.parametrize(
    ("along", "factor"), [({}, 2.3), ({"per_partner": "t"}, 1.3), ({"per_act": "1 / t"}, 1 / 1.3)]
)
def test_a_partnership_has_its_own_formula_or_else_that_of_the_rate(along, factor):
    table = sis(events=[event("S", "I", "1 + t", "I", **along)]).compiled.table
    assert table.multipliers(TIME, STATE)[table.partner_formula[-1]] == pytest.approx(factor)


def test_a_parameter_that_varies_carries_through_others_and_through_a_change():
    changes = [{"at": 1, "set": {"beta": "beta / 2"}}]
    scenario = sis("2 * recovery", "1 + t * I / N", changes=changes)
    assert scenario.compiled.periods[1].table.rates_at(2, STATE).tolist() == [1.6, 1.6]


@pytest.mark.parametrize(
    ("curve", "expected"),
    [
        ({"times": [1, 3], "values": [2, 6]}, [2, 3, 6, 6]),
        ({"times": [1, "24 months"], "values": ["1/month", 0]}, [12, 6, 0, 0]),
        ({"times": [1, 3], "values": [2, 6], "every": 4}, [4, 3, 5, 2]),
        ({"times": [0, 1, 2], "values": [0, 4, 0], "every": 2}, [0, 2, 2, 4]),
    ],
)
def test_a_table_is_joined_by_straight_lines(curve, expected):
    found = [rate_at(sis(recovery=curve), time) for time in (0, 1.5, 3.5, 9)]
    assert found == pytest.approx(expected)


def test_a_change_repeats_up_to_and_including_its_last_date():
    dates = {"at": 0.1, "every": 0.1, "until": 0.3}
    move = {"from": "I", "to": "S", "share": 0.5}
    compiled = sis(8, changes=[dates | {"set": {"beta": "beta / 2"}, "move": move}]).compiled
    assert [period.values["beta"].value for period in compiled.periods] == [8, 4, 2, 1]
    assert compiled.table.moves[0].dates(50) == pytest.approx([0.1, 0.2, 0.3])


def test_parameters_cannot_multiply_into_a_vast_formula():
    doubling = {f"p{n + 1}": f"p{n} + p{n}" for n in range(80)}
    with pytest.raises(Unsupported, match="terms in a quantity that varies"):
        Model(initial={"S": 1}, parameters=doubling | {"p0": "t"})


TIMED = {
    "name": "a",
    "from": "I",
    "to": "S",
    "duration": {"mean": "1 + t", "distribution": "fixed"},
}


@pytest.mark.parametrize(
    ("keys", "key"),
    [
        ({"population": "100 + t"}, "population"),
        ({"screening": [{"rate": "I / N"}]}, "screening[1].rate"),
        ({"events": [event("S", "I", 1, {"I": "I / N"})]}, "events[S to I].by"),
        (
            {"events": [event("I", {"S": "sin(t)", "I": "cos(t)"}, 1, name="split")]},
            "events[split].to",
        ),
        ({"events": [TIMED]}, "events[a]"),
        ({"events": [event("I", "S", "2 days * (1 + sin(t))")]}, "events[I to S].rate"),
        ({"events": [event("I", "S", "N")], "groups": {"N": ["S"]}}, "events[I to S].rate"),
        ({"recovery": {"times": [1, 1], "values": [1, 2]}}, "parameters.recovery.times"),
        (
            {"recovery": {"times": [0, 2], "values": [1, 2], "every": 1}},
            "parameters.recovery.every",
        ),
        ({"changes": [{"at": 1, "every": 1, "set": {"beta": 2}}]}, "changes[1].until"),
        ({"changes": [{"at": 1, "move": {"to": "I", "share": 0.5}}]}, "changes[1].move.share"),
        (
            {"changes": [{"at": 1, "move": {"from": "S", "to": "I", "share": 40}}]},
            "changes[1].move.share",
        ),
        ({"changes": [{"at": 1, "move": {"to": "I", "people": "50%"}}]}, "changes[1].move.people"),
        ({"changes": [{"at": 1}]}, "changes[1]"),
    ],
)
def test_what_cannot_vary_or_makes_no_sense_is_refused(keys, key):
    with pytest.raises(InputError) as refusal:
        sis(**keys)
    assert refusal.value.key == key
