"""Strata, labels, moves and parameters that vary can be set, merged and saved like any key."""

import pickle
import tomllib
from pathlib import Path

import numpy as np
import pytest

from fadeout.cli.app.sliders import sliders
from fadeout.models import InputError
from fadeout.scenarios import Scenario, load
from fadeout.scenarios.origin import values_in
from fadeout.scenarios.overrides import over_base
from fadeout.scenarios.unused import unused_warnings
from support import STRATIFIED, event, sis

SEASON = "mean * (1 + cos(2 * pi * t))"
RISING = {"times": [0, 30], "values": [1, 31]}
MATRIX = {"low": {"low": 1}, "high": {"high": 1}}


@pytest.fixture(scope="module")
def split():
    return Scenario(**STRATIFIED)


def seasonal(beta=SEASON, **keys):
    data = sis().to_dict()
    return Scenario(**data | {"parameters": {"beta": beta, "mean": 4, "recovery": 1}} | keys)


def in_arm(scenario, text):
    scenario = scenario.set(arms=[{"name": "arm", "set": tomllib.loads(text)}])
    return scenario.in_arm(scenario.arms[0])


def at(scenario, key):
    data = scenario.to_dict()
    for step in key.split("."):
        data = data[int(step) - 1 if step.isdecimal() else step]
    return data


def warned(scenario, *varied):
    return [(caveat.code, caveat.about) for caveat in unused_warnings(scenario, varied)]


def test_every_key_survives_saving_and_pickling(split):
    split.save("split.toml")
    for copy in (load("split.toml"), pickle.loads(pickle.dumps(split)), split.set(mean=2)):
        assert dict(values_in(copy.to_dict())).keys() >= dict(values_in(STRATIFIED)).keys()
        assert copy.to_toml() == split.to_toml()
        assert np.array_equal(copy.compiled.table.rate, split.compiled.table.rate)


# Each is written as in an arm, and has what one table then holds.
@pytest.mark.parametrize(
    ("text", "key", "expected"),
    [
        (
            "strata.sex.parameters.cure.male = 5",
            "strata.sex.parameters.cure",
            {"male": 5, "female": 1},
        ),
        ("strata.age.ageing.15-19 = 3", "strata.age.ageing", {"15-19": 3}),
        ("strata.sex.mixing.assortative = 0.2", "strata.sex.mixing", {"assortative": 0.2}),
        ('"strata.sex.mixing.assortative" = 0.2', "strata.sex.mixing", {"assortative": 0.2}),
        ('"strata.age.mixing.assortative" = 0.2', "strata.age.mixing", {"assortative": 0.2}),
        ("strata.age.entry = { 20-24 = 1 }", "strata.age.entry", {"20-24": 1}),
        (
            '"strata.sex.levels.male" = 0.4\n"strata.sex.levels.female" = 0.6',
            "strata.sex.levels",
            {"male": 0.4, "female": 0.6},
        ),
        ('labels.S = "well"', "labels", {"I": "infected", "S": "well"}),
        ("season = 2", "parameters.season", {"value": 2}),
        ("season.values = [3, 4]", "parameters.season.values", [3, 4]),
        ("season = { times = [0, 30], values = [1, 31] }", "parameters.season", RISING),
        ("mean = { times = [0, 30], values = [1, 31] }", "parameters.mean", RISING),
        ('"mean.times" = [0, 30]\n"mean.values" = [1, 31]', "parameters.mean", RISING),
        ("changes.1.move.people = 5", "changes.1.move", {"from": ["I"], "to": ["S"], "people": 5}),
        ('changes.1.move = { to = "I", people = 5 }', "changes.1.move", {"to": ["I"], "people": 5}),
        ("changes.1.until = 9", "changes.1.until", 9),
    ],
)
def test_a_setting_changes_what_it_names(split, text, key, expected):
    assert at(in_arm(split, text), key) == expected


@pytest.mark.parametrize(
    ("key", "cause"),
    [
        ("cure", "differs by sex; set the like of 'strata.sex.parameters.cure.male'"),
        ("strata.sx.redraw", "did you mean 'sex'"),
        ("strata.sex.infectiousness.mal", "did you mean 'male'"),
        ("parameters.seson.every", "did you mean 'season'"),
    ],
)
def test_a_misplaced_setting_is_refused(split, key, cause):
    with pytest.raises(InputError, match=cause):
        split.set({key: 1})


