"""The keys that a scenario's other keys leave with nothing to do.

A rule looks at what is declared, never at a parameter's value, which a study may vary.
"""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

from ..models.compiling.acts import has_condoms_by_act
from ..models.compiling.sexual_contacts import contact_rows, has_one_off_sex
from ..models.language.expressions import measure, names_in
from ..models.language.spec import item_key
from ..models.schema.contacts import ONE_OFF
from ..models.schema.curves import Interpolated
from ..models.schema.programmes import PROGRAMME_KEYS
from ..models.schema.strata import Mixing
from .data import OPTIONS, edges_are_a_table
from .data_file import DataFile, is_parquet, is_workbook, unpacked
from .keys.paths import Key
from .readers.graphs.graph_files import unused_options
from .scenario import Scenario

# A study that varies a key with one of these names can bring unused keys into use.
SWITCHES = {"kind", "casual", "condom_use", "match_mean", "action", "when", "diagnosis"}
SWITCHES |= {"use", "extra_use", "debut", "retest_after", "classes", "until", "file", "on"}
_OF_ROWS = ("time_format", "where", "exclude")
_OF_CELLS = ("missing", "as_written")
_PAIRING = ("form", "separate", "max_partners", "same_sex", "same_activity", "same_age")
_ALONG_LINKS = ("along", "per_partner", "per_act", "per_contact")


class Unused(NamedTuple):
    keys: list[Key]  # a table stands for all that is in it
    reason: str
    wholly: bool = True  # False where they still do something, but not what they seem to


def _under(table: Key | str, *names: str) -> list[Key]:
    start = (table,) if isinstance(table, str) else table
    return [(*start, name) for name in names]


def _is_zero(amount: Any) -> bool:
    return not names_in(amount) and measure(amount, "number") == 0


def _contacts(scenario: Scenario) -> Iterator[Unused]:
    contacts = scenario.contacts
    because = f'contacts.kind is "{contacts.kind}"'
    if contacts.kind != "partnerships":
        yield Unused([*_under("contacts", *_PAIRING), ("partnerships",)], because)
    if contacts.kind in ("mixed", "timed") and not scenario.has_spells:
        yield Unused(_under("contacts", "acts"), because)
    if contacts.kind == "mixed":
        yield Unused([("contacts", "casual"), ("notification",)], because)
        for index in range(len(scenario.events)):
            yield Unused(_under(("events", index), *_ALONG_LINKS), because)
    if contacts.kind != "timed":
        yield Unused(_under("contacts", "time_unit", "start"), because)
    elif not scenario.has_spells:
        yield Unused(_under("contacts", "repeated"), because)
        # Where it says that codes count weeks or months, it has been used.
        if contacts.graph.dated and not str(contacts.time_unit).startswith(("week", "month")):
            yield Unused(_under("contacts", "time_unit"), "the contacts' times are dates")
    if contacts.kind == "network":
        yield Unused(_under("notification", "look_back"), "a network's partnerships do not end")
    if contacts.graph is not None and not contacts.given:
        source = "graph" if contacts.file is None else "file"
        reason = f'{because}, so the network gives the people, but only "network" keeps its edges'
        yield Unused(_under("contacts", source), reason, wholly=False)


def _partnerships(scenario: Scenario) -> Iterator[Unused]:
    if scenario.contacts.kind == "partnerships" and scenario.contacts.form is None:
        reason = "each kind in [partnerships] has its own"
        yield Unused(_under("contacts", "max_partners", "acts"), reason)
    if all(event.per_act is None for event in scenario.events):
        kinds = [("partnerships", name, "acts") for name in scenario.partnerships]
        yield Unused([("contacts", "acts"), *kinds], "no event has `per_act`")
    for name, kind in scenario.partnerships.items():
        is_named = any(name in event.along for event in scenario.events)
        if not (kind.sexual or is_named or scenario.origin.epidemic):
            reason = "it is not sexual, and no event names it in `along`"
            yield Unused([("partnerships", name)], reason, wholly=False)
    if len(scenario.compiled.agents.levels.level) == 1:
        yield Unused(_under("contacts", "same_activity"), "there is only one activity class")
    if len(scenario.compiled.agents.age_edges) == 1:
        yield Unused(_under("contacts", "same_age"), "there is only one band in people.age_bands")


