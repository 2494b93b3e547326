"""The compiled model keeps in step with what can be declared."""

from dataclasses import FrozenInstanceError, fields
from typing import get_args, get_type_hints

import pytest

from fadeout.models.compiling.agent_inputs import PERSON_LEVEL_KEYS
from fadeout.models.declaration import Declaration
from fadeout.models.language.from_file import FromFile
from fadeout.models.language.spec import Spec
from fadeout.models.schema.contacts import Contacts, Partnership
from fadeout.models.schema.people import Activity
from fadeout.models.schema.strata import Mixing
from fadeout.models.schema.values import VALUES_OF, Features
from support import event, sis


def tables_in(annotation):
    """Every declared table that a key of this type can hold, at any depth."""
    if isinstance(annotation, type) and issubclass(annotation, Spec) and annotation is not Mixing:
        inner = [field.annotation for field in annotation.model_fields.values()]
        return {annotation}.union(*map(tables_in, inner))
    return set().union(*map(tables_in, get_args(annotation)))


OF_CODES = "missing", "as_written"
# Declared keys that reach solvers in another way.
OMITTED_KEYS = {
    Activity: {*FromFile.model_fields, *OF_CODES, "repeated"}
    - {"file"},  # the file is read into `classes`
    Partnership: {"mixing", "outside", "outside_prevalence"},  # see `kinds_by_level`
    Contacts: {
        *("form", "separate", "casual"),  # become a period's `pairing`
        "between",  # becomes `sides`
        *("graph", "nodes", "repeated", "time_unit", "start"),  # become the given network
        *(*FromFile.model_fields, *OF_CODES, "numbering"),
    },
}
HINTS = get_type_hints(Declaration)
TABLES = set().union(*(tables_in(HINTS[key]) for key in (*PERSON_LEVEL_KEYS, "contacts")))


def test_each_person_level_table_has_a_class_of_values():
    assert set(VALUES_OF) == TABLES
    assert {field.name for field in fields(Features)} == {
        *PERSON_LEVEL_KEYS,
        "contacts",
        "events",
        "curves",
    }


@pytest.mark.parametrize("table", VALUES_OF, ids=lambda table: table.__name__)
def test_each_declared_key_is_either_compiled_or_omitted_on_purpose(table):
    compiled = {field.name for field in fields(VALUES_OF[table])}
    assert set(table.model_fields) - compiled == OMITTED_KEYS.get(table, set())
    assert compiled <= set(table.model_fields)


def test_a_compiled_model_refuses_edits():
    compiled = sis().compiled
    with pytest.raises(FrozenInstanceError):
        compiled.start = compiled.start * 2
    with pytest.raises(TypeError):
        compiled.periods[0] = compiled.periods[0]
    with pytest.raises(FrozenInstanceError):
        compiled.agents.features[0].testing.failure = 1


def test_departures_and_replacements_are_turnover_unless_they_need_a_contact():
    events = [
        event("I", None, 1),
        event("I", "S", 2, replace=True),
        event("S", None, 3, by=["I"]),
        event(None, "S", 4),
        event("S", ["S", "S"], 5),
    ]
    table = sis(events=events).compiled.table
    assert table.rate[table.leaves].tolist() == [1, 2]
