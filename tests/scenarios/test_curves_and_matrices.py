"""A parameter or a mixing matrix from a file is read as it was meant, or refused with the cause."""

import pickle
from pathlib import Path

import numpy as np
import pytest
from openpyxl import Workbook

from fadeout.analysis import load_result, simulate
from fadeout.models import InputError
from fadeout.scenarios import load
from support import sis

AGES = ["15-19", "20-24", "25+"]
SHARES = [[0.7, 0.2, 0.1], [0.3, 0.6, 0.1], [0, 0.25, 0.75]]
TOP = "15-19,20-24,25+\n"
BARE = "0.7,0.2,0.1\n0.3,0.6,0.1\n0,0.25,0.75\n"
SQUARE = f",{TOP}15-19,0.7,0.2,0.1\n20-24,0.3,0.6,0.1\n25+,0,0.25,0.75\n"
PAIRS = "from,to,value\n" + "".join(
    f"{AGES[own]},{AGES[other]},{SHARES[own][other]}\n" for other, own in np.ndindex(3, 3)
)


def with_curve(text, **options):
    Path("beta.csv").write_text(text, encoding="utf-8")
    return sis(beta={"file": "beta.csv", **options})


def with_matrix(text, levels=AGES, **options):
    if text is not None:
        Path("ages.csv").write_text(text, encoding="utf-8")
    return sis(strata={"age": {"levels": levels, "mixing": {"file": "ages.csv", **options}}})


def matrix_in(scenario):
    return [list(row.values()) for row in scenario.strata["age"].mixing.matrix.values()]


# Each rises from 2 at time 0 to 4 a year later.
@pytest.mark.parametrize(
    ("text", "options"),
    [
        ("time,value\n0,2\n1,4\n", {}),
        ("gamma,beta,t\n9,2,0\n9,4,1\n", {}),
        ("Year;Transmission\n2011;4,0\n2010;2\n2009;0,5\n", {"start": 2010}),
        ("when,a,b\n0,9,2\n1,9,4\n", {"columns": {"time": "when", "value": "b"}}),
        ("2,0\n4,12\n", {"columns": ["value", "time"], "time_unit": "months"}),
        ("Time (days),beta\n0,2\n365,4\n", {}),
        ("day,beta\n0,2\n365,4\n", {}),
        ("month,beta\n1,2\n13,4\n", {"start": 1}),
        ("date,beta\n2021-03-01,2\n2022-03-01,4\n", {"start": "2021-03-01"}),
        ("year,month,beta\n2021,1,2\n2022,1,4\n", {"start": 2021}),
        ("time,beta (per month),gamma\n0,0.16666667,1\n1,0.33333333,1\n", {}),
        ("time,beta_per_100000\n0,200000\n1,400000\n", {}),
        ("time,beta\n0,0.16666667\n1,0.33333333\n", {"unit": "per month"}),
        ("time,beta (%)\n0,200\n1,400\n", {}),
        ("time,beta (%)\n0,200%\n1,400%\n", {}),
        ("time,site,beta\n0,A,2\n0,B,7\n1,A,4\n", {"where": {"site": "A"}}),
    ],
)
def test_a_curve_is_read_however_it_is_written(text, options):
    scenario = with_curve(text, **options)
    assert [scenario.values(time)["beta"] for time in (0, 0.25, 1, 9)] == pytest.approx(
        [2, 2.5, 4, 4]
    )


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        ("year,beta\n2010,2\n2011,4\n", {}, "start = 2010"),
        ("date,beta\n2010-02-01,2\n2011-02-01,4\n", {}, 'start = "2010-02-01"'),
        ("year,beta\n0,2\n1,4\n", {"start": 2010}, "would be constant"),
        ("time,beta\n0,2\n1,\n2,4\n", {}, "line 3 has no value"),
        ("time,beta\n0,2\n1,NA\n2,4\n", {}, "line 3 has no value"),
        ("time,beta\n0,2\n1,3\n1,4\n", {}, "lines 3 and 4 have the same time"),
        ("time,beta\n0,2\n2,3\n1,4\n3,4\n", {}, "lines 3 and 4 are out of order"),
        ("time,low,high\n0,2,3\n1,4,5\n", {}, "any of 'low', 'high'"),
        ("0,2\n1,4\n", {}, "order of columns is not guessed"),
        ("time,daily beta\n0,2\n1,4\n", {}, "may give a unit"),
        ("time,beta (per fortnight)\n0,2\n1,4\n", {}, "may give a unit"),
        ("Day of year,beta\n0,2\n9,4\n", {"columns": {"time": "Day of year"}}, "`time_unit`"),
        ("year,month,day,beta\n2019/20,Total,1,2\nTotal,b,1,\n", {}, "needs a year and a month"),
        ("time,beta\n0,2%\n1,4\n", {}, "no % sign"),
        ("time,beta (days)\n0,2\n1,4\n", {}, "is a duration, but a rate belongs"),
        ("time,beta\n0,0.5\n1,40\n", {"kind": "probability"}, "between 0 and 1"),
        ("time,beta\n0,2\n1,4\n", {"values": [1, 2]}, "either `file` or `values`"),
        ("time,beta\n0,2\n1,4\n", {"unit": "* t"}, "expected a unit"),
    ],
)
def test_a_doubtful_curve_is_refused(text, options, cause):
    with pytest.raises(InputError, match=cause):
        with_curve(text, **options)


