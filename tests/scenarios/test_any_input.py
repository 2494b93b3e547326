"""Any input gives a result or our own error, and past a limit that comes at once."""

import copy
import math
from contextlib import suppress
from functools import cache
from pathlib import Path

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from fadeout.analysis import simulate
from fadeout.models import InputError, Unsupported
from fadeout.models.language.expressions import measure
from fadeout.scenarios import Scenario, built_in, load, template
from fadeout.scenarios.study_keys import Arm
from fadeout.scenarios.unused import unused_warnings
from support import STRATIFIED, on_graph, sis

WORDS = [*"012+-*/^(),%.e θ'", "2.5", "1e308", "**", "year", "Months", "per", "exp", "log", "min"]
TEXTS = st.lists(st.sampled_from(WORDS), max_size=12).map("".join) | st.text(max_size=20)
VALUES = st.recursive(
    st.none()
    | st.booleans()
    | st.floats()
    | st.integers(-2, 10**20)
    | st.sampled_from([0, 1, "", "rest", "I", "Sm"])
    | TEXTS,
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(["mean", "name", "a"]), inner, max_size=2)
    ),
    max_leaves=3,
)
SMALLER = {"campus": {"strata.hall": None, "strata.year.levels": ["first", "second"]}}
DECLARED = [load(name, SMALLER.get(name)).to_dict() for name in built_in() if name != "condoms"]


def paths_in(data, path=()):
    items = (
        data.items()
        if isinstance(data, dict)
        else enumerate(data)
        if isinstance(data, list)
        else ()
    )
    return [found for key, item in items for found in [(*path, key), *paths_in(item, (*path, key))]]


PLACES = [(place, path) for place, data in enumerate(DECLARED) for path in paths_in(data)]


@settings(max_examples=1500)
@given(TEXTS, st.sampled_from(["rate", "duration", "probability", "number"]))
def test_any_text_is_a_finite_amount_or_an_error(text, kind):
    with suppress(InputError):
        assert 0 <= measure(text, kind) < math.inf


@settings(max_examples=1200)
@given(st.sampled_from(PLACES), VALUES)
def test_any_value_at_any_key_gives_a_scenario_that_saves_or_an_error(place, value):
    node = data = copy.deepcopy(DECLARED[place[0]])
    for key in place[1][:-1]:
        node = node[key]
    node[place[1][-1]] = value
    with suppress(InputError):
        assert Scenario(**data).to_toml().startswith("format")


@settings(max_examples=200)
@given(st.integers(0, 3000), st.integers(0, 30), st.binary(max_size=4))
def test_a_damaged_scenario_file_gives_a_scenario_or_an_error(start, length, patch):
    text = template("school").encode()
    Path("any.toml").write_bytes(text[:start] + patch + text[start + length :])
    with suppress(InputError):
        assert load("any.toml").compartments


@settings(max_examples=300)
@given(
    st.lists(
        st.sampled_from([*'\n\r\t ,;."#a10-', "source,target,weight\n", "time", "2024-02-30"]),
        max_size=25,
    )
)
def test_any_table_gives_a_network_or_an_error(parts):
    Path("any.csv").write_text("".join(parts))
    with suppress(InputError):
        assert on_graph(None, 0, contacts={"file": "any.csv"}).compartments


NEW_WORDS = ["male", "15-19", "I_male", "N", "t", "cure", "season", "cure / 2", "season * I"]
NEW_WORDS += ["opposite", "contacts", "per day", "%", "days", "2010-01-01", "curve.csv", "ages.csv"]
INNER_KEYS = ["file", "times", "values", "value", "assortative", "matrix", "male", "15-19", "to"]
NEW_VALUES = st.recursive(
    VALUES | st.sampled_from([*NEW_WORDS, 0.5, 2010, 1e299, 1e-300]),
    lambda inner: (
        st.lists(inner, max_size=2)
        | st.dictionaries(st.sampled_from(INNER_KEYS), inner, max_size=2)
    ),
    max_leaves=3,
)
NEW_KEYS = [
    ".".join(str(step + 1 if isinstance(step, int) else step) for step in path)
    for path in paths_in(STRATIFIED)
]
NEW_KEYS += [f"season.{key}" for key in ("file", "start", "unit", "time_unit", "kind", "points")]
NEW_KEYS += [f"strata.sex.{key}" for key in ("only", "strains", "redraw", "partners")]
NEW_KEYS += [f"strata.age.mixing.{key}" for key in ("file", "holds", "assortative", "columns")]
NEW_KEYS += ["season", "mean", "cure", "changes.1.move.people", "changes.1.set"]


@cache
def stratified():
    return Scenario(**STRATIFIED)


@settings(max_examples=150)
@given(st.sampled_from(NEW_KEYS), NEW_VALUES, st.booleans())
def test_any_setting_of_strata_curves_or_moves_gives_a_scenario_or_an_error(key, value, in_arm):
    Path("curve.csv").write_text("time,value\n0,1\n0.5,2\n")
    Path("ages.csv").write_text("1,0\n0,1\n")
    with suppress(InputError):
        if in_arm:
            scenario = stratified().in_arm(Arm(name="arm", set={key: value}))
        else:
            scenario = stratified().set({key: value})
        unused_warnings(scenario)
        assert scenario.to_toml().startswith("format")


CELLS = ["a", "b", "0", "1", "0.5", "50%", "-1", "", "NA", "Total", "#", "2010", "2024-02-03"]
HEADERS = ["", "time,beta", "date,beta (%)", "year,month,beta", ",a,b", "a,b", "from,to,value"]


@settings(max_examples=100)
@given(
    st.sampled_from(HEADERS),
    st.lists(st.lists(st.sampled_from(CELLS), min_size=1, max_size=3).map(",".join), max_size=4),
    st.sampled_from([None, 2010, "2024-01-01"]),
)
def test_any_table_gives_a_curve_a_matrix_or_an_error(header, rows, start):
    Path("any.csv").write_text("\n".join([header, *rows]))
    with suppress(InputError):
        assert math.isfinite(sis(beta={"file": "any.csv", "start": start}).values()["beta"])
    with suppress(InputError):
        mixing = {"file": "any.csv", "holds": "contacts"}
        assert sis(strata={"kind": {"levels": ["a", "b"], "mixing": mixing}}).compartments


def test_paths_with_spaces_and_accents():
    folder = Path("Études de cas")
    folder.mkdir()
    (folder / "réseau 1.csv").write_text("source,target\na,b\n")
    text = on_graph(None, 1, contacts={"file": folder / "réseau 1.csv"}).to_toml()
    stored = next(word for word in text.split('"') if word.startswith("data-"))
    (folder / "école.toml").write_text(text.replace(stored, "réseau 1.csv"), encoding="utf-8")
    assert simulate(folder / "école.toml", runs=2, out=folder / "résultat").report.exists()


@pytest.mark.parametrize(
    "settings",
    [
        {"population": 1e11},
        {"population": 2e7, "run.engines": "agents"},
        {"initial": {f"c{number}": 1 for number in range(2001)}},
        {"run.every": "1 second"},
        {"beta": "1+" * 2000 + "1"},
        {"beta": "-" * 100 + "1"},
    ],
)
def test_past_a_limit_comes_a_refusal(settings):
    with pytest.raises(InputError, match=r"limit|too"):
        simulate(sis().set(settings))


def test_a_file_past_the_limit_is_not_read():
    Path("big.toml").write_bytes(b"#" * 5_000_001)
    with pytest.raises(Unsupported, match="past the limit"):
        load("big.toml")
