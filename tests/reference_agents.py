"""The agent model in slow, plain Python: the definition that `agents` is tested against.

It shares no code with fadeout. At every step it lists everything that could happen, with its rate,
and picks one. A scenario is a dict with the keys of a file, whose amounts are numbers, in years or
per year, or the names of parameters.
"""

import math
from collections import Counter
from dataclasses import dataclass, field
from functools import partial, wraps
from itertools import count

from reference_triggers import Triggers

NEVER = math.inf
ONE_OFF = "one_off"


@dataclass(eq=False)
class Person:
    state: str
    born: float
    activity: dict
    same_sex: bool
    active: bool = True
    present: bool = True
    educated: bool = False
    diagnosed: bool = False
    had_infection: bool = False
    teacher: dict | None = None
    steps_left: int = 0  # of notification, should they test positive when notified
    couples: list = field(default_factory=list)
    former: list = field(default_factory=list)  # each ex-partner, with the date of parting


@dataclass(eq=False)
class Couple:
    kind: str
    people: tuple

    def other(self, person):
        return self.people[self.people[0] is person]


def as_list(given):
    return [given] if isinstance(given, str) else list(given)


def is_shaped(duration):
    """Whether a duration needs a timer. An exponential one is just a rate."""
    return isinstance(duration, dict) and duration["distribution"] != "exponential"


def remembered(method):
    """Keep each answer while `circumstances` stay the same. It must depend on nothing else."""

    @wraps(method)
    def recall(self, *arguments):
        key = method, arguments
        if (answer := self.answers.get(key)) is None:
            answer = self.answers[key] = method(self, *arguments)
        return answer

    return recall


