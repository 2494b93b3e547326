"""A paragraph on the model and how it is solved, for an author to adapt."""

from collections.abc import Iterator

import numpy as np

from .... import __version__
from ....models.compiling.acts import has_condoms_by_act
from ....models.compiling.outsiders import outsiders_of
from ....models.compiling.partner_levels import KindByLevel, kinds_by_level
from ....models.describing.flows import flow_chart
from ....models.schema.events import Change
from ....models.schema.values import DurationValues, PartnershipValues
from ....models.table import Array
from ....scenarios.scenario import Scenario
from ...caveats.scenario import condition_text
from ...engines.registry import ENGINES
from ...results.formatting import counted, listed, number, percent
from ...results.words import features_text
from .programmes import (
    behaviour_sentences,
    duration_text,
    programme_sentences,
    shares_text,
    years_text,
)


def _compartments(scenario: Scenario) -> Iterator[str]:
    chart, layout = flow_chart(scenario), scenario.layout
    boxes = [layout.name_with_label(box) for box in chart.boxes]
    people = number(float(scenario.compiled.start.sum()))
    yield f"We modelled {people} people in {counted(len(boxes), 'compartment')}: {listed(boxes)}."
    if layout.courses:
        yield f"Each person had a state for each of {listed(list(layout.courses))}."
    if chart.folded:
        factors = [f"{name} ({len(layout.factors[name])} levels)" for name in chart.folded]
        yield f"These were stratified by {listed(factors)}."
    for name, members in scenario.infections.items():
        states = " or ".join(map(layout.name_with_label, members))
        yield f"People in {states} had the infection {layout.label(name)}."
    if names := list(scenario.compiled.table.event_names):
        yield f"The events were {listed(names)}."
    for timer in {timer.name: timer for timer in scenario.compiled.table.timers}.values():
        yield f"The time until {timer.name} had a {timer.distribution} distribution."
    if new_year := scenario.compiled.table.new_year:
        every = "year" if new_year.every == 1 else f"{number(new_year.every, 3)} years"
        yield (
            f"People were in {counted(new_year.cohorts, 'cohort')}. Every {every}, first at "
            f"{scenario.calendar.name(new_year.first)}, each moved up, and a new intake replaced "
            "the last."
        )
    if scenario.compiled.table.uses_time:
        yield "Some rates varied with time."


def _lasting(duration: DurationValues | None, rate: float) -> str:
    if rate == 0:
        return "never ended"
    shape = (
        f", {duration.distribution}" if duration and duration.distribution != "exponential" else ""
    )
    return f"lasted {years_text(1 / rate)} on average{shape}"


def _span(rates: Array) -> str:
    low, high = number(float(rates.min()), 3), number(float(rates.max()), 3)
    return f"{low} a year" if low == high else f"{low} to {high} a year, by level"


def _by_level(which: str, kind: PartnershipValues, rates: KindByLevel) -> Iterator[str]:
    lasting = _lasting(kind.duration, kind.ending)
    if np.ptp(rates.ending):
        lasting = f"ended at the mean of the two people's rates ({_span(rates.ending)})"
    yield (
        f"{which} was sought at a base rate of {_span(rates.sought)} and {lasting}, with up to "
        f"{kind.max_partners} at once."
    )
    if np.ptp(rates.acts):
        yield f"A couple had acts at the mean of the two people's rates ({_span(rates.acts)})."
    for factor, mixing in rates.mixing.items():
        if isinstance(mixing, float):
            yield f"With a chance of {percent(mixing)} it was sought within one's own {factor}."
        else:
            yield f"The partner's {factor} was drawn as the declared mixing gave."


def _outsiders(scenario: Scenario) -> Iterator[str]:
    for name, kind in outsiders_of(scenario, scenario.compiled.values).items():
        yield (
            f"Of {name} partnerships, {percent(kind.share)} were with people outside the "
            f"population, of whom {percent(1 - kind.chances[0])} were infected."
        )


