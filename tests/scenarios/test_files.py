from pathlib import Path

import pytest

from fadeout.models import InputError
from fadeout.scenarios import built_in, load, template


def written(text, encoding="utf-8"):
    Path("mine.toml").write_bytes(text.encode(encoding))
    return load("mine.toml")


@pytest.mark.parametrize("name", built_in())
def test_templates_and_resolved_scenarios_load_back(name):
    assert written(template(name)) == load(name)
    assert written(load(name).to_toml()).to_toml() == load(name).to_toml()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-32"])
def test_encodings_and_line_ends(encoding):
    assert written(template("school").replace("\n", "\r\n"), encoding) == load("school")


def test_a_file_overrides_its_base():
    scenario = written("""
        base = "school"
        [parameters]
        delta = 4
        waning = 0.1
        [extinction]
        introduce = { If = 2 }
        [[events]]
        name = "education"
        from = "Em"
        to = "Sm"
        rate = "waning"
    """)
    assert (scenario.values()["delta"], scenario.values()["mu"]) == (4, 0.25)
    assert scenario.extinction.introduce == {"If": 2}
    assert [event.rate for event in scenario.events if event.name == "education"] == ["waning"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('base = "shcool"', "mine.toml: base: .*did you mean 'school'"),
        ('bsae = "school"', "did you mean 'base'"),
        ('base = "school"\n[parameters]\ndetla = 1', "did you mean 'delta'"),
        ('base = "school"\n[parameters]\ngamma = 2', "a probability lies between"),
        ('base = "school"\n[parameters]\ngamma = 35%', "line 3.*go in quotes"),
        ("base = “school”", "straight quotes"),
        ('base = "school"\n[events]\nname = "x"', "events: expected a list"),
        ('base = "school"\nrun = 3', "run: expected a table"),
        ("format = 2", "reads format 1, not 2"),
        ("", "initial: list the compartments"),
    ],
)
def test_bad_files_name_the_file_and_the_fault(text, message):
    with pytest.raises(InputError, match=message):
        written(text)


def test_a_legacy_code_page_is_named_as_the_cause():
    with pytest.raises(InputError, match="UTF-8"):
        written('base = "school"', "utf-16-be")


@pytest.mark.parametrize(
    ("source", "message"), [("shool", "did you mean 'school'"), (".", "folder")]
)
def test_what_is_not_a_scenario(source, message):
    with pytest.raises(InputError, match=message):
        load(source)