def _format_options(table: Key, *given: Any) -> Iterator[Unused]:
    """For options that the given files share."""
    files = [unpacked(file) for file in given if isinstance(file, DataFile)]
    if not files:
        yield Unused(_under(table, "encoding", "decimal", "sheet"), "there is no file to read")
    elif all(is_workbook(file) or is_parquet(file) for file in files):
        yield Unused(_under(table, "encoding"), "a workbook or a Parquet file has its own encoding")
    if not any(map(is_workbook, files)):
        yield Unused(_under(table, "sheet"), f"{'.'.join(map(str, table))}.file is not a workbook")


def _network_files(scenario: Scenario) -> Iterator[Unused]:
    contacts, nodes = scenario.contacts, scenario.contacts.nodes
    if contacts.graph is None:
        keys = _under("contacts", *OPTIONS, *_OF_CELLS, "numbering", "nodes", "repeated")
        yield Unused(keys, "there is no file or graph")
        return
    reading = contacts.graph.reading
    if not (reading.graph.from_frame if reading else edges_are_a_table(contacts)):
        keys = ["numbering"] if nodes is not None else ["numbering", "missing"]
        yield Unused(_under("contacts", *keys), "a graph lists its own people")
    if isinstance(nodes, Mapping):
        nodes = nodes["file"]
        yield from _format_options(("contacts", "nodes"), nodes)
        yield Unused([("contacts", "nodes", "time_format")], "a table of people has no times")
    yield from _format_options(("contacts",), contacts.file, nodes)
    if contacts.file is None:
        yield Unused(_under("contacts", *_OF_ROWS), "there is no contacts.file")
        if contacts.graph.from_file:
            reason = "the graph was read from a file before"
            yield Unused(_under("contacts", "columns", "nodes"), reason)
        elif isinstance(contacts.columns, list) and contacts.graph.has_header:
            reason = 'the columns have names; give roles to them, such as { weight = "acts" }'
            yield Unused(_under("contacts", "columns"), reason)
    elif not edges_are_a_table(contacts):
        unused = unused_options(unpacked(contacts.file), contacts)
        unused = [key for key in unused if key != "decimal" or nodes is None]
        yield Unused(_under("contacts", *unused, *_OF_ROWS), "contacts.file is not an edge list")
    elif contacts.graph.times is None:
        yield Unused(_under("contacts", "time_format"), "contacts.file has no times")


def _file_options(table: Key, file: Any) -> Iterator[Unused]:
    if file is None:
        yield Unused(_under(table, *OPTIONS), "there is no file to read")
    else:
        yield from _format_options(table, file)


def _curves(scenario: Scenario) -> Iterator[Unused]:
    for name, curve in scenario.parameters.items():
        if isinstance(curve, Interpolated):
            yield from _file_options(("parameters", name), curve.file)


def _strata(scenario: Scenario) -> Iterator[Unused]:
    events = scenario.events
    arrivals = [*events, *(change.move.as_event() for change in scenario.changes if change.move)]
    newcomers = bool(scenario.compiled.table.new_year) or any(
        arrival.replace
        or not arrival.source
        or (isinstance(arrival.to, list) and len(arrival.to) > 1)
        for arrival in arrivals
    )
    for name, factor in scenario.strata.items():
        table = ("strata", name)
        if not any(event.by and event.mixing for event in events):
            reason = "no contact event, which is one with `by`, follows the strata's mixing"
            yield Unused(_under(table, "infectiousness"), reason)
            if scenario.contacts.kind != "partnerships":
                yield Unused(_under(table, "mixing", "partners"), reason)
        if not (newcomers or factor.only or factor.strains):
            yield Unused(_under(table, "entry"), "nobody arrives, is born or is replaced")
        if isinstance(mixing := factor.mixing, Mixing):
            yield from _file_options((*table, "mixing"), mixing.file)
            yield Unused([(*table, "mixing", "time_format")], "a matrix has no times")
            if mixing.file is None:
                yield Unused([(*table, "mixing", "absent")], "there is no file to read")
            if mixing.assortative is not None:
                yield Unused([(*table, "mixing", "holds")], "assortative mixing has no matrix")


