"""The reference simulator's changes that the state sets off, with their conditions as Python."""

from collections import Counter


class Triggers:
    """It is asked after every step of a `Reference`, and has it wake when an event grows old."""

    def __init__(self, run):
        self.run = run
        self.changes = [change for change in run.scenario.get("changes", []) if "when" in change]
        self.in_force = [False] * len(self.changes)
        self.past = [(-float("inf"), Counter())]  # the running totals, on each date that they rose

    def holds(self, change, key):
        run = self.run
        names = dict.fromkeys(run.scenario["initial"], 0) | Counter(p.state for p in run.people)
        if "over" in change:
            *_, then = (totals for date, totals in self.past if date + change["over"] <= run.time)
            recent = run.counted - then
            names |= {name: recent[name] for name in ("tests", "diagnoses")}
            names["infections"] = recent["incidence"]
        return key in change and eval(change[key], names)

    def look(self):
        run = self.run
        if self.changes and run.counted != self.past[-1][1]:
            self.past.append((run.time, run.counted.copy()))
            for change in self.changes:
                if "over" in change:
                    run.set_timer(("window", next(run.keys)), change["over"], lambda: None)
        self.in_force = [
            self.holds(change, "when") or (in_force and not self.holds(change, "revert_when"))
            for change, in_force in zip(self.changes, self.in_force, strict=True)
        ]

    def values(self):
        """Those that stand in for the dated ones."""
        pairs = zip(self.changes, self.in_force, strict=True)
        return {
            name: value for change, is_on in pairs if is_on for name, value in change["set"].items()
        }
