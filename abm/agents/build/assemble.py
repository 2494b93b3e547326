"""A compiled model as the `Inputs` of the agent loop, put together from the files beside this."""

from collections.abc import Sequence

import numpy as np

from ....models.compiling.sexual_contacts import contact_rows, require_known_contacts
from ....models.schema.effects import condom_protection, negotiation_weight
from ....models.schema.values import DurationValues, Features
from ....models.table import OUTSIDE, Array
from ...kernel.distributions import Wait, wait_for
from ...kernel.indexed_sets import NONE
from ...kernel.records import Records, packed, table_of
from ...run_spec import RunSpec
from ..codes import DEBUT, DIAGNOSIS_ENDS, TIMED_EVENTS, TREATMENT_TIMER
from ..inputs import ActivityRule, BehaviourRule, Constants, Inputs, PeriodValues, ProgrammeRule
from ..rules.hazards import highest_hazards
from .behaviour import behaviour_table, conduct_by_row, one_off_bound, risk_left, trait_laws
from .burn_in import burn_in_years, settling_years
from .care import cure_rules, positive_chances
from .curves import at_bounds
from .network import given_contacts, given_nodes, has_spells, has_timed_contacts, most_edges
from .outsiders import outside_places, outside_rules
from .partner_levels import Levels
from .partnering import (
    activity_classes,
    forming_kinds,
    markets,
    partnership_kinds,
    pool_count,
    shaped,
    supply_cells,
)
from .programmes import (
    JUST_OVER,
    eligible_compartments,
    first_rounds,
    followers,
    programme_durations,
    programme_moves,
    programme_rules,
    programme_timers,
    require_a_known_start,
)
from .transitions import (
    Exits,
    compartment_rules,
    exits_of,
    hazard_tables,
    row_rules,
    rows_by_source,
    scheduled_rates,
    timed_event_of_rows,
)


def first_kind_wait(features: Features) -> int:
    return TIMED_EVENTS + len(features.events)


def first_programme_wait(features: Features) -> int:
    return first_kind_wait(features) + len(features.partnerships)


def _timer_durations(features: Features) -> list[DurationValues | None]:
    durations: list[DurationValues | None] = [None] * TIMED_EVENTS
    durations[DEBUT] = features.people.debut
    durations[DIAGNOSIS_ENDS] = features.testing.diagnosed_for
    durations[TREATMENT_TIMER] = features.testing.delay
    return [*durations, *features.events.values()]


def wait_table(periods: Sequence[Features]) -> Records[Wait]:
    durations: list[DurationValues | None] = []
    for features in periods:
        durations += _timer_durations(features)
        durations += [shaped(kind.duration) for kind in features.partnerships.values()]
        durations += programme_durations(features)
    return table_of(Wait, [wait_for(duration) for duration in durations], len(periods), -1)


def uses_timers(periods: Sequence[Features], age_bands: int, timed_contacts: bool) -> bool:
    """Whether any rule of this model sets or reads a person's timer. A new timer belongs here."""
    has_durations = any(any(_timer_durations(features)) for features in periods)
    first = periods[0]
    has_programmes = first.all_programmes or first.notification or first.testing.retest_after
    return has_durations or bool(has_programmes) or age_bands > 1 or timed_contacts


def _period_values(
    spec: RunSpec,
    behaviour: Records[BehaviourRule],
    scheduled_rate: Array,
    leaving: Sequence[float],
) -> Records[PeriodValues]:
    arrivals = scheduled_rate @ (spec.periods[0].table.source == OUTSIDE)
    values = []
    for period, features in enumerate(spec.features):
        protection = condom_protection(features)
        values.append(
            PeriodValues(
                same_age=features.contacts.same_age,
                same_activity=features.contacts.same_activity,
                condom_protection=protection,
                one_off_bound=one_off_bound(behaviour, period, protection),
                leaving=leaving[period],
                arrivals=arrivals[period],
            )
        )
    return table_of(PeriodValues, values)


def _has_social_edges(spec: RunSpec) -> bool:
    contacts = contact_rows(spec.model, spec.model.compiled)
    return bool((contacts.along & ~contacts.sexual).any())