def _people(scenario: Scenario) -> Iterator[Unused]:
    activity = scenario.activity
    if scenario.people.debut is None:
        yield Unused(_under("people", "active_at_entry"), "without people.debut everyone is active")
    if activity is None:
        return
    if scenario.compiled.agents.class_of is not None:
        yield Unused([("activity",)], "the network gives each person's activity")
    elif scenario.contacts.given:
        reason = "the network is given, so a level does not change anyone's partners"
        yield Unused([("activity",)], reason, wholly=False)
    if activity.file is not None:
        yield Unused(_under("activity", "classes", "power_law"), "activity.file gives the classes")
        yield from _format_options(("activity",), activity.file)
        yield Unused(_under("activity", "time_format"), "a survey of activity has no times")
        return
    yield Unused(_under("activity", *OPTIONS, *_OF_CELLS, "repeated"), "there is no file to read")
    if activity.power_law:
        yield Unused(_under("activity", "classes"), "activity.power_law gives the classes")


def _condoms(scenario: Scenario) -> Iterator[Unused]:
    condoms, contacts = scenario.condoms, scenario.contacts
    if not contact_rows(scenario, scenario.compiled).sexual.any():
        yield Unused([("condoms",)], "there is no contact event, one with `by`, that is sexual")
    if condoms is None:
        return
    by_kind = isinstance(condoms.use, dict)
    has_own_use = scenario.people.condom_use or scenario.origin.epidemic
    if not has_own_use and all(_is_zero(change.extra_use) for change in scenario.behaviour):
        yield Unused(_under("condoms", "rule"), "with no `extra_use`, partners never differ in use")
        if not (by_kind or has_condoms_by_act(scenario)) and _is_zero(condoms.use):
            yield Unused(_under("condoms", "efficacy", "availability"), "condoms.use is 0")
    if by_kind:
        one_off = has_one_off_sex(scenario, scenario.compiled) or not _is_zero(contacts.casual)
        kinds = list(scenario.compiled.agents.kinds)
        present = [*kinds, ONE_OFF] if one_off else kinds
        absent = [name for name in condoms.use if name not in present]
        yield Unused(_under(("condoms", "use"), *absent), "there are no such contacts")


def _diagnoses(scenario: Scenario) -> bool:
    return scenario.has_programme_to("test") or any(event.diagnosis for event in scenario.events)


def _behaviour(scenario: Scenario) -> Iterator[Unused]:
    for index, change in enumerate(scenario.behaviour):
        keys: list[Key] = [("behaviour", index)]
        if change.when == "educated" and not scenario.has_programme_to("educate"):
            yield Unused(keys, "there is no [[education]]")
        if change.when == "diagnosed" and not _diagnoses(scenario):
            yield Unused(keys, "nobody is ever diagnosed")
        least = scenario.compiled.agents.features[0].behaviour[index].min_activity
        if least > scenario.compiled.agents.levels.level.max():
            yield Unused(keys, "at these values nobody reaches its min_activity", wholly=False)


def _programmes(scenario: Scenario) -> Iterator[Unused]:
    happens = {
        "test": _diagnoses(scenario),
        "diagnosis": _diagnoses(scenario),
        "treatment": _diagnoses(scenario) or scenario.has_programme_to("treat"),
        "lesson": scenario.has_programme_to("educate"),
    }
    never = {name for name in happens if not happens[name]}
    never -= {
        *scenario.compiled.table.event_names,
        *(rule.name for rule in scenario.all_programmes),
    }
    for key in PROGRAMME_KEYS:
        for index, programme in enumerate(getattr(scenario, key)):
            if programme.on and set(programme.on) <= never:
                yield Unused([(key, index)], f"there is never a {' or a '.join(programme.on)}")
            elif programme.partners and scenario.contacts.kind == "mixed":
                yield Unused([(key, index)], 'contacts.kind is "mixed", so nobody has partners')


