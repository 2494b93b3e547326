"""How long a resident strain is given to settle, between the burn-in and time 0."""

import math
from dataclasses import replace

import numpy as np

from ....models.errors import Unsupported
from ....models.formulas.long_term import common_period
from ....models.infection_paths import origins
from ....models.schema.effects import cures_of
from ....models.table import OUTSIDE, Array, Table
from ...run_spec import RunSpec
from .burn_in import LONGEST
from .network import has_timed_contacts
from .transitions import table_at_start

# An SIS infection nears its level at R0 − 1 times its rate of recovery. This many durations leave
# e⁻⁸ of the first gap if R0 is 1.2, and partnerships hold R0 near 1.
_DURATIONS = 40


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
    kinds = spec.model.compiled.agents.features[0].partnerships.values()
    endings = [kind.ending + 2 * leaving for kind in kinds if kind.form > 0]
    return 1 / min(filter(None, endings), default=math.inf)


def _season(table: Table) -> float:
    """The years after which rates of time repeat, at random or along partnerships; or else 0."""
    hazard = np.nan_to_num(np.fmax(table.per_partner, table.per_act))
    along = replace(table, rate=hazard, rate_formula=table.partner_formula)
    return max(common_period(replace(one, moves=())) or 0 for one in (table, along))


def _require_a_past(spec: RunSpec, purpose: str) -> None:
    agents = spec.model.compiled.agents
    if has_timed_contacts(agents) or agents.ages is not None:
        given = "timed contacts" if has_timed_contacts(agents) else "people's ages"
        raise Unsupported(f"the {given} are given from time 0, so there is no past {purpose}")


def _require_no_mutation(spec: RunSpec, resident: Array) -> None:
    compiled, table = spec.model.compiled, spec.periods[0].table
    (cures,) = cures_of(compiled.table, compiled.agents.features[0], [table])
    if any(table.infected[list(cures[place])].any() for place in np.flatnonzero(resident)):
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
    two_seasons = 2 * _season(spec.periods[0].table)
    return math.ceil(years / two_seasons) * two_seasons if two_seasons else years