class Reference:
    """One run. Partnerships and turnover first settle for `burn_in` years."""

    def __init__(self, scenario, random, burn_in=0.0):
        self.scenario, self.random = scenario, random
        self.parameters = dict(scenario.get("parameters", {}))
        self.contacts, self.testing = scenario.get("contacts", {}), scenario.get("testing", {})
        self.kinds = scenario.get("partnerships", {})
        between = self.contacts.get("between", [])
        self.sides = {state: side for side in between for state in scenario["groups"][side]}
        self.answers, self.answered_in = {}, None
        self.time, self.settling = -burn_in, True
        self.people, self.couples, self.counted = [], [], Counter()
        self.timers, self.keys = {}, count()  # from a key to a time and what then happens
        self.triggers, self.overruled = Triggers(self), {}
        for state, number in scenario["initial"].items():
            for _ in range(number):
                self.enter(state, resident=True)
        self.run_until(0.0)
        self.settling = False
        self.move_cases_to_the_active()
        for person in self.people:
            person.had_infection = self.is_infected(person)
            self.keep_event_timers(person)
        self.counted.clear()
        self.schedule_rounds_and_changes()

    # Amounts, chances and timers

    def value(self, amount):
        if not isinstance(amount, str):
            return amount
        return self.overruled.get(amount, self.parameters[amount])

    def chance(self, amount):
        return self.random.random() < self.value(amount)

    def wait(self, duration, bare="fixed"):
        """A random length of time. A bare number has the distribution `bare`."""
        if duration is None:
            return NEVER
        if not isinstance(duration, dict):
            duration = {"mean": duration, "distribution": bare}
        mean, spread = self.value(duration["mean"]), duration.get("cv", 1) ** 2
        if duration["distribution"] == "fixed":
            return mean
        if duration["distribution"] == "lognormal":
            variance = math.log(1 + spread)
            return self.random.lognormvariate(math.log(mean) - variance / 2, math.sqrt(variance))
        return self.random.gammavariate(1 / spread, mean * spread)

    def set_timer(self, key, wait, action):
        self.timers[key] = self.time + wait, action

    def due(self, key):
        return self.timers.get(key, (NEVER,))[0]

    # The loop

    def run_until(self, end):
        while True:
            if not self.settling:
                self.triggers.look()
                self.overruled = self.triggers.values()
            possible = list(self.possible_events())
            total = sum(rate for rate, _ in possible)
            by_chance = self.time + self.random.expovariate(total) if total else NEVER
            key = min(self.timers, key=self.due, default=None)
            if min(by_chance, self.due(key)) > end:
                self.time = end
                return
            if by_chance < self.due(key):
                self.time = by_chance
                rates, actions = zip(*possible, strict=True)
                self.random.choices(actions, rates)[0]()
            else:
                self.time, action = self.timers.pop(key)
                action()

    def circumstances(self):
        """All that can change and that bears on behaviour."""
        return self.parameters | self.overruled, [
            (person, self.group(person), person.active, person.educated, person.diagnosed)
            for person in self.people
        ]

    def possible_events(self):
        """Each thing that can happen by chance, as its yearly rate and what it does."""
        if (circumstances := self.circumstances()) != self.answered_in:
            self.answers, self.answered_in = {}, circumstances
        yield from self.partnership_events()
        for event in self.scenario["events"]:
            if is_shaped(event.get("duration")) or (self.settling and not event.get("replace")):
                continue
            if "from" not in event:
                yield self.value(event["rate"]), partial(self.fire, event, None)
            sources = as_list(event.get("from", []))
            for person in self.people:
                if person.state in sources:
                    yield self.hazard(event, person), partial(self.fire, event, person)
        for programme in () if self.settling else self.programmes():
            if "rate" in programme:
                rate = self.value(programme["rate"]) * len(self.people)
                yield rate, lambda one=programme: self.offer(one, self.random.choice(self.people))

    # People

    def is_infected(self, person):
        return person.state in self.scenario["infected"]

    def group(self, person):
        return self.sides.get(person.state)

    def age(self, person):
        return self.time - person.born

    def age_band(self, person):
        return sum(
            self.age(person) >= e for e in self.scenario.get("people", {}).get("age_bands", [])
        )

    def years_here(self):
        """How long a resident has been here: steady under turnover, and else 0 at time 0."""
        for event in self.scenario["events"]:
            if event.get("replace") and "rate" in event:
                return self.random.expovariate(self.value(event["rate"]))
            if event.get("replace"):
                return self.random.uniform(0, self.value(event["duration"]["mean"]))
        return self.time

    def enter(self, state, resident=False):
        people, years = self.scenario.get("people", {}), self.years_here() if resident else 0.0
        classes = self.scenario.get("activity", {}).get("classes", {"": {"share": 1, "level": 1}})
        shares = [one["share"] for one in classes.values()]
        activity = self.random.choices(list(classes.values()), shares)[0]
        person = Person(state, self.time - years - people.get("entry_age", 0), activity, False)
        person.same_sex = self.chance(self.contacts.get("same_sex", {}).get(self.group(person), 0))
        person.active = activity["level"] > 0
        self.people.append(person)
        if (
            person.active
            and "debut" in people
            and not self.chance(people.get("active_at_entry", 0))
        ):
            wait = self.wait(people["debut"]) - years
            person.active = wait <= 0
            if not person.active:
                self.set_timer((person, "debut"), wait, partial(setattr, person, "active", True))
        self.keep_event_timers(person, years)
        self.count_any_infection(person, had=0)
        for programme in () if self.settling else self.programmes():
            if programme.get("on_entry"):
                self.offer(programme, person)

    def leave(self, person):
        for couple in list(person.couples):
            self.part(couple)
        self.people.remove(person)
        person.present = False
        self.timers = {key: timer for key, timer in self.timers.items() if key[0] is not person}

    def move(self, person, state):
        had, person.state = self.infections_of(person), state
        self.count_any_infection(person, had)
        self.keep_event_timers(person)

    def infections_of(self, person):
        """Here each of several infections is a group of compartments, all of them infected."""
        infected = set(self.scenario["infected"])
        groups = [
            group for group in self.scenario.get("groups", {}).values() if set(group) <= infected
        ]
        return sum(person.state in group for group in groups) or int(self.is_infected(person))

    def count_any_infection(self, person, had):
        for _ in range(had, self.infections_of(person)):
            self.counted["incidence"] += 1
            self.counted["reinfections"] += person.had_infection
            person.had_infection = True

    def move_cases_to_the_active(self):
        for case in self.people:
            if self.is_infected(case) and not case.active:
                alike = [one for one in self.people if self.group(one) == self.group(case)]
                others = [one for one in alike if one.active and not self.is_infected(one)]
                if others:
                    other = self.random.choice(others)
                    case.state, other.state = other.state, case.state

    # The event table

    def keep_event_timers(self, person, elapsed=0.0):
        """An event's timer runs for as long as the person is in any of its `from` compartments."""
        for place, event in enumerate(self.scenario["events"]):
            if not is_shaped(event.get("duration")) or (self.settling and not event.get("replace")):
                continue
            if person.state not in as_list(event["from"]):
                self.timers.pop((person, place), None)
            elif (person, place) not in self.timers:
                wait = self.wait(event["duration"]) - elapsed
                self.set_timer((person, place), wait, partial(self.fire, event, person))

    def is_sexual(self, event):
        """A contact event is sexual if it passes infection on, unless it says otherwise."""
        infected = set(self.scenario["infected"])
        sources, by = set(as_list(event["from"])), set(as_list(event["by"]))
        makes_a_case = sources - infected and infected & set(as_list(event.get("to", [])))
        second_infection = sources | by <= infected and event.get("mixing", True)
        return event.get("sexual", bool("per_act" in event or makes_a_case or second_infection))

    def hazard(self, event, person):
        if "by" not in event:
            return (
                self.value(event["rate"]) if "rate" in event else 1 / self.value(event["duration"])
            )
        by = (
            event["by"] if isinstance(event["by"], dict) else dict.fromkeys(as_list(event["by"]), 1)
        )
        casual = self.value(self.contacts.get("casual", 0)) if self.kinds else 1
        sexual = self.is_sexual(event)
        along = "per_act" in event or "per_partner" in event
        if not along:  # here an event that follows partnerships always says how
            casual = 1
        total = 0.0
        for other in self.people if casual else ():
            if other.state in by:
                rate = casual * self.value(event["rate"]) / len(self.people)
                total += (
                    rate * by[other.state] * (self.risk(ONE_OFF, person, other) if sexual else 1)
                )
        for couple in person.couples if along else ():
            other = couple.other(person)
            if other.state in by:
                if "per_act" in event:
                    rate = self.value(event["per_act"]) * self.value(
                        self.kinds[couple.kind]["acts"]
                    )
                else:
                    rate = self.value(event["per_partner"])
                total += (
                    rate
                    * by[other.state]
                    * (self.risk(couple.kind, person, other) if sexual else 1)
                )
        return total

    def outcome(self, to):
        if isinstance(to, dict):
            return self.random.choices(list(to), map(self.value, to.values()))[0]
        return to

    def fire(self, event, person):
        self.counted[f"{event['name']} events"] += 1
        to = self.outcome(event.get("to"))
        if person is None:
            self.enter(to)
        elif to is None:
            self.leave(person)
        elif event.get("replace"):
            self.leave(person)
            self.enter(person.state if self.settling else to)
        else:
            self.move(person, to)
            if event.get("diagnosis"):
                self.counted.update(["tests", "treatments"])
                self.diagnose(person, self.notification_steps())

    # Behaviour and condoms

    @remembered
    def behaviours(self, person):
        holds = {"always": True, "educated": person.educated, "diagnosed": person.diagnosed}
        return [
            one
            for one in self.scenario.get("behaviour", [])
            if holds[one.get("when", "always")]
            and person.activity["level"] >= one.get("min_activity", 0)
        ]

    @remembered
    def factor(self, person, key):
        return math.prod(self.value(one.get(key, 1)) for one in self.behaviours(person))

    @remembered
    def wants_a_condom(self, person, kind):
        usual = self.scenario["condoms"].get("use", 0)
        without = 1 - self.value(usual[kind] if isinstance(usual, dict) else usual)
        for behaviour in self.behaviours(person):
            without *= 1 - self.value(behaviour.get("extra_use", 0))
        return 1 - without

    @remembered
    def appeal(self, person):
        """Their factor on partners, over the mean of their side."""
        side = [one for one in self.people if self.group(one) == self.group(person)]
        total = sum(self.factor(one, "partners") for one in side)
        return self.factor(person, "partners") * len(side) / total if total else 0.0

    @remembered
    def risk(self, kind, *two):
        """The factor that two people's behaviour puts on a sexual contact between them."""
        if not all(person.active for person in two):
            return 0.0
        acts = sum(self.factor(one, "acts") for one in two)
        if kind == ONE_OFF and "behaviour" in self.scenario:
            # Each seeks at half their rate, and chooses from the other's side in proportion.
            acts *= sum(
                self.factor(one, "partners") * self.appeal(other) / 2
                for one, other in (two, two[::-1])
            )
        condoms = self.scenario.get("condoms")
        if condoms is None:
            return acts / 2
        wanted = [self.wants_a_condom(person, kind) for person in two]
        by_rule = {"mean": sum(wanted) / 2, "lower": min(wanted), "higher": max(wanted)}
        used = by_rule[condoms.get("rule", "mean")] * self.value(condoms.get("availability", 1))
        return acts / 2 * (1 - used * self.value(condoms["efficacy"]))

    # Partnerships

    def keenness(self, person, kind):
        given = self.kinds[kind]
        held = sum(couple.kind == kind for couple in person.couples)
        if not person.active or held >= given.get("max_partners", 1):
            return 0.0
        concurrency = self.value(given.get("concurrency", 1)) if person.couples else 1
        return person.activity["level"] * self.factor(person, "partners") * concurrency

    def partnership_events(self):
        for kind, given in self.kinds.items():
            for person in self.people:
                # Half the rate, since a person also accepts as many proposals as they make.
                rate = self.value(given["form"]) / 2 * self.keenness(person, kind)
                yield rate, partial(self.propose, person, kind)
        for couple in self.couples:
            if "separate" in self.kinds[couple.kind]:
                yield self.value(self.kinds[couple.kind]["separate"]), partial(self.part, couple)

    def may_pair(self, one, other):
        if one is other or one.same_sex != other.same_sex:
            return False
        return self.group(one) is None or (self.group(one) == self.group(other)) == one.same_sex

    def propose(self, person, kind):
        others = [other for other in self.people if self.may_pair(person, other)]
        if self.chance(self.contacts.get("same_age", 0)):
            others = [other for other in others if self.age_band(other) == self.age_band(person)]
        if self.chance(self.contacts.get("same_activity", 0)):
            others = [other for other in others if other.activity is person.activity]
        weights = [self.keenness(other, kind) for other in others]
        if not any(weights):
            return
        other = self.random.choices(others, weights)[0]
        if any(couple.other(person) is other for couple in person.couples):
            return
        couple = Couple(kind, (person, other))
        for couples in (self.couples, person.couples, other.couples):
            couples.append(couple)
        if "duration" in self.kinds[kind]:
            wait = self.wait(self.kinds[kind]["duration"], "exponential")
            self.set_timer((couple, "parting"), wait, partial(self.part, couple))

    def part(self, couple):
        self.couples.remove(couple)
        self.timers.pop((couple, "parting"), None)
        for person in couple.people:
            person.couples.remove(couple)
            person.former.append((couple.other(person), self.time))

    # Programmes

    def programmes(self):
        return [*self.scenario.get("screening", []), *self.scenario.get("education", [])]

    def schedule_rounds_and_changes(self):
        for change in self.scenario.get("changes", []):
            if "at" in change:
                update = partial(self.parameters.update, change["set"])
                self.set_timer(("change", next(self.keys)), change["at"], update)
        for programme in self.programmes():
            first = [programme.get("start", 0)] if "every" in programme else []
            for date in programme.get("at", first):
                self.set_timer(
                    ("round", next(self.keys)), date, partial(self.hold_round, programme)
                )

    def hold_round(self, programme):
        for person in self.people:
            self.offer(programme, person)
        if "every" in programme:
            again = partial(self.hold_round, programme)
            self.set_timer(("round", next(self.keys)), programme["every"], again)

    def offer(self, programme, person):
        educates = any(programme is one for one in self.scenario.get("education", []))
        group, level = programme.get("group"), person.activity["level"]
        aimed = (
            programme.get("start", 0) <= self.time <= programme.get("end", NEVER)
            and (group is None or person.state in self.scenario["groups"][group])
            and programme.get("min_age", 0) <= self.age(person) < programme.get("max_age", NEVER)
            and programme.get("min_activity", 0) <= level <= programme.get("max_activity", NEVER)
            and (person.active or not programme.get("only_active", not educates))
        )
        if aimed and self.chance(programme.get("coverage", 1)):
            if "name" in programme and (educates or (person, "treatment") not in self.timers):
                self.counted[programme["name"]] += 1
            if educates:
                self.educate(programme, person)
            else:
                self.test(person, self.notification_steps())

    def educate(self, programme, person):
        self.counted["lessons"] += 1
        lasts, key = self.wait(programme.get("lasts"), "exponential"), (person, "education ends")
        if not person.educated or person.teacher is programme or self.time + lasts > self.due(key):
            person.teacher = programme
            self.set_timer(key, lasts, partial(setattr, person, "educated", False))
        person.educated = True

    # Testing, treatment and notification

    def notification_steps(self):
        notification = self.scenario.get("notification")
        return notification.get("steps", 1) if notification else 0

    def test(self, person, steps):
        if (person, "treatment") in self.timers:
            return
        self.counted["tests"] += 1
        if person.state in self.testing.get("detects", self.scenario["infected"]):
            positive = self.chance(self.testing.get("sensitivity", 1))
        else:
            positive = not self.chance(self.testing.get("specificity", 1))
        if not positive:
            return
        self.diagnose(person, steps)
        if "delay" in self.testing:
            wait = self.wait(self.testing["delay"])
            self.set_timer((person, "treatment"), wait, partial(self.treat, person))
        else:
            self.treat(person)

    def diagnose(self, person, steps):
        self.counted["diagnoses"] += 1
        person.diagnosed = True
        lasts = self.wait(self.testing.get("diagnosed_for"))
        self.set_timer(
            (person, "diagnosis ends"), lasts, partial(setattr, person, "diagnosed", False)
        )
        if self.chance(self.testing.get("retest_coverage", 1)):
            retest = partial(self.test, person, self.notification_steps())
            self.set_timer((person, "retest"), self.wait(self.testing.get("retest_after")), retest)
        if steps:
            self.notify_partners(person, steps - 1)

    def treat(self, person):
        self.counted["treatments"] += 1
        if self.is_infected(person) and not self.chance(self.testing.get("failure", 0)):
            self.move(
                person,
                self.testing.get("cures", {}).get(person.state) or self.recovered(person.state),
            )

    def recovered(self, state):
        """Where the model's own recovery leads, which is to be alike by every event."""
        while state in self.scenario["infected"]:
            onwards = [
                event["to"]
                for event in self.scenario["events"]
                if event.get("from") == state and "to" in event and "by" not in event
            ]
            state = self.outcome(self.random.choice(onwards) if onwards[1:] else onwards[0])
        return state

    def notify_partners(self, person, steps):
        notification = self.scenario["notification"]
        since = self.time - notification.get("look_back", 0)
        partners = [couple.other(person) for couple in person.couples]
        partners += [one for one, parted in person.former if parted >= since and one.present]
        for partner in dict.fromkeys(partners):
            if not self.chance(notification["coverage"]):
                continue
            self.counted["notifications"] += 1
            key, wait = (partner, "notified"), self.wait(notification.get("delay", 0))
            partner.steps_left = max(steps, partner.steps_left) if key in self.timers else steps
            if self.time + wait < self.due(key):
                self.set_timer(key, wait, partial(self.answer_notification, partner))

    def answer_notification(self, person):
        if self.scenario["notification"].get("action") == "treat":
            self.treat(person)
        else:
            self.test(person, person.steps_left)

    def outcomes(self):
        """People in each compartment now, and everything counted since time 0."""
        return self.counted + Counter(person.state for person in self.people)
