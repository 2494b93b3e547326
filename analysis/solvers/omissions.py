"""What a figure leaves out of a scenario, briefly enough for its own sentence or row."""

from ...scenarios.scenario import Scenario


def left_out_by(engine: str, *scenarios: Scenario) -> list[str]:
    """The parts of any of these scenarios that a solver does not represent."""
    found = []
    for scenario in scenarios if engine != "agents" else ():
        if scenario.contacts.kind != "mixed" and engine != "partnership_branching":
            found.append("[contacts]")
        found += scenario.compiled.agents_only
    return list(dict.fromkeys(found))
