"""How long a population runs before time 0.

The burn-in, free of change by infection, lets it forget how it was built. Any resident strain is
then given time to settle.
"""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ....models.care import cures_of
from ....models.errors import Unsupported
from ....models.formulas.long_term import common_period, longest_cycle
from ....models.infection_paths import origins
from ....models.programmes import rules_of
from ....models.schema.values import DurationValues, PartnershipValues, ProgrammeValues
from ....models.table import OUTSIDE, Array, Table
from ...run_spec import RunSpec
from .cohorts import in_whole_stays
from .network import has_timed_contacts
from .partner_levels import kinds_at_levels
from .partnering import shaped
from .programmes import is_at_equilibrium, is_cycling
from .transitions import table_at_start

# What is left of the start is then e⁻⁸, or 0.03%.
_E_FOLDS = 8
LONGEST = 1000.0  # years
_SHORTEST_MEAN = 1e-9  # years; it keeps a rate finite
_MOST_OFFERS = 1e3  # a year

# An SIS infection nears its level at R0 − 1 times its rate of recovery. This many durations leave
# e⁻⁸ of the first gap if R0 is 1.2, and partnerships hold R0 near 1.
_DURATIONS = 40


def _forgetting(duration: DurationValues) -> float:
    """The rate at which what is left of a duration fades. A wide one has a long tail."""
    return 1 / (max(duration.mean, _SHORTEST_MEAN) * max((duration.cv or 0) ** 2, 1))


def _partnerships_settle(kind: PartnershipValues, lowest_level: float, leaving: float) -> float:
    """The rate at which they near their steady state, among the least active."""
    rate = _forgetting(kind.duration) if kind.duration else kind.ending
    rate += 2 * leaving
    if kind.max_partners == 1 and not shaped(kind.duration):
        # Someone who is either single or not forgets at the sum of the two rates.
        rate += kind.form * lowest_level * min(kind.concurrency, 1)
    # If none ever ends, what takes time is filling everyone's places.
    return rate or kind.form * lowest_level / (2 * kind.max_partners)


def _education_settles(programme: ProgrammeValues, leaving: float) -> float:
    offers = programme.rate or (1 / programme.every if programme.every else 0)
    fading = leaving + (_forgetting(programme.lasts) if programme.lasts else 0)
    selective = (
        programme.min_age
        or programme.max_age is not None
        or programme.only_active
        or programme.capacity
    )
    if selective and fading:
        return fading  # that of the people who get no offers
    return min(offers, _MOST_OFFERS) * programme.coverage + fading


def _cycle_of_curves(spec: RunSpec) -> float:
    curves = spec.features[0].curves.values()
    return max((longest_cycle(curve.shape) for curve in curves), default=0.0)


def burn_in_years(spec: RunSpec, leaving: float, stays: Sequence[DurationValues]) -> float:
    """`leaving` is the exponential rate, and `stays` the timed ones if everyone has one."""
    features, levels = spec.features[0], spec.model.compiled.agents.levels.level
    lowest_level = levels[levels > 0].min(initial=1)
    leaving += min(map(_forgetting, stays), default=0)
    if new_year := spec.model.compiled.table.new_year:
        leaving += 1 / new_year.cycle
    rates = [
        _partnerships_settle(kind, lowest_level, leaving)
        for kind in kinds_at_levels(spec.model, spec.periods[0], features)
        if kind.form > 0
    ]
    rates += [
        _education_settles(programme, leaving)
        for index, programme in enumerate(features.all_programmes)
        if programme.action == "educate" and is_at_equilibrium(spec, index)
    ]
    slowest = min((rate for rate in rates if rate), default=math.inf)
    years = _E_FOLDS / slowest
    if years:  # notification may ask about partners from before time 0
        years = max(years, *(rule.look_back for rule in rules_of(features)))
    years = min(years, LONGEST)
    if cycle := _cycle_of_curves(spec):  # the rates above are means over it
        years = min(math.ceil(years / cycle) * cycle, LONGEST)
    if stays and all(stay.distribution == "fixed" for stay in stays):
        # By then everyone has come in during the burn-in.
        years = min(years, max(stay.mean for stay in stays))
    on_entry = any(programme.on_entry for programme in features.all_programmes)
    return in_whole_stays(spec.model, float(years), on_entry)


