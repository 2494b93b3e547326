"""For which models a run can follow a recording, and stay exact.

Infection must leave alone all that is recorded, and nothing that is not recorded may happen to
someone whom the outbreak has not reached. A new feature of agents must be ruled out here.
"""

from collections import defaultdict
from functools import cached_property

import numpy as np

from ...models.table import OUTSIDE, Array
from ..agents.build.assemble import make_inputs
from ..agents.codes import (
    DEBUT,
    DIAGNOSED,
    EDUCATE,
    FLAG_VALUES,
    LESSONS,
    TEST,
    TESTS,
    TREAT,
    TREATMENT_TIMER,
    TURNOVER,
)
from ..agents.storage import sampler_for
from ..kernel.distributions import NEVER
from ..kernel.indexed_sets import NONE
from ..run_spec import RunSpec, as_declared

# Along one partnership in one stay in a compartment. Past this, most proposals are wasted on
# partners who are infected already, which the ordinary loop never proposes.
_MOST_PROPOSALS = 25
_MOST_IN_A_TRAJECTORY = 4  # which may reach everyone
_ROUNDING = 1e-12


def _closure(first: Array, before: Array, after: Array) -> Array:
    """The compartments that these moves can lead to from the `first`, with those."""
    reached = first.copy()
    while not reached[arrived := after[reached[before]]].all():
        reached[arrived] = True
    return reached