def test_a_header_that_is_the_parameters_name_is_never_taken_for_a_unit():
    Path("two.csv").write_text("time,per_act,acts_per_day\n0,2,3\n1,4,5\n")

    def first_value(name):
        parameters = sis().parameters | {name: {"file": "two.csv"}}
        return sis().set(parameters=parameters).values()[name]

    assert first_value("per_act") == 2
    with pytest.raises(InputError, match="may give a unit"):
        first_value("acts_per_day")


def test_a_unit_settles_a_doubtful_header():
    for unit in ("%", ""):
        scenario = with_curve("time,beta (%)\n0,0.2\n1,0.4\n", unit=unit)
        assert (scenario.parameters["beta"].points.unit or "") == unit


def test_times_and_values_in_the_scenario_take_the_same_options():
    curve = {"times": [2010, 2012], "values": [1, 3], "unit": "per month"}
    assert sis(beta=curve | {"start": 2011}).values()["beta"] == pytest.approx(24)
    in_days = {"times": [0, 730], "values": [1, 3], "time_unit": "days"}
    assert sis(beta=in_days).values(1)["beta"] == pytest.approx(2)
    with pytest.raises(InputError, match="start = 2010"):
        sis(beta=curve)


@pytest.mark.parametrize(
    "text",
    [
        SQUARE,
        SQUARE[1:],
        "Table 2\n\nage;25+;15–19;20 - 24\n20-24;0,1;0,3;0,6\n25+;0,75;0;0,25\n15-19;0,1;0,7;0,2\n",
        "25+,20-24,15-19\n0.75,0.25,0\n0.1,0.6,0.3\n0.1,0.2,0.7\n",
        "# 25+ 20-24 15-19\n0.75 0.25 0\n0.1 0.6 0.3\n0.1 0.2 0.7\n",
        BARE,
        "70,20,10\n30,60,10\n0,25,75\n",
        TOP + "70%,20%,10%\n30%,60%,10%\n0,25%,75%\n",
        f",{TOP[:-1]},Total\n15-19,70,20,10,100\n20-24,30,60,10,100\n25+,0,25,75,100\nTotal,1,1,1,3",
        PAIRS,
    ],
)
def test_a_matrix_is_read_however_it_is_written(text):
    assert np.allclose(matrix_in(with_matrix(text)), SHARES)


def test_a_matrix_in_the_middle_of_a_worksheet():
    book = Workbook()
    for row in [
        [None, None, *AGES],
        *([None, age, *row] for age, row in zip(AGES, SHARES, strict=True)),
    ]:
        book.active.append(row)
    book.save("ages.xlsx")
    assert matrix_in(with_matrix(None, file="ages.xlsx")) == SHARES


