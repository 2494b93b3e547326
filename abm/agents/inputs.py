"""What the rules read and no run changes: the model, as records. `build` fills them."""

from typing import Annotated, NamedTuple

import numpy as np

from ..kernel.distributions import Wait
from ..kernel.records import Int8, Int32, Int32Pair, Numbers, Record, Records


class Constants(Record):
    """The single numbers that are the same in every period."""

    # Sorts of people.
    bands: int  # of age
    classes: int  # of activity
    pools: int  # of people who seek the same partners
    statuses: int  # classes of being partnered, educated or diagnosed, by tier of forming

    # Partnerships and sex.
    forming_kinds: int  # the kinds that form by chance; none on a given network
    kind_bits: int  # enough bits to number the kinds, and one for each of `mixing_factors`
    pairs_by_level: bool  # whether any factor of [strata] bears on partnerships, or outsiders do
    mixing_factors: int  # how many of them steer the choice of partners
    outside_places: int  # how many partners from outside the population one person can have
    circles: int  # see rules/partner_choice.py
    most_edges: int  # that one person can have
    same_sex: Annotated[Numbers[float], np.float64, 2]  # the share of each side
    active_at_entry: float
    negotiation_weight: float  # of the partner who is keener on condoms
    behaviour_varies: bool  # if not, every couple's acts and condom use have a factor of 1
    partners_vary: bool  # whether `behaviour.partners` bears on any one-off contact
    has_friends: bool
    has_social_edges: bool  # whether anything that is not sexual passes along a partnership
    draws_traits: bool
    condom_headroom: float  # the most by which one person's own use can pass `one_off_bound`
    timed_contacts: bool
    spells: bool  # whether those last from a start to an end

    # Care.
    remembered: float  # years for which past partners are kept
    infections: int
    has_capacities: bool
    longest_cycle: float  # of the rounds that time 0 finds at a random point
    offers_on_entry: bool

    # Timers, turnover and the start.
    uses_timers: bool
    timed_events: int  # those whose duration is not exponential
    exit_timers: int  # a bit for each timed event by which the uninfected leave
    leaving: float  # the rate of turnover in the burn-in
    ages_given: bool
    cohorts: int  # 0 if there are none
    new_year: float  # a date on which they move up
    academic_year: float  # the years from one such date to the next
    at_equilibrium: bool  # whether time 0 finds timed events already under way
    burn_in: float  # years
    settling: float  # years between the burn-in and time 0, in which a resident strain settles


class PeriodValues(Record):
    """The single numbers that a dated change can alter."""

    same_age: float
    same_activity: float
    condom_protection: float  # availability × efficacy
    one_off_bound: float  # the most that behaviour can multiply a one-off contact's rate by
    leaving: float  # the rate per person that is the same in every compartment
    arrivals: float  # per year


class CompartmentRule(Record):
    timers: int  # a bit for each timed event, and each move that lasts, that runs here
    named: int  # how many people a given network puts here by name
    side: Int32
    cell: Int32  # its side, together with any levels that a given network says people have
    first_row: Int32  # its rows in `rows_by_source`
    end_row: Int32  # one past the last
    cohort: Int32  # how many times its people have moved up
    next_cohort: Int32  # the same compartment a year on, or for the last, in the first year
    prevalent: Int32  # 1 if it counts towards prevalence
    carried: Int32  # how many infections its people have
    infected: bool
    resident_strain: bool  # one that settles before time 0


class CureRule(Record):
    """One outcome of treatment. It is the first whose `below` is above a uniform number."""

    below: float
    to: int


class RowRule(Record):
    """What agents need of a row of the event table, beyond the sampler's `EventRow`."""

    contact: Int32  # its number among the contact rows, or NONE
    column: Int32  # of the tallies
    scheduler: Int32  # the timer that fires its scheduled part, or else TURNOVER
    sexual: bool
    diagnosis: bool
    diagnosed: Int8  # a bit for each infection that it is a diagnosis of
    sets_off: bool  # whether a programme follows it
    plain: bool  # it only moves a person between compartments


class PartnershipKind(Record):
    form: float
    separate: float  # 0 if each partnership's end is drawn at its start
    form_curve: Int32  # slots; see `curves`
    separate_curve: Int32
    acts_curve: Int32
    max_partners: int
    sexual: bool  # or else it is a friendship
    wait: int  # the index of its duration in `waits`
    highest_hazard: float  # along an edge of weight 1


class Market(Record):
    """One kind of partnership in one pool of people."""

    rate: float  # of proposals, by someone of weight 1
    kind: Int32
    sought: Int32  # the market that they propose to
    supply: Int32  # the index of its total in `partner_supply`
    sought_supply: Int32


class SupplyCell(Record):
    """People who are equally likely to find a partner of one kind."""

    weight: float  # of each
    # The sums in `partner_supply` that count them: of their band or all, by their class or all.
    sums: Annotated[Numbers[int], np.uint32, 4]


class LevelRule(Record):
    """The shares of proposals that a compartment's people take up, for one kind of partnership."""

    keenness: float
    parting: float


class MixingRule(Record):
    """How one factor steers one kind of partnership."""

    own_level: float  # the chance of keeping to it, if there is no matrix
    curve: int  # which that follows
    first_share: int  # of its matrix in `shares`, or NONE
    levels: int
    step: int  # a circle's number has (level + 1) × step, or 0 for any level