def can_share_a_start(spec: RunSpec) -> bool:
    """Not if the start depends on where in a programme's cycle of rounds each run begins."""
    programmes = range(len(spec.model.all_programmes))
    return spec.model.compiled.has_a_calendar or not any(
        is_cycling(spec, index) and is_at_equilibrium(spec, index) for index in programmes
    )


def _years_out_of_reach(table: Table, resident: Array) -> float:
    """The longest mean time from having the resident until one can catch it again, or leaves."""
    sources_of = origins(replace(table, infected=resident))
    out_of_reach = ~table.infected
    out_of_reach[[source for sources in sources_of.values() for source in sources]] = False
    # Each person's own events, as a chain that ends on leaving these compartments.
    rows = np.flatnonzero(~table.is_contact & (table.source != OUTSIDE))
    leaving = np.diag(table.rate[rows] @ table.from_matrix[rows] + 1 / LONGEST)
    rows = rows[~table.replaces[rows] & (table.products[rows, 0] != OUTSIDE)]
    np.subtract.at(leaving, (table.source[rows], table.products[rows, 0]), table.rate[rows])
    chain = leaving[np.ix_(out_of_reach, out_of_reach)]
    years = np.linalg.solve(chain, np.ones(len(chain)))
    return float(years[resident[out_of_reach]].max())


def _longest_partnership(spec: RunSpec, leaving: float) -> float:
    """The mean years of the longest kind that forms and ends; 0 if there is none."""
    kinds = kinds_at_levels(
        spec.model, spec.model.compiled.periods[0], spec.model.compiled.agents.features[0]
    )
    endings = [kind.ending + 2 * leaving for kind in kinds if kind.form > 0]
    return max((1 / rate for rate in endings if rate), default=0.0)


def _season(table: Table) -> float:
    """The years after which rates of time repeat, at random or along partnerships; or else 0."""
    hazard = np.nan_to_num(np.fmax(table.per_partner, table.per_act))
    along = replace(table, rate=hazard, rate_formula=table.partner_formula)
    return max(common_period(replace(rates, moves=())) or 0 for rates in (table, along))


def _require_a_past(spec: RunSpec, purpose: str) -> None:
    agents = spec.model.compiled.agents
    if has_timed_contacts(agents) or agents.ages is not None:
        given = "timed contacts" if has_timed_contacts(agents) else "people's ages"
        raise Unsupported(f"the {given} are given from time 0, so there is no past {purpose}")


def _require_no_mutation(spec: RunSpec, resident: Array) -> None:
    compiled, table = spec.model.compiled, spec.periods[0].table
    (by_infection,) = cures_of(compiled.table, compiled.agents.features[0], [table])
    if any(
        table.infected[list(cures[compartment])].any()
        for cures in by_infection
        for compartment in np.flatnonzero(resident)
    ):
        raise Unsupported(
            "testing.cures turns the resident into the invader, which a question about the "
            "introduced cases must leave out; name an uninfected compartment there"
        )


def settling_years(spec: RunSpec, leaving: float) -> float:
    """0 if nothing is to settle. Halfway is at the same season as time 0.

    `leaving` is the rate at which people leave, which ends their partnerships too.
    """
    if spec.since < 0:
        _require_a_past(spec, "for run.burn_in to run through")
    if spec.settling is None:
        return 0.0
    resident, years = spec.settling
    instead = "use `simulate`, and bring the invader in by a dated move"
    _require_a_past(spec, f"in which the resident could settle; {instead}")
    _require_no_mutation(spec, resident)
    if years is None:
        infection = _years_out_of_reach(table_at_start(spec), resident)
        slowest = max(infection, _longest_partnership(spec, leaving))
        years = min(_DURATIONS * slowest, LONGEST)
    two_seasons = 2 * max(_season(spec.periods[0].table), _cycle_of_curves(spec))
    return math.ceil(years / two_seasons) * two_seasons if two_seasons else years