def _constants(
    spec: RunSpec,
    periods: Sequence[Features],
    exits: Exits,
    classes: Records[ActivityRule],
    status_class: Array,
    levels: Levels,
    programmes: Records[ProgrammeRule],
    behaviour: Records[BehaviourRule],
) -> Constants:
    model, agents, features = spec.model, spec.model.compiled.agents, periods[0]
    bands = len(agents.age_edges)
    same_sex = np.zeros(2)
    for side, group in enumerate(model.contacts.between):
        same_sex[side] = features.contacts.same_sex.get(group, 0)
    everyone_active = not features.people.debut and classes["active"].all()
    timed_contacts = has_timed_contacts(agents)
    least_risk = min(
        risk_left(behaviour, period, condom_protection(values))
        for period, values in enumerate(periods)
    )
    cycles = programmes["every"][programmes["cycling"]]
    new_year = model.compiled.table.new_year
    return Constants(
        bands=bands,
        classes=len(classes),
        pools=pool_count(model),
        statuses=int(status_class.max(initial=0)) + levels.tiers,
        forming_kinds=forming_kinds(model),
        kind_bits=max(len(agents.kinds) - 1, 0).bit_length() + len(levels.factors),
        pairs_by_level=levels.matter,
        mixing_factors=len(levels.factors),
        circles=levels.circles,
        outside_places=sum(outside_places(model)),
        most_edges=most_edges(agents),
        same_sex=same_sex,
        active_at_entry=features.people.active_at_entry,
        negotiation_weight=negotiation_weight(features),
        behaviour_varies=bool(features.condoms or features.behaviour or not everyone_active),
        partners_vary=bool((behaviour["partners"] != 1).any()),
        has_friends=not agents.is_sexual.all(),
        has_social_edges=_has_social_edges(spec),
        draws_traits=any(features.people.traits),
        condom_headroom=1 / least_risk,
        timed_contacts=timed_contacts,
        spells=has_spells(agents),
        remembered=max(programmes["look_back"].max(), spec.remembered * JUST_OVER),
        infections=len(spec.model.infections) or 1,
        has_capacities=bool(np.isfinite(programmes["capacity"]).any()),
        longest_cycle=0 if model.compiled.has_a_calendar else max(cycles, default=0),
        offers_on_entry=bool(programmes["on_entry"].any()),
        uses_timers=uses_timers(periods, bands, timed_contacts),
        timed_events=len(features.events),
        exit_timers=exits.timers,
        # Turnover in the burn-in would replace the people whose ages were given.
        leaving=exits.rate if agents.ages is None else 0.0,
        ages_given=agents.ages is not None,
        cohorts=new_year.cohorts if new_year else 0,
        new_year=new_year.first if new_year else 0.0,
        academic_year=new_year.every if new_year else 0.0,
        at_equilibrium=spec.has_settled,
        burn_in=burn_in_years(spec, exits.rate, exits.stays),
        settling=settling_years(spec, exits.rate),
    )


def make_inputs(spec: RunSpec) -> Inputs:
    model, agents = spec.model, spec.model.compiled.agents
    periods = [at_bounds(features) for features in spec.features]
    require_known_contacts(model, model.compiled)
    require_a_known_start(spec)
    timed_event = timed_event_of_rows(model)
    scheduled = [scheduled_rates(period.table, timed_event != NONE) for period in spec.periods]
    scheduled_rate = np.array([rates for rates, _ in scheduled])
    leaving = [rate for _, rate in scheduled]
    classes = activity_classes(model)
    levels = Levels(spec)
    cells, status_class = supply_cells(model, periods, levels)
    behaviour = behaviour_table(model, periods)
    programmes = programme_rules(spec, spec.features, first_programme_wait(periods[0]))
    row_hazard, hazard = hazard_tables(spec, periods, levels)
    acts = behaviour["acts"][:, : len(agents.kinds)]
    highest = highest_hazards(hazard, np.maximum(acts, 1) if _has_social_edges(spec) else acts)
    kinds = partnership_kinds(periods, first_kind_wait(periods[0]), highest, levels)
    exits = exits_of(spec, timed_event)
    moves, sets_off = programme_moves(model), followers(model)
    return Inputs(
        constants=packed(
            _constants(spec, periods, exits, classes, status_class, levels, programmes, behaviour)
        ),
        periods=_period_values(spec, behaviour, scheduled_rate, leaving),
        compartments=compartment_rules(spec, timed_event, moves.bits),
        positive=positive_chances(spec, periods),
        cures=cure_rules(spec),
        rows=row_rules(spec, timed_event, sets_off),
        rows_by_source=rows_by_source(spec.periods[0].table),
        scheduled_rate=scheduled_rate,
        row_hazard=row_hazard,
        hazard=hazard,
        waits=wait_table(periods),
        kinds=kinds,
        markets=markets(model, kinds),
        cells=cells,
        status_class=status_class,
        partner_levels=levels.arrays(),
        outside=outside_rules(spec, levels, hazard, acts),
        behaviour=behaviour,
        row_conduct=conduct_by_row(spec, kinds),
        classes=classes,
        trait_laws=trait_laws(periods[0]),
        age_edges=agents.age_edges.astype(float),
        programmes=programmes,
        eligible=eligible_compartments(model),
        followers=sets_off,
        programme_timers=programme_timers(model),
        programme_moves=moves.rules,
        ways_back=moves.ways_back,
        rounds=first_rounds(periods[0]),
        nodes=given_nodes(spec),
        contacts=given_contacts(agents),
    )