class PartnerLevels(NamedTuple):
    circles: Numbers[int]  # by compartment, and by subset of the mixing factors as bits
    tiers: Numbers[int]  # by compartment
    rules: Records[LevelRule]  # by period, kind and compartment
    mixing: Records[MixingRule]  # by period, kind and mixing factor
    shares: Numbers[float]  # the running sums along each matrix's rows, over the highest


class OutsiderCondition(Record):
    """One of the sets of rules/outsiders.py."""

    kind: int
    below: float  # an outsider is in the first of their kind's that is above a uniform number
    highest_hazard: float  # from one of them, before traits


class Outside(NamedTuple):
    """Each has a leading axis of periods."""

    form: Numbers[float]  # by kind: the rate of gaining an outsider, for someone of weight 1
    conditions: Records[OutsiderCondition]
    compartments: Numbers[int]  # by condition and the partner's own: what they count as, or NONE


class BehaviourRule(Record):
    acts: float  # a factor
    partners: float  # likewise
    condom_use: float
    unprotected: float  # as in `Conduct`


class RowConduct(Record):
    """What thins a row's events in one kind of contact."""

    condom_use: float
    condom_curve: Int32
    acts_curve: Int32


class TraitLaw(Record):
    distribution: int  # one of the four in `codes`, or NONE if everyone is alike
    first: float  # a gamma's shape and scale, a lognormal's μ and σ, a beta's shapes, or the ends
    second: float


class ActivityRule(Record):
    level: float
    cumulative_share: float
    active: bool


class ProgrammeRule(Record):
    # The trigger. The events that it follows are in `Inputs.followers`.
    rate: float
    rate_curve: int
    every: float
    first_round: float
    cycling: bool  # its rounds are under way at time 0
    on_entry: bool
    diagnosed_with: int  # a bit for each infection whose diagnosis it follows
    delay: int  # an index in `waits`
    offer_timer: int  # or NONE if its offers never wait
    partners: bool
    interview_timer: int  # or NONE if its index cases need no places
    look_back: float  # years
    steps: int

    # The condition. Its compartments are in `Inputs.eligible`.
    coverage: float
    coverage_curve: int
    capacity: float  # places in each stretch
    renewal: float  # the years in a stretch, or 0 if each round is one
    start: float  # below 0 if it is in force before time 0
    end: float
    min_age: float
    max_age: float
    min_activity: float
    max_activity: float
    only_active: bool

    # The action.
    action: int
    assay: int  # an index in `positive`
    treats: int  # a bit for each infection; 0 for those of the event that set it off
    takes: float  # the chance that a move has its effect
    lasts: int  # an index in `waits`
    end_timer: int  # of a move that lasts for a time, or NONE
    settled_from: int  # where those who start in its move came from; NONE if it moved none of them

    # Its columns of the tallies, or NONE.
    served: int
    turned_away: int
    ended: int


class ProgrammeTimer(Record):
    programme: int
    bit: int  # of `CompartmentRule.timers`, if it ends a move; or else OFFER or INTERVIEW


class ProgrammeMoveRule(Record):
    to: Int32  # or NONE
    way_back: Int32  # a row of `Inputs.ways_back`


class Round(Record):
    time: float
    programme: int


class Node(Record):
    """A person of a given network."""

    age: float  # NaN if not given
    compartment: Int32  # NONE if left to chance
    cell: Int32  # as in `CompartmentRule`
    activity: Int8  # NONE if left to chance


class GivenContact(Record):
    """An edge of a given network, a timed contact or a spell."""

    person: Int32Pair
    weight: float
    time: float
    until: float


class Inputs(NamedTuple):
    """Those marked * have a leading axis of periods."""

    constants: Constants
    periods: Records[PeriodValues]  # *
    compartments: Records[CompartmentRule]  # and one more for arrivals
    positive: Numbers[float]  # * by assay by infection by compartment: the chance of that result
    cures: Records[CureRule]  # * by infection by compartment by outcome
    rows: Records[RowRule]
    rows_by_source: Numbers[int]
    scheduled_rate: Numbers[float]  # * by row: the part of its rate that turnover or a timer fires
    row_hazard: Numbers[float]  # * by kind by contact row by the infector's compartment
    hazard: Numbers[float]  # * by kind by the infectee's compartment by the infector's
    waits: Records[Wait]  # * by timer, then by kind of partnership, then two per programme
    kinds: Records[PartnershipKind]  # *
    markets: Records[Market]  # * by kind and pool
    cells: Records[SupplyCell]  # * by circle, kind, pool, age band, activity class and status
    status_class: Numbers[int]  # by kind, and by whether partnered and flags
    partner_levels: PartnerLevels
    outside: Outside
    behaviour: Records[BehaviourRule]  # * by kind, with one-off contacts last, by stratum and flags
    row_conduct: Records[RowConduct]  # * by the same kinds by row; or empty
    classes: Records[ActivityRule]
    trait_laws: Records[TraitLaw]
    age_edges: Numbers[float]
    programmes: Records[ProgrammeRule]  # *
    eligible: Numbers[bool]  # programme by compartment
    followers: Numbers[int]  # by column of the tallies: the programmes that it sets off, then NONE
    programme_timers: Records[ProgrammeTimer]
    programme_moves: Records[ProgrammeMoveRule]  # programme by compartment
    ways_back: Numbers[int]  # by the compartment that a person is in when their move ends
    rounds: Records[Round]
    nodes: Records[Node]
    contacts: Records[GivenContact]