class Scope:
    """What a model's arrays say of this, and the bounds that a run on a recording needs."""

    def __init__(self, spec: RunSpec) -> None:
        spec = as_declared(spec)
        self.spec, self.inputs = spec, make_inputs(spec)
        self.sampler = sampler_for(spec, self.inputs)
        self.table = spec.periods[0].table
        self.is_given = len(self.inputs.nodes) > 0
        self.rates = np.array([period.table.rate for period in spec.periods])
        self.is_own = ~self.table.is_contact & self.rates.any(axis=0)
        self.is_leaving = self.is_own & self.table.replaces
        self.is_dated = np.isin(np.arange(len(self.is_own)), self.sampler.move_rows["row"])
        self.is_timed = self.inputs.rows["scheduler"] != TURNOVER

    @cached_property
    def action_rows(self) -> Array:
        return self.sampler.actions["rows"][:-1, 0]

    @cached_property
    def one_off(self) -> Array:
        """`Reader.one_off`."""
        compartments = self.sampler.compartments["actions"]
        actors = np.repeat(np.arange(len(compartments)), compartments)
        contact = self.inputs.rows["contact"][self.action_rows]
        chosen = contact != NONE
        rates = np.zeros((len(self.rates), len(self.table.contacts), len(self.table.compartments)))
        rates[:, contact[chosen], actors[chosen]] = np.asarray(self.sampler.strength)[:, chosen]
        return rates

    @cached_property
    def at_random(self) -> Array:
        """`Reader.at_random`."""
        return (self.table.from_matrix[self.table.contacts].T @ self.one_off).max(axis=(0, 1))

    @cached_property
    def along(self) -> Array:
        """`Reader.along`. No couple has more acts, or less condom use, than any one person."""
        inputs = self.inputs
        behaviour = inputs.behaviour[:, :-1]  # type: ignore[index]
        if inputs.constants.timed_contacts:  # n tries have at most n times the chance of one
            tries = behaviour["acts"].max(initial=1) * inputs.contacts["weight"].max(initial=1)
            return np.minimum(np.asarray(inputs.hazard).max(axis=(0, 2)) * tries, 1)
        protection = inputs.periods["condom_protection"][:, None]
        risk = 1 - protection * behaviour["condom_use"].min(axis=-1)
        exposure = behaviour["acts"].max(axis=-1) * risk
        if inputs.constants.has_social_edges or not inputs.constants.behaviour_varies:
            exposure = np.maximum(exposure, 1)
        return (np.asarray(inputs.hazard).max(axis=2) * exposure[..., None]).max(axis=0)

    @cached_property
    def spreads(self) -> Array:
        return self.along.any(axis=0) | (self.at_random > 0)

    @cached_property
    def is_still(self) -> Array:
        """Per compartment: whether its people do nothing at all, until someone reaches them."""
        has_events = np.isin(np.arange(len(self.spreads)), self.table.source[self.is_own])
        return ~(self.spreads | has_events | self.table.infected)

    @cached_property
    def is_spent(self) -> Array:
        """`Reader.is_spent`."""
        before, after = self._moves()
        can_be_moved = np.asarray(self.inputs.hazard).sum(axis=(0, 1, 3)) > 0
        return ~_closure(can_be_moved, after, before)

    @cached_property
    def usual(self) -> Array:
        """Per cell of a given network: the compartment with most of the people not named."""
        rules = self.inputs.compartments[:-1]
        unnamed = self.spec.start - rules["named"]
        cells = range(rules["cell"].max() + 1)
        return np.array([np.argmax(np.where(rules["cell"] == at, unnamed, -1)) for at in cells])

    @cached_property
    def is_recorded(self) -> Array:
        """Per compartment: whether someone who has not been admitted can be in it."""
        table = self.table
        if self.is_given:
            return self.is_still
        own = self.is_own | self.is_dated
        return _closure(self.spec.start > 0, table.source[own], table.products[own, 0])

    @cached_property
    def _chance_of_false_positive(self) -> Array:
        """Period by programme: the highest, for someone who has not been admitted."""
        programmes, periods = self.inputs.programmes, np.arange(len(self.rates))[:, None]
        positive = np.asarray(self.inputs.positive)[periods, programmes["assay"], 0]
        highest = np.max(positive * np.asarray(self.inputs.eligible) * self.is_recorded, axis=-1)
        return highest * programmes["coverage"] * (programmes["action"] == TEST)

    @cached_property
    def false_positives(self) -> Array:
        """`Reader.false_positives`."""
        return np.max(self.inputs.programmes["rate"] * self._chance_of_false_positive, axis=0)

    @cached_property
    def _educates(self) -> Array:
        return self.inputs.programmes["action"][0] == EDUCATE

    @cached_property
    def _has_rounds(self) -> Array:
        return np.isin(np.arange(len(self._educates)), self.inputs.rounds["programme"])

    @cached_property
    def _leads_to_lessons(self) -> Array:
        """Per programme: whether it has rounds of tests that some other programme follows."""
        served, followers = self.inputs.programmes["served"][0], np.asarray(self.inputs.followers)
        return (
            self._has_rounds & ~self._educates & (served != NONE) & (followers[served, 0] != NONE)
        )

    @cached_property
    def is_run_in_recording(self) -> Array:
        return self._educates | self._leads_to_lessons

    def _has_only_known_features(self) -> bool:
        spec, inputs, constants = self.spec, self.inputs, self.inputs.constants
        now, table = self.sampler.now, self.table
        is_possible = self.is_own | table.is_contact | self.is_dated
        return not (
            spec.since
            or spec.settling
            or now.varies
            or now.curve_slots > 1
            or now.has_triggers
            or len(self.sampler.moves) > (constants.cohorts and not self.is_given)
            or len(inputs.row_conduct)
            or constants.draws_traits
            or constants.partners_vary
            or inputs.outside.conditions["highest_hazard"].any()
            or constants.spells
            or constants.infections > 1
            or (self.sampler.rows["resizes"] & is_possible).any()
            or (table.replaces & table.is_contact).any()
        )

    def _lessons_can_be_recorded(self) -> bool:
        """They follow nothing but rounds of tests, and those reach cases as they do others."""
        programmes, followers = self.inputs.programmes, np.asarray(self.inputs.followers)
        leads, indices = self._leads_to_lessons, np.arange(len(self._educates))
        is_after_round = np.isin(np.arange(len(followers)), programmes["served"][0, leads])
        lessons = np.isin(indices, followers[is_after_round])
        others = np.isin(indices, followers[~is_after_round])
        tests_wait = self.inputs.waits[0, TREATMENT_TIMER].distribution != NEVER
        is_shifted = programmes["cycling"][0] & (self.inputs.constants.longest_cycle > 0)
        has_more = programmes["rate"].any(axis=0) | is_shifted | others
        return not (
            (self._educates & (others | self.is_given)).any()
            or (lessons & (~self._educates | programmes["partners"][0])).any()
            or (leads & (has_more | tests_wait)).any()
        )

    def _programmes_fit(self) -> bool:
        """Education is recorded. The rest must screen, or follow from what is not recorded."""
        programmes, followers = self.inputs.programmes, np.asarray(self.inputs.followers)
        action, educates = programmes["action"][0], self._educates
        fits = educates | (np.isin(action, [TEST, TREAT]) & ~programmes["on_entry"][0])
        screens = (programmes["rate"].any(axis=0) | self._has_rounds) & ~educates
        has_capacity = np.isfinite(programmes["capacity"]).any(axis=0)
        is_prompt = ~has_capacity & (programmes["offer_timer"][0] == NONE)
        fits &= ~screens | ((action == TEST) & is_prompt & (self.spec.outbreak is not None))
        fits &= ~(self._has_rounds & self._chance_of_false_positive.any(axis=0))
        served = programmes["served"][0, (educates | screens) & ~self._leads_to_lessons]
        unseen = [LESSONS, *served[served != NONE], *([TESTS] if screens.any() else [])]
        return bool(fits.all() and (followers[unseen, 0] == NONE).all())

    def _moves(self) -> tuple[Array, Array]:
        """Where a person may be in a recording, and where in a run that has moved them."""
        table, cures, routes = self.table, self.inputs.cures, self.sampler.routes
        rows = (self.is_own | table.is_contact) & ~table.replaces
        is_filled = (cures["below"] > 0) & self.spec.model.treats
        before = [table.source[rows], np.nonzero(is_filled)[2], routes["source"]]
        after = [table.products[rows, 0], cures["to"][is_filled], routes["destination"]]
        pairs = [np.array([np.concatenate(before), np.concatenate(after)])]
        for _ in range(1, self.inputs.constants.cohorts):
            pairs.append(self.inputs.compartments["next_cohort"][pairs[-1]])
        return tuple(np.hstack(pairs))

    def _intakes(self) -> Array:
        """Compartment by successor by period: the chance, as its cohort leaves."""
        table, rows = self.table, self.sampler.move_rows["row"]
        leaves = table.replaces[rows]
        successors, column = np.unique(table.products[rows[leaves], 0], return_inverse=True)
        chances = np.zeros((len(table.compartments), len(successors), len(self.rates)))
        at = table.source[rows[leaves]], column
        np.add.at(chances, at, np.asarray(self.sampler.move_chances)[:, leaves].T)
        return chances

    def _ways_of_leaving(self) -> Array:
        """Compartment by period and way: the rate. A way is a timer or none, and a successor."""
        table, ways = self.table, defaultdict[tuple[int, int], int](lambda: len(ways))
        rates = np.zeros((len(table.compartments), self.is_leaving.sum(), len(self.rates)))
        for row in np.flatnonzero(self.is_leaving):
            way = ways[self.inputs.rows["scheduler"][row], table.products[row, 0]]
            rates[table.source[row], way] += self.rates[:, row]
        return rates[:, : len(ways)]

    def _infection_changes_nothing_recorded(self) -> bool:
        inputs, levels = self.inputs, self.inputs.partner_levels
        by_compartment = [
            inputs.compartments["side"],
            inputs.compartments["cohort"],
            np.asarray(inputs.eligible)[self.is_run_in_recording].T,
            self._ways_of_leaving(),
            self._intakes(),
        ]
        if inputs.constants.pairs_by_level:
            by_compartment += [np.asarray(levels.circles), np.asarray(levels.tiers)]
            by_compartment += [levels.rules["keenness"].T, levels.rules["parting"].T]
        before, after = self._moves()
        statuses = np.asarray(inputs.status_class)
        return np.array_equal(
            statuses, statuses[:, np.arange(2 * FLAG_VALUES) ^ DIAGNOSED]
        ) and all(
            np.allclose(values[before], values[after], rtol=_ROUNDING, atol=0)
            for values in by_compartment
        )

    def _population_can_be_recorded(self) -> bool:
        table, rows = self.table, self.inputs.rows
        own = self.is_own & (self.is_recorded[table.source] | self.is_leaving)
        timers_of_leaving = rows["scheduler"][self.is_leaving & self.is_timed]
        stays = self.is_own & ~self.is_leaving
        return not (
            not self.spec.cases
            or (self.is_recorded & (table.infected | self.spreads)).any()
            or ((own | self.is_dated) & (rows["sets_off"] | rows["diagnosis"])).any()
            or (stays & own & self.is_timed).any()
            or np.isin(rows["scheduler"][stays], timers_of_leaving).any()
        )

    def _network_stands_still(self) -> bool:
        inputs, constants, nodes = self.inputs, self.inputs.constants, self.inputs.nodes
        unnamed_cells = nodes["cell"][nodes["compartment"] == NONE]
        rules = inputs.compartments[:-1]
        to_deal = np.bincount(rules["cell"], np.maximum(self.spec.start - rules["named"], 0))
        must_be_along = constants.timed_contacts or self.spec.outbreak is None
        return not (
            len(self.along) != 1
            or constants.forming_kinds
            or self.is_leaving.any()
            or constants.bands > 1
            or (constants.classes > 1 and (nodes["activity"] == NONE).any())
            or inputs.waits[0, DEBUT].distribution != NEVER
            or not self.is_still[self.usual[unnamed_cells]].all()
            or not np.allclose(to_deal, np.bincount(unnamed_cells, minlength=len(to_deal)), 0, 0.01)
            or (must_be_along and self.at_random.any())
            or (inputs.contacts["time"] < 0).any()
        )

    def _cases_find_people(self) -> bool:
        """However the start is rounded, so that nobody is added."""
        cases = sum(group.number for group in self.spec.cases)
        for group in self.spec.cases:
            sources = np.asarray(group.sources)
            in_use = np.unique(sources[np.asarray(group.shares) > 0])
            if OUTSIDE in sources or np.maximum(self.spec.start[in_use] - 2, 0).sum() < cases:
                return False
        return True

    def _can_be_endemic(self) -> bool:
        """Whether someone who has passed something on can be reached again."""
        table = self.table
        later = _closure(self.spreads, table.source[self.is_own], table.products[self.is_own, 0])
        return bool(later[table.source[table.contacts]].any())

    def _wastes_few_proposals(self) -> bool:
        table, contacts = self.table, self.inputs.contacts
        if self.inputs.constants.timed_contacts:
            return True
        moves_on = self.is_own & (table.replaces | (table.source != table.products[:, 0]))
        ending = (self.rates * moves_on @ table.from_matrix).min(axis=0)
        weight = contacts["weight"].mean() if len(contacts) else 1.0
        highest = np.maximum(self.along.max(axis=0, initial=0) * weight, self.at_random)
        if self.spec.outbreak is not None:
            return bool((highest <= _MOST_PROPOSALS * ending).all())
        return not self._can_be_endemic() and (highest <= _MOST_IN_A_TRAJECTORY * ending).all()

    @property
    def applies(self) -> bool:
        if not (self._has_only_known_features() and self._cases_find_people()):
            return False
        fits = self._network_stands_still if self.is_given else self._population_can_be_recorded
        return (
            fits()
            and self._programmes_fit()
            and self._lessons_can_be_recorded()
            and self._infection_changes_nothing_recorded()
            and self._wastes_few_proposals()
        )