def _contacts(scenario: Scenario) -> Iterator[str]:
    contacts, agents = scenario.contacts, scenario.compiled.agents
    if contacts.kind == "mixed":
        mixing = ", with mixing between strata as declared" * scenario.compiled.mixes_by_strata
        yield f"Contacts were made at random, at rates that depended on the share infected{mixing}."
    elif contacts.given:
        kind = "static" if contacts.kind == "network" else "timed"
        yield f"Contacts followed a given {kind} network."
    else:
        sides = [scenario.layout.label(side) for side in contacts.between or ()]
        between = f" between {listed(sides)}" if sides else ""
        yield f"Partnerships formed and ended{between} in continuous time."
        by_level = kinds_by_level(scenario, scenario.compiled.values) if agents.shaping else {}
        for name, kind in agents.features[0].partnerships.items():
            which = "A partnership" if name == "partner" else f"A {name} partnership"
            if not kind.sexual:
                which = f"A tie of {name}, which was not sexual and was open to anyone,"
            if by_level:
                yield from _by_level(which, kind, by_level[name])
                continue
            yield (
                f"{which} was sought at a base rate of {number(kind.form, 3)} a year and "
                f"{_lasting(kind.duration, kind.ending)}, with up to {kind.max_partners} at once."
            )
        for event in scenario.events:
            if event.along:
                yield f"The event {event.name} passed only along {listed(list(event.along))}."
    yield from _outsiders(scenario)
    if contacts.kind != "mixed" and (casual := scenario.compiled.periods[0].pairing.casual):
        yield f"A share of {percent(casual)} of contacts were one-off."
    if len(agents.levels.level) > 1:
        yield f"People belonged to {len(agents.levels.level)} classes of sexual activity."
    people = agents.features[0].people
    if people.debut:
        yield (
            f"People entered at age {people.entry_age:g}, when {percent(people.active_at_entry)} "
            f"were sexually active; the rest waited {duration_text(people.debut)}."
        )


def _care(scenario: Scenario) -> Iterator[str]:
    # Those of time 0, in which a programme that is under way starts in the burn-in.
    features = scenario.whole_run_features[-len(scenario.compiled.periods)]
    for name, act in features.acts.items():
        yield f"Sex included {name} acts {shares_text(act.share)} of the time."
    if features.condoms:
        use = f"{shares_text(features.condoms.use)} of acts"
        if has_condoms_by_act(scenario):
            by_act = features.acts.items()
            use = listed([f"{shares_text(act.condom_use)} of {name} acts" for name, act in by_act])
        yield (
            f"Condoms were used in {use}, and each removed "
            f"{percent(features.condoms.efficacy)} of the risk."
        )
    if scenario.has_programme_to("test", "treat") or features.notification:
        testing = features.testing
        yield (
            f"A test had a sensitivity of {shares_text(testing.sensitivity)} and a specificity of "
            f"{shares_text(testing.specificity)}, and {shares_text(testing.failure)} of "
            "treatments failed."
        )
        if len(scenario.infections) > 1:
            yield "Each infection was found and cured apart, and only those found were treated."
    yield from programme_sentences(features, scenario.calendar)
    yield from behaviour_sentences(features)


def _curves(scenario: Scenario) -> Iterator[str]:
    curves = scenario.compiled.agents.features[0].curves
    if keys := [f"{'.'.join(key)} ({curve.amount})" for key, curve in curves.items()]:
        yield (
            f"Through time, {listed(keys)} followed {'curves' if keys[1:] else 'a curve'}; the "
            "values given here are those of time 0, averaged over any season."
        )


def _set_off(change: Change) -> str:
    effects = [f"{name} became {value}" for name, value in change.set.items()]
    if move := change.move:
        share = f"a share of {move.share}" if move.people is None else f"{move.people}"
        source = f" from {listed(move.source)}" if move.source else ""
        target = f" to {listed(list(move.to))}" if move.to else " out"
        effects.append(f"{share} moved{source}{target}")
    when = "Each time that" if change.revert_when else "The first time that"
    return f"{when} {condition_text(change)}, {listed(effects) or 'nothing changed'}."


def _solving(scenario: Scenario) -> Iterator[str]:
    calendar = scenario.calendar
    span = f"{scenario.times[-1]:g} years" + (f" from {calendar.start:g}" if calendar.start else "")
    burn_in = f", after a burn-in of {calendar.burn_in:g} years" if calendar.burn_in else ""
    yield f"The model was followed for {span}{burn_in}, with fadeout {__version__}."
    if dated := [change.at for change in scenario.changes if change.at is not None]:
        changes = counted(len(dated), "dated change")
        dates = sorted({scenario.date("changes.at", date) for date in dated})
        first = "the first " * (len(dates) > 1)
        yield (
            f"These are the values at the start, before {changes}, {first}at "
            f"{calendar.name(dates[0])}."
        )
    yield from (_set_off(change) for change in scenario.changes if change.when is not None)
    for engine in (ENGINES[name] for name in scenario.settings.engines):
        runs = (
            f", with {scenario.run.runs:,} runs from the seed {scenario.run.seed}"
            * engine.is_random
        )
        parts = engine.leaves_out(scenario)
        without = f"; this leaves out {features_text(parts)}" if parts else ""
        yield f"We {engine.method_in_words}{runs}{without}."
    if scenario.draws:
        yield f"We calibrated {listed(list(scenario.draws))}, and kept joint draws of them."


def paragraph(scenario: Scenario) -> str:
    parts = (_compartments, _contacts, _care, _curves, _solving)
    return " ".join(sentence for part in parts for sentence in part(scenario))