def test_levels_that_are_numbers_are_not_taken_for_contacts():
    for text in ("2,1\n3,4\n5,6\n", ",1,2\n1,6,5\n2,4,3\n", "6,5\n4,3\n"):
        assert matrix_in(with_matrix(text, ["1", "2"], holds="contacts")) == [[6, 5], [4, 3]]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (SQUARE.replace("\n25+", "\n25-29"), {}, "line 4: unknown level '25-29'"),
        (SQUARE.replace(",25+", ",old"), {}, "line 1: unknown level 'old'"),
        (SQUARE.replace("\n25+", "\n20-24"), {}, "2 rows for the level '20-24'"),
        (",15-19,20-24\n15-19,1,0\n20-24,0,1\n", {}, r"no columns for the level '25\+'"),
        (SQUARE.rpartition("25+")[0], {}, r"no rows for the level '25\+'"),
        ("0.7,0.3,0\n0.2,0.6,0.25\n0.1,0.1,0.75\n", {}, "transpose"),
        (PAIRS.replace("from,to", "to,from"), {}, "transpose"),
        ("to/from" + SQUARE, {"holds": "contacts"}, "transpose"),
        (SQUARE.partition("\n")[2], {}, "down the side only"),
        ("Total\n25+\n25+\n25+\n", {}, "unknown level .Total."),
        ("0.5,0.5\n0.5,0.5\n", {}, "3 rows of 3 numbers"),
        (BARE.replace("0.6", "6"), {}, "'20-24' add up to 6.4.*holds"),
        (SQUARE.replace(",0,", ",,"), {}, "line 4: a value is missing"),
        (BARE.replace("0.7,", "70%,"), {}, "no % sign"),
        (TOP + "70%,20%,10%\n30%,60%,10%\n0,25%,75%\n", {"holds": "contacts"}, "are shares"),
        (PAIRS + "25+,25+,0.75\n", {}, "lines 10 and 11 are for the same pair"),
        (PAIRS.replace("from,to", "a,b"), {}, "head the columns from, to and value"),
        (SQUARE, {"matrix": {}}, "either `file` or `matrix`"),
    ],
)
def test_a_doubtful_matrix_is_refused(text, options, cause):
    with pytest.raises(InputError, match=cause):
        with_matrix(text, **options)


def test_a_pair_with_no_row_has_no_contact_if_the_shares_or_the_user_say_so():
    text = PAIRS.replace("25+,15-19,0\n", "")
    assert matrix_in(with_matrix(text)) == SHARES
    with pytest.raises(InputError, match="absent = 0"):
        with_matrix(text, holds="contacts")
    assert matrix_in(with_matrix(text, holds="contacts", absent=0)) == SHARES


@pytest.mark.parametrize(
    ("text", "levels"),
    [
        ('"V1","V2"\n6,5\n4,3\n', ["old", "young"]),
        ('"","X1","X2"\n"1",6,5\n"2",4,3\n', ["old", "young"]),
        (",0,1\n0,6,5\n1,4,3\n", ["1", "2"]),
        ("0,1\n6,5\n4,3\n", ["old", "young"]),
        (",V1,V2\nyoung,3,4\nold,5,6\n", ["old", "young"]),
        (",young,old\n1,3,4\n2,5,6\n", ["old", "young"]),
        ("X30.,X18.29\n3,4\n5,6\n", ["18-29", "30+"]),
        ("X1,X2\n3,4\n5,6\n", ["2", "1"]),
    ],
)
def test_the_names_that_r_and_pandas_make_up(text, levels):
    assert matrix_in(with_matrix(text, levels, holds="contacts")) == [[6, 5], [4, 3]]


def test_files_are_found_beside_the_scenario_and_travel_with_it():
    folder = Path("study")
    folder.mkdir()
    files = {"a.csv": SQUARE, "b.csv": "t,beta\n0,2\n1,4\n", "c.csv": "t,beta\n0,5\n1,7\n"}
    files["mine.toml"] = sis(run={"until": 1}).to_toml().replace("3.0", '{ file = "b.csv" }') + (
        f'[strata.age]\nlevels = {AGES}\nmixing.file = "a.csv"\n'
        '[[arms]]\nname = "other"\nset.beta.file = "c.csv"\n'
    )
    for name, text in files.items():
        (folder / name).write_text(text)
    scenario = load(folder / "mine.toml")
    result = simulate(scenario, engines=["ode"], out="result")
    assert {"Read a.csv", "Read b.csv"} <= {note.partition(":")[0] for note in result.notes}
    scenario.save("saved.toml")
    # The text is what a resumed study's digest is taken of.
    (folder / "b.csv").write_text("t,beta\n0,2\n1,5\n")
    assert load(folder / "mine.toml").to_toml() != scenario.to_toml()
    for name in files:
        (folder / name).unlink()
    copies = [load("saved.toml"), load_result("result").scenario, scenario.set(recovery=2)]
    for copy in [*copies, pickle.loads(pickle.dumps(scenario))]:
        assert (copy.values(0.5)["beta"], matrix_in(copy)) == (3, SHARES)
        assert copy.in_arm(copy.arms[0]).values(0.5)["beta"] == 6
    assert copies[0].to_toml() == scenario.to_toml()
