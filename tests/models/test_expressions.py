from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from fadeout.models import InputError
from fadeout.models.language.expressions import Quantity, measure

VALUES = {"lambda": Quantity(2.0, -1), "d": Quantity(0.5, 1), "bare": Quantity(4.0, None)}


@pytest.mark.parametrize(
    ("text", "kind", "expected"),
    [
        ("52/3", "rate", 52 / 3),
        ("2/year", "rate", 2),
        ("2 per Month", "rate", 24),
        ("0.5/day", "rate", 182.5),
        ("1/(6 months)", "rate", 2),
        ("1 / 14 days", "rate", 365 / 14),
        ("6 Months", "duration", 0.5),
        ("2weeks + 1 day", "duration", 15 / 365),
        ("35%", "probability", 0.35),
        ("35 % per year", "rate", 0.35),
        ("lambda * d", "number", 1),
        ("1/lambda", "duration", 0.5),
        ("-log(1 - 0.5) / d", "rate", 2 * np.log(2)),
        ("2^3 - max(1, bare, 2)", "number", 4),
        ("bare", "duration", 4),
        ("007", "number", 7),
        pytest.param("1+" * 900 + "3", "number", 903, id="a long sum"),
        pytest.param("100" + "-1" * 80 + "+8" + "/2*2" * 70, "number", 28, id="left to right"),
        (np.array(2.5), "rate", 2.5),
        (timedelta(weeks=2), "duration", 14 / 365),
        (pd.Timedelta(hours=36), "duration", 1.5 / 365),
        (np.timedelta64(73 * 86_400 * 10**9, "ns"), "duration", 0.2),
        (np.array(np.timedelta64(18, "M")), "duration", 1.5),
        (np.timedelta64(3, "Y"), "duration", 3),
    ],
)
def test_values_come_out_in_years(text, kind, expected):
    assert measure(text, kind, VALUES) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("text", "kind", "message"),
    [
        ("6 months", "rate", "is a duration, but a rate belongs"),
        ("2/year", "duration", "is a rate, but a duration belongs"),
        ("lambda", "duration", "is a rate"),
        ("6 monts", "duration", "unknown unit 'monts'; did you mean 'month'"),
        ("2/fortnight", "rate", "unknown parameter or unit 'fortnight'"),
        ("lamda", "rate", "did you mean 'lambda'"),
        ("lambda + d", "rate", "cannot add or compare a rate and a duration"),
        ("1 - bare", "rate", "cannot be negative; '1 - bare' comes to -3"),
        ("135%", "probability", "between 0 and 1"),
        ("1/0", "rate", "not a finite number"),
        ("9**9**9", "rate", "not a finite number"),
        ("1,5", "rate", "has a comma"),
        ("__import__('os')", "rate", "cannot read"),
        ("open(1)", "rate", "unknown function"),
        ("", "rate", "cannot read"),
        (timedelta(days=3), "rate", "is a duration, but a rate belongs"),
        (np.timedelta64("NaT", "D"), "duration", "not a length of time"),
        ("1+(" * 70 + "1" + ")" * 70, "rate", "levels of nesting"),
        ("-" * 100 + "1", "rate", "levels of nesting"),
    ],
)
def test_bad_values_name_their_fault(text, kind, message):
    with pytest.raises(InputError, match=message):
        measure(text, kind, VALUES)
