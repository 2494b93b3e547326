"""The plain simulator's [[programmes]]. Here a move is between whole compartments."""

from collections import Counter
from functools import partial

from reference_agents import NEVER, Reference, as_list


def destination_and_chance(rule):
    to = rule["move"]["to"]
    return next(iter(to.items())) if isinstance(to, dict) else (to, 1)


class WithProgrammes(Reference):
    def __init__(self, scenario, random, burn_in=0.0):
        self.rules, self.places_taken = scenario.get("programmes", []), Counter()
        self.chain = None, 0  # the rule that is acting on a partner, and its steps that are left
        self.steps = {}  # that are left, for each timer of a partner who was told
        super().__init__(scenario, random, burn_in)

    def programmes(self):
        return [*super().programmes(), *self.rules]

    # Triggers

    def hold_round(self, programme):
        self.random.shuffle(self.people)
        super().hold_round(programme)

    def offer(self, programme, person):
        if programme not in self.rules:
            super().offer(programme, person)
        elif self.is_in_force(programme) and self.chance(programme.get("coverage", 1)):
            self.serve(programme, person)

    def happened(self, what, person):
        for rule in () if self.settling else self.rules:
            if what not in as_list(rule.get("on", [])) or not self.is_in_force(rule):
                continue
            if rule.get("partners"):
                self.tell_partners(rule, person)
            elif self.chance(rule.get("coverage", 1)):
                serve = partial(self.serve, rule, person)
                self.set_timer((person, rule["name"]), self.wait(rule.get("delay", 0)), serve)

    def tell_partners(self, rule, person):
        steps = self.chain[1] if self.chain[0] is rule else rule.get("steps", 1)
        if not (steps and self.takes_a_place(rule)):
            return
        since = self.time - rule.get("look_back", 0)
        partners = [couple.other(person) for couple in person.couples]
        partners += [one for one, parted in person.former if parted >= since and one.present]
        for partner in dict.fromkeys(partners):
            if not (self.chance(rule.get("coverage", 1)) and self.aims_at(rule, partner)):
                continue
            self.counted["notifications"] += 1
            key, wait = (partner, rule["name"]), self.wait(rule.get("delay", 0))
            self.steps[key] = max(steps - 1, self.steps[key] if key in self.timers else 0)
            if self.time + wait < self.due(key):
                self.set_timer(key, wait, partial(self.answer, rule, partner))

    def answer(self, rule, person):
        if self.can_act_on(rule, person):
            self.chain = rule, self.steps[person, rule["name"]]
            self.act(rule, person)
            self.chain = None, 0

    def fire(self, event, person):
        self.happened(event["name"], person)
        super().fire(event, person)
        if event.get("diagnosis"):
            self.happened("test", person)
            self.happened("treatment", person)

    def test(self, person, steps):
        if (person, "treatment") not in self.timers:
            self.happened("test", person)
        super().test(person, steps)

    def diagnose(self, person, steps):
        super().diagnose(person, steps)
        self.happened("diagnosis", person)

    def treat(self, person):
        super().treat(person)
        self.happened("treatment", person)

    # Conditions

    def is_in_force(self, rule):
        return rule.get("start", 0) <= self.time <= rule.get("end", NEVER)

    def aims_at(self, rule, person):
        in_group = person.state in as_list(rule.get("group", person.state))
        is_of_age = rule.get("min_age", 0) <= self.age(person) < rule.get("max_age", NEVER)
        return in_group and is_of_age and person.activity["level"] >= rule.get("min_activity", 0)

    def can_act_on(self, rule, person):
        if "move" not in rule:
            return rule["action"] != "test" or (person, "treatment") not in self.timers
        is_new = person.state != destination_and_chance(rule)[0]
        is_renewed = (person, rule["name"], "ends") in self.timers
        return person.state in as_list(rule["move"]["from"]) and (is_new or is_renewed)

    def takes_a_place(self, rule):
        if "capacity" not in rule:
            return True
        per = rule["capacity"].get("per")
        stretch = rule["name"], self.time // per if per else self.time
        if self.places_taken[stretch] == rule["capacity"]["people"]:
            self.counted[f"{rule['name']} turned away"] += 1
            return False
        self.places_taken[stretch] += 1
        return True

    def serve(self, rule, person):
        if (
            self.aims_at(rule, person)
            and self.can_act_on(rule, person)
            and self.takes_a_place(rule)
        ):
            self.act(rule, person)

    # Actions

    def act(self, rule, person):
        self.counted[rule["name"]] += 1
        self.happened(rule["name"], person)
        if "move" in rule:
            self.move_for_a_time(rule, person)
        elif rule["action"] == "treat":
            self.treat(person)
        elif rule["action"] == "educate":
            self.educate(rule, person)
        else:
            usual = self.testing
            own = {key: rule[key] for key in ("sensitivity", "specificity") if key in rule}
            self.testing = usual | own
            self.test(person, self.notification_steps())
            self.testing = usual

    def move_for_a_time(self, rule, person):
        key, origin = (person, rule["name"], "ends"), person.state
        destination, chance = destination_and_chance(rule)
        if chance != 1 and not self.chance(chance):
            return
        self.move(person, destination)
        if "lasts" in rule:
            is_renewed = origin == person.state
            back = (
                self.timers[key][1] if is_renewed else partial(self.go_back, rule, person, origin)
            )
            self.set_timer(key, self.wait(rule["lasts"], "exponential"), back)

    def go_back(self, rule, person, origin):
        self.counted[f"{rule['name']} ended"] += 1
        self.move(person, origin)

    def move(self, person, state):
        for rule in self.rules if state != person.state else ():
            self.timers.pop((person, rule["name"], "ends"), None)
        super().move(person, state)