def _care(scenario: Scenario) -> Iterator[Unused]:
    if not _diagnoses(scenario):
        reason = "no programme offers a test, and no event has `diagnosis = true`"
        if not scenario.has_programme_to("treat"):
            yield Unused([("testing",), ("notification",)], reason)
            return
        of_tests = scenario.testing.model_fields_set - {"failure", "cures"}
        yield Unused([*_under("testing", *sorted(of_tests)), ("notification",)], reason)
        return
    retests = scenario.testing.retest_after is not None
    notification = None if scenario.contacts.kind == "mixed" else scenario.notification
    tests = (
        scenario.has_programme_to("test")
        or retests
        or (notification and notification.action == "test")
    )
    if not tests:
        reason = "no screening, retest or notification offers a test"
        yield Unused(_under("testing", "sensitivity", "specificity", "detects", "delay"), reason)
        if not (notification or scenario.has_programme_to("treat")):
            yield Unused(_under("testing", "failure", "cures"), reason)
    if not retests:
        keys = (f"retest_{key}" for key in ("coverage", "capacity", "sensitivity", "specificity"))
        yield Unused(_under("testing", *keys), "there is no testing.retest_after")
    if all(change.when != "diagnosed" for change in scenario.behaviour):
        yield Unused(_under("testing", "diagnosed_for"), 'no [[behaviour]] has when = "diagnosed"')


def _families(scenario: Scenario) -> Iterator[Unused]:
    for name, group in scenario.subpopulations.items():
        if group.reaches is not None:
            keys = _under(("subpopulations", name), "activity", "transmission")
            yield Unused(keys, "`reaches` gives the contacts")
    if (risk := scenario.risk) is None:
        return
    if scenario.population is not None and not scenario.initial:
        yield Unused(_under("risk", "size"), "`population` gives the number of people")
    if risk.step is not None:
        yield Unused(_under("risk", "cells"), "risk.step gives the classes")
    because = f'risk.condom_use is "{risk.condom_use}"'
    if risk.condom_use != "RCU":
        yield Unused(_under("risk", "most_use", "half_use", "match_mean"), because)
    elif risk.match_mean:
        yield Unused(_under("risk", "most_use"), "risk.match_mean is true")
    else:
        yield Unused(_under("risk", "mean_use"), f"{because} and risk.match_mean is false")
    if risk.condom_use in ("NCU", "FCU"):
        yield Unused(_under("risk", "negotiation"), because)
    if risk.condom_use == "NCU":
        yield Unused(_under("risk", "mean_use", "per_condom_act"), because)


def _labels(scenario: Scenario) -> Iterator[Unused]:
    """No error, since a scenario may drop compartments that its base has labels for."""
    names = scenario.labels.keys() - scenario.parameters.keys()
    unknown = [name for name in sorted(names) if not scenario.layout.find(name)]
    yield Unused(
        _under("labels", *unknown), "no compartment, level, group or parameter has that name"
    )


def _studies(scenario: Scenario) -> Iterator[Unused]:
    if not scenario.origin.epidemic:
        reason = "only your own rules count these; pass your subclass of Epidemic as `model`"
        yield Unused([("counted",)], reason, wholly=False)
    money = scenario.economics
    if scenario.arms and not (money.qalys_lost or money.qaly_weights):
        yield Unused(_under("economics", "willingness"), "no QALYs are counted")
    engines = scenario.settings.engines
    # Asked for branching alone, `simulate` falls back on the ODE.
    if "ode" not in engines and not all(name.endswith("branching") for name in engines):
        yield Unused(
            _under("run", "tolerance"), "it is about `ode`, which is not among the engines"
        )
    end = max(scenario.times[-1], scenario.settings.horizon)
    for index, change in enumerate(scenario.changes):
        # A fit follows its data past the end, so this is not certain to be unused.
        key = item_key("changes", index) + ".at"
        if (
            change.at is not None
            and not names_in(change.at)
            and scenario.date(key, change.at) > end
        ):
            reason = "this comes after run.until"
            if scenario.run.start is None:
                reason += "; dates are years from time 0, unless you give run.start"
            yield Unused([("changes", index, "at")], reason, wholly=False)


def unused_keys(scenario: Scenario) -> list[Unused]:
    """Whether given or not. Where several reasons hold for a key, the first is the plainest."""
    rules = (_contacts, _partnerships, _network_files, _people, _condoms, _behaviour, _care)
    rules += (_programmes,)
    rules += (_curves, _strata, _families, _labels, _studies)
    return [unused for rule in rules for unused in rule(scenario)]