def test_over_a_base_shares_and_mixing_are_replaced_and_the_rest_is_merged():
    old = {"levels": {"low": 0.9, "high": 0.1}, "partners": {"low": 1, "high": 9}}
    base = {"strata": {"use": old | {"mixing": {"assortative": 0.3}}}}

    def merged(**given):
        return over_base(base, {"strata": {"use": given}})[0]["strata"]["use"]

    assert merged(mixing={"matrix": MATRIX}) == old | {"mixing": {"matrix": MATRIX}}
    assert merged(partners={"high": 5})["partners"] == {"low": 1, "high": 5}
    renamed = {"levels": {"few": 0.5, "many": 0.5}, "partners": {"few": 1, "many": 5}}
    assert merged(**renamed).items() >= renamed.items()


def test_an_arm_scales_a_parameter_that_varies(split):
    def through_a_year(scenario):
        return [scenario.values(time)["beta"] for time in (0, 0.25, 0.5)]

    assert through_a_year(in_arm(seasonal(), 'beta = "beta / 2"')) == pytest.approx([4, 2, 0])
    both = in_arm(seasonal(), 'beta = "beta / 2"\nmean = 100')
    assert through_a_year(both) == pytest.approx([4, 2, 0])
    assert through_a_year(in_arm(seasonal(3), 'beta = "beta * (1 + t)"')) == [3, 3.75, 4.5]
    Path("beta.csv").write_text("t,beta,other\n0,2,9\n1,6,9\n")
    from_file = seasonal({"file": "beta.csv"})
    assert through_a_year(in_arm(from_file, 'beta = "2 * beta"')) == [4, 6, 8]
    halved = in_arm(split, 'strata.sex.parameters.cure.male = "cure / 2"')
    by_hand = split.set({"strata.sex.parameters.cure.male": 1.5})
    assert np.array_equal(halved.compiled.table.rate, by_hand.compiled.table.rate)


def test_parameters_used_only_in_strata_moves_or_curves_bring_no_warning(split):
    assert warned(split) == []
    assert warned(in_arm(split, 'season = "season / 2"')) == []


@pytest.mark.parametrize(
    ("settings", "code", "about"),
    [
        ({"strata.sex.parameters.spare": {"male": 1, "female": 2}}, "unused-parameter", "spare"),
        ({"events.cure.rate": 1}, "unused-parameter", "fast, cure"),
        (
            {"strata.sex.mixing": {"assortative": 0, "holds": "contacts"}},
            "unused-key",
            "strata.sex.mixing.holds",
        ),
        ({"strata.age.mixing.sheet": "A"}, "unused-key", "strata.age.mixing.sheet"),
        ({"season.decimal": ","}, "unused-key", "parameters.season.decimal"),
        (
            {"events.infection.mixing": False},
            "unused-key",
            "strata.age.mixing, strata.sex.infectiousness, strata.sex.mixing",
        ),
        ({"events.leaving.replace": False}, "unused-key", "strata.age.entry"),
        ({"season.every": None}, "short-curve", "season"),
        ({"season": {"times": [100, 200], "values": [1, 2]}}, "late-curve", "season"),
    ],
)
def test_what_has_no_effect_brings_a_warning(split, settings, code, about):
    assert warned(split.set(settings)) == [(code, about)]


def test_a_curve_that_lasts_or_is_replaced_in_time_brings_no_warning():
    assert warned(sis(beta=RISING)) == []
    assert (
        warned(sis(beta=RISING, run={"until": 40}, changes=[{"at": 30, "set": {"beta": 2}}])) == []
    )


def test_a_parameter_that_hides_a_count_or_the_time_brings_a_warning():
    def with_rate(rate, extra=(), **parameters):
        data = sis(events=[event("I", "S", rate), *extra]).to_dict()
        return warned(Scenario(**data | {"parameters": data["parameters"] | parameters}))

    deaths = [event("I", None, 1)]
    assert ("hidden-name", "t") in with_rate("1 + cos(2 * pi * t)", t=2)
    assert ("hidden-name", "S") in with_rate("I / S", S=5)
    assert ("hidden-name", "N") in with_rate("I / N", deaths, N=1000)
    assert with_rate("S / N", N=1000) == []
    assert with_rate("t * S / N", deaths, t=2, S=5, N=1000) == []


def test_a_study_that_flattens_a_season_brings_a_warning():
    assert warned(seasonal(), "beta") == [("flattened-parameter", "beta")]
    assert warned(seasonal(), "mean") == []


def test_no_slider_flattens_a_parameter_that_varies():
    assert [slider.key for slider in sliders(seasonal(), seasonal())] == [
        "mean",
        "recovery",
        "population",
    ]
    assert "beta" not in [slider.key for slider in sliders(*[sis(beta=RISING)] * 2)]
