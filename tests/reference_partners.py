"""The reference simulator with factors of [strata], and all that they do to partnerships.

A person's state is a compartment followed by a level of each factor, such as "I_north_young". The
events of the scenario keep levels, apart from those that name a level in `from` and in `to`.
"""

import math
from dataclasses import replace
from functools import partial
from itertools import product

from reference_agents import Couple, Reference, as_list


def written_out(scenario):
    """With a compartment and an event for every combination of levels."""
    combinations = list(product(*(factor["levels"] for factor in scenario["strata"].values())))
    states = [(base, *levels) for base in scenario["initial"] for levels in combinations]

    def named(names):
        return ["_".join(state) for state in states if set(state) & set(as_list(names))]

    events = []
    for event in scenario["events"]:
        for source in named(event["from"]):
            parts = source.split("_")
            to = "_".join(event["to"] if part in as_list(event["from"]) else part for part in parts)
            by = {"by": named(event["by"])} if "by" in event else {}
            events.append(event | {"from": source, "to": to} | by)
    each = {base: people // len(combinations) for base, people in scenario["initial"].items()}
    return scenario | {
        "infected": named(scenario["infected"]),
        "initial": {"_".join(state): each[state[0]] for state in states},
        "groups": {side: named(side) for side in scenario["contacts"].get("between", [])},
        "events": events,
    }


class ByLevel(Reference):
    def __init__(self, scenario, random, burn_in=0.0):
        self.strata = scenario["strata"]
        super().__init__(written_out(scenario), random, burn_in)

    def levels(self, person):
        return dict(zip(self.strata, person.state.split("_")[1:], strict=True))

    def own(self, person, amount):
        """An amount at the person's levels."""
        for name, level in self.levels(person).items():
            if amount in self.strata[name].get("parameters", {}):
                return self.value(self.strata[name]["parameters"][amount][level])
        return self.value(amount)

    def recovered(self, state):
        """Every compartment here that is infected recovers to S, at the same levels."""
        return "_".join(["S", *state.split("_")[1:]])

    def shared(self, couple, key):
        return sum(self.own(person, self.kinds[couple.kind][key]) for person in couple.people) / 2

    def hazard(self, event, person):
        if "per_act" not in event:
            return super().hazard(event, person)
        return sum(
            self.value(event["per_act"])
            * self.shared(couple, "acts")
            * self.risk(couple.kind, *couple.people)
            for couple in person.couples
            if couple.other(person).state in event["by"]
        )

    def keenness(self, person, kind):
        """Here it includes `form`."""
        partners = math.prod(
            self.value(self.strata[name].get("partners", {}).get(level, 1))
            for name, level in self.levels(person).items()
        )
        return (
            super().keenness(person, kind) * partners * self.own(person, self.kinds[kind]["form"])
        )

    def wishes(self, person, kind, name):
        """For one factor: each level that they may seek, or None for any, with its weight."""
        factor, own = self.strata[name], self.levels(person)[name]
        mixing = self.kinds[kind].get("mixing", {}).get(name, factor.get("mixing", "proportionate"))
        if mixing == "proportionate":
            return {None: 1}
        if mixing == "opposite":
            return {level: 1 for level in factor["levels"] if level != own}
        if "matrix" in mixing:
            return mixing["matrix"][own]
        chance = self.value(mixing["assortative"])
        return {own: chance, None: 1 - chance}

    def partnership_events(self):
        for kind, person in product(self.kinds, self.people):
            if keenness := self.keenness(person, kind):
                wishes = {name: self.wishes(person, kind, name) for name in self.strata}
                rate = keenness / 2 * math.prod(sum(wish.values()) for wish in wishes.values())
                yield rate, partial(self.propose_within, person, kind, wishes)
        for couple in self.couples:
            yield self.shared(couple, "separate"), partial(self.part, couple)

    def propose_within(self, person, kind, wishes):
        others = [other for other in self.people if self.may_pair(person, other)]
        for name, wish in wishes.items():
            (level,) = self.random.choices(list(wish), wish.values())
            others = [other for other in others if level in (None, self.levels(other)[name])]
        if self.chance(self.contacts.get("same_activity", 0)):
            others = [other for other in others if other.activity is person.activity]
        weights = [self.keenness(other, kind) for other in others]
        if not any(weights):
            return
        (other,) = self.random.choices(others, weights)
        if all(couple.other(person) is not other for couple in person.couples):
            couple = Couple(kind, (person, other))
            for couples in (self.couples, person.couples, other.couples):
                couples.append(couple)


class WithOutsiders(ByLevel):
    """An outsider is a copy of their partner who is never among the people, and never changes."""

    def partnership_events(self):
        for rate, action in super().partnership_events():
            given = self.kinds[action.args[1]] if action.func == self.propose_within else {}
            share = self.value(given.get("outside", 0))
            yield rate * (1 - share), action
            if share:  # nobody out there proposes, so this is at the whole rate
                yield 2 * rate * share, partial(self.meet_outsider, *action.args[:2])

    def meet_outsider(self, person, kind):
        outsider = replace(person, couples=[], former=[], present=False)
        outsider.state = "I" if self.chance(self.kinds[kind]["outside_prevalence"]) else "S"
        couple = Couple(kind, (person, outsider))
        for couples in (self.couples, person.couples, outsider.couples):
            couples.append(couple)

    def seen_from_inside(self, couple):
        person, other = couple.people
        return couple if other.present else Couple(couple.kind, (person, person))

    def shared(self, couple, key):
        return super().shared(self.seen_from_inside(couple), key)

    def hazard(self, event, person):
        from_outside = [
            self.value(event["per_act"])
            * self.shared(couple, "acts")
            * self.risk(couple.kind, person, person)
            for couple in person.couples
            if "per_act" in event and couple.other(person).state == "I"
        ]
        return super().hazard(event, person) + sum(from_outside)
