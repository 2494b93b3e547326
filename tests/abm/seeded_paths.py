"""A few small seeded runs of both loops. As a script, it saves them in paths.npz."""

import numpy as np

from fadeout.abm.ensemble import Ensemble
from fadeout.abm.run_spec import trajectory_spec
from fadeout.scenarios import Scenario, load

VARYING = Scenario(
    infected=["I"],
    parameters={"care": {"times": [0, 0.2], "values": [1, 3], "every": 0.5}},
    initial={"S": 20, "I": 5},
    events=[
        {"name": "infection", "from": "S", "to": "I", "by": "I", "rate": "6 * sin(5 * t)^2"},
        {"name": "recovery", "from": "I", "to": "S", "rate": "min(care, 8 / I)"},
    ],
    changes=[{"at": 0.3, "move": {"from": ["S", "I"], "to": "I", "people": 6}}],
)


def seeded_paths():
    # Between them: ages, two kinds of partnership, gamma durations and programmes.
    people = load("young-adults", population=40, to_female="50%", to_male="50%", screening=1)
    cases = {"counts": ("counts", load("school"), 0.3), "agents": ("agents", people, 2)}
    cases |= {f"varying {engine}": (engine, VARYING, 0.6) for engine in ("counts", "agents")}
    found = {}
    for name, (engine, scenario, until) in cases.items():
        times = np.linspace(0, until, 4)
        runs = Ensemble(trajectory_spec(scenario), engine, times, seed=5, block=2, detailed=True)
        endings, output = runs.run(0, 2, with_paths=True)
        found[name] = output.lines
        found[f"{name} events"] = endings["events"]
    return found


if __name__ == "__main__":
    np.savez("paths.npz", **seeded_paths())
