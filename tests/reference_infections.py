"""The plain simulator's [infections] and [acts].

Joint compartments are written by hand, one for each set of infections.
"""

import math
from collections import ChainMap
from functools import partial

from reference_agents import ONE_OFF, as_list
from reference_programmes import WithProgrammes


class WithInfections(WithProgrammes):
    def __init__(self, scenario, random, burn_in=0.0):
        self.infections = scenario["infections"]
        self.concerning = set(self.infections)  # those of the diagnosis or treatment under way
        self.offered_for = {}  # the same, for each offer that is waiting
        infected = sorted({state for states in self.infections.values() for state in states})
        super().__init__(scenario | {"infected": infected}, random, burn_in)

    def has(self, state):
        return {name for name, states in self.infections.items() if state in states}

    def of(self, amount, name, default):
        return self.value(amount.get(name, default) if isinstance(amount, dict) else amount)

    # Tests and treatment

    def is_positive(self, person, name):
        sensitivity = self.testing.get("sensitivity", 1)
        if isinstance(sensitivity, dict) and name not in sensitivity:
            return False
        if name in self.has(person.state):
            return self.chance(self.of(sensitivity, name, 1))
        return not self.chance(self.of(self.testing.get("specificity", 1), name, 1))

    def test(self, person, steps):
        if (person, "treatment") in self.timers:
            return
        self.counted["tests"] += 1
        if positive := {name for name in self.infections if self.is_positive(person, name)}:
            self.concerning = positive
            self.diagnose(person, steps)
            treat = partial(self.treat_for, person, positive)
            self.set_timer((person, "treatment"), self.wait(self.testing.get("delay", 0)), treat)

    def treat(self, person):
        self.treat_for(person, self.concerning)

    def treat_for(self, person, names):
        self.counted["treatments"] += 1
        failure = self.testing.get("failure", 0)
        cured = {name for name in sorted(names) if not self.chance(self.of(failure, name, 0))}
        left = self.has(person.state) - cured
        (state,) = (state for state in self.scenario["initial"] if self.has(state) == left)
        self.move(person, state)

    def fire(self, event, person):
        if event.get("diagnosis"):
            self.concerning = self.has(person.state) - self.has(event["to"])
        super().fire(event, person)

    # Programmes that follow a diagnosis

    def is_in_force(self, rule):
        wanted = set(as_list(rule.get("diagnosed_with", self.concerning)))
        return super().is_in_force(rule) and bool(wanted & self.concerning)

    def tell_partners(self, rule, person):
        waiting, earlier = set(self.timers), self.steps
        self.steps = ChainMap(told := {}, earlier)
        super().tell_partners(rule, person)
        self.steps = earlier | told
        for key in told:
            self.offered_for[key] = self.concerning | (
                self.offered_for[key] if key in waiting else set()
            )

    def act(self, rule, person):
        usual = self.offered_for.get((person, rule["name"]), self.infections)
        self.concerning = set(as_list(rule.get("treats", usual)))
        super().act(rule, person)

    # Kinds of act

    def risk_in(self, act, kind, *two):
        without = 1 - self.of(act.get("condom_use", 0), kind, 0)
        wanted = [
            1 - without * math.prod(1 - one.get("extra_use", 0) for one in self.behaviours(person))
            for person in two
        ]
        condoms = self.scenario["condoms"]
        by_rule = {"mean": sum(wanted) / 2, "lower": min(wanted), "higher": max(wanted)}
        used = by_rule[condoms.get("rule", "mean")] * condoms.get("availability", 1)
        return sum(self.factor(one, "acts") for one in two) / 2 * (1 - used * condoms["efficacy"])

    def hazard(self, event, person):
        if "act" not in event:
            return super().hazard(event, person)
        act, total = self.scenario["acts"][event["act"]], 0.0
        one_off = self.contacts.get("casual", 0) * event["rate"] / len(self.people)
        for other in self.people:
            if other.state in event["by"]:
                total += one_off * self.risk_in(act, ONE_OFF, person, other)
        for couple in person.couples:
            if (other := couple.other(person)).state in event["by"]:
                acts = self.kinds[couple.kind]["acts"] * self.of(
                    act.get("share", 1), couple.kind, 0
                )
                total += acts * event["per_act"] * self.risk_in(act, couple.kind, person, other)
        return total
